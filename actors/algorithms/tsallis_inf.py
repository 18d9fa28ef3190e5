"""Tsallis-INF (Zimmert and Seldin, 2021), with α = ½."""

import math
from typing import Any

from actors.algorithm import Algorithm, Parameter, compiled
from actors.algorithms.exponential_weights import smallest
from actors.algorithms.mirror_descent import MAX_PASSES, tolerance
from actors.lanes import Arms, Lanes, any_lane, fma, sqrt, where


class TsallisInf(Algorithm):
    """Follow the regularised leader with Tsallis entropy: optimal on stochastic and adversarial losses.

    p_i = 4/(η_t(L̂_i − z))², with the z below every L̂_i for which Σ p = 1. L̂ sums B + (ℓ − B)/p at the
    played arm and B at the others. "iw" has η_t = 2/√t and B = 0. "rv" has η_t = 4/√t, and B = ½ on the
    arms with p ≥ η_t².
    """

    name = "tsallis_inf"
    revision = 1
    made_for = "any"
    cost = 2
    estimator = Parameter(
        "rv", "Reduced variance or importance weighting", words=("rv", "iw"), only_words=True
    )
    rate = Parameter(1, "A factor on the published η_t", above=0, at_most=1000)
    rv: Any

    L: Arms
    p: Arms
    y: Lanes  # η_t(min L̂ − z)/2, which lies in [1, √K]

    def start(self) -> None:
        self.y = sqrt(self.K)

    def eta_t(self) -> Lanes:
        return self.rate * where(self.rv, 4, 2) * (1 / sqrt(self.t))

    def prepare(self) -> None:
        least, half_eta = smallest(self.L), 0.5 * self.eta_t()
        for _ in range(MAX_PASSES):
            total = slope = 0.0
            for i in range(self.K):
                root = 1 / fma(half_eta, self.L[i] - least, self.y)
                self.p[i] = root * root
                total, slope = total + self.p[i], fma(self.p[i], root, slope)
            unsettled = abs(total - 1) > tolerance(self.K)
            if not any_lane(unsettled):
                break
            # Newton's method on the concave 1/√Σ p. Below y = 1 lies the wrong branch.
            self.y = where(unsettled, max(self.y + total * (sqrt(total) - 1) / slope, 1), self.y)

    def probability(self, i: int) -> Lanes:
        return self.p[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        likely = where(self.rv, self.eta_t() ** 2, math.inf)
        B = where(self.p[arm] >= likely, 0.5, 0)  # a late or a logged outcome was drawn with another p
        for i in range(self.K):
            self.L[i] += where(self.p[i] >= likely, 0.5, 0)
        self.L[arm] += (loss - B) / p

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        for i in range(self.K):
            B = 0.5 * self.rv * (self.p[i] >= (4 * self.rate) ** 2 / self.t)  # which `update` adds
            self.L[i] += absent[i] * (loss - B)

    def arm_added(self) -> None:
        self.L[-1] = self.L[:-1].min()  # level with the leader

    def arm_removed(self, arm: int) -> None:
        pass

    def bound(self) -> float | None:
        if self.rate != 1:
            return None
        root = math.sqrt(self.K * self.T)
        return 2 * root + 10 * self.K * math.log(self.T) + 16 if self.rv else 4 * root + 1
