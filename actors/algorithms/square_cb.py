"""SquareCB (Foster and Rakhlin, 2020), on the scores of LinUCB."""

from actors.algorithm import Parameter
from actors.algorithms.lin_ucb import LinUcb
from actors.lanes import Arms, Lanes, sqrt, where


class SquareCb(LinUcb):
    """Inverse gap weighting: every arm keeps a known chance, so its log can judge other rules.

    Scores the arms as `lin_ucb` does. An arm whose score is Δ below the greatest has the chance
    1/(K + γ·√t·Δ), and the leaders share the rest. With α = 0 the scores are the paper's.
    """

    name = "square_cb"
    revision = 1
    gamma = Parameter(100, "How fast exploration fades, γ", above=0, at_most=1e12)

    p: Arms

    def prepare(self) -> None:
        self.estimate()
        self.rank()
        available, rest = 0.0, 1.0
        for i in range(self.K):
            available += 1 - self.absent[i]
        for i in range(self.K):
            gap = self.top - self.scores[i]  # infinite for an absent arm
            self.p[i] = where(gap == 0, 0, 1 / (available + self.gamma * sqrt(self.t) * gap))
            rest -= self.p[i]
        for i in range(self.K):
            self.p[i] = where(self.scores[i] == self.top, rest / self.leaders, self.p[i])

    def probability(self, i: int) -> Lanes:
        return self.p[i]
