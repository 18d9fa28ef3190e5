"""The bound behind kl_ucb, at the means and counts that no short run reaches, and its short cut."""

import itertools
import math
from decimal import Decimal, localcontext

import numpy as np
import pytest
from support import run_here
from support.compiled import started
from support.reference_rivals import GlrKlUcb
from support.reference_rules import Problem

from actors.algorithm import Algorithm
from actors.algorithms.kl_ucb import KlUcb, lower_bound
from actors.lanes import Arms, where

MEANS = [0, 1e-12, 1e-6, 0.003, 0.1, 0.5, 0.77, 0.99, 1 - 1e-6, 1 - 1e-12, 1]
DIVERGENCES = [1e-11, 1e-8, 1e-5, 1e-3, 0.03, 0.2, 1, 4, 30, 400]


class Bounds(Algorithm):
    m: Arms
    d: Arms
    q: Arms

    def start(self):
        for i in range(self.K):
            self.q[i] = lower_bound(self.m[i], self.d[i])

    def probability(self, i):
        return 1 / self.K


def by_bisection(m, d):
    with localcontext(prec=40):
        m, low, high = Decimal(m), Decimal(0), Decimal(m)
        for _ in range(70 * bool(m)):
            q = (low + high) / 2
            kl = sum(a * (a / b).ln() for a, b in ((m, q), (1 - m, 1 - q)) if a)
            low, high = (q, high) if kl > d else (low, q)
        return float(low)


def test_the_bound_against_forty_digits():
    m, d = np.array(list(itertools.product(MEANS, DIVERGENCES))).T
    q, exact = started(Bounds, len(m), m=m, d=d)["q"], np.array(list(map(by_bisection, m, d)))
    share = 1e-8 + 1e-15 / d  # doubles give kl itself only to about 1e-16
    assert (abs(q - exact) <= share * (m - exact) + 1e-15).all()


class EveryArm(KlUcb):
    name = "every_arm"

    def choose(self):
        choice, least = 0.0, math.inf
        for i in range(self.K):
            choice, least = where(self.index(i) < least, i, choice), min(least, self.index(i))
        self.choice = choice


def test_skipping_arms_changes_no_play(tmp_path):
    losses = ["bernoulli", "random_walk", {"family": "stationary", "means": [0, 0, 1, 1, 0.001, 0.999]}]
    spec = {"K": 6, "T": 50_000, "tables": 16, "seeds": 1, "losses": losses, "plugins": [EveryArm]}
    runs = run_here(spec | {"algorithms": ["kl_ucb", "every_arm"]}, tmp_path).runs
    ours, theirs = runs.select("algorithm", "loss", "pulls").partition_by("algorithm", include_key=False)
    assert len(ours) == 48 and ours.equals(theirs)


@pytest.mark.parametrize(
    "params", [{"restarts": "global", "step": 1}, {"step": 3, "splits": 7, "omega": 0.2}, {"c": 0}], ids=str
)
def test_glr_restarts_as_a_plain_loop_does(tmp_path, params):
    means, T = ((0.1, 0.5, 0.6), (0.95, 0.5, 0.6), (0.95, 1, 0)), 360
    spec = {"T": T, "seeds": 1, "tables": 2, "trace": True, "losses": {"family": "piecewise", "means": means}}
    results = run_here(spec | {"algorithms": {"name": "glr_kl_ucb", **params}}, tmp_path)
    for run_id in results.runs["run_id"]:
        rule, restarts = GlrKlUcb(Problem(3, T, 0, 0), **params), []
        for t, arm, loss in results.traces.filter(run_id=run_id).select("t", "arm", "loss").rows():
            assert rule.chances_given(t, arm)[arm] == 1
            rule.learn(t, arm, [loss] * 3, 1)
            restarts += [(t, rule.threshold, rule.estimate)] * bool(rule.phase_ended)
        phases = results.phases.filter(run_id=run_id).head(-1)
        found = phases.select(phases["start"] + phases["rounds"] - 1, "threshold", "estimate").to_numpy()
        assert restarts and found == pytest.approx(np.array(restarts))
