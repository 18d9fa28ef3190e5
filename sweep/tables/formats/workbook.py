"""A sheet of a workbook, read by the same rules as rows of text."""

import dataclasses
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from sweep.messages.errors import InputError, suggest
from sweep.tables import limits
from sweep.tables.formats.body import Body
from sweep.tables.formats.layout import Row, find_layout, head_of
from sweep.tables.formats.several import join_grids, with_label
from sweep.tables.grid import Grid, listing
from sweep.tables.options import TableOptions, setting
from sweep.tables.values.cells import Kind, kinds_of_rows
from sweep.tables.values.names import fits, fold


def open_workbook(path: Path, options: TableOptions) -> Grid:
    """The chosen sheet or, with `arm = "sheet"`, every sheet that has a table."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        limits.check(path.name, size, limits.WORKBOOK_BYTES, "unpacked bytes", "Save the sheet as CSV.")
    try:
        book = fastexcel.read_excel(
            path if path.suffix.lower() in (".xlsx", ".xls", ".ods") else path.read_bytes()
        )
        notices: list[str] = []
        sheets = _choose_sheets(book, path, options, notices)
        grids = [_open_sheet(book, path, sheet, options) for sheet in sheets]
    except fastexcel.FastExcelError as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path.name}: not a readable workbook ({cause}). Save it as xlsx or CSV.") from None
    if options.arm == "sheet":
        grids = [with_label(grid, "sheet", sheet) for grid, sheet in zip(grids, sheets, strict=True)]
    remedy = "Name the sheets that are arms with columns (--columns)."
    grid = join_grids(iter(grids), remedy) if grids[1:] else grids[0]
    grid.notices[:0] = notices
    return dataclasses.replace(grid, name=path.name)


def _open_sheet(book: fastexcel.ExcelReader, path: Path, sheet: str, options: TableOptions) -> Grid:
    if problem := _too_large(path, sheet):
        raise InputError(f"{path.name}, sheet {sheet!r}: {problem}")
    texts, numbers, flags = (
        book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)
        for dtype in ("string", "float", "boolean")
    )
    cells = texts.to_polars().fill_null("")
    real = _real_numbers(cells, numbers.to_polars(), flags.to_polars())
    notices: list[str] = []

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
    name = f"{path.name}, sheet {sheet!r}"
    return Grid(name, layout.names, iter([chunk]), locate, notices, first_column=first_column)


def _choose_sheets(
    book: fastexcel.ExcelReader, path: Path, options: TableOptions, notices: list[str]
) -> list[str]:
    name, sheets, wanted = path.name, book.sheet_names, options.sheet
    if wanted is not None:
        if found := [sheet for sheet in sheets if fold(sheet) == fold(wanted)]:
            return [wanted] if wanted in found else found[:1]
        raise InputError(f"{name}: there is no sheet {wanted!r}. {suggest(wanted, sheets)}")
    if len(sheets) == 1:
        return sheets
    are_arms = options.arm == "sheet"
    patterns = [part for entry in options.columns for part in (entry, *entry.split(","))] * are_arms
    tables = [sheet for sheet in sheets if any(fits(pattern, sheet) for pattern in patterns)]
    least = 1 if are_arms else 2
    tables = tables or [
        sheet for sheet in sheets if _too_large(path, sheet) or _has_table(book, sheet, least)
    ]
    if are_arms and tables:
        if others := [sheet for sheet in sheets if sheet not in tables]:
            notices.append(f"These sheets were not read: {listing(others)}.")
        return tables
    if len(tables) != 1:
        found = tables or sheets
        raise InputError(
            f"{name}: {'several sheets have' if tables else 'no sheet seems to have'} a table: "
            f"{listing(found, 20)}. Choose one, as in {setting('sheet', found[0])}."
            + f" If each is an arm's log, add {setting('arm', 'sheet')} and value (--value)."
            * bool(tables)
        )
    notices.append(f"Read sheet {tables[0]!r}, the only one with a table.")
    return tables


def _has_table(book: fastexcel.ExcelReader, sheet: str, least: int) -> bool:
    """Whether the sheet has at least that many columns, and that many numbers in one of them."""
    frame = book.load_sheet(sheet, header_row=None, n_rows=200, dtypes="string").to_polars().fill_null("")
    numbers = kinds_of_rows(frame.rows(), frame.width) == Kind.NUMBER
    return bool((numbers.sum(axis=0) >= least).any() and frame.width >= least)


def _too_large(path: Path, sheet: str) -> str:
    """Why a sheet of an xlsx file cannot be loaded, or "". The library fills in every cell up to the last."""
    count, last_row, last_column = 0, (0, b""), (0, b"", b"")
    for text in _sheet_xml(path, sheet):
        # A cell with nothing but a style closes its tag at once.
        if cells := re.findall(
            rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>\s*<(?!/)""", text
        ):
            count += len(cells)
            last_row = max(last_row, max((int(row), column) for column, row in cells))
            last_column = max(last_column, max((len(column), column, row) for column, row in cells))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(last_column[1][::-1]))
    height = last_row[0]
    if height * width > 10 * count + limits.EMPTY_CELLS * (width <= limits.ARMS):
        lowest, widest = f"{last_row[1].decode()}{height}", (last_column[1] + last_column[2]).decode()
        far = " and ".join(dict.fromkeys([lowest] * (height > count) + [widest] * (width > 100) or [lowest]))
        return (
            f"its {count:,} cells are spread over {height:,} rows and {width:,} columns, as far as {far}. "
            "Clear what lies away from the table, or save the table as CSV."
        )
    if height * width > limits.SHEET_CELLS:
        limit = limits.SHEET_CELLS
        return f"{height * width:,} cells are more than the limit of {limit:,}. Save the sheet as CSV."
    return ""


def _sheet_xml(path: Path, sheet: str) -> Iterator[bytes]:
    """The XML of a sheet, in pieces that end with a row. Nothing for the other kinds of workbook."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        try:
            book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
            links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
            (entry,) = (one.attrib for one in book.iterfind("*/{*}sheet") if one.get("name") == sheet)
            (link,) = (value for name, value in entry.items() if name.endswith("}id"))
            (target,) = (one.attrib["Target"] for one in links if one.get("Id") == link)
            file = archive.open("xl/" + target.lstrip("/").removeprefix("xl/"))
        except (KeyError, ValueError, ElementTree.ParseError):
            return
        with file:
            rest = b""
            while data := file.read(2**22):
                text, _, rest = (rest + data).rpartition(b"row>")
                yield text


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
