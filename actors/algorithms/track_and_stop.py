"""Track-and-Stop with D-tracking (Garivier and Kaufmann, 2016), in its form for losses."""

import math
from typing import Any

from actors.algorithm import Parameter
from actors.algorithms.imed import finite_log
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Arms, Lanes, any_lane, log, sqrt, where

MAX_STEPS = 60
TIE = 1e-12  # means that differ by less are equal, but for rounding


class TrackAndStop(MeanIndexPolicy):
    """Looks for the arm with the least mean, and stops once it is sure at the level δ.

    After t plays, it plays the least played arm if that has n < √t − K/2. Otherwise it plays the one that is
    furthest behind t·w, where w are the proportions that would be optimal if the means m were true. It stops
    when, for the leader a and every other arm b, with m̄ their pooled mean,

        n_a·kl(m_a, m̄) + n_b·kl(m_b, m̄) > ln((ln t + 1)/δ)

    That is the threshold of the paper's experiments, which has no proof. Leaders that tie share w equally.
    """

    name = "track_and_stop"
    revision = 1
    made_for = "best_arm"
    cost = 8
    delta = Parameter(0.05, "The chance δ of a wrong answer", above=0, at_most=1)
    sigma = Parameter(
        "bernoulli", "Which kl: that of coins, or of normals with this σ", above=0, words=("bernoulli",)
    )
    bernoulli: Any

    m: Arms
    entropy: Arms  # of a coin with the mean m
    x: Arms  # w_b/w_a
    g: Arms
    slope: Arms  # 1/g′
    pace: Lanes  # t·w_a, or 0 if the least played arm is due

    @property
    def takes_unbounded(self) -> bool:
        return self.sigma != "bernoulli"

    def prepare(self) -> None:
        t, total, fewest = self.t - 1, 0.0, math.inf
        self.solve(self.recommend())
        for i in range(self.K):
            total, fewest = total + self.x[i], min(fewest, self.n[i])
        self.pace = where((fewest == 0) | (fewest < sqrt(t) - self.K / 2), 0, t / total)
        self.choose()

    def index(self, i: int) -> Lanes:
        return self.n[i] - self.pace * self.x[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.record(arm, loss)
        self.m[arm] = m = self.L[arm] / self.n[arm]
        self.entropy[arm] = where(self.bernoulli, -m * finite_log(m) - (1 - m) * finite_log(1 - m), 0)

    def recommend(self) -> Lanes:
        leader, least = 0.0, math.inf
        for i in range(self.K):
            m = where(self.n[i] == 0, math.inf, self.m[i])
            leader, least = where(m < least, i, leader), min(least, m)
        return leader

    def stops(self) -> Any:
        a, threshold = self.recommend(), log((log(self.t) + 1) / self.delta)
        sure = self.n[a] > 0
        for b in range(self.K):
            if any_lane(sure & (a != b)):
                from_a, from_b, _ = self.divergences(self.m[a], self.entropy[a], b, self.n[b] / self.n[a])
                sure &= (a == b) | (self.n[a] * from_a + self.n[b] * from_b > threshold)
        return sure

    def solve(self, a: Lanes) -> None:
        """Find x by Newton's method, from what is nearly right for normals. This is the paper's Theorem 5:

        with m̄ = (m_a + x_b·m_b)/(1 + x_b), every b has the same g = kl(m_a, m̄) + x_b·kl(m_b, m̄), and
        F = Σ kl(m_a, m̄)/kl(m_b, m̄) is 1.
        """
        m_a, entropy_a, closest, squares = self.m[a], self.entropy[a], math.inf, 0.0
        for b in range(self.K):
            closest = where(a == b, closest, min(closest, self.m[b] - m_a))
        for b in range(self.K):
            self.x[b] = where(a == b, 0, (closest / (self.m[b] - m_a)) ** 2)
            squares += self.x[b] ** 2
        unsettled = closest > TIE
        for b in range(self.K):
            guess = self.x[b] / (sqrt(squares) + 1 - self.x[b])
            self.x[b] = where(self.m[b] - m_a <= TIE, 1, where(unsettled, guess, 0))
        for _ in range(MAX_STEPS):
            if not any_lane(unsettled):
                break
            above, below = 1.0, 0.0
            for b in range(self.K):
                if not any_lane(unsettled & (a != b)):
                    continue
                from_a, from_b, variance = self.divergences(m_a, entropy_a, b, self.x[b])
                self.g[b], self.slope[b] = g, slope = from_a + self.x[b] * from_b, 1 / max(from_b, 1e-100)
                dF_dg = (self.m[b] - m_a) ** 2 * g * slope**3 / (variance * (1 + self.x[b]) ** 3)
                above += where(a == b, 0, dF_dg * g - from_a * slope)
                below += where(a == b, 0, dF_dg)
            common, moved = above / below, False
            for b in range(self.K):
                x, step = self.x[b], where(unsettled & (a != b), (common - self.g[b]) * self.slope[b], 0)
                self.x[b] = min(max(x + step, 0.25 * x), 2 * x)
                moved |= abs(step) > 1e-3 * x  # what is left is about the square of that share
            unsettled = moved

    def divergences(self, m_a: Lanes, entropy_a: Lanes, b: int, x: Lanes) -> tuple[Lanes, Lanes, Lanes]:
        """kl(m_a, m̄) and kl(m_b, m̄), where m̄ gives m_b x times the weight of m_a; and the variance at m̄."""
        m_b, rest = self.m[b], (self.m[b] - m_a) / (1 + x)
        m = m_a + x * rest
        variance = where(self.bernoulli, max(m * (1 - m), 1e-100), self.sigma**2)
        precision, logs = 1 / variance, (finite_log(m), finite_log(1 - m))
        return (
            self.kl(m_a, entropy_a, -x * rest, precision, logs),
            self.kl(m_b, self.entropy[b], rest, precision, logs),
            variance,
        )

    def kl(self, p: Lanes, entropy: Lanes, d: Lanes, precision: Lanes, logs: tuple[Lanes, Lanes]) -> Lanes:
        """kl(p, q) for q = p − d. Where the two are close, a series keeps the digits that logarithms lose."""
        q, r = p - d, d * precision
        series = 0.5 * d * r * (1 - r * (1 / 3) * (1 - 2 * q - 0.5 * r * (1 - 3 * q * (1 - q))))
        coins = where(abs(r) < 1e-3, series, -entropy - p * logs[0] - (1 - p) * logs[1])
        return where(self.bernoulli, coins, 0.5 * d * r)
