"""The entry: any source to a `Table` or a `Log`."""

import errno
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa

from actors.cache import cache_folder
from sweep.messages.errors import InputError
from sweep.tables import cache, limits
from sweep.tables.formats import frames
from sweep.tables.formats.delimited import open_text
from sweep.tables.formats.packing import is_workbook
from sweep.tables.formats.several import file_labels, join_grids, with_label
from sweep.tables.grid import Chunk, Grid, listing
from sweep.tables.ingest import ingest
from sweep.tables.options import TableOptions
from sweep.tables.table import Log, Table

__all__ = ["Log", "Table", "read_source", "read_table"]

TRIAL_CELLS = 2**20

_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


def read_table(source: Any, options: TableOptions) -> Table | Log:
    """Read a file or a list of them, a folder of Parquet shards, a NumPy array, or a Polars or pandas frame.

    Raises `InputError` for whatever cannot be read, could be read in two ways, or has no arms to compare.
    """
    dataset = read_source(source, options)
    if dataset.K < 2:
        raise InputError(
            f"{dataset.name}: a log needs two arms or more, and this has {listing(dataset.arms)}. "
            "If the others are in files of their own, name all the files. Else check arm (--arm)."
        )
    return dataset


def read_source(source: Any, options: TableOptions) -> Table | Log:
    """As `read_table`, but the log of a single arm is read too: it can be looked at, though not played."""
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources or not all(isinstance(one, str | os.PathLike) for one in sources):
        source = source.collect() if isinstance(source, pl.LazyFrame) else source
        return ingest(_open_object(source), options, lambda other: _try(_open_object(source), other))
    paths = list(map(Path, sources))
    try:
        return _read_paths(paths, options)
    except _DAMAGE as error:
        if getattr(error, "errno", None) == errno.ENOSPC:
            raise InputError(
                f"{paths[0].name}: there is no room to ingest it in {cache_folder('tables')}. "
                "Free some space, or set BANDIT_SWEEP_CACHE to a folder on a larger disk."
            ) from None
        culprit = getattr(error, "filename", None) or " or ".join(map(str, paths))
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{culprit}: cannot be read: {cause}.") from None


def _read_paths(paths: list[Path], options: TableOptions) -> Table | Log:
    parts = {path: _files_in(path) for path in paths}
    files = [file for path in paths for file in parts[path]]
    before = cache.stamp(files)
    if len(paths) > 1 and len(before) < len(files):
        twice = next(file for file in files if sum(file.samefile(other) for other in files) > 1)
        raise InputError(f"{twice} is named twice, so its rows would count twice. Name it once.")

    def build(file: IO[bytes] | None = None) -> Table | Log:
        grid = _open_paths(paths, parts, options)
        dataset = ingest(grid, options, lambda other: _try(_open_paths(paths, parts, other), other), file)
        if cache.stamp(files) != before:
            raise InputError(
                f"{grid.name}: the file changed while it was read. Run again when it is complete."
            )
        return dataset

    size = sum(file.stat().st_size for file in files)
    limits.check(paths[0].name, size, limits.FILE_BYTES, "bytes", "Split the table.")
    if size < cache.SMALLEST_FILE:
        return build()
    return cache.cached(paths, files, options, build)


def _try(grid: Grid, options: TableOptions) -> Table | Log:
    """Read with options that are to be suggested: all of a small source, and the start of a large one."""

    def start(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        cells = 0
        for chunk in chunks:
            yield chunk
            if (cells := cells + len(chunk.lines) * len(chunk.columns)) > TRIAL_CELLS:
                break

    grid.chunks = start(grid.chunks)
    return ingest(grid, options, lambda _: NotImplemented)  # options that name the arm need no suggestion


def _open_paths(paths: list[Path], parts: dict[Path, list[Path]], options: TableOptions) -> Grid:
    grids = (_open_path(path, parts[path], options) for path in paths)
    if options.arm == "file":
        grids = (with_label(grid, "file", name) for grid, name in zip(grids, file_labels(paths), strict=True))
    if len(paths) == 1:
        grid = next(grids)
    else:
        grid = join_grids(grids, "Files that are read together need the same columns.")
        grid.name += f" and {paths[1].name}" if len(paths) == 2 else f" and {len(paths) - 1:,} more"
        grid.length = grid.length * sum(path.stat().st_size for path in paths) // paths[0].stat().st_size
    grid.paths = list(map(str, paths))
    return grid


def _files_in(path: Path) -> list[Path]:
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise InputError(f"{path}: a pipe or a device cannot be read as a table. Save it to a file first.")
    if not path.is_dir():
        return [path]
    from sweep.tables.formats.parquet import shards_in

    return shards_in(path)


def _open_path(path: Path, files: list[Path], options: TableOptions) -> Grid:
    """The first bytes say what a file is. Its extension often does not."""
    with files[0].open("rb") as file:
        magic = file.read(8)
    if is_workbook(files[0], magic):
        from sweep.tables.formats.workbook import open_workbook  # slow to import, and seldom needed

        return open_workbook(path, options)
    if options.sheet is not None:
        raise InputError(f"{path.name}: sheet is set, but this is not a workbook. Remove that option.")
    if path.is_dir() or magic.startswith((b"PAR1\x15", b"PAR1\x00")) or path.suffix == ".parquet":
        from sweep.tables.formats.parquet import open_parquet  # slow to import, and text does not need it

        return open_parquet(path, files)
    if magic.startswith(b"\x93NUMPY"):
        return frames.open_npy(path)
    return open_text(path, options)


def _open_object(source: Any) -> Grid:
    if isinstance(source, np.ndarray):
        return frames.open_array(source)
    if isinstance(source, pl.DataFrame):
        return frames.open_polars(source)
    # Whoever has a pandas frame has imported pandas, and nobody else should wait for it.
    if (pandas := sys.modules.get("pandas")) and isinstance(source, pandas.DataFrame):
        return frames.open_pandas(source)
    raise InputError(
        f"A table is a path or a list of paths, a NumPy array, or a Polars or pandas frame, "
        f"not {type(source).__name__}."
    )
