"""Thompson sampling with Gaussian posteriors (Agrawal and Goyal, 2013), in its form for losses."""

import math

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Lanes, normal_pair, sqrt, where
from actors.parameter import unless_redeclared


class GaussianThompson(MeanIndexPolicy):
    """Posterior sampling that takes each loss as it is, and assumes the variance σ².

    After n plays, draws θ_i from the normal with the mean (prior + Σ ℓ)/(prior + n) and the variance
    σ²/(prior + n), and plays the least. With a prior of 0 it first plays each arm once. The probabilities are
    those given the draw: 1 on the chosen arm.
    """

    name = "gaussian_thompson"
    revision = 1
    made_for = "stochastic"
    takes_unbounded = True
    cost = 2.3
    sampled = True
    sigma = Parameter(1, "The standard deviation σ of a loss", at_least=0, at_most=1e100, added=True)
    prior = Parameter(1, "How many losses of 1 each arm starts with", at_least=0, at_most=1e9, added=True)

    def index(self, i: int) -> Lanes:
        sigma, prior = self._sigma_and_prior()
        z, _ = normal_pair(self.random(1 + 2 * i), self.random(2 + 2 * i))
        weight = self.n[i] + prior
        return where(weight == 0, -math.inf, (prior + self.L[i] + sigma * z * sqrt(weight)) / weight)

    @unless_redeclared("sigma", "prior")
    def _sigma_and_prior(self) -> tuple[Lanes, Lanes]:
        return self.sigma, self.prior
