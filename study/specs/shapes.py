"""Two flexible families for searches. Each makes its swings as large as a given Q2 allows."""

import math

import numpy as np

from actors.family import LaneFamily, Parameter, Shared
from actors.lanes import Lanes, where


class Waves(LaneFamily):
    """Every arm follows one trapezoid wave, and the others are later and higher than the first.

    That covers square and triangle waves, spikes, arms that move together or against each other, and with a
    period near T, a single switch.
    """

    name = "waves"
    q2 = Parameter(1, "The most that the second-order path length may be", above=0)
    gap = Parameter(0.1, "The first arm's advantage over a whole period", at_least=0, at_most=1)
    period = Parameter(1000, "The length of a wave, in rounds", at_least=2, at_most=1e7, whole=True)
    duty = Parameter(0.5, "The share of a period in which the wave is high", at_least=0, at_most=1)
    ramp = Parameter(1, "The share of the longest possible time that a rise takes", above=0, at_most=1)
    lag = Parameter(0.5, "The share of a period by which the other arms are later", at_least=0, at_most=1)
    level = Parameter(0.5, "Where the losses lie in the room that is left", at_least=0, at_most=1)

    firsts: Shared
    others: Shared

    def start(self) -> None:
        high = min(max(round(self.duty * self.period), 1), self.period - 1)
        rise, t = math.ceil(self.ramp * min(high, self.period - high)), np.arange(self.period)
        wave = np.clip(np.minimum(t + 1, high + rise - t - 1) / rise, 0, 1)
        waves = np.stack([wave, np.roll(wave, round(self.lag * self.period))])
        squares = (abs(waves - np.roll(waves, 1, axis=1)).max(axis=0) ** 2).sum()
        height = min(math.sqrt(self.q2 / (squares * math.ceil(self.T / self.period))), 1 - self.gap)
        self.firsts, others = height * waves + self.level * (1 - self.gap - height)
        self.others = np.minimum(others + self.gap, 1)

    def loss(self, i: int) -> Lanes:
        place = (self.t - 1) % self.period
        return where(self.best == i, self.firsts[place], self.others[place])


class Steps(LaneFamily):
    """Every `hold` rounds, each arm tosses a coin for a high or a low loss, and moves there in a line."""

    name = "steps"
    q2 = Parameter(1, "The most that the second-order path length may be", above=0)
    gap = Parameter(0.1, "One arm's advantage in expectation", at_least=0, at_most=1)
    hold = Parameter(1000, "The rounds from one toss to the next", at_least=1, whole=True)
    duty = Parameter(0.5, "The chance of a high loss", at_least=0, at_most=1)
    ramp = Parameter(1, "The share of `hold` that a move takes", above=0, at_most=1)
    level = Parameter(0.5, "Where the losses lie in the room that is left", at_least=0, at_most=1)

    rise: int
    height: float
    floor: float

    def start(self) -> None:
        self.rise = math.ceil(self.ramp * self.hold)
        self.height = min(math.sqrt(self.q2 * self.rise / math.ceil(self.T / self.hold)), 1 - self.gap)
        self.floor = self.level * (1 - self.gap - self.height)

    def loss(self, i: int) -> Lanes:
        toss, since = divmod(self.t - 1, self.hold)
        before = where(self.draw(toss * self.K + i) < self.duty, 1, 0)
        after = where(self.draw((toss + 1) * self.K + i) < self.duty, 1, 0)
        high = before + (after - before) * min((since + 1) / self.rise, 1.0)
        return min(self.floor + self.height * high + self.gap * self.worse(i), 1.0)
