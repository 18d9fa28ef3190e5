"""Compiles kernels on the other cores, while a sweep that plays in its own process compiles on one."""

import contextlib
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator

from actors.engine.batch import Batch
from actors.engine.compiler import CompiledLoop, compiled_loop
from actors.engine.simulate import loop_variant, played_class
from sweep.messages.notices import notice
from sweep.schedule.cpus import available_cpus

FEW = 4


@contextlib.contextmanager
def precompiling(batches: Iterable[Batch]) -> Iterator[None]:
    """The helpers start from the end. Each kernel has a lock, so nothing is compiled twice."""
    distinct = {_loop(batch): batch for batch in batches}
    cold = [batch for loop, batch in distinct.items() if not loop.kernel.is_cached()]
    if len(cold) > FEW:
        notice(f"Compiling {len(cold)} algorithms takes about a second each, once on this machine.")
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


def _loop(batch: Batch) -> CompiledLoop:
    return compiled_loop(played_class(batch), loop_variant(batch))


def _compile(batch: Batch) -> None:
    with contextlib.suppress(Exception):  # the sweep will meet it too, and report it
        _loop(batch).address  # noqa: B018


if __name__ == "__main__":
    for each in pickle.load(sys.stdin.buffer):
        _compile(each)
