"""What a round offers to plug-ins, the same in the loop and in a learner."""

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import ROOT, assert_same_bits, run_here
from support.built_ins import table_of
from support.reference_rules import RULES, Problem

import sweep
from actors.algorithm import Algorithm
from actors.lanes import Lanes, inline, where
from actors.lanes.random import CEILING, GOLDEN, MIXERS, RUNS, stream_keys

K, T = 3, 200
PLUGINS = ROOT / "tests/support/round_plugins.py"
SPEC = {"K": K, "T": T, "seeds": 5, "trace": True, "plugins": PLUGINS, "losses": "bernoulli"}
BASES = [{"name": "exp3", "eta": "anytime"}, {"name": "recent_arm_adaptive", "eta0": [0.25, 0.5], "a": 0.001}]


def coin(seed, t):
    """The first draw of a rule's own in round t."""
    bits = (int(stream_keys(RUNS, 0, seed).view(np.uint64)[0]) + (t + 2**40) * GOLDEN) % 2**64
    for shift, factor in MIXERS:
        bits = (bits ^ bits >> shift) * factor % 2**64
    return (bits >> 12) / 2**52 * CEILING


def reference(section):
    return RULES[section["name"]](Problem(K, T, 0, 0), **{k: v for k, v in section.items() if k != "name"})


@pytest.mark.parametrize("delay", [0, 7])
def test_each_base_plays_as_it_would_alone_on_its_own_rounds(tmp_path, delay):
    spec = SPEC | {"delay": delay, "algorithms": {"name": "mix", "bases": BASES, "forget_at": 90}}
    results, table = run_here(spec, tmp_path / "a"), table_of("bernoulli", K, T)
    assert len(results.runs) == 5
    sections = [BASES[0], *(BASES[1] | {"eta0": eta0} for eta0 in (0.25, 0.5))]
    for row in results.runs.iter_rows(named=True):
        arms, p = results.traces.filter(run_id=row["run_id"]).select("arm", "probability").to_numpy().T
        drawn = [int(coin(row["seed"], t + 1) * 3) for t in range(T)]
        rules, clocks, expected = list(map(reference, sections)), [1, 1, 1], []
        for now in range(T):
            expected.append(rules[drawn[now]].chances(clocks[drawn[now]])[int(arms[now])])
            if (due := now - delay) >= 0:
                rules[drawn[due]].learn(clocks[drawn[due]], int(arms[due]), table[due], p[due])
                clocks[drawn[due]] += 1
                rules[drawn[due]].chances(clocks[drawn[due]])  # which begins its next phase, if one is due
            if due + 1 == 90:
                rules[0], clocks[0] = reference(sections[0]), 1
        assert_allclose(p, expected, rtol=1e-9)
    alone = run_here(spec | {"seeds": [3, 4], "shard_rows": 7}, tmp_path / "b").traces
    assert alone.equals(results.traces.filter(pl.col("run_id").is_in(alone["run_id"].implode())))


@pytest.mark.slow
def test_a_base_may_branch_on_its_clock_or_be_a_wrapper(tmp_path):
    inner = {"name": "mix", "bases": ["in_turn"]}
    results = run_here(SPEC | {"algorithms": {"name": "mix", "bases": ["in_turn", inner]}}, tmp_path)
    assert len(results.runs) == 5
    for row in results.runs.iter_rows(named=True):
        arms = results.traces.filter(run_id=row["run_id"])["arm"].to_numpy()
        first = np.array([coin(row["seed"], t + 1) < 0.5 for t in range(T)])
        for own in (arms[first], arms[~first]):
            assert own.tolist() == [n % K for n in range(len(own))]


@pytest.mark.parametrize(
    ("bases", "message"),
    [
        ("nobody", "bases: unknown algorithm 'nobody'"),
        ({"name": "exp3", "eta": -1}, "bases.eta: must be a number above 0"),
        ({"eta": 1}, "bases: must be a list of algorithms"),
        ("optimistic_hedge", "needs every arm's loss"),
    ],
)
def test_a_bad_base_is_refused_before_any_work(tmp_path, bases, message):
    with pytest.raises(sweep.InputError, match=message):
        run_here(SPEC | {"algorithms": {"name": "mix", "bases": bases}}, tmp_path)


def test_a_sweep_with_absent_arms_has_the_bits_of_a_learner(tmp_path):
    results = run_here(
        SPEC | {"losses": "hinted", "algorithms": {"name": "recent_arm", "eta": 0.1}}, tmp_path
    )
    free = table_of("hinted", K, T, plugins=PLUGINS).argmin(axis=1)
    learner, trace = sweep.learner("recent_arm", K, T, seed=2, eta=0.1), []
    for arm in free:
        decision = learner.decide([each for each in range(K) if each != (arm + 1) % K])
        learner.observe(decision.id, float(decision.arm != arm))
        trace.append((decision.arm, decision.probability))
    run_id = results.runs.filter(seed=2)["run_id"].item()
    assert results.traces.filter(run_id=run_id).select("arm", "probability").rows() == trace


def test_a_rule_that_cannot_learn_around_absent_arms_is_refused(tmp_path):
    with pytest.raises(sweep.InputError, match="hinted makes arms absent, and in_turn cannot"):
        run_here(SPEC | {"losses": "hinted", "algorithms": "in_turn"}, tmp_path)


@inline
def toss(rule):
    return where(rule.random(1) < 0.5, 0, 1)


@inline
def horizon(rule):
    return rule.T


class HiddenCoin(Algorithm):
    name = "hidden_coin"
    side: Lanes

    def prepare(self):
        self.side = toss(self)

    def probability(self, i):
        return where(self.side == i, 1, 0)


class CoinAhead(Algorithm):
    name = "coin_ahead"
    side: Lanes

    def probability(self, i):
        return where(self.side == i, 1, 0)

    def update(self, arm, loss, p):
        self.side = toss(self) + 0 * horizon(self)


def test_a_draw_in_a_helper_is_not_taken_for_certainty():
    assert sweep.learner(HiddenCoin, K=2).decide().probability is None
    assert sweep.learner(CoinAhead, K=2, T=10).decide().probability is None


def test_a_helper_that_reads_the_horizon_asks_for_it():
    with pytest.raises(sweep.InputError, match="T: this rule needs it"):
        sweep.learner(CoinAhead, K=2)


def test_a_late_outcome_comes_with_its_own_observation(tmp_path):
    spec = SPEC | {"losses": "hinted", "delay": 5, "algorithms": {"name": "witness", "record": "agreed"}}
    results = run_here(spec, tmp_path)
    assert results.records.filter(t=T)["value"].to_list() == [T - 5] * 5
    assert set(results.traces["probability"]) == {0.5}


def test_a_stopped_run_is_left_as_it_was_whatever_its_neighbours(tmp_path):
    spec = SPEC | {"T": 10**9, "trace": False, "algorithms": "until_a_win"}
    results, table = run_here(spec, tmp_path / "a"), table_of("bernoulli", K, 100)
    for row in results.runs.iter_rows(named=True):
        t = row["stopped_at"]
        assert (sum(row["pulls"]), row["loss"]) == (t, t - 3) and table[t - 1, row["recommended"]] == 0
        assert row["regret"] == t - 3 - table[:t].sum(axis=0).min()
    assert results.runs["stopped_at"].n_unique() > 1
    assert_same_bits(run_here(spec | {"shard_rows": 2}, tmp_path / "b"), results)
