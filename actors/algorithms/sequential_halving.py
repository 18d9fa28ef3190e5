"""Sequential Halving (Karnin, Koren and Somekh, 2013), in its form for losses."""

import math
from typing import Any

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Arms, Lanes, any_lane, floor, where

DROPPED = 1e18  # times S, this is the n of a dropped arm: more plays than any stage asks for
WORST = 1e300  # the mean of an arm that is dropped, or was never played


class SequentialHalving(MeanIndexPolicy):
    """Looks for the arm with the least mean within a budget of rounds, by dropping half the arms at a time.

    In each of ⌈log₂ K⌉ stages, it plays the S arms that are left in turn, ⌊budget/(S·⌈log₂ K⌉)⌋ times each.
    It keeps the ⌈S/2⌉ with the least mean loss in that stage, and breaks ties at random. Each stage is a
    phase, and it stops after the last.
    """

    name = "sequential_halving"
    revision = 1
    made_for = "best_arm"
    takes_unbounded = True
    cost = 0.6
    budget = Parameter("T", "The number of rounds that it may use", at_least=1, at_most=1e15)

    m: Arms  # the mean loss in the last stage that has ended
    lot: Arms  # settles ties
    following: Arms  # the next arm that is left
    S: Lanes
    quota: Lanes  # each arm's plays in this stage
    owed: Lanes  # the plays that this stage still needs

    def start(self) -> None:
        for i in range(self.K):
            self.m[i] = WORST
        self.plan_stage()

    def plan_stage(self) -> None:
        S, owed, following, stages = 0.0, 0.0, 0.0, 1
        while 2**stages < self.K:
            stages += 1
        for i in range(self.K - 1, -1, -1):
            S, following = where(self.is_left(i), S + 1, S), where(self.is_left(i), i, following)
        self.S, self.quota, self.choice = S, max(floor(self.budget / (S * stages)), 1), following
        for i in range(self.K - 1, -1, -1):
            self.following[i], following = following, where(self.is_left(i), i, following)
            self.lot[i], owed = self.random(1 + i), owed + max(self.quota - self.n[i], 0)
        self.owed = owed

    def prepare(self) -> None:
        if any_lane(self.S == 0):  # a learner's arms have changed
            self.plan_stage()
        if any_lane(self.stops()):  # a learner may be asked to go on
            self.choice = where(self.stops(), self.recommend(), self.choice)

    def index(self, i: int) -> Lanes:
        """For a decision from which the arm in turn is absent."""
        return self.n[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        n, L, self.choice = self.n[arm], self.L[arm], self.following[arm]  # read first, so that they overlap
        self.n[arm], self.L[arm] = n + 1, L + loss
        self.owed -= where(n < self.quota, 1, 0)

    def phase_ends(self) -> Any:
        return (self.owed == 0) & (self.S > 2)

    def restart(self) -> None:
        for i in range(self.K):
            self.m[i] = self.mean(i)
        for i in range(self.K):
            rank = 0.0
            for j in range(self.K if any_lane(self.is_left(i)) else 0):
                rank += (self.m[j] < self.m[i]) | ((self.m[j] == self.m[i]) & (self.lot[j] < self.lot[i]))
            self.n[i] = where(self.is_left(i), where(2 * rank < self.S, 0, DROPPED * self.S), self.n[i])
            self.L[i] = 0
        self.plan_stage()

    def stops(self) -> Any:
        return (self.owed == 0) & (self.S <= 2)

    def recommend(self) -> Lanes:
        best, least, lot = 0.0, math.inf, 0.0
        for i in range(self.K):
            m = self.mean(i)
            better = (m < least) | ((m == least) & (self.lot[i] < lot))
            best, least, lot = where(better, i, best), min(least, m), where(better, self.lot[i], lot)
        return best

    def is_left(self, i: int) -> Any:
        return self.n[i] < DROPPED

    def mean(self, i: int) -> Lanes:
        """In this stage, or until the arm is played here, in the last one."""
        return where(self.is_left(i), where(self.n[i] == 0, self.m[i], self.L[i] / self.n[i]), WORST)

    def arm_added(self) -> None:
        self.S = 0

    def arm_removed(self, arm: int) -> None:
        self.S = 0
        if self.n.min() >= DROPPED:  # none is left, so those that were dropped last come back
            self.L[:], self.n[self.n == self.n.min()] = 0, 0

    def warnings(self) -> list[str]:
        needed = self.K * math.ceil(math.log2(self.K))
        if self.budget < needed:
            return [f"a budget below {needed:,} is too small for its stages, so it plays more than that"]
        return ["the budget is above T, so it may not reach its last stage"] if self.budget > self.T else []
