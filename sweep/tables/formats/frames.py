"""Sources whose columns have types: frames, arrays, .npy files and Parquet."""

import bisect
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.grid import CHUNK_CELLS, Chunk, Grid, distinct_names, listing


def open_polars(frame: pl.DataFrame, name: str = "frame") -> Grid:
    _check_size(name, *frame.shape)
    parts = (part.get_columns() for part in frame.iter_slices(_step(frame.width)))
    return _grid(name, frame.columns, len(frame), parts)


def open_pandas(frame: Any) -> Grid:
    _check_size("frame", *frame.shape)
    if any(frame.index.names) or frame.index.dtype.kind == "M":
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]

    def convert(cells: Any) -> pl.Series:
        # Columns of objects mix numbers and words, which the rules for text sort out.
        return pl.Series(cells if cells.dtype.kind in "biufMm" else cells.astype("string"))

    step = _step(len(names))
    parts = (frame.iloc[start : start + step] for start in range(0, len(frame), step))
    return _grid(
        "frame", names, len(frame), ([convert(cells) for _, cells in part.items()] for part in parts)
    )


def open_array(array: np.ndarray, name: str = "array") -> Grid:
    return _array_grid(name, array, lambda span: array[span])


def open_npy(path: Path) -> Grid:
    def mapped() -> np.ndarray:
        return np.load(path, mmap_mode="r")

    try:
        array = mapped()
    except ValueError as error:
        raise InputError(f"{path.name}: not a whole array of numbers ({error}).") from None
    # Mapped anew for each chunk, since the pages of one long-lived map would pile up in memory.
    return _array_grid(path.name, array, lambda span: mapped()[span])


def _array_grid(name: str, array: np.ndarray, rows: Callable[[slice], np.ndarray]) -> Grid:
    fields = array.dtype.names
    if array.ndim != (1 if fields else 2) or (not fields and array.dtype.kind not in "biuf"):
        raise InputError(
            f"{name}: a table is an array of real numbers with a row per round and a column per arm. "
            f"This one has shape {array.shape} and type {array.dtype}."
        )
    names = list(fields or map(str, range(min(array.shape[1], limits.COLUMNS + 1))))
    _check_size(name, len(array), len(fields) if fields else array.shape[1])

    def columns(block: np.ndarray) -> list[pl.Series]:
        if fields:
            return [pl.Series(block[field].tolist()) for field in fields]
        return [pl.Series(cells) for cells in np.ma.filled(block.astype(np.float64), np.nan).T.copy()]

    step = _step(len(names))
    grid = _grid(
        name,
        names,
        len(array),
        (columns(rows(slice(start, start + step))) for start in range(0, len(array), step)),
    )
    grid.all_arms = not fields
    return grid


def shards_in(folder: Path) -> list[Path]:
    """A folder's Parquet files in the order people mean: part-2 before part-10."""
    shards = [
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in (".parquet", ".pq", ".parq")
        and path.is_file()
        and not any(part.startswith((".", "_")) for part in path.relative_to(folder).parts)
    ]
    if not shards:
        raise InputError(f"{folder}: the folder has no .parquet files. Name a file, or a folder of shards.")
    return sorted(shards, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))


def open_parquet(source: Path, shards: list[Path]) -> Grid:
    import pyarrow.parquet as pq  # slow to import, and text does not need it

    name = source.absolute().name
    labels = [name if shard == source else f"{name}/{shard.relative_to(source)}" for shard in shards]
    # Spark and others keep a column in the folders' names: city=Oslo/part-0.parquet.
    partitions = [dict(re.findall(r"/([^/=]+)=([^/]*)(?=/)", label)) for label in labels]
    footers = [pq.read_metadata(shard) for shard in shards]
    schemas = [
        list(dict.fromkeys([*footer.schema.to_arrow_schema().names, *partition]))
        for footer, partition in zip(footers, partitions, strict=True)
    ]
    names = schemas[0]
    for label, schema in zip(labels, schemas, strict=True):
        if odd := sorted(set(names) ^ set(schema)):
            raise InputError(f"{label}: this shard and {labels[0]} differ in the columns {listing(odd)}.")
    starts = [0, *itertools.accumulate(footer.num_rows for footer in footers)]
    _check_size(name, starts[-1], len(names))

    def parts() -> Iterator[list[pl.Series]]:
        for shard, partition in zip(shards, partitions, strict=True):
            with pq.ParquetFile(shard, buffer_size=2**16, pre_buffer=False) as file:
                for part in file.iter_batches(_step(len(names))):
                    constants = {key: pl.lit(unquote(value)) for key, value in partition.items()}
                    frame = pl.DataFrame(part).with_columns(**constants)
                    by_name = dict(zip([*part.schema.names, *constants], frame.get_columns(), strict=False))
                    yield [by_name[column] for column in names]

    def locate(row: int) -> str:
        shard = bisect.bisect_left(starts, row) - 1
        return f"{labels[shard]}, row {row - starts[shard]}"

    grid = _grid(name, names, starts[-1], parts())
    grid.locate = locate
    if len(shards) > 1:
        grid.notices.append(
            f"Read {len(shards):,} shards in order of name, from {labels[0]} to {labels[-1]}."
        )
    return grid


def _check_size(name: str, rows: int, columns: int) -> None:
    limits.check_columns(name, columns)
    limits.check_values(name, rows * columns)


def _step(width: int) -> int:
    return max(CHUNK_CELLS // max(width, 1), 256)


def _grid(name: str, names: list[str], length: int, parts: Iterable[list[pl.Series]]) -> Grid:
    def chunks() -> Iterator[Chunk]:
        row = 1
        for columns in filter(None, parts):
            yield Chunk(np.arange(row, row + len(columns[0])), [simple(cells) for cells in columns])
            row += len(columns[0])

    notices: list[str] = []
    return Grid(
        name,
        distinct_names(names, notices),
        chunks(),
        lambda row: f"{name}, row {row}",
        notices,
        length=length,
    )


def simple(cells: pl.Series) -> pl.Series:
    """A column as text, numbers, booleans or times."""
    dtype = cells.dtype
    if dtype == pl.Duration:
        return cells.dt.total_seconds(fractional=True)
    if dtype.is_nested() or dtype in (pl.Binary, pl.Object):
        return pl.repeat(f"a value of type {dtype.base_type()}", len(cells), eager=True)
    return (
        cells if dtype.is_numeric() or dtype.is_temporal() or dtype == pl.Boolean else cells.cast(pl.String)
    )
