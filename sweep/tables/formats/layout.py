"""Where a table's header and data begin, among the rows of a text file or a sheet."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.grid import distinct_names
from sweep.tables.options import TableOptions, setting
from sweep.tables.values.cells import Kind, as_flags, kinds_of_rows
from sweep.tables.values.names import fold, names_an_index


class Row(NamedTuple):
    line: int
    cells: list[str]

    def is_blank(self) -> bool:
        return not any(map(str.strip, self.cells))

    def is_rule(self) -> bool:
        return "---" in self.cells[len(self.cells) // 2] and not "".join(self.cells).strip("-:+| ")

    def is_comment(self) -> bool:
        first = self.cells[0]
        if "\n" in first:  # a quoted text, such as Markdown
            return False
        return first.startswith("# ") or first == "#" or (first.startswith("#") and len(self.cells) == 1)


class Preview:
    """The first rows of a file, and what most cells in each column hold."""

    def __init__(self, rows: list[Row], options: TableOptions, locate: Callable[[int], str]) -> None:
        self.rows, self.locate = rows, locate
        widest = max((len(row.cells) for row in rows), default=0)
        limits.check_columns(locate(1), widest)
        kinds = kinds_of_rows([row.cells for row in rows], widest, options.na)
        if not (kinds == Kind.NUMBER).any():  # a log may have no outcomes but yes and no
            flags = [as_flags(pl.Series(row.cells, dtype=pl.String)).to_list() for row in rows[:50]]
            kinds[:50] = kinds_of_rows(flags, widest, options.na)
        with_numbers = np.flatnonzero((kinds == Kind.NUMBER).any(axis=1))
        if not len(with_numbers):
            raise InputError(
                f"{locate((options.header or 0) + 1)}: there are no rows of numbers from here on. If there "
                "should be, name the separator (--separator) or the encoding (--encoding)."
            )
        # Weighted by width, so that many short lines of metadata do not outvote a few rounds.
        widths = Counter(len(rows[index].cells) for index in with_numbers)
        self.fields = max(widths, key=lambda width: widths[width] * width)
        self.kinds = kinds[:, : self.fields]
        usual = [index for index in with_numbers if len(rows[index].cells) == self.fields]
        late = usual[len(usual) // 4 :]
        numbers, times, texts = ((self.kinds[late] == kind).sum(axis=0) for kind in list(Kind)[2:])
        self.used = numbers + times + texts > 0
        self.filled = int(np.flatnonzero(self.used).max(initial=0)) + 1
        self.times = (times > 0) & (times >= numbers + texts)
        self.numeric = (numbers > 0) & (numbers >= texts) & ~self.times
        self.keys = self.times.copy()
        # The first of these rows may be a header, and the last a total.
        firsts = [rows[index].cells[0] for index in usual]
        self.keys[0] |= _counts(firsts[1:-1]) or _counts(firsts[1:])
        self.arms: list[int] = np.flatnonzero(self.numeric & ~self.keys).tolist()
        for index, column in np.argwhere((self.kinds == Kind.TEXT) & self.times):
            if rows[index].cells[column].lstrip()[:1].isdigit():  # a date with a month in another language
                self.kinds[index, column] = Kind.TIME

    def first_data_row(self) -> int:
        """The first row that is plainly data, or an earlier one that has gaps or stray words."""
        words = (self.kinds == Kind.TEXT) | ((self.kinds == Kind.TIME) & ~self.times)
        numbers = (self.kinds == Kind.NUMBER)[:, self.numeric].sum(axis=1)
        timed = (self.kinds == Kind.TIME)[:, self.times].any(axis=1)
        mislabelled = words[:, self.keys].any(axis=1)
        wordy = words[:, self.numeric].any(axis=1) | mislabelled
        wide = np.array([len(row.cells) >= self.fields for row in self.rows])
        plain = wide & ~wordy & (2 * numbers > self.numeric.sum())
        first = int(plain.argmax() if plain.any() else (numbers > 0).argmax())

        names_something = wordy & (numbers == 0) & ((self.kinds != Kind.EMPTY).sum(axis=1) > 1)

        def is_data(index: int) -> bool:
            under_header = names_something[:index].any()
            if numbers[index] and not wordy[index]:
                return True
            if timed[index] and (wide[index] or (under_header and not wordy[index])):
                return True
            if wordy[index]:  # a stray word, unless the row may be the header
                return numbers[index] and under_header and not mislabelled[index]
            # Nothing but marks for "missing". With no time beside them, they are a row of units.
            return not self.keys.any() and (under_header or wide[index])

        while first > 0 and is_data(first - 1):
            first -= 1
        self._check_is_not_data(first - 1, names_something)
        return first

    def _check_is_not_data(self, index: int, names_something: np.ndarray) -> None:
        """Refuse a top row of fractions and words: a header, or a round with a stray word."""
        if index < 0 or self.keys.any() or names_something[: index + 1].any():
            return
        row = self.rows[index]
        numbers = itertools.compress(row.cells, (self.kinds[index] == Kind.NUMBER) & self.numeric)
        if len(row.cells) == self.fields and not all(cell.strip().isdecimal() for cell in numbers):
            raise self._header_in_doubt(row)

    def tells_arms_apart(self, row: Row) -> bool:
        names = [row.cells[column].strip() for column in self.arms if column < len(row.cells)]
        return len(set(names) - {""}) == len(names)

    def lacks_its_label(self, first: int) -> bool:
        """Whether this row alone has no time or label in the first column, as is usual in a header."""
        empty = self.kinds[first:-1, 0] == Kind.EMPTY  # the last row may be a total
        return len(empty) > 1 and empty[0] and not empty[1:].any() and 0 not in self.arms

    def starts_with_names(self, first: int) -> bool:
        """Whether the first row of numbers names the columns, as the 0,1,2 of an unnamed frame does."""
        if first + 1 >= len(self.rows):
            return False
        row, columns = self.rows[first], self.arms
        if (self.kinds[first] == Kind.TIME)[self.times].any():
            return False
        following = self.rows[first + 1]
        if columns and all(_has_unit(row, column) and not _has_unit(following, column) for column in columns):
            return True
        top = np.array([_rough_value(row, column) for column in columns])
        if len(set(top)) < max(len(top), 2) or np.isnan(top).any():
            return False
        values = np.array(
            [[_rough_value(other, column) for column in columns] for other in self.rows[first + 1 :]]
        )
        values = values[np.isfinite(values)]
        if not len(values):
            return False
        low, high = values.min(), values.max()
        is_whole = all(row.cells[column].strip().isdecimal() for column in columns)
        is_sequence = is_whole and top[0] in (0, 1) and (np.diff(top) == 1).all()
        among_fractions = is_whole and (values % 1 != 0).mean() ** len(top) > 0.8
        if is_sequence and len(top) > 2 and (among_fractions or top[-1] > high):
            return True
        far_out = len(values) >= 10 and ((top < 2 * low - high) | (top > 2 * high - low)).all()
        # Settings are round and rise, like 10,20,50. Measurements seldom do both.
        as_round = np.mean([_digits(value) <= max(map(_digits, top)) for value in values[:1000]])
        like_settings = len(values) >= 20 and (np.diff(top) > 0).all() and as_round ** len(top) < 0.003
        if is_sequence or among_fractions or far_out or like_settings:
            raise self._header_in_doubt(row)
        return False

    def _header_in_doubt(self, row: Row) -> InputError:
        return InputError(
            f"{self.locate(row.line)}: {', '.join(row.cells)[:60]!r} could be the columns' names or the "
            f"first round. Add {setting('header', row.line)} or {setting('header', 'none')}."
        )


def _counts(cells: list[str]) -> bool:
    if len(cells) < 2 or not all(cell.strip().isdecimal() and len(cell) < 20 for cell in cells):
        return False
    steps = {int(after) - int(before) for before, after in itertools.pairwise(cells)}
    return steps == {1} or (len(cells) > 4 and (min(steps) > 0 or max(steps) < 0))


def _digits(value: float) -> int:
    """How many significant digits a value has."""
    return len(f"{abs(value):.12e}".partition("e")[0].replace(".", "").rstrip("0"))


def _has_unit(row: Row, column: int) -> bool:
    return column < len(row.cells) and re.search(r"\d ?[a-df-zA-DF-Z%]", row.cells[column]) is not None


def _rough_value(row: Row, column: int) -> float:
    try:
        return float(row.cells[column].replace(",", "."))
    except (ValueError, IndexError):
        return np.nan


@dataclass(frozen=True)
class RowLayout:
    names: list[str]
    start: int  # the first line of data
    fields: int  # in the usual row, counting an empty one after a trailing separator
    filled: int  # and not counting it
    numeric: np.ndarray  # for each field, whether it holds numbers
    keys: np.ndarray  # and whether it holds times or counts the rows
    header: list[str] | None  # the row of names, if it cannot be mistaken for data


def head_of(rows: Iterable[Row]) -> list[Row]:
    """Enough rows to judge a table by, without the blank ones."""
    head: list[Row] = []
    cells = 0
    for row in rows:
        if not row.is_blank() and not (len(head) < 10 and row.is_rule()):
            head.append(row)
            cells += len(row.cells)
        if len(head) >= 1000 or (len(head) >= 50 and cells > 50_000):
            break
    return head


def find_layout(
    rows: list[Row], options: TableOptions, locate: Callable[[int], str], notices: list[str]
) -> RowLayout:
    below = [row for row in rows if row.line > (options.header or 0) and not row.is_comment()]
    if options.classes is not None and below and not _has_numbers(below[1:]):
        return _layout_of_words(rows, options, notices)
    preview = Preview(below, options, locate)
    first = preview.first_data_row()
    start = below[first].line
    above = [row for row in rows if row.line < start]
    if options.header is None:
        header = _header_rows(above, preview)
        is_unnamed = not any(preview.tells_arms_apart(row) for row in header)
        if preview.lacks_its_label(first) or (is_unnamed and preview.starts_with_names(first)):
            header, start = [*header, below[first]], below[first + 1].line
            notices.append(
                f"The numbers on line {header[-1].line} were read as a header. If they are a round, "
                f"add {setting('header', header[-2].line if header[1:] else 'none')}."
            )
    else:
        header = [_uncommented(row, preview.fields) for row in rows if row.line == options.header]
        if options.header and not header:
            raise InputError(f"{locate(options.header)}: header names this line, but it is blank.")

    if not header and options.header is None:
        notices.append(f"There is no header. If line {start} is one, add {setting('header', start)}.")
    names, used = _names(header, preview) if header else ([], [])
    if skipped := [str(row.line) for row in above if row.line not in used]:
        lines = ", ".join(skipped) if len(skipped) < 8 else f"{skipped[0]} to {skipped[-1]}"
        notices.append(
            f"The data begin on line {start}. Lines skipped above them as titles or notes: {lines}."
        )
    names += [""] * (preview.fields - len(names))
    is_wordy = bool(header) and any(re.search(r"[^\W\d]", cell) for cell in header[0].cells)
    repeatable = header[0].cells if is_wordy else None
    filled = max(preview.filled, *(column + 1 if name else 0 for column, name in enumerate(names)))
    names = distinct_names(names, notices)
    return RowLayout(names, start, preview.fields, filled, preview.numeric, preview.keys, repeatable)


def _has_numbers(rows: list[Row]) -> bool:
    """Whether most rows have a number."""
    kinds = kinds_of_rows([row.cells for row in rows], max((len(row.cells) for row in rows), default=0))
    return 2 * int((kinds == Kind.NUMBER).any(axis=1).sum()) > len(rows)


def _layout_of_words(rows: list[Row], options: TableOptions, notices: list[str]) -> RowLayout:
    """Labelled data may have no numbers to find its rows by. Its header is the row that names the classes."""
    naming = (row.line for row in rows if fold(str(options.classes)) in map(fold, row.cells))
    line = next(naming, 0) if options.header is None else options.header
    header = next((row.cells for row in rows if row.line == line), None)
    fields = len(header or rows[0].cells)
    names, none = distinct_names(header or [""] * fields, notices), np.zeros(fields, dtype=bool)
    return RowLayout(names, line + 1, fields, fields, none, none, header)


def _uncommented(row: Row, fields: int) -> Row:
    """A header without the "# " that NumPy and gnuplot put before it."""
    first, *rest = row.cells
    if first == "#" and len(rest) == fields:
        return Row(row.line, rest)
    return Row(row.line, [first.removeprefix("# "), *rest])


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row.cells)


def _header_rows(above: list[Row], preview: Preview) -> list[Row]:
    """The rows just above the data that have something to say about its numeric columns."""
    comments = [_uncommented(row, preview.fields) for row in above if row.is_comment()]
    above = [row for row in above if not row.is_comment()]
    header: list[Row] = []
    for row, before in zip(reversed(above), [*above[-2::-1], None], strict=False):
        # One cell alone is a title. Right under the names, it is a unit or the name of an index.
        is_under_names = before and before.line == row.line - 1 and _filled(before) > 1 and not header
        if _filled(row) == 1 and preview.used.sum() > 1 and not is_under_names:
            break
        is_apart = any(map(preview.tells_arms_apart, header)) and header[0].line > row.line + 1
        if header and (is_apart or not preview.used.sum() - 1 <= len(row.cells) <= preview.fields + 1):
            break
        header.insert(0, row)
    return header or [row for row in comments[-1:] if len(row.cells) == preview.fields]


def _unnamed_columns(header: Row, preview: Preview) -> int:
    """How many columns come before the first name. Refuses a header that cannot be lined up."""
    lacking = preview.filled - len(header.cells)
    longest = max(len(row.cells) for row in preview.rows if row.line > header.line)
    if lacking <= 0 and not any(map(str.strip, header.cells[longest:])):
        return 0
    # A space cuts a date from its time of day, and R writes no name above its row names.
    if lacking in (1, 2) and preview.times[:2].all():
        return lacking
    if lacking == 1 and 0 not in preview.arms and not names_an_index(header.cells[0]):
        return lacking
    raise InputError(
        f"{preview.locate(header.line)}: the header has {len(header.cells)} fields, but the rows have "
        f"{preview.filled}. Quote the fields that contain the separator, name the separator (--separator), "
        f"or do without names: {setting('header', 'none')}."
    )


def _names(header: list[Row], preview: Preview) -> tuple[list[str], list[int]]:
    """The name of each column, and the lines that the names come from."""
    widest = max(header, key=lambda row: len(row.cells))
    if unnamed := _unnamed_columns(widest, preview):
        return [""] * unnamed + widest.cells, [widest.line]
    width = len(widest.cells)
    rows = [[cell.strip() for cell in row.cells] + [""] * (width - len(row.cells)) for row in header]
    telling = [row for row, given in zip(rows, header, strict=True) if preview.tells_arms_apart(given)]
    complete = [row for row in telling if all(itertools.compress(row[1:], preview.used[1:]))]
    if len(rows) == 1 or telling:
        best = (complete or telling or rows)[0]
        names = [best[column] or rows[-1][column] for column in range(width)]
        if preview.keys[0] and _filled(header[-1]) == 1:  # pandas names its index on a line of its own
            names[0] = rows[-1][0] or names[0]
        return names, [header[rows.index(best)].line]
    # No row tells the arms apart, so each is named by all rows.
    spread = [_spread(row) for row in rows[:-1]]
    names = [
        " ".join(filter(None, (row[column] for row in [*spread, rows[-1]])))
        if column in preview.arms
        else rows[-1][column]
        for column in range(width)
    ]
    return names, [row.line for row in header]


def _spread(row: list[str]) -> list[str]:
    """A group's name stands for the empty cells after it too, as a merged cell does."""
    group = ""
    return [group := cell or group for cell in row]
