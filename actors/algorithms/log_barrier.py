"""Log-barrier mirror descent on plain importance-weighted losses."""

from actors.algorithm import Parameter, compiled
from actors.algorithms.mirror_descent import MirrorDescent
from actors.lanes import Arms, Lanes


class LogBarrier(MirrorDescent):
    """recent_arm without its bias and its estimator.

    p = x, and x takes a mirror step on ℓ̂ = ℓ/p at the played arm. The default η balances the two terms
    of its regret, K·ln T/η and ηT.
    """

    name = "log_barrier"
    revision = 1
    made_for = "adversarial"
    eta = Parameter("min(10, sqrt(K*log(T)/T))", "The learning rate η", above=0, at_most=10)

    def start(self) -> None:
        self.make_uniform()

    def probability(self, i: int) -> Lanes:
        return self.x[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        self.mirror_step(arm, self.eta * loss, p)

    @compiled
    def arm_absent(self, absent: Arms, loss: Lanes) -> None:
        self.push_absent(absent, loss)

    def absent_push(self, i: int, loss: Lanes) -> Lanes:
        return self.eta * loss
