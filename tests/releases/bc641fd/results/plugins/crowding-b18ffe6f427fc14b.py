"""A NumPy family, a compiled one and an adversary, which use all that the manual of this release allows."""

import numpy as np

from actors.adversary import Adversary
from actors.family import Family, LaneFamily, Parameter, Shared
from actors.lanes import Arms, Lanes, where


class Tides(Family):
    name = "tides"
    gap = Parameter(0.2, "What the other arms lose more", at_least=0)

    def check(self) -> None:
        if self.gap > 0.5:
            raise ValueError("gap is at most 0.5")

    def start(self) -> None:
        self.level, self.carry = self.draws(1)[0] / 4, np.zeros(self.K)

    def losses(self, t: np.ndarray) -> np.ndarray:
        heads = self.carry + np.cumsum(self.uniforms(t) < 0.5, axis=0)
        self.carry = heads[-1]
        return self.level + heads % 2 / 4 + self.gaps()

    def gaps(self) -> np.ndarray:
        return self.gap * self.all_but(self.best)


class Ladder(LaneFamily):
    name = "ladder"
    rungs = Parameter((0.1, 0.2), "The chances that take turns", at_least=0, at_most=0.5, depth=1)

    chances: Shared
    count: int
    lift: float
    extra: Arms
    shift: Lanes

    def start(self) -> None:
        self.chances, self.count, self.lift = np.array(self.rungs), len(self.rungs), 0.25

    def begin(self) -> None:
        for i in range(self.K):
            self.extra[i] = self.lift * self.worse(i) * self.draw(i)

    def prepare(self) -> None:
        self.shift = self.chances[self.t % self.count]

    def loss(self, i: int) -> Lanes:
        return where(self.random(i) < self.shift + self.extra[i], 1, 0)

    def gaps(self) -> np.ndarray:
        return self.extra


class Crowding(Adversary):
    name = "crowding"
    fade = Parameter(0.1, "The share of the load that fades in a round", above=0, at_most=1)

    load: Arms
    p: Arms

    def loss(self, i: int) -> Lanes:
        return 0.5 * self.load[i] + 0.25 * self.p[i] + where(self.last_arm == i, 0.125, 0)

    def observe(self, arm: Lanes) -> None:
        for i in range(self.K):
            self.load[i] *= 1 - self.fade
        self.load[arm] += self.fade
