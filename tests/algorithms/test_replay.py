"""Every algorithm's sweep, replayed through its reference rule and through its learner."""

import json
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import reference_rivals, reference_rules, run_here
from support.built_ins import ALGORITHMS, path_lengths, table_of
from support.reference_rules import Problem

import sweep

RULES = reference_rules.RULES | reference_rivals.RULES
T, GAP = 250, 0.3
LOSSES = [{"family": "random_walk", "step": 0.1}, {"family": "bernoulli", "gap": GAP}]
# Besides each algorithm's defaults
SETTINGS = {
    "broad": [{"eta": 0.3}],
    "discounted_ucb": [{"gamma": 0.9, "xi": 0.05}],
    "epsilon_greedy": [{"epsilon": "decaying", "d": 0.3}],
    "exp3": [{"eta": "anytime"}, {"eta": 0.3}],
    "exp3_ix": [{"eta": 0.3}, {"eta": 0.1, "gamma": 0.2}],
    "exp3_plus_plus": [{"alpha": 0.1, "beta": 0.01}],  # or else the gaps would not count yet
    "exp3_s": [{"switches": 0}, {"gamma": 0.2, "alpha": 0.01}],
    "glr_kl_ucb": [
        {"restarts": "global", "delta": 1, "omega": 0.3, "step": 1},
        {"delta": 1, "step": 2, "splits": 9, "c": 0},
    ],
    "kl_ucb": [{"c": 3}],
    "log_barrier": [{"eta": 2}],
    "moss": [{"horizon": "anytime"}],
    "optimistic_hedge": [{"eta": 2}],
    "recent_arm": [{"eta": 0.25}, {"eta": 3}, {"eta": 0.1, "bias": 0}, {"eta": 0.1, "hint": 0.5}],
    "recent_arm_adaptive": [{"preset": "practical"}, {"eta0": 0.5, "a": 0.001}],
    "sliding_window_ucb": [{"window": 7, "xi": 0.1}],
    "thompson": [{"prior": 3}],
    "tsallis_inf": [{"estimator": "iw"}, {"rate": 0.1}],
    "ucb1": [{"alpha": 0.5}],
}


class Run(NamedTuple):
    """A run's stored rows, and what the reference rule makes of its arms."""

    row: dict
    curve: object
    phases: object
    trace: object
    table: np.ndarray
    arms: np.ndarray
    chances: np.ndarray
    phase_ends: list  # each phase's last round, eta, threshold and estimate
    bound: float | None

    @property
    def losses(self):
        return self.table[np.arange(T), self.arms]

    @property
    def expected_losses(self):
        return (self.chances * self.table).sum(axis=1)


def replay(results, row):
    """The rule divides by the trace's probabilities, which `test_traces` compares with its own.

    Dividing by its own would feed rounding errors back, and at a large η they grow exponentially.
    """
    curve, phases, trace = (
        frame.filter(run_id=row["run_id"]) for frame in (results.curves, results.phases, results.traces)
    )
    table = table_of(row["losses"], row["K"], T, row["table_seed"], **json.loads(row["loss_params"]))
    lengths, arms = path_lengths(table), trace["arm"].to_numpy()
    problem = Problem(row["K"], T, lengths["Q2"], lengths["Q11"])
    rule, chances, ends = RULES[row["algorithm"]](problem, **json.loads(row["params"])), [], []
    for t, (arm, losses, p) in enumerate(zip(arms, table, trace["probability"], strict=True), 1):
        chances.append(rule.chances_given(t, arm))
        rule.learn(t, arm, losses, p)
        if rule.phase_ended or t == T:
            ends.append((t, rule.eta, rule.threshold, rule.estimate))
    return Run(row, curve, phases, trace, table, arms, np.array(chances), ends, rule.bound)


@pytest.fixture(scope="module", params=sorted(RULES))
def runs(request, tmp_path_factory):
    """At K = 3 and K = 20, since the engine reaches a run's own arm in another way above 16."""
    name = request.param
    algorithms = [{"name": name, **params} for params in [{}, *SETTINGS.get(name, [])]]
    spec = {"K": [3, 20], "T": T, "seeds": [0, 7], "trace": True, "shard_rows": 64}
    results = run_here(spec | {"losses": LOSSES, "algorithms": algorithms}, tmp_path_factory.mktemp(name))
    assert len(results.runs) == 8 * len(algorithms), results.failures["error"].to_list()
    return [replay(results, row) for row in results.runs.iter_rows(named=True)]


def assert_columns(stored, **expected):
    for name, values in expected.items():
        found, wanted = np.array(stored[name], dtype=float), np.array(values, dtype=float)
        assert_allclose(found, wanted, rtol=1e-9, atol=1e-9, err_msg=name)


def test_every_algorithm_has_a_reference():
    elsewhere = ["corral", "sequential_halving", "track_and_stop"]  # test_corral.py and test_best_arm.py
    assert sorted([*RULES, *elsewhere]) == sorted(ALGORITHMS)


def test_traces(runs):
    for run in runs:
        assert_columns(run.trace, t=range(1, T + 1), loss=run.losses)
        assert_allclose(run.trace["probability"], run.chances[np.arange(T), run.arms], rtol=1e-9)


def test_phases(runs):
    for run in runs:
        ends, eta, threshold, estimate = map(np.array, zip(*run.phase_ends, strict=True))
        firsts = [0, *ends[:-1]]
        r, v = np.diff(run.losses), run.table[np.arange(1, T), run.arms[:-1]] - run.losses[:-1]
        spans = list(zip(firsts, ends, strict=True))
        assert_columns(
            run.phases,
            phase=range(len(ends)),
            start=np.add(firsts, 1),
            rounds=ends - firsts,
            eta=eta,
            threshold=threshold,
            estimate=estimate,
            sum_r2=[np.sum(r[first : end - 1] ** 2) for first, end in spans],
            sum_v2=[np.sum(v[first : end - 1] ** 2) for first, end in spans],
            loss=[run.losses[first:end].sum() for first, end in spans],
        )
        if "0.001" in run.row["params"] and run.row["losses"] == "bernoulli":
            assert len(ends) > 2, "this setting is here for its restarts"


def test_runs(runs):
    for run in runs:
        K, totals, loss = run.row["K"], run.table.sum(axis=0), run.losses.sum()
        pulls = np.bincount(run.arms, minlength=K)
        assert_columns(
            run.row,
            eta=run.phase_ends[0][1],
            loss=loss,
            best_arm=totals.argmin(),
            best_loss=totals.min(),
            regret=loss - totals.min(),
            pseudo_regret=run.expected_losses.sum() - totals.min(),
            dynamic_regret=loss - run.table.min(axis=1).sum(),
            stochastic_regret=GAP * (T - pulls[totals.argmin()])
            if run.row["losses"] == "bernoulli"
            else None,
            pulls=pulls,
            bound=run.bound,
            phases=len(run.phase_ends),
            **{name.lower(): length for name, length in path_lengths(run.table).items()},
        )
        assert run.row["full_information"] == (run.row["algorithm"] == "optimistic_hedge")


def test_curves(runs):
    for run in runs:
        at, best = run.curve["t"].to_numpy() - 1, run.table.cumsum(axis=0).min(axis=1)
        assert (len(at), at[-1]) == (64, T - 1)
        assert_columns(
            run.curve,
            regret=(run.losses.cumsum() - best)[at],
            pseudo_regret=(run.expected_losses.cumsum() - best)[at],
        )


def test_the_learner_plays_as_the_sweep_does(runs):
    for run in runs[1::2]:
        row = run.row
        params = json.loads(row["params"]) | {name: row[name.lower()] for name in ("Q1", "Q2", "Q11")}
        learner, arms, chances = sweep.learner(row["algorithm"], row["K"], T, row["seed"], **params), [], []
        for losses in run.table:
            arms.append(arm := learner.select())
            chances.append(learner.probabilities())
            learner.update(arm, losses if row["full_information"] else losses[arm])
        assert arms == run.arms.tolist()
        assert np.array_equal(np.array(chances)[np.arange(T), arms], run.trace["probability"])
        assert_allclose(chances, run.chances, rtol=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("name", ALGORITHMS)
def test_conformance(name):
    findings = sweep.check(name)
    assert len(findings) >= 4
    assert [finding for finding in findings if finding.problem] == []
