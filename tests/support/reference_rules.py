"""Every algorithm again, from its source: one run, NumPy and a bracketing root finder, and no shared code.

A rule works out its own default tuning from a `Problem`. `chances(t)` is p_t, and `learn` takes round t's
arm, its whole row of losses, and the probability p with which the arm was played.
"""

from math import e, log, nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

from actors.lanes.random import CEILING, GOLDEN, MIXERS, RUNS, stream_keys


class Problem(NamedTuple):
    K: int
    T: int
    Q2: float
    Q11: float


def own_draw(seed, t, n=1):
    """What `random(n)` gives a rule in round t, on table 0. Only its key is taken from the engine."""
    bits = (int(stream_keys(RUNS, 0, seed).view(np.uint64)[0]) + (t + n * 2**40) * GOLDEN) % 2**64
    for shift, factor in MIXERS:
        bits = (bits ^ bits >> shift) * factor % 2**64
    return (bits >> 12) / 2**52 * CEILING


def root(function, low, high):
    return optimize.brentq(function, low, high, xtol=1e-300, rtol=1e-15)


def barrier_step(x, eta, losses):
    """The y in the simplex with the least ⟨y, losses⟩ + D(y, x), for the log-barrier at the rate eta."""
    w = 1 / x + eta * losses
    w -= w.min()
    return 1 / (w + root(lambda shift: (1 / (w + shift)).sum() - 1, 0.5, len(x) + 1))


class Rule:
    eta = threshold = estimate = nan
    bound = None
    phase_ended = False
    draws_first = False  # and then plays one arm for certain

    def __init__(self, problem, **params):
        self.K, self.T, self.Q2, self.Q11 = problem
        self.unit, self.L, self.x = np.eye(self.K), np.zeros(self.K), np.full(self.K, 1 / self.K)
        self.tune(**params)

    def tune(self):
        pass

    def chances(self, t):
        return self.x

    def chances_given(self, t, arm):
        """What a run that played this arm should have reported."""
        return self.unit[arm] if self.draws_first else self.chances(t)

    def learn(self, t, arm, losses, p):
        pass


class RecentArm(Rule):
    def tune(self, eta="oracle", bias=8, hint=1):
        size = self.K * log(self.K * self.T)
        self.eta = min(1 / 162, sqrt(size / (1 + self.Q2))) if eta == "oracle" else eta
        self.bias, self.hint, self.p, self.c = bias, hint, self.x, 0.0
        if self.eta <= 1 / 162 and (bias, hint) == (8, 1):
            self.bound = 2 + size / self.eta + 8 * self.eta * self.Q2

    def chances(self, t):
        return self.p

    def learn(self, t, arm, losses, p, ceiling=1):
        c, guess = losses[arm], self.hint * self.c
        self.x = barrier_step(self.x, self.eta, guess + self.unit[arm] * (c - guess) / p)
        extra = self.bias * self.eta * (ceiling - c)
        self.p, self.c = (self.x + extra * self.unit[arm]) / (1 + extra), c


class RecentArmAdaptive(RecentArm):
    def tune(self, preset="paper", eta0=1e-5, a=64, bias=8, hint=1):
        eta0, a = (0.25, 1) if preset == "practical" else (eta0, a)
        self.A, self.bias, self.hint, self.c = a * self.K * log(self.K * self.T), bias, hint, 0.0
        self.begin_phase(eta0)

    def begin_phase(self, eta):
        self.eta, self.threshold, self.estimate = eta, 4 * self.A / eta**2, 0.0
        self.x = self.p = np.full(self.K, 1 / self.K)
        self.previous_arm, self.phase_ended = None, False

    def chances(self, t):
        if self.phase_ended:
            self.begin_phase(self.eta / 2)
        return self.p

    def learn(self, t, arm, losses, p):
        if arm == self.previous_arm:
            self.estimate += (losses[arm] - self.c) ** 2 / p
        super().learn(t, arm, losses, p, ceiling=2)
        self.previous_arm, self.phase_ended = arm, self.estimate > self.threshold and t < self.T


class Exp3(Rule):
    gamma = 0

    def tune(self, eta=None):
        self.anytime = eta == "anytime"
        if not self.anytime:
            self.eta = eta or sqrt(2 * log(self.K) / (self.T * self.K))
            self.bound = log(self.K) / self.eta + self.eta * self.T * self.K / 2

    def chances(self, t):
        return special.softmax(-(sqrt(log(self.K) / (t * self.K)) if self.anytime else self.eta) * self.L)

    def learn(self, t, arm, losses, p):
        self.L[arm] += losses[arm] / (p + self.gamma)


class Exp3IX(Exp3):
    anytime = False

    def tune(self, eta=None, gamma=None):
        self.eta = eta or sqrt(2 * log(self.K + 1) / (self.T * self.K))
        self.gamma = self.eta / 2 if gamma is None else gamma


class Exp3S(Rule):
    def tune(self, switches=1, gamma=None, alpha=None):
        hardness = switches + 1
        tuned = min(1, sqrt(self.K * (hardness * log(self.K * self.T) + e) / ((e - 1) * self.T)))
        self.gamma, self.alpha, self.w = (
            gamma or tuned,
            1 / self.T if alpha is None else alpha,
            np.ones(self.K),
        )

    def chances(self, t):
        return (1 - self.gamma) * self.w / self.w.sum() + self.gamma / self.K

    def learn(self, t, arm, losses, p):
        reward = self.unit[arm] * (1 - losses[arm]) / p
        self.w = self.w * np.exp(self.gamma * reward / self.K) + e * self.alpha * self.w.sum() / self.K
        self.w /= self.w.max()


class TsallisInf(Rule):
    def tune(self, estimator="rv", rate=1):
        self.reduced, self.scale = estimator == "rv", rate * {"rv": 4, "iw": 2}[estimator]
        if rate == 1:
            rounds = sqrt(self.K * self.T)
            self.bound = 2 * rounds + 10 * self.K * log(self.T) + 16 if self.reduced else 4 * rounds + 1

    def chances(self, t):
        behind = self.scale / sqrt(t) * (self.L - self.L.min())
        return 4 / (behind + root(lambda z: (4 / (behind + z) ** 2).sum() - 1, 1, 3 * self.K)) ** 2

    def learn(self, t, arm, losses, p):
        baseline = 0.5 * self.reduced * (self.chances(t) >= self.scale**2 / t)
        self.L += baseline + self.unit[arm] * (losses[arm] - baseline) / p


class LogBarrier(Rule):
    def tune(self, eta=None):
        self.eta = eta or sqrt(self.K * log(self.T) / self.T)

    def learn(self, t, arm, losses, p):
        self.x = barrier_step(self.x, self.eta, self.unit[arm] * losses[arm] / p)


class Broad(Rule):
    def tune(self, eta=None):
        self.eta = eta or min(1 / 162, sqrt(self.K * log(self.T) / (6 * self.Q11)))
        self.m = np.zeros(self.K)

    def chances(self, t):
        return barrier_step(self.x, self.eta, self.m)

    def learn(self, t, arm, losses, p):
        surprise = (losses[arm] - self.m[arm]) / p
        self.x = barrier_step(self.x, self.eta, self.m + self.unit[arm] * surprise)
        self.m[arm] = losses[arm]


class Ucb1(Rule):
    def tune(self, alpha=2):
        self.alpha, self.pulls = alpha, np.zeros(self.K)

    def chances(self, t):
        if t <= self.K:
            return self.unit[t - 1]
        return self.unit[np.argmin(self.L / self.pulls - np.sqrt(self.alpha * log(t - 1) / self.pulls))]

    def learn(self, t, arm, losses, p):
        self.L[arm] += losses[arm]
        self.pulls[arm] += 1


class Thompson(Rule):
    """For losses of 0 and 1 only, since the rule turns any other into a coin that no trace shows."""

    draws_first = True

    def tune(self, prior=1):
        self.ones, self.zeros = np.full((2, self.K), float(prior))

    def chances(self, t):
        """Of each arm's draw from its posterior being the least."""
        grid = np.linspace(0, 1, 2001)[:, None]
        above = stats.beta.sf(grid, self.ones, self.zeros)
        others_above = np.column_stack([np.delete(above, i, axis=1).prod(axis=1) for i in range(self.K)])
        return integrate.simpson(
            stats.beta.pdf(grid, self.ones, self.zeros) * others_above, dx=0.0005, axis=0
        )

    def learn(self, t, arm, losses, p):
        self.ones[arm] += losses[arm]
        self.zeros[arm] += 1 - losses[arm]


class OptimisticHedge(Rule):
    def tune(self, eta=None):
        self.eta, self.hint = eta or sqrt(2 * log(self.K) / (1 + self.Q2)), np.zeros(self.K)

    def chances(self, t):
        return special.softmax(-self.eta * (self.L + self.hint))

    def learn(self, t, arm, losses, p):
        self.L, self.hint = self.L + losses, losses


class SelfTuning(Rule):
    """Rows of `m` and `v` are followers. Advisers are the arms and then the followers."""

    drifts = np.array([0, 1e-4, 1e-2])

    def tune(self):
        self.m, self.v = np.full((3, self.K), 0.5), np.full((3, self.K), 1e6)
        self.r, self.lead = np.zeros((2, 3))
        self.q = np.append(self.x, [1, 1, 1]) / 4
        self.squares, self.xy, self.xx, self.S = 0.25, 0.0, 0.0, 0.0

    def advice(self, t):
        own = (self.m - np.sqrt(self.squares / t * log(t + 1) * self.v)).argmin(axis=1)
        return np.append(np.arange(self.K), np.where(self.lead >= 0, own, own[0]))

    def chances(self, t):
        return np.bincount(self.advice(t), self.q) if t > 1 else self.x

    def learn(self, t, arm, losses, p):
        c, advice, m, v = losses[arm], self.advice(t), self.m[:, arm].copy(), self.v[:, arm].copy()
        s = c - m - (np.clip(self.xy / self.xx, 0, 1) if self.xx else 0) * self.r
        fit = stats.norm.logpdf(s, scale=np.sqrt(self.squares / t * (1 + v)))
        self.lead = np.maximum(self.lead + fit - fit[0], -log(t + 1) / 2)
        self.squares += s[0] ** 2 / (1 + v[0])
        self.xy += self.r[0] * (c - m[0]) / (1 + v[0])
        self.xx += self.r[0] ** 2 / (1 + v[0])
        self.m[:, arm], self.v[:, arm] = m + v / (1 + v) * s, v / (1 + v)
        self.r, self.v = c - self.m[:, arm], self.v + self.drifts[:, None]

        error = s[2] / (1 + v[2])
        self.S += (error * (1 - p)) ** 2
        eta = (self.squares / t + self.S / (self.K + 3) / log(t + 1)) ** -0.5
        w = 1 / (self.q + np.append(np.zeros(self.K), [0.1 / t] * 3))
        guesses = self.m[2, advice] - min(c, self.m[2].min())
        w += eta * guesses + np.maximum(eta * (advice == arm) * error / p, -w / 2)
        w[: self.K] = np.minimum(w[: self.K], t + 4 * self.K)
        self.q = barrier_step(1 / w, 0, 0)


RULES = {
    "broad": Broad,
    "exp3": Exp3,
    "exp3_ix": Exp3IX,
    "exp3_s": Exp3S,
    "log_barrier": LogBarrier,
    "optimistic_hedge": OptimisticHedge,
    "recent_arm": RecentArm,
    "recent_arm_adaptive": RecentArmAdaptive,
    "self_tuning": SelfTuning,
    "thompson": Thompson,
    "tsallis_inf": TsallisInf,
    "ucb1": Ucb1,
    "uniform": Rule,
}
