"""ε-greedy, with a fixed ε or the decaying one of Auer, Cesa-Bianchi and Fischer (2002)."""

from typing import Any

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Lanes, where


class EpsilonGreedy(MeanIndexPolicy):
    """Plays the arm with the least mean loss, but with the chance ε any of the K arms.

    An arm that was never played counts as the least. "decaying" is ε_t = min(1, cK/(d²t)).
    """

    name = "epsilon_greedy"
    revision = 1
    made_for = "stochastic"
    takes_unbounded = True
    epsilon = Parameter(0.1, "The exploration ε", at_least=0, at_most=1, words=("decaying",))
    c = Parameter(0.2, 'For "decaying": the factor c (the proof needs more than 5)', above=0)
    d = Parameter(0.1, 'For "decaying": a lower bound on the gap to the second best arm', above=0, at_most=1)
    decaying: Any

    epsilon_t: Lanes

    def prepare(self) -> None:
        decayed = min(1, self.c * self.K / (self.d * self.d * self.t))
        self.epsilon_t = where(self.decaying, decayed, self.epsilon)
        self.choose()

    def index(self, i: int) -> Lanes:
        return self.unplayed_first(i, self.L[i] / self.n[i])

    def probability(self, i: int) -> Lanes:
        return self.epsilon_t * (1 / self.K) + where(self.choice == i, 1 - self.epsilon_t, 0)
