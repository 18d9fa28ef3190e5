"""Adversaries and games, against plain Python loops."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from polars.testing import assert_frame_equal
from scipy.optimize import linprog
from support import ROOT, run_here
from support.built_ins import ADVERSARIES, path_lengths, table_of
from support.reference_rules import RULES, Problem
from support.scenario import tracked

import sweep
from actors.lanes.random import CEILING, GOLDEN, MIXERS, OPPONENTS, RUNS, stream_keys

K, T = 3, 200
RULE = {"name": "recent_arm_adaptive", "eta0": 0.25, "a": 0.001}
MATRIX = [[0.5, 0.9, 0.2], [0.1, 0.5, 0.8], [0.8, 0.2, 0.5]]


def play(tmp_path, losses, algorithm=RULE, **keys):
    spec = {"K": K, "T": T, "seeds": 3, "trace": True, "losses": losses, "algorithms": algorithm}
    results = run_here(spec | keys, tmp_path)
    assert results.failures["error"].to_list() == []
    return results


class Player:
    """A reference rule that draws its own arms, with the run's random numbers."""

    def __init__(self, section, K, purpose, row):
        params = {key: value for key, value in section.items() if key != "name"}
        self.rule = RULES[section["name"]](Problem(K, T, np.nan, np.nan), **params)
        self.key = int(stream_keys(purpose, row["table_seed"], row["seed"]).view(np.uint64)[0])

    def decide(self, t):
        bits = (self.key + t * GOLDEN) % 2**64
        for shift, factor in MIXERS:
            bits = (bits ^ bits >> shift) * factor % 2**64
        self.p = self.rule.chances(t)
        self.arm = int(np.searchsorted(np.cumsum(self.p), (bits >> 12) / 2**52 * CEILING, side="right"))

    def learn(self, t, losses):
        self.rule.learn(t, self.arm, losses, self.p[self.arm])


def assert_run(results, row, arms, chances, table):
    trace, table, rounds = results.traces.filter(run_id=row["run_id"]), np.array(table), np.arange(T)
    assert trace["arm"].to_list() == arms
    assert_allclose(trace["loss"], table[rounds, arms], atol=1e-7)
    best, lengths = table.sum(axis=0).min(), path_lengths(table)
    expected = {name.lower(): value for name, value in lengths.items()} | {
        "regret": table[rounds, arms].sum() - best,
        "pseudo_regret": (np.array(chances) * table).sum() - best,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert row["bound"] is None and row["in_theorem"] is False


def punish_last(t, last_arm, p, previous, row):
    return 0.5 + 0.01 * (np.arange(K) == last_arm)


def punish_likeliest(t, last_arm, p, previous, row):
    likeliest = np.arange(K) == np.argmax(p > p.max() - 1e-12)
    return np.clip(previous + np.where(likeliest, 1, -1) * T**-0.5, 0, 1)


def switching_cost(t, last_arm, p, previous, row):
    coins = table_of("bernoulli", K, t, row["table_seed"])[-1]
    return 0.9 * coins + 0.1 * (np.arange(K) != last_arm) * (t > 1)


@pytest.mark.parametrize("name", [name for name in ADVERSARIES if name != "game"])
def test_a_plain_loop_agrees(tmp_path, name):
    results = play(tmp_path, {"family": name}, tables=2, shard_rows=33)
    for row in results.runs.iter_rows(named=True):
        player, arms, chances, table = Player(RULE, K, RUNS, row), [-1], [], [np.full(K, 0.5)]
        for t in range(1, T + 1):
            player.decide(t)
            table.append(globals()[name](t, arms[-1], player.p, table[-1], row))
            player.learn(t, table[-1])
            arms, chances = [*arms, player.arm], [*chances, player.p]
        assert_run(results, row, arms[1:], chances, table[1:])


@pytest.mark.parametrize(
    ("matrix", "opponent", "feedback"),
    [(MATRIX, "self", "expected"), ([row[:2] for row in MATRIX], {"name": "exp3", "eta": 0.1}, "sampled")],
)
def test_a_plain_loop_agrees_in_a_game(tmp_path, matrix, opponent, feedback):
    losses = {"family": "game", "matrix": matrix, "opponent": opponent, "feedback": feedback}
    results, A = play(tmp_path, losses, shard_rows=33), np.array(matrix)
    assert results.runs["phases"].max() > 1
    for row in results.runs.iter_rows(named=True):
        first = Player(RULE, K, RUNS, row)
        second = Player(RULE if opponent == "self" else opponent, A.shape[1], OPPONENTS, row)
        rounds = []
        for t in range(1, T + 1):
            first.decide(t), second.decide(t)
            sampled = feedback == "sampled"
            rows = A[:, second.arm] if sampled else A @ second.p
            rounds.append((first.arm, first.p, rows, second.p))
            first.learn(t, rows), second.learn(t, 1 - (A[first.arm] if sampled else first.p @ A))
        arms, p, table, q = map(list, zip(*rounds, strict=True))
        assert_run(results, row, arms, p, table)
        curve = results.curves.filter(run_id=row["run_id"])
        for t, average, last in curve.select("t", "duality_gap", "last_duality_gap").iter_rows():
            assert average == pytest.approx(
                (np.mean(p[:t], 0) @ A).max() - (A @ np.mean(q[:t], 0)).min(), abs=1e-7
            )
            assert last == pytest.approx((p[t - 1] @ A).max() - (A @ q[t - 1]).min(), abs=1e-7)
        assert (row["duality_gap"], row["last_duality_gap"]) == (average, last)


def test_self_play_finds_the_value_of_the_linear_program(tmp_path):
    A = np.random.default_rng(5).random((4, 6)).round(2)
    program = linprog([0] * 4 + [1], np.c_[A.T, -np.ones(6)], np.zeros(6), [[1] * 4 + [0]], [1])
    rule = RULE | {"eta0": 0.05, "a": 64}
    runs = play(tmp_path, {"family": "game", "matrix": A}, rule, T=200_000, trace=False).runs
    assert (runs["duality_gap"] < 0.01).all()
    # The best row against the opponent's average play is at most the value, and within the gap of it.
    shortfall = program.fun - runs["best_loss"] / 200_000
    assert ((shortfall >= 0) & (shortfall <= runs["duality_gap"])).all()


def test_an_adversary_that_ignores_the_play_gives_the_bits_of_its_table(tmp_path):
    blind, table = (
        play(tmp_path / losses["family"], losses, tables=2)
        for losses in ({"family": "switching_cost", "price": 0}, {"family": "bernoulli"})
    )
    same = [
        "loss",
        "regret",
        "pseudo_regret",
        "dynamic_regret",
        "best_arm",
        "pulls",
        "q1",
        "q2",
        "q11",
        "phases",
    ]
    assert_frame_equal(blind.runs[same], table.runs[same], check_exact=True)
    for kind in ("curves", "phases", "traces"):
        apart = ["run_id", "stochastic_regret"]  # an adversary states no means
        frames = (getattr(each, kind).drop(apart, strict=False) for each in (blind, table))
        assert_frame_equal(*frames, check_exact=True)


def test_a_sampler_does_not_show_its_draw(tmp_path):
    """Were the draw shown, each loss would be 1."""
    runs = play(tmp_path, {"family": "punish_likeliest", "step": 1}, {"name": "thompson"}, T=3000).runs
    assert (runs["loss"] / 3000 < 0.5).all()


@pytest.mark.parametrize("name", ADVERSARIES)
def test_conformance(name):
    assert [finding.problem for finding in sweep.check(name)] == [None]


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0.9,0.2\n0.1,0.5,0.8\n0.8,0.2,0.5\n",
        "\ufeff;a;b;c\r\nx;0,5;0,9;0,2\r\ny;0,1;0,5;0,8\r\nz;0,8;0,2;0,5\r\n;;;\r\n",
        " .5  0.9 2e-1\n0.1 0.5 0.8\n\n0.8 0.2 0.5",
        ",0.5,0.9,0.2,\n,0.1,0.5,0.8,\n,0.8,0.2,0.5,\n",
    ],
)
def test_a_matrix_from_a_file_is_the_same_game(tmp_path, text):
    (tmp_path / "A.csv").write_bytes(text.encode())
    runs = play(tmp_path / "out", {"family": "game", "matrix": [MATRIX, tmp_path / "A.csv"]}).runs
    listed, filed = runs.partition_by("table_id")
    assert listed["duality_gap"].to_list() == filed["duality_gap"].to_list()
    assert json.loads(filed["loss_params"][0]) == {"matrix": str(tmp_path / "A.csv")}


@pytest.mark.parametrize(
    ("text", "cause", "K"),
    [
        ("{0},{1}\n0.5,0.9\n0.7,0.2\n", "line 1: 0 and 1 may be the columns' numbers", 3),
        (",{0},{1}\nx,0.5,0.9\ny,0.7,0.2\n", "line 1: 0 and 1 may be the columns' numbers", 3),
        ("{0},0.5,0.9\n{1},0.7,0.2\n", "first column: 0 and 1 may be the rows' numbers", 2),
        (",a,b\n{0},0.5,0.9\n{1},0.7,0.2\n", "first column: 0 and 1 may be the rows' numbers", 2),
    ],
)
def test_a_matrix_whose_edge_may_be_a_numbering_is_refused(tmp_path, text, cause, K):
    file = tmp_path / "A.csv"
    file.write_text(text.format(0, 1))
    with pytest.raises(sweep.InputError, match=cause + r".*write 0\.0"):
        play(tmp_path / "out", {"family": "game", "matrix": file})
    file.write_text(text.format(0.0, 1.0))
    assert play(tmp_path / "out", {"family": "game", "matrix": file}).runs["K"].unique().to_list() == [K]


def test_an_edited_matrix_supersedes_its_runs(tmp_path):
    for text in ("0,1\n1,0", "0,1\n1,0.5"):
        (tmp_path / "A.csv").write_text(text)
        runs = play(tmp_path / "out", {"family": "game", "matrix": tmp_path / "A.csv"}).runs
    assert len(runs) == 3 and runs.select(pl.col("table_id").n_unique()).item() == 1


@pytest.mark.parametrize(
    ("losses", "keys", "cause"),
    [
        (
            {"family": "punish_last"},
            {"algorithms": {"name": "recent_arm"}},
            "eta uses oracle.*Give eta as a number",
        ),
        ({"family": "punish_last"}, {"algorithms": {"name": "exp3", "eta": "1/(1+Q2)"}}, "uses Q2"),
        ({"family": "game", "opponent": "broad"}, {}, "broad's eta uses Q11"),
        ({"family": "game", "opponent": {"name": "exp3", "eta": -1}}, {}, "against exp3, eta: must be"),
        ({"family": "game", "opponent": {"name": "exp4"}}, {}, "Did you mean 'exp3'"),
        ({"family": "game", "matrix": [[1, -1], [-1, 1]]}, {}, "at least 0"),
        ({"family": "game", "matrix": [[1], [0]]}, {}, "two columns"),
        ({"family": "game", "matrix": "nowhere.csv"}, {}, "No such file"),
        ({"family": "game"}, {"delay": 3}, "cannot be played with a delay"),
    ],
)
def test_what_cannot_be_played_is_refused(tmp_path, losses, keys, cause):
    with pytest.raises(sweep.InputError, match=cause):
        play(tmp_path, losses, **keys)


@pytest.mark.slow
def test_the_gaps_reach_the_summary_the_report_and_mlflow(tmp_path):
    """Uniform play never leaves the same gap, so its rate is 0."""
    spec = {"T": 300, "seeds": 3, "losses": {"family": "game", "matrix": [[0.5, 1], [0, 0.25]]}}
    results = run_here(spec | {"algorithms": ["uniform", RULE]}, tmp_path, track="cell")
    uniform, learning = results.convergence().to_dicts()
    assert (uniform["duality_gap_mean"], uniform["last_duality_gap_mean"]) == (0.5, 0.5)
    assert uniform["rate"] == pytest.approx(0, abs=1e-9)
    late = (
        results.read("curves", [learning["cell_id"]])
        .filter(pl.col("t") >= 30)
        .drop("run_id")
        .group_by("t")
        .mean()
    )
    assert learning["rate"] == pytest.approx(np.polyfit(late["t"].log(), late["duality_gap"].log(), 1)[0])
    assert "duality gap" in results._repr_html_() and "losses that occurred" in results._repr_html_()
    page = Path(results.report()).read_text("utf-8")
    assert 'id="games"' in page and 'id="winners"' not in page and "duality_gap-1.png" in page
    metrics = {run.data.tags["sweep.key"]: run.data.metrics for run in tracked(tmp_path)[1]}[
        uniform["cell_id"]
    ]
    assert metrics["duality_gap_mean"] == metrics["curve/last_duality_gap"] == 0.5


def test_the_manuals_own_adversary_and_compiled_family(tmp_path):
    example = ROOT / "examples/plugins/congestion.py"
    assert example.read_text() in (ROOT / "docs/adversaries.md").read_text("utf-8")
    assert [finding.problem for finding in sweep.check(example)] == [None]
    manual = (ROOT / "docs/plugins.md").read_text("utf-8").split("### A compiled family")[1]
    (tmp_path / "compiled.py").write_text(manual.split("```python")[1].split("```")[0])
    compiled, in_numpy = (
        play(tmp_path / file.stem, "outages", plugins=file).traces.drop("run_id")
        for file in (tmp_path / "compiled.py", example.with_name("outages.py"))
    )
    assert_frame_equal(compiled, in_numpy, check_exact=True)


@pytest.mark.parametrize(
    ("loss", "cause"), [("self.t / 100", "round 101 is outside"), ("0.0 / 0.0", "is NaN")]
)
def test_a_loss_that_is_none_fails_its_cell(tmp_path, loss, cause):
    source = "from actors.adversary import Adversary\nclass Bad(Adversary):\n    name = 'bad'\n"
    source += f"    def loss(self, i): return {loss}"
    (tmp_path / "bad.py").write_text(source)
    spec = {
        "K": K,
        "T": T,
        "seeds": 3,
        "plugins": tmp_path / "bad.py",
        "losses": "bad",
        "algorithms": "uniform",
    }
    results = run_here(spec, tmp_path / "out")
    assert cause in results.failures["error"].item() and results.runs.is_empty()
