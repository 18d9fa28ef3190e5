"""Plug-ins that use what a round offers: bases, kept numbers, arrays, observations and stops."""

from actors.algorithm import Absent, Algorithm, Base, Context, Kept, Parameter, compiled
from actors.family import LaneFamily
from actors.lanes import Arms, Array, Lanes, floor, where


class Mix(Algorithm):
    """A coin picks the base that plays, and each base's share of the losses is counted."""

    name = "mix"
    sampled = True
    bases = Base(["ucb1", "exp3"], several=True)
    forget_at = Parameter(0, "The round in which the first base is reset")

    drawn: Kept
    totals = Array("bases", 2)

    def prepare(self):
        self.drawn = floor(self.random(1) * len(self.totals))
        self.bases.choose(self.drawn)

    def probability(self, i):
        return self.bases.probability(i)

    def update(self, arm, loss, p):
        self.bases.update(arm, loss, p)
        self.bases.reset(where(self.forget_at == self.t, 0, -1))
        self.totals[self.drawn, 0] += 1
        self.totals[self.drawn, 1] += loss

    @compiled
    def arm_absent(self, absent, loss):
        pass

    def arm_added(self):
        pass

    def arm_removed(self, arm):
        pass


class InTurn(Algorithm):
    """It branches on its clock, so as a base it cannot have one clock in each lane."""

    name = "in_turn"
    next: Lanes

    def prepare(self):
        if self.t > 1:
            self.next = (self.t - 1) % self.K

    def probability(self, i):
        return where(self.next == i, 1, 0)


class Hinted(LaneFamily):
    """The context names the one arm that costs nothing, and the arm after it is absent."""

    name = "hinted"
    d = 2  # the length of its context
    x: Context
    away: Absent

    def announce(self):
        self.x[0], self.x[1] = floor(self.random(0) * self.K), self.t
        for i in range(self.K):
            self.away[i] = where((self.x[0] + 1) % self.K == i, 1, 0)

    def loss(self, i):
        return where(self.x[0] == i, 0, 1)


class Witness(Algorithm):
    """Counts the updates in which it is shown what it saw at the decision, and the losses fit the hint."""

    name = "witness"
    x: Context
    away: Absent
    seen: Kept
    agreed: Lanes
    charged: Arms

    def prepare(self):
        self.seen = self.x[1]

    def probability(self, i):
        return 1 / self.K

    def update(self, arm, loss, p):
        fits = (loss == where(self.x[0] == arm, 0, 1)) & (self.away[(self.x[0] + 1) % self.K] == 1)
        self.agreed += where(fits & (self.seen == self.t) & (self.x[1] == self.t), 1, 0)

    @compiled
    def arm_absent(self, absent, loss):
        for i in range(self.K):
            self.charged[i] += absent[i]


class UntilAWin(Algorithm):
    """Plays at random, and stops at its `wins`-th loss of 0, whose arm it recommends."""

    name = "until_a_win"
    wins = Parameter(3)
    won: Lanes

    def probability(self, i):
        return 1 / self.K

    def update(self, arm, loss, p):
        self.won += 1 - loss

    def stops(self):
        return self.won >= self.wins

    def recommend(self):
        return self.last_arm
