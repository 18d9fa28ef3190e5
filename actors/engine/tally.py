"""The statistics that the simulation loop keeps for each run."""

from typing import Any

from actors.lanes import Arms, Lanes, any_lane, fma, where
from actors.lanes.arms import count

# Sums are kept in two levels, since a billion additions to one double could be off by tens. The levels
# meet at fixed rounds, so that shards do not show in the bits.
SUM_BLOCK = 4096


class Tally:
    K: int
    t: int
    loss: Lanes  # Σ c_t
    expected: Lanes  # Σ ⟨p_t, ℓ_t⟩
    r2: Lanes  # Σ (c_t − c_{t−1})² over this phase, less its first round
    v2: Lanes  # Σ (ℓ_{t,I_{t−1}} − c_{t−1})², likewise
    recent_loss: Lanes
    recent_expected: Lanes
    recent_r2: Lanes
    recent_v2: Lanes
    rounds_before: Lanes  # those of earlier phases
    failed_at: Lanes  # the first round whose probabilities were no distribution, or 0
    stopped_at: Lanes  # the round after which the rule stopped, or 0
    recommended: Lanes  # by a rule that has `stops` or `recommend`; −1 leaves it to the plays
    pulls: Arms  # as integers

    def add(self, arm: Lanes, loss: Lanes, expected: Lanes, r: Lanes, v: Lanes) -> None:
        count(self.pulls, arm)
        self.recent_loss += loss
        self.recent_expected += expected
        counts = self.rounds_before < self.t - 1
        self.recent_r2 = where(counts, fma(r, r, self.recent_r2), self.recent_r2)
        self.recent_v2 = where(counts, fma(v, v, self.recent_v2), self.recent_v2)
        if self.t % SUM_BLOCK == 0:
            self.loss, self.recent_loss = self.loss + self.recent_loss, 0.0
            self.expected, self.recent_expected = self.expected + self.recent_expected, 0.0
            self.r2, self.recent_r2 = self.r2 + self.recent_r2, 0.0
            self.v2, self.recent_v2 = self.v2 + self.recent_v2, 0.0

    def check(self, sound: Any) -> None:
        if any_lane(~sound):
            self.failed_at = where(~sound & (self.failed_at == 0), self.t, self.failed_at)

    def close_phase(self, ended: Any) -> None:
        self.rounds_before = where(ended, self.t, self.rounds_before)
        self.r2, self.recent_r2 = where(ended, 0, self.r2), where(ended, 0, self.recent_r2)
        self.v2, self.recent_v2 = where(ended, 0, self.v2), where(ended, 0, self.recent_v2)
