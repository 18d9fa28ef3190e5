"""The source of losses: a compiled family with its state in each lane, and the sums of what it gave."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from actors.adversary import Adversary
from actors.algorithm import layout_of
from actors.engine import offers
from actors.engine.compiler import hook
from actors.engine.sums import Sums
from actors.engine.table import State, TableSpec, read_only
from actors.family import family_layout
from actors.lanes.random import TABLE_LOSSES, TABLE_SHAPE, stream_keys
from actors.lanes.state import from_blocks, link, to_blocks

SUMS = layout_of(Sums)
NO_LOSSES, NO_TABLE = np.empty(0), np.empty((0, 0))


class Hooks(NamedTuple):
    """How the loop reaches a source. Each is 0 if the source has no use for it."""

    offer: int  # the address of the function that makes a round's losses
    hear: int  # and of the one that is told the arm
    shown: int  # where in its memory it wants the round's probabilities, in bytes


class Source:
    """`family` is an instance with its parameters, on which `start` has run. Each seed gets a lane."""

    entry_points: ClassVar[tuple[Callable[..., None], ...]] = offers.offer, offers.hear
    opponent: type | None = None

    def __init__(
        self, table: TableSpec, family: Any, table_seeds: np.ndarray, width: int, state: State | None
    ) -> None:
        self.table, self.family, self.count, self.width = table, family, len(table_seeds), width
        self.owner: Any = family.__class__
        self.K, self.layout = table.K, family_layout(self.owner)
        sizes = self.sizes()
        ends = (self.layout.height(self.K) + np.cumsum([0, *sizes.values()])).tolist()
        self.extras = {name: slice(*ends[n : n + 2]) for n, name in enumerate(sizes)}
        arrays = state or {
            "source": self.first_memory(table_seeds, ends[-1]),
            "sums": np.zeros((self.count, SUMS.height(self.K))),
        }
        self.memory, self.sums = to_blocks(arrays["source"], width), to_blocks(arrays["sums"], width)
        self.hooks = self._hooks()
        self.shared = {name: read_only(getattr(family, name)).reshape(-1) for name in self.layout.shared}
        for name, array in self.shared.items():
            link(self.memory, self.layout, name, array.ctypes.data, len(array))
        for name, rows in self.extras.items():
            starts = self.memory[:, rows].ctypes.data + self.memory.strides[0] * np.arange(len(self.memory))
            link(self.memory, self.layout, name, starts, rows.stop - rows.start)
        if not state:
            self.survey(-1, 0)

    def sizes(self) -> Mapping[str, int]:
        """The length of each of the family's `Linked` fields, which lie behind its other state."""
        return {}

    def first_memory(self, table_seeds: np.ndarray, height: int) -> np.ndarray:
        memory = np.zeros((self.count, height))
        for name in self.layout.constants:
            value = getattr(self.family, name)
            memory[:, self.layout.rows(name, self.K)] = 0 if isinstance(value, str) else value
        for name, purpose in (("_losses_key", TABLE_LOSSES), ("_shape_key", TABLE_SHAPE)):
            memory[:, self.layout.rows(name, self.K)] = stream_keys(purpose, table_seeds)
        return memory

    def _hooks(self) -> Hooks:
        offer, hear = (
            functools.partial(hook, entry, self.owner, self.width, self.opponent)
            for entry in self.entry_points
        )
        if not isinstance(self.family, Adversary):
            return Hooks(offer(), 0, 0)
        p = self.layout.rows("p", self.K) if "p" in self.layout.arrays else None
        shown = p.start * self.memory.strides[1] if isinstance(p, slice) else 0
        return Hooks(offer(), hear(), shown)

    def fetch(self, t: int) -> int:
        """Get the rest of round t + 1's shard ready, and return its last round; t if it is not at hand."""
        return min(t - t % self.table.shard_rows + self.table.shard_rows, self.table.T)

    def survey(self, t: int, end: int, table: np.ndarray = NO_TABLE) -> None:
        """Take the rounds after t, up to `end`, with no player."""
        losses = self.sums[0, SUMS.rows("losses", self.K), 0] if len(table) else NO_LOSSES
        offers.survey(self.hooks.offer, self.sums, self.memory, self.K, self.table.T, t, end, losses, table)

    def rows(self, t: int, end: int) -> np.ndarray:
        """Likewise, and return those rounds for many runs to share. There must be one lane."""
        table = np.empty((end - t, self.K))
        self.survey(t, end, table)
        return read_only(table)

    def field(self, name: str) -> np.ndarray:
        """One of the family's fields, with a row for each table."""
        return self._by_table(self.memory, self.extras.get(name) or self.layout.rows(name, self.K))

    def latest(self, name: str) -> np.ndarray:
        """One of the fields of `Sums`."""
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
        return self.family.gap_ends()

    def gaps(self) -> np.ndarray | None:
        """Those of the stretch that has just ended."""
        vars(self.family).update({name: self.field(name) for name in self.layout.arrays})
        self.family.best = self.field("best").astype(np.int64)
        return self.family.gaps()

    def measures(self) -> dict[str, np.ndarray]:
        """What else goes into the curves, by its column's name."""
        return {}

    def replayed(self) -> State:
        """Of a recording: each run's `totals` and `decisions` by stretch, and its `pulls`."""
        return {}

    def check(self, t: int, sound: Any = True) -> None:
        """Raise if a loss up to round t was none. Only `sound` lanes count: a failed run explains itself."""
        outside_at = self.latest("outside_at")[(self.latest("outside_at") > 0) & sound]
        if len(outside_at):
            raise ValueError(f"a loss in round {outside_at.min():,.0f} is outside [0, 1]")
        if (np.isnan(self.least_total()) & sound).any():
            raise ValueError(f"a loss in the first {t:,} rounds is NaN")

    def state(self) -> State:
        return {"source": from_blocks(self.memory, self.count), "sums": from_blocks(self.sums, self.count)}
