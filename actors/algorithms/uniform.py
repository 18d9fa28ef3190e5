"""The baseline that learns nothing."""

from actors.algorithm import Algorithm, compiled
from actors.lanes import Arms, Lanes


class Uniform(Algorithm):
    """Plays every arm with probability 1/K."""

    name = "uniform"
    revision = 1
    made_for = "reference"
    takes_unbounded = True

    def probability(self, i: int) -> Lanes:
        return 1 / self.K

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        pass

    def arm_added(self) -> None:
        pass

    def arm_removed(self, arm: int) -> None:
        pass
