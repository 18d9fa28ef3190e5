"""A file whose rows have contexts, or are shuffled. Each lane reads its own row of the one shard.

`sweep.plan.contexts` prepares the rows. Each ends with its context, as `Encoder.pack` gives it.
"""

import math
from typing import Any

from actors.engine.readers import Reader, RoundReader
from actors.family import Context, LaneFamily, Shared
from actors.lanes import REJECTED, Lanes, any_lane, floor, where
from actors.lanes.random import uniform_of_arm

FEISTEL_ROUNDS = 8


def describe_rows(
    count: int, leading: int, columns: int, dense: int, d: int, shuffle: bool
) -> dict[str, Any]:
    """The settings of `FileRows`, for rows that have `leading` numbers before their context."""
    sizes = {"count": count, "stride": leading + columns, "columns": columns, "dense": dense, "d": d}
    return sizes | {"shuffle": shuffle, "side": math.isqrt(count - 1) + 1}


class FileRows(LaneFamily):
    """Finds a row, and unpacks its context."""

    values: Shared  # the rows, one after the other
    count: int  # of the rows
    stride: int  # the numbers in each
    columns: int  # how many of those are its context,
    dense: int  # and how many of these are features. The rest say where a 1 goes
    d: int
    shuffle: bool
    side: int  # of a square with at least `count` cells

    x: Context
    first: Lanes  # where the current row starts in `values`

    def go_to(self, position: Lanes) -> None:
        """Make a row the current one, by its position in the table's order, from 0."""
        row = position
        if self.shuffle:
            row = self.permuted(position)
            while any_lane(row >= self.count):
                row = where(row >= self.count, self.permuted(row), row)
        self.first = row * self.stride

    def permuted(self, cell: Lanes) -> Lanes:
        """The table's own permutation of the square's cells: a Feistel network, which needs no memory."""
        left, right = cell // self.side, cell % self.side
        for n in range(FEISTEL_ROUNDS):
            moved = left + floor(uniform_of_arm(self._shape_key, 1 + n * self.side, right) * self.side)
            left, right = right, where(moved < self.side, moved, moved - self.side)
        return left * self.side + right

    def show_context(self) -> None:
        x, start = self.x, self.first + (self.stride - self.columns)
        for j in range(self.d):
            x[j] = j == 0
        for n in range(self.dense):
            x[1 + n] = self.values[start + n]
        for n in range(self.dense, self.columns):
            x[self.values[start + n]] = 1

    def announce(self) -> None:
        self.go_to(0 * self.first + (self.t - 1))
        self.show_context()


class TableRows(FileRows):
    """Of a table in a sweep. A row starts with each arm's loss."""

    arrays = ("values",)

    def loss(self, i: int) -> Lanes:
        return self.values[self.first + i]

    def played_loss(self, arm: Lanes) -> Lanes:
        return self.loss(arm)


class RoundContextReader(FileRows, RoundReader):
    """Of a table that is replayed. A row starts with each arm's outcome."""

    def read(self, arm: Lanes) -> Lanes:
        self.place = self.t
        return self.values[self.first + arm]


class DecisionContextReader(FileRows, Reader):
    """Of a log. A row starts with its outcome, its arm and the chance that it is kept.

    The rule must decide before it is known whether a row is of use. If it chooses another arm than the row's,
    it learns nothing, and decides again on the next row. A row is accepted with the same chance whatever was
    chosen, so the second decision may use the first one's random numbers.
    """

    arrays = ("values",)

    is_heeded: bool  # whether the rule reads the context. If not, its arm stands until a row has it
    wanted: Lanes  # the current row's arm, or -1 after the last row

    def announce(self) -> None:
        """No run lags behind an even pace, so each gets to the end of the log."""
        self.place = max(self.place, floor((self.t - 1) / self.T * self.span))
        self.advance(self.place >= 0)
        self.show_context()

    def advance(self, moves: Lanes) -> None:
        """In these lanes, go on to the next row that is kept."""
        while any_lane(moves):
            self.place += where(moves, 1, 0)
            self.go_to(min(self.place, self.span) - 1)
            coin = uniform_of_arm(self._losses_key, 0, min(self.place, self.span))
            moves &= (self.place <= self.span) & (coin >= self.values[self.first + 2])
        self.wanted = where(self.place <= self.span, self.values[self.first + 1], -1)

    def misses(self, arm: Lanes) -> Any:
        return (self.wanted != arm) & (self.wanted >= 0)

    def played_loss(self, arm: Lanes) -> Lanes:
        """`REJECTED` in all lanes, as long as some must decide again. The others keep their contexts."""
        while any_lane(self.misses(arm)):
            self.advance(self.misses(arm))
            if self.is_heeded:
                self.show_context()
                return REJECTED + 0 * arm
        return self.tallied(arm, self.values[self.first])


CONTEXT_READERS = {"rounds in context": RoundContextReader, "decisions in context": DecisionContextReader}
