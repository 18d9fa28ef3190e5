"""Speed on one core, against the yardstick and from one algorithm to the next."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from actors.engine.job import open_source
from actors.engine.profile import Profiling
from actors.engine.table import TableSpec
from benchmarks.timing import PLUGIN, best_of, per_round, print_heading, print_row, spec_for
from benchmarks.yardstick import scalar_numba
from sweep.spec.library import Library
from sweep.spec.settings import resolve

ETA = 1 / 162
CELLS = 4_000_000  # in each table. The yardstick speeds up as play settles, so one row has a longer one.


def shape(K: int = 10, eta: float = ETA, cells: int = CELLS, **others: Any) -> dict[str, Any]:
    return spec_for("recent_arm", K, cells // K, eta=eta, **others)


SHAPES = {
    "K = 2": shape(2),
    "K = 10": shape(),
    "K = 10, five times as long": shape(cells=5 * CELLS),
    "K = 100": shape(100),
    "K = 1,000": shape(1000),
    "`bernoulli`": shape(family="bernoulli"),
    "η = 0.25": shape(eta=0.25),
    "`bernoulli`, η = 0.25": shape(family="bernoulli", eta=0.25),
    "One seed": shape(seeds=1),
    "100 tables, one seed each": shape(seeds=1, tables=100, cells=CELLS // 2),
}


def yardstick(spec: Mapping[str, Any]) -> Callable[[], float]:
    """On the spec's own table, made beforehand, and at its rate."""
    K, T, family = spec["K"], spec["T"], Library().find("family", spec["losses"])
    table = TableSpec(K, T, T, family, resolve(family.load(), {}, {"K": K, "T": T}))
    losses = np.array(open_source(Profiling(table), lambda _: None).rows(0, T))

    def measure() -> float:
        start = time.process_time()
        scalar_numba(losses, spec["algorithms"]["eta"], 0)
        return (time.process_time() - start) / T * 1e9

    return measure


def main() -> None:
    print_heading("Shape", "ns a round", "`scalar_numba`", "Times faster")
    for name, spec in SHAPES.items():
        ours, theirs = best_of(per_round(spec), yardstick(spec))
        print_row(name, f"{ours:.1f}", f"{theirs:.0f}", f"{theirs / ours:.1f}")

    specs = {}
    for found in Library([PLUGIN]).all("algorithm"):
        if found.load().made_for in ("contextual", "best_arm", "wrapper"):  # they have parts of their own
            continue
        specs[f"`{found.name}`"] = spec_for(found.name, 10, CELLS // 10 // max(found.load().cost // 4, 1))
    specs["`recent_arm_adaptive`, practical"] = spec_for(
        "recent_arm_adaptive", 10, CELLS // 10, preset="practical"
    )
    times = dict(zip(specs, best_of(*map(per_round, specs.values()), repeats=4), strict=True))
    print_heading("Algorithm", "ns a round", "Cost against `recent_arm`")
    for name, nanoseconds in sorted(times.items()):
        print_row(name, f"{nanoseconds:.1f}", f"{nanoseconds / times['`recent_arm`']:.2f}")


if __name__ == "__main__":
    main()
