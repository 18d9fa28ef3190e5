"""Thompson sampling with Beta posteriors, for any loss in [0, 1] (Agrawal and Goyal, 2012)."""

from actors.algorithm import Parameter
from actors.algorithms.index_policy import IndexPolicy
from actors.lanes import REJECTED, Arms, Lanes, any_lane, gamma_noise, gamma_ratio, where

MAX_ATTEMPTS = 32  # each succeeds with a chance above 0.9


class Thompson(IndexPolicy):
    """Posterior sampling for stochastic losses. It has no guarantee on adversarial ones.

    Draws θ_i from Beta(prior + bad_i, prior + good_i) and plays the least. A loss ℓ counts as bad with
    probability ℓ. The probabilities are those given the draw: 1 on the chosen arm.
    """

    name = "thompson"
    revision = 2
    made_for = "stochastic"
    cost = 4
    sampled = True
    prior = Parameter(1, "The count that both sides of each posterior start with", at_least=1)

    bad: Arms
    good: Arms

    def index(self, i: int) -> Lanes:
        return self.beta_odds(i, self.prior + self.bad[i], self.prior + self.good[i])

    def beta_odds(self, i: int, a: Lanes, b: Lanes) -> Lanes:
        """θ/(1 − θ) for θ from Beta(a, b), where a, b ≥ 1."""
        odds = REJECTED
        for attempt in range(MAX_ATTEMPTS):
            odds = where(odds == REJECTED, gamma_ratio(a, b, self.noise(attempt * self.K + i)), odds)
            if not any_lane(odds == REJECTED):
                break
        return odds

    def noise(self, n: int) -> tuple[Lanes, Lanes, Lanes]:
        """For this round's n-th attempt at such a draw."""
        return gamma_noise(self.random(2 + 2 * n), self.random(3 + 2 * n))

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.record(arm, loss)

    def record(self, arm: Lanes, loss: Lanes) -> None:
        bad = where(self.random(1) < loss, 1, 0)
        self.bad[arm] += bad
        self.good[arm] += 1 - bad
