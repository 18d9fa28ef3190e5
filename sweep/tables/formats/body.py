"""The rows below a header: blank ones, ragged ones, and the totals and notes at the end."""

import re
from collections.abc import Callable

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.formats.layout import Row, RowLayout
from sweep.tables.grid import Chunk
from sweep.tables.options import TableOptions, setting
from sweep.tables.values.cells import Kind, kinds_of_rows

_SUMMARY = (
    r"(?i)\b(?:sub-?)?totals?\b|^\s*(?:totale|sum|summe|gesamt|mean|average|avg|median|min|max|minimum"
    r"|maximum|std|count|итого|合計|合计|总计|합계)\s*:?\s*$"
)


class Body:
    """Turns rows into chunks, in which each cell is sure to be in its own column."""

    def __init__(
        self, layout: RowLayout, options: TableOptions, locate: Callable[[int], str], notices: list[str]
    ) -> None:
        self.layout, self.options, self.locate, self.notices = layout, options, locate, notices
        self.width = len(layout.names)
        self.skipped: dict[str, tuple[int, int]] = {}  # what -> how many, and the first line

    def regular_chunk(self, lines: np.ndarray, columns: list[pl.Series]) -> Chunk | None:
        """The chunk of rows that all have the usual fields, or None if some need a closer look."""
        first, header = columns[0], self.layout.header
        if (
            first.null_count()
            and pl.DataFrame(columns).select(pl.all_horizontal(pl.all().is_null()).any()).item()
        ):
            return None
        # A label has a letter at one end or the other, and most times have none.
        labels = first.filter(first.str.contains("^[^0-9]|[^0-9Z]$"))
        if labels.str.contains(f"^# |{_SUMMARY}" if self.layout.keys[0] else "^# ").any():
            return None
        if header and any((cells == name).any() for cells, name in zip(columns[:2], header, strict=False)):
            return None
        absent = pl.Series([None] * len(lines) * (self.width > len(columns)), dtype=pl.String)
        return Chunk(lines, columns + [absent] * (self.width - len(columns)))

    def chunk(self, rows: list[Row], is_last: bool) -> Chunk:
        rows = [row for row in rows if not row.is_blank() or self._skip_blank(row)]
        if is_last:
            self._cut_footer(rows)
        rows = [row for row in rows if self._is_round(row)]
        cells = [
            row.cells if len(row.cells) == self.layout.fields == self.width else self._fit(row)
            for row in rows
        ]
        columns = zip(*cells, strict=True) if cells else [()] * self.width
        if is_last:
            self.notices += [
                f"{what}: {count:,}, from line {line}." for what, (count, line) in self.skipped.items()
            ]
        return Chunk(
            np.array([row.line for row in rows], dtype=np.int64),
            [pl.Series([cell or None for cell in column], dtype=pl.String) for column in columns],
        )

    def note(self, what: str, line: int) -> None:
        count, first = self.skipped.get(what, (0, line))
        self.skipped[what] = count + 1, min(first, line)

    def _skip_blank(self, row: Row) -> bool:
        # With no time to show for it, a row of bare separators may have been a round.
        if len(row.cells) > 1 and not self.layout.keys.any():
            self.note("Rows of empty fields skipped", row.line)
        return False

    def _is_round(self, row: Row) -> bool:
        if row.is_comment():
            self.note("Comments skipped", row.line)
        elif row.cells == self.layout.header:
            self.note("Repeats of the header skipped", row.line)
        elif self.layout.keys[0] and re.search(_SUMMARY, row.cells[0]):
            self.note("Subtotals skipped", row.line)
        else:
            return True
        return False

    def _cut_footer(self, rows: list[Row]) -> None:
        layout, tail = self.layout, rows[-100:]
        all_kinds = kinds_of_rows([row.cells for row in tail], layout.fields, self.options.na)
        for row, kinds in zip(reversed(tail), all_kinds[::-1], strict=True):
            keys, values = kinds[layout.keys], kinds[layout.numeric]
            label = next(cell for cell in row.cells if cell.strip())
            if np.isin(keys, (Kind.TIME, Kind.NUMBER)).any() and (len(row.cells) > 1 or len(label) < 30):
                break
            is_note = (kinds != Kind.EMPTY).sum() == 1 or len(row.cells) != layout.fields
            is_note &= not np.isin(values, (Kind.NUMBER, Kind.MISSING)).any() or kinds[0] == Kind.TEXT
            is_labelled = (keys == Kind.TEXT).any() and not re.search(r"\d", label)
            # An arm may be called "max", and a text of several lines may speak of a total.
            is_data = "\n" in label or (
                (self.options.arm or self.options.classes) is not None
                and any(label in other.cells for other in tail if other.line < row.line)
            )
            is_note &= not (is_data and len(row.cells) == layout.fields)  # an arm with an empty outcome
            is_total = (
                (re.search(_SUMMARY, label) and not is_data) or is_labelled or _sums_up(row, rows, layout)
            )
            if not (is_note or is_total or row.is_comment()):
                break
            self.note("Totals or notes below the data skipped", rows.pop().line)

    def _fit(self, row: Row) -> list[str]:
        cells, fields = row.cells, self.layout.fields
        problem = f"{self.locate(row.line)}: the row has {len(cells)} fields, and the others have {fields}"
        if any(map(str.strip, cells[self.width :])):
            raise InputError(
                f"{problem}. Quote the field that contains the separator. "
                "If the table only begins here, give the line of its header (--header)."
            )
        lacks_only_the_trailing_separator = len(cells) == self.layout.filled and cells[-1].strip()
        if len(cells) < fields and not lacks_only_the_trailing_separator:
            if not self.options.drops_rows:
                raise InputError(
                    f"{problem}, so it is not known which column lacks its value. "
                    f"Correct it, or add {setting('missing', 'drop')}."
                )
            self.note("Rows short of a field, with all their values taken as missing", row.line)
            cells = cells[: int(self.layout.keys[0])]
        return cells[: self.width] + [""] * (self.width - len(cells))


def _sums_up(row: Row, rows: list[Row], layout: RowLayout) -> bool:
    """Whether a last row lacks the time that all the rows just before it have: a total with no label."""
    before = rows[-21:-1]
    return bool(layout.keys[0]) and not row.cells[0].strip() and all(other.cells[0] for other in before)
