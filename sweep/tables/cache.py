"""Big files are ingested once. An entry is its numbers, its context and, written last, its description."""

import contextlib
import dataclasses
import functools
import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
from filelock import FileLock

from actors.cache import cache_folder
from sweep.tables.options import TableOptions
from sweep.tables.spool import Spool
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import Scaling

SMALLEST_FILE = 2**22  # below this, reading again is about as quick
MOST_BYTES = 20 * 2**30
MOST_ENTRIES = 64


def stamp(files: list[Path]) -> list[tuple[object, ...]]:
    """What changes when a file does. The time of last change catches an editor that keeps mtime."""
    stats = {str(file.resolve()): file.stat() for file in files}
    return [(name, s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for name, s in stats.items()]


def cached(
    sources: list[Path], files: list[Path], options: TableOptions, build: Callable[[IO[bytes]], Table | Log]
) -> Table | Log:
    """What `sources` hold, from the cache or else from `build`, which writes a table's numbers to a file."""
    folder = cache_folder("tables")
    origin = _digest([str(source.absolute()) for source in sources])
    version = _digest([stamp(files), _reader_version()])
    entry = folder / f"{origin}-{version}-{_digest([options.model_dump(), options.is_direction_given])}.json"
    if table := _load(entry):
        return table
    # One lock for the folder: its holder knows that any unfinished entry is that of a dead process.
    with FileLock(folder / "lock"):
        if table := _load(entry):
            return table
        for other in folder.glob("*-*-*.*"):
            is_outdated = other.name.startswith(origin) and not other.name.startswith(f"{origin}-{version}")
            if is_outdated or other.stem == entry.stem or not other.with_suffix(".json").exists():
                _remove(other)
        try:
            with entry.with_suffix(".draft").open("x+b") as file:
                built = build(file)
                for array in _arrays(built).values() if isinstance(built, Log) else ():
                    array.tofile(file)
                os.fsync(file.fileno())
            entry.with_suffix(".draft").replace(entry.with_suffix(".f64"))
            if built.context is not None:
                built.context.write_parquet(entry.with_suffix(".context"))
            _describe(built, entry)
        except BaseException:
            _remove(entry)
            raise
        _evict(folder, keep=entry)
        if isinstance(built, Log):
            return built
        return dataclasses.replace(built, numbers=Spool(built.K, entry.with_suffix(".f64").open("rb")))


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:20]


@functools.cache
def _reader_version() -> str:
    """A reader that has changed may read the same file differently."""
    return _digest([path.read_bytes().hex() for path in sorted(Path(__file__).parent.rglob("*.py"))])


def _arrays(log: Log) -> dict[str, np.ndarray]:
    return {name: value for name, value in vars(log).items() if isinstance(value, np.ndarray)}


def _describe(dataset: Table | Log, entry: Path) -> None:
    description = {name: value for name, value in vars(dataset).items() if name != "numbers"}
    description["scaling"] = dataclasses.astuple(dataset.scaling)
    description["context"] = dataset.context is not None
    if isinstance(dataset, Log):
        description |= {"arrays": [(name, a.dtype.str, len(a)) for name, a in _arrays(dataset).items()]}
        description |= dict.fromkeys(_arrays(dataset))
    draft = entry.with_suffix(".draft")
    draft.write_text(json.dumps(description), encoding="ascii")
    draft.replace(entry)


def _load(entry: Path) -> Table | Log | None:
    numbers = entry.with_suffix(".f64")
    try:
        description = json.loads(entry.read_bytes())
        description["scaling"] = Scaling(*description["scaling"])
        context = entry.with_suffix(".context")
        description["context"] = pl.read_parquet(context.read_bytes()) if description["context"] else None
        os.utime(numbers)  # marks it as recently used
        if description["form"] == "log":
            return _load_log(description, numbers)
        table = Table(**description, numbers=Spool(len(description["arms"]), numbers.open("rb")))
    except (OSError, ValueError, KeyError, TypeError, pl.exceptions.PolarsError):  # absent or damaged
        return None
    return table if len(table.numbers) == table.T else None


def _load_log(description: dict[str, Any], numbers: Path) -> Log:
    with numbers.open("rb") as file:
        for name, dtype, length in description.pop("arrays"):
            description[name] = np.fromfile(file, dtype, length).reshape(length)  # fails if it is cut short
    return Log(**description)


def _evict(folder: Path, keep: Path) -> None:
    """Remove the entries used longest ago, until the rest are within the limits."""
    stats = {path: path.stat() for path in folder.glob("*.f64")}
    total = 0
    for count, path in enumerate(sorted(stats, key=lambda path: -stats[path].st_mtime_ns), 1):
        total += stats[path].st_size
        if (total > MOST_BYTES or count > MOST_ENTRIES) and path.stem != keep.stem:
            _remove(path)


def _remove(entry: Path) -> None:
    for suffix in (".json", ".draft", ".f64", ".context"):
        with contextlib.suppress(OSError):  # gone already, or open elsewhere on Windows
            entry.with_suffix(suffix).unlink()
