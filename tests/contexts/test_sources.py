"""Contexts from a family, a labelled file, a table and a log."""

import numpy as np
import polars as pl
import pytest
from scipy import stats
from support import ROOT, assert_same_bits, run_here

import sweep
from sweep.plan.batching import Runs, split
from sweep.plan.contexts import ContextTableReplay
from sweep.plan.limits import Limits
from sweep.plan.planner import make_plan
from sweep.spec.loading import open_spec
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table

PLUGINS = ROOT / "tests/support/context_plugins.py"
LOG = {"arm": "arm", "value": "click", "propensity": "propensity", "context": "device", "values": "reward"}


def labelled(rows=600):
    rng = np.random.default_rng(0)
    size, colour = rng.normal(50, 10, rows), rng.choice(["red", "green"], rows)
    label = np.where(size + rng.normal(size=rows) > 60, "large", colour)
    return pl.DataFrame({"size": size, "colour": colour, "label": label})


def biased_log(rows=40_000):
    """A pays 0.3 on mobile and B on desktop, and else each 0.1. The logger favoured the worse arm."""
    rng = np.random.default_rng(1)
    mobile = rng.random(rows) < 0.3
    better = rng.random(rows) < np.where(mobile, 0.2, 0.4)
    chance = np.where(mobile, np.where(better, 0.2, 0.8), np.where(better, 0.4, 0.6))
    return pl.DataFrame(
        {
            "arm": np.where(better == mobile, "A", "B"),
            "click": (rng.random(rows) < np.where(better, 0.3, 0.1)).astype(int),
            "propensity": chance,
            "device": np.where(mobile, "mobile", "desktop"),
        }
    )


def means(results, column):
    return dict(results.runs.group_by("algorithm").agg(pl.col(column).mean()).rows())


def test_a_labelled_file_is_learnt_and_a_rule_without_context_is_a_baseline(tmp_path):
    losses = {"file": labelled(), "classes": "label", "shuffle": True}
    results = run_here(
        {"losses": losses, "algorithms": ["lin_ucb", "exp3"], "tables": 5, "seeds": 1}, tmp_path
    )
    mistakes = means(results, "dynamic_regret")
    assert mistakes["lin_ucb"] < 0.15 * 600 < 0.5 * 600 < mistakes["exp3"]
    assert results.runs["dynamic_regret"].equals(results.runs["loss"])
    assert set(results.runs["best_loss"]) == {600 - labelled()["label"].value_counts()["count"].max()}


@pytest.mark.parametrize("rows", [5, 37])
def test_shuffling_plays_each_row_once_in_an_even_order(tmp_path, rows):
    table = np.tile(np.arange(rows)[:, None] / 64, 2)
    spec = {"losses": {"file": table, "shuffle": True}, "algorithms": "uniform", "trace": True}
    traces = run_here(spec | {"tables": 2000, "seeds": 1}, tmp_path).traces.sort("run_id", "t")
    orders = (traces["loss"].to_numpy().reshape(-1, rows) * 64).astype(int)
    assert (np.sort(orders) == np.arange(rows)).all()
    for counted in (orders[:, 0], orders[:, -1], (orders[:, 1] - orders[:, 0]) % rows - 1):
        assert stats.chisquare(np.bincount(counted)).pvalue > 1e-4


@pytest.mark.slow
def test_a_context_changes_nothing_for_a_rule_that_ignores_it(tmp_path):
    rng = np.random.default_rng(2)
    table = pl.DataFrame({"a": rng.random(300), "b": rng.random(300), "kind": rng.choice(["x", "y"], 300)})
    spec = {"algorithms": ["exp3", "recent_arm"], "seeds": 9}
    sections = {"file": table, "context": "kind"}, {"file": table.drop("kind")}
    found = [run_here(spec | {"losses": each}, tmp_path / str(n)).runs for n, each in enumerate(sections)]
    first, second = (runs.sort("algorithm", "seed").select("regret", "pseudo_regret", "q2") for runs in found)
    assert first.equals(second)


@pytest.mark.parametrize("lean", [False, True])
def test_stochastic_regret_is_against_each_round_s_best_mean(tmp_path, lean):
    """With d = 2 the means are 0 or 1, so the losses are the means."""
    spec = {"K": 3, "T": 500, "tables": 9, "seeds": 2, "losses": {"family": "linear", "d": 2}}
    spec |= {"algorithms": "exp3"}
    full = run_here(spec, tmp_path / "full").curves.sort("run_id", "t")
    found = run_here(spec | {"lean": lean}, tmp_path / "found").curves.sort("run_id", "t")
    np.testing.assert_allclose(found["stochastic_regret"], full["dynamic_regret"], atol=1e-9)
    assert full["dynamic_regret"].max() > 100


def test_a_log_gives_a_policy_its_true_value(tmp_path):
    losses = {"file": biased_log(), **LOG}
    rules = ["follow_feature", "uniform", "lin_ucb"]
    spec = {"losses": losses, "algorithms": rules, "plugins": PLUGINS, "seeds": 8}
    results = run_here(spec, tmp_path)
    found, right = means(results, "outcome"), 0.7 * 0.9 + 0.3 * 0.8  # feature 1 is "desktop"
    assert found["follow_feature"] == pytest.approx(0.1 + 0.2 * right, abs=0.012)
    assert found["uniform"] == pytest.approx(0.2, abs=0.012)
    assert found["lin_ucb"] == pytest.approx(0.3, abs=0.02)
    assert results.runs["decisions"].min() > 0.95 * results.runs["T"].max() > 0.15 * 40_000


@pytest.mark.slow
def test_a_plain_policy_replays_a_log_as_a_compiled_one_does(tmp_path):
    losses = {"file": biased_log(1000), **LOG}
    spec = {"losses": losses, "algorithms": ["lin_ucb", "plain_lin_ucb"], "plugins": PLUGINS, "seeds": 3}
    runs = run_here(spec, tmp_path).runs.sort("algorithm", "seed")
    compiled, plain = (each.select("outcome", "pulls") for each in runs.partition_by("algorithm"))
    assert compiled.equals(plain)


@pytest.mark.slow
def test_counts_by_segment_are_replayed_as_their_decisions(tmp_path):
    counts = pl.DataFrame(
        {
            "device": ["desktop", "desktop", "mobile", "mobile"],
            "arm": ["A", "B", "A", "B"],
            "trials": [9000, 9000, 3000, 3000],
            "clicks": [900, 2700, 900, 300],
        }
    )
    losses = {
        "file": counts,
        "context": "device",
        "arm": "arm",
        "trials": "trials",
        "value": "clicks",
        "values": "reward",
    }
    spec = {"losses": losses, "algorithms": "follow_feature", "plugins": PLUGINS, "seeds": 8}
    found = means(run_here(spec, tmp_path), "outcome")["follow_feature"]
    assert found == pytest.approx(0.1 + 0.2 * (0.75 * 0.9 + 0.25 * 0.8), abs=0.01)


@pytest.mark.slow
def test_a_replayed_table_gives_the_plays_of_a_swept_one(tmp_path):
    table = read_table(labelled(), TableOptions(classes="label"))
    files = {"file": labelled(), "classes": "label"}, {"file": ContextTableReplay(table)}
    swept, replayed = (
        run_here({"losses": losses, "algorithms": "lin_ucb", "seeds": 3}, tmp_path / str(n)).runs.sort("seed")
        for n, losses in enumerate(files)
    )
    np.testing.assert_allclose(replayed["outcome"], swept["loss"] / 600)


def test_the_ready_made_comparison_says_which_regret_and_what_shares_a_rule(tmp_path, capsys):
    frame = labelled().hstack(pl.DataFrame(np.random.default_rng(0).random((600, 7))))
    sweep.run(frame, tmp_path, classes="label", shuffle=True, dry_run=True)
    printed = capsys.readouterr()
    assert "128 runs in 8 cells" in printed.out
    assert "Regret is against the best fixed arm" in printed.err and "--metric dynamic_regret" in printed.err
    assert "those after the first 63 share one rule" in printed.err


@pytest.mark.parametrize(("K", "d", "width"), [(3, 5, 16), (10, 16, 8), (100, 200, 1)])
def test_a_larger_state_gets_fewer_lanes(K, d, width):
    spec = {"K": K, "T": 10, "losses": {"family": "linear", "d": d}, "algorithms": "lin_ucb"}
    (cell,), zeros = make_plan(open_spec(spec), Limits()).cells, np.zeros(64, int)
    batches = list(split(Runs([cell.setting()], zeros, np.arange(64), zeros, zeros), 1e9, 1, False))
    assert {runs.batch(trace=False).width for runs in batches} == {width}
    assert max(8 * runs.height * len(runs) for runs in batches) < 2**25


@pytest.mark.slow
def test_files_give_the_same_bits_on_ray_and_in_parts(shared_ray, tmp_path):
    log = {"file": biased_log(3000), **LOG, "shuffle": True}
    losses = [{"file": labelled(), "classes": "label", "shuffle": True}, log]
    spec = {"losses": losses, "algorithms": ["lin_thompson", "exp3"], "tables": 3, "seeds": 3, "delay": 3}
    run_here(spec | {"tables": [1], "seeds": [2], "shard_rows": 7}, tmp_path / "parts")
    on_ray = sweep.run(spec, tmp_path / "ray", track="none", workers=2)
    assert_same_bits(run_here(spec, tmp_path / "parts"), on_ray)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"losses": "bernoulli"}, "lin_ucb reads a context, and bernoulli has none"),
        ({"losses": {"file": np.eye(3), "shuffle": True}}, "has none. Name its columns with `context`"),
        ({"K": 1000, "losses": {"family": "linear", "d": 500}}, "would take 9.. MB, and the limit is 512"),
        ({"losses": "bernoulli", "algorithms": "by_segment"}, "by_segment reads a context"),
        (
            {"losses": {"family": "game", "opponent": {"name": "lin_ucb"}}, "algorithms": "exp3"},
            "lin_ucb reads",
        ),
        (
            {
                "losses": {
                    "file": labelled(6000).with_columns(town=pl.format("t{}", pl.int_range(6000) // 10)),
                    "classes": "label",
                }
            },
            "604 features, and the limit is 500. 'town' has 600 categories",
        ),
    ],
)
def test_what_cannot_be_played_is_refused(tmp_path, spec, message):
    with pytest.raises(sweep.InputError, match=message):
        run_here({"K": 2, "T": 10, "algorithms": "lin_ucb"} | spec, tmp_path)
