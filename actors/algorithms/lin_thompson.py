"""Linear Thompson sampling (Agrawal and Goyal, 2013), with a model for each arm."""

from actors.algorithm import Parameter
from actors.algorithms.ridge import RidgePolicy
from actors.lanes import Array, Lanes, any_lane, normal_pair, split
from actors.lanes.arms import copy


class LinThompson(RidgePolicy):
    """Posterior sampling for rewards that are linear in the context.

    Each arm has a ridge regression of its reward on the context x. Plays the arm of the greatest
    θᵀx + α·√(xᵀVx)·z, with z standard normal, which is the score of a draw from N(θ, α²V). The probabilities
    are those given the draw: 1 on the chosen arm.
    """

    name = "lin_thompson"
    revision = 1
    made_for = "contextual"
    sampled = True
    alpha = Parameter(0.1, "The exploration α", at_least=0, at_most=1e6)

    _estimated = Array("d")  # the context that `guess` and `width` are for,
    _is_current: Lanes  # unless this is 0

    def prepare(self) -> None:
        """A learner draws many times on one context, to estimate a probability. The estimates serve all."""
        stale = self._is_current == 0
        for j in range(len(self.x)):
            stale |= self._estimated[j] != self.x[j]
        if any_lane(stale):
            self.estimate()
            copy(self.x, self._estimated)
            self._is_current = 1
        self.rank()

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.learn(arm, 1 - loss)
        self._is_current = 0

    def arm_added(self) -> None:
        self._is_current = 0

    def score(self, i: int) -> Lanes:
        angle, radius = split(self.random(1 + i))
        z, _ = normal_pair(1 - radius, angle)
        return self.guess[i] + self.alpha * self.width[i] * z
