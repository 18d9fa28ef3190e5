"""Arms with the means that a paper gives them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from actors.family import LaneFamily, Parameter, Shared
from actors.lanes import Arms, Lanes, normal_pair, split, where


class Stationary(LaneFamily):
    """Independent losses around given means: coins, or Gaussian noise that is clipped to [0, 1].

    K is the length of `means`. "uniform" draws them anew for each table, and takes K from the spec.
    """

    name = "stationary"
    revision = 1
    means = Parameter("uniform", "Each arm's mean", at_least=0, at_most=1, words=("uniform",), depth=1)
    noise = Parameter("bernoulli", "Its kind", words=("bernoulli", "gaussian"), only_words=True)
    sigma = Parameter(0.1, "The standard deviation of Gaussian noise", at_least=0, at_most=100)
    values = Parameter("loss", "What the means are of", words=("loss", "reward"), only_words=True)

    given: Shared  # the mean losses, or none if they are drawn
    gaussian: bool
    mean: Arms
    normal: Arms  # this round's draws

    @classmethod
    def count_arms(cls, written: Mapping[str, Any]) -> int | None:
        return None if isinstance(written["means"], str) else np.shape(written["means"])[-1]

    def start(self) -> None:
        means = np.array(() if self.means == "uniform" else self.means, dtype=float)
        self.given, self.gaussian = 1 - means if self.values == "reward" else means, self.noise == "gaussian"

    def begin(self) -> None:
        self.take_means(0)

    def take_means(self, stretch: int) -> None:
        for i in range(self.K):
            n = stretch * self.K + i
            self.mean[i] = self.given[n] if len(self.given) else self.draw(n)

    def prepare(self) -> None:
        self.draw_normals()

    def draw_normals(self) -> None:
        """One uniform draw serves two arms."""
        for i in range(0, self.K if self.gaussian else 0, 2):
            angle, radius = split(self.random(i))
            first, second = normal_pair(1 - radius, angle)
            self.normal[min(i + 1, self.K - 1)] = second
            self.normal[i] = first

    def loss(self, i: int) -> Lanes:
        if self.gaussian:
            return min(max(self.mean[i] + self.sigma * self.normal[i], 0), 1)
        return where(self.random(i) < self.mean[i], 1, 0)

    def gaps(self) -> np.ndarray:
        means = clipped_mean(self.mean, self.sigma) if self.gaussian and self.sigma else self.mean
        return means - means.min(axis=-1, keepdims=True)


def clipped_mean(mean: np.ndarray, sigma: float) -> np.ndarray:
    """Of a normal draw that is clipped to [0, 1]. Rounded, to hide the last bit of the system's functions."""
    from scipy.special import ndtr  # slow to import

    def above(z: np.ndarray) -> np.ndarray:
        return sigma * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    return (above(mean / sigma) - above((mean - 1) / sigma)).round(12)
