"""The chance that a built-in Thompson sampler plays each arm, by quadrature, which is quicker than sampling.

With f_i the density of arm i's posterior and S_i its survival function, the arm's draw is the least with the
chance

    q_i = ∫ f_i(z) · Π_{j≠i} S_j(z) dz

A Beta(a, b) posterior is taken on the logit scale, where it is smooth and has no ends. Its density there is
exp(a·z − (a + b)·ln(1 + e^z) − c), and a normal's is exp(−b·(z − a)²/2 − c).
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numba import float64, int64

from actors.kernels import Kernel
from actors.memory import Memory
from actors.traits import bases_of

BETA, MEAN, SCORE = range(3)  # from two counts, from a sum and a count, or as a normal's mean and spread
# For each rule, its kind of posterior and the two fields that this follows from
POSTERIORS = {
    "actors.algorithms.thompson": (BETA, "bad", "good"),
    "actors.algorithms.discounted_thompson": (BETA, "bad", "good"),
    "actors.algorithms.gaussian_thompson": (MEAN, "L", "n"),
    "actors.algorithms.lin_thompson": (SCORE, "means", "spreads"),
}
REACH = 4.75  # standard deviations on each side of a mode, beyond which a millionth of the mass is ignored
STEP = 1 / 40  # of the midpoint rule
LEAST = 1e-6  # a smaller chance is not resolved, and is stated as this
A, B, C, LOW, SURVIVAL, MASS = range(6)  # the rows of `work`


Chances = Callable[[np.ndarray, float, np.ndarray], np.ndarray | None]


def quadrature(rule: type, plan: Memory, state: np.ndarray, fields_of: Callable[..., Any]) -> Chances | None:
    """A function of the absent arms' mask, `explore` and the floors, for the decision that was just made.

    It gives each arm's chance, or None if the posteriors allow no quadrature. There is no such function for a
    rule that is not built in, even a subclass, which may draw in another way.
    """
    if rule.__module__ != "actors.algorithms.by_segment":
        return _for_rule(rule, fields_of(plan.placement, 0)) if rule.__module__ in POSTERIORS else None
    base, copies = bases_of(rule)["base"][0], list(plan.rules())[1:]
    if POSTERIORS.get(base.__module__, [SCORE])[0] == SCORE:  # a stored copy does not keep its last scores
        return None
    chosen = plan.rows["base"].start + plan.placement.nested["base"].rows["chosen"]
    for_copy = functools.cache(lambda copy: _for_rule(base, fields_of(*copies[copy][1:])))
    return lambda absent, explore, floors: for_copy(int(state[chosen]))(absent, explore, floors)


def _for_rule(rule: type, fields: Mapping[str, np.ndarray]) -> Chances:
    kind, *names = POSTERIORS[rule.__module__]
    first, second = (fields[name] for name in names)
    prior, sigma, K = float(fields.get("prior", 1)), float(fields.get("sigma", 1)), len(first)
    integrate, q = _compiled(), np.zeros(K)
    state = kind, prior, sigma, first, second, np.zeros((6, K)), q
    return lambda absent, explore, floors: q if integrate(*state, absent, explore, floors) else None


def _integrate(
    kind: int,
    prior: float,
    sigma: float,
    first: np.ndarray,
    second: np.ndarray,
    work: np.ndarray,
    q: np.ndarray,
    absent: np.ndarray,
    explore: float,
    floors: np.ndarray,
) -> bool:
    """Fill q. Returns False if an arm has no posterior yet, or one that is all but a point."""
    K, bottom, top, narrowest = len(q), math.inf, math.inf, math.inf
    for i in range(K):
        if kind == BETA:
            a, b = prior + first[i], prior + second[i]
            work[A, i], work[B, i] = a, b
            work[C, i] = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
            mode, reach = math.log(a / b), REACH * math.sqrt(1 / a + 1 / b)
            low, high = mode - reach - 8 / a, mode + reach + 8 / b  # small counts have exponential tails
        else:
            if kind == MEAN:
                mode, spread = (prior + first[i]) / (prior + second[i]), sigma / math.sqrt(prior + second[i])
            else:
                mode, spread = -first[i], second[i]  # the greatest score is played
            if not (absent[i] or 1e-9 * (1 + abs(mode)) < spread < math.inf):
                return False
            work[A, i], work[B, i], reach = mode, 1 / spread**2, REACH * spread
            work[C, i] = math.log(math.sqrt(2 * math.pi) * spread)
            low, high = mode - reach, mode + reach
        work[LOW, i], work[SURVIVAL, i], q[i] = math.inf if absent[i] else low, 1, 0
        if not absent[i]:
            bottom, top, narrowest = min(bottom, low), min(top, high), min(narrowest, high - low)

    # The least draw is below `top`, and an arm that matters lies within its own width of that. So the nodes
    # are z = top − narrowest·sinh(u): close together near the top, and far apart where only wide arms are.
    for node in range(math.ceil(math.asinh((top - bottom) / narrowest) / STEP), 0, -1):
        grown = math.exp((node - 0.5) * STEP)
        z, dz = top - narrowest * (grown - 1 / grown) / 2, narrowest * (grown + 1 / grown) / 2 * STEP
        softplus, all_above = max(z, 0) + math.log1p(math.exp(-abs(z))), 1.0
        for i in range(K):
            if z > work[LOW, i]:
                a, b = work[A, i], work[B, i]
                exponent = a * z - (a + b) * softplus if kind == BETA else -b * (z - a) ** 2 / 2
                work[MASS, i] = math.exp(exponent - work[C, i]) * dz
                work[SURVIVAL, i] = max(work[SURVIVAL, i] - work[MASS, i] / 2, 1e-12)
                all_above *= work[SURVIVAL, i]
        for i in range(K):
            if z > work[LOW, i]:
                q[i] += work[MASS, i] * all_above / work[SURVIVAL, i]
                work[SURVIVAL, i] -= work[MASS, i] / 2

    total = present = reserved = 0.0
    for i in range(K):
        if not absent[i]:
            q[i] = max(q[i], LEAST)
            total, present, reserved = total + q[i], present + 1, reserved + floors[i]
    for i in range(K):
        if not absent[i]:  # as `Scratch.restrict` mixes a sample's choice
            q[i] = floors[i] + (1 - reserved) * ((1 - explore) * q[i] / total + explore / present)
    return True


@functools.cache
def _compiled() -> Any:
    row = float64[::1]
    signature = (int64, float64, float64, row, row, float64[:, ::1], row, row, float64, row)
    return Kernel(_integrate, only_arithmetic=True, nogil=False).direct(signature)
