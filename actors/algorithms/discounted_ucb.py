"""Discounted UCB (Garivier and Moulines, 2011), in its form for losses."""

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy, discount
from actors.lanes import Lanes, log, sqrt


class DiscountedUcb(MeanIndexPolicy):
    """UCB in which older rounds count for less.

    In each round, every arm's count n and sum of losses L shrink by γ, and then the play is added. Plays
    each arm once, and then the least L/n − 2√(ξ·ln(Σ n)/n).
    """

    name = "discounted_ucb"
    revision = 1
    made_for = "changing"
    takes_unbounded = True
    cost = 1.2
    switches = Parameter(1, "The number of switches that γ is tuned for", at_least=0)
    gamma = Parameter("1 - sqrt(min(switches/T, 1))/4", "The discount γ", above=0, at_most=1)
    xi = Parameter(0.6, "The exploration ξ (the proof needs more than ½)", at_least=0)

    reach: Lanes

    def prepare(self) -> None:
        total = 0.0
        for i in range(self.K):
            total += self.n[i]
        self.reach = 4 * self.xi * log(max(total, 1))
        self.choose()

    def index(self, i: int) -> Lanes:
        return self.unplayed_first(i, (self.L[i] - sqrt(self.reach * self.n[i])) / self.n[i])

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        discount(self.n, self.gamma)
        discount(self.L, self.gamma)
        self.record(arm, loss)
