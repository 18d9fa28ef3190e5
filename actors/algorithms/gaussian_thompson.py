"""Thompson sampling with Gaussian posteriors (Agrawal and Goyal, 2013), in its form for losses."""

from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Lanes, normal_pair, sqrt


class GaussianThompson(MeanIndexPolicy):
    """Posterior sampling that takes each loss as it is, and assumes a variance of 1.

    Draws θ_i from the normal with the mean (1 + Σ ℓ)/(n + 1) and the variance 1/(n + 1), after n plays, and
    plays the least. The probabilities are those given the draw: 1 on the chosen arm.
    """

    name = "gaussian_thompson"
    revision = 1
    made_for = "stochastic"
    cost = 2.3
    sampled = True

    def index(self, i: int) -> Lanes:
        z, _ = normal_pair(self.random(1 + 2 * i), self.random(2 + 2 * i))
        weight = self.n[i] + 1
        return (1 + self.L[i] + z * sqrt(weight)) / weight
