"""Sliding-window UCB (Garivier and Moulines, 2011), in its form for losses."""

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.lanes import Buffer, Lanes, log, sqrt, where


class SlidingWindowUcb(MeanIndexPolicy):
    """UCB on the latest rounds alone.

    Plays the least m − √(ξ·ln min(t, τ)/n), where n counts the arm's plays in the last τ rounds and m is
    their mean loss. An arm with no play among them goes first.
    """

    name = "sliding_window_ucb"
    revision = 1
    made_for = "changing"
    takes_unbounded = True
    cost = 1.3
    switches = Parameter(1, "The number of switches that τ is tuned for", at_least=1)
    window = Parameter(
        "min(T, 1e6, ceil(2*sqrt(T*log(T)/switches)))", "The window τ", at_least=1, at_most=1e6, whole=True
    )
    xi = Parameter(0.6, "The exploration ξ", at_least=0)

    ring: Buffer  # for each round in the window, 1 + its arm and then its loss
    oldest: Lanes  # where the round that leaves next stands in the ring
    reach: Lanes

    def buffer_length(self) -> int:
        return 2 * int(self.window)

    def prepare(self) -> None:
        self.reach = self.xi * log(min(self.window, self.t))
        self.choose()

    def index(self, i: int) -> Lanes:
        return self.unplayed_first(i, (self.L[i] - sqrt(self.reach * self.n[i])) / self.n[i])

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        at = self.oldest
        self.forget(self.ring[at] - 1, self.ring[at + 1])
        self.record(arm, loss)
        self.ring[at], self.ring[at + 1] = 1 + arm, loss
        self.oldest = where(at + 2 < 2 * self.window, at + 2, 0)

    def forget(self, arm: Lanes, loss: Lanes) -> None:
        """Until the window is full, `arm` is −1 and nothing changes."""
        n = self.n[arm] - 1
        self.n[arm], self.L[arm] = n, where(n == 0, 0, self.L[arm] - loss)  # leaves no rounding behind

    def warnings(self) -> list[str]:
        return ["the window is shorter than K, so it only plays arms in turn"] if self.window < self.K else []

    def arm_removed(self, arm: int) -> None:
        played = self.ring[::2]
        played[played == 1 + arm] = 0
        played[played > 1 + arm] -= 1
