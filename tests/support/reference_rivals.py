"""More of `reference_rules`: those that go by the arms' mean losses."""

from math import ceil, log, sqrt

import numpy as np
from scipy import integrate, special, stats

from support.reference_rules import Rule, Thompson, root


def kl(p, q):
    return special.rel_entr(p, q) + special.rel_entr(1 - p, 1 - q)


class IndexRule(Rule):
    """Works out each arm's `index` afresh from the list of its losses. An arm with none goes first."""

    def __init__(self, problem, **params):
        self.history = []
        super().__init__(problem, **params)

    def remembered(self):
        return self.history

    def indices(self, t):
        self.seen = [np.array([x for arm, x in self.remembered() if arm == i]) for i in range(self.K)]
        return np.array([self.index(t, x) if len(x) else -np.inf for x in self.seen])

    def chances(self, t):
        return self.unit[self.indices(t).argmin()]

    def chances_given(self, t, arm):
        """Rounding may settle a tie either way."""
        indices = self.indices(t)
        tied = np.isfinite(indices.min()) and indices[arm] <= indices.min() + 1e-9
        return self.unit[arm if tied else indices.argmin()]

    def learn(self, t, arm, losses, p):
        self.history.append((arm, losses[arm]))


class SlidingWindowUcb(IndexRule):
    def tune(self, switches=1, window=None, xi=0.6):
        self.window = window or min(self.T, ceil(2 * sqrt(self.T * log(self.T) / switches)))
        self.xi = xi

    def remembered(self):
        return self.history[-self.window :]

    def index(self, t, x):
        return x.mean() - sqrt(self.xi * log(min(t, self.window)) / len(x))


class EpsilonGreedy(IndexRule):
    def tune(self, epsilon=0.1, c=0.2, d=0.1):
        self.epsilon = lambda t: min(1, c * self.K / (d**2 * t)) if epsilon == "decaying" else epsilon

    def index(self, t, x):
        return sum(x) / len(x)

    def chances(self, t):
        return (1 - self.epsilon(t)) * super().chances(t) + self.epsilon(t) / self.K

    def chances_given(self, t, arm):
        return self.chances(t)


class UcbTuned(IndexRule):
    def index(self, t, x):
        return x.mean() - sqrt(log(t) / len(x) * min(1 / 4, x.var() + sqrt(2 * log(t) / len(x))))


class Moss(IndexRule):
    def tune(self, horizon=None):
        self.horizon = lambda t: t if horizon == "anytime" else horizon or self.T

    def index(self, t, x):
        return x.mean() - sqrt(max(0, log(self.horizon(t) / (self.K * len(x)))) / len(x))


class KlUcb(IndexRule):
    def tune(self, c=0):
        self.c = c

    def index(self, t, x):
        m, allowed = x.mean(), (log(t) + self.c * max(0, log(log(t)))) / len(x)
        if kl(m, 1e-100) <= allowed:
            return 0
        return np.exp(root(lambda log_q: kl(m, np.exp(log_q)) - allowed, log(1e-100), log(m)))


class GlrKlUcb(KlUcb):
    def tune(self, restarts="local", switches=1, delta=None, omega=None, c=3, step=10, splits=None):
        self.local, self.c, self.step, self.splits = restarts == "local", c, step, splits or self.T
        changes = switches * (self.K if self.local else 1)
        self.delta = delta or 1 / sqrt(changes * self.T)
        self.period = int(self.K / (omega or 0.05 * sqrt(changes * log(self.T) / self.T)))
        self.restarted, self.threshold = np.zeros(self.K), 0

    def indices(self, t):
        if 1 <= t % self.period <= self.K:
            return 1 - self.unit[t % self.period - 1]
        seen = [np.array([x for arm, x in self.history if arm == i]) for i in range(self.K)]
        clocks = t - self.restarted
        return np.array([self.index(clocks[i], x) if len(x) else -np.inf for i, x in enumerate(seen)])

    def learn(self, t, arm, losses, p):
        super().learn(t, arm, losses, p)
        x = np.array([loss for played, loss in self.history if played == arm])
        n, m = len(x), x.mean()
        splits = range(self.step, n, self.step)[-self.splits :] if n % self.step == 0 else []
        ratios = [s * kl(x[:s].mean(), m) + (n - s) * kl(x[s:].mean(), m) for s in splits]
        self.threshold = log(3 * n**1.5 / self.delta) if n % self.step == 0 else self.threshold
        self.estimate = max((ratio for ratio in ratios if ratio >= self.threshold), default=0)
        self.phase_ended = t < self.T and self.estimate > 0
        if self.phase_ended:
            self.history = [play for play in self.history if self.local and play[0] != arm]
            self.restarted[arm if self.local else slice(None)] = t


class Imed(IndexRule):
    def index(self, t, x):
        return len(x) * kl(x.mean(), min(other.mean() for other in self.seen if len(other))) + log(len(x))


class DiscountedUcb(IndexRule):
    def tune(self, switches=1, gamma=None, xi=0.6):
        self.gamma, self.xi = gamma or 1 - sqrt(switches / self.T) / 4, xi

    def indices(self, t):
        arms, losses = np.reshape(self.history, (-1, 2)).T
        weights = (arms == np.arange(self.K)[:, None]) * self.gamma ** np.arange(t - 2, -1, -1)
        return np.array(
            [
                np.average(losses, weights=w) - 2 * sqrt(self.xi * log(weights.sum()) / w.sum())
                if w.any()
                else -np.inf
                for w in weights
            ]
        )


class GaussianThompson(Rule):
    draws_first = True

    def tune(self):
        self.rewards, self.pulls = np.zeros((2, self.K))

    def chances(self, t):
        """Of each arm's draw being the largest: the source's form is for rewards."""
        posterior = stats.norm(self.rewards / (self.pulls + 1), (self.pulls + 1) ** -0.5)
        grid = np.linspace(-8, 9, 1701)[:, None]
        density = posterior.pdf(grid) * posterior.cdf(grid).prod(axis=1, keepdims=True) / posterior.cdf(grid)
        return integrate.simpson(density, dx=0.01, axis=0)

    def learn(self, t, arm, losses, p):
        self.rewards[arm] += 1 - losses[arm]
        self.pulls[arm] += 1


class DiscountedThompson(Thompson):
    def tune(self, gamma=0.95, prior=1):
        self.gamma, self.prior = gamma, prior
        super().tune(prior)

    def learn(self, t, arm, losses, p):
        for counts in (self.ones, self.zeros):
            counts[:] = self.prior + self.gamma * (counts - self.prior)
        super().learn(t, arm, losses, p)


class Exp3PlusPlus(Rule):
    def tune(self, alpha=3, beta=256):
        self.alpha, self.beta = alpha, beta
        self.pulls, self.sums = np.zeros((2, self.K))

    def chances(self, t):
        K = self.K
        if t <= K:
            return self.unit[t - 1]
        means = self.sums / self.pulls
        width = np.sqrt(self.alpha * log(t * K ** (1 / self.alpha)) / (2 * self.pulls))
        gaps = np.clip(means - width, 0, 1) - np.clip(means + width, 0, 1).min()
        eta = sqrt(log(K) / (t * K)) / 2
        xi = [self.beta * log(t) / (t * gap**2) if gap > 0 else np.inf for gap in gaps]
        epsilon = np.minimum(min(1 / (2 * K), eta), xi)
        return (1 - epsilon.sum()) * special.softmax(-eta * self.L) + epsilon

    def learn(self, t, arm, losses, p):
        self.L[arm] += losses[arm] / p
        self.sums[arm] += losses[arm]
        self.pulls[arm] += 1


RULES = {
    "discounted_thompson": DiscountedThompson,
    "discounted_ucb": DiscountedUcb,
    "epsilon_greedy": EpsilonGreedy,
    "exp3_plus_plus": Exp3PlusPlus,
    "gaussian_thompson": GaussianThompson,
    "glr_kl_ucb": GlrKlUcb,
    "imed": Imed,
    "kl_ucb": KlUcb,
    "moss": Moss,
    "sliding_window_ucb": SlidingWindowUcb,
    "ucb_tuned": UcbTuned,
}
