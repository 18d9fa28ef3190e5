"""GLR-klUCB (Besson and Kaufmann, 2019), in its form for losses."""

from typing import Any

from actors.algorithm import Parameter
from actors.algorithms.index_policy import MeanIndexPolicy
from actors.algorithms.kl_ucb import TINY, lower_bound
from actors.lanes import Arms, Array, Lanes, any_lane, floor, inline, log, where


class GlrKlUcb(MeanIndexPolicy):
    """kl_ucb that restarts when a generalised likelihood ratio test finds that an arm has changed.

    If t mod ⌊K/ω⌋ is in 1…K, it plays that arm. Otherwise it plays as kl_ucb does, with data and time counted
    from each arm's last restart. It restarts when, for some split s of the played arm's n losses,

        s·kl(m₁, m) + (n − s)·kl(m₂, m) ≥ ln(3·n^1.5/δ)

    where m₁, m₂ and m are the means of the two parts and of the whole. Each restart ends a phase.
    """

    name = "glr_kl_ucb"
    revision = 1
    made_for = "changing"
    cost = 6
    restarts = Parameter("local", "Of the changed arm, or of all", words=("local", "global"), only_words=True)
    switches = Parameter(1, "The number of changes that δ and ω are tuned for", at_least=1)
    delta = Parameter("1/sqrt(K**local*switches*T)", "The test's level δ", above=0, at_most=1)
    omega = Parameter(
        "min(1, 0.05*sqrt(K**local*switches*log(T)/T))", "The share ω of forced plays", at_least=0, at_most=1
    )
    c = Parameter(3, "kl_ucb's weight of ln ln t", at_least=0, at_most=100)
    step = Parameter(10, "It tests every step-th play, at every step-th split", at_least=1, whole=True)
    splits = Parameter(
        "min(ceil(T/step), 1e4)",
        "How many of the latest splits it tests",
        at_least=1,
        at_most=1e6,
        whole=True,
    )
    local: Any

    restarted: Arms  # the round of each arm's last restart
    sums = Array("K", "splits")  # a ring with L as it was after step, 2·step, … plays
    threshold: Lanes  # of the latest test
    estimate: Lanes  # the greatest ratio of this round's test if that reaches the threshold, and else 0

    def prepare(self) -> None:
        self.choose()
        turn = self.t % floor(self.K / max(self.omega, 1e-12))
        self.choice = where((turn >= 1) & (turn <= self.K), turn - 1, self.choice)

    def index(self, i: int) -> Lanes:
        log_t, share = log(self.t - self.restarted[i]), 1 / max(self.n[i], 1)
        reach = log_t + self.c * log(max(log_t, 1))
        return self.unplayed_first(i, lower_bound(self.L[i] * share, reach * share))

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.record(arm, loss)
        due, self.estimate = self.n[arm] % self.step == 0, 0
        for i in range(self.K):
            if any_lane(due & (arm == i)):
                self.test(i, due & (arm == i))

    def test(self, i: int, due: Any) -> None:
        """Look for a change in arm i, in the runs where a test is due. Its L then joins the ring."""
        n, L, j = self.n[i], self.L[i], 0
        m, threshold = L / n, log(3 / self.delta) + 1.5 * log(n)
        stored = max(n / self.step - 1, 0)
        oldest, length = stored % self.splits, where(due, min(stored, self.splits), 0)
        while any_lane(j < length):
            s = self.step * (stored - oldest + j + 1 - where(j < oldest, 0, self.splits))
            first = self.sums[i, j]
            # kl is at most χ², which nearly always spares the logarithms
            near = (j < length) & ((first - s * m) ** 2 * n > threshold * m * (1 - m) * s * (n - s))
            if any_lane(near):
                ratio = fit(first, s) + fit(L - first, n - s) - fit(L, n)
                self.estimate = max(self.estimate, where(near & (ratio >= threshold), ratio, 0))
            j += 1
        self.sums[i][where(due, oldest, -1)] = L
        self.threshold = where(due, threshold, self.threshold)

    def phase_ends(self) -> Any:
        return self.estimate > 0

    def restart(self) -> None:
        for i in range(self.K):
            forgets = ~self.local | (self.last_arm == i)
            self.n[i], self.L[i] = where(forgets, 0, self.n[i]), where(forgets, 0, self.L[i])
            self.restarted[i] = where(forgets, self.t, self.restarted[i])


@inline
def fit(L: Lanes, n: Lanes) -> Lanes:
    """The log-likelihood of n losses that sum to L, for the coin that fits them best."""
    return L * log(max(L / n, TINY)) + (n - L) * log(max(1 - L / n, TINY))
