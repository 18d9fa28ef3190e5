"""A search finds what is known to be there, and reports only what it did not choose by."""

import json
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import ROOT, SWEEP, assert_same_bits, command, run_here
from support.scenario import tracked, wait_for

import sweep
from sweep.searching.strategies import batch_sizes, rungs_up_to
from sweep.spec.ranges import Range

LANDSCAPES = Path(__file__).with_name("landscapes.py")
RATES = {"between": [1e-4, 3], "log": True}
EXP3 = {"K": 3, "T": 500, "tables": 16, "seeds": 1, "losses": {"family": "bernoulli", "gap": 0.3}}
EXP3 |= {"algorithms": [{"name": "exp3", "eta": RATES}, "ucb1"]}


def search(spec, out, trials=24, **keywords):
    return sweep.search(spec, out, trials=trials, **{"workers": 0, "track": "none", **keywords})


def aiming(x, gap, **more):
    """The pseudo-regret is 100·gap·(1 − x) for a positive gap, and 100·|gap|·x for a negative one."""
    spec = {"K": 2, "T": 100, "seeds": 1, "metric": "pseudo_regret", "plugins": [LANDSCAPES]}
    return spec | {"losses": {"family": "tilt", "gap": gap}, "algorithms": {"name": "aim", "x": x}} | more


def winner(results):
    (row,) = results.best().to_dicts()
    return row | json.loads(row["params"]) | json.loads(row["loss_params"])


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    return search(EXP3, tmp_path_factory.mktemp("found"))


def test_the_winner_is_nearly_as_good_as_a_grids(found, tmp_path):
    eta = json.loads(found.best()["params"][0])["eta"]
    rates = [{"name": "exp3", "eta": each} for each in (eta, {"logspace": [*RATES["between"], 20]})]
    means = run_here(EXP3 | {"algorithms": rates, "tables": 300}, tmp_path).summary()["regret_mean"]
    assert means[0] < 1.25 * means.min() < means.median()


def test_the_result_is_of_runs_that_no_trial_saw(found):
    best = found.best()
    assert best.select("algorithm", "goal", "trials").rows() == [("exp3", "best", 24), ("ucb1", None, 0)]
    is_fresh = pl.col("cell_id").is_in(best["cell_id"].implode())
    fresh, tried = found.runs.filter(is_fresh), found.runs.filter(~is_fresh)
    for column in ("table_seed", "seed"):
        assert not set(fresh[column]) & set(tried[column])
    for row in best.to_dicts():
        runs = fresh.filter(cell_id=row["cell_id"])
        assert runs["table_seed"].n_unique() == row["runs"] == 64
        assert row["regret_mean"] == pytest.approx(runs["regret"].mean())
        assert row["regret_high"] - row["regret_mean"] == pytest.approx(runs["regret"].std() / 4, 1e-3)


def test_trials_are_a_sweeps_cells_and_poor_ones_get_few_runs(found, tmp_path):
    trials = found.trials
    assert dict(trials.group_by("runs").len().rows()) == {4: 18, 16: 6}
    top = trials.filter(state="complete").sort("score").row(0, named=True)
    assert json.loads(top["point"]) == json.loads(found.best()["params"][0])
    alone = run_here(EXP3 | {"algorithms": {"name": "exp3", **json.loads(top["point"])}}, tmp_path).runs
    assert_frame_equal(alone, found.runs.filter(cell_id=top["cell_id"]), check_exact=True)
    assert found.status().select("failed", "pending").sum().row(0) == (0, 0)


def test_no_view_takes_a_trial_for_a_result(found):
    results, summary = set(found.best()["cell_id"]), found.summary()
    assert set(found.comparisons()["cell_id"]) == set(summary.filter(trial=False)["cell_id"]) == results
    assert set(summary.filter(trial=True)["cell_id"]) == set(found.trials["cell_id"])
    assert set(found.winners()["cell_id"]) < results
    assert found._repr_html_().count("exp3 eta=") == 1


def test_more_trials_go_on_from_fewer(found, tmp_path):
    first = search(EXP3, tmp_path, trials=11).runs
    parts = set(tmp_path.glob("runs/*"))
    more = search(EXP3, tmp_path)
    assert_frame_equal(more.best(), found.best())
    assert_frame_equal(more.trials, found.trials, check_exact=True)
    assert set(first["run_id"]) < set(more.runs["run_id"]) and parts < set(tmp_path.glob("runs/*"))
    assert pl.read_parquet(tmp_path / "runs")["run_id"].is_unique().all()
    assert more.summary().filter(trial=False).height == 2

    parts = set(tmp_path.glob("runs/*"))
    assert_frame_equal(search(EXP3, tmp_path).best(), found.best())
    assert set(tmp_path.glob("runs/*")) == parts


def test_a_later_sweep_in_the_folder_leaves_the_trials_out(found, tmp_path):
    shutil.copytree(found.path, tmp_path / "out")
    results = run_here(EXP3 | {"algorithms": {"name": "exp3", "eta": 0.1}}, tmp_path / "out")
    assert results.comparisons()["params"].to_list() == ['{"eta": 0.1}']
    with pytest.raises(sweep.InputError, match="was not a search"):
        results.best()


def test_other_seeds_give_an_independent_result(found, tmp_path):
    other = search(EXP3 | {"seeds": [1]}, tmp_path, trials=1)
    fresh = (set(each.runs.filter(algorithm="ucb1")["table_seed"]) for each in (found, other))
    assert not set.intersection(*fresh)


def test_the_worst_case_and_its_edge(tmp_path, capsys):
    row = winner(search(aiming(0.9, {"between": [-0.5, 1]}), tmp_path))
    assert (row["goal"], row["gap"], row["at_edge"]) == ("worst", -0.5, ["losses.gap"])
    assert row["pseudo_regret_mean"] == pytest.approx(45)
    assert "lies at the edge of its range, in losses.gap" in capsys.readouterr().err


def test_the_best_against_the_worst(tmp_path):
    """The worst case is the larger of 25·x and 75·(1 − x), which is least at x = 0.75."""
    row = winner(search(aiming({"between": [0, 1]}, {"between": [-0.25, 0.75]}), tmp_path, trials=48))
    assert row["goal"] == "best_against_worst" and row["x"] == pytest.approx(0.75, abs=0.03)
    assert row["pseudo_regret_mean"] == pytest.approx(max(25 * row["x"], 75 * (1 - row["x"])))


def test_each_point_of_the_grid_has_a_search_in_the_metrics_direction(tmp_path):
    spec = aiming({"between": [0.2, 0.7]}, [0.5, -0.5])
    for metric, wanted in (("pseudo_regret", [0.7, 0.2]), ({"maximize": "pseudo_regret"}, [0.2, 0.7])):
        best = search(spec, tmp_path, trials=4, metric=metric).best()
        assert [json.loads(params)["x"] for params in best["params"]] == wanted


def test_values_that_do_not_fit_together_are_passed_over(tmp_path):
    losses = {"family": "zigzag", "step": 0.6, "gap": {"between": [0, 1]}}
    results = search({"K": 2, "T": 100, "seeds": 4, "losses": losses, "algorithms": "uniform"}, tmp_path, 40)
    assert "invalid" in results.trials["state"] and results.failures.is_empty()
    assert 0.33 < winner(results)["gap"] <= 0.4


@pytest.mark.parametrize("gap", [0.5, {"between": [0.1, 0.5]}])
def test_a_setting_that_fails_is_listed_and_never_wins(tmp_path, gap):
    spec = aiming(None, gap, algorithms={"name": "aim", "x": {"between": [0, 1]}, "breaks": 0.8})
    results = search(spec, tmp_path)
    assert 0.65 < winner(results)["x"] <= 0.8 and "failed" in results.trials["state"]
    assert "not a distribution" in results.failures["error"][0]


def test_a_search_in_which_all_fail_has_no_result(tmp_path):
    spec = aiming(None, 0.5, algorithms={"name": "aim", "x": {"between": [0.5, 1]}, "breaks": 0})
    results = search(spec, tmp_path, trials=3)
    assert (winner(results)["x"], winner(results)["pseudo_regret_mean"]) == ("0.5…1", None)
    assert "What the search found" in Path(results.report()).read_text()


def test_on_a_file_only_the_seeds_are_fresh(tmp_path):
    losses = {"file": ROOT / "examples/temperatures.csv", "values": "reward", "T": 300}
    results = search({"seeds": 4, "losses": losses, "algorithms": EXP3["algorithms"][0]}, tmp_path, 8)
    fresh = results.runs.filter(cell_id=winner(results)["cell_id"])
    assert fresh["seed"].n_unique() == 64 and fresh["seed"].min() > 4
    assert "only its seeds are fresh" in results._repr_html_()


def test_a_log_of_rewards_goes_by_its_highest_outcome(tmp_path):
    generator = np.random.default_rng(0)
    arms = generator.integers(2, size=4000)
    clicks = generator.random(4000) < np.where(arms, 0.2, 0.8)
    log = pl.DataFrame({"arm": np.array(["a", "b"])[arms], "click": clicks.astype(int)})
    spec = {"seeds": 4, "losses": {"file": log, "arm": "arm", "value": "click", "values": "reward"}}
    row = winner(search(spec | {"algorithms": {"name": "exp3", "eta": RATES}}, tmp_path, 8))
    assert row["outcome_mean"] > 0.7


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"algorithms.0.eta": 0.1}, "nothing to search"),
        ({"algorithms.0.eta": {"between": [1, 0.1]}}, "algorithms.0.eta: .* the lower one first"),
        ({"algorithms.0.eta": {"between": [0, 1], "log": True}}, "must be above 0"),
        ({"algorithms.0.eta": {"between": 1}}, "write { between"),
        ({"algorithms.0.eta": {"between": [1, 2], "logs": True}}, "Did you mean 'log'"),
        ({"algorithms.0.etta": RATES}, "Did you mean 'eta'"),
        ({"losses.0.gap": {"between": [0.1, 2]}}, "losses.0.gap: .* at most 1, but the range has the end 2"),
        ({"T": {"between": [10, 100]}}, "T: `between` is a range to search"),
        ({"losses.0.K": {"between": [2, 5]}}, "K: `between` is a range to search"),
        ({"losses": {"family": "stationary", "means": {"between": [0, 1]}}}, "means: .* has a range"),
        ({"losses": {"family": "zigzag", "step": 0.9, "gap": {"between": [0.5, 1]}}}, r"gap \+ step must be"),
        ({"T": 1e12}, "core-hours"),
    ],
)
def test_a_bad_spec_is_refused_before_any_work(tmp_path, change, cause):
    with pytest.raises(sweep.InputError, match=cause):
        search(EXP3, tmp_path / "out", trials=1000, set=change)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("trials", [0, 2.5, "many", True, 10**12])
def test_a_bad_number_of_trials_is_refused(tmp_path, trials):
    with pytest.raises(sweep.InputError, match=r"--trials|the limit is"):
        search(EXP3, tmp_path, trials)


@pytest.mark.parametrize(("metric", "runs"), [("stochastic_regret", 0), ("bound", 8)])
def test_a_metric_that_the_runs_lack_stops_it_at_once(tmp_path, metric, runs):
    with pytest.raises(sweep.InputError, match=metric):
        search(aiming({"between": [0, 1]}, 0.5, metric=metric), tmp_path)
    assert sum(len(pl.read_parquet(part)) for part in tmp_path.glob("runs/*")) == runs


def test_a_recorded_field_is_a_metric_also_where_stored_runs_lack_it(tmp_path):
    spec = aiming({"between": [0, 1]}, 0.5)
    search(spec, tmp_path)
    results = search(spec, tmp_path, metric="miss", set={"algorithms.0.record": ["miss"]})
    row = winner(results)
    assert row["miss_mean"] == pytest.approx(abs(row["x"] - 0.3)) and row["miss_mean"] < 0.03
    assert "failed" not in results.trials["state"] and not results.status()["pending"].sum()
    assert pl.read_parquet(tmp_path / "runs")["run_id"].is_unique().all()


def test_a_run_that_never_stops_is_the_slowest(tmp_path):
    spec = aiming(None, 0.5, algorithms={"name": "quitter", "x": {"between": [0, 1]}})
    results = search(spec, tmp_path, metric="stopped_at")
    assert 0.75 < winner(results)["x"] < 0.9 and results.trials["score"].max() == 101


def test_a_sweep_says_to_search(tmp_path):
    with pytest.raises(sweep.InputError, match=r"algorithms\.0\.eta: .*`sweep search`"):
        run_here(EXP3, tmp_path)


@given(st.floats(1e-9, 1e6), st.floats(1e-6, 1e6), st.booleans(), st.floats(0, 1))
def test_a_rounded_value_stays_in_its_range_and_near_its_place(low, more, log, position):
    high = low * (1 + more)
    exact = low * (high / low) ** position if log else low + (high - low) * position
    value = Range(low, high, log).value_at(position)
    assert low <= value <= high and abs(value - exact) <= 1e-3 * (high - low)


@given(st.integers(1, 5000), st.integers(1, 5000))
def test_batches_and_rungs_add_up(count, more):
    sizes, rungs = list(batch_sizes(count)), rungs_up_to(count)
    assert sum(sizes) == count and list(batch_sizes(count + more))[: len(sizes) - 1] == sizes[:-1]
    assert rungs == sorted(set(rungs)) and rungs[-1] == count


@pytest.mark.slow
def test_workers_change_nothing(found, tmp_path, shared_ray):
    results = search(EXP3, tmp_path, workers=2)
    assert_frame_equal(results.trials, found.trials, check_exact=True)
    assert_same_bits(results, found)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_search_ends_as_an_undisturbed_one(tmp_path, how):
    """It is held at table 7, which only the second rung reaches. The spec is YAML, whose scalars are text."""
    plugins = [shutil.copy(str(LANDSCAPES), str(tmp_path))]
    spec = aiming({"between": [0, 1], "log": False}, 0.5, tables=8, metric="regret", plugins=plugins)
    (path := tmp_path / "spec.yaml").write_text(json.dumps(spec))
    undisturbed, out = search(path, tmp_path / "undisturbed"), tmp_path / "out"
    (tmp_path / "hold-7").touch()
    arguments = [*SWEEP, "search", path, "--trials", "24", "--out", out, "--workers", "0", "--track", "none"]
    with subprocess.Popen(arguments) as driver:
        try:
            wait_for(lambda: (tmp_path / "held").exists() or driver.poll() is not None)
            driver.send_signal(how)
        finally:
            (tmp_path / "hold-7").unlink()
    assert driver.returncode in (-signal.SIGKILL, 130)
    assert "the same `sweep search`" in command("status", out).stdout
    assert sweep.load(out).best()["regret_mean"].is_null().all()
    assert_same_bits(search(path, out), undisturbed)


@pytest.mark.slow
def test_the_command_its_report_and_mlflow(tmp_path):
    (path := tmp_path / "spec.yaml").write_text(json.dumps(EXP3))
    done = command("search", path, "--trials", 9, "--out", tmp_path / "out", "--report")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("exp3 eta=") == 1 and "that no trial saw" in done.stdout

    results = sweep.load(tmp_path / "out")
    tags = [run.data.tags for run in tracked(results.path)[1]]
    assert [each["sweep.key"] for each in tags if "mlflow.parentRunId" not in each] == ["parent"]
    for role, cells in (("trial", results.trials), ("fresh", results.best())):
        assert {each["sweep.key"] for each in tags if each.get("search") == role} == set(cells["cell_id"])

    page = (tmp_path / "out/report/index.html").read_text()
    assert 'alt="Trials by η; The best so far"' in page and "exp3 eta=3" not in page
