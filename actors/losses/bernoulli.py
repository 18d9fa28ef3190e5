"""The classic stochastic bandit."""

import numpy as np

from actors.family import LaneFamily, Parameter
from actors.lanes import Lanes, where


class Bernoulli(LaneFamily):
    """Independent coins, with mean (1 − gap)/2 on the best arm and (1 + gap)/2 on the others."""

    name = "bernoulli"
    revision = 1
    gap = Parameter(0.1, "The difference of the means", at_least=0, at_most=1)

    def loss(self, i: int) -> Lanes:
        return self.coin(i, (1 - self.gap) / 2)

    def played_loss(self, arm: Lanes) -> Lanes:
        return self.loss(arm)

    def coin(self, i: int, best_mean: float) -> Lanes:
        return where(self.random(i) < best_mean + self.gap * self.worse(i), 1, 0)

    def gaps(self) -> np.ndarray:
        return self.gap * self.all_but(self.best)

    def coins(self, t: np.ndarray, best_means: np.ndarray) -> np.ndarray:
        """Whole rounds of coins, for a subclass that is written with NumPy."""
        return (self.uniforms(t) < best_means[:, None] + self.gaps()).astype(float)
