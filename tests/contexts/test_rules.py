"""The contextual rules, against their definitions in NumPy."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import ROOT, assert_same_bits, run_here
from support.built_ins import CONTEXTUAL
from support.reference_rules import RULES, Problem

import sweep
from actors.algorithms.square_cb import SquareCb
from actors.engine.batch import Batch
from actors.engine.job import open_source
from actors.engine.simulate import Simulation
from actors.engine.table import TableSpec
from sweep.encoder import Encoder
from sweep.online.run import Run
from sweep.spec.library import Library

K, T = 3, 300
PLUGINS = ROOT / "tests/support/context_plugins.py"
RNG = np.random.default_rng(0)
CONTEXT = pl.DataFrame({"n": RNG.normal(size=T), "kind": RNG.choice(["a", "b", "c"], T)})
X = Encoder.fit(CONTEXT).encode_frame(CONTEXT)
LOSSES = stats.norm.cdf(X @ RNG.normal(size=(5, K)) + RNG.normal(size=(T, K)))
FILE = {"file": pl.DataFrame(LOSSES, list("ABC")).hstack(CONTEXT), "context": ["n", "kind"]}
SPEC = {"losses": FILE, "seeds": 3, "trace": True}


class Kalman:
    """Each arm's model in information form, which shares no step with Sherman and Morrison's."""

    def __init__(self, drift=0.0, arms=K):
        self.A, self.theta, self.drift = np.tile(np.eye(5), (arms, 1, 1)), np.zeros((arms, 5)), drift

    def guess_and_width(self, x):
        return self.theta @ x, np.sqrt(np.linalg.solve(self.A, x) @ x)

    def learn(self, arm, x, loss):
        b = self.A[arm] @ self.theta[arm] + (1 - loss) * x
        self.A[arm] += np.outer(x, x)
        self.theta[arm] = np.linalg.solve(self.A[arm], b)
        self.A = np.linalg.inv(np.linalg.inv(self.A) + self.drift * np.eye(5))


def chances(model, x, gamma_root_t=np.inf, available=slice(None)):
    guess, width = model.guess_and_width(x)
    scores = (guess + 0.25 * width)[available]
    leads = scores > scores.max() - 1e-11
    p = np.zeros(len(scores))
    p[~leads] = 1 / (len(scores) + gamma_root_t * (scores.max() - scores[~leads]))
    return np.where(leads, (1 - p.sum()) / leads.sum(), p)


def plays(results):
    return [trace.select("arm", "probability").rows() for trace in results.traces.partition_by("run_id")]


@pytest.mark.parametrize(
    ("rule", "delay"),
    [
        ({"name": "lin_ucb"}, 0),
        ({"name": "lin_ucb", "drift": 0.01}, 0),
        ({"name": "square_cb", "gamma": 2}, 0),
        ({"name": "square_cb", "gamma": 2}, 7),
    ],
)
def test_every_probability_is_the_definition_s(tmp_path, rule, delay):
    for trace in plays(run_here(SPEC | {"algorithms": rule, "delay": delay}, tmp_path)):
        model = Kalman(rule.get("drift", 0))
        for now, (arm, p) in enumerate(trace):
            gamma_root_t = rule.get("gamma", np.inf) * np.sqrt(max(now + 1 - delay, 1))
            assert p == pytest.approx(chances(model, X[now], gamma_root_t)[arm], rel=1e-8)
            if (due := now - delay) >= 0:
                model.learn(trace[due][0], X[due], LOSSES[due, trace[due][0]])


@pytest.mark.slow
def test_lin_thompson_draws_from_the_posterior():
    rule, model = Library().find("algorithm", "lin_thompson").load(), Kalman()
    run = Run(rule, {"alpha": 1.0, "drift": 0.0}, K, None, 0, 0.0, d=5)
    for t in range(12):
        run.play(t % K, float(LOSSES[t, t % K]), 1.0, X[t])
        model.learn(t % K, X[t], LOSSES[t, t % K])
    guess, width = model.guess_and_width(X[50])
    expected = np.bincount((guess + width * RNG.normal(size=(10**6, K))).argmax(axis=1))
    found = np.bincount([run.decide(None, X[50])[0] for _ in range(20_000)])
    assert stats.chisquare(found, expected / 50).pvalue > 1e-4


@pytest.mark.parametrize(("segments", "delay"), [(64, 0), (3, 0), (64, 5)])
def test_by_segment_is_a_rule_for_each_segment(tmp_path, segments, delay):
    rule = {"name": "by_segment", "segments": segments, "base": {"name": "exp3", "eta": "anytime"}}
    kinds = [tuple(x > 0) for x in X]
    copies = [min(list(dict.fromkeys(kinds)).index(kind), segments - 1) for kind in kinds]
    assert len(set(copies)) == min(segments, 6)
    for trace in plays(run_here(SPEC | {"algorithms": rule, "delay": delay}, tmp_path)):
        rules, clocks = [RULES["exp3"](Problem(K, T, 0, 0), eta="anytime") for _ in range(6)], [1] * 6
        for now, (arm, p) in enumerate(trace):
            assert p == pytest.approx(rules[copies[now]].chances(clocks[copies[now]])[arm], rel=1e-9)
            if (due := now - delay) >= 0:
                rules[copies[due]].learn(clocks[copies[due]], trace[due][0], LOSSES[due], trace[due][1])
                clocks[copies[due]] += 1


def test_arms_may_be_absent_added_and_removed():
    run = Run(SquareCb, {"gamma": 2.0, "alpha": 0.25, "drift": 0.0}, K, None, 0, 0.0, d=5)
    model, arms = Kalman(arms=4), [0, 1, 2]
    for t in range(90):
        if t == 30:
            run, arms = run.with_arm(), [0, 1, 2, 3]
        if t == 60:
            run, arms = run.without_arm(1), [0, 2, 3]
        absent = np.arange(len(arms)) == t % 5
        arm, p = run.decide(absent, X[t])
        available = np.array(arms)[~absent].tolist()
        expected = chances(model, X[t], 2 * np.sqrt(t + 1), available)[available.index(arms[arm])]
        assert p == pytest.approx(expected, rel=1e-8)
        run.learn(arm, float(LOSSES[t, arms[arm] % K]), p, absent, run.extras())
        model.learn(arms[arm], X[t], LOSSES[t, arms[arm] % K])


@pytest.mark.slow
def test_the_model_stays_exact_for_ten_million_updates_with_collinear_features():
    rule, settings = Library().find("algorithm", "lin_ucb"), {"alpha": 0.0, "drift": 0.0}
    family, zero = Library(PLUGINS).find("family", "collinear"), np.zeros(1, int)
    batch = Batch(rule, TableSpec(2, 10**7, 10**7, family, d=6), (settings,), zero, zero, width=1)
    source = open_source(batch, None)
    simulation = Simulation(batch, source, None)
    simulation.walk(0, 10**7)
    assert simulation.pulls[0, 0, 0] > 10**7 - 10
    V = np.zeros((6, 6))
    V[np.tril_indices(6)] = simulation.field("V")[0, :21]
    V += np.tril(V, -1).T
    exact = np.linalg.inv(np.eye(6) + source.field("squares").reshape(6, 6))
    assert np.linalg.eigvalsh(V).min() > 0
    for x in np.array([[1, 0, 0, 0, 1, 0], [1, 2, 6, 2, 0, 1], [1, 1, -1, 0, 1, 1]]):  # the last is new
        assert x @ V @ x == pytest.approx(x @ exact @ x, rel=0.01)
    x = np.array([1, 2, 6, 2, 0, 1])
    assert simulation.field("theta")[0, :6] @ x == pytest.approx(0.7, abs=0.002)


@pytest.mark.slow
def test_the_bits_are_the_same_in_any_lanes_and_shards(tmp_path):
    spec = {"K": [3, 20], "T": 200, "seeds": 3, "tables": 4, "losses": "linear", "algorithms": CONTEXTUAL}
    run_here(spec | {"seeds": [1], "tables": [2], "shard_rows": 7}, tmp_path / "parts")
    run_here(spec | {"seeds": [1], "shard_rows": 31}, tmp_path / "parts")
    assert_same_bits(run_here(spec, tmp_path / "parts"), run_here(spec, tmp_path / "whole"))


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTEXTUAL)
def test_conformance(name):
    assert [finding for finding in sweep.check(name) if finding.problem] == []


@pytest.mark.parametrize("delay", [0, 4])
def test_a_plain_policy_reads_contexts(tmp_path, delay):
    spec = SPEC | {"algorithms": ["lin_ucb", "plain_lin_ucb"], "plugins": PLUGINS, "delay": delay}
    results = run_here(spec | {"shard_rows": 50}, tmp_path)
    compiled, plain = results.runs.sort("algorithm", "seed").partition_by("algorithm")
    assert_allclose(compiled["loss"], plain["loss"], rtol=1e-12)
