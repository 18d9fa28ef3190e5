"""Discounted Thompson sampling (Raj and Kalyani, 2017)."""

from actors.algorithm import Parameter
from actors.algorithms.index_policy import discount
from actors.algorithms.thompson import MAX_ATTEMPTS, Thompson
from actors.lanes import REJECTED, Arms, Lanes, any_lane, gamma_ratio, where

GROUP = 32  # arms that are searched together, or the time would grow with K²


class DiscountedThompson(Thompson):
    """Thompson sampling in which older rounds count for less.

    In each round, every arm's bad and good counts shrink by γ, and then the play is added. The prior stays.
    """

    name = "discounted_thompson"
    revision = 1
    made_for = "changing"
    cost = 6
    gamma = Parameter(0.95, "The discount γ", above=0, at_most=1)

    odds: Arms  # this round's θ/(1 − θ)
    x: Arms  # and the noise of its first attempt
    y: Arms
    coin: Arms

    def prepare(self) -> None:
        for first in range(0, self.K, GROUP):
            self.draw_group(first, min(GROUP, self.K - first))
        self.choose()

    def draw_group(self, first: int, size: int) -> None:
        """Small counts have many attempts rejected, so each run goes back to its own such arms."""
        for i in range(first, first + size):  # two short loops overlap their turns better than a long one
            self.x[i], self.y[i], self.coin[i] = self.noise(first * MAX_ATTEMPTS + i - first)
        for i in range(first, first + size):
            self.draw_odds(i, (self.x[i], self.y[i], self.coin[i]))
        for n in range(size, size * MAX_ATTEMPTS):
            arm = -1.0
            for i in range(first, first + size):
                arm = where(self.odds[i] == REJECTED, i, arm)
            if not any_lane(arm >= 0):
                break
            self.draw_odds(arm, self.noise(first * MAX_ATTEMPTS + n))

    def draw_odds(self, arm: Lanes, noise: tuple[Lanes, Lanes, Lanes]) -> None:
        self.odds[arm] = gamma_ratio(self.prior + self.bad[arm], self.prior + self.good[arm], noise)

    def index(self, i: int) -> Lanes:
        return self.odds[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        discount(self.bad, self.gamma)
        discount(self.good, self.gamma)
        self.record(arm, loss)
