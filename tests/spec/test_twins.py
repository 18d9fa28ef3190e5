"""A policy and its twin differ only in their random numbers, so 5% of their differences are significant."""

import pytest
from scipy.stats import binom
from support import run_here

SWEEPS, TABLES = 200, 16
LONG = pytest.mark.long
COMPILED = """
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import where

class First(MeanIndexPolicy):
    name = "first"

    def draw(self, n):
        return self.random(1 + n)

    def index(self, i):
        return where(self.draw(0) < 0.3, self.draw(1 + i), self.L[i] / max(self.n[i], 1))

class Twin(First):
    name = "twin"

    def draw(self, n):
        return self.random(9 + n)
"""
PLAIN = """
import random

class First:
    def __init__(self, seed):
        self.random, self.total, self.plays = random.Random(f"{type(self).__name__} {seed}"), [0, 0], [0, 0]

    def probabilities(self):
        if self.random.random() < 0.3:
            return [0.5, 0.5]
        first, second = (total / max(plays, 1) for total, plays in zip(self.total, self.plays))
        return [first <= second, first > second]

    def update(self, arm, loss):
        self.total[arm] += loss
        self.plays[arm] += 1

class Twin(First):
    pass
"""


def plugins_of(kind, folder):
    source = COMPILED if kind == "compiled" else PLAIN
    if kind != "from a cell":
        (folder / "twins.py").write_text(source)
        return [folder / "twins.py"]
    exec(source, cell := {"__name__": "__main__"})
    return [cell["First"], cell["Twin"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", ["plain", pytest.param("compiled", marks=LONG), pytest.param("from a cell", marks=LONG)]
)
def test_a_policy_beats_its_own_twin_in_one_sweep_of_twenty(tmp_path, kind):
    spec = {"K": 2, "T": 20, "losses": {"family": "bernoulli", "gap": 0.9}, "algorithms": ["first", "twin"]}
    spec["plugins"] = plugins_of(kind, tmp_path)
    significant = 0
    for n in range(SWEEPS):
        draws = {"seeds": [n], "tables": list(range(n * TABLES, (n + 1) * TABLES))}
        significant += run_here(spec | draws, tmp_path / str(n)).winners()["significant"].item()
    low, high = binom.interval(0.99, SWEEPS, 0.05)
    assert low <= significant <= high
