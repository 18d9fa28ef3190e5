"""A Parquet file, or a folder of them: shards, Hive partitions or a Delta table."""

import bisect
import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from sweep.messages.errors import InputError
from sweep.tables.formats.frames import check_size, chunk_rows, from_arrow, typed_grid
from sweep.tables.grid import Grid, listing

_EXPORT = "Export the table's current rows as Parquet or CSV."
_PERIODS = {"Y": "Y", "A": "Y", "Q": "3M", "M": "M", "W": "W", "D": "D", "B": "D", "h": "h", "H": "h"}
_PERIODS |= {"min": "m", "T": "m", "s": "s", "S": "s", "ms": "ms", "us": "us", "ns": "ns"}


def shards_in(folder: Path) -> list[Path]:
    """A folder's Parquet files in the order people mean: part-2 before part-10, or as they were added."""
    shards = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    shards.sort(key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))
    # These tables keep the files of their earlier versions. The folder may be a part of one, or hold some.
    here = folder.resolve()
    inner = {parent.resolve() for shard in shards for parent in shard.parents if folder in parent.parents}
    outer = [
        here,
        *(parent for child, parent in itertools.pairwise([here, *here.parents]) if _is_part(child, here)),
    ]
    for root in (*outer, *sorted(inner)):
        if (root / ".hoodie").is_dir() or any((root / "metadata").glob("*.metadata.json")):
            raise InputError(
                f"{root}: this is an Iceberg or Hudi table, whose files hold deleted rows too. {_EXPORT}"
            )
        if (root / "_delta_log").is_dir():
            if root in inner:
                raise InputError(f"{folder}: {root.name} in it is a Delta table. Name that folder itself.")
            shards = [folder / path.relative_to(here) for path in _delta_files(root) if here in path.parents]
    if not shards:
        raise InputError(f"{folder}: the folder has no .parquet files. Name a file, or a folder of shards.")
    return shards


def _is_part(child: Path, folder: Path) -> bool:
    """Whether every folder from `child` down to `folder` is named as the parts of a table are."""
    return all("=" in part or part == "data" for part in folder.relative_to(child.parent).parts)


def _delta_files(root: Path) -> list[Path]:
    """The files of a Delta table's latest version, oldest first."""
    active: dict[str, dict[str, Any]] = {}
    is_mapped = False
    try:
        for action in _delta_actions(root / "_delta_log"):
            if added := action.get("add"):
                active[unquote(added["path"])] = added
            elif removed := action.get("remove"):
                # A file that loses rows is removed and added again, in either order.
                name = unquote(removed["path"])
                if active.get(name, {}).get("deletionVector") == removed.get("deletionVector"):
                    active.pop(name, None)
            elif about := action.get("metaData"):
                is_mapped = (
                    dict(about.get("configuration") or {}).get("delta.columnMapping.mode", "none") != "none"
                )
            elif action.get("sidecar"):
                raise ValueError("its checkpoint is spread over other files")
    except (ValueError, KeyError, AttributeError) as error:
        raise InputError(f"{root}: the Delta table's log cannot be read: {error}. {_EXPORT}") from None
    if is_mapped or any(added.get("deletionVector") or "://" in name for name, added in active.items()):
        raise InputError(
            f"{root}: this Delta table has deletion vectors, mapped columns or remote files. {_EXPORT}"
        )
    return [
        root / name for name in sorted(active, key=lambda name: active[name].get("modificationTime") or 0)
    ]


def _delta_actions(log: Path) -> Iterator[dict[str, Any]]:
    """Those of the latest checkpoint, if early commits are gone, and then those of each commit."""
    commits = {int(path.stem): path for path in log.glob("*.json") if path.stem.isdecimal()}
    start = 0
    if not commits or len(commits) <= max(commits):
        checkpoints = sorted(log.glob("*.checkpoint*.parquet"))
        start = max((int(path.name[:20]) + 1 for path in checkpoints), default=0)
        for path in checkpoints:
            yield from pq.read_table(path).to_pylist() if int(path.name[:20]) + 1 == start else ()
    for version in range(start, max(commits, default=start - 1) + 1):
        if version not in commits:
            raise ValueError(f"version {version} is missing")
        yield from map(json.loads, commits[version].read_bytes().splitlines())


def open_parquet(source: Path, shards: list[Path]) -> Grid:
    name = source.absolute().name
    labels = [name if shard == source else f"{name}/{shard.relative_to(source)}" for shard in shards]
    # Spark and others keep a column in the folders' names: city=Oslo/part-0.parquet.
    partitions = [dict(re.findall(r"/([^/=]+)=([^/]*)(?=/)", label)) for label in labels]
    footers = [pq.read_metadata(shard) for shard in shards]
    schemas = [footer.schema.to_arrow_schema() for footer in footers]
    names = list(dict.fromkeys([*schemas[0].names, *partitions[0]]))
    for label, schema, partition in zip(labels, schemas, partitions, strict=True):
        if odd := sorted(set(names) ^ {*schema.names, *partition}):
            raise InputError(f"{label}: this shard and {labels[0]} differ in the columns {listing(odd)}.")
    starts = [0, *itertools.accumulate(footer.num_rows for footer in footers)]
    check_size(name, starts[-1], len(names))

    def locate(row: int) -> str:
        shard = bisect.bisect_left(starts, row) - 1
        return f"{labels[shard]}, row {row - starts[shard]}"

    parts = (
        [columns[column] for column in names]
        for shard, partition in zip(shards, partitions, strict=True)
        for columns in _read_shard(shard, partition)
    )
    grid = typed_grid(name, names, starts[-1], parts)
    grid.locate = locate
    keys = [*partitions[0], *_index_of(footers[0].metadata or {})]
    grid.keys = {column for column, name in enumerate(names) if name in keys}
    if len(shards) > 1:
        grid.notices.append(f"Read {len(shards):,} shards, from {labels[0]} to {labels[-1]}.")
    return grid


def _index_of(metadata: dict[bytes, bytes]) -> list[Any]:
    """The columns that pandas saved its index in."""
    try:
        return list(json.loads(metadata[b"pandas"])["index_columns"])
    except (KeyError, ValueError, TypeError):
        return []


def _read_shard(shard: Path, partition: dict[str, str]) -> Iterator[dict[str, pl.Series]]:
    constants = {
        key: None if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)
        for key, text in partition.items()
    }
    with pq.ParquetFile(shard, buffer_size=2**16, pre_buffer=False) as file:
        # Lists and objects cannot be used, and may be most of the file, so they are not read.
        nested = {
            field.name: "a list or an object" for field in file.schema_arrow if pa.types.is_nested(field.type)
        }
        flat = [name for name in file.schema_arrow.names if name not in nested] if nested else None
        for part in file.iter_batches(chunk_rows(len(file.schema_arrow)), columns=flat):
            columns = {
                field.name: _column(field, cells)
                for field, cells in zip(part.schema, part.columns, strict=True)
            }
            same = (nested | constants).items()
            yield columns | {
                key: pl.repeat(text, len(part), dtype=pl.String, eager=True) for key, text in same
            }


def _column(field: Any, cells: Any) -> pl.Series:
    """pandas saves a Period as a count of periods since 1970, which would pass for a measurement."""
    about = field.metadata or {}
    if getattr(field.type, "extension_name", None) == "pandas.period":  # known only once pandas has used it
        frequency = field.type.freq
    elif about.get(b"ARROW:extension:name") == b"pandas.period":
        frequency = json.loads(about[b"ARROW:extension:metadata"])["freq"]
    else:
        return from_arrow(cells)
    unit = _PERIODS.get(frequency.lstrip("0123456789").partition("-")[0], "D")
    counts = from_arrow(cells).fill_null(np.iinfo(np.int64).min).to_numpy()  # which NumPy takes for no time
    return pl.Series(counts.astype(f"datetime64[{unit}]").astype("datetime64[us]"))
