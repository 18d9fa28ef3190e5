"""A decision, and the log of those that are settled: they have had their outcome, or have expired.

A client of the server needs these names too, so this module imports no compiled code.
"""

import copy
import io
import marshal
import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

from sweep.encoder import Encoder, NumberColumn
from sweep.messages.errors import InputError

if TYPE_CHECKING:
    import polars as pl

Arm = str | int
COLUMNS = ("number", "id", "time", "arm", "probability", "user", "value", "fate", "context")
SHOWN = ("id", "time", "arm", "probability", "value", "user")  # those that users get, before the context's
OBSERVED, CLIPPED, EXPIRED = range(3)  # a row's fate
WIDTH, PAGE_ROWS = len(COLUMNS), 512
PAGE_CELLS = PAGE_ROWS * WIDTH
NO_ROWS = (0, 0, 0.0)  # the totals of an arm that has none


class Decision(NamedTuple):
    """The answer of `Learner.decide`.

    Attributes:
        id: The text to give to `observe` with the outcome. No two decisions have the same.
        arm: The name of the arm to play.
        probability: The chance that this arm had of being drawn, with `available`, `explore` and `floors`
            counted in. It is None if it is unknown, as for a sampler with `draws=0`.
    """

    id: str
    arm: Arm
    probability: float | None


class NotPendingError(InputError):
    """An outcome names a decision that is not waiting for one."""

    def __init__(self, message: str, ids: Sequence[Any] = ()) -> None:
        super().__init__(message)
        self.ids = ids


class Totals(NamedTuple):
    """Sums over every row that a log has had, even those that it has given away or lost."""

    fates: Sequence[int]  # the rows of each fate
    arms: Mapping[Arm, Sequence[Any]]  # each arm's rows, those of them with a value, and the values' sum

    def plus(self, cells: list[Any], joined: Mapping[Arm, int]) -> "Totals":
        """With these rows added. A row from before its arm `joined` belongs to an earlier arm of the name."""
        arms, values, fates = cells[3::WIDTH], cells[6::WIDTH], cells[7::WIDTH]
        numbers = cells[::WIDTH]
        if joined and numbers and min(numbers) < max(joined.values()):
            current = [number >= joined.get(arm, 0) for number, arm in zip(numbers, arms, strict=True)]
            arms, values = list(compress(arms, current)), list(compress(values, current))
        of_arm = defaultdict(list)
        for arm, value in zip(arms, values, strict=True):
            of_arm[arm].append(value)
        sums = dict(self.arms)
        for arm, some in of_arm.items():
            (rows, valued, total), known = sums.get(arm, NO_ROWS), [each for each in some if each is not None]
            sums[arm] = rows + len(some), valued + len(known), sum(known, total)
        return Totals([count + fates.count(fate) for fate, count in enumerate(self.fates)], sums)


class DecisionLog:
    """The latest `max_rows` settled decisions. A row's position is the number of rows added before it.

    Full pages are kept as bytes, in a quarter of the memory of objects. Each change is one assignment or one
    append, so a signal's handler never finds half of one.
    """

    def __init__(self, max_rows: int) -> None:
        self.max_rows = max_rows
        self.joined: dict[Arm, int] = {}  # for each arm that was added, the first decision that could take it
        self._drained = (0, 0)  # the position up to which it is drained, and the rows that drains have given
        # The open page's position and its cells, row after row. Then the full pages, each with the position
        # at which it ends, and their totals.
        self._book: tuple[int, list[Any], tuple[tuple[int, bytes], ...], Totals]
        self._book = 0, [], (), Totals((0, 0, 0), {})

    @property
    def start(self) -> int:
        return max(self._drained[0], self.end - self.max_rows)

    @property
    def end(self) -> int:
        return self._book[0] + len(self._book[1]) // WIDTH

    @property
    def drained(self) -> int:
        return self._drained[1]

    @property
    def lost(self) -> int:
        return self.start - self.drained

    def last_id(self) -> str | None:
        return next((row[1] for row in self.rows(self.end - 1)), None)

    def add(self, row: tuple[Any, ...]) -> None:
        cells = self._book[1]
        if len(cells) >= PAGE_CELLS:
            cells = self._turn_page()
        cells += row

    def _turn_page(self) -> list[Any]:
        start, end = self.start - PAGE_ROWS, self.end  # a page to spare, until a journal has copied it
        pages = (*self._book[2], _page(end, self._book[1]))
        self._book = end, [], tuple(page for page in pages if page[0] > start), self.totals()
        return self._book[1]

    def welcome(self, arm: Arm, number: int) -> None:
        """Count a new arm from this decision on, and forget the totals of an earlier arm of its name."""
        self.joined = self.joined | {arm: number}
        *rest, totals = self._book
        kept = {name: sums for name, sums in totals.arms.items() if name != arm}
        self._book = (*rest, Totals(totals.fates, kept))  # type: ignore[assignment]

    def totals(self) -> Totals:
        return self._book[3].plus(self._book[1], self.joined)

    def drain(self, end: int) -> None:
        """Forget the rows before this position, which have been handed over."""
        if self.start < end <= self.end:
            self._drained = end, self.drained + end - self.start

    def rows(self, start: int | None = None) -> list[tuple[Any, ...]]:
        """From this position on. It may be before `self.start`, as far as the pages still reach."""
        start = self.start if start is None else start
        cells = [cell for end, page in self._book[2] if end > start for cell in marshal.loads(page)]
        cells += self._book[1]
        first = max(0, len(cells) - (self.end - start) * WIDTH)
        return list(zip(*(cells[first + at :: WIDTH] for at in range(WIDTH)), strict=True))

    def copy(self) -> "DecisionLog":
        twin = copy.copy(self)
        first, cells, pages, totals = self._book
        twin._book = first, cells.copy(), pages, totals
        return twin

    def restore(self, rows: Sequence[Sequence[Any]], totals: Totals, drained: int) -> None:
        """Take these as the last rows of a log with these totals."""
        start, pages = sum(totals.fates) - len(rows), []
        for at in range(0, len(rows), PAGE_ROWS):
            some = rows[at : at + PAGE_ROWS]
            pages.append(_page(start + at + len(some), [cell for row in some for cell in row]))
        self._book, self._drained = (start + len(rows), [], tuple(pages), totals), (start, drained)


def _page(end: int, cells: list[Any]) -> tuple[int, bytes]:
    return end, marshal.dumps(cells, 2)  # later versions take time to look for repeats


def logged_as(column: str) -> str:
    """The name of a context's column in the log, where it must not pass for one of the log's own."""
    return f"context_{column}" if column.strip().lower() in SHOWN else as_text(column)


def log_frame(
    log: DecisionLog, pending: Iterable[Any], arms: Sequence[Arm], encoder: Encoder | None
) -> "pl.DataFrame":
    """A log and the ledger's pending entries as one frame, in the order of the decisions."""
    pl = _polars()
    ordered = sorted(log.rows() + [entry.row() for entry in pending], key=itemgetter(0))
    _, ids, times, played, chances, users, values, _, contexts = (
        zip(*ordered, strict=True) if ordered else [()] * WIDTH
    )
    columns = [
        pl.Series("id", ids, pl.String),
        pl.Series("time", [int(time * 1e6) for time in times], pl.Datetime("us", "UTC")),
        _arm_column(played, arms),
        pl.Series("probability", chances, pl.Float64),
        pl.Series("value", values, pl.Float64),
    ]
    if any(user is not None for user in users):
        columns.append(pl.Series("user", [user and as_text(user) for user in users], pl.String))
    for at, (name, column) in enumerate(encoder.columns.items() if encoder else ()):
        cells, is_number = [context[at] for context in contexts], isinstance(column, NumberColumn)
        cells = cells if is_number else [cell and as_text(cell) for cell in cells]
        columns.append(pl.Series(logged_as(name), cells, pl.Float64 if is_number else pl.String))
    return pl.DataFrame(columns)


def read_log(parquet: bytes) -> "pl.DataFrame":
    """A log that a server has sent."""
    pl = _polars()
    if not _inherited["polars"]:
        return pl.read_parquet(io.BytesIO(parquet))
    import pyarrow.parquet as pq  # which is slower, but needs none of Polars' threads

    table = pq.ParquetFile(io.BytesIO(parquet), pre_buffer=False).read(use_threads=False)
    return pl.DataFrame([pl.Series(name, table[name].combine_chunks()) for name in table.column_names])


def status_frame(rows: Sequence[Mapping[str, Any]]) -> "pl.DataFrame":
    pl, arms = _polars(), [row["arm"] for row in rows]
    kinds = {"decisions": pl.Int64, "pending": pl.Int64, "mean": pl.Float64, "probability": pl.Float64}
    figures = [pl.Series(name, [row[name] for row in rows], kind) for name, kind in kinds.items()]
    return pl.DataFrame([_arm_column(arms, arms), *figures])


def as_text(name: Arm) -> str:
    """A name as UTF-8 can hold it: a lone surrogate becomes its escape."""
    return str(name).encode(errors="backslashreplace").decode()


def _arm_column(column: Sequence[Arm], arms: Sequence[Arm]) -> "pl.Series":
    pl, names = _polars(), {*arms, *column}
    if all(isinstance(arm, int) and abs(arm) < 2**63 for arm in names):
        return pl.Series("arm", column, pl.Int64)
    texts = {arm: as_text(arm) for arm in names}
    return pl.Series("arm", [texts[arm] for arm in column], pl.String)


def _polars() -> Any:
    """Imported late, so that a learner starts without it.

    Its threads do not survive a fork, and a child that needs them hangs. So frames are only put together from
    finished columns here, which takes no thread.
    """
    import polars as pl

    if _inherited["polars"] and not _inherited["warned"]:
        _inherited["warned"] = True
        warnings.warn(
            "This process was forked from one that had imported Polars, so sorting or writing this frame may "
            "hang; `rows()` and `to_dicts()` are safe. Import Polars after the fork, or use `sweep serve`.",
            stacklevel=4,
        )
    return pl


_inherited = {"polars": False, "warned": False}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        after_in_child=lambda: _inherited.update(polars="polars" in sys.modules, warned=False)
    )
