"""What is tallied of the losses themselves, in the same pass that makes or reads them."""

import math
from typing import Any

from actors.engine.tally import SUM_BLOCK
from actors.lanes import Arms, Lanes, any_lane, where


class Exchange:
    """Where the loop and a source meet. For a source that gives only the played arm's loss, this is all."""

    K: int
    t: int
    arm: Lanes  # the one just played
    played_loss: Lanes
    lowest: Lanes  # the bounds that the losses must keep
    highest: Lanes
    outside_at: Lanes  # the first round with a loss that did not, or 0

    def check(self, least: Lanes, most: Lanes) -> None:
        outside = ~((least >= self.lowest) & (most <= self.highest))
        if any_lane(outside):
            self.outside_at = where(outside & (self.outside_at == 0), self.t, self.outside_at)


class LossSums(Exchange):
    """Each sum is kept in two levels, as in a `Tally`."""

    q1: Lanes  # Σ ‖ℓ_t − ℓ_{t−1}‖∞
    q2: Lanes  # Σ ‖ℓ_t − ℓ_{t−1}‖∞²
    dynamic: Lanes  # Σ min ℓ_t
    recent_q1: Lanes
    recent_q2: Lanes
    recent_dynamic: Lanes
    losses: Arms  # this round's
    total: Arms
    path: Arms  # Σ |ℓ_t − ℓ_{t−1}|
    recent_total: Arms
    recent_path: Arms

    def take(self, source: Any) -> None:
        """Ask the source for this round's losses."""
        largest, least, most = 0.0, math.inf, -math.inf
        for i in range(self.K):
            loss = source.loss(i)
            change = abs(loss - self.losses[i])
            largest, least, most = max(largest, change), min(least, loss), max(most, loss)
            self.losses[i] = loss
            self.recent_total[i] += loss
            self.recent_path[i] += change
        self.recent_q1 += largest
        self.recent_q2 += largest * largest
        self.recent_dynamic += least
        self.check(least, most)
        if self.t == 1:  # which adds nothing to a path length
            self.recent_q1 = self.recent_q2 = 0
            for i in range(self.K):
                self.recent_path[i] = 0
        if self.t % SUM_BLOCK == 0:
            self.carry_over()

    def carry_over(self) -> None:
        self.q1, self.recent_q1 = self.q1 + self.recent_q1, 0.0
        self.q2, self.recent_q2 = self.q2 + self.recent_q2, 0.0
        self.dynamic, self.recent_dynamic = self.dynamic + self.recent_dynamic, 0.0
        for i in range(self.K):
            self.total[i], self.recent_total[i] = self.total[i] + self.recent_total[i], 0.0
            self.path[i], self.recent_path[i] = self.path[i] + self.recent_path[i], 0.0
