"""Smooth seasons."""

import math

from actors.family import LaneFamily, Parameter
from actors.lanes import Arms, Lanes, floor, inline, polynomial

SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))


class Sinusoid(LaneFamily):
    """A wave with its own random phase on each arm.

    ℓ = ½ + gap/2 + amplitude·sin(2π(t/period + phase)), less `gap` on the best arm.
    """

    name = "sinusoid"
    revision = 1
    gap = Parameter(0.1, "The best arm's advantage over a whole period", at_least=0, at_most=1)
    period = Parameter("T/4", "The length of a wave, in rounds", above=0)
    amplitude = Parameter(0.25, "Half the height of a wave", at_least=0, at_most=0.5)

    phase: Arms
    turn: Lanes  # t/period, less its whole part

    def check(self) -> None:
        if self.gap + 2 * self.amplitude > 1:
            raise ValueError("gap + 2·amplitude must be at most 1, or the losses would leave [0, 1]")

    def begin(self) -> None:
        for i in range(self.K):
            self.phase[i] = self.draw(i)

    def prepare(self) -> None:
        self.turn = self.t % self.period / self.period

    def loss(self, i: int) -> Lanes:
        wave = sine_of_turns(self.turn + self.phase[i])
        return 0.5 + (self.gap * (self.worse(i) - 0.5) + self.amplitude * wave)


@inline
def sine_of_turns(turns: Lanes) -> Lanes:
    """sin(2π·turns). A system's own sine differs in the last bit from one processor to the next."""
    x = turns - floor(turns + 0.25)
    angle = 2 * math.pi * min(x, 0.5 - x)
    return max(min(angle * polynomial(SINE_SERIES, angle * angle), 1.0), -1.0)
