"""The three followers of `self_tuning`. Each tracks the losses at its own speed, and advises one arm."""

import math

from actors.algorithm import Algorithm
from actors.lanes import Arms, Buffer, Lanes, log, quick_log, sqrt, where

# The variance of a level's move in one round, in units of σ². A follower remembers about 1/√drift plays:
# all of them, a hundred, or ten.
DRIFTS = (0.0, 1e-4, 1e-2)
M = len(DRIFTS)
STEADY, QUICK = 0, M - 1  # the follower that never forgets, and the one that forgets soonest
WEIGHT, ADVICE, RESIDUAL, LEAD = range(0, 4 * M, M)  # follower f's advice is `follower[ADVICE + f]`
NEVER_PLAYED = 1e6  # a doubt so large that an arm's first loss becomes its level


class Followers(Algorithm):
    """A follower is a Kalman filter that gives each arm a level m, with the variance σ²v.

    It advises the arm with the least m − σ√(v·ln(t + 1)). With r what the last loss left unexplained, and g
    the share of that which tends to last into the next round, a loss c changes the played arm by

        s = c − m − g·r      k = v/(1 + v)      m ← m + k·s      v ← k      r ← c − m

    and then every v grows by the drift. σ² and g are estimated from the steady follower's surprises s.

    A follower's lead sums the log of its likelihood over the steady follower's, for an s that is normal with
    the variance σ²(1 + v). The lead stops at −½·ln(t + 1), so that a long calm does not hide a change.
    """

    m0: Arms
    m1: Arms
    m2: Arms
    v0: Arms
    v1: Arms
    v2: Arms
    follower: Buffer
    squares: Lanes  # Σ s²/(1 + v)
    xy: Lanes  # the sums that regress c − m on r
    xx: Lanes
    absent: Arms  # 1 on the arms that a learner's decision may not take

    def buffer_length(self) -> int:
        return 4 * M

    def levels(self, f: int) -> Arms:
        return (self.m0, self.m1, self.m2)[f]

    def doubts(self, f: int) -> Arms:
        return (self.v0, self.v1, self.v2)[f]

    def start_followers(self) -> None:
        self.squares = 0.25  # the most that a loss can vary, counted as one round
        for f in range(M):
            for i in range(self.K):
                self.levels(f)[i], self.doubts(f)[i] = 0.5, NEVER_PLAYED

    def variance(self) -> Lanes:
        return self.squares * (1 / self.t)

    def persistence(self) -> Lanes:
        """g: near 0 on coin flips, and near 1 on smooth losses."""
        return where(self.xy > 0, min(self.xy / self.xx, 1), 0)

    def trusted(self, f: int) -> Lanes:
        """Whether the follower predicts as well as the steady one. If not, it would explore for nothing."""
        return self.follower[LEAD + f] >= 0

    def advise(self) -> None:
        reach = sqrt(self.variance() * log(self.t + 1.0))
        for f in range(M):
            m, v, choice, least = self.levels(f), self.doubts(f), 0.0, math.inf
            for i in range(self.K):
                index = where(self.absent[i] == 1, math.inf, m[i] - reach * sqrt(v[i]))
                choice, least = where(index < least, i, choice), min(least, index)
            self.follower[ADVICE + f] = where(self.trusted(f), choice, self.follower[ADVICE + STEADY])

    def track(self, arm: Lanes, loss: Lanes) -> Lanes:
        """Learn a loss. Returns the part of it that the quick follower's new level and g·r leave over."""
        g, precision, lowest_lead = self.persistence(), 1 / self.variance(), -0.5 * log(self.t + 1.0)
        r = self.follower[RESIDUAL + STEADY]
        steady_s, steady_k = self.filter(STEADY, arm, loss, g)
        steady_square = (1 - steady_k) * steady_s**2
        self.squares += steady_square
        self.xy += (1 - steady_k) * r * (steady_s + g * r)
        self.xx += (1 - steady_k) * r * r
        for f in range(1, M):
            s, k = self.filter(f, arm, loss, g)
            fit = (steady_square - (1 - k) * s**2) * precision + quick_log((1 - k) / (1 - steady_k))
            self.follower[LEAD + f] = max(self.follower[LEAD + f] + 0.5 * fit, lowest_lead)
            v = self.doubts(f)
            for i in range(self.K):
                v[i] += DRIFTS[f]
        return (1 - k) * s

    def filter(self, f: int, arm: Lanes, loss: Lanes, g: Lanes) -> tuple[Lanes, Lanes]:
        """Update the played arm. Returns the surprise s and the gain k."""
        m, v = self.levels(f)[arm], self.doubts(f)[arm]
        s, k = loss - m - g * self.follower[RESIDUAL + f], v / (1 + v)
        m += k * s
        self.levels(f)[arm], self.doubts(f)[arm], self.follower[RESIDUAL + f] = m, k, loss - m
        return s, k
