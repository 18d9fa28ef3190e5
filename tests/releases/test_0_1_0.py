"""Version 0.1.0 made all in the folder of that name, with its `spec.toml`. Never write any of it anew."""

import json
import pickle
import shutil
from pathlib import Path

import polars as pl
import pytest
from support import assert_same_bits, run_here

import sweep
from sweep.store.schema import BEST_ARM, NEW_CURVES

RELEASED = Path(__file__).with_name("0.1.0")
FUTURES = json.loads((RELEASED / "futures.json").read_text())


@pytest.mark.parametrize("kind", ["runs", "curves", "phases"])
def test_its_results_open_whole(kind):
    written = pl.read_parquet(RELEASED / f"results/{kind}/*.parquet")
    opened = getattr(sweep.load(RELEASED / "results"), kind).select(written.columns)
    assert opened.sort(written.columns[:2]).equals(written.sort(written.columns[:2]))


def test_its_spec_computes_nothing(tmp_path, capsys):
    out = shutil.copytree(RELEASED / "results", tmp_path / "results")
    parts = set((out / "runs").iterdir())
    results = run_here(RELEASED / "spec.toml", out)
    assert "60 runs in 12 cells, 60 already in" in capsys.readouterr().err
    assert set((out / "runs").iterdir()) == parts and not (out / "superseded").exists()
    plugins = results.summary().filter("plugin")["algorithm"]
    assert set(plugins) == {"variant", "clipped", "epsilon_greedy"}


def test_its_plugins_still_give_the_bits_that_are_stored(tmp_path):
    """If not, a built-in file that they import has new numbers, and needs a new revision."""
    added = {"runs": list(BEST_ARM), "curves": list(NEW_CURVES)}
    assert_same_bits(run_here(RELEASED / "spec.toml", tmp_path), sweep.load(RELEASED / "results"), added)


@pytest.mark.parametrize("name", FUTURES)
@pytest.mark.parametrize("form", ["json", "pickle"])
def test_its_learners_have_the_same_future(name, form):
    path, arms = RELEASED / f"{name}.{form}", []
    if form == "json":
        learner = sweep.load_learner(path, plugins=[RELEASED / "clipped.py"])
    else:
        learner = pickle.loads(path.read_bytes())
    while learner.rounds < 70:
        arms.append(learner.select())
        learner.update(arms[-1], (learner.rounds * 7 + arms[-1] * 3) % 10 / 10)
    assert {"arms": arms, "probabilities": learner.probabilities().tolist()} == FUTURES[name]
