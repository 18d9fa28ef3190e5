"""JSON Lines: an object on each line, whose keys are the columns."""

import io
import itertools
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.formats.frames import simple
from sweep.tables.formats.text import Block
from sweep.tables.grid import Chunk, Grid, distinct_names, listing

Columns = dict[str, pl.Series]


def is_json_lines(text: str) -> bool:
    """Whether one of the first lines is an object. If a line before it is not, that is then pointed out."""
    return any(re.fullmatch(r'\s*\{\s*"[^"]+"\s*:.*\}\s*', line) for line in text.lstrip().split("\n", 2)[:2])


def open_json_lines(
    name: str, blocks: Iterator[Block], locate: Callable[[int], str], notices: list[str]
) -> Grid:
    """The first block names the columns. A key inside another is called `outer.inner`."""
    parsed = (_parse(block, locate) for block in blocks)
    first = next(parsed)
    keys = list(first[1])
    limits.check_columns(name, len(keys))

    def chunks() -> Iterator[Chunk]:
        late: set[str] = set()
        for lines, columns in itertools.chain([first], parsed):
            late |= columns.keys() - keys
            absent = pl.repeat(None, len(lines), dtype=pl.String, eager=True)
            yield Chunk(lines, [columns.get(key, absent) for key in keys])
        if late:
            notices.append(f"Keys that the first lines lack were not read: {listing(sorted(late))}.")

    return Grid(name, distinct_names(keys, notices), chunks(), locate, notices)


def _parse(block: Block, locate: Callable[[int], str]) -> tuple[np.ndarray, Columns]:
    """The lines that hold an object, and their columns."""
    try:
        frame = pl.read_ndjson(io.BytesIO(block.text.encode()), infer_schema_length=None)
        if frame.height == block.line_count:
            return np.arange(frame.height) + block.first_line, _flat_columns(frame)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
        pass
    # Slower, but it takes blank lines, NaN and mixed types, and can say where a fault is.
    texts = {line: text for line, text in enumerate(block.text.split("\n"), block.first_line) if text.strip()}
    records = [dict(_flat_items(_record(text, locate(line)))) for line, text in texts.items()]
    keys = dict.fromkeys(key for record in records for key in record)
    columns = {key: pl.Series([record.get(key) for record in records], dtype=pl.String) for key in keys}
    return np.array(list(texts), dtype=np.int64), columns


def _flat_columns(frame: pl.DataFrame, prefix: str = "") -> Columns:
    columns: Columns = {}
    for cells in frame:
        if cells.dtype == pl.Struct:
            columns |= _flat_columns(cells.struct.unnest(), f"{prefix}{cells.name}.")
        else:
            columns[prefix + cells.name] = simple(cells)
    return columns


def _record(text: str, place: str) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "it is too large")
        raise InputError(f"{place}: this is not valid JSON ({cause}). Correct or remove the line.") from None
    if not isinstance(record, dict):
        raise InputError(f"{place}: this is not a JSON object like the others. Correct or remove the line.")
    return record


def _flat_items(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str | None]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat_items(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if value is None or isinstance(value, str) else json.dumps(value)
