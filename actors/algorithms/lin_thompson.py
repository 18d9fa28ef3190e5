"""Linear Thompson sampling (Agrawal and Goyal, 2013), with a model for each arm."""

from actors.algorithm import Parameter
from actors.algorithms.ridge import RidgePolicy
from actors.lanes import Arms, Lanes, normal_pair, split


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

    means: Arms  # of the scores. A learner integrates over them for the chance that an arm had
    spreads: Arms

    def score(self, i: int) -> Lanes:
        angle, radius = split(self.random(1 + i))
        z, _ = normal_pair(1 - radius, angle)
        self.means[i], self.spreads[i] = self.guess[i], self.alpha * self.width[i]
        return self.means[i] + self.spreads[i] * z
