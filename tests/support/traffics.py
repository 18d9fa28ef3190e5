"""Ways in which outcomes reach a learner. Each plays the arms of `RATES`, and gives the mean expected reward.

Uniform play earns 5%, and the best arm 6%.
"""

from collections import defaultdict

import numpy as np

RATES = {"A": 0.04, "B": 0.05, "C": 0.06}
DECISIONS, DAY = 60_000, 2_000


def delayed(delay_of):
    """A traffic from `delay_of(rng, t, arm, click)`: the decisions until the outcome, or None for never."""

    def traffic(learner, seed, decisions=DECISIONS):
        rng, due, earned = np.random.default_rng(seed), defaultdict(list), 0.0
        for t in range(decisions):
            decision = learner.decide()
            earned += RATES[decision.arm]
            click = int(rng.random() < RATES[decision.arm])
            if (delay := delay_of(rng, t, decision.arm, click)) is not None:
                due[t + int(delay)].append((decision.id, click))
            for outcome in sorted(due.pop(t, ()), key=lambda each: -each[1]):
                learner.observe(*outcome)
        return earned / decisions

    return traffic


def _until_night(t):
    return DAY - 1 - t % DAY


def _during_the_next_day(rng, t, arm, click):
    """A day's batch is posted while decisions go on: first its clicks, and then the rest."""
    return _until_night(t) + (rng.integers(100) if click else 100 + rng.integers(900))


clicks_only = delayed(lambda rng, t, arm, click: 0 if click else None)
nightly = delayed(lambda rng, t, arm, click: _until_night(t))

# Each with the options that its learner needs
TRAFFICS = {
    "clicks only, for 100 decisions": (clicks_only, {"expire_to": 0, "max_pending": 100}),
    "clicks only, for 2,000 decisions": (clicks_only, {"expire_to": 0, "max_pending": 2000}),
    "a nightly batch, clicks first": (nightly, {}),
    "a batch posted amid decisions": (delayed(_during_the_next_day), {}),
    "a nightly batch that loses a tenth": (
        delayed(lambda rng, t, arm, click: _until_night(t) if rng.random() > 0.1 else None),
        {},
    ),
    "clicks at once, the rest 2,000 later": (delayed(lambda rng, t, arm, click: 0 if click else 2000), {}),
    "clicks slow, the rest at once": (
        delayed(lambda rng, t, arm, click: rng.exponential(500) if click else 0),
        {},
    ),
    "the worst arm's outcomes slow": (delayed(lambda rng, t, arm, click: 1500 if arm == "A" else 5), {}),
    "a third lost, the rest soon": (
        delayed(lambda rng, t, arm, click: rng.exponential(20) if rng.random() > 1 / 3 else None),
        {},
    ),
}
