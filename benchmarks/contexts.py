"""The contextual rules beside NumPy, JAX and Vowpal Wabbit. `make peers` installs the last two.

The losses are on the files of the folder that `LABELLED` names, whose right answers are in a column `label`.
Without it, they are on the data sets that scikit-learn ships, which MLflow installs.
"""

import functools
import importlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import sweep
from benchmarks.context_peers import ALPHA, RUNS, D, K, T
from benchmarks.peers import PYTHON
from benchmarks.timing import best_of, per_round, print_heading, print_row, quiet_run, spec_for
from sweep.encoder import Encoder
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table
from sweep.tables.table import Table

RULES, SHUFFLES, REQUESTS = ("lin_ucb", "lin_thompson", "square_cb"), 16, 20_000
VOWPAL_WABBIT = (f"--cb_explore {K}", "--cb_explore_adf --squarecb -q sa")


def peer(*arguments: str) -> list[float]:
    script, python = (
        Path(__file__).with_name("context_peers.py"),
        PYTHON if PYTHON.exists() else sys.executable,
    )
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    printed = subprocess.run([python, script, *arguments], capture_output=True, check=True, env=environment)
    return [*map(float, printed.stdout.split())]


def sweeps() -> None:
    spec = spec_for("lin_ucb", K, T, {"family": "linear", "d": D}, seeds=1, tables=RUNS, alpha=ALPHA)
    (ours,) = best_of(per_round(spec))
    print_heading(f"LinUCB, K = {K} and d = {D}", "ns a round", "Times slower", "Stochastic regret")
    with quiet_run(spec) as results:
        print_row("`lin_ucb`", f"{ours:.0f}", "", f"{results.runs['stochastic_regret'].mean():.0f}")
    for library in ["NumPy", *["JAX"] * PYTHON.exists()]:
        theirs, regret = peer(library.lower())
        print_row(library, f"{theirs:,.0f}", f"{theirs / ours:.1f}", f"{regret:.0f}")


def request(name: str) -> float:
    """CPU nanoseconds for `decide` with `observe`, the encoding and the log included."""
    columns, rng = [f"f{j}" for j in range(D - 1)], np.random.default_rng(0)
    learner = sweep.learner(name, K, context=dict.fromkeys(columns, (0, 1)))
    contexts = [dict(zip(columns, x, strict=True)) for x in rng.random((REQUESTS, D - 1)).tolist()]
    losses, start = rng.random((REQUESTS, K)).tolist(), time.process_time()
    for context, loss in zip(contexts, losses, strict=True):
        decision = learner.decide(context=context)
        learner.observe(decision.id, loss[decision.arm])
    return (time.process_time() - start) / REQUESTS * 1e9


def requests() -> None:
    def theirs(options: str) -> float:
        return peer("request", options)[0]

    cases = {f"`{name}`": functools.partial(request, name) for name in ("square_cb", "lin_ucb")}
    for options in VOWPAL_WABBIT * PYTHON.exists():
        cases[f"Vowpal Wabbit, `{options}`"] = functools.partial(theirs, options)
    times = best_of(*cases.values(), repeats=2)
    print_heading("A decision and its outcome", "µs", "Times slower")
    for case, each in zip(cases, times, strict=True):
        print_row(case, f"{each / 1000:.1f}", f"{each / times[0]:.1f}")


def labelled_files() -> Iterator[tuple[str, Any]]:
    if folder := os.environ.get("LABELLED"):
        for path in sorted(Path(folder).glob("*.parquet")):
            if "label" in pl.read_parquet_schema(path):
                yield path.stem, path
        return
    for name in ("digits", "breast_cancer", "wine"):
        x, y = getattr(importlib.import_module("sklearn.datasets"), f"load_{name}")(return_X_y=True)
        yield name, pl.DataFrame(x).with_columns(label=y)


def vowpal_wabbit_loss(table: Table, x: np.ndarray) -> float:
    """On the same features, but for the constant, which it adds itself."""
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, x=x[:, 1:], y=table.rows(0, table.T).argmin(axis=1))
        return peer("labelled", file.name)[0]


def losses() -> None:
    rivals = ["Vowpal Wabbit, `--squarecb`"] * PYTHON.exists()
    print_heading("Mean loss", "Rows", "K", "d", *(f"`{name}`" for name in RULES), *rivals)
    for name, file in labelled_files():
        table = read_table(file, TableOptions(classes="label"))
        assert isinstance(table, Table) and table.context is not None
        x = Encoder.fit(table.context).encode_frame(table.context)
        section, found = {"file": file, "classes": "label", "shuffle": True}, []
        for rule in RULES:
            with quiet_run(
                {"losses": section, "algorithms": rule, "seeds": 1, "tables": SHUFFLES}
            ) as results:
                loss = results.runs["loss"].to_numpy() / table.T
            found.append(f"{loss.mean():.3f} ± {loss.std(ddof=1) / SHUFFLES**0.5:.3f}")
        found += [f"{vowpal_wabbit_loss(table, x):.3f}" for _ in rivals]
        print_row(f"`{name}`", f"{table.T:,}", table.K, x.shape[1], *found)


def main() -> None:
    if not PYTHON.exists():
        print("For JAX and Vowpal Wabbit, run `make peers` first.")
    sweeps()
    requests()
    losses()


if __name__ == "__main__":
    main()
