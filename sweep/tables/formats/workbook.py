"""A sheet of a workbook, read by the same rules as rows of text."""

import zipfile
from collections.abc import Callable
from pathlib import Path

import fastexcel
import numpy as np
import polars as pl

from sweep.messages.errors import InputError, suggest
from sweep.tables import limits
from sweep.tables.formats.body import Body
from sweep.tables.formats.layout import Row, find_layout, head_of
from sweep.tables.grid import Grid, listing
from sweep.tables.options import TableOptions, setting
from sweep.tables.values.cells import Kind, kinds_of_rows
from sweep.tables.values.names import fold


def open_workbook(path: Path, options: TableOptions) -> Grid:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check(path.name, size, limits.WORKBOOK_BYTES, "unpacked bytes", "Save the sheet as CSV.")
    notices: list[str] = []
    try:
        book = fastexcel.read_excel(
            path if path.suffix.lower() in (".xlsx", ".xls", ".ods") else path.read_bytes()
        )
        sheet = _choose_sheet(book, path.name, options.sheet, notices)
        texts, numbers, flags = (
            book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
            for dtype in ("string", "float", "boolean")
        )
        cells = texts.to_polars().fill_null("")
        real = _real_numbers(cells, numbers.to_polars(), flags.to_polars())
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"{path.name}: not a readable workbook ({cause}). If it is an archive, unpack it first."
        ) from None

    def locate(row: int) -> str:
        return f"{path.name}, sheet {sheet!r}, row {row}"

    rows = _rows(cells, real, lambda value: _spell(value).replace(".", options.decimal or "."))
    layout = find_layout(head_of(rows), options, locate, notices)
    if options.decimal is None and any(column.str.contains(r"^\W*[\d. ]+,\d").any() for column in cells):
        # Some numbers are stored as text. They alone must settle the decimal mark.
        rows = _rows(cells, real, _spell_without_a_mark)
    data = [row for row in rows if row.line >= layout.start]
    chunk = Body(layout, options, locate, notices).chunk(data, is_last=True)
    first_column = texts.selected_columns[0].absolute_index + 1
    return Grid(path.name, layout.names, iter([chunk]), locate, notices, first_column=first_column)


def _choose_sheet(book: fastexcel.ExcelReader, name: str, wanted: str | None, notices: list[str]) -> str:
    sheets = book.sheet_names
    if wanted is not None:
        if found := [sheet for sheet in sheets if fold(sheet) == fold(wanted)]:
            return wanted if wanted in found else found[0]
        raise InputError(f"{name}: there is no sheet {wanted!r}. {suggest(wanted, sheets)}")
    if len(sheets) == 1:
        return sheets[0]
    tables = [sheet for sheet in sheets if _has_table(book, sheet)]
    if len(tables) != 1:
        found = tables or sheets
        raise InputError(
            f"{name}: {'several sheets have' if tables else 'no sheet seems to have'} a table: "
            f"{listing(found, 20)}. Choose one, as in {setting('sheet', found[0])}."
        )
    notices.append(f"Read sheet {tables[0]!r}, the only one with a table.")
    return tables[0]


def _has_table(book: fastexcel.ExcelReader, sheet: str) -> bool:
    frame = book.load_sheet(sheet, header_row=None, n_rows=200, dtypes="string").to_polars().fill_null("")
    numbers = kinds_of_rows(frame.rows(), frame.width) == Kind.NUMBER
    return bool((numbers.sum(axis=0) >= 2).any() and frame.width > 1)


def _real_numbers(texts: pl.DataFrame, numbers: pl.DataFrame, flags: pl.DataFrame) -> list[pl.Series]:
    """Each column's numbers, with nulls elsewhere. Text such as 1.234 stays text: it may mean 1234."""
    columns = []
    for text, number, flag in zip(texts, numbers, flags, strict=True):
        # The library turns text into a float if it can, but never into a boolean.
        is_doubtful = flag.is_null() & text.str.contains(r"^-?[1-9][0-9]{0,2}\.[0-9]{3}$")
        is_number = number.is_finite() & text.str.contains(r"^-?[0-9]+(?:\.[0-9]+)?$") & ~is_doubtful
        columns.append(pl.select(pl.when(is_number).then(number)).to_series())
    return columns


def _rows(texts: pl.DataFrame, numbers: list[pl.Series], spell: Callable[[float], str]) -> list[Row]:
    """The cells as text. Numbers are spelled in full, which the library's own text does not do."""
    columns = [
        [cell if value is None else spell(value) for cell, value in zip(text, number, strict=True)]
        for text, number in zip(texts, numbers, strict=True)
    ]
    return [Row(line, list(cells)) for line, cells in enumerate(zip(*columns, strict=True), 1)]


def _spell_without_a_mark(value: float) -> str:
    """1.234 as 1234e-3, which is the same number whatever the decimal mark."""
    whole, _, fraction = np.format_float_positional(value, trim="-").partition(".")
    return f"{whole}{fraction}e-{len(fraction)}" if fraction else whole


def _spell(value: float) -> str:
    return np.format_float_positional(value, trim="-") if value % 1 == 0 else repr(value)
