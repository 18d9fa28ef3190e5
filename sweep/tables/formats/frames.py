"""Sources whose columns have types: frames, arrays and .npy files."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.grid import CHUNK_CELLS, Chunk, Grid, distinct_names


def open_polars(frame: pl.DataFrame, name: str = "frame") -> Grid:
    check_size(name, *frame.shape)
    parts = (part.get_columns() for part in frame.iter_slices(chunk_rows(frame.width)))
    return typed_grid(name, frame.columns, len(frame), parts)


def open_pandas(frame: Any) -> Grid:
    check_size("frame", *frame.shape)
    levels = 0
    if any(frame.index.names) or frame.index.dtype.kind == "M" or frame.index.dtype.name.startswith("period"):
        frame, levels = frame.reset_index(allow_duplicates=True), frame.index.nlevels
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    step = chunk_rows(len(names))
    parts = (frame.iloc[start : start + step] for start in range(0, len(frame), step))
    grid = typed_grid(
        "frame", names, len(frame), ([_from_pandas(cells) for _, cells in part.items()] for part in parts)
    )
    grid.keys = set(range(levels))
    return grid


def _from_pandas(cells: Any) -> pl.Series:
    if cells.dtype.name.startswith("Sparse"):
        cells = cells.sparse.to_dense()
    if cells.dtype.name.startswith("period"):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "f" and cells.dtype.itemsize > 8:
        cells = cells.astype("float64")
    if cells.dtype.kind in "biufMm" or hasattr(cells.dtype, "pyarrow_dtype"):
        return from_arrow(pa.array(cells, from_pandas=True))
    # Columns of objects mix numbers and words, which the rules for text sort out.
    try:
        return from_arrow(pa.array(cells.astype("string"), from_pandas=True))
    except (UnicodeError, pa.ArrowException):
        texts = (cell if isinstance(cell, bytes) else str(cell).encode(errors="replace") for cell in cells)
        return from_arrow(pa.array(list(texts), pa.large_binary(), mask=cells.isna().to_numpy()))


def from_arrow(cells: Any) -> pl.Series:
    """Any Arrow column, even of a type that Polars refuses."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    kind = cells.type
    if isinstance(kind, pa.BaseExtensionType):
        return from_arrow(cells.storage)
    if pa.types.is_dictionary(kind):
        return from_arrow(cells.dictionary).gather(pl.Series(cells.indices))
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        return pl.repeat("a list or an object", len(cells), eager=True)
    if pa.types.is_timestamp(kind) and kind.tz:
        cells = cells.cast(pa.timestamp(kind.unit, "UTC"))
    elif pa.types.is_decimal(kind) and kind.bit_width != 128:
        cells = cells.cast(pa.string())
    elif pa.types.is_float16(kind):
        cells = cells.cast(pa.float64())
    elif kind in (pa.string(), pa.large_string()):  # which a careless writer fills with any bytes
        cells = cells.cast(pa.large_binary())
    return simple(pl.Series(cells))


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
    check_size(name, len(array), len(fields) if fields else array.shape[1])

    def columns(block: np.ndarray) -> list[pl.Series]:
        if fields:
            return [pl.Series(block[field].tolist()) for field in fields]
        return [pl.Series(cells) for cells in np.ma.filled(block.astype(np.float64), np.nan).T.copy()]

    step = chunk_rows(len(names))
    grid = typed_grid(
        name,
        names,
        len(array),
        (columns(rows(slice(start, start + step))) for start in range(0, len(array), step)),
    )
    grid.all_arms = not fields
    return grid


def check_size(name: str, rows: int, columns: int) -> None:
    limits.check_columns(name, columns)
    limits.check_values(name, rows * columns)


def chunk_rows(width: int) -> int:
    return max(CHUNK_CELLS // max(width, 1), 256)


def typed_grid(name: str, names: list[str], length: int, parts: Iterable[list[pl.Series]]) -> Grid:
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
    if isinstance(dtype, pl.BaseExtension):
        return simple(cells.ext.storage())
    if dtype == pl.Binary:
        try:
            return cells.cast(pl.String)
        except pl.exceptions.PolarsError:  # an id, or text in another encoding: either way, a label
            texts = (cell and cell.decode(errors="backslashreplace") for cell in cells)
            return pl.Series([text or None for text in texts], dtype=pl.String)
    if dtype.is_nested() or dtype == pl.Object:
        return pl.repeat(f"a value of type {dtype.base_type()}", len(cells), eager=True)
    return (
        cells if dtype.is_numeric() or dtype.is_temporal() or dtype == pl.Boolean else cells.cast(pl.String)
    )
