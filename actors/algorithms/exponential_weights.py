"""Exponential weights, for the algorithms that build on them."""

from actors.algorithm import Algorithm, compiled
from actors.lanes import Arms, Lanes, exp, inline


class ExponentialWeights(Algorithm):
    L: Arms  # the cumulative loss of each arm, or its estimate
    w: Arms
    scale: Lanes  # 1/Σ w

    def weigh(self, eta: Lanes) -> None:
        """p ∝ exp(−η·L). Measured from the least L, the largest weight is 1 and nothing overflows."""
        least, total = smallest(self.L), 0.0
        for i in range(self.K):
            self.w[i] = exp(eta * (least - self.L[i]))
            total += self.w[i]
        self.scale = 1 / total

    def probability(self, i: int) -> Lanes:
        return self.w[i] * self.scale

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        for i in range(self.K):
            self.L[i] += absent[i] * loss

    def arm_added(self) -> None:
        self.L[-1] = self.L[:-1].min()  # level with the leader

    def arm_removed(self, arm: int) -> None:
        pass


@inline
def smallest(values: Arms) -> Lanes:
    least = values[0]
    for i in range(1, len(values)):
        least = min(least, values[i])
    return least
