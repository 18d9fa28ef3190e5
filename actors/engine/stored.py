"""Tables that come as shards: a user's file, or a family written with NumPy."""

import functools
from typing import Any

import numpy as np

from actors.engine.source import Source
from actors.engine.table import Shards, State, TableSpec, read_only
from actors.family import Family, LaneFamily, compiled_part
from actors.lanes import Lanes
from actors.lanes.layout import Linked, link
from actors.parameter import configured


class Shard(LaneFamily):
    """Reads its losses from memory, so that they are tallied as any family's are."""

    cells: Linked
    before: int  # the rounds before the shard's first

    def loss(self, i: int) -> Lanes:
        return self.cells[(self.t - 1 - self.before) * self.K + i]

    def played_loss(self, arm: Lanes) -> Lanes:
        return self.loss(arm)


class StoredSource(Source):
    """One table, or one for each lane of a single block."""

    def __init__(
        self,
        table: TableSpec,
        table_seeds: np.ndarray,
        width: int,
        shards: Shards,
        state: State | None,
        played_only: bool = False,
    ) -> None:
        super().__init__(table, configured(Shard, {"before": 0}), table_seeds, width, state, played_only)
        self.shards, self.before = shards, 0
        self.families = [_opened(table, seed) for seed in table_seeds.tolist()] if table.family else []
        for family, carry in zip(self.families, state["carry"] if state else (), strict=False):
            family.carry = carry.copy()

    def fetch(self, t: int) -> int:
        end = super().fetch(t)
        if self.families:
            tables = [read_only(family.losses(np.arange(t + 1, end + 1))) for family in self.families]
        else:
            index, skipped = divmod(t, self.table.shard_rows)
            if (shard := self.shards(index)) is None:
                return t
            tables = [read_only(shard[skipped : skipped + end - t])]
        for table in tables:
            _check(table, t, (end - t, self.K), self.table)
        tables += tables[-1:] * (self.width - len(tables))
        self.shard, self.before = np.stack(tables, axis=-1) if self.width > 1 else tables[0], t
        link(self.memory, self.layout, "cells", self.shard.ctypes.data, (end - t) * self.K)
        self.memory[:, self.layout.rows("before", self.K)] = t
        return end

    def rows(self, t: int, end: int) -> np.ndarray:
        self.generate(t, end)
        return self.shard[t - self.before : end - self.before]

    def gap_ends(self) -> list[int]:
        return self.families[0].gap_ends() if self.families else []

    def gaps(self) -> np.ndarray | None:
        gaps = [family.gaps() for family in self.families]
        return None if gaps[0] is None else np.asarray(gaps, dtype=float).reshape(-1, self.K)

    def state(self) -> State:
        return super().state() | {"carry": np.array([family.carry for family in self.families])}


def _check(losses: np.ndarray, t: int, shape: tuple[int, int], table: TableSpec) -> None:
    if losses.shape != shape:
        raise ValueError(f"losses(t) gave the shape {losses.shape}, not {shape}")
    lowest, highest = table.limits
    if not (losses.min() >= lowest and losses.max() <= highest):
        row, arm = np.argwhere(~((losses >= lowest) & (losses <= highest)))[0]
        raise ValueError(
            f"arm {arm} has the loss {losses[row, arm]} in round {t + 1 + row}, {table.outside_limits}"
        )


def _opened(table: TableSpec, table_seed: int) -> Family:
    family = table.configured()
    if isinstance(family, LaneFamily):
        vars(family)["_compiled_losses"] = functools.partial(_compiled_losses, table, family)
    family.open(table_seed)
    return family


def _compiled_losses(table: TableSpec, family: Any, t: np.ndarray) -> np.ndarray:
    """`super().losses(t)`, for a NumPy family that builds on a compiled one. Its state goes in `carry`."""
    owner = compiled_part(type(family))
    stateful = owner.begin is not LaneFamily.begin
    unseen = [
        name
        for name in ("gaps", "coins")
        if getattr(type(family), name, None) is not getattr(owner, name, None)
    ]
    if unseen or (stateful and family.carry.ndim == 1 and len(family.carry)):
        raise ValueError(
            f"{owner.name} is compiled, and does not read `{[*unseen, 'carry'][0]}`. "
            "Write `losses` in full, or `loss` as its file does."
        )
    source = Source(table, configured(owner, vars(family)), np.array([family.table_seed]), 1, None)
    if stateful and family.carry.ndim == 2:
        state = source.state() | {"source": family.carry}
        source = Source(table, source.family, np.array([family.table_seed]), 1, state)
    losses = source.rows(int(t[0]) - 1, int(t[-1])).copy()
    if stateful:
        family.carry = source.state()["source"]
    return losses
