"""Runs that one actor plays side by side, and what comes of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from actors.algorithm import height_of, layout_of, numeric_fields
from actors.catalogue import Reference
from actors.engine.profile import Profile
from actors.engine.table import TableSpec
from actors.lanes.random import stream_keys
from actors.parameter import Value

WIDE, NARROW = 16, 8


@dataclass(frozen=True)
class Batch:
    """The job that gives an `BatchResult`.

    Run n has the parameters `settings[setting[n]]` and the seed `seeds[n]`. It plays the draw
    `table_seeds[n]` of the table's family, or without those the table itself.
    """

    algorithm: Reference
    table: TableSpec
    settings: tuple[Mapping[str, Value], ...]
    setting: np.ndarray
    seeds: np.ndarray
    width: int = NARROW
    trace: bool = False
    table_seeds: np.ndarray | None = None
    delay: int = 0
    sketch: bool = False  # whether to sketch the first run's table
    opponent: Reference | None = None  # in a game
    opponent_settings: tuple[Mapping[str, Value], ...] = ()  # one for each of `settings`

    @property
    def seeds_of_tables(self) -> np.ndarray:
        return (
            np.full(len(self.seeds), self.table.table_seed) if self.table_seeds is None else self.table_seeds
        )

    @property
    def shares_table(self) -> bool:
        """Whether one row of losses serves all lanes. Otherwise each lane has a source of its own."""
        return self.table_seeds is None and self.width > 1 and not self.table.reacts


@dataclass(frozen=True)
class BatchResult:
    """Each array has a row per run, but for `phases`, whose columns have an entry per run and phase."""

    profile: Profile  # with one row for all, if they shared their table
    curves: dict[
        str, np.ndarray
    ]  # at each checkpoint: "loss" Σ c_t, "expected" Σ ⟨p_t, ℓ_t⟩, and a game's gaps
    pulls: np.ndarray
    stochastic_regret: np.ndarray
    phases: dict[str, np.ndarray]
    trace: np.ndarray  # the arm, its loss and its probability in each round
    failed_at: np.ndarray
    memory: np.ndarray  # the algorithm's last state, by its layout
    replayed: dict[str, np.ndarray]  # empty unless the source is a recording

    @property
    def loss(self) -> np.ndarray:
        return self.curves["loss"]

    @property
    def expected(self) -> np.ndarray:
        return self.curves["expected"]


def first_memory(
    batch: Batch, algorithm: type, K: int, settings: Sequence[Mapping[str, Value]], purpose: int
) -> np.ndarray:
    """A player's state before round 1, with a row for each run."""
    layout, rows = layout_of(algorithm), np.zeros((len(settings), height_of(algorithm, K, settings)))
    for row, values in zip(rows, settings, strict=True):
        for name, value in numeric_fields(algorithm, values).items():
            row[layout.rows(name, K)] = value
    memory = rows[batch.setting]
    memory[:, layout.rows("_key", K)] = stream_keys(purpose, batch.seeds_of_tables, batch.seeds)
    return memory
