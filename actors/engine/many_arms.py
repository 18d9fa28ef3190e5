"""Subclasses of a few built-in rules that have the same bits, and skip most of the work on many arms.

Each relies on exactly what its parent's `update` changes. So it stands in for that one class in a sweep,
and never for a subclass, which may change anything.
"""

import math

from actors.algorithms.exp3 import Exp3
from actors.algorithms.exp3_ix import Exp3IX
from actors.algorithms.exponential_weights import ExponentialWeights, smallest
from actors.algorithms.ucb1 import Ucb1
from actors.lanes import Arms, Lanes, any_lane, exp, fma, log, quotients, sqrt, where
from actors.lanes.across import lane_bits, of_lane, read_across, write_across

MANY = 14  # on fewer arms, keeping the extra state costs more than it saves
UNPLAYED = -1e300
ROUNDING = 1e-14  # bounds the relative error of either form of the index, many times over


class ScreenedUcb1(Ucb1):
    """Compares m − c/√n, from each arm's stored m and 1/√n: no division and no root.

    That differs from the index by rounding alone. So it finds the same arm, unless two arms come within
    rounding of each other. Those with equal m and n tie in both forms. Those with equal m and another n
    are far enough apart while c·t^(−3/2) is well above rounding. For all others, it checks.
    """

    mean: Arms
    root: Arms
    largest: Lanes  # of all |m| so far

    def start(self) -> None:
        for i in range(self.K):
            self.mean[i] = UNPLAYED

    def prepare(self) -> None:
        c, mean, root = sqrt(self.alpha * log(max(self.t - 1, 1))), self.mean, self.root
        choice, least, its_mean, closest = 0.0, math.inf, math.inf, math.inf
        for i in range(self.K):
            m = mean[i]
            index = fma(-c, root[i], m)
            closest, less = where(m != its_mean, min(closest, abs(index - least)), closest), index < least
            choice, its_mean, least = where(less, i, choice), where(less, m, its_mean), min(least, index)
        self.choice, error = choice, ROUNDING * (self.largest + c)
        if any_lane(~((closest > error) & ((c == 0) | (c > 8 * error * self.t * sqrt(self.t))))):
            self.choose()

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        n, L = self.n[arm] + 1, self.L[arm] + loss
        m, share = quotients(L, 1.0, n)
        self.n[arm], self.L[arm], self.mean[arm], self.root[arm] = n, L, m, sqrt(share)
        self.largest = max(self.largest, abs(m))


class IncrementalWeights(ExponentialWeights):
    """Only the played arm's weight changes, except in a run whose least L or whose η has changed."""

    least: Lanes
    last_eta: Lanes

    def weigh(self, eta: Lanes) -> None:
        L, w, arm, before = self.L, self.w, self.last_arm, self.least
        if any_lane(~(w[arm] < 1)) or self.t == 1:  # or else it was not the leader
            self.least = smallest(L)
        least, total = self.least, 0.0
        width, moved = lane_bits((least != before) | (eta != self.last_eta))
        self.last_eta, count = eta, 0
        for lane in range(width if moved else 0):
            count += moved >> lane & 1
        if 4 * count > width:
            for i in range(self.K):
                w[i] = exp(eta * (least - L[i]))
        else:
            w[arm] = exp(eta * (least - L[arm]))
            for lane in range(width if moved else 0):
                for first in range(0, self.K * (moved >> lane & 1), width):
                    shifted = of_lane(least, lane) - read_across(L, lane, first)
                    write_across(w, lane, first, exp(of_lane(eta, lane) * shifted))
        for i in range(self.K):
            total += w[i]
        self.scale = 1 / total


class IncrementalExp3(IncrementalWeights, Exp3):
    pass


class IncrementalExp3IX(IncrementalWeights, Exp3IX):
    pass


STAND_INS: dict[type, type] = {Ucb1: ScreenedUcb1, Exp3: IncrementalExp3, Exp3IX: IncrementalExp3IX}


def fastest(rule: type, K: int) -> type:
    """The class to compile for this rule on K arms, all of which are always available."""
    return STAND_INS.get(rule, rule) if K >= MANY else rule
