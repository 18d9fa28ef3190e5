"""Cells to numbers: decimal commas, thousands marks, percent signs, units and "missing"."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.grid import Chunk, Grid
from sweep.tables.options import TableOptions, if_missing, setting
from sweep.tables.values.cells import NUMBER_PATTERN, TRUTH, missing_words, tidy

_MARK_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}


def _spelling(mark: str) -> str:
    """The pattern of the digits of a number whose decimal mark is `mark`. Lakhs are grouped in twos."""
    group = f"[ '{_OTHER[mark]}]"
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}"
    return rf"^(?:{whole})(?:[{mark}][0-9]*)?$"


class Numbers(NamedTuple):
    """A chunk's cells, with a row per chosen column."""

    values: np.ndarray  # NaN where a cell is missing or stray
    stray: np.ndarray  # True where a cell is neither a number nor a spelling of "missing"


class NumberReader:
    """Reads some columns of a grid, and holds them to one decimal mark and to one unit each."""

    def __init__(self, grid: Grid, columns: list[int], options: TableOptions) -> None:
        self.grid, self.columns, self.options = grid, columns, options
        self.are_arms = options.arm is None
        self.mark: str | None = options.decimal
        self.units: dict[int, str] = {}  # by position in `columns`; "" for bare numbers
        self.missing_words = missing_words(options.na)
        codes = pl.Series(options.na, dtype=pl.String).str.replace(",", ".").cast(pl.Float64, strict=False)
        self.missing_codes = codes.drop_nulls().to_numpy()

    def read(self, chunk: Chunk) -> Numbers:
        shape = (len(self.columns), len(chunk.lines))
        numbers = Numbers(np.empty(shape), np.zeros(shape, dtype=bool))
        texts = []
        for position, column in enumerate(self.columns):
            cells = chunk.columns[column]
            if cells.dtype == pl.String:
                texts.append(position)
            else:
                numbers.values[position] = cells.cast(pl.Float64).to_numpy()
        if texts:
            numbers.values[texts], numbers.stray[texts] = self._read_text(chunk, texts)
        if len(self.missing_codes):
            numbers.values[np.isin(numbers.values, self.missing_codes)] = np.nan
        if (infinite := np.isinf(numbers.values)).any():
            numbers.stray[infinite], numbers.values[infinite] = True, np.nan
        return numbers

    def _read_text(self, chunk: Chunk, positions: list[int]) -> Numbers:
        # One long series costs the same whether it came from two columns or from thousands.
        cells = pl.concat([chunk.columns[self.columns[position]] for position in positions], rechunk=False)
        shape = (len(positions), len(chunk.lines))
        if self.mark is None:
            self.mark = self._decimal_mark(cells, chunk, positions)
        plain = cells
        if self.mark == ",":  # a point is then a thousands mark, which must fail the quick cast
            plain = cells.str.replace_all(".", "_", literal=True).str.replace_all(",", ".", literal=True)
        parsed = plain.cast(pl.Float64, strict=False)
        if parsed.null_count() > cells.null_count():
            parsed = plain.str.strip_chars().cast(pl.Float64, strict=False)
        values, stray = parsed.to_numpy(), np.zeros(len(cells), dtype=bool)
        unit_codes, units = np.zeros(len(cells), dtype=np.int16), [""]
        if parsed.null_count() > cells.null_count():
            values = values.copy()
            odd = (parsed.is_null() & cells.is_not_null()).arg_true().to_numpy()
            dressed = self._undress(cells.gather(odd))
            values[odd], stray[odd] = dressed["value"].to_numpy(), dressed["stray"].to_numpy()
            units += (
                dressed["unit"].filter(dressed["unit"] != "").unique(maintain_order=True)[:1000].to_list()
            )
            unit_codes[odd] = dressed["unit"].replace_strict(units, range(len(units)), default=-1).to_numpy()
        numbers = Numbers(values.reshape(shape), stray.reshape(shape))
        if len(units) > 1 or any(self.units.get(position, True) for position in positions):
            self._check_units(numbers, unit_codes.reshape(shape), units, positions)
        return numbers

    def _undress(self, cells: pl.Series) -> pl.DataFrame:
        """The value and the unit of cells that are more than a plain number."""
        mark = self.mark or "."
        text, digits = pl.col("text"), pl.col("digits")
        signs = pl.sum_horizontal(
            pl.col("open").is_not_null(),
            *(pl.col(name) == "-" for name in ("sign", "late_sign", "last_sign")),
        )
        unit = pl.concat_str("currency", "unit", ignore_nulls=True).str.replace_all(" ", "")
        # Moving the exponent gives 12.3% the very bits of 0.123, which dividing by 100 would not.
        exponent = pl.col("exponent").cast(pl.Int32).fill_null(0) - 2 * (unit == "%").cast(pl.Int32)
        bare = digits.str.replace_all(f"[ '{_OTHER[mark]}]", "").str.replace(",", ".")
        missing = text.is_in(self.missing_words)
        balanced = pl.col("open").is_null() == pl.col("close").is_null()
        value = pl.when(digits.str.contains(_spelling(mark)) & balanced & (signs < 2) & ~missing).then(
            pl.concat_str(bare, pl.lit("e"), exponent).cast(pl.Float64, strict=False) * (1 - 2.0 * signs)
        )
        return (
            _parts(cells)
            .with_columns(value=value)
            .select("value", stray=pl.col("value").is_null() & ~missing, unit=unit)
        )

    def _check_units(
        self, numbers: Numbers, codes: np.ndarray, units: list[str], positions: list[int]
    ) -> None:
        """Mark as stray what is not in its column's unit: 2 s among milliseconds, or 12 among percents."""
        for row, position in enumerate(positions):
            values = numbers.values[row]
            # Zero needs no unit, and a code for "missing" seldom has one.
            sized = ~np.isnan(values) & ((values != 0) | (codes[row] != 0))
            sized &= ~np.isin(values, self.missing_codes)
            if sized.any():
                usual = np.bincount(codes[row][sized].clip(0)).argmax()
                unit = self.units.setdefault(position, units[usual])
                numbers.stray[row] |= sized & (codes[row] != (units.index(unit) if unit in units else -2))

    def _decimal_mark(self, cells: pl.Series, chunk: Chunk, positions: list[int]) -> str | None:
        """The mark that these cells use, or None while no number has one."""
        marked = cells.str.contains("[.,，．]").arg_true()
        # A spread of cells nearly always settles it, at a fraction of the cost of them all.
        for indices in (marked.gather_every(len(marked) // 1000 + 1), marked):
            digits = _parts(cells.gather(indices))["digits"]
            point, comma = (digits.str.contains(_spelling(mark)).fill_null(False) for mark in ".,")
            points, commas = (point & ~comma).sum(), (comma & ~point).sum()
            if commas > points:
                self.grid.notices.append("Numbers were read with a decimal comma.")
            if points or commas:
                return "," if commas > points else "."
        doubtful = indices.filter(point & comma & digits.str.contains("[.,]"))
        if doubtful.is_empty():
            return None
        example = cells[doubtful[0]].strip()
        separator = self.grid.separator
        # 1.037 beside 933 looks like thousands, and 1.037 beside 2.518 does not.
        mixed = separator is not None and cells.str.contains(r"^\s*-?[1-9][0-9]{1,2}\s*$").any()
        if separator == "," or ("," not in example and separator != ";" and not mixed):
            if "," in example:
                self.grid.notices.append(
                    f"The comma in {example!r} was read as a thousands mark. "
                    f"If it is a decimal mark, add {setting('decimal', 'comma')}."
                )
            return "."
        row, index = divmod(doubtful[0], len(chunk.lines))
        raise InputError(
            f"{self.grid.cell(chunk.lines[index], self.columns[positions[row]])}: the mark in {example!r} "
            "could be a decimal mark or a thousands mark. Name the decimal mark: "
            f"add {setting('decimal', 'point')} or {setting('decimal', 'comma')}."
        )

    def complaint(self, cell: object, position: int) -> str:
        """Why a stray cell was not read, and what to do about it."""
        text = str(cell).strip()
        parts = _parts(pl.Series([text])).row(0, named=True)
        cure = if_missing(text, self.options)
        if (
            parts["digits"]
            and self.mark
            and not pl.Series([parts["digits"]]).str.contains(_spelling(self.mark))[0]
        ):
            return (
                f"{text!r} does not fit the decimal {_MARK_NAMES[self.mark]} that the table is read with. "
                f"Correct it, or add {setting('decimal', _MARK_NAMES[_OTHER[self.mark]])}."
            )
        if parts["digits"] and (unit := self.units.get(position)):
            return f"{text!r} is not in {unit!r}, the unit of its column. Correct it. {cure}"
        if_no_arm = " If the column is not an arm, choose the arms with columns (--columns)." * self.are_arms
        return f"{text[:60]!r} is not a finite number. {cure}{if_no_arm}"

    def report_units(self, are_alike: bool) -> None:
        """Say which unit was seen. Arms in different units cannot be compared, so they are refused."""
        named = {unit: self.grid.names[self.columns[position]] for position, unit in self.units.items()}
        if are_alike and len(named) > 1 + ("" in named and "%" not in named):
            found = ", ".join(f"{name!r} is in {unit or 'bare numbers'}" for unit, name in named.items())
            raise InputError(
                f"{self.grid.name}: the arms are in different units: {found}. "
                "Convert them, or choose arms of one unit with columns (--columns)."
            )
        if "%" in named:
            self.grid.notices.append("Percentages were read as fractions: 12% is 0.12.")
        elif unit := max(named, default=""):
            self.grid.notices.append(f"The unit {unit!r} beside the numbers was ignored.")


def _parts(cells: pl.Series) -> pl.DataFrame:
    text = tidy(cells).replace(TRUTH)
    return text.str.extract_groups(NUMBER_PATTERN).struct.unnest().with_columns(text=text)
