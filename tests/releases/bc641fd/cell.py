"""A notebook's cell. Its class is given as a class, and not by this file's name."""

from actors.algorithm import Parameter
from actors.algorithms.exponential_weights import ExponentialWeights
from actors.lanes import Lanes, inline

OFFSET = 0.05


@inline
def weighted(loss: Lanes, p: Lanes) -> Lanes:
    return loss / (p + OFFSET)


class FromCell(ExponentialWeights):
    name = "from_cell"
    eta = Parameter(0.2, "The learning rate", above=0)

    def prepare(self) -> None:
        self.weigh(self.eta)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.L[arm] += weighted(loss, p)
