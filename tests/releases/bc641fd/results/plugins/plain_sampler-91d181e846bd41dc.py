"""Plain Python policies: one with randomness of its own, and one without."""

import numpy as np


class Softmax:
    def __init__(self, K: int, T: int, heat: float = 0.5, patience: int = 2) -> None:
        self.step, self.patience, self.total = 1 / (heat * T**0.5), patience, np.zeros(K)

    def probabilities(self) -> np.ndarray:
        weights = 1 / (self.patience + self.step * self.total)
        return weights / weights.sum()

    def update(self, arm: int, loss: float) -> None:
        self.total[arm] += loss


class Sampler:
    name = "plain_sampler"

    def __init__(self, K: int, seed: int) -> None:
        self.random, self.total, self.plays = np.random.RandomState(seed), np.zeros(K), np.ones(K)

    def probabilities(self) -> np.ndarray:
        K = len(self.plays)
        return np.eye(K)[np.argmin((self.total - self.random.random_sample(K)) / self.plays)]

    def update(self, arm: int, loss: float) -> None:
        self.total[arm] += loss
        self.plays[arm] += 1
