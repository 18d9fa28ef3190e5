"""A rough estimate of a sweep's peak memory, for a dry run."""

import contextlib
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sweep.plan.batching import MAX_BATCH_RUNS, Runs, most_runs, run_bytes
from sweep.plan.grid import Cell, Setting

PROCESS_BYTES = 0.35e9  # Python, with Numba and Polars
RESULT_BYTES, RESULT_BYTES_PER_ARM = 1400, 16  # of a run, while the driver summarises them all
TRACED_ROUND_BYTES = 24
COPIES = 4  # of a batch's state: as it came, in lanes, as it is handed back, and in the checkpoint


class PeakMemory(NamedTuple):
    """In bytes. The driver holds a batch for each worker, and `driver` counts one."""

    driver: float
    worker: float
    batch: float


def peak_memory(runs: Mapping[Cell, int], trace: bool) -> PeakMemory:
    """For this many runs of each cell."""
    settings: dict[object, list[Setting]] = defaultdict(list)
    counts: Counter[object] = Counter()
    for cell, count in runs.items():
        with contextlib.suppress(ValueError):  # a parameter that is in range only for other path lengths
            settings[cell.algorithm, cell.losses] += [cell.setting()] * bool(count)
            counts[cell.algorithm, cell.losses] += count
    batch = COPIES * max((_batch_bytes(settings[key], n, trace) for key, n in (+counts).items()), default=0)
    results = sum(n * (RESULT_BYTES + RESULT_BYTES_PER_ARM * cell.losses.K) for cell, n in runs.items())
    return PeakMemory(PROCESS_BYTES + results + batch, PROCESS_BYTES + batch, batch)


def _batch_bytes(settings: list[Setting], count: int, trace: bool) -> int:
    """Of the largest batch that `count` runs of these settings may come in."""
    cell, zeros = settings[0].cell, np.zeros(min(count, MAX_BATCH_RUNS), int)
    runs = Runs(settings, zeros, zeros, zeros, zeros, cell.detail)
    size = min(len(runs), most_runs(runs, trace))
    lanes = max(size, runs[:size].batch(trace).width)
    return lanes * (run_bytes(runs) + trace * TRACED_ROUND_BYTES * cell.losses.T)
