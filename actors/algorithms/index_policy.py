"""Rules that give each arm an index and play the least, for the algorithms that build on them."""

import math

from actors.algorithm import Algorithm, compiled
from actors.lanes import Arms, Lanes, any_lane, inline, where


class IndexPolicy(Algorithm):
    """Write `index`. A tie goes to the first arm. A `prepare` of your own must end with `choose`."""

    choice: Lanes

    def index(self, i: int) -> Lanes:
        """Arm i's index in this round. It changes no state, and gives the same if it is asked again."""
        raise NotImplementedError

    def prepare(self) -> None:
        self.choose()

    def choose(self) -> None:
        choice, least = 0.0, math.inf
        for i in range(self.K):
            index = self.index(i)
            choice, least = where(index < least, i, choice), min(least, index)
        self.choice = choice

    def probability(self, i: int) -> Lanes:
        return where(self.choice == i, 1, 0)

    probability.is_certain = True  # type: ignore[attr-defined]  # so the round takes `choice`, with no draw

    def _avoid(self, absent: Arms) -> None:
        if any_lane(absent[self.choice] == 1):
            least = math.inf
            for i in range(self.K):
                index = where(absent[i] == 1, math.inf, self.index(i))
                self.choice, least = where(index < least, i, self.choice), min(least, index)

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        """Each arm is judged by its own plays, so one that comes or goes asks nothing of the others."""

    def arm_added(self) -> None:
        pass

    def arm_removed(self, arm: int) -> None:
        pass


class MeanIndexPolicy(IndexPolicy):
    """An index policy that goes by each arm's number of plays and mean loss."""

    n: Arms  # plays
    L: Arms  # the sum of their losses

    def unplayed_first(self, i: int, index: Lanes) -> Lanes:
        return where(self.n[i] == 0, -math.inf, index)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.record(arm, loss)

    def record(self, arm: Lanes, loss: Lanes) -> None:
        self.n[arm] += 1
        self.L[arm] += loss


@inline
def discount(counts: Arms, gamma: Lanes) -> None:
    """Multiply by γ. What fades away becomes 0, since processors are slow on the smallest numbers."""
    for i in range(len(counts)):
        counts[i] = where(abs(counts[i]) > 1e-100, gamma * counts[i], 0)
