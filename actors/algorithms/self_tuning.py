"""A rule with nothing to tune. It is this project's own, and has no proof."""

from actors.algorithm import compiled
from actors.algorithms.followers import ADVICE, QUICK, WEIGHT, Followers, M
from actors.algorithms.mirror_descent import (
    MAX_PASSES,
    PowerSums,
    next_shift,
    shift_weights,
    tolerance,
    with_powers,
)
from actors.lanes import Arms, Lanes, any_lane, fma, log, sqrt, where


class SelfTuning(Followers):
    """Learns how noisy the losses are and how fast they change, and has nothing to tune. It has no proof.

    There are K + M advisers: each arm advises itself, and each of the M `Followers` an arm of its choice.
    An arm's probability is the sum of its advisers' weights q. The weights take a step of log-barrier
    mirror descent. With m the quick follower's levels, and e what they leave over of the loss:

        ℓ̂_j   = m of the arm that j advised, plus e/p if that arm was played
        1/η²  = σ² + Σ_t (e(1 − p))² / ((K + M)·ln(t + 1))
        1/q_j ← 1/q_j + η·ℓ̂_j + z,  with the z for which Σ q = 1

    `share`, `floor` and `limited` keep any adviser from being lost for good. docs/self_tuning.md shows what
    each part is worth, and the tables on which the rule fails.
    """

    name = "self_tuning"
    revision = 1
    made_for = "any"
    cost = 5

    q: Arms  # the followers' are in `follower`
    S: Lanes  # Σ (e(1 − p))²
    absences: Lanes  # 1 while `absent` names arms for the next update

    def start(self) -> None:
        self.start_followers()
        for i in range(self.K):  # together, the arms count as one more follower
            self.q[i] = 1 / ((M + 1) * self.K)
        for f in range(M):
            self.follower[WEIGHT + f] = 1 / (M + 1)

    def prepare(self) -> None:
        self.advise()

    def probability(self, i: int) -> Lanes:
        p = self.q[i]
        for f in range(M):
            p += where(self.follower[ADVICE + f] == i, self.follower[WEIGHT + f], 0)
        return where(self.t == 1, 1 / self.K, p)  # or the first arm would get most decisions until then

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        if any_lane(self.absences == 1):
            self.advise()  # as it was for that decision
        error = self.track(arm, loss)
        self.S += (error * (1 - p)) ** 2
        eta, m = self.rate(), self.levels(QUICK)
        least = loss  # z makes up for what is taken off every ℓ̂, and this keeps each 1/q positive
        for i in range(self.K):
            least = min(least, m[i])

        sums, correction = (0.0, 0.0, 0.0, 0.0), eta * error / p
        for i in range(self.K):
            guess = where(self.absent[i] == 1, loss, m[i])
            q = self.stepped(self.q[i], eta * (guess - least), where(arm == i, correction, 0))
            self.q[i], self.absent[i] = max(q, self.floor()), 0
            sums = with_powers(sums, self.q[i])
        for f in range(M):
            advice, q = self.follower[ADVICE + f], self.follower[WEIGHT + f] + self.share()
            q = self.stepped(q, eta * (m[advice] - least), where(arm == advice, correction, 0))
            self.follower[WEIGHT + f], sums = q, with_powers(sums, q)
        self.normalise(sums)
        self.absences = 0

    def rate(self) -> Lanes:
        return 1 / sqrt(self.variance() + self.S * (1 / ((self.K + M) * log(self.t + 1.0))))

    def share(self) -> float:
        """A follower's gift in each round. One that is never heeded cannot find out that it is right."""
        return 0.1 / self.t

    def floor(self) -> float:
        """An arm's least weight. Without noise η is huge, and an arm that began badly would never be seen."""
        return 1 / (self.t + (M + 1) * self.K)

    def limited(self, change: Lanes) -> Lanes:
        """One lucky loss on a rare arm may double a weight, and no more."""
        return max(change, -0.5)

    def stepped(self, q: Lanes, guess: Lanes, correction: Lanes) -> Lanes:
        """1/(1/q + guess + correction)."""
        return q / (fma(q, guess, 1) + self.limited(q * correction))

    def normalise(self, sums: PowerSums) -> None:
        """Find z, as `MirrorDescent.normalise` does, for the arms and the followers together."""
        unsettled = True
        for _ in range(MAX_PASSES):
            largest = 0.0
            for f in range(M):
                largest = max(largest, self.follower[WEIGHT + f])
            z = where(unsettled, max(next_shift(self.q, sums), 1 - 1 / largest), 0)
            sums = shift_weights(self.q, z)
            for f in range(M):
                self.follower[WEIGHT + f] /= fma(self.follower[WEIGHT + f], z, 1)
                sums = with_powers(sums, self.follower[WEIGHT + f])
            unsettled = abs(sums[0] - 1) > tolerance(self.K)
            if not any_lane(unsettled):
                break

    def _avoid(self, absent: Arms) -> None:
        for i in range(self.K):
            self.absent[i] = absent[i]
            self.absences = max(self.absences, absent[i])
        if any_lane(self.absences == 1):
            self.advise()

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        for i in range(self.K):
            self.absent[i] = absent[i]
        self.absences = 1

    def arm_added(self) -> None:
        """The followers try it at once."""
        self.rescale()

    def arm_removed(self, arm: int) -> None:
        self.rescale()

    def rescale(self) -> None:
        total = self.q.sum() + self.follower[WEIGHT : WEIGHT + M].sum()
        self.q /= total
        self.follower[WEIGHT : WEIGHT + M] /= total
