"""LinUCB with disjoint models (Li, Chu, Langford and Schapire, 2010)."""

from actors.algorithm import Parameter
from actors.algorithms.ridge import RidgePolicy
from actors.lanes import Lanes


class LinUcb(RidgePolicy):
    """Optimism for rewards that are linear in the context.

    Each arm has a ridge regression of its reward on the context x. Plays the arm of the greatest
    θᵀx + α·√(xᵀVx). A tie is broken at random.
    """

    name = "lin_ucb"
    revision = 1
    made_for = "contextual"
    alpha = Parameter(0.25, "The exploration α", at_least=0, at_most=1e6)

    def score(self, i: int) -> Lanes:
        return self.guess[i] + self.alpha * self.width[i]
