"""How good a search's winner is, how often its interval is right, and what the driver adds to the play."""

import argparse
import contextlib
import io
import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import polars as pl

import sweep
from benchmarks.timing import Meter, print_heading, print_row
from sweep.schedule.pool import InProcessPool
from sweep.searching.strategies import Sampler

SIZE = {"K": 4, "T": 2000, "tables": 32, "seeds": 1, "metric": "stochastic_regret"}
# For each: the losses, the algorithm, its logarithmic ranges, and the grid's points along each
PROBLEMS = [
    ("piecewise", "exp3_s", {"gamma": [1e-3, 1], "alpha": [1e-6, 0.1]}, 25),
    ("bernoulli", "recent_arm", {"eta": [1e-3, 10], "bias": [0.01, 100], "hint": [0.01, 1]}, 11),
    (
        "bernoulli",
        "recent_arm_adaptive",
        {"eta0": [1e-3, 10], "a": [1e-3, 100], "bias": [0.01, 100], "hint": [0.01, 1]},
        7,
    ),
]
REPEATS, SEARCHES, TRUTH_TABLES = 5, 100, 50_000


@contextlib.contextmanager
def played(play: Any, spec: dict[str, Any], **keywords: Any) -> Iterator[Any]:
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stderr(io.StringIO()):
        yield play(spec, out, **{"workers": 0, "track": "none", **keywords})


def quality() -> None:
    """Each winner and the grid's are played on the same 2,000 other tables, so that luck flatters neither."""
    print_heading(
        "Problem", "Grid points", "The grid's winner", "A search's winner", "Its share of the rounds"
    )
    for family, name, ranges, points in PROBLEMS:
        base, winners, shares = SIZE | {"losses": family}, [], []
        axes = {key: {"logspace": [*ends, points]} for key, ends in ranges.items()}
        with played(sweep.run, base | {"algorithms": {"name": name, **axes}}) as grid:
            winners.append(grid.winners()["params"][0])
            runs, (row,) = len(grid.runs), grid.winners().to_dicts()
        between = {key: {"between": ends, "log": True} for key, ends in ranges.items()}
        for repeat in range(REPEATS):
            spec = base | {"algorithms": {"name": name, **between}, "seeds": [repeat]}
            with played(sweep.search, spec) as found:
                winners.append(found.best()["params"][0])
                shares.append(len(found.runs) / runs)
        again = {"algorithms": [{"name": name, **json.loads(each)} for each in winners]}
        with played(sweep.run, base | again | {"tables": list(range(10_000, 12_000))}) as judged:
            means = dict(judged.summary().select("params", "stochastic_regret_mean").rows())
        first, *others = (f"{means[each]:.1f}" for each in winners)
        first += f" (± {row['stochastic_regret_high'] - row['stochastic_regret_mean']:.1f} in the grid)"
        problem = f"`{name}` on `{family}`, {len(ranges)} parameters"
        print_row(problem, f"{points ** len(ranges):,}", first, ", ".join(others), f"{max(shares):.1%}")


def coverage() -> None:
    """The parameter changes the luck and not the mean, so that every winner owes its place to chance."""
    print_heading(
        "Algorithm", "Truth", "Intervals that cover it", "Mean of the winners", "Mean of the best trials"
    )
    base = {
        "K": 4,
        "T": 1000,
        "seeds": 1,
        "losses": "bernoulli",
        "plugins": [Path(__file__).with_name("reseeded.py")],
    }
    with played(sweep.run, base | {"tables": TRUTH_TABLES, "algorithms": "reseeded"}) as many:
        truth = many.runs["regret"].mean()
    rows = []
    for n in range(SEARCHES):
        spec = base | {
            "tables": 8,
            "seeds": [n],
            "algorithms": {"name": "reseeded", "salt": {"between": [0, 1]}},
        }
        with played(sweep.search, spec, trials=24) as found:
            chosen = found.trials.filter(state="complete")["score"].min()
            rows.append(found.best().with_columns(chosen=chosen))
    found = pl.concat(rows)
    covered = found.filter(pl.col("regret_low") <= truth, truth <= pl.col("regret_high"))
    means = (f"{found[name].mean():.1f}" for name in ("regret_mean", "chosen"))
    print_row("reseeded", f"{truth:.1f}", f"{len(covered)} of {SEARCHES}", *means)


def overhead(seconds: float = 1, trials: int = 200) -> None:
    """In one process, by CPU time. The horizon is set so that a trial plays for `seconds` on average."""
    spec = {"K": 4, "tables": 32, "seeds": 1, "losses": "bernoulli"}
    spec["algorithms"] = {
        "name": "exp3_ix",
        **{key: {"between": [1e-5, 1], "log": True} for key in ("eta", "gamma")},
    }
    for _ in range(2):  # the first compiles
        with (
            (meter := Meter(InProcessPool, "send")).patch,
            played(sweep.search, spec | {"T": 1e5}, trials=40),
        ):
            T = round(1e5 * seconds * 40 / meter.seconds)

    marks, ask = [], Sampler.ask  # before each batch: the trials so far, and the driver's own time

    def marking(sampler: Sampler, count: int) -> Any:
        marks.append((len(sampler.study.get_trials(deepcopy=False)), time.process_time() - meter.seconds))
        return ask(sampler, count)

    meter, start = Meter(InProcessPool, "send"), time.process_time()
    with (
        meter.patch,
        mock.patch.object(Sampler, "ask", marking),
        played(sweep.search, spec | {"T": T}, trials=trials),
    ):
        own = time.process_time() - start - meter.seconds
    early, late = marks[1:7], marks[-4:]  # the first batch is drawn at random, and pays for the start
    print_heading(
        "Trials", "Play", "The driver adds", *(f"Trials {a[0][0]}–{a[-1][0]}" for a in (early, late))
    )
    each = (
        f"{(some[-1][1] - some[0][1]) / (some[-1][0] - some[0][0]) * 1e3:.1f} ms each"
        for some in (early, late)
    )
    print_row(trials, f"{meter.seconds:.0f} s", f"{own / meter.seconds:.1%}", *each)

    workers, start = os.cpu_count() or 1, time.monotonic()
    with played(sweep.search, spec | {"T": T}, trials=trials, workers=workers):
        wall = time.monotonic() - start
    share = meter.seconds / workers
    print(f"\nOn {workers} Ray workers it takes {wall:.0f} s with Ray's start, for {share:.0f} s of play.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, coverage, overhead)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(parts)}; by default all")
    for name in parser.parse_args().parts or parts:
        parts[name]()
