"""How a run reads a recording: it names an arm, and gets that arm's next outcome.

This is replay (Li, Chu, Langford and Wang, 2011). `sweep.plan.replay` prepares the arrays.
"""

from typing import ClassVar

from actors.family import LaneFamily, Shared
from actors.lanes import Arms, Array, Lanes, any_lane, floor, inline, log, where

NUDGE = 1 - 2.0**-40  # so that a place at the very end of a stretch is in it


class Reader(LaneFamily):
    """The algorithm gets a loss that is clipped to its scale. The tally has the outcome as it was."""

    arrays: ClassVar[tuple[str, ...]]  # the fields that the rows of the recording's one shard go to

    low: float
    high: float
    is_reward: bool
    span: float  # the recording's length, in its own decisions
    ends: Shared  # where each of its stretches ends
    values: Shared

    place: Lanes  # past `span` once the recording has run out
    stretch: Lanes
    pulls: Arms
    totals = Array("stretches")  # of the outcomes in each stretch
    decisions = Array("stretches")

    def __init_subclass__(cls) -> None:
        cls.played_loss = cls.played_loss  # type: ignore[method-assign]  # a family must own it

    @property
    def stretches(self) -> int:
        return len(self.ends)

    def read(self, arm: Lanes) -> Lanes:
        """Move the place on, and give the outcome there."""
        raise NotImplementedError

    def played_loss(self, arm: Lanes) -> Lanes:
        return self.tallied(arm, self.read(arm))

    def tallied(self, arm: Lanes, value: Lanes) -> Lanes:
        """Count the outcome at the current place, and return it as a loss."""
        made = self.place <= self.span
        self.stretch = first_above(self.ends, self.stretch, min(self.place, self.span) * NUDGE)
        self.totals[self.stretch] += where(made, value, 0)
        self.decisions[self.stretch] += where(made, 1, 0)
        self.pulls[arm] += where(made, 1, 0)
        within = min(max(value, self.low), self.high)
        loss = self.high - within if self.is_reward else within - self.low
        return where(made, loss / (self.high - self.low), 0)


class RoundReader(Reader):
    """Of a table, whose every round has every arm."""

    arrays = ("values",)

    def read(self, arm: Lanes) -> Lanes:
        self.place = self.t
        return self.values[arm + (self.t - 1) * self.K]


class DecisionReader(Reader):
    """Of a log. Its rows lie arm by arm, so that a search takes the place of a walk through them.

    A row is kept with the chance 1 − exp(−hazard). So the first row kept is where the sum of the hazards
    passes an exponential draw.
    """

    arrays: ClassVar[tuple[str, ...]] = ("values", "keys", "hazards")

    keys: Shared  # 2·span·arm + the row's place. A last one lies beyond them all
    hazards: Shared  # summed up to each row
    latest: Arms  # the row that each arm gave last

    def key(self, arm: Lanes) -> Lanes:
        """Where to look from. No run lags behind an even pace, so each gets to the end of the log."""
        return 2 * self.span * arm + max(self.place, (self.t - 1) / self.T * self.span)

    def move(self, arm: Lanes, key: Lanes) -> None:
        self.place = min(key - 2 * self.span * arm, 1.5 * self.span)

    def read(self, arm: Lanes) -> Lanes:
        row = first_above(self.keys, self.latest[arm], self.key(arm))
        row = first_above(self.hazards, row, self.hazards[row - 1] - log(1 - self.random(0)))
        self.latest[arm] = row
        self.move(arm, self.keys[row])
        return self.values[row]


class CountReader(DecisionReader):
    """Of successes out of trials. A row's trials lie evenly over its period, the last of them at its key.

    Each run draws them without replacement, and so meets them in a random order of its own.
    """

    arrays = (*DecisionReader.arrays, "trials", "gap", "hazard")

    trials: Shared
    gap: Shared  # from one of a row's trials to the next
    hazard: Shared  # of each
    drawn: Arms  # from each arm's latest row
    successes: Arms

    def read(self, arm: Lanes) -> Lanes:
        key, latest = self.key(arm), self.latest[arm]
        first = first_above(self.keys, latest, key)
        undrawn = self.trials[first] - where(first == latest, self.drawn[arm], 0)
        ahead = min(-floor((key - self.keys[first]) / self.gap[first] + 1e-6), undrawn)
        target = self.hazards[first] - ahead * self.hazard[first] - log(1 - self.random(0))
        row = first_above(self.hazards, first, target)
        ahead = where(row == first, ahead, self.trials[row])
        after = min(floor((self.hazards[row] - target) / self.hazard[row]), ahead - 1)
        self.move(arm, self.keys[row] - after * self.gap[row])

        drawn = where(row == latest, self.drawn[arm], 0)
        successes = where(row == latest, self.successes[arm], 0)
        value = where(self.random(1) * (self.trials[row] - drawn) < self.values[row] - successes, 1, 0)
        self.latest[arm], self.drawn[arm], self.successes[arm] = row, drawn + 1, successes + value
        return value


@inline
def first_above(rising: Shared, low: Lanes, x: Lanes) -> Lanes:
    """The first index from `low` on whose entry is above x, or else the last. Quick if it is near."""
    step = 1.0
    while True:
        short = falls_short(rising, low + step - 1, x)
        if not any_lane(short):
            break
        low, step = where(short, low + step, low), where(short, 2 * step, step)
    while any_lane(step > 1):
        step = step / 2
        low = where((step >= 1) & falls_short(rising, low + floor(step) - 1, x), low + step, low)
    return low


@inline
def falls_short(rising: Shared, index: Lanes, x: Lanes) -> Lanes:
    last = len(rising) - 1
    return (index < last) & (rising[min(index, last)] <= x)


READERS = {"rounds": RoundReader, "decisions": DecisionReader, "counts": CountReader}
