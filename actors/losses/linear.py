"""The stochastic contextual bandit with linear means."""

from actors.family import ContextualFamily, Parameter
from actors.lanes import Arms, Array, Lanes, fma, normal_pair, split, sqrt, where


class Linear(ContextualFamily):
    """Coins whose means are linear in a context, so that the best arm changes from round to round.

    The context is x = (1, v), where each round draws v evenly from the unit sphere in d − 1 dimensions.
    Each table draws a w_i from that sphere for each arm, whose mean loss is then (1 − w_iᵀv)/2.
    """

    name = "linear"
    revision = 1
    d = Parameter(5, "The length of the context", at_least=2, at_most=500, whole=True)

    w = Array("K", "d")  # as in x, the vector starts at entry 1

    def begin(self) -> None:
        for i in range(self.K):
            self.draw_direction(self.w[i], i)

    def announce(self) -> None:
        x = self.x
        self.draw_direction(x, self.K + self.t)
        x[0] = 1
        for i in range(self.K):
            w, product = self.w[i], 0.0
            for j in range(1, self.d):
                product = fma(w[j], x[j], product)
            self.mean[i] = (1 - product) / 2

    def loss(self, i: int) -> Lanes:
        return where(self.random(i) < self.mean[i], 1, 0)

    def played_loss(self, arm: Lanes) -> Lanes:
        return self.loss(arm)

    def draw_direction(self, vector: Arms, n: int) -> None:
        """Write the table's n-th unit vector into entries 1 to d − 1: normal draws, over their length."""
        for j in range(1, self.d, 2):
            angle, radius = split(self.draw(n * self.d + j))
            first, second = normal_pair(1 - radius, angle)
            vector[min(j + 1, self.d - 1)] = second
            vector[j] = first
        square = 1e-300  # in case all the draws are 0
        for j in range(1, self.d):
            square = fma(vector[j], vector[j], square)
        scale = 1 / sqrt(square)
        for j in range(1, self.d):
            vector[j] *= scale
