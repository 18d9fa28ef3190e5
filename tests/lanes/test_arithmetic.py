"""The engine's own exp, log, powers and random streams, against NumPy and SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_array_max_ulp
from scipy import stats
from support.built_ins import table_of
from support.compiled import started

from actors.algorithm import Algorithm
from actors.lanes import Arms, exp, log
from actors.lanes.maths import quick_log, quotients
from actors.lanes.random import RUNS, TABLE_LOSSES, TABLE_SHAPE, stream_keys, uniform

N, LEVEL = 100_000, 1e-4
INF, NAN = np.inf, np.nan


class Functions(Algorithm):
    x: Arms
    y: Arms
    exps: Arms
    logs: Arms
    quick_logs: Arms
    ratios: Arms
    powers: Arms
    fifths: Arms
    floors: Arms
    remainders: Arms
    inverse_squares: Arms
    by_round: Arms  # draw 0 of rounds 0, 1, …
    in_round: Arms  # draws 1, 2, … of round 1
    by_key: Arms  # draw 1 of the stream whose key is x

    def start(self):
        for i in range(self.K):
            x = self.x[i]
            self.exps[i], self.logs[i], self.powers[i] = exp(x), log(x), x ** self.y[i]
            self.quick_logs[i], self.ratios[i] = quick_log(x), quotients(x, 1, self.y[i])[0]
            self.fifths[i], self.inverse_squares[i] = x**5, x**-2
            self.floors[i], self.remainders[i] = x // self.y[i], x % self.y[i]
            self.by_round[i], self.in_round[i] = uniform(self._key, i), self.random(i + 1)
            self.by_key[i] = uniform(x, 1)

    def probability(self, i):
        return 1 / self.K


def of(x, y=0, seed=0):
    return started(Functions, len(x), seed, x=x, y=y)


def spread(low, high):
    return np.random.default_rng(0).uniform(low, high, N)


@pytest.mark.parametrize("limit", [1e-9, 1, 708])
def test_exp(limit):
    x = spread(-limit, limit)
    assert_array_max_ulp(of(x)["exps"], np.exp(x), 4)


@pytest.mark.parametrize("limit", [1e-9, 1, 708])
def test_log(limit):
    x = np.exp(spread(-limit, limit))
    assert_array_max_ulp(of(x)["logs"], np.log(x), 4)
    assert_allclose(of(x)["quick_logs"], np.log(x), rtol=1e-10)


def test_quotients_have_the_bits_of_a_division():
    counts = np.r_[np.exp(spread(0, 28)[::-1]).round(), 2 ** np.arange(1, 41) - 1]
    for x in (np.resize(np.exp(spread(-600, 600)), len(counts)), np.floor(0.3 * counts)):
        assert_array_equal(of(x, counts)["ratios"], x / counts)


def test_special_values():
    assert_array_equal(of([0, -800, -INF, 800, INF, NAN])["exps"], [1, 0, 0, INF, INF, NAN])
    assert_array_equal(of([1, 0, -1, INF, -INF, NAN])["logs"], [0, -INF, NAN, INF, NAN, NAN])
    assert_array_equal(of([0, 0, 0, 1, -2], [0, 2, -1, 9, 0])["powers"], [1, 0, INF, 1, 1])


def test_powers():
    x, y = spread(-20, 20), spread(-5, 5)[::-1]
    assert_allclose(of(abs(x), y)["powers"], abs(x) ** y, rtol=2e-14)
    assert_allclose(of(x)["fifths"], x**5, rtol=1e-15)
    assert_allclose(of(x)["inverse_squares"], x**-2.0, rtol=1e-15)


def streams():
    """Draws along each direction in which a sweep moves, and along neighbouring streams."""
    first, second = (of(stream_keys(RUNS, 0, np.arange(N)), seed=seed) for seed in (0, 1))
    return {
        "rounds": first["by_round"],
        "rounds of the next seed": second["by_round"],
        "draws of a round": first["in_round"],
        "seeds": np.roll(first["by_key"], 2),  # seeds 0 and 1 meet their own rounds at draw 1
        **{
            f"tables, for purpose {purpose}": of(stream_keys(purpose, np.arange(1, N + 1)))["by_key"]
            for purpose in (RUNS, TABLE_LOSSES, TABLE_SHAPE)
        },
    }


def test_streams_are_uniform_and_have_no_memory():
    for name, draws in streams().items():
        pairs = np.histogram2d(draws[::2], draws[1::2], bins=16, range=[(0, 1)] * 2)[0]
        assert 0 <= draws.min() <= draws.max() < 1, name
        assert stats.kstest(draws, "uniform").pvalue > LEVEL, name
        assert stats.chisquare(pairs.ravel()).pvalue > LEVEL, name


def test_streams_are_unrelated():
    coins = table_of("bernoulli", K=2, T=N // 2, gap=0).ravel()
    correlations = np.corrcoef([*streams().values(), coins])
    assert abs(np.triu(correlations, 1)).max() < 4.5 / N**0.5


def test_no_two_runs_share_a_key():
    table_seeds, seeds = np.mgrid[:500, :500].reshape(2, -1)
    keys = np.concatenate([stream_keys(purpose, table_seeds, seeds) for purpose in (RUNS, TABLE_LOSSES)])
    assert np.isfinite(keys).all()
    assert len(np.unique(keys)) == len(keys)


def test_floor_division_and_remainders_are_pythons():
    rng = np.random.default_rng(7)
    x = np.concatenate([rng.integers(-50, 50, 500), rng.normal(0, 9, 500), [1, 0.3, -1, 2.0**52]])
    y = np.concatenate([rng.choice([-7, -1, 2, 3, 10], 500), rng.normal(0, 2, 500), [0.1, 0.1, 0.1, 3]])
    found = started(Functions, len(x), x=x, y=y)
    assert_array_equal(found["floors"], x // y)
    assert_allclose(found["remainders"], x % y, rtol=1e-15)
