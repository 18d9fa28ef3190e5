"""The rules that restart, stop or wrap others, against plain Numba loops; and Corral against its bases."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks import plain_loops
from benchmarks.published import PROBLEMS
from benchmarks.timing import (
    best_of,
    per_round,
    print_heading,
    print_row,
    quiet_run,
    spec_for,
    worker_seconds,
)

RUNS, REPEATS = 512, 3
# A rule, its parameters, the arms' mean rewards, T, and the column that its plain loop returns
CASES: list[tuple[str, dict[str, Any], Any, int, str]] = [
    ("glr_kl_ucb", {"switches": 4}, PROBLEMS["C"]["losses"]["means"], 5000, "stochastic_regret"),
    ("sequential_halving", {}, [0.5, 0.49, 0.49, 0.49], 40_000, "error"),
    ("sequential_halving", {}, [0.5] + [0.48] * 15, 40_000, "error"),
    ("track_and_stop", {"delta": 0.1}, [0.5, 0.45, 0.43, 0.4], 10**6, "stopped_at"),
    ("corral", {}, [0.6] + [0.4] * 9, 10_000, "stochastic_regret"),
]
BASES: dict[str, list[Any]] = {
    "`exp3`, `ucb1`": ["exp3", "ucb1"],
    "`exp3`, `thompson`, `tsallis_inf`, `ucb1`": ["exp3", "thompson", "tsallis_inf", "ucb1"],
    "`recent_arm` at 2 rates": [{"name": "recent_arm", "eta": 4.0**-n} for n in range(1, 3)],
    "`recent_arm` at 4 rates": [{"name": "recent_arm", "eta": 4.0**-n} for n in range(1, 5)],
}


def mean_and_error(values: Any) -> str:
    return f"{np.mean(values):.4g} ± {np.std(values) / len(values) ** 0.5:.2g}"


def against_plain_loop(name: str, params: dict[str, Any], rewards: Any, T: int, column: str) -> None:
    losses = {
        "family": ("stationary", "piecewise")[np.ndim(rewards) - 1],
        "means": rewards,
        "values": "reward",
    }
    spec = spec_for(name, np.shape(rewards)[-1], T, losses, 1, RUNS, **params) | {"lean": True}
    loop, means, theirs = getattr(plain_loops, name), 1 - np.array(rewards), list[float]()

    def plain() -> float:
        start = time.process_time()
        theirs.extend(found := [loop(means, T) for _ in range(RUNS // 4)])
        return (time.process_time() - start) / (sum(found) if column == "stopped_at" else T * len(found))

    with quiet_run(spec) as results:
        ours, rounds = results.runs[column].to_numpy(), results.runs["pulls"].list.sum().sum()
    seconds, plain_seconds = best_of(lambda: worker_seconds(spec) / rounds, plain, repeats=REPEATS)
    times = (f"{each * 1e9:.1f}" for each in (seconds, plain_seconds))
    ratio = f"{plain_seconds / seconds:.1f}"
    print_row(
        f"`{name}`, K = {spec['K']}",
        *times,
        ratio,
        f"`{column}`",
        mean_and_error(ours),
        mean_and_error(theirs),
    )


def cost(algorithm: Any) -> Callable[[], float]:
    return per_round(spec_for("", 10, 20_000, "bernoulli", 256) | {"algorithms": algorithm})


def main() -> None:
    print_heading("Rule", "ns a round", "Plain loop", "Times faster", "Result", "Ours", "The loop's")
    for case in CASES:
        against_plain_loop(*case)

    print_heading("Bases", "`corral`, ns a round", "The bases together", "Ratio")
    for name, bases in BASES.items():
        whole, *parts = best_of(cost({"name": "corral", "bases": bases}), *map(cost, bases), repeats=REPEATS)
        print_row(name, f"{whole:.1f}", f"{sum(parts):.1f}", f"{whole / sum(parts):.2f}")


if __name__ == "__main__":
    main()
