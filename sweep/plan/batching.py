"""Packs the runs of one algorithm on one table's draws into batches that fill lanes and keep workers busy."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from actors.catalogue import Reference
from actors.engine.batch import NARROW, WIDE, Batch, may_share
from actors.fingerprint import digest
from actors.memory import Memory
from actors.plain import Plain
from actors.traits import reads_context
from sweep.plan import costs
from sweep.plan.detail import Detail
from sweep.plan.grid import Losses, Setting

MAX_BATCH_RUNS, MAX_BATCH_BYTES, MAX_BATCH_SECONDS = 2048, 2**22, 10
MAX_TRACED_ROUNDS = 2**21
# For rules that read contexts: a block is wide if it about fits the first cache, and one lane if it is huge
MAX_BLOCK_BYTES = {WIDE: 2**16, NARROW: 2**26}
BLOCKS_TO_A_TABLE = 4  # each batch makes its table anew, and with this many that hardly shows


@dataclass(frozen=True, eq=False)
class Runs:
    """Run n is `settings[setting[n]]` on the draw `table_seeds[n]`, with `seeds[n]`."""

    settings: Sequence[Setting]
    setting: np.ndarray
    table_seeds: np.ndarray
    seeds: np.ndarray
    new: np.ndarray  # False for a stored run that lacks only its trace
    detail: Detail = field(default_factory=Detail)

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, which: Any) -> "Runs":
        used, setting = np.unique(self.setting[which], return_inverse=True)
        arrays = self.table_seeds[which], self.seeds[which], self.new[which]
        return Runs([self.settings[n] for n in used], setting, *arrays, self.detail)

    @property
    def losses(self) -> Losses:
        return self.settings[0].cell.losses

    @property
    def algorithm(self) -> Reference:
        return self.settings[0].cell.algorithm

    @property
    def height(self) -> int:
        """The numbers in one run's state."""
        losses, values = self.losses, [setting.values for setting in self.settings]
        return Memory(self.algorithm.load(), values, losses.K, losses.T, losses.d).height

    def width(self, count: int) -> int:
        """How many of `count` such runs to play side by side."""
        width = costs.lane_width(self.algorithm, count)
        if not reads_context(self.algorithm.load()):
            return width
        size = 8 * (self.height + self.losses.d * self.losses.delay)
        return min(width, next((each for each, most in MAX_BLOCK_BYTES.items() if each * size <= most), 1))

    def identities(self) -> np.ndarray:
        """Three integers for each run, by which a checkpoint knows it."""
        cells = np.array([int(setting.cell.id[:15], 16) for setting in self.settings])[self.setting]
        return np.column_stack([cells, self.table_seeds, self.seeds])

    def key(self, trace: bool) -> str:
        """Names the batch in a checkpoint. It starts with `group_key`."""
        return f"{self.group_key(trace)}-{hashlib.sha256(self.identities().tobytes()).hexdigest()[:16]}"

    def group_key(self, trace: bool) -> str:
        first = self.settings[0].cell
        return digest(self.losses.id, first.origin, *first.base_origins, trace, self.detail.key)

    def batch(self, trace: bool, sketch: bool = False) -> Batch:
        first, opponent = int(self.table_seeds[0]), self.settings[0].cell.opponent
        return Batch(
            self.algorithm,
            replace(self.losses.table(first), checkpoints=self.detail.checkpoints),
            tuple(setting.values for setting in self.settings),
            self.setting,
            self.seeds,
            self.width(len(self)),
            trace,
            table_seeds=None if (self.table_seeds == first).all() else self.table_seeds,
            delay=self.losses.delay,
            sketch=sketch,
            opponent=opponent.algorithm if opponent else None,
            opponent_settings=tuple(setting.opponent_values for setting in self.settings if opponent),
            record=self.detail.record,
            lean=self.detail.lean,
        )


def as_array(seeds: Sequence[int]) -> np.ndarray:
    """NumPy would go through a range one number at a time."""
    return np.arange(seeds.start, seeds.stop, seeds.step) if isinstance(seeds, range) else np.array(seeds)


def split(runs: Runs, share: float, workers: int, trace: bool) -> Iterator[Runs]:
    """Batches for `workers`, of about `share` seconds but at least one block. `runs` are sorted by table."""
    most = most_runs(runs, trace)
    _, starts, counts = np.unique(runs.table_seeds, return_index=True, return_counts=True)
    worth = {count: costs.worth_sharing(runs.algorithm, runs.losses, count) for count in set(counts.tolist())}
    may = may_share(runs.algorithm.load(), runs.losses.table(0))
    shared = np.isin(counts, [count for count in worth if may and worth[count]])
    for start, count in zip(starts[shared].tolist(), counts[shared].tolist(), strict=True):
        size = _batch_size(runs, min(count, most), share, workers, shared=True)
        yield from (runs[n : min(n + size, start + count)] for n in range(start, start + count, size))
    if len(rest := np.flatnonzero(np.repeat(~shared, counts))):
        size = _batch_size(runs, min(len(rest), most), share, workers, shared=False)
        yield from (runs[rest[n : n + size]] for n in range(0, len(rest), size))


def run_bytes(runs: Runs) -> int:
    """The state of one of these runs, if it has its own source."""
    losses = runs.losses
    rows = runs.height + (3 + losses.d) * losses.delay + costs.source_rows(losses)
    if opponent := runs.settings[0].cell.opponent:  # its state and a backup
        values = [setting.opponent_values for setting in runs.settings]
        rows += 2 * Memory(opponent.algorithm.load(), values, losses.opponent_arms, losses.T).height
    if runs.detail.checkpoints or runs.detail.record:
        rows += runs.detail.rows(losses.K, losses.T)
    return 8 * rows


def most_runs(runs: Runs, trace: bool) -> int:
    """How many of these runs a batch may hold, for the sake of memory."""
    # Runs with one checkpoint are visited once, so they need not stay in a core's cache between visits.
    limit = MAX_BATCH_RUNS * (4 if len(runs.detail.checkpoints) == 1 else 1)
    losses, most = runs.losses, min(limit, MAX_BATCH_BYTES // run_bytes(runs))
    return max(min(most, MAX_TRACED_ROUNDS // losses.T) if trace else most, runs.width(NARROW))


def _batch_size(runs: Runs, most: int, share: float, workers: int, shared: bool) -> int:
    algorithm, losses = runs.algorithm, runs.losses
    if issubclass(algorithm.load(), Plain) or (losses.table(0).is_stored and not shared):
        return runs.width(NARROW)
    width = runs.width(most)
    block = costs.block_seconds(algorithm, losses, width, shared)
    blocks = min(share, MAX_BATCH_SECONDS) / block
    if shared:
        blocks = max(blocks, min(BLOCKS_TO_A_TABLE, len(runs) / width / workers))
    return width * max(int(min(blocks, -(-most // width))), 1)
