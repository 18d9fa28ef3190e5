"""A ridge regression of the reward on the context for each arm, for the algorithms that build on it."""

import math

from actors.algorithm import Absent, Algorithm, Context, Parameter, compiled
from actors.lanes import Arms, Array, Lanes, any_lane, fma, inline, sqrt, where
from actors.lanes.arms import blend, part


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
    guess: Arms
    width: Arms
    scores: Arms
    top: Lanes  # the greatest score
    leaders: Lanes  # how many arms have it
    _work = Array("triangle")
    _u = Array("d")
    _theta = Array("d")

    @property
    def triangle(self) -> int:
        """The entries of a lower triangle, and zeros up to a multiple of 4."""
        d: int = vars(self)["d"]
        return (d * (d + 1) // 2 + 3) // 4 * 4

    def score(self, i: int) -> Lanes:
        """Arm i's score, from `guess[i]` and `width[i]`."""
        raise NotImplementedError

    def start(self) -> None:
        for i in range(self.K):
            add_to_diagonal(self.V[i], len(self.x), 1.0)

    def prepare(self) -> None:
        self.estimate()
        self.rank()

    def estimate(self) -> None:
        x, products = self.x, self._work
        for j in range(len(x)):  # so that xᵀVx is a plain sum over the triangle
            row, twice = lower_row(products, j), 2 * x[j]
            for k in range(j):
                row[k] = twice * x[k]
            row[j] = x[j] * x[j]
        for i in range(self.K):
            self.guess[i] = dot(self.theta[i], x)
            self.width[i] = sqrt(max(long_dot(self.V[i], products), 0))

    def rank(self) -> None:
        top, leaders = -math.inf, 0.0
        for i in range(self.K):
            score = where(self.absent[i] == 1, -math.inf, self.score(i))
            leaders = where(score > top, 1, where(score == top, leaders + 1, leaders))
            self.scores[i], top = score, max(top, score)
        self.top, self.leaders = top, leaders

    def probability(self, i: int) -> Lanes:
        return where(self.scores[i] == self.top, 1 / self.leaders, 0)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        """Runs side by side play different arms, so each one's model is copied out, updated and put back."""
        theta, V = self._theta, self._work
        for i in range(self.K):
            if any_lane(arm == i):
                blend(arm == i, self.theta[i], theta)
                blend(arm == i, self.V[i], V)
        sherman_morrison(theta, V, self.x, 1 - loss, self._u)
        for i in range(self.K):
            if any_lane(arm == i):
                blend(arm == i, theta, self.theta[i])
                blend(arm == i, V, self.V[i])
            if any_lane(self.drift > 0):
                add_to_diagonal(self.V[i], len(self.x), self.drift)

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        """Each arm is judged by its own plays, so one that comes or goes asks nothing of the others."""

    def arm_added(self) -> None:
        pass

    def arm_removed(self, arm: int) -> None:
        pass


@inline
def sherman_morrison(theta: Arms, V: Arms, x: Arms, reward: Lanes, u: Arms) -> None:
    """With u = Vx and g = u/(1 + xᵀu): θ += g·(r − θᵀx) and V −= guᵀ."""
    for j in range(len(x)):
        row = lower_row(V, j)
        total = row[j] * x[j]
        for k in range(j):
            total, u[k] = fma(row[k], x[k], total), fma(row[k], x[j], u[k])
        u[j] = total
    shrink, error = 1 / (1 + max(dot(u, x), 0)), reward - dot(theta, x)
    for j in range(len(x)):
        g, row = u[j] * shrink, lower_row(V, j)
        theta[j] = fma(g, error, theta[j])
        for k in range(j + 1):
            row[k] = fma(-g, u[k], row[k])


@inline
def lower_row(V: Arms, j: int) -> Arms:
    return part(V, j * (j + 1) // 2, j + 1)


@inline
def add_to_diagonal(V: Arms, d: int, amount: Lanes) -> None:
    for j in range(d):
        lower_row(V, j)[j] += amount


@inline
def dot(a: Arms, b: Arms) -> Lanes:
    total = 0.0
    for j in range(len(b)):
        total = fma(a[j], b[j], total)
    return total


@inline
def long_dot(a: Arms, b: Arms) -> Lanes:
    """For a length that is a multiple of 4. Four sums at once keep the processor busy."""
    s0 = s1 = s2 = s3 = 0.0
    for n in range(0, len(b), 4):
        u, v = part(a, n, 4), part(b, n, 4)
        s0, s1 = fma(u[0], v[0], s0), fma(u[1], v[1], s1)
        s2, s3 = fma(u[2], v[2], s2), fma(u[3], v[3], s3)
    return (s0 + s1) + (s2 + s3)
