"""UCB1 (Auer, Cesa-Bianchi and Fischer, 2002), in its form for losses."""

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Lanes, log, quotients, sqrt


class Ucb1(MeanIndexPolicy):
    """Optimism for stochastic losses. It has no guarantee on adversarial ones.

    Plays each arm once, and then the arm with the least mean loss − √(α·ln(t − 1)/n), where n counts its
    plays. A tie goes to the first arm.
    """

    name = "ucb1"
    revision = 1
    made_for = "stochastic"
    takes_unbounded = True
    alpha = Parameter(2, "The exploration α", at_least=0)

    def index(self, i: int) -> Lanes:
        m, reach = quotients(self.L[i], self.alpha * log(max(self.t - 1, 1)), self.n[i])
        return self.unplayed_first(i, m - sqrt(reach))
