from actors.algorithm import Parameter
from actors.algorithms.thompson import Thompson
from actors.lanes import Lanes, floor
from actors.lanes.variates import gamma_noise


class Reseeded(Thompson):
    """Thompson sampling whose uniform draws are turned by `salt`. That changes its luck, and nothing else."""

    name = "reseeded"
    salt = Parameter(0, at_least=0, at_most=1)

    def noise(self, n: int) -> tuple[Lanes, Lanes, Lanes]:
        u, v = self.random(2 + 2 * n) + 137.5 * self.salt, self.random(3 + 2 * n) + 291.5 * self.salt
        return gamma_noise(u - floor(u), v - floor(v))
