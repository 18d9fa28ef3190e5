"""Runs that one actor plays side by side, and what comes of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from actors.algorithm import FullInformation
from actors.catalogue import Reference
from actors.engine.profile import Profile
from actors.engine.table import TableSpec
from actors.family import ContextualFamily
from actors.lanes.random import stream_keys
from actors.memory import Memory
from actors.parameter import Value
from actors.traits import concludes, reads_context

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
    record: tuple[str, ...] = ()  # the algorithm's fields to keep at each checkpoint
    lean: bool = False  # whether to leave out all that needs an unplayed arm's loss

    @property
    def seeds_of_tables(self) -> np.ndarray:
        return (
            np.full(len(self.seeds), self.table.table_seed) if self.table_seeds is None else self.table_seeds
        )

    @property
    def shares_table(self) -> bool:
        """Whether one row of losses serves all lanes. Otherwise each lane has a source of its own."""
        return self.table_seeds is None and self.width > 1 and may_share(self.algorithm.load(), self.table)

    @property
    def played_only(self) -> bool:
        """Whether its source makes only the played arm's loss."""
        needs_all = self.shares_table or self.opponent or issubclass(self.algorithm.load(), FullInformation)
        return bool(self.table.replay) or (self.lean and not needs_all)

    @property
    def rejects(self) -> bool:
        """Whether its source may turn a decision down, and ask for one on another context."""
        return self.table.replay == "decisions in context" and reads_context(self.algorithm.load())


def may_share(algorithm: type, table: TableSpec) -> bool:
    """Whether runs of this algorithm can read their losses from one shard, which has nothing else."""
    hears = table.reacts or (table.family and issubclass(table.family.load(), ContextualFamily))
    return not (hears or table.withholds or reads_context(algorithm) or concludes(algorithm))


@dataclass(frozen=True)
class BatchResult:
    """Each array has a row per run, but for `phases`, whose columns have an entry per run and phase."""

    profile: Profile  # with one row for all, if they shared their table
    # At each checkpoint: "loss" Σ c_t, "expected" Σ ⟨p_t, ℓ_t⟩, "stochastic_regret", and a game's gaps
    curves: dict[str, np.ndarray]
    pulls: np.ndarray
    stochastic_regret: np.ndarray
    phases: dict[str, np.ndarray]
    trace: np.ndarray  # the arm, its loss and its probability in each round
    failed_at: np.ndarray
    memory: np.ndarray  # the algorithm's last state, by its layout
    replayed: dict[str, np.ndarray]  # empty unless the source is a recording
    records: dict[str, np.ndarray]  # (runs, checkpoints), or (runs, checkpoints, arms). NaN after a stop
    recommended: np.ndarray
    error: np.ndarray  # 1 if the recommended arm has not the least mean; NaN if no means are known
    simple_regret: np.ndarray  # how far its mean is above the least
    stopped_at: np.ndarray  # NaN if the run reached T without stopping

    @property
    def loss(self) -> np.ndarray:
        return self.curves["loss"]

    @property
    def expected(self) -> np.ndarray:
        return self.curves["expected"]


def first_memory(
    batch: Batch, memory: Memory, settings: Sequence[Mapping[str, Value]], purpose: int
) -> np.ndarray:
    """A player's state before round 1, with a row for each run."""
    rows = np.array([memory.first_column(values) for values in settings])[batch.setting]
    rows[:, memory.rows["_key"]] = stream_keys(purpose, batch.seeds_of_tables, batch.seeds)
    return rows
