"""A learner's request beside river's Exp3, and how soon a new process makes its first decision."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from typing import Any

import numpy as np

import sweep
from benchmarks.peers import PYTHON, peer
from benchmarks.timing import best_of, print_heading, print_row

K, ROUNDS = 10, 50_000  # as in the peer's own loop
FIRST_DECISION = "import sweep; sweep.learner('self_tuning', arms=['a', 'b']).decide()"


def request(name: str, rounds: int = ROUNDS, available: Any = None, **keywords: Any) -> float:
    """CPU nanoseconds for `decide` with `observe`, the log included."""
    learner = sweep.learner(name, K, values="reward", **keywords)
    rewards, start = np.random.default_rng(0).random((rounds, K)).tolist(), time.process_time()
    for row in rewards:
        decision = learner.decide(available)
        learner.observe(decision.id, row[decision.arm])
    return (time.process_time() - start) / rounds * 1e9


def process_seconds(program: str, bytecode: str) -> float:
    """With Python's bytecode cached, as it is in an installed package."""
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": bytecode}
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], env=environment, check=True)
    return time.perf_counter() - start


def main() -> None:
    cases = {
        "`exp3`": functools.partial(request, "exp3"),
        "`self_tuning`": functools.partial(request, "self_tuning"),
        "`self_tuning`, with 5 arms available": functools.partial(
            request, "self_tuning", ROUNDS, [*range(5)]
        ),
        "`thompson`, with `draws=0`": functools.partial(request, "thompson", draws=0),
        "`thompson`": functools.partial(request, "thompson", 10_000),
    }
    if PYTHON.exists():
        cases["river's Exp3"] = functools.partial(peer, "exp3")
    else:
        print("For river, run `make peers` first.")
    times = best_of(*cases.values(), repeats=3)
    print_heading("A decision and its outcome", "µs", *["Times faster than river"] * PYTHON.exists())
    for case, ours in zip(cases, times, strict=True):
        print_row(case, f"{ours / 1000:.1f}", *[f"{times[-1] / ours:.2f}"] * PYTHON.exists())

    with tempfile.TemporaryDirectory() as bytecode:
        programs = ("import numba", FIRST_DECISION)
        numba, first = best_of(*(functools.partial(process_seconds, each, bytecode) for each in programs))
    print_heading("A new process", "Seconds", "Ratio")
    print_row("`import numba`", f"{numba:.2f}", "")
    print_row("The first decision, with a warm cache", f"{first:.2f}", f"{first / numba:.2f}")


if __name__ == "__main__":
    main()
