"""Arms with the means that a paper gives them."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from actors.family import LaneFamily, Parameter, Shared
from actors.lanes import Arms, Lanes, floor, normal_pair, split, where
from actors.parameter import Switch


class Stationary(LaneFamily):
    """Independent losses around given means: coins, or Gaussian noise, which by default is clipped to [0, 1].

    K is the length of `means`. "uniform" draws them anew for each table, and takes K from the spec.
    """

    name = "stationary"
    revision = 1
    means = Parameter("uniform", "Each arm's mean", words=("uniform",), depth=1)
    noise = Parameter("bernoulli", "Its kind", words=("bernoulli", "gaussian"), only_words=True)
    sigma = Parameter(0.1, "The standard deviation of Gaussian noise", at_least=0, at_most=100)
    values = Parameter("loss", "What the means are of", words=("loss", "reward"), only_words=True)
    clip = Switch(True, "Whether means and Gaussian losses keep to [0, 1]", added=True)

    given: Shared  # the mean losses, or none if they are drawn
    gaussian: bool
    _unclipped: bool = False
    mean: Arms
    normal: Arms  # this round's draws

    @classmethod
    def count_arms(cls, written: Mapping[str, Any]) -> int | None:
        return None if isinstance(written["means"], str) else np.shape(written["means"])[-1]

    @functools.cached_property
    def unbounded(self) -> bool:
        return isinstance(type(self).clip, Switch) and not self.clip  # a subclass may have its own `clip`

    def check(self) -> None:
        if self.unbounded is True and self.noise != "gaussian":
            raise ValueError('clip = false is for noise = "gaussian". Set that too')
        means = np.array(() if self.means == "uniform" else self.means)
        if self.unbounded is not True and ((means < 0) | (means > 1)).any():
            raise ValueError(
                'means must be at least 0 and at most 1. For others, set noise = "gaussian" and clip = false'
            )

    def start(self) -> None:
        means = np.array(() if self.means == "uniform" else self.means, dtype=float)
        self.given, self.gaussian = 1 - means if self.values == "reward" else means, self.noise == "gaussian"
        self._unclipped = self.unbounded is True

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
            first, second = self._normals(i)
            self.normal[min(i + 1, self.K - 1)] = second
            self.normal[i] = first

    def _normals(self, even_arm: Any) -> tuple[Lanes, Lanes]:
        angle, radius = split(self.random(even_arm))
        return normal_pair(1 - radius, angle)

    def loss(self, i: int) -> Lanes:
        return self._loss_given(i, self.normal[i] if self.gaussian else self.random(i))

    def _loss_given(self, arm: Any, draw: Lanes) -> Lanes:
        if not self.gaussian:
            return where(draw < self.mean[arm], 1, 0)
        loss = self.mean[arm] + self.sigma * draw
        return loss if self._unclipped else min(max(loss, 0), 1)

    def _prepare_played(self) -> None:
        """In place of `prepare`, where only `played_loss` follows. Neither is inherited."""

    def played_loss(self, arm: Lanes) -> Lanes:
        return self._loss_alone(arm)

    def _loss_alone(self, arm: Lanes) -> Lanes:
        if not self.gaussian:
            return self._loss_given(arm, self.random(arm))
        even_arm = 2 * floor(0.5 * arm)
        first, second = self._normals(even_arm)
        return self._loss_given(arm, where(arm == even_arm, first, second))

    def gaps(self) -> np.ndarray:
        clipped = self.gaussian and self.sigma and not self._unclipped
        means = clipped_mean(self.mean, self.sigma) if clipped else self.mean
        return means - means.min(axis=-1, keepdims=True)


def clipped_mean(mean: np.ndarray, sigma: float) -> np.ndarray:
    """Of a normal draw that is clipped to [0, 1]. Rounded, to hide the last bit of the system's functions."""
    from scipy.special import ndtr  # slow to import

    def above(z: np.ndarray) -> np.ndarray:
        return sigma * (z * ndtr(z) + np.exp(-z * z / 2) / math.sqrt(2 * math.pi))

    return (above(mean / sigma) - above((mean - 1) / sigma)).round(12)
