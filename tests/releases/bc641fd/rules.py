"""Compiled rules that use all that the manual of this release allows."""

from math import log as plain_log

import numpy as np

from actors.algorithm import Algorithm, FullInformation, Parameter
from actors.algorithms.exponential_weights import ExponentialWeights, smallest
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.algorithms.sliding_window_ucb import SlidingWindowUcb
from actors.lanes import Arms, Lanes, any_lane, exp, floor, fma, inline, log, sqrt, where
from actors.lanes.maths import quotients

LEAST_CHANCE = 0.02
PRIOR = np.array([0.0, 0.125, 0.25, 0.375])


@inline
def halved_below(x: Lanes, limit: Lanes) -> Lanes:
    while any_lane(x > limit):
        x = where(x > limit, x / 2, x)
    return x


class Phased(Algorithm):
    """Exponential weights in phases, with a smaller rate in each."""

    name = "phased"
    rate = Parameter("sqrt(log(K)/K)", "The first rate", above=0, at_most=5)
    first = Parameter(4, "The first phase's loss", at_least=1, whole=True, words=("never",))
    presets = {"bold": {"rate": 2, "first": 2}}  # noqa: RUF012

    L: Arms
    w: Arms
    scale: Lanes
    eta: Lanes
    threshold: Lanes
    estimate: Lanes

    def start(self) -> None:
        self.eta, self.threshold = self.rate, self.first
        for i in range(self.K):
            self.L[i] = PRIOR[min(i, 3)]

    def prepare(self) -> None:
        least, total = smallest(self.L), 0.0
        for i in range(self.K):
            self.w[i] = exp(self.eta * (least - self.L[i]))
            total += self.w[i]
        self.scale = 1 / total

    def probability(self, i: int) -> Lanes:
        return self.w[i] * self.scale

    def surprise(self, arm: Lanes, loss: Lanes) -> Lanes:
        return where((arm == self.last_arm) & ~(loss < 0), abs(loss - self.last_loss) ** 2, loss)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.L[arm] += halved_below(loss / max(p, LEAST_CHANCE), 8 + floor(4 * loss))
        if self.t < self.T:
            self.estimate = fma(self.surprise(arm, loss), sqrt(log(2 + loss)), self.estimate)

    def phase_ends(self) -> Lanes:
        return ~self.never & ((self.estimate > self.threshold) | (self.estimate < 0))

    def restart(self) -> None:
        self.eta, self.threshold, self.estimate = self.eta / 2, self.threshold * 2, 0

    def bound(self) -> float:
        return self.T + plain_log(1 + self.Q1 + self.Q2 + self.Q11)

    def in_theorem(self) -> bool:
        return self.rate <= 1

    def warnings(self) -> list[str]:
        return [] if self.in_theorem() else ["its rate is bold"]

    def arm_absent(self, absent: np.ndarray, loss: float) -> None:
        self.L[absent] += loss

    def arm_added(self) -> None:
        self.L[-1] = self.L[:-1].min()

    def arm_removed(self, arm: int) -> None:
        self.L -= self.L.min()


class Jittered(MeanIndexPolicy):
    """An index policy that draws at random."""

    name = "jittered"
    sampled = True
    spread = Parameter(0.5, "The noise on an arm with one play", at_least=0)

    def index(self, i: int) -> Lanes:
        mean, reach = quotients(self.L[i], self.spread, self.n[i])
        return self.unplayed_first(i, mean - sqrt(reach) * self.random(i + 1))


class ShortWindow(SlidingWindowUcb):
    name = "short_window"
    window = Parameter(7, "The rounds that it remembers", at_least=1, whole=True)


class Hedge(FullInformation, ExponentialWeights):
    name = "hedge"

    def prepare(self) -> None:
        self.weigh(1 / sqrt(self.t))

    def update_all(self, losses: Arms) -> None:
        for i in range(self.K):
            self.L[i] += losses[i]
