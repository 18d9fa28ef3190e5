"""The loss families, against their definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import run_here
from support.built_ins import FAMILIES, path_lengths, table_of

import sweep
from actors.engine.job import open_source
from actors.engine.profile import Profiling
from actors.engine.table import TableSpec
from sweep.spec.library import Library

K, LEVEL = 4, 1e-4


def worse_arms(table):
    """1 on every arm but the best."""
    return np.arange(table.shape[1]) != table.sum(axis=0).argmin()


def assert_coins(table, means):
    """Each column has its mean, to 4.5 standard errors."""
    assert set(np.unique(table)) <= {0, 1}
    assert np.all(abs(table.mean(axis=0) - means) <= 4.5 * np.sqrt(means * (1 - means) / len(table)) + 1e-12)


def test_every_family_is_tested_here():
    assert [name for name in FAMILIES if f"test_{name}" not in globals()] == []


def test_zigzag():
    T, gap, step = 10_000, 0.2, 0.01
    table, t = table_of("zigzag", K, T, gap=gap, step="T**-0.5"), np.arange(1, T + 1)[:, None]
    assert_allclose(table, 0.5 - gap / 2 + (-1.0) ** t * step / 2 + gap * worse_arms(table))
    lengths = {"Q1": (T - 1) * step, "Q2": (T - 1) * step**2, "Q11": K * (T - 1) * step}
    assert path_lengths(table) == pytest.approx(lengths)


def test_random_walk():
    T, step = 50_000, 0.03
    table = table_of("random_walk", K, T, step=step)
    before, after = table[:-1], table[1:]
    up, down = np.isclose(after, 1 - abs(1 - before - step)), np.isclose(after, abs(before - step))
    assert np.all(up | down)
    assert_coins(up, 0.5)
    assert abs(np.triu(np.corrcoef(np.hstack([up[1:], up[:-1]]).T), 1)).max() < 4.5 / T**0.5
    assert table.min() < step < 1 - step < table.max(), "it never met a wall"
    assert 0.9 < path_lengths(table)["Q2"] / ((T - 1) * step**2) <= 1 + 1e-9


def test_random_walks_start_apart():
    starts = table_of("random_walk", 2000, 2, step=0)[0]
    assert stats.kstest(starts, stats.uniform(0.2, 0.6).cdf).pvalue > LEVEL


def test_sinusoid():
    T, gap, period, amplitude = 1000, 0.2, 62.5, 0.3
    table = table_of("sinusoid", 200, T, gap=gap, period=period, amplitude=amplitude)
    waves, angles = (
        table - (0.5 - gap / 2 + gap * worse_arms(table)),
        2 * np.pi * np.arange(1, T + 1) / period,
    )
    phases = np.arctan2(np.cos(angles) @ waves, np.sin(angles) @ waves)
    assert_allclose(waves, amplitude * np.sin(angles[:, None] + phases), atol=1e-12)
    assert stats.kstest(phases / (2 * np.pi) % 1, "uniform").pvalue > LEVEL


def test_switching():
    T, gap, segments = 1003, 0.3, 40
    table = table_of("switching", K, T, gap=gap, segments=segments)
    leaders = table.argmin(axis=1)
    assert_allclose(table, (1 - gap) / 2 + gap * (np.arange(K) != leaders[:, None]))
    lengths = np.diff([0, *np.flatnonzero(np.diff(leaders)) + 1, T])
    assert (len(lengths), set(lengths), set(leaders)) == (segments, {25, 26}, set(range(K)))
    assert path_lengths(table)["Q2"] == pytest.approx((segments - 1) * gap**2)


def test_bernoulli():
    T, gap = 100_000, 0.2
    table = table_of("bernoulli", K, T, gap=gap)
    assert_coins(table, (1 - gap) / 2 + gap * worse_arms(table))
    assert abs(np.triu(np.corrcoef(np.hstack([table[1:], table[:-1]]).T), 1)).max() < 4.5 / T**0.5


def test_stochastically_constrained():
    gap, lengths = 0.2, [int(1.6**n) for n in range(24)]
    table = table_of("stochastically_constrained", K, sum(lengths), gap=gap)
    high = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    assert_coins(table[~high], gap * worse_arms(table))
    assert_coins(table[high], 1 - gap + gap * worse_arms(table))


def test_lower_bound():
    q, rounds = 400.5, 400
    gap = (K / rounds) ** 0.5 / 2
    tables = [table_of("lower_bound", K, 500, seed, q=q) for seed in range(200)]
    # The gap is too small to show the best arm, but every family takes it from the table's seed alike.
    bests = [table_of("zigzag", K, 2, seed, step=0)[0].argmin() for seed in range(200)]
    best_first = np.vstack(
        [np.roll(t[:rounds], -best, axis=1) for t, best in zip(tables, bests, strict=True)]
    )
    assert_coins(best_first, (1 - gap) / 2 + gap * (np.arange(K) > 0))
    assert not np.any([table[rounds:] for table in tables])
    assert max(path_lengths(table)["Q2"] for table in tables) <= q


def test_lower_bound_has_stochastic_regret_only_in_its_first_q_rounds(tmp_path):
    losses = {"family": "lower_bound", "q": 100}
    spec = {"K": K, "T": 300, "seeds": 1, "trace": True, "losses": losses, "algorithms": {"name": "uniform"}}
    results, best = run_here(spec, tmp_path), table_of("zigzag", K, 2, step=0)[0].argmin()
    mistakes = (results.traces["arm"][:100] != best).sum()
    assert results.runs["stochastic_regret"].item() == pytest.approx(0.1 * mistakes)


def test_stationary():
    means = (0.1, 0.5, 0.9, 0.0, 1.0)
    assert_coins(table_of("stationary", 5, 50_000, means=means), np.array(means))
    assert_coins(table_of("stationary", 5, 50_000, means=means, values="reward"), 1 - np.array(means))


def test_drawn_means_are_uniform_and_differ_by_table():
    first, second = (table_of("stationary", 999, 2, seed, noise="gaussian", sigma=0)[0] for seed in (0, 1))
    assert stats.kstest(first, "uniform").pvalue > LEVEL and abs(np.corrcoef(first, second)[0, 1]) < 0.15


def test_gaussian_noise_is_normal_and_independent():
    T, sigma = 50_000, 0.05
    noise = (table_of("stationary", 3, T, means=(0.5,) * 3, noise="gaussian", sigma=sigma) - 0.5) / sigma
    assert min(stats.kstest(column, "norm").pvalue for column in noise.T) > LEVEL
    pairs = np.hstack([noise[1:], noise[:-1]])
    for moment in (pairs, pairs**2):
        assert abs(np.triu(np.corrcoef(moment.T), 1)).max() < 4.5 / T**0.5


def stochastic_regrets(tmp_path, losses, T):
    """The stored one, and the arms that were played."""
    spec = {"T": T, "seeds": 1, "trace": True, "losses": losses, "algorithms": {"name": "uniform"}}
    results = run_here(spec, tmp_path)
    return results.runs["stochastic_regret"].item(), results.traces["arm"].to_numpy()


def test_gaps_use_the_clipped_means(tmp_path):
    losses = {"family": "stationary", "means": [0.0, 0.3, 0.95], "noise": "gaussian", "sigma": 0.4}
    clipped = np.array(
        [stats.norm(mean, 0.4).expect(lambda x: min(max(x, 0), 1)) for mean in losses["means"]]
    )
    regret, arms = stochastic_regrets(tmp_path, losses, 300)
    assert regret == pytest.approx((clipped - clipped[0])[arms].sum(), rel=1e-6)


def test_piecewise(tmp_path):
    means, starts = ((0.5, 0.7, 0.6), (0.8, 0.7, 0.1), (0.0, 1.0, 1.0)), (1, 20_001, 20_002)
    table = table_of("piecewise", 3, 30_000, means=means, starts=starts)
    assert_coins(table[:20_000], np.array(means[0]))
    assert (table[20_001:] == means[2]).all()
    losses = {"family": "piecewise", "means": means, "starts": [1, "T/3", 102], "values": "reward"}
    regret, arms = stochastic_regrets(tmp_path, losses, 300)
    rewards = np.repeat(means, [99, 2, 199], axis=0)
    assert regret == pytest.approx((rewards.max(axis=1) - rewards[np.arange(300), arms]).sum())


def test_one_more_level_of_brackets_makes_an_axis(tmp_path):
    losses = [
        {"family": "stationary", "means": [[0.1, 0.2], [0.1, 0.2, 0.3], "uniform"]},
        {"family": "stationary", "means": np.array([0.1, 0.2])},
        {"family": "piecewise", "means": [[0.1, 0.2], [0.3, 0.1]], "starts": [[1, 3], [1, 5]]},
    ]
    runs = run_here(
        {"K": [4, 5], "T": 9, "seeds": 1, "losses": losses, "algorithms": {"name": "uniform"}}, tmp_path
    ).runs
    assert runs["K"].to_list() == [2, 3, 4, 5, 2, 2]


def test_linear():
    table = TableSpec(K, 4000, 4000, Library().find("family", "linear"), {"d": 4})
    source, rounds = open_source(Profiling(table), shards=None), []
    for t in range(table.T):
        rounds.append([source.rows(t, t + 1)[0], source.field("x")[0], source.field("mean")[0]])
    (losses, x, means), w = map(np.array, zip(*rounds, strict=True)), source.field("w").reshape(K, 4)
    assert_allclose(np.linalg.norm(np.vstack([x, w])[:, 1:], axis=1), 1)
    assert_allclose(means, (x[:, :1] - x[:, 1:] @ w[:, 1:].T) / 2, atol=1e-15)
    for coordinate in x[:, 1:].T:  # on a sphere in three dimensions, each is spread evenly
        assert stats.kstest(coordinate, stats.uniform(-1, 2).cdf).pvalue > LEVEL
    for likely in (means > 0.5, means <= 0.5):
        assert_coins(losses[likely][:, None], means[likely].mean())


@pytest.mark.parametrize("name", FAMILIES)
def test_no_arm_is_favoured(name):
    bests = [table_of(name, K, 401, seed).sum(axis=0).argmin() for seed in range(200)]
    assert stats.chisquare(np.bincount(bests, minlength=K)).pvalue > LEVEL


@pytest.mark.parametrize("name", FAMILIES)
def test_conformance(name):
    assert [finding.problem for finding in sweep.check(name)] == [None]


@pytest.mark.parametrize(
    ("family", "params"),
    [
        ("zigzag", {"gap": 0.7, "step": 0.3}),
        ("random_walk", {"step": 1}),
        ("sinusoid", {"gap": 0.2, "amplitude": 0.4, "period": 4}),
        ("switching", {"gap": 1, "segments": 1000}),
        ("bernoulli", {"gap": 1}),
        ("stochastically_constrained", {"gap": 1}),
        ("lower_bound", {"q": 2 * K}),
    ],
)
def test_the_widest_parameters_stay_in_range(family, params):
    table = table_of(family, K, 1000, **params)
    assert 0 <= table.min() < table.max() <= 1


@pytest.mark.parametrize(
    ("family", "params", "cause"),
    [
        ("zigzag", {"gap": 0.6, "step": 0.5}, "would leave"),
        ("zigzag", {"step": -0.1}, "at least 0"),
        ("random_walk", {"step": 1.5}, "at most 1"),
        ("sinusoid", {"gap": 0.3, "amplitude": 0.4}, "would leave"),
        ("sinusoid", {"period": 0}, "above 0"),
        ("switching", {"segments": 101}, "at most T"),
        ("switching", {"segments": 2.5}, "whole"),
        ("bernoulli", {"gap": 1.1}, "at most 1"),
        ("stochastically_constrained", {"gap": -0.1}, "at least 0"),
        ("lower_bound", {"q": 2 * K - 1}, "between 2K"),
        ("lower_bound", {"q": 101}, "between 2K"),
        ("stationary", {"means": [0.5, 1.2]}, "at most 1"),
        ("stationary", {"means": [0.5]}, "at least two arms"),
        ("stationary", {"means": 0.5}, "must be a list of numbers"),
        ("stationary", {"means": "unifrom"}, "uniform"),
        ("stationary", {"means": [0.1, 0.2], "K": 3}, "give 2 arms"),
        ("piecewise", {"means": [0.1, 0.2]}, "list of lists"),
        ("piecewise", {"means": [[0.1, 0.2], [0.1]]}, "equally long"),
        ("piecewise", {"means": [[0.1, 0.2]], "starts": [1, 5]}, "Give as many"),
        ("piecewise", {"starts": [0, 5]}, "at least 1"),
        ("piecewise", {"starts": [1, 101]}, "at most T"),
    ],
)
def test_parameters_are_refused_and_not_clipped(family, params, cause, tmp_path):
    spec = {"K": K, "T": 100, "losses": {"family": family, **params}, "algorithms": {"name": "uniform"}}
    with pytest.raises(sweep.InputError, match=cause):
        run_here(spec, tmp_path)


def test_one_draw_is_called_one_draw(tmp_path):
    spec = {"K": 2, "T": 9, "seeds": 2, "losses": "random_walk", "algorithms": "uniform"}
    shown = [run_here(spec | {"tables": tables}, tmp_path)._repr_html_() for tables in (1, 2)]
    assert ["about that draw alone" in text for text in shown] == [True, False]


NUMPY_HEIRS = """
from actors.losses.bernoulli import Bernoulli
from actors.losses.random_walk import RandomWalk

class Half(RandomWalk):
    name = "half"
    def losses(self, t):
        return super().losses(t) / 2

class Coins(Bernoulli):
    name = "coins"
    def losses(self, t):
        return self.coins(t, 0 * t + 0.45)

class Graded(Bernoulli):
    name = "graded"
    def gaps(self):
        return self.gap * self.draws(self.K)
"""


def test_a_numpy_family_may_build_on_a_compiled_one(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.schedule.coordinator.MAX_TURN_SECONDS", 0)  # a pause after every shard
    (tmp_path / "heirs.py").write_text(NUMPY_HEIRS)
    losses = ["half", "random_walk", "coins", "bernoulli", "graded"]
    spec = {"K": K, "T": 100, "seeds": 1, "shard_rows": 30, "losses": losses, "algorithms": "uniform"}
    results = run_here(spec | {"plugins": tmp_path / "heirs.py"}, tmp_path / "out")
    half, whole, coins, bernoulli = results.runs["loss"]
    assert (2 * half, coins) == (whole, bernoulli)
    assert "does not read `gaps`" in results.failures["error"].item()
