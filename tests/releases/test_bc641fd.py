"""The release bc641fd made all in the folder of that name, from `recipes.py`. Never write any of it anew."""

import importlib.metadata
import json
import pickle
import shutil
import sys

import polars as pl
import pytest
from polars.testing import assert_frame_equal
from releases.recipes import FILES, FOLDER, cell_class, serve, specs
from support import command, run_here

import sweep
from actors.catalogue import Reference

FUTURES = json.loads((FOLDER / "learners/futures.json").read_text())
STEPS = {"runs": "seed", "curves": "t", "phases": "phase", "traces": "t"}
# That release gave a plain policy one seed on all tables. A class's version holds for one minor Python.
IS_ITS_PYTHON = sys.version_info[:2] == (3, 11)
RENAMED = {"plain_sampler"} if IS_ITS_PYTHON else {"plain_sampler", "from_cell"}


def kept_ids(results):
    return results.runs.filter(~pl.col("algorithm").is_in(RENAMED))["run_id"].to_list()


def assert_holds(results, folder, run_ids=None):
    """The results have the rows that the release wrote, in all the columns that it wrote."""
    for kind, step in STEPS.items():
        if files := list((folder / kind).glob("*.parquet")):
            written = pl.read_parquet(files)
            frames = written, getattr(results, kind).select(written.columns)
            if run_ids is not None:
                frames = (frame.filter(pl.col("run_id").is_in(run_ids)) for frame in frames)
            assert_frame_equal(*(frame.sort("run_id", step) for frame in frames), check_exact=True)


@pytest.mark.parametrize("name", ["results", "advice", "advice/tuning"])
def test_its_folders_open_whole(name):
    results = sweep.load(FOLDER / name)
    assert_holds(results, FOLDER / name)
    assert results.summary()["runs"].sum() == len(results.runs) > 0


def test_its_specs_compute_only_the_runs_that_were_wrong(tmp_path, capsys):
    out = shutil.copytree(FOLDER / "results", tmp_path / "results")
    for spec, runs in zip(specs().values(), (36 - 4 * len(RENAMED), 20, 2), strict=True):
        results = run_here(spec, out)
        assert f", {runs} already in" in capsys.readouterr().err
    assert_holds(results, FOLDER / "results", kept_ids(results))
    assert len(results.runs) == 58
    assert set(pl.read_parquet(out / "superseded/runs/*.parquet")["algorithm"]) == RENAMED

    def sampled(runs, table):
        return runs.filter(algorithm="plain_sampler", table_seed=table).sort("seed")["pulls"].to_list()

    released = sweep.load(FOLDER / "results").runs
    assert [sampled(results.runs, table) == sampled(released, table) for table in (0, 1)] == [True, False]


def test_a_seeded_policys_runs_are_kept_while_there_is_only_table_0(tmp_path, monkeypatch, capsys):
    spec = specs()["rules"] | {"algorithms": "plain_sampler", "tables": 1}
    with monkeypatch.context() as released:
        released.setattr(Reference, "is_seeded_policy", False)
        stored = run_here(spec, tmp_path).runs
    assert set(stored["run_id"]) < set(sweep.load(FOLDER / "results").runs["run_id"])
    assert run_here(spec, tmp_path).runs.equals(stored) and "2 already in" in capsys.readouterr().err
    assert len(run_here(spec | {"tables": 2}, tmp_path).runs) == 4
    assert "plain_sampler has changed" in capsys.readouterr().err


def test_a_seeded_policys_wrong_runs_do_not_stay_beside_a_spec_of_one_table(tmp_path):
    out = shutil.copytree(FOLDER / "results", tmp_path / "results")
    runs = run_here(specs()["rules"] | {"algorithms": "plain_sampler", "tables": 1}, out).runs
    assert runs.filter(algorithm="plain_sampler")["table_seed"].to_list() == [0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("name", specs())
def test_its_plugins_still_give_the_ids_and_bits_that_are_stored(tmp_path, name):
    results = run_here(specs()[name], tmp_path)
    assert results.failures.is_empty()
    assert_holds(results, FOLDER / "results", kept_ids(results))


@pytest.mark.parametrize("name", FUTURES)
@pytest.mark.parametrize("form", ["json", "pickle"])
def test_its_learners_take_their_pending_outcomes_and_have_the_same_future(name, form):
    path, future = FOLDER / "learners" / f"{name}.{form}", FUTURES[name]
    if form == "json":
        learner = sweep.load_learner(path, plugins=[FILES[0], cell_class()])
    elif name == "from_cell" and not IS_ITS_PYTHON:
        pytest.skip("A pickled class holds bytecode")
    else:
        learner = pickle.loads(path.read_bytes())
    assert (learner.counts()["pending"], len(learner.log())) == (3, 20)
    assert serve(learner, range(20, 40), list(future["pending"])) == future["decisions"]
    assert future["counts"].items() <= learner.counts().items()


def test_the_learner_of_its_advice_serves():
    learner = sweep.load_learner(FOLDER / "advice/learner.json")
    for _ in range(50):
        decision = learner.decide()
        learner.observe(decision.id, int(decision.arm == "B"))
    assert learner.log()["arm"].mode().to_list() == ["B"]


def test_no_fixture_names_the_machine_that_made_it():
    for path in FOLDER.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            assert b"/tmp/" not in path.read_bytes(), path


def test_the_version_flag_names_the_version():
    assert command("--version").stdout.split()[-1] == importlib.metadata.version("bandit-sweep")
