"""A column of times, turned into numbers that sort as the times do."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.grid import Chunk, Grid
from sweep.tables.options import TableOptions, if_missing, setting
from sweep.tables.values.cells import Kind, kinds, missing_words, tidy
from sweep.tables.values.dates import CLOCK, CLOCK_PATTERN, ORDERS, ZONE_HOURS, day_number

_DAY = 86_400e6  # keys are microseconds, which a float holds exactly for centuries
_ISO_CLOCKS = ("%H:%M:%S", "%H:%M:%SZ", "%H:%M:%S%.f", "%H:%M:%S%.f%#z", "%H:%M", "%H:%MZ")


class TimeReader:
    """Reads in two steps, since only the whole column may tell whether 01/02 is in January.

    `read` gives each row a date's code and a remainder. After `settle`, `keys` joins the two.
    """

    def __init__(self, grid: Grid, column: int, options: TableOptions) -> None:
        self.grid, self.column, self.options = grid, column, options
        self.codes = {"": 0}
        self.first_lines = [0]
        self.is_numeric: bool | None = None
        self.is_microseconds = False  # else the keys are the column's own numbers
        self.days = np.zeros(1)
        self.has_absent_date = any(
            re.match(r"\d+[-/.]\d+[-/.]\d", word) for word in options.na
        )  # such as 1900-01-01

    def read(self, chunk: Chunk) -> np.ndarray:
        """Two numbers per row. The second is NaN where the time is missing."""
        cells = chunk.columns[self.column]
        parts = np.zeros((len(cells), 2))
        if cells.dtype == pl.String and not self.has_absent_date and (stamps := _as_iso(cells)) is not None:
            cells, self.is_numeric = stamps, False
        if cells.dtype != pl.String:
            self.is_microseconds = cells.dtype.is_temporal()
            if cells.dtype == pl.Time:
                cells = cells.to_physical() / 1000
            elif self.is_microseconds:
                cells = cells.dt.epoch("us")
            parts[:, 1] = cells.cast(pl.Float64).to_numpy()
            return parts

        text = tidy(cells)
        numbers = (
            text.str.replace(",", ".").str.replace("^(?:day|week)[ _]?", "").cast(pl.Float64, strict=False)
        )
        if self.is_numeric is None:
            self.is_numeric = 2 * numbers.is_not_null().sum() > (text != "").sum()
        if self.is_numeric:
            parts[:, 1] = numbers.to_numpy()
        else:
            self.is_microseconds = True
            dates, parts[:, 1] = _split_clock(text)
            parts[:, 0] = self._encode(dates, chunk.lines)
        may_be_absent = ~text.str.contains("[0-9]")
        if self.has_absent_date:
            may_be_absent |= text.is_in(missing_words(self.options.na))
        doubtful = np.flatnonzero(np.isnan(parts[:, 1]) | may_be_absent.to_numpy())
        absent = kinds(text.gather(doubtful), self.options.na) <= Kind.MISSING
        parts[doubtful[absent]] = 0, np.nan
        if len(unread := [row for row in doubtful[~absent] if np.isnan(parts[row, 1])]):
            raise self._not_a_time(chunk.lines[unread[0]], cells[int(unread[0])])
        return parts

    def _encode(self, dates: pl.Series, lines: np.ndarray) -> np.ndarray:
        firsts = dates.arg_unique()
        distinct = dates.gather(firsts)
        absent = kinds(distinct, self.options.na) <= Kind.MISSING
        for date, row, is_absent in zip(distinct, firsts, absent, strict=True):
            if date not in self.codes and not is_absent:
                self.codes[date] = len(self.codes)
                self.first_lines.append(lines[row])
        return dates.replace_strict({date: self.codes.get(date, 0) for date in distinct}).to_numpy()

    def settle(self) -> None:
        """Decide the order of day, month and year."""
        dates = list(self.codes)[1:]
        orders = (self.options.date_order,) if self.options.date_order else ORDERS
        readings = {order: np.array([day_number(date, order) for date in dates], float) for order in orders}
        valid = {order: days for order, days in readings.items() if not np.isnan(days).any()}
        if not valid:
            readings[CLOCK] = np.array([day_number(date, CLOCK) for date in dates], float)
            valid = {} if np.isnan(readings[CLOCK]).any() else {CLOCK: readings[CLOCK]}
        if not valid:
            furthest = max(int(np.isnan(days).argmax()) for days in readings.values())
            raise self._not_a_time(self.first_lines[furthest + 1], dates[furthest])
        order = next(iter(valid))
        if len({np.argsort(days, kind="stable").tobytes() for days in valid.values()}) > 1:
            order = self._likeliest(valid, dates)
        self.days = np.concatenate([[0], valid[order]])

    def _likeliest(self, readings: dict[str, np.ndarray], dates: list[str]) -> str:
        in_order = [order for order, days in readings.items() if direction([days[:, None]])]
        if "dmy" in readings and all(date.count(".") >= 2 for date in dates):
            return "dmy"  # nobody puts the month first with dots
        if len({direction([readings[order][:, None]]) for order in in_order}) != 1:
            choices = " or ".join(setting("date_order", order) for order in readings)
            raise InputError(
                f"{self.grid.cell(self.first_lines[1], self.column)}: in dates like {dates[0]!r} the day "
                f"cannot be told from the month, and the order of the rounds depends on it. Add {choices}."
            )
        self.grid.notices.append(
            f"Dates like {dates[0]!r} were read as {in_order[0]}, which leaves them in order. "
            "If that is wrong, set date_order (--date-order)."
        )
        return in_order[0]

    def keys(self, parts: np.ndarray) -> np.ndarray:
        return np.round(self.days * _DAY)[parts[:, 0].astype(np.intp)] + parts[:, 1]

    def _not_a_time(self, line: int, text: str) -> InputError:
        return InputError(
            f"{self.grid.cell(line, self.column)}: {text[:60]!r} is not a time like the others in its "
            "column. Correct it, or choose another time (--time). " + if_missing(text, self.options)
        )


def read_times(grid: Grid, head: Chunk, columns: list[int], options: TableOptions) -> np.ndarray | None:
    """The keys of the first rows, or None if they cannot be read as times. Leaves no notice."""
    quiet = dataclasses.replace(grid, notices=[])
    readers = [TimeReader(quiet, column, options) for column in columns]
    try:
        parts = [reader.read(head) for reader in readers]
        for reader in readers:
            reader.settle()
    except InputError:
        return None
    return np.column_stack([reader.keys(part) for reader, part in zip(readers, parts, strict=True)])


def direction(blocks: Iterable[np.ndarray]) -> int:
    """1 if rows of keys never fall, -1 if they never rise, and 0 if they do both."""
    rises = falls = False
    last = None
    for block in blocks:
        steps = steps_of(block if last is None else np.vstack([last, block]))
        rises |= bool((steps > 0).any())
        falls |= bool((steps < 0).any())
        last = block[-1:] if len(block) else last
    return 0 if rises and falls else -1 if falls else 1


def steps_of(keys: np.ndarray) -> np.ndarray:
    """From each row of keys to the next, the change in the first key that changes."""
    steps = np.diff(keys, axis=0)
    return steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)]


def _as_iso(cells: pl.Series) -> pl.Series | None:
    """The commonest spellings are parsed many times faster than the general ones."""
    if not (date := re.match(r"\d{4}-\d\d-\d\d([ T]|$)", str(cells.first()))):
        return None
    for spelling in [f"%Y-%m-%d{date[1]}{clock}" for clock in _ISO_CLOCKS] if date[1] else ["%Y-%m-%d"]:
        if _parse(cells.head(1), spelling).null_count():
            continue
        if (stamps := _parse(cells, spelling)).null_count() == cells.null_count():
            return stamps
    return None


def _parse(cells: pl.Series, spelling: str) -> pl.Series:
    return cells.str.to_datetime(spelling, time_unit="us", strict=False, cache=False)


def _split_clock(text: pl.Series) -> tuple[pl.Series, np.ndarray]:
    """Each cell's date, and its time of day in microseconds of UTC."""

    def number(name: str) -> pl.Expr:
        return pl.col(name).str.replace(",", ".").cast(pl.Float64).fill_null(0)

    after_a_date = r"((?:[0-9]{4}|[-/.][0-9]{1,2}[-/.][0-9]{2}),?[ t][0-9]{1,2})\.([0-9]{2})"
    text = text.str.replace(rf"{after_a_date}\.([0-9]{{2}})\b", "${1}:${2}:${3}")
    text = text.str.replace(rf"{after_a_date}$", "${1}:${2}")
    text = text.str.replace(r"(:[0-9]{2}) (?:-|–|to|bis) .*", "${1}")  # a span counts from its start
    text = text.str.replace(r"^([0-9]{1,2}:[0-9]{2})-[0-9]{1,2}:[0-9]{2}$", "${1}")
    text = text.str.replace(r"([0-9])t([0-9]{1,2}:)", "${1} ${2}")
    half = pl.col("half")
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(number("hour") % 12 + 12 * (half == "pm"))
    offset = (60 * number("zone_hour") + number("zone_minute")) * pl.when(pl.col("sign") == "-").then(
        -1
    ).otherwise(1)
    zone = pl.col("zone").replace_strict(ZONE_HOURS, default=0)
    seconds = 60 * (60 * (hour - zone) + number("minute") - offset) + number("second")
    clock = text.str.extract_groups(CLOCK_PATTERN).struct.unnest().select((seconds * 1e6).round())
    return text.str.replace(CLOCK_PATTERN, " ").str.strip_chars(" ,"), clock.to_series().to_numpy()
