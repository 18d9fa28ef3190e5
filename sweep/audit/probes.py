"""Compiled code that measures around a rule's own `update`, and leaves its play unchanged.

In each round, a probe tries the update on every arm and rewinds it. That gives each conditional expectation
E_t exactly, and checks each bound on all the steps that the round could have taken.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from actors.algorithms.recent_arm import RecentArm
from actors.algorithms.recent_arm_adaptive import RecentArmAdaptive
from actors.lanes import Arms, Lanes, inline, log, sqrt, where
from actors.lanes.maths import polynomial
from actors.traits import layout_of

# The left and the right side of a statement in its worst round so far. K ≥ 2, so there is room for both.
Sides = Arms

# x sums to 1 only within 1e-12, so it moves a little even in a round with nothing to learn.
ROUNDING = 1e-11
GAP_SERIES = tuple((-1) ** n / n for n in range(9, 1, -1))


class Probe(RecentArm):
    """What both algorithms' proofs use. `probed` adds `keep`, `rewind` and a `kept_` copy of all state."""

    keep: Callable[[], None]
    rewind: Callable[[], None]
    kept_x: Arms  # x_t
    chances: Arms  # p_t

    divergence: Sides
    movement: Sides
    response: Sides
    ratio: Sides
    reverse_divergence: Sides
    bias_identity: Sides

    def _observe(self, arm: Lanes, loss: Lanes, p: Lanes, losses: Arms) -> None:
        self.keep()
        mean_D = mean_response = 0.0
        for i in range(self.K):
            self.chances[i] = chance = self.probability(i)
            self.update(0 * arm + i, losses[i], chance)
            D, response = self.measure_step(losses, losses[i] - self.last_loss)
            mean_D, mean_response = mean_D + chance * D, mean_response + chance * response
            self.note_step(i)
            self.rewind()
        keep_tightest(self.response, mean_response, 8 * mean_D + ROUNDING)
        self.measure_round(losses)
        self.update(arm, loss, p)

    def note_step(self, i: int) -> None:
        """Look at the state as it would be after playing arm i."""

    def measure_round(self, losses: Arms) -> None:
        """Look at the state as it is before the update."""

    def measure_step(self, losses: Arms, r: Lanes) -> tuple[Lanes, Lanes]:
        """Lemma 3.3, for the step that has just been tried. Returns D_t and ⟨φ_t, x_t − x_{t+1}⟩."""
        eta, noise = self.eta, ROUNDING * math.sqrt(self.K)
        forward = reverse = squares = largest = response = 0.0
        for i in range(self.K):
            old, new = self.kept_x[i], self.x[i]
            change = (new - old) / old
            forward, reverse = forward + log_gap((old - new) / new), reverse + log_gap(change)
            squares, largest = squares + old * change * change, max(abs(change), largest)
            response += phi(losses[i], 1) * (old - new)
        # √(2ηD) is close to the norm of the relative changes, so that is where the noise adds.
        keep_tightest(self.divergence, forward / eta, (sqrt(0.6) * eta * abs(r) + noise) ** 2 / eta)
        # By Cauchy–Schwarz, the worst z is the relative change itself.
        keep_tightest(self.movement, sqrt(squares), 1.5 * sqrt(forward) + noise)
        keep_tightest(self.ratio, largest, 0.01)
        keep_tightest(self.reverse_divergence, reverse / eta, (2 * forward + noise**2) / eta)
        return forward / eta, response

    def measure_bias(self, losses: Arms, ceiling: int, counts: Any) -> Lanes:
        """Return the bias's cost B_t = ⟨p_t − x_t, ℓ_t⟩, and test its identity where `counts` is true.

        With λ = α(ceiling − c), the identity is B_t = 4η(v² − E_t r²) + α(φ(c + v) − E_t φ). Here c is the
        last loss, v the change in the last arm's loss since then, and r this round's loss less c.
        """
        B = mean_r2 = mean_phi = 0.0
        for i in range(self.K):
            p = self.chances[i]
            B += (p - self.x[i]) * losses[i]
            mean_r2 += p * (losses[i] - self.last_loss) ** 2
            mean_phi += p * phi(losses[i], ceiling)
        recent = losses[self.last_arm]
        squares = (recent - self.last_loss) ** 2 - mean_r2
        expansion = 4 * self.eta * squares + 8 * self.eta * (phi(recent, ceiling) - mean_phi)
        keep_furthest(self.bias_identity, counts, B, expansion)
        return B


class KnownProbe(Probe):
    """Algorithm 1: also the sums over t ≥ 2 in Lemmas 3.2, 3.4 and 3.5."""

    sum_B: Lanes
    sum_x: Lanes  # Σ ⟨φ_t, x_{t−1} − x_t⟩
    sum_b: Lanes  # Σ ⟨φ_t, b_{t−1} − b_t⟩
    earlier_x: Arms
    earlier_b: Arms

    def measure_round(self, losses: Arms) -> None:
        counts = self.last_arm >= 0
        self.sum_B += where(counts, self.measure_bias(losses, 1, counts), 0)
        for i in range(self.K):
            x, b, weight = self.x[i], self.chances[i] - self.x[i], where(counts, phi(losses[i], 1), 0)
            self.sum_x += weight * (self.earlier_x[i] - x)
            self.sum_b += weight * (self.earlier_b[i] - b)
            self.earlier_x[i], self.earlier_b[i] = x, b


class AdaptiveProbe(Probe, RecentArmAdaptive):
    """Algorithm 2: also Lemma 4.1, on what the rule itself adds to its estimate."""

    kept_estimate: Lanes
    mean_increment: Lanes  # E_t v̂²
    unbiased: Sides
    bounded: Sides

    def note_step(self, i: int) -> None:
        increment, alpha = self.estimate - self.kept_estimate, 8 * self.eta
        self.mean_increment += self.chances[i] * increment
        keep_tightest(self.bounded, increment, (1 + alpha) / alpha * (1 + ROUNDING))

    def measure_round(self, losses: Arms) -> None:
        counts = self.t > self.s
        self.measure_bias(losses, 2, counts)
        keep_furthest(
            self.unbiased, counts, self.mean_increment, (losses[self.last_arm] - self.last_loss) ** 2
        )
        self.mean_increment = 0


@inline
def phi(z: Lanes, ceiling: int) -> Lanes:
    """z(ceiling − z/2): the paper's φ for a ceiling of 1, and its φ_2 for 2."""
    return z * (ceiling - 0.5 * z)


@inline
def log_gap(u: Lanes) -> Lanes:
    """u − ln(1 + u), which would cancel to nothing for a small u."""
    return where(abs(u) < 0.02, u * u * polynomial(GAP_SERIES, u), u - log(1 + u))


@inline
def keep_tightest(sides: Sides, left: Lanes, right: Lanes) -> None:
    """Keep in `sides` the round with the largest left/right so far, for left ≤ right with right > 0."""
    keep_if(sides, True, left * sides[1] >= sides[0] * right, left, right)


@inline
def keep_furthest(sides: Sides, counts: Any, left: Lanes, right: Lanes) -> None:
    """Keep in `sides` the round with the largest |left − right| so far, in the runs that `counts` marks."""
    keep_if(sides, counts, abs(left - right) >= abs(sides[0] - sides[1]), left, right)


@inline
def keep_if(sides: Sides, counts: Any, worse: Any, left: Lanes, right: Lanes) -> None:
    """Replace `sides` where this round counts and is `worse`. A NaN is the worst of all, and stays."""
    kept = counts & (worse | (left != left) | (right != right))
    sides[0], sides[1] = where(kept, left, sides[0]), where(kept, right, sides[1])


@functools.cache
def probed(rule: type) -> type[Probe]:
    """A subclass of `rule` that plays as it does, and measures the paper's statements in every round."""
    probe, layout = AdaptiveProbe if issubclass(rule, RecentArmAdaptive) else KnownProbe, layout_of(rule)
    ours = {*vars(Probe), *vars(probe), *Probe.__annotations__, *probe.__annotations__}
    if taken := sorted(
        name for name in ours & {*dir(rule), *layout.numbers, *layout.arrays} if name[0] != "_"
    ):
        raise ValueError(f"the audit needs the name {taken[0]!r} for itself. Rename it in the plug-in.")

    def copier(source: str, target: str) -> Any:
        """Written out as text, since compiled code cannot loop over names."""
        lines = [f"self.{target}{name} = self.{source}{name}" for name in layout.numbers]
        lines += [f"for i in range(self.K): self.{target}{a}[i] = self.{source}{a}[i]" for a in layout.arrays]
        scope: dict[str, Any] = {"__name__": __name__}
        exec("\n    ".join(["def copy(self):", *lines]), scope)
        return scope["copy"]

    copies = {f"kept_{name}": Lanes for name in layout.numbers} | {f"kept_{a}": Arms for a in layout.arrays}
    members = {"__annotations__": copies, "keep": copier("", "kept_"), "rewind": copier("kept_", "")}
    return type(f"Probed{rule.__name__}", (probe, rule), members | {"__module__": __name__})
