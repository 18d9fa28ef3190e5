"""How late a learner's outcomes come, how long one is worth waiting for, and whether lateness misleads.

A delay is counted in decisions: it is the number made between a decision and its outcome. So nothing here
depends on a clock, and the same calls give the same learner.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sweep.online.decisions import Arm

QUANTILE, MARGIN = 0.99, 1.25
WINDOW = 1000  # outcomes between reviews
FIRST_OUTCOMES = 200
STANDARD_ERRORS = 5  # the checks are made again and again, so a warning asks for many


class Arrivals:
    """Keeps two histograms of recent delays, for the outcomes that are better and worse than the mean.

    The longest wait is the larger of their 99% quantiles, and a quarter more. With one histogram, a rare
    outcome that is always slow, such as a purchase, would never be waited for.
    """

    def __init__(self) -> None:
        self.delays: tuple[dict[int, float], ...] = ({}, {})
        self.wait: float | None = None  # None while it is to be worked out again
        self.mean = 0.5  # of recent losses
        self.heard, self.least, self.greatest = (
            0,
            1.0,
            0.0,
        )  # all the outcomes so far, and their losses' range
        self.halved = self.newest = 0  # decisions' numbers: when the histograms last faded; the latest heard
        self.window = [0.0] * 5  # the outcomes in turn and their losses' sum; the same of the late; Σ loss²
        self.biased = 0  # the windows in which late outcomes differed from the others

    def note(self, number: int, delay: int, loss: float, out_of_turn: bool) -> None:
        """Count the outcome of decision `number`. Out of turn, it is learned without waiting."""
        top = delay if delay < 16 else delay | ((1 << delay.bit_length() - 4) - 1)  # of its bin
        delays, window = self.delays[loss > self.mean], self.window
        delays[top] = delays.get(top, 0) + 1
        if self.wait is not None and top * MARGIN > self.wait:
            self.wait = None
        self.mean += (loss - self.mean) / 100
        self.heard += 1
        if not self.least <= loss <= self.greatest:
            self.least, self.greatest = min(self.least, loss), max(self.greatest, loss)
        late = 2 * (out_of_turn and number < self.newest)
        self.newest = max(self.newest, number)
        window[late] += 1
        window[late + 1] += loss
        window[4] += loss * loss
        if window[0] + window[2] >= WINDOW:
            self._review(number + delay)

    def longest_wait(self) -> float:
        """The decisions after which a missing outcome is no longer waited for."""
        if self.wait is None:
            if not any(self.delays):
                return math.inf
            self.wait = MARGIN * max(map(_quantile, self.delays))
        return self.wait

    def longest_delay(self) -> float:
        """An outcome that is later than this, which is later than any recent one, counts as missing."""
        return MARGIN * max((top for delays in self.delays for top in delays), default=math.inf)

    def expects_more(self, answered: int, queued: int, usual_share: float) -> bool:
        """Whether so few of the queued decisions are answered that the rest seem slow, and not lost.

        At the start, nothing is usual yet, and only the quickest outcomes have come. If those are all alike,
        as clicks are, waiting costs nothing. If they span the scale, no kind of outcome is left to come.
        """
        span, missing = self.greatest - self.least, queued - answered
        if self.heard < 10 * FIRST_OUTCOMES and span == 0 and missing > max(2, queued / 4):
            return True
        if self.heard < FIRST_OUTCOMES and span < 1 and missing > queued * 3 / 4:
            return True
        return answered < queued * usual_share / 3

    def _review(self, now: int) -> None:
        prompt, prompt_sum, late, late_sum, squares = self.window
        if min(prompt, late) >= WINDOW / 50:
            variance = squares / WINDOW - ((prompt_sum + late_sum) / WINDOW) ** 2
            gap = prompt_sum / prompt - late_sum / late
            self.biased += gap**2 > STANDARD_ERRORS**2 * max(variance, 1e-9) * (1 / prompt + 1 / late)
        if now - self.halved > 4 * max(WINDOW, self.longest_wait()):  # or a batch could be forgotten midway
            self.halved = now
            self.delays = tuple({top: n / 2 for top, n in old.items() if n > 0.1} for old in self.delays)
        self.window, self.wait = [0.0] * 5, None

    def snapshot(self) -> dict[str, Any]:
        return vars(self) | {"delays": [list(old.items()) for old in self.delays], "window": [*self.window]}

    def restore(self, saved: Mapping[str, Any]) -> None:
        better, worse = ({int(top): float(n) for top, n in pairs} for pairs in saved["delays"])
        self.delays, self.window = (better, worse), [float(saved["window"][at]) for at in range(5)]
        self.wait = saved["wait"] and float(saved["wait"])
        for name in ("mean", "heard", "least", "greatest", "halved", "newest", "biased"):
            setattr(self, name, float(saved[name]))


def _quantile(delays: Mapping[int, float]) -> int:
    beyond = (1 - QUANTILE) * sum(delays.values())
    for top in sorted(delays, reverse=True):
        beyond -= delays[top]
        if beyond < 0:
            return top
    return 0


def harms(arrivals: Arrivals, heard: Mapping[Arm, Sequence[Any]], weighs: bool) -> dict[str, str]:
    """Warnings about traffic that teaches the wrong thing, by their kind.

    `heard` has, for each arm: its decisions whose outcome is due, how many of those have a value, the values'
    sum, and its decisions whose outcome may still come. `weighs` says whether the rule divides losses by
    probabilities.
    """
    found = {}
    if arrivals.biased >= 3:  # the first two may be from before the delays were known
        found["late"] = (
            "Outcomes that come late have other values than those that come early, and they are learned out "
            "of order, which misleads the rule. Give each batch to `observe_many` whole, and leave `order` "
            'at "decision". If silence means a value, set `max_age` and `expire_to`.'
        )
    # Bounds on the share of each arm's outcomes that go missing
    at_least = {arm: 1 - valued / due for arm, (due, valued, _, _) in heard.items() if due >= 100}
    at_most = {arm: 1 - heard[arm][1] / (heard[arm][0] + heard[arm][3]) for arm in at_least}
    means = [total / valued for _, valued, total, _ in heard.values() if valued]
    due, valued = (sum(sums[at] for sums in heard.values()) for at in (0, 1))
    if 20 <= valued < due / 2 and len(means) > 1 and math.isclose(min(means), max(means)):
        found["silence"] = (
            f"Most decisions get no outcome, and the others all get {means[0]:g}, so the arms look alike. "
            "If only clicks are reported, set `max_age` and `expire_to=0`."
        )
    elif weighs and at_least:
        least, most = min(at_most, key=at_most.__getitem__), max(at_least, key=at_least.__getitem__)
        error = math.sqrt(valued / due * (1 - valued / due) * (1 / heard[least][0] + 1 / heard[most][0]))
        if at_least[most] - at_most[least] > max(0.01, STANDARD_ERRORS * error):
            found["silence"] = (
                f"{at_least[most]:.0%} of the outcomes of the arm {most!r:.60} are missing, against "
                f"{at_least[least]:.0%} for {least!r:.60}. This rule learns only from the losses that it "
                "hears of, which can favour the silent arm. Set `max_age` and `expire_to`, or use thompson."
            )
    return found
