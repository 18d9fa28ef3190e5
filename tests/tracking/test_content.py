import json

import polars as pl
import pytest
from mlflow import MlflowClient
from support import run_here
from support.scenario import SMALL, sync

from sweep.store.folder import open_folder
from sweep.tracking.children import children as describe
from sweep.tracking.children import scored_runs
from sweep.tracking.destination import Destination

SPEC = {
    "name": "it's `mine`",
    "K": 3,
    "T": 2000,
    "seeds": 3,
    "losses": {"family": "bernoulli", "gap": "1/K"},
    "algorithms": [{"name": "recent_arm"}, {"name": "recent_arm_adaptive", "eta0": 1, "a": 0.1}],
}


def tracked(tmp_path, track, spec=SPEC):
    results = run_here(spec, tmp_path)
    manifest = tmp_path / "manifest.json"  # as if the sweep had ended before MLflow had caught up
    manifest.write_text(json.dumps(results.manifest | {"track": track}))
    sync(tmp_path)
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    runs = client.search_runs([client.get_experiment_by_name(SPEC["name"]).experiment_id])
    (parent,) = (run for run in runs if "mlflow.parentRunId" not in run.data.tags)
    children = {run.data.tags["sweep.key"]: run for run in runs if run is not parent}
    assert {run.data.tags["mlflow.parentRunId"] for run in children.values()} == {parent.info.run_id}
    assert {run.info.status for run in runs} == {"FINISHED"}

    def series(key, metric):
        points = client.get_metric_history(children[key].info.run_id, metric)
        return [point.value for point in sorted(points, key=lambda point: point.step)]

    return results, children, series


def test_a_child_per_cell(tmp_path):
    results, children, series = tracked(tmp_path, "cell")
    fixed, adaptive = results.summary().iter_rows(named=True)
    assert children.keys() == {fixed["cell_id"], adaptive["cell_id"]}
    assert children[fixed["cell_id"]].data.metrics["bound"] == fixed["bound"]

    key = adaptive["cell_id"]
    runs, data = results.runs.filter(cell_id=key), children[key].data
    assert (
        data.params.items() >= {"algorithm": "recent_arm_adaptive", "a": "0.1", "losses.gap": "1/K"}.items()
    )
    assert data.metrics.items() >= {"K": 3, "T": 2000, "a": 0.1, "losses.gap": 1 / 3}.items()
    for name in ("regret_mean", "regret_low", "regret_high", "phases_mean", "q2"):
        assert data.metrics[name] == pytest.approx(adaptive[name])
    assert (
        series(key, "regret") == runs["regret"].to_list()
        and series(key, "phases") == runs["phases"].to_list()
    )
    curve = results.read("curves", [key]).group_by("t").agg(pl.col("regret").mean()).sort("t")
    assert series(key, "curve/regret") == pytest.approx(curve["regret"].to_list())
    assert (
        series(key, "phase/eta") == [2.0**-j for j in range(runs["phases"].max())]
        and runs["phases"].min() > 1
    )


def test_a_child_per_run(tmp_path):
    results, children, series = tracked(tmp_path, "run")
    assert children.keys() == set(results.runs["run_id"])
    for run in results.runs.iter_rows(named=True):
        key = run["run_id"]
        assert (
            children[key].data.metrics.items() >= {"regret": run["regret"], "phases": run["phases"]}.items()
        )
        assert series(key, "curve/regret") == pytest.approx(
            results.curves.filter(run_id=key)["regret"].to_list()
        )
        assert series(key, "phase/rounds") == results.phases.filter(run_id=key)["rounds"].to_list()


def test_a_lean_sweep_with_a_record_and_its_later_statistics(tmp_path):
    spec = SPEC | {
        "T": 50,
        "checkpoints": [25],
        "algorithms": {"name": "exp3_s", "record": "w", "label": "Ours"},
    }
    results, children, series = tracked(tmp_path, "cell", spec | {"lean": True})
    ((key, child),), cell = children.items(), results.summary().row(0, named=True)
    assert child.info.run_name.startswith("Ours on") and "regret_mean" not in child.data.metrics
    assert child.data.metrics["stochastic_regret_high"] == cell["stochastic_regret_high"]
    assert series(key, "curve/stochastic_regret")[1] == pytest.approx(cell["stochastic_regret_mean"])
    assert series(key, "record/w.2")[1] == pytest.approx(results.summary("w[2]")["w[2]_mean"].item())
    results, children, _ = tracked(tmp_path, "cell", spec)
    assert children[key].data.metrics["regret_mean"] == results.summary()["regret_mean"].item()


def test_a_large_cell_in_several_parts_has_exact_means_and_few_points(tmp_path):
    spec = SPEC | {"T": 100, "algorithms": [{"name": "exp3"}]}
    run_here(spec, tmp_path)
    results, children, series = tracked(tmp_path, "cell", spec | {"seeds": 1000})
    ((key, child),) = children.items()
    assert child.data.metrics["runs"] == child.data.metrics["phase/runs"] == 1000
    assert series(key, "regret") == results.runs["regret"].head(200).to_list()
    curve = results.curves.group_by("t").agg(pl.col("regret").mean()).sort("t")
    assert series(key, "curve/regret") == pytest.approx(curve["regret"].to_list())
    assert results.phases["threshold"].null_count() == 1000 and "phase/threshold" not in child.data.metrics


def test_a_long_name_is_cut_and_keeps_its_seeds(tmp_path):
    results = run_here(SMALL, tmp_path)._reader
    runs = scored_runs(results).with_columns(losses=pl.lit("long" * 100))
    names = {child.name for child in describe(results, runs, "run_id")}
    assert len(names) == 6 and {len(name) for name in names} == {250}


@pytest.mark.parametrize(
    ("uri", "name", "expected"),
    [
        ("databricks", "a/b", "/Shared/a-b"),
        ("databricks://profile", "/Users/me/drift", "/Users/me/drift"),
        ("databricks", "x" * 250, "/Shared/" + "x" * 242),
        ("http://127.0.0.1:5000", "a/b", "a/b"),
    ],
)
def test_an_experiment_on_databricks_is_a_path(tmp_path, uri, name, expected):
    assert next(Destination(open_folder(tmp_path), uri).experiment_names(name)) == expected
