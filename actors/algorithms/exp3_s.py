"""Exp3.S (Auer, Cesa-Bianchi, Freund and Schapire, 2002, Section 8)."""

from math import e

from actors.algorithm import Algorithm, Parameter, compiled
from actors.lanes import Arms, Lanes, exp


class Exp3S(Algorithm):
    """Exp3 with weight sharing, for a best arm that changes.

    On rewards r = 1 − ℓ, with r̂ = r/p at the played arm and W = Σ w:

        p = (1 − γ)·w/W + γ/K
        w ← w·exp(γ·r̂/K) + e·α·W/K

    The default γ is tuned for a comparator with `switches` + 1 segments.
    """

    name = "exp3_s"
    revision = 1
    made_for = "changing"
    switches = Parameter(1, "The number of switches that γ is tuned for", at_least=0)
    gamma = Parameter(
        "min(1, sqrt(K*((switches+1)*log(K*T)+e)/((e-1)*T)))", "The exploration γ", above=0, at_most=1
    )
    alpha = Parameter("1/T", "The sharing α", at_least=0, at_most=1)

    w: Arms  # scaled so that W = 1, or it would overflow

    def start(self) -> None:
        for i in range(self.K):
            self.w[i] = 1 / self.K

    def probability(self, i: int) -> Lanes:
        return (1 - self.gamma) * self.w[i] + self.gamma / self.K

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.w[arm] *= exp(self.gamma * (1 - loss) / (p * self.K))
        W = 0.0
        for i in range(self.K):
            self.w[i] += e * self.alpha / self.K
            W += self.w[i]
        for i in range(self.K):
            self.w[i] /= W

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        for i in range(self.K):
            self.w[i] *= e ** (absent[i] * self.gamma * (1 - loss) / self.K)

    def arm_added(self) -> None:
        self.w[-1] = self.w[:-1].max()  # level with the leader
        self.w /= self.w.sum()

    def arm_removed(self, arm: int) -> None:
        self.w = self.w / self.w.sum() if self.w.any() else 1 / self.K
