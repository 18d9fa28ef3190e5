"""Compiles kernels on the other cores, while a sweep that plays in its own process compiles on one."""

import contextlib
import math
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from actors.engine.batch import Batch
from actors.engine.job import advance
from actors.engine.simulate import loop_kernel
from actors.engine.table import TableSpec
from sweep.messages.notices import notice
from sweep.schedule.cpus import available_cpus

FEW = 4


@contextlib.contextmanager
def precompiling(batches: Iterable[Batch]) -> Iterator[None]:
    """The helpers start from the end. Each kernel has a lock, so nothing is compiled twice."""
    distinct = {loop_kernel(batch): batch for batch in batches}
    cold = [_tiny(batch) for kernel, batch in distinct.items() if not kernel.is_cached()]
    if len(cold) > FEW:
        notice(f"Compiling {len(cold)} algorithms takes a few seconds each, once on this machine.")
    count, helpers = min(available_cpus(), len(cold)) - 1, []
    try:
        for first in range(count):
            with tempfile.TemporaryFile() as work, contextlib.suppress(OSError):
                pickle.dump(cold[::-1][first::count], work)
                work.seek(0)
                command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
                helpers.append(subprocess.Popen(command, stdin=work, stdout=silent, stderr=silent))
        yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()


def _tiny(batch: Batch) -> Batch:
    """One run of two rounds, which needs the same kernel."""
    one = np.zeros(1, int)
    tiny = Batch(batch.algorithm, TableSpec(batch.table.K, 2, 2), batch.settings[:1], one, one, batch.width)
    tiny = replace(tiny, delay=min(batch.delay, 1))
    return tiny if batch.shares_table else replace(tiny, table_seeds=one)


def _compile(batch: Batch) -> None:
    with contextlib.suppress(Exception):  # the sweep will meet it too, and report it
        advance(batch, None, lambda _: np.zeros((2, batch.table.K)), math.inf)


if __name__ == "__main__":
    for each in pickle.load(sys.stdin.buffer):
        _compile(each)
