"""A ridge regression of the reward on the context for each arm, for the algorithms that build on it."""

import math

from actors.algorithm import Absent, Algorithm, Context, Parameter, compiled
from actors.lanes import Arms, Array, Lanes, any_lane, fma, inline, sqrt, where


class RidgePolicy(Algorithm):
    """Plays the arm of the greatest `score`, and shares the probability evenly in a tie.

    With rewards r = 1 − loss, an arm has V = (I + Σ xxᵀ)⁻¹ and θ = V·Σ rx, summed over its plays. Its guess
    is θᵀx, and the guess's width is √(xᵀVx). A `drift` makes this the Kalman filter of a θ that takes a
    random walk, so that old outcomes fade.
    """

    drift = Parameter(0, "What each round adds to the diagonal of V", at_least=0, at_most=1000)

    x: Context
    absent: Absent
    theta = Array("K", "d")
    V = Array("K", "triangle")  # the lower triangle, row by row, so that rounding cannot make V asymmetric
    played = Array("triangle")  # the played arm's V, during an update
    u = Array("d")  # and its Vx
    scores: Arms
    top: Lanes  # the greatest score
    leaders: Lanes  # how many arms have it

    @property
    def triangle(self) -> int:
        d: int = vars(self)["d"]
        return d * (d + 1) // 2

    def score(self, i: int, guess: Lanes, width: Lanes) -> Lanes:
        raise NotImplementedError

    def start(self) -> None:
        for i in range(self.K):
            add_to_diagonal(self.V[i], len(self.x), 1.0)

    def prepare(self) -> None:
        self.rank()

    def rank(self) -> None:
        top, leaders = -math.inf, 0.0
        for i in range(self.K):
            width = sqrt(max(quadratic_form(self.V[i], self.x), 0))
            score = where(self.absent[i] == 1, -math.inf, self.score(i, dot(self.theta[i], self.x), width))
            leaders = where(score > top, 1, where(score == top, leaders + 1, leaders))
            self.scores[i], top = score, max(top, score)
        self.top, self.leaders = top, leaders

    def probability(self, i: int) -> Lanes:
        return where(self.scores[i] == self.top, 1 / self.leaders, 0)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        """By the Sherman–Morrison formula. With u = Vx and g = u/(1 + xᵀu): θ += g·(r − θᵀx), V −= guᵀ."""
        x, u, V, d = self.x, self.u, self.played, len(self.x)
        for n in range(len(V)):
            V[n] = self.V[arm, n]
        multiply(V, x, u)
        shrink, error = 1 / (1 + max(dot(u, x), 0)), 1 - loss
        for j in range(d):
            error = fma(-self.theta[arm, j], x[j], error)
        for j in range(d):
            g, row = u[j] * shrink, j * (j + 1) // 2
            self.theta[arm, j] = fma(g, error, self.theta[arm, j])
            for k in range(j + 1):
                self.V[arm, row + k] = fma(-g, u[k], V[row + k])
        for i in range(self.K if any_lane(self.drift > 0) else 0):
            add_to_diagonal(self.V[i], d, self.drift)

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        """Each arm is judged by its own plays, so one that comes or goes asks nothing of the others."""

    def arm_added(self) -> None:
        pass

    def arm_removed(self, arm: int) -> None:
        pass


@inline
def dot(a: Arms, b: Arms) -> Lanes:
    total = 0.0
    for j in range(len(b)):
        total = fma(a[j], b[j], total)
    return total


@inline
def quadratic_form(V: Arms, x: Arms) -> Lanes:
    """xᵀVx, from the lower triangle of a symmetric V. It skips the zeros that categories leave in x."""
    half = 0.0
    for j in range(len(x)):
        if any_lane(x[j] != 0):
            row = j * (j + 1) // 2
            total = 0.5 * x[j] * V[row + j]
            for k in range(j):
                total = fma(V[row + k], x[k], total)
            half = fma(total, x[j], half)
    return 2 * half


@inline
def multiply(V: Arms, x: Arms, u: Arms) -> None:
    """u = Vx, from the lower triangle of a symmetric V."""
    for j in range(len(x)):
        row = j * (j + 1) // 2
        total = V[row + j] * x[j]
        for k in range(j):
            total, u[k] = fma(V[row + k], x[k], total), fma(V[row + k], x[j], u[k])
        u[j] = total


@inline
def add_to_diagonal(V: Arms, d: int, amount: Lanes) -> None:
    for j in range(d):
        V[j * (j + 3) // 2] += amount
