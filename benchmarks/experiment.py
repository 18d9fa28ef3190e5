"""The field's standard experiment, many runs on coins of their own, beside NumPy, JAX and C."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.peers import PYTHON
from benchmarks.textbook import GAP
from benchmarks.timing import best_of, print_heading, print_row, quiet_run, spec_for

SLOW = {("jax", "thompson"): 50}  # gets this many times fewer runs
C_FLAGS = ("-O3", "-march=native", "-mprefer-vector-width=512", "-ffast-math")


class Contender:
    """Calling it gives CPU nanoseconds a round, and leaves the mean regret behind as a check."""

    def __init__(self, measure: Callable[[], tuple[float, float]]) -> None:
        self.measure, self.regret = measure, 0.0

    def __call__(self) -> float:
        nanoseconds, self.regret = self.measure()
        return nanoseconds


def ours(name: str, K: int, T: int, tables: int, **keys: Any) -> Contender:
    """All of `sweep.run` in one process, from the spec to the Parquet files, on all its threads."""

    def measure() -> tuple[float, float]:
        spec = spec_for(name, K, T, {"family": "bernoulli", "gap": GAP}, seeds=1, tables=tables) | keys
        start = time.process_time()
        with quiet_run(spec) as results:
            seconds = time.process_time() - start
            return seconds / (T * tables) * 1e9, statistics.fmean(results.runs["stochastic_regret"])

    return Contender(measure)


def program(*command: Any) -> Contender:
    """One that prints its nanoseconds and its regret last."""

    def measure() -> tuple[float, float]:
        printed = subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout.split()
        return float(printed[-2]), float(printed[-1])

    return Contender(measure)


def rival(library: str, name: str, K: int, T: int, tables: int) -> Contender:
    python, runs = PYTHON if library == "jax" else sys.executable, tables // SLOW.get((library, name), 1)
    return program(python, Path(__file__).with_name("textbook.py"), library, name, K, T, runs)


def race(title: str, cases: list[tuple[str, int, int, int]], libraries: list[str], **keys: Any) -> None:
    """Each case is a rule, K, T and the number of runs."""
    print_heading(title, "K", "ns a round", *libraries, "Times faster than the better", "Mean regrets")
    for name, *size in cases:
        contenders = [ours(name, *size, **keys), *(rival(each.lower(), name, *size) for each in libraries)]
        times = best_of(*contenders, repeats=4 if size[1] < 10_000 else 1)  # short ones are noisy
        regrets = ", ".join(f"{contender.regret:,.0f}" for contender in contenders)
        cells = (f"{each:,.0f}" for each in (size[0], *times))
        print_row(f"`{name}`", *cells, f"{min(times[1:]) / times[0]:.1f}", regrets)


def race_with_c(cases: list[tuple[str, int, int, int]]) -> None:
    print_heading("`lean`, T = 10,000", "K", "ns a round", "C", "Against C", "Mean regrets")
    ratios = []
    with tempfile.TemporaryDirectory() as folder:
        for name, K, T, runs in cases:
            built, source = Path(folder, str(K)), Path(__file__).with_name("yardstick.c")
            subprocess.run(["gcc", f"-DK={K}", *C_FLAGS, source, "-o", built, "-lm", "-lmvec"], check=True)
            contenders = ours(name, K, T, runs, lean=True), program(built, name)
            times = best_of(*contenders, repeats=2)
            ratios.append(times[0] / times[1])
            regrets = ", ".join(f"{contender.regret:,.0f}" for contender in contenders)
            print_row(f"`{name}`", f"{K:,}", *(f"{each:.0f}" for each in times), f"{ratios[-1]:.2f}", regrets)
    print_row("Geometric mean", "", "", "", f"{statistics.geometric_mean(ratios):.2f}", "")


def main() -> None:
    if not PYTHON.exists():
        print("JAX is left out: run `make peers` first.")
    both, rules = ["NumPy", "JAX"][: 1 + PYTHON.exists()], ("ucb1", "exp3")
    by_arms = [(name, K, 10_000, 2048 if K == 10 else 128) for name in rules for K in (10, 100, 1000)]
    if shutil.which("gcc"):
        race_with_c(by_arms)
    else:
        print("C is left out: it needs gcc.")
    race(
        "`lean`, one checkpoint, 100,000 runs of 100 rounds",
        [(name, 10, 100, 100_000) for name in rules],
        ["NumPy"],
        lean=True,
        checkpoints=[100],
    )
    race("3,000 runs of 3,000 rounds", [(name, 10, 3000, 3000) for name in rules], ["NumPy"])
    race("T = 10,000", [*by_arms, ("thompson", 10, 10_000, 1024)], both)


if __name__ == "__main__":
    main()
