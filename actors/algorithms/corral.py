"""Corral (Agarwal, Luo, Neyshabur and Schapire, 2017), with bases that learn plain losses."""

from actors.algorithm import Algorithm, Base, Kept, Parameter, compiled
from actors.lanes import Arms, Array, Lanes, any_lane, where

MAX_STEPS = 50


class Corral(Algorithm):
    """Learns which of several rules, its bases, to follow.

    Draws one of the M bases from p̄ = (1 − γ)p + γ/M, and lets it play. With ℓ̂ = ℓ/p̄ at that base and 0 at
    the others, and the λ that makes Σ p = 1:

        1/p_i ← 1/p_i + η_i(ℓ̂_i − λ)
        if 1/p̄_i > ρ_i:   ρ_i ← 2/p̄_i   η_i ← βη_i

    ρ starts at 2M. The paper gives ℓ̂ to every base, which few rules can take. Here the drawn base alone
    learns ℓ, on its own clock, so the paper's bounds do not apply. The probabilities are the drawn base's.
    """

    name = "corral"
    revision = 1
    made_for = "wrapper"
    cost = 1
    sampled = True
    bases = Base(["exp3", "ucb1"], "The rules to choose among", several=True)
    eta = Parameter("min(1, sqrt(bases/T))", "Each base's first learning rate η", above=0, at_most=10)
    gamma = Parameter("1/T", "The share γ of uniform draws", above=0, at_most=1)
    beta = Parameter("exp(1/log(max(T, 2)))", "The factor β by which a rate grows", at_least=1, at_most=10)

    p = Array("bases")
    w = Array("bases")  # 1/p
    rate = Array("bases")  # η_i
    rho = Array("bases")
    chance: Kept  # the drawn base's p̄

    def start(self) -> None:
        M = len(self.p)
        for i in range(M):
            self.p[i], self.w[i], self.rate[i], self.rho[i] = 1 / M, M, self.eta, 2 * M

    def mixed(self, i: int) -> Lanes:
        """p̄_i."""
        return (1 - self.gamma) * self.p[i] + self.gamma * (1 / len(self.p))

    def prepare(self) -> None:
        u, drawn, chance, total = self.random(1), 0.0, 0.0, 0.0
        for i in range(len(self.p)):
            drawn, chance = where(total <= u, i, drawn), where(total <= u, self.mixed(i), chance)
            total += self.mixed(i)
        self.chance = chance
        self.bases.choose(drawn)

    def probability(self, i: int) -> Lanes:
        return self.bases.probability(i)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.bases.update(arm, loss, p)
        estimate, fall, slope = loss / self.chance, 0.0, 0.0
        for i in range(len(self.p)):
            push = where(self.bases.chosen == i, self.rate[i] * estimate, 0)
            self.w[i] += push
            fall, slope = fall + push * self.p[i] ** 2, slope + self.rate[i] * self.p[i] ** 2
        self.normalise(fall / slope)
        for i in range(len(self.p)):
            passed = self.mixed(i) * self.rho[i] < 1
            if any_lane(passed):
                self.rho[i] = where(passed, 2 / self.mixed(i), self.rho[i])
                self.rate[i] = where(passed, self.beta * self.rate[i], self.rate[i])

    def normalise(self, guess: Lanes) -> None:
        """Find λ by Newton's method on 1/Σ p, which is concave. The guess is right as η → 0."""
        step, unsettled = guess, True
        for _ in range(MAX_STEPS):
            step = self.short_of_poles(where(unsettled, step, 0))
            total = slope = 0.0
            for i in range(len(self.p)):
                self.w[i] -= self.rate[i] * step
                self.p[i] = p = 1 / self.w[i]
                total, slope = total + p, slope + self.rate[i] * p * p
            unsettled = abs(total - 1) > 1e-10
            if not any_lane(unsettled):
                break
            step = (1 - total) * total / slope

    def short_of_poles(self, step: Lanes) -> Lanes:
        """As much of a step in λ as leaves every p_i at most 2."""
        for i in range(len(self.p)):
            room = self.w[i] - 0.5
            if any_lane(self.rate[i] * step > room):
                step = where(self.rate[i] * step > room, room / self.rate[i], step)
        return step

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        """The bases see to the arms."""

    def arm_added(self) -> None:
        pass

    def arm_removed(self, arm: int) -> None:
        pass
