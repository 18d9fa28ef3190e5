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
from numba import boolean, float64

from actors.kernels import Kernel

# For each rule: whether its posteriors are Beta, and the two fields that they follow from
POSTERIORS = {
    "actors.algorithms.thompson": (True, "bad", "good"),
    "actors.algorithms.discounted_thompson": (True, "bad", "good"),
    "actors.algorithms.gaussian_thompson": (False, "L", "n"),
}
REACH = 4.75  # standard deviations on each side of a mode, beyond which a millionth of the mass is ignored
STEP = 1 / 40  # of the midpoint rule
LEAST = 1e-6  # a smaller chance is not resolved, and is stated as this
A, B, C, LOW, SURVIVAL, MASS = range(6)  # the rows of `work`


def quadrature(rule: type, fields: Mapping[str, np.ndarray]) -> Callable[..., Any] | None:
    """A function of the absent arms' mask, `explore` and the floors, that gives each arm's chance.

    It goes by the state that these views show when it is called. There is none for any other rule, even a
    subclass, which may draw in another way.
    """
    if rule.__module__ not in POSTERIORS:
        return None
    is_beta, first, second = POSTERIORS[rule.__module__]
    prior, sigma, K = float(fields.get("prior", 1)), float(fields.get("sigma", 1)), len(fields[first])
    integrate, q = _compiled(), np.zeros(K)
    state = is_beta, prior, sigma, fields[first], fields[second], np.zeros((6, K)), q

    def chances(absent: np.ndarray, explore: float, floors: np.ndarray) -> np.ndarray | None:
        if sigma < 1e-6 or (prior < 1e-6 and not fields[second].all()):  # a point, or no posterior yet
            return None
        integrate(*state, absent, explore, floors)
        return q

    return chances


def _integrate(
    is_beta: bool,
    prior: float,
    sigma: float,
    first: np.ndarray,
    second: np.ndarray,
    work: np.ndarray,
    q: np.ndarray,
    absent: np.ndarray,
    explore: float,
    floors: np.ndarray,
) -> None:
    K, bottom, top, narrowest = len(q), math.inf, math.inf, math.inf
    for i in range(K):
        if is_beta:
            a, b = prior + first[i], prior + second[i]
            work[A, i], work[B, i] = a, b
            work[C, i] = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
            mode, reach = math.log(a / b), REACH * math.sqrt(1 / a + 1 / b)
            low, high = mode - reach - 8 / a, mode + reach + 8 / b  # small counts have exponential tails
        else:
            mode, b = (prior + first[i]) / (prior + second[i]), (prior + second[i]) / sigma**2
            work[A, i], work[B, i], work[C, i] = mode, b, math.log(2 * math.pi / b) / 2
            reach = REACH / math.sqrt(b)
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
                exponent = a * z - (a + b) * softplus if is_beta else -b * (z - a) ** 2 / 2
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


@functools.cache
def _compiled() -> Any:
    row = float64[::1]
    signature = (boolean, float64, float64, row, row, float64[:, ::1], row, row, float64, row)
    return Kernel(_integrate, only_arithmetic=True, nogil=False).direct(signature)
