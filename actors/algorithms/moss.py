"""MOSS (Audibert and Bubeck, 2009), in its form for losses."""

from typing import Any

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Arms, Lanes, log, sqrt, where


class Moss(MeanIndexPolicy):
    """UCB that stops exploring an arm once it has had its share of the rounds.

    Plays each arm once, and then the least m − √(max(0, ln(T/(Kn)))/n), after n plays with the mean loss m.
    "anytime" has t in place of T.
    """

    name = "moss"
    revision = 1
    made_for = "stochastic"
    takes_unbounded = True
    cost = 1.2
    horizon = Parameter("T", "The number of rounds that it plans for", at_least=1, words=("anytime",))
    anytime: Any

    log_n: Arms
    log_share: Lanes  # ln(T/K)

    def prepare(self) -> None:
        self.log_share = log(where(self.anytime, self.t, self.horizon) / self.K)
        self.choose()

    def index(self, i: int) -> Lanes:
        n, reach = self.n[i], max(0, self.log_share - self.log_n[i])
        return self.unplayed_first(i, (self.L[i] - sqrt(reach * n)) / n)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.record(arm, loss)
        self.log_n[arm] = log(self.n[arm])
