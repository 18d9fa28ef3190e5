"""A rule whose regret is known in closed form, and ways to hold or fail a search."""

import time
from pathlib import Path

import numpy as np

from actors.algorithm import Algorithm, Parameter
from actors.family import Family
from actors.lanes import Lanes, where


class Aim(Algorithm):
    """Plays arm 0 with the chance `x`. Beyond `breaks`, its probabilities are no distribution."""

    name = "aim"
    x = Parameter(0.5, at_least=0, at_most=1)
    breaks = Parameter(1)

    miss: Lanes  # how far x is from 0.3

    def start(self):
        self.miss = abs(self.x - 0.3)

    def probability(self, i):
        return where(self.x > self.breaks, -1, self.x if i == 0 else 1 - self.x)

    def update(self, arm, loss, p):
        pass


class Quitter(Aim):
    """Stops the sooner the larger `x` is, but from 0.9 on never."""

    name = "quitter"

    def stops(self):
        return (self.x < 0.9) & (self.t > 100 * (1 - self.x))


class Tilt(Family):
    """Arm 1 is worse by `gap`, or arm 0 if that is negative. It waits on the table that `hold` names."""

    name = "tilt"
    gap = Parameter(0.5, at_least=-1, at_most=1)

    def losses(self, t):
        hold = Path(__file__).with_name(f"hold-{self.table_seed}")
        while hold.exists():
            hold.with_name("held").touch()
            time.sleep(0.05)
        return np.tile([max(-self.gap, 0), max(self.gap, 0)], (len(t), 1))
