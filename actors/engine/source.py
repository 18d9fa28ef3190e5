"""The source of losses: a compiled family with its state in each lane, and the sums of what it gave."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from actors.adversary import Adversary
from actors.engine import source_hooks
from actors.engine.compiler import hook
from actors.engine.sums import Exchange, LossSums
from actors.engine.table import State, TableSpec, read_only
from actors.family import ContextualFamily, Family, family_layout
from actors.lanes.layout import Placement, from_blocks, link, to_blocks
from actors.lanes.random import TABLE_LOSSES, TABLE_SHAPE, stream_keys
from actors.memory import size_of
from actors.observation import Absent, Context, field_of
from actors.traits import layout_of

SUMS, EXCHANGE = layout_of(LossSums), layout_of(Exchange)
NO_LOSSES, NO_TABLE = np.empty(0), np.empty((0, 0))


class Hooks(NamedTuple):
    """How the loop reaches a source. Each is 0 if the source has no use for it."""

    announce: int  # the address of the function that gives a round's observation,
    make_losses: int  # of the one that makes its losses before the decision,
    respond: int  # and of the one that is told the arm
    forecast: int  # the row of its memory where it wants the round's probabilities,
    context: int  # and where it leaves the context,
    d: int  # which is this long,
    absent: int  # and the absent arms


class Source:
    """`family` is an instance with its parameters, on which `start` has run. Each seed gets a lane.

    A source that is `played_only` makes one loss in a round, and has no sums.
    """

    def __init__(
        self,
        table: TableSpec,
        family: Any,
        table_seeds: np.ndarray,
        width: int,
        state: State | None,
        played_only: bool = False,
    ) -> None:
        self.table, self.family, self.count, self.width = table, family, len(table_seeds), width
        self.K, self.layout, self.played_only = table.K, family_layout(family.__class__), played_only
        self.d = int(getattr(family, "d", table.d)) if field_of(self.layout.owner, Context) else 0
        vars(family)["_d"] = self.d
        shapes = {
            name: tuple(size_of(family, size) for size in shape) for name, shape in self.layout.shaped.items()
        }
        self.placement = Placement(self.layout, self.K, shapes)
        arrays = state or {"source": self.first_memory(table_seeds), "sums": self.first_sums()}
        self.memory, self.sums = to_blocks(arrays["source"], width), to_blocks(arrays["sums"], width)
        self.hooks = self._hooks()
        self.shared = {name: read_only(getattr(family, name)).reshape(-1) for name in self.layout.shared}
        for name, array in self.shared.items():
            link(self.memory, self.layout, name, array.ctypes.data, len(array))
        if not state:
            self.call([self.hooks.make_losses or self.hooks.respond], 0, 0)

    def first_memory(self, table_seeds: np.ndarray) -> np.ndarray:
        column, rows = self.placement.blank(), self.placement.rows
        for name in self.layout.constants:
            value = getattr(self.family, name)
            column[rows[name]] = 0 if isinstance(value, str) else value
        memory = np.tile(column, (self.count, 1))
        for name, purpose in (("_losses_key", TABLE_LOSSES), ("_shape_key", TABLE_SHAPE)):
            memory[:, rows[name]] = stream_keys(purpose, table_seeds)
        return memory

    def first_sums(self) -> np.ndarray:
        sums = np.zeros((self.count, (EXCHANGE if self.played_only else SUMS).height(self.K)))
        sums[:, SUMS.rows("lowest", self.K)], sums[:, SUMS.rows("highest", self.K)] = self.table.limits
        return sums

    def round_hooks(self) -> tuple[int, int]:
        """The addresses for `Hooks.make_losses` and `Hooks.respond`."""
        if self.played_only:
            return 0, self.hook(source_hooks.answer)
        hears = isinstance(self.family, Adversary | ContextualFamily)
        return self.hook(source_hooks.make_losses), hears and self.hook(source_hooks.hear)

    def hook(self, entry_point: Callable[..., None]) -> int:
        return hook(entry_point, self.layout.owner, self.width)

    def _hooks(self) -> Hooks:
        def first_row(name: str | None) -> int:
            return self.placement.rows[name].start if name else 0

        context, absent = (field_of(self.layout.owner, kind) for kind in (Context, Absent))
        p = "p" if self.table.wants_forecast else None
        announce = self.hook(source_hooks.announce) if context or absent else 0
        return Hooks(
            announce, *self.round_hooks(), first_row(p), first_row(context), self.d, first_row(absent)
        )

    def fetch(self, t: int) -> int:
        """Get the rest of round t + 1's shard ready, and return its last round; t if it is not at hand."""
        return min(t - t % self.table.shard_rows + self.table.shard_rows, self.table.T)

    def call(self, hooks: list[int], first: int, last: int, table: np.ndarray = NO_TABLE) -> None:
        """Call these hooks in these rounds, with no player. A `table` gets the first lane's losses."""
        losses = self.sums[0, SUMS.rows("losses", self.K), 0] if len(table) else NO_LOSSES
        span = self.K, self.table.T, first, last
        source_hooks.call_in_rounds(
            np.array([*filter(None, hooks)]), self.sums, self.memory, span, losses, table
        )

    def generate(self, t: int, end: int, table: np.ndarray = NO_TABLE) -> None:
        """Make the losses of rounds t + 1 to `end`, and add them to the sums."""
        self.call([self.hooks.announce, self.hooks.make_losses], t + 1, end, table)

    def rows(self, t: int, end: int) -> np.ndarray:
        """Generate rounds t + 1 to `end` of the one lane. Returns a read-only array of shape (rounds, K)."""
        table = np.empty((end - t, self.K))
        self.generate(t, end, table)
        return read_only(table)

    def field(self, name: str) -> np.ndarray:
        """One of the family's fields, with a row for each table."""
        return self._by_table(self.memory, self.placement.rows[name])

    def latest(self, name: str) -> np.ndarray:
        """One of the fields of `LossSums`."""
        return self._by_table(self.sums, SUMS.rows(name, self.K))

    def sum(self, name: str) -> np.ndarray:
        return self.latest(name) + self.latest(f"recent_{name}")

    def first(self, *names: str) -> np.ndarray:
        """The first table's alone, added up over these fields."""
        return sum(self.sums[0, SUMS.rows(name, self.K), 0] for name in names)  # type: ignore[return-value]

    def least_total(self) -> np.ndarray:
        total, recent = (self.sums[:, SUMS.rows(name, self.K)] for name in ("total", "recent_total"))
        return (total + recent).min(axis=1).reshape(-1)[: self.count]

    def first_order_path(self) -> np.ndarray:
        return np.array(list(map(math.fsum, self.sum("path").tolist())))

    def _by_table(self, memory: np.ndarray, rows: int | slice) -> np.ndarray:
        if isinstance(rows, slice):
            return from_blocks(memory[:, rows], self.count)
        return memory[:, rows].reshape(-1)[: self.count]

    def gap_ends(self) -> list[int]:
        """The last round of each stretch that has gaps."""
        return [] if type(self.family).gaps is Family.gaps else self.family.gap_ends()

    def gaps(self) -> np.ndarray | None:
        """Those of the stretch that has just ended."""
        vars(self.family).update({name: self.field(name) for name in self.layout.arrays})
        self.family.best = self.field("best").astype(np.int64)
        return self.family.gaps()

    def measures(self) -> dict[str, np.ndarray]:
        """What else goes into the curves, by its column's name."""
        if isinstance(self.family, ContextualFamily):
            return {"stochastic_regret": self.field("_regret")}
        return {}

    def replayed(self) -> State:
        """Of a recording: each run's `totals` and `decisions` by stretch, and its `pulls`."""
        return {}

    def check(self, t: int, sound: Any = True) -> None:
        """Raise if a loss up to round t was none. Only `sound` lanes count: a failed run explains itself."""
        outside_at = self.latest("outside_at")[(self.latest("outside_at") > 0) & sound]
        if len(outside_at):
            raise ValueError(f"a loss in round {outside_at.min():,.0f} is {self.table.outside_limits}")
        if not self.played_only and (np.isnan(self.least_total()) & sound).any():
            raise ValueError(f"a loss in the first {t:,} rounds is NaN")

    def state(self) -> State:
        return {"source": from_blocks(self.memory, self.count), "sums": from_blocks(self.sums, self.count)}
