"""Mirror descent with the log-barrier Ψ(x) = −Σ ln x_i / η, for the algorithms that build on it.

A step adds η·ℓ̂_i to each weight w_i = 1/x_i, and then to all of them the one shift that brings Σ x back
to 1. Only one weight moves before the shift, so the power sums Σ x^k of the last round still describe
the equation. They give the shift so closely that one pass over the arms is usually enough.
"""

from typing import Any

from actors.algorithm import Algorithm
from actors.lanes import Arms, Lanes, any_lane, fma, inline, where

PowerSums = tuple[Lanes, Lanes, Lanes, Lanes]
MAX_PASSES = 100


class MirrorDescent(Algorithm):
    x: Arms
    s1: Lanes  # Σ x
    s2: Lanes  # Σ x²
    s3: Lanes
    s4: Lanes

    def make_uniform(self) -> None:
        for i in range(self.K):
            self.x[i] = 1 / self.K
        self.s1, self.s2, self.s3, self.s4 = shift_weights(self.x, 0.0)

    def mirror_step(self, arm: Lanes, push: Lanes, p: Lanes) -> None:
        """x ← argmin ⟨x, ℓ̂⟩ + D_Ψ(x, x_t), where η·ℓ̂ is push/p at `arm` and 0 elsewhere."""
        old = self.x[arm]
        below = fma(old, push, p)  # the arm's new weight, 1/old + push/p, is below/(old·p)
        new, sunk = old * (p / below), below <= 0.5 * old * p
        if any_lane(sunk):  # The weight would come near 0 or pass it. Shift first, so that it lands on 1.
            lift = where(sunk, 1 - below / p / old, 0)
            for i in range(self.K):
                self.x[i] /= fma(self.x[i], lift, 1)
            self.s1, self.s2, self.s3, self.s4 = shift_weights(self.x, 0.0)
            old, new = self.x[arm], where(sunk, 1, new)
        self.x[arm] = new
        old2, new2 = old * old, new * new
        self.normalise(
            (
                self.s1 + (new - old),
                self.s2 + (new2 - old2),
                self.s3 + fma(new2, new, -old2 * old),
                self.s4 + fma(new2, new2, -old2 * old2),
            )
        )

    def normalise(self, sums: PowerSums) -> None:
        """Shift the weights until Σ x = 1, given the power sums of x as it stands."""
        unsettled = True
        for _ in range(MAX_PASSES):
            sums = shift_weights(self.x, where(unsettled, next_shift(self.x, sums), 0))
            unsettled = abs(sums[0] - 1) > tolerance(self.K)
            if not any_lane(unsettled):
                break
        self.s1, self.s2, self.s3, self.s4 = sums

    def push_absent(self, absent: Arms, loss: Lanes) -> None:
        """Add `absent_push` to each absent arm's weight 1/x. The next step brings Σ x back to 1."""
        least = absent[0] * self.absent_push(0, loss)
        for i in range(1, self.K):
            least = min(least, absent[i] * self.absent_push(i, loss))
        self.s1 = self.s2 = self.s3 = self.s4 = 0
        for i in range(self.K):
            self.x[i] = x = self.x[i] / (1 + self.x[i] * (absent[i] * self.absent_push(i, loss) - least))
            self.s1, self.s2, self.s3, self.s4 = self.s1 + x, self.s2 + x**2, self.s3 + x**3, self.s4 + x**4

    def absent_push(self, i: int, loss: Lanes) -> Lanes:
        """η·ℓ̂ for an absent arm that is charged this loss."""
        raise NotImplementedError

    def push_weights(self, push: Any) -> None:
        """In plain Python, add an array to the weights 1/x. The next step brings Σ x back to 1."""
        self.place(self.x / (1 + self.x * (push - push.min())))

    def place(self, x: Any) -> None:
        self.x, (self.s1, self.s2, self.s3, self.s4) = x, [(x**k).sum() for k in (1, 2, 3, 4)]

    def arm_added(self) -> None:
        self.x[-1] = self.x[:-1].max()  # level with the leader
        self.rescale()

    def arm_removed(self, arm: int) -> None:
        self.rescale()

    def rescale(self) -> None:
        self.place(self.x / self.x.sum())


@inline
def tolerance(K: int) -> float:
    """How far from 1 a sum of K probabilities may be: 4.5e-13, or what rounding alone can cost."""
    return max(K, 4096) * 2.0**-53


@inline
def shift_weights(x: Arms, shift: Lanes) -> PowerSums:
    """Add `shift` to each 1/x_i. A shift of 0 changes no bit."""
    sums = (0.0, 0.0, 0.0, 0.0)
    for i in range(1, len(x), 2):  # two arms share one division, which is the slowest step
        a, b = x[i - 1], x[i]
        cross = a * b * shift
        scale = 1 / fma(a + cross + b, shift, 1)  # 1/((1 + a·shift)(1 + b·shift))
        a, b = (a + cross) * scale, (b + cross) * scale
        x[i - 1], x[i], sums = a, b, with_powers(with_powers(sums, a), b)
    if len(x) % 2:
        last = len(x) - 1
        x[last] /= fma(x[last], shift, 1)
        sums = with_powers(sums, x[last])
    return sums


@inline
def with_powers(sums: PowerSums, x: Lanes) -> PowerSums:
    square = x * x
    return sums[0] + x, sums[1] + square, fma(square, x, sums[2]), fma(square, square, sums[3])


@inline
def next_shift(x: Arms, sums: PowerSums) -> Lanes:
    """A shift towards Σ x = 1 that keeps every weight positive."""
    s1, s2, s3, s4 = sums
    excess = s1 - 1
    lead = fma(s2, s2, -excess * s3)
    # Householder's method of the third order: near the root, its error is the fourth power of the last
    shift = excess * lead / fma(s2, fma(-excess, s3, lead), excess * excess * s4)
    far = 16 * excess * excess > s2
    if any_lane(far):
        # Newton's method on the concave 1/Σ x stays left of the root, but could jump over a pole
        largest = 0.0
        for i in range(len(x)):
            largest = max(largest, x[i])
        shift = where(far, max(s1 * excess / s2, 1 - 1 / largest), shift)
    return shift
