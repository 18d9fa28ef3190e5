"""Checkpoints, records and `lean`: what is kept of a run, and when a stored run is computed again."""

import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from releases.recipes import FOLDER, specs
from support import ROOT, assert_same_bits, run_here

import sweep
from sweep.cli.summaries import print_summary
from sweep.schedule.work import Work
from sweep.spec.metrics import NEED_EVERY_ARM
from sweep.tracking.children import children, scored_runs

MEANS = [[0.2, 0.5, 0.9], [0.8, 0.4, 0.6]]
SPEC = {"T": 120, "seeds": 1, "tables": 10, "losses": {"family": "piecewise", "means": MEANS}}
SPEC["algorithms"] = {"name": "exp3_s", "gamma": 0.3}
RECORDING = {"algorithms.0.record": ["w", "gamma"]}
KINDS = ("runs", "curves", "phases", "traces", "records")


class Counting:
    def __init__(self, K):
        self.loss, self.plays = 0.0, np.zeros(K)

    def probabilities(self):
        return np.full(len(self.plays), 1 / len(self.plays))

    def update(self, arm, loss):
        self.loss, self.plays[arm] = self.loss + loss, self.plays[arm] + 1


def assert_files_have_each_row_once(results):
    for kind in KINDS:
        if files := list(results._reader.folder.path.glob(f"{kind}/*.parquet")):
            assert len(pl.read_parquet(files)) == len(getattr(results, kind))


def test_curves_and_records_agree_with_the_trace(tmp_path):
    results = run_here(SPEC | {"trace": True, "checkpoints": {"linear": 4}}, tmp_path, set=RECORDING)
    run = results.runs["run_id"][3]
    arms, losses, chances = results.traces.filter(run_id=run).select("arm", "loss", "probability")
    curves, at = results.curves.filter(run_id=run), np.array([30, 60, 90, 120])
    means = np.repeat(MEANS, 60, axis=0)
    gaps = means[np.arange(120), arms] - means.min(axis=1)
    assert curves["t"].to_list() == at.tolist()
    assert np.allclose(curves["stochastic_regret"], gaps.cumsum()[at - 1])
    assert np.allclose(curves["loss"], losses.cum_sum()[at - 1])
    assert curves["dynamic_regret"][-1] == results.runs["dynamic_regret"][3]
    w = results.records.filter(run_id=run, name="w", t=30)["value"]
    assert 0.7 * w[arms[30]] + 0.1 == pytest.approx(chances[30])
    assert results.records.filter(name="gamma").select("arm", "value").unique().rows() == [(None, 0.3)]


def test_a_plain_policys_record_is_a_metric_and_a_figure(tmp_path):
    spec = SPEC | {"plugins": Counting, "algorithms": {"name": "counting", "record": ["plays", "loss"]}}
    results = run_here(spec, tmp_path, metric={"maximize": "plays[1]"})
    pulls = results.runs["pulls"].list.get(1).mean()
    assert results.summary()["plays[1]_mean"].item() == pytest.approx(pulls)
    assert results.summary("self.loss")["self.loss_mean"].item() == pytest.approx(results.runs["loss"].mean())
    assert results.plot().axes[0].lines[-1].get_ydata()[-1] == pytest.approx(pulls)
    ends = [line.get_ydata()[-1] for line in results.plot(metric="plays").axes[0].lines[-3:]]
    assert ends[1] == pytest.approx(pulls) and sum(ends) == pytest.approx(120)
    (child,) = children(results._reader, scored_runs(results._reader), "cell_id")
    assert ("record/plays.1", pytest.approx(pulls), 120) in child.metrics
    with pytest.raises(sweep.InputError, match=r"plays\[0\]"):
        results.summary("plays")


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"algorithms.0.record": "ww"}, r"algorithms.0.record: .*Did you mean 'w'"),
        ({"algorithms.0.label": ["a", "b"]}, "algorithms.0.label: must be one text"),
        ({"metric": "w"}, "under its `record`"),
        ({"metric": "w", **RECORDING}, r"from w\[0\] to w\[2\]"),
        ({"metric": "stopped_at"}, r"defines stops\(\)"),
        ({"metric": "stochastic_regret", "losses": {"file": np.eye(3)}}, "arms have means"),
        ({"metric": "regret", "lean": True}, "Drop `lean`"),
        ({"algorithms.0.gamma": "1/(1 + Q2)", "lean": True}, "gamma uses Q2"),
        ({"checkpoints": 10}, "linear = N"),
        ({"checkpoints": [10, 121]}, "121 is beyond"),
        ({"checkpoints": {"linear": 1e5}, "T": 1e6, "tables": 1e5}, "fewer checkpoints"),
    ],
)
def test_what_cannot_be_given_is_refused_before_any_work(tmp_path, change, cure):
    with pytest.raises(sweep.InputError, match=cure):
        run_here(SPEC, tmp_path / "out", set=change)
    assert not (tmp_path / "out").exists()


def test_lean_runs_have_the_same_plays_and_every_view(tmp_path, capsys):
    full, lean = (run_here(SPEC | {"lean": each}, tmp_path / str(each)) for each in (False, True))
    absent = list(NEED_EVERY_ARM)
    assert_frame_equal(lean.runs.drop(absent), full.runs.drop(absent), check_exact=True)
    assert lean.runs.select(absent).count().row(0) == (0,) * len(absent)
    assert lean.winners().equals(full.winners("stochastic_regret"))
    print_summary(lean, "table")
    assert "stochastic regret" in capsys.readouterr().out
    assert lean.report() and (tmp_path / "True/report/curves-1.png").exists()
    (child,) = children(lean._reader, scored_runs(lean._reader), "cell_id")
    assert {key for key, _, _ in child.metrics if "regret_mean" in key or "curve" in key} == {
        *("stochastic_regret_mean", "simple_regret_mean", "curve/stochastic_regret")
    }
    with pytest.raises(sweep.InputError, match="lean = true"):
        lean.summary("regret")
    on_a_file = run_here(SPEC | {"lean": True, "losses": {"file": np.eye(3)}}, tmp_path / "file")
    assert on_a_file.summary()["loss_mean"].item() == pytest.approx(on_a_file.runs["loss"].mean())


def test_more_detail_is_computed_once_and_nothing_is_lost(tmp_path, capsys):
    def run(folder="out", **changes):
        return run_here(SPEC, tmp_path / folder, set=changes), capsys.readouterr().err

    run(lean=True, checkpoints=[7], trace=True, **RECORDING)
    results, said = run(tables=6, checkpoints=[50])
    assert "To add the full statistics and the checkpoints, 6 stored runs must be computed again" in said
    assert results.runs["regret"].is_not_null().to_list() == [True] * 6 + [False] * 4
    assert results.summary().select("runs", "regret_runs").row(0) == (10, 6)
    assert_files_have_each_row_once(results)

    results, _ = run(checkpoints=[50])
    fresh, _ = run("fresh", checkpoints=[7, 50], trace=True, **RECORDING)
    assert_same_bits(results, fresh)
    assert results.records.equals(fresh.records)
    assert_files_have_each_row_once(results)
    assert "10 already in" in run(lean=True, checkpoints=[7], **RECORDING)[1]


@pytest.mark.slow
def test_records_outlast_a_kill_and_are_the_same_on_ray(study, tmp_path, shared_ray):
    changes = ["checkpoints={ linear = 7 }", "algorithms=[{ name = 'exp3_s', record = 'w' }]"]
    driver = study.start("--workers", "0", "--track", "none", *(f"--set={each}" for each in changes))
    study.wait_for(study.is_half_done)
    driver.kill()
    driver.wait()
    study.release()
    resumed = run_here(study.spec, study.out, set=changes)
    on_ray = run_here(study.spec, tmp_path / "ray", set=changes, workers=2)
    assert_same_bits(resumed, on_ray)
    assert resumed.records.equals(on_ray.records) and len(resumed.records) == len(resumed.runs) * 7 * 3


def test_runs_that_await_more_detail_are_pending(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    lean = run_here(SPEC | {"lean": True}, tmp_path).runs
    monkeypatch.setattr(Work, "finish", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run_here(SPEC, tmp_path)
    assert sweep.load(tmp_path).status().select("done", "pending").row(0) == (0, 10)
    assert sweep.load(tmp_path).runs.equals(lean)


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_run_is_computed_again_only_for_a_new_column(tmp_path, capsys, version):
    folder = ROOT / "tests/releases/0.1.0/results" if version == 1 else FOLDER / "results"
    old, out = sweep.load(folder), shutil.copytree(folder, tmp_path / "out")
    spec = folder.with_name("spec.toml") if version == 1 else list(specs().values())[-1]
    run_here(spec, out, metric="pseudo_regret")
    assert "again" not in capsys.readouterr().err and sweep.load(out).curves["loss"].count() == 0

    results = run_here(spec, out, metric="dynamic_regret")
    assert "To add the curve of dynamic_regret" in capsys.readouterr().err
    assert results.status()["done"].sum() == results.runs["recommended"].count() > 0
    for kind in KINDS:
        kept = [column.name for column in getattr(old, kind) if column.count()] or ["run_id"]
        frames = (
            getattr(each, kind).select(kept).sort("run_id", maintain_order=True) for each in (results, old)
        )
        assert_frame_equal(*frames, check_exact=True)
    assert_files_have_each_row_once(results)
    run_here(spec, out, metric="loss")
    assert "again" not in capsys.readouterr().err


@pytest.mark.slow
def test_the_example_gives_bessons_table(tmp_path):
    summary = run_here(ROOT / "examples/change_points.toml", tmp_path).summary()
    published = {"kl-UCB": (270, 76), "Thompson sampling": (493, 175)}
    summary = summary.filter(pl.col("label") != "Exp3.S")  # the thesis's is a variant
    for label, mean, sd in summary.select("label", "stochastic_regret_mean", "stochastic_regret_sd").rows():
        assert mean == pytest.approx(published[label][0], abs=3 * sd * (2 / 1000) ** 0.5)
        assert sd == pytest.approx(published[label][1], rel=0.15)


def test_stopping_times_in_every_view(tmp_path, capsys):
    spec = {"K": 3, "T": 6, "tables": 40, "seeds": 1, "losses": "bernoulli", "trace": True}
    spec |= {"plugins": ROOT / "tests/support/round_plugins.py", "algorithms": ["until_a_win", "uniform"]}
    results = run_here(spec, tmp_path, metric="stopped_at")
    times, cell = (
        results.runs.filter(algorithm="until_a_win")["stopped_at"],
        results.summary().row(0, named=True),
    )
    assert 0 < cell["unstopped"] == times.null_count() < 40
    assert cell["stopped_at_mean"] == pytest.approx(times.mean())
    assert len(results.traces) == results.runs["stopped_at"].fill_null(6).sum()
    assert results.winners().is_empty()
    for form in ("table", "latex"):
        print_summary(results, form)
        assert "some runs did not stop" in capsys.readouterr().out
    assert "every setting has runs that did not stop" in Path(results.report()).read_text()
    child = next(children(results._reader, scored_runs(results._reader), "cell_id"))
    assert ("unstopped", cell["unstopped"], 0) in child.metrics
