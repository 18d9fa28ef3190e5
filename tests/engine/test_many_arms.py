"""The stand-ins for many arms must have the bits of the rules that they stand for."""

import math

import numpy as np
import pytest

from actors.catalogue import Reference
from actors.engine import many_arms
from actors.engine.batch import WIDE, Batch
from actors.engine.job import advance
from actors.engine.table import TableSpec

K, T = 37, 1500


def tables():
    rng = np.random.default_rng(0)
    means = rng.random(K)
    yield (rng.random((T, K)) < means).astype(float)  # many exact ties
    yield rng.random((T, K)) * means
    yield 0.1 + rng.integers(3, size=(T, K)) * 2.0**-56 * 3  # means that differ by rounding alone


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("ucb1", [{"alpha": alpha} for alpha in (2, 0, 1e-30, 0.01)]),
        ("exp3", [{"eta": eta} for eta in (0.001, 0.05, 3, 1e-20)]),
        ("exp3", [{"eta": 0.05}] * 7 + [{"eta": "anytime"}]),
    ],
)
def test_the_same_bits(monkeypatch, name, settings):
    def traces():
        found = []
        for losses in tables():
            for setting in (np.arange(WIDE) % len(settings), np.zeros(WIDE, int)):
                rule, table = Reference("algorithm", name), TableSpec(K, T, T)
                batch = Batch(rule, table, tuple(settings), setting, np.arange(WIDE), WIDE, trace=True)
                found.append(advance(batch, None, lambda _, losses=losses: losses, math.inf).trace)
        return np.array(found)

    assert many_arms.fastest(Reference("algorithm", name).load(), K) in many_arms.STAND_INS.values()
    fast = traces()
    monkeypatch.setattr(many_arms, "MANY", math.inf)
    assert np.array_equal(fast, traces())
