"""Algorithm 1 of Mengxiao Zhang, "Toward Optimal Second-Order Path-Length Guarantee for Adversarial
Multi-Armed Bandits"."""

from math import log

from actors.algorithm import Parameter, compiled
from actors.algorithms.mirror_descent import MirrorDescent
from actors.lanes import Arms, Lanes, where


class RecentArm(MirrorDescent):
    """Log-barrier mirror descent, biased towards the most recent arm.

    With c_t the loss of the played arm I_t, c_0 = 0 and α = 8η:

        ℓ̂_t     = (c_t − c_{t−1}) / p_{t,I_t} at I_t, and 0 elsewhere
        x_{t+1} = argmin ⟨x, ℓ̂_t⟩ + D_Ψ(x, x_t)
        λ_{t+1} = α(1 − c_t)
        p_{t+1} = (x_{t+1} + λ_{t+1} e_{I_t}) / (1 + λ_{t+1})

    Theorem 3.1 needs η ≤ 1/162, at which it learns slowly.
    """

    name = "recent_arm"
    revision = 1
    made_for = "smooth"
    eta = Parameter("oracle", "The learning rate η", above=0, at_most=10)
    bias = Parameter(8, "α/η, for ablations: 0 turns the bias off", at_least=0, at_most=100)
    hint = Parameter(1, "The weight of c_{t−1} in the estimator, for ablations", at_least=0, at_most=1)

    share: Lanes  # 1/(1 + λ): what x has of p. The last arm has the rest.

    def start(self) -> None:
        self.make_uniform()
        self.share = 1

    def probability(self, i: int) -> Lanes:
        p = self.share * self.x[i]
        return where(self.last_arm == i, p + (1 - self.share), p)

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.descend(arm, loss, p)
        self.favour_last_arm(1 - loss)

    def descend(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.mirror_step(arm, self.eta * (loss - self.hint * self.last_loss), p)

    def favour_last_arm(self, amount: Lanes) -> None:
        """Set λ = α·amount."""
        self.share = 1 / (1 + self.bias * self.eta * amount)

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        self.push_absent(absent, loss)

    def absent_push(self, i: int, loss: Lanes) -> Lanes:
        return self.eta * (loss - self.hint * self.last_loss)

    def arm_removed(self, arm: int) -> None:
        self.share = 1 if self.last_arm < 0 else self.share
        self.rescale()

    def in_theorem(self) -> bool:
        return self.eta <= 1 / 162 and self.bias == 8 and self.hint == 1

    def bound(self) -> float | None:
        """The paper states only the order of this bound; the constants are those of its proof."""
        if not self.in_theorem():
            return None
        return 2 + self.K * log(self.K * self.T) / self.eta + 8 * self.eta * self.Q2

    def warnings(self) -> list[str]:
        return (
            [] if self.in_theorem() else ["outside Theorem 3.1, which needs eta ≤ 1/162, bias 8 and hint 1"]
        )
