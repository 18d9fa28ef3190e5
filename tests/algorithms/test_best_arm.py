"""The rules that look for the best arm, against plain Python loops and against their promises."""

import json
from math import ceil, log, log2, sqrt

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats
from support import run_here
from support.reference_rivals import kl

import sweep

PAPERS = [0.5, 0.45, 0.43, 0.4]  # the reward means of Garivier and Kaufmann's first experiment


def coins(means, **more):
    return {"family": "stationary", "means": means, **more}


def normals(means):
    return coins(means, noise="gaussian", sigma=1, clip=False)


def plays(results):
    """Each run's row, with its arms and losses."""
    for row in results.runs.iter_rows(named=True):
        trace = results.traces.filter(run_id=row["run_id"])
        yield row, trace["arm"].to_numpy(), trace["loss"].to_numpy()


def proportions(m, divergence):
    """The paper's Theorem 5, by one root inside another."""
    a, tied = m.argmin(), m <= m.min() + 1e-12
    if tied.sum() > 1:
        return tied / tied.sum()
    others = np.delete(m, a)

    def parts(x, m_b):
        pooled = (m[a] + x * m_b) / (1 + x)
        return divergence(m[a], pooled), divergence(m_b, pooled)

    def x_of(y, m_b):
        return optimize.brentq(lambda x: np.dot(parts(x, m_b), [1, x]) - y, 1e-14, 1e4, xtol=1e-14)

    def excess(y):
        return sum(np.divide(*parts(x_of(y, m_b), m_b)) for m_b in others) - 1

    most = np.dot(parts(20, others.min()), [1, 20])
    y = optimize.brentq(excess, 1e-3 * most, most, xtol=1e-12 * most)
    x = np.insert([x_of(y, m_b) for m_b in others], a, 1)
    return x / x.sum()


def normal_kl(p, q):
    return (p - q) ** 2 / 2


@pytest.mark.parametrize(
    ("losses", "sigma", "divergence"),
    [(coins([0.6, 0.3, 0.65, 0.95]), "bernoulli", kl), (normals([1, -0.2, 0.8]), 1, normal_kl)],
)
def test_track_and_stop_plays_and_stops_as_a_plain_loop_does(tmp_path, losses, sigma, divergence):
    algorithm = {"name": "track_and_stop", "delta": 0.1, "sigma": sigma}
    spec = {"T": 2000, "tables": 2, "seeds": 1, "trace": True, "losses": losses, "algorithms": algorithm}
    for row, arms, seen in plays(run_here(spec, tmp_path)):
        K = row["K"]
        n, L, stopped = np.zeros(K), np.zeros(K), False
        for t, (arm, loss) in enumerate(zip(arms, seen, strict=True)):
            assert not stopped
            forced = n.min() == 0 or n.min() < sqrt(t) - K / 2
            ahead = n if forced else n - t * proportions(L / n, divergence)
            assert ahead[arm] <= ahead.min() + 1e-5 * t
            n[arm], L[arm] = n[arm] + 1, L[arm] + loss
            if n.min():
                m, a = L / n, (L / n).argmin()
                pooled = (L + L[a]) / (n + n[a])
                evidence = np.delete(n[a] * divergence(m[a], pooled) + n * divergence(m, pooled), a)
                stopped = evidence.min() > log((log(t + 1) + 1) / 0.1)
        assert stopped and (row["stopped_at"], row["recommended"]) == (len(arms), a)


def test_the_proportions_are_optimal_for_close_and_for_extreme_means():
    random = np.random.default_rng(0)
    problems = [
        1 - np.array(PAPERS),
        [0, 1],
        [0, 1e-4, 1],
        [0, 0.5, 0.5, 1],
        [0.999, 1, 1],
        [0.5, 0.501, 0.6],
    ]
    problems += [random.beta(0.3, 0.3, K) for K in (2, 3, 3, 5, 5, 12, 30)]
    found = []
    for means in map(np.array, problems):
        learner = sweep.learner("track_and_stop", len(means))
        learner.replay({"arm": range(len(means)), "value": means.astype(float)})
        found.append((x := learner._run.fields()["x"]) / x.sum())
        assert found[-1] == pytest.approx(proportions(means, kl), rel=1e-5)
    assert found[0] == pytest.approx([0.417, 0.390, 0.136, 0.057], abs=1e-3)  # as the paper has them


@pytest.mark.parametrize(("K", "T"), [(2, 20), (5, 100), (8, 96), (21, 500)])
def test_sequential_halving_plays_as_a_plain_loop_does(tmp_path, K, T):
    losses = [coins("uniform"), normals("uniform")]
    spec = {"K": K, "T": T, "tables": 3, "seeds": 1, "trace": True, "losses": losses}
    for row, arms, seen in plays(run_here(spec | {"algorithms": "sequential_halving"}, tmp_path)):
        left, t, stages = list(range(K)), 0, ceil(log2(K))
        for stage in range(stages):
            quota = T // (len(left) * stages)
            end = t + quota * len(left)
            assert arms[t:end].tolist() == left * quota
            means = dict(zip(left, seen[t:end].reshape(quota, -1).mean(axis=0), strict=True))
            half = ceil(len(left) / 2)  # ties may go either way, so read off the arms that it kept
            left, t = arms[end : end + half].tolist() if stage < stages - 1 else [row["recommended"]], end
            assert sorted(means[arm] for arm in left) == sorted(means.values())[:half]
            assert left == sorted(set(left))
        assert (row["stopped_at"], row["phases"]) == (t, stages) and len(arms) == t


def test_sequential_halving_favours_no_arm_in_a_tie(tmp_path):
    spec = {"T": 30, "tables": 2000, "seeds": 1, "losses": coins([0] * 5), "algorithms": "sequential_halving"}
    assert stats.chisquare(np.bincount(run_here(spec, tmp_path).runs["recommended"])).pvalue > 1e-3


def test_sequential_halving_errs_on_two_normals_as_often_as_it_should(tmp_path):
    spec = {"T": 100, "tables": 10_000, "seeds": 1, "losses": normals([0.3, 0]), "metric": "error"}
    cell = run_here(spec | {"algorithms": "sequential_halving"}, tmp_path).summary().row(0, named=True)
    assert cell["error_low"] < stats.norm.cdf(-0.3 / sqrt(2 / 50)) < cell["error_high"]


@pytest.mark.parametrize(
    ("losses", "sigma"),
    [
        pytest.param(coins(PAPERS, values="reward"), "bernoulli", marks=pytest.mark.slow),
        pytest.param(
            coins([0.3, 0.21, 0.2, 0.19, 0.18], values="reward"), "bernoulli", marks=pytest.mark.long
        ),
        pytest.param(coins([0.02, 0.01], values="reward"), "bernoulli", marks=pytest.mark.long),
        pytest.param(coins([0.5, 0.48]), "bernoulli", marks=pytest.mark.long),
        pytest.param(coins([0.5] * 19 + [0.4]), "bernoulli", marks=pytest.mark.long),
        pytest.param(normals([0.2, 0.2, 0]), 1, marks=pytest.mark.long),
    ],
    ids=str,
)
def test_track_and_stop_errs_less_often_than_delta(tmp_path, losses, sigma):
    algorithm = {"name": "track_and_stop", "delta": [0.1, 0.01], "sigma": sigma}
    spec = {"T": 10**6, "tables": 1000, "seeds": 1, "lean": True, "losses": losses, "algorithms": algorithm}
    runs = run_here(spec, tmp_path).runs
    assert runs["stopped_at"].null_count() == 0
    for params, error, time in runs.group_by("params").agg(pl.col("error", "stopped_at").mean()).rows():
        print(f"| {losses['means']} | {params} | {error:.3f} | {time:,.0f} |")
        assert error <= json.loads(params)["delta"]


@pytest.mark.parametrize("name", ["sequential_halving", "track_and_stop"])
def test_a_learner_plays_as_the_sweep_does(tmp_path, name):
    spec = {"T": 400, "seeds": 2, "trace": True, "losses": coins([0.8, 0.2, 0.7]), "algorithms": name}
    for row, arms, seen in plays(run_here(spec, tmp_path)):
        learner = sweep.learner(name, 3, 400, row["seed"])
        for arm, loss in zip(arms, seen, strict=True):
            assert (learner.select(), learner.would_stop()) == (arm, False)
            learner.update(arm, loss)
        assert (learner.recommend(), learner.would_stop()) == (row["recommended"], True)


@pytest.mark.parametrize("name", ["sequential_halving", "track_and_stop"])
def test_a_learner_finds_the_best_arm_as_arms_come_and_go(name):
    means, random = {"a": 0.8, "b": 0.1, "c": 0.6, "d": 0.9, "e": 0.3}, np.random.default_rng(0)
    learner = sweep.learner(name, arms=list("abcd"), T=600)
    assert (learner.recommend(), learner.would_stop()) == (None, False)

    def until_it_stops():
        for _ in range(200):
            for decision in [learner.decide(learner.arms[n % 2 :]) for n in range(5)]:
                learner.observe(decision.id, int(random.random() < means[decision.arm]))
            if learner.would_stop():
                return learner.recommend()
        return None

    assert until_it_stops() == "b"
    learner.remove_arm("b")
    assert until_it_stops() == "c"
    learner.add_arm("e")
    assert not learner.would_stop() and until_it_stops() == "e"


def test_any_other_rule_recommends_its_most_played_arm_and_never_stops():
    learner = sweep.learner("ucb1", arms=["a", "b"])
    assert learner.recommend() is None
    for _ in range(30):
        decision = learner.decide()
        learner.observe(decision.id, int(decision.arm == "a"))
    assert (learner.recommend(), learner.would_stop()) == ("b", False)
