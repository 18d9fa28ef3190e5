"""Broad-OMD (Wei and Luo, 2018), Option II, with each arm's last seen loss as its prediction."""

from actors.algorithm import Parameter, compiled
from actors.algorithms.mirror_descent import MirrorDescent, shift_weights
from actors.lanes import Arms, Lanes


class Broad(MirrorDescent):
    """Optimistic log-barrier mirror descent, whose regret follows the first-order path length Q11.

        w  = argmin ⟨w, m⟩ + D_Ψ(w, w′)      is played
        ℓ̂  = m, plus (ℓ − m)/w at the played arm
        w′ ← argmin ⟨w, ℓ̂⟩ + D_Ψ(w, w′)

    Mirror steps add up, so the new w′ is a step from w on ℓ̂ − m, and x holds w and w′ in turn.
    """

    name = "broad"
    revision = 1
    made_for = "smooth"
    cost = 2
    eta = Parameter("min(1/162, sqrt(K*log(T)/max(6*Q11, 1)))", "The learning rate η", above=0, at_most=10)

    m: Arms

    def start(self) -> None:
        self.make_uniform()

    def prepare(self) -> None:
        for i in range(self.K):
            self.x[i] /= 1 + self.x[i] * self.eta * self.m[i]
        self.normalise(shift_weights(self.x, 0.0))

    def probability(self, i: int) -> Lanes:
        return self.x[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.mirror_step(arm, self.eta * (loss - self.m[arm]), p)
        self.m[arm] = loss

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        self.push_absent(absent, loss)

    def absent_push(self, i: int, loss: Lanes) -> Lanes:
        return self.eta * (loss - self.m[i])

    def rescale(self) -> None:
        self.place(self.x / self.x.sum())
        self.push_weights(-self.eta * self.m)  # back from w to w′, since `prepare` runs again
