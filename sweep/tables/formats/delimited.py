"""CSV, TSV and space-separated text. The other formats of text are told from them here."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.formats.body import Body
from sweep.tables.formats.json_lines import is_json_lines, open_json_lines
from sweep.tables.formats.layout import Row, find_layout, head_of
from sweep.tables.formats.text import Block, estimate_lines, part_off_end, read_blocks
from sweep.tables.formats.vowpal_wabbit import is_vowpal_wabbit, open_vowpal_wabbit
from sweep.tables.grid import Chunk, Grid
from sweep.tables.options import SEPARATORS, TableOptions
from sweep.tables.values.cells import Kind, kinds_of_rows


def open_text(path: Path, options: TableOptions) -> Grid:
    def locate(line: int) -> str:
        return f"{path.name}, line {line}"

    notices: list[str] = []
    blocks = read_blocks(path, options.encoding, notices)
    first = next(blocks)
    if not first.text.strip():
        raise InputError(f"{path.name}: the file is empty.")
    if is_json_lines(first.text) and not first.text.lstrip().startswith("["):
        grid = open_json_lines(path.name, itertools.chain([first], blocks), options, locate, notices)
    elif options.separator is None and is_vowpal_wabbit(first.text):
        grid = open_vowpal_wabbit(path.name, itertools.chain([first], blocks), locate, notices)
    elif first.text.lstrip().startswith(('{"', "[{", "[[", "{\n", "[\n", "<?xml", "<!DOCTYPE", "<html")):
        raise InputError(
            f"{path.name}: this looks like markup, or JSON without a whole object on each line. "
            "Save it as CSV, JSON Lines or Parquet."
        )
    else:
        grid = _open_delimited(path, first, blocks, options, locate, notices)
    grid.length = estimate_lines(path, first)
    return grid


def _open_delimited(
    path: Path,
    first: Block,
    blocks: Iterator[Block],
    options: TableOptions,
    locate: Callable[[int], str],
    notices: list[str],
) -> Grid:
    separator = options.separator or _find_separator(first.text, path.name)
    layout = find_layout(head_of(_split(first, separator, path.name)), options, locate, notices)
    body = Body(layout, options, locate, notices)

    def chunks() -> Iterator[Chunk]:
        for block in itertools.chain([_from_line(first, layout.start)], blocks):
            for part in part_off_end(block) if block.is_last else [block]:
                regular = None if part.is_last else _read_regular(part, separator, body)
                yield regular or body.chunk(list(_split(part, separator, path.name, body)), part.is_last)

    return Grid(path.name, layout.names, chunks(), locate, notices, separator)


class _Fit(NamedTuple):
    """How well a separator cuts some lines. Both are 0 if it yields no numbers."""

    even_rows: int  # with the commonest number of fields
    readable: float  # the share of their cells that are numbers, times or "missing"


def _find_separator(text: str, name: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\n', text):  # a first line that Excel obeys
        return declared[1]
    lines = _on_single_lines(text[: text.find("\n", 2**19) + 1 or None]).split("\n", 300)[:300]
    every_line = [line for line in lines if line.strip() and line[:2] != "# "]
    lines = [line for line in every_line if re.search(r"\d|(?i:true|false)", line)][-100:]
    fits = {separator: _fit(lines, separator, name) for separator in SEPARATORS.values()}
    if not any(fit.even_rows for fit in fits.values()):  # nothing but words, or a single column
        usual = (
            mark for mark in "\t;|" if 3 * sum(mark in line for line in every_line) > 2 * len(every_line)
        )
        return next(usual, ",")
    # Commas and spaces also occur inside numbers, times and words. The other marks seldom do.
    rare = next((separator for separator in "\t;|" if fits[separator].even_rows), None)
    if rare == "\t" and fits[" "].even_rows == len(lines) > fits["\t"].even_rows:
        return " "  # columns lined up with one tab or several
    if rare:
        return rare
    if fits[","].even_rows and 2 * sum(", " in line for line in lines) > len(lines):
        return ","
    return max(", ", key=lambda separator: fits[separator].even_rows * fits[separator].readable)


def _fit(lines: list[str], separator: str, name: str) -> _Fit:
    try:
        rows: list[list[str]] = [next(_reader(line, separator), []) for line in lines]
    except csv.Error:  # one huge field
        return _Fit(0, 0)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or 4 * widths.total() < len(rows):
        return _Fit(0, 0)
    width = max(widths, key=lambda width: widths[width] * width)
    limits.check_columns(name, width)
    kinds = kinds_of_rows([row for row in rows if len(row) == width][-(20_000 // width + 1) :], width)
    if not (kinds == Kind.NUMBER).any():
        return _Fit(0, 0)
    return _Fit(widths[width], (kinds[kinds != Kind.EMPTY] != Kind.TEXT).mean())


def _single_spaced(text: str) -> str:
    text = text.replace("\t", " ")
    while "  " in text:
        text = text.replace("  ", " ")
    return text.replace("\n ", "\n").replace(" \n", "\n").strip(" ")


def _reader(text: str, separator: str) -> Any:
    lines = io.StringIO(_single_spaced(text) if separator == " " else text)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(block: Block, separator: str, name: str, body: Body | None = None) -> Iterator[Row]:
    """The rows of any block, however ragged."""
    reader = _reader(block.text, separator)
    line, lines = block.first_line, None
    try:
        for cells in reader:
            after = block.first_line + reader.line_num
            if after > line + 1 and (_holds_rows(cells, separator) or cells[-1].endswith("\n")):
                lines = lines or block.text.split("\n")
                spanned = "\n".join(lines[line - block.first_line : reader.line_num])
                if not _is_well_quoted(spanned, separator):
                    raise csv.Error
                if body and _holds_rows(cells, separator):  # two stray quotes look just the same
                    body.note("Quoted fields kept whole, though lines in them look like rows", line)
            yield Row(line, cells)
            line = after
    except csv.Error:
        raise InputError(
            f"{name}, line {line}: a field runs on over the next rows, or past {csv.field_size_limit():,} "
            "characters. Close or remove its quote."
        ) from None


def _from_line(block: Block, line: int) -> Block:
    skipped = line - block.first_line
    return Block(block.text.split("\n", skipped)[-1], line, block.line_count - skipped, block.is_last)


def _read_regular(block: Block, separator: str, body: Body) -> Chunk | None:
    """A block with one full row on each line, read at full speed. None for any other block."""
    text = _single_spaced(block.text) if separator == " " else block.text
    if separator != " " and '"' in text and f'{separator} "' in text:
        return None
    names = [str(column) for column in range(body.layout.fields)]
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(text.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=max(2**21, 2**10 * len(names))),
            pyarrow.csv.ParseOptions(delimiter=separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != block.line_count:
        return None
    columns = pl.DataFrame(table).get_columns()
    return body.regular_chunk(np.arange(block.line_count) + block.first_line, columns)


_SPANNING = re.compile(r'(?<![^\n,;|\t ])"[^"]*+(?:""[^"]*+)*+"(?=[\n,;|\t ])')


def _on_single_lines(text: str) -> str:
    """The text with a word in place of each field of several lines, whose marks say nothing of the file's."""
    return _SPANNING.sub(lambda field: '"text"' if "\n" in field[0] else field[0], text)


def _is_well_quoted(text: str, separator: str) -> bool:
    """Whether each quote that opens a field is closed at the field's end, as RFC 4180 has it."""
    try:
        list(csv.reader([text], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _holds_rows(cells: list[str], separator: str) -> bool:
    """Whether a line inside some field has as many fields as the whole row, with a number among them."""
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(
        len(fields) >= max(len(cells), 2)
        and any(re.fullmatch(r"[-\d.,]+|(?i:true|false)", field.strip()) for field in fields)
        for fields in inner
    )
