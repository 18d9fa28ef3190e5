"""Plug-ins that read contexts."""

import numpy as np

from actors.algorithm import Algorithm, Context
from actors.family import ContextualFamily
from actors.lanes import Array, where


class PlainLinUcb:
    """LinUCB from its definition, with a linear system for each arm and round."""

    def __init__(self, K, d, alpha=0.25):
        self.A, self.b, self.alpha = np.tile(np.eye(d), (K, 1, 1)), np.zeros((K, d)), alpha

    def probabilities(self, context):
        u = np.linalg.solve(self.A, context)
        scores = (u * self.b).sum(axis=1) + self.alpha * np.sqrt(u @ context)
        leads = scores > scores.max() - 1e-12
        return leads / leads.sum()

    def update(self, arm, loss, context):
        self.A[arm] += np.outer(context, context)
        self.b[arm] += (1 - loss) * context


class FollowFeature(Algorithm):
    """Plays arm 1 with the chance 0.9 where feature 1 is above 0, and elsewhere with 0.2."""

    name = "follow_feature"
    x: Context

    def probability(self, i):
        second = where(self.x[1] > 0, 0.9, 0.2)
        return where(i == 1, second, 1 - second)


class Collinear(ContextualFamily):
    """Two features are one, a third all but, and two categories add up to the constant. Arm 1 never pays."""

    name = "collinear"
    d = 6
    squares = Array("d", "d")  # Σ xxᵀ

    def announce(self):
        x, z, kind = self.x, 4 * self.draw(3 * self.t) - 2, where(self.draw(3 * self.t + 1) < 0.3, 1, 0)
        x[0], x[1], x[2], x[3], x[4], x[5] = 1, z, 3 * z, z + 1e-5 * self.draw(3 * self.t + 2), kind, 1 - kind
        self.mean[0], self.mean[1] = 0.5 - 0.1 * z - 0.2 * kind, 1
        for j in range(6):
            for k in range(6):
                self.squares[j, k] += x[j] * x[k]

    def loss(self, i):
        return where(self.random(i) < self.mean[i], 1, 0)
