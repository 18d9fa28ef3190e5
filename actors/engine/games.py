"""A game as a source of losses: each lane has a matrix and an opponent, which is an algorithm."""

from typing import Any

import numpy as np

from actors.engine import source_hooks
from actors.engine.batch import Batch, first_memory
from actors.engine.compiler import hook
from actors.engine.source import Source
from actors.engine.table import State
from actors.lanes.random import OPPONENTS
from actors.memory import Memory


class GameSource(Source):
    def __init__(self, batch: Batch, game: Any, state: State | None) -> None:
        assert batch.opponent
        self.batch, self.opponent, self.M = batch, batch.opponent.load(), game.M
        self.opponent_memory = Memory(self.opponent, batch.opponent_settings, self.M, batch.table.T)
        game.opponent_height = self.opponent_memory.height
        super().__init__(batch.table, game, batch.seeds_of_tables, batch.width, state)

    def round_hooks(self) -> tuple[int, int]:
        make_losses, hear = (
            hook(entry_point, self.layout.owner, self.width, self.opponent)
            for entry_point in (source_hooks.make_losses_in_game, source_hooks.hear_in_game)
        )
        return make_losses, hear

    def first_memory(self, table_seeds: np.ndarray) -> np.ndarray:
        memory, batch = super().first_memory(table_seeds), self.batch
        opponents = first_memory(batch, self.opponent_memory, batch.opponent_settings, OPPONENTS)
        memory[:, self.placement.rows["opponent_state"]] = opponents
        return memory

    def measures(self) -> dict[str, np.ndarray]:
        A = self.field("A").reshape(-1, self.K, self.M)
        return {
            "duality_gap": duality_gap(A, self.field("p_total"), self.field("q_total")),
            "last_duality_gap": duality_gap(A, self.field("p"), self.field("q")),
        }

    def check(self, t: int, sound: Any = True) -> None:
        if len(failed_at := self.field("failed_at")[(self.field("failed_at") > 0) & sound]):
            raise ValueError(
                f"the opponent's probabilities in round {failed_at.min():,.0f} were no distribution"
            )
        super().check(t, sound)


def duality_gap(A: np.ndarray, p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """max_j (pᵀA)_j − min_i (Aq)_i for each run, with p and q scaled to sum to 1."""
    worst = _total(p[:, :, None] * A, 1).max(axis=1) / _total(p, 1)
    best = _total(A * q[:, None, :], 2).min(axis=1) / _total(q, 1)
    return worst - best


def _total(values: np.ndarray, axis: int) -> np.ndarray:
    """A sum in one order, whatever the processor and the number of runs."""
    return np.cumsum(values, axis).take(-1, axis)
