"""Means that change at given rounds."""

import itertools

import numpy as np

from actors.family import Parameter, Shared
from actors.lanes import Lanes, any_lane
from actors.losses.stationary import Stationary

DRAWN_STRETCHES = 4


class Piecewise(Stationary):
    """stationary, with other means in each stretch of rounds.

    `stochastic_regret` is against each round's best mean. "even" starts make the stretches equally long:
    one for each list of means, or four of "uniform" ones.
    """

    name = "piecewise"
    revision = 1
    means = Parameter("uniform", "Each arm's mean in each stretch", words=("uniform",), depth=2)
    starts = Parameter("even", "Each stretch's first round", at_least=1, whole=True, words=("even",), depth=1)

    firsts: Shared  # the starts, and then T + 1
    next_first: Lanes

    def check(self) -> None:
        super().check()
        firsts = self.first_rounds()
        if self.means != "uniform" and len(self.means) != len(firsts) - 1:
            raise ValueError(
                f"means has {len(self.means)} lists and starts {len(firsts) - 1} rounds. Give as many"
            )
        if firsts[0] != 1 or any(a >= b for a, b in itertools.pairwise(firsts)):
            raise ValueError("starts must begin with 1, rise, and be at most T")

    def first_rounds(self) -> list[int]:
        count = min(DRAWN_STRETCHES, self.T) if self.means == "uniform" else len(self.means)
        even = [n * self.T // count + 1 for n in range(count)]
        return [*(even if self.starts == "even" else self.starts), self.T + 1]

    def start(self) -> None:
        super().start()
        self.firsts = np.array(self.first_rounds())

    def begin(self) -> None:
        self.next_first = 1

    def prepare(self) -> None:
        self._follow_stretches()
        self.draw_normals()

    def _prepare_played(self) -> None:
        self._follow_stretches()

    def _follow_stretches(self) -> None:
        if any_lane(self.next_first == self.t):  # then in all of them
            stretch = 0
            while any_lane(self.firsts[stretch] < self.t):
                stretch += 1
            self.take_means(stretch)
            self.next_first = self.firsts[stretch + 1]

    def played_loss(self, arm: Lanes) -> Lanes:
        return self._loss_alone(arm)

    def gap_ends(self) -> list[int]:
        return [first - 1 for first in self.first_rounds()[1:]]
