"""Arms that come and go, and the probabilities that decisions state."""

import copy
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from support import ROOT
from support.built_ins import ALGORITHMS

import sweep
from actors.algorithm import Algorithm
from actors.lanes import Lanes, where

MEANS = {"good": 0.2, "fair": 0.5, "bad": 0.8, "new": 0.0}
# At their defaults these learn too slowly for a short test
FASTER = {"broad": {"eta": 0.1}, "recent_arm": {"eta": 0.05}, "recent_arm_adaptive": {"eta0": 0.05}}
# Rules that look for the best arm do not try to lose little. See test_best_arm.py for them
NOT_LEARNING = ("uniform", "optimistic_hedge", "sequential_halving", "track_and_stop")
LEARNING = [name for name in ALGORITHMS if name not in NOT_LEARNING]


def learner_of(name, arms=("bad", "fair", "good"), **keywords):
    return sweep.learner(name, T=2000, arms=arms, **{"draws": 0} | FASTER.get(name, {}) | keywords)


def shares(learner, rounds, available=None):
    """Each arm's share of these rounds."""
    played = Counter()
    for noise in np.random.default_rng(learner.rounds).uniform(0, 0.2, rounds):
        decision = learner.decide(available)
        learner.observe(decision.id, MEANS[decision.arm] + noise)
        played[decision.arm] += 1
    return {arm: played[arm] / rounds for arm in learner.arms}


@pytest.mark.parametrize("name", LEARNING)
def test_an_arm_gains_nothing_by_being_away(name):
    learner = learner_of(name)
    shares(learner, 1000)
    away = shares(learner, 1500, ["good", "fair"])
    assert away["bad"] == 0 and away["good"] > 0.7
    assert shares(learner, 300)["bad"] < 0.25


@pytest.mark.parametrize("name", LEARNING)
def test_what_was_learned_outlasts_a_new_arm_and_the_leaders_removal(name):
    learner = learner_of(name)
    shares(learner, 1500)
    without_leader = copy.deepcopy(learner)
    without_leader.remove_arm("good")
    after = shares(without_leader, 300)
    assert after["fair"] > after["bad"]
    learner.add_arm("new")
    after = shares(learner, 1500)
    assert after["new"] > max(after["good"], 0.4) and after["bad"] < 0.1


@pytest.mark.parametrize("name", ["exp3", "exp3_s", "tsallis_inf", "log_barrier", "broad"])
def test_a_new_arm_starts_level_with_the_leader_and_leaves_no_trace(name):
    learner = learner_of(name)
    shares(learner, 300)
    before = learner.probabilities()
    learner.add_arm("new")
    assert learner.probabilities()[3] == pytest.approx(learner.probabilities()[2])
    learner.remove_arm("new")
    assert_allclose(learner.probabilities(), before, rtol=1e-9)


def test_an_absent_arm_is_charged_the_loss_of_the_played_one():
    learner = sweep.learner("exp3", K=3, eta=0.5)
    decision = learner.decide([0, 1])
    learner.observe(decision.id, 0.6)
    weights = np.exp(-0.5 * (np.array([0, 0, 0.6]) + np.eye(3)[decision.arm] * 0.6 / 0.5))
    assert decision.probability == 0.5
    assert_allclose(learner.probabilities(), weights / weights.sum())


def test_a_window_forgets_the_right_arm_after_a_removal():
    learner = sweep.learner("sliding_window_ucb", K=3, window=4)
    for arm in (0, 1, 2, 2):
        learner.update(arm, 0.5)
    learner.remove_arm(1)
    for plays in ([1, 2], [2, 2], [3, 1], [4, 0]):
        learner.update(0, 0.5)
        assert learner._run.fields()["n"].tolist() == plays


def test_an_index_policy_takes_the_best_of_the_available_arms():
    learner = learner_of("ucb1", alpha=0)
    shares(learner, 10)
    assert learner.decide(["bad", "fair"])[1:] == ("fair", 1)
    assert learner.decide()[1:] == ("good", 1)


def test_outcomes_of_pending_decisions_follow_their_arms():
    learner = learner_of("ucb1")
    gone, kept = learner.decide(["bad"]), learner.decide(["good"])
    learner.remove_arm("bad")
    learner.observe(gone.id, 1)
    learner.observe(kept.id, 0.25)
    assert learner._run.fields()["L"].tolist() == [0, 0.25]
    assert learner.log().select("arm", "value").rows() == [("bad", 1), ("good", 0.25)]


def test_what_cannot_be_done_is_refused():
    learner = sweep.learner("exp3", arms=["fast", "cheap"])
    mine = sweep.learner("my_exp3", K=3, T=9, plugins=[ROOT / "examples/plugins/my_exp3.py"])
    for call, argument, message in [
        (learner.decide, ["fats"], "Did you mean 'fast'"),
        (learner.decide, [], "empty"),
        (learner.decide, "fast", "must be a list"),
        (learner.add_arm, "fast", "already"),
        (learner.remove_arm, "fast", "needs from 2"),
        (mine.decide, [0], "my_exp3 cannot choose among some of its arms"),
        (mine.add_arm, 3, "my_exp3 cannot add an arm"),
        (mine.remove_arm, 0, "my_exp3 cannot remove an arm"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            call(argument)
    assert (learner.K, mine.K, learner.counts()["decisions"], mine.counts()["decisions"]) == (2, 3, 0, 0)


@pytest.mark.parametrize("name", sorted({*ALGORITHMS} - {"sequential_halving"}))  # whose lots it cannot state
@pytest.mark.parametrize(("available", "explore"), [(None, 0), (["bad", "fair"], 0.1)])
def test_an_arm_is_drawn_as_often_as_its_probability_says(name, available, explore):
    learner = learner_of(name, explore=explore, draws=30)
    if name in LEARNING:
        shares(learner, 12)
    decisions = [learner.decide(available) for _ in range(2000)]
    for arm, count in Counter(decision.arm for decision in decisions).items():
        weights = np.array([(each.arm == arm) / each.probability for each in decisions])
        assert arm in (available or MEANS)
        if count > 400 or (explore and count > 50):  # or a sampler's few draws may all miss it
            assert weights.mean() == pytest.approx(1, abs=4 * weights.std() / 2000**0.5 + 1e-9)
    assert min(each.probability for each in decisions) >= explore / 2


def test_a_samplers_probability_is_the_posterior_chance_of_being_best_or_unknown():
    learner = sweep.learner("thompson", K=2, draws=20_000)
    learner.replay({"arm": [0] * 5 + [1] * 3, "value": [0, 0, 0, 1, 1, 0, 1, 1]})
    first = integrate.quad(lambda x: stats.beta.pdf(x, 3, 4) * stats.beta.sf(x, 3, 2), 0, 1)[0]
    for decision in (learner.decide() for _ in range(5)):
        assert decision.probability == pytest.approx([first, 1 - first][decision.arm], abs=0.012)
    assert sweep.learner("thompson", K=2, draws=0).decide().probability is None


class CoinToss(Algorithm):
    """A sampler that does not say so, as plug-ins from before `sampled` cannot."""

    name = "coin_toss"
    side: Lanes

    def prepare(self):
        self.toss()

    def toss(self):
        self.side = where(self.random(1) < 0.5, 0, 1)

    def probability(self, i):
        return where(self.side == i, 1, 0)


def test_a_class_that_samples_without_saying_so_has_no_stated_probability():
    learner = sweep.learner(CoinToss, K=2)
    assert learner.decide().probability is learner.status()["probability"][0] is None


@pytest.mark.parametrize("name", ["exp3", "exp3_ix", "exp3_s", "tsallis_inf", "log_barrier"])
def test_a_new_arm_gains_nothing_from_decisions_that_were_pending(name):
    learner = sweep.learner(name, K=2, T=2000, **{"eta": 0.05} if name == "exp3" else {})
    pending = [learner.decide().id for _ in range(500)]
    learner.add_arm(2)
    learner = copy.deepcopy(learner)
    learner.observe_many(pending, [0.5] * 500)
    assert 0.15 < learner.probabilities()[2] < 0.4


@pytest.mark.parametrize("is_held", [False, True])
def test_an_arm_learns_nothing_from_an_earlier_one_of_its_name(is_held):
    learner = learner_of("ucb1")
    learner.observe(learner.decide(["bad"]).id, 1)
    first, old = learner.decide(["good"]), learner.decide(["bad"], user="u")
    if is_held:
        learner.observe(old.id, 1)
    learner.remove_arm("bad")
    learner.add_arm("bad")
    new = learner.decide(["bad"], user="u")
    learner.observe_many([first.id, new.id], [0.5, 0.25])
    if not is_held:
        learner.observe(old.id, 1)
    assert learner._run.fields()["L"].tolist() == [0, 0.5, 0.25]
    assert learner.status().row(2)[:4] == ("bad", 1, 0, 0.25)


@pytest.mark.parametrize("name", ["ucb1", "exp3", "thompson", "self_tuning"])
def test_a_floor_is_a_least_share_and_the_probabilities_stay_true(name, tmp_path):
    learner_of(name, floors={"bad": 0.2}, explore=0.03, draws=None).save(tmp_path / "learner.json")
    learner = sweep.load_learner(tmp_path / "learner.json")
    learner.add_arm("new")
    shares(learner, 1000)
    decisions = [learner.decide() for _ in range(4000)]
    for arm, stated in learner.status().select("arm", "probability").rows():
        drawn = [each.probability for each in decisions if each.arm == arm]
        assert len(drawn) / 4000 == pytest.approx(stated, abs=0.025) and drawn == [stated] * len(drawn)
    assert 0.2 < learner.status()["probability"][0] < 0.27
    assert learner.decide(["good"])[1:] == ("good", 1)
    learner.remove_arm("bad")
    learner.add_arm("bad")
    assert not copy.deepcopy(learner)._run.floors.any()


@pytest.mark.parametrize("name", ["thompson", "discounted_thompson", "gaussian_thompson"])
def test_a_built_in_samplers_chances_agree_with_scipy(name):
    rng = np.random.default_rng(0)
    for K, most, rate in [(2, 1, 0.5), (3, 2, 0.05), (10, 3, 0.95), (5, 7, 0.001), (8, 8, 0.5), (40, 3, 0.3)]:
        learner, n = sweep.learner(name, K), np.floor(10 ** rng.uniform(-1, most, K))
        bad = rng.binomial(n.astype(int), rate)
        if name == "gaussian_thompson":
            learner._run.assign({"n": n, "L": bad})
            posteriors = stats.norm((1 + bad) / (1 + n), (1 + n) ** -0.5)
        else:
            learner._run.assign({"bad": bad, "good": n - bad})
            posteriors = stats.beta(1 + bad, 1 + n - bad)
        nodes = np.unique(posteriors.ppf(stats.norm.cdf(np.linspace(-6, 6, 1200 // K))[:, None]))
        above = posteriors.sf(nodes[:, None]) + 1e-300
        between = (above[1:] + above[:-1]) / 2
        exact = (-np.diff(above, axis=0) * between.prod(axis=1, keepdims=True) / between).sum(axis=0)
        assert_allclose(learner.status()["probability"], exact, atol=0.003)
        decision = learner.decide()
        assert decision.probability == pytest.approx(exact[decision.arm], abs=0.003)


class SaidToss(CoinToss):
    name, sampled = "said_toss", True


def test_a_plugin_samplers_chances_are_estimated():
    learner = sweep.learner(SaidToss, K=2, floors={0: 0.2})
    assert_allclose(learner.status()["probability"], [0.6, 0.4], atol=0.05)
    decision = learner.decide()
    assert decision.probability == pytest.approx([0.6, 0.4][decision.arm], abs=0.05)
