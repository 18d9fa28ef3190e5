"""Rules inside a rule. A wrapper's `Base` parameter is, in its compiled methods, an instance of `Bases`.

Runs side by side choose different bases, so each base's state is stored apart. A round loads, in each lane,
the chosen base into one working copy, plays that, and stores it again.
"""

import math
from collections.abc import Mapping
from typing import Any

from actors.algorithm import Kept
from actors.lanes import Arms, Array, Lanes, any_lane, where
from actors.lanes.arms import blend, part
from actors.lanes.random import uniform
from actors.lanes.vector import least_of_lanes
from actors.observation import Absent, Observation
from actors.round import Record, any_absent

# What a row of a rule's memory holds. A reset clears all but the settings. The kept rows are put back from
# the decision's record before an update, and the observed ones are written before every step.
STATE, SETTING, KEPT, OBSERVED = range(4)
LEARN, RESET, PREPARE = range(3)


class Bases:
    """The bases of one `Base` parameter, numbered from 0. Each has its own clock, which counts its plays."""

    K: int
    chosen: Kept  # in `update`, the one that was chosen for that decision
    absent: Absent
    p: Arms
    group: Any

    def choose(self, which: Lanes) -> None:
        """Let this base make the decision. Call it in `prepare`."""
        self.chosen = which
        self.group.decide(self.chosen, self.absent, self.p)

    def probability(self, i: int) -> Lanes:
        """The chance that the chosen base gives to arm i."""
        return self.p[i]

    def update(self, arm: Lanes, loss: Lanes, p: Lanes) -> None:
        """Teach the base that was chosen for this decision. The others learn nothing."""
        self.group.advance(LEARN, self.chosen, arm, loss, p, self.absent)

    def reset(self, which: Lanes) -> None:
        """Make this base forget all, and set its clock back to 1. With −1, none does."""
        zero = 0 * self.chosen
        self.group.advance(RESET, zero + which, zero, zero, zero, self.absent)

    def renew(self, from_scratch: bool) -> None:
        """Start every base, or only prepare it again after the arms have changed."""
        zero = 0 * self.chosen
        for n in range(self.group.count()):
            self.group.advance(RESET if from_scratch else PREPARE, zero + n, zero, zero, zero, self.absent)

    @classmethod
    def inner_settings(cls, values: Mapping[str, Any]) -> dict[str, list[Mapping[str, Any]]]:
        return {"group": [{"first": 0, "groups": values["groups"]}]}


class Group:
    """Consecutive bases of one class, and then the `rest`: compiled code cannot loop over types."""

    first: Lanes  # the number of its first base
    copies: Lanes
    loaded: Lanes  # 1 + the copy that the working one equals, or 0
    stored = Array("most_copies", "height")
    kinds = Array("height")
    backup = Array("height")
    rule: Any  # the working copy
    rest: Any

    def decide(self, chosen: Lanes, absent: Arms, p: Arms) -> None:
        rule, (copy, waiting) = self.rule, self.find(chosen)
        while any_lane(waiting):
            self.load(copy, OBSERVED)
            now = self.align(waiting)
            rule._prepare_for_decision()
            some = any_absent(absent)
            if any_lane(some):
                rule._avoid(absent)
                self.loaded = where(some, 0, self.loaded)
            for i in range(len(p)):
                p[i] = where(now, rule.probability(i), p[i])
            waiting &= ~now
        self.rest.decide(chosen, absent, p)

    def advance(self, how: int, chosen: Lanes, arm: Lanes, loss: Lanes, p: Lanes, absent: Arms) -> None:
        rule, (copy, mine) = self.rule, self.find(chosen)
        waiting, observation = mine, Observation(part(absent, 0, 0), absent)
        if how == LEARN and any_lane(mine):
            self.load(copy, KEPT)
            if rule._aligned:  # the first pass would overwrite what the later ones have kept
                self.store(copy, mine, False)
        while any_lane(waiting):
            self.load(copy, OBSERVED)
            now, key = self.align(waiting), rule._key
            if how == LEARN:
                rule._learn(Record(arm, p, observation, observation.context), loss, absent, self.backup, 0)
                rule._own_clock += 1
            rule._key = uniform(key, 0) + copy  # or `prepare` would repeat the draws of `update`
            if how == RESET:
                self.clear()
                rule._begin(observation)
            if how == PREPARE:
                rule._renew_bases(False)
            rule._prepare_after_outcome()
            rule._key = key
            self.store(copy, now, not rule._aligned)
            waiting &= ~now
        if rule._aligned or not any_lane(mine):
            self.loaded = where(mine, self.loaded, 0)
        self.rest.advance(how, chosen, arm, loss, p, absent)

    def count(self) -> int:
        return len(self.stored) + self.rest.count()

    def find(self, chosen: Lanes) -> tuple[Lanes, Any]:
        """Each lane's copy, and whether it has one here. The other lanes idle on copy 0."""
        mine = (chosen >= self.first) & (chosen < self.first + self.copies)
        return where(mine, chosen - self.first, 0), mine

    def load(self, copy: Lanes, below: int) -> None:
        """Fill the working copy's rows whose kind is below this one."""
        rows, kinds, stored = self.rule._rows, self.kinds, self.stored
        for n in range(len(stored)):
            wanted = (copy == n) & (self.loaded != 1 + n)
            if any_lane(wanted):
                for row in range(len(rows)):
                    rows[row] = where(wanted & (kinds[row] < below), stored[n, row], rows[row])
        self.loaded = 1 + copy

    def store(self, copy: Lanes, now: Any, undo_others: bool) -> None:
        """Keep the lanes played `now`. The same pass can put the others, which idled, back to copy 0."""
        rows, kinds, first = self.rule._rows, self.kinds, self.stored[0]
        for n in range(len(self.stored)):
            if n == 0 and undo_others and any_lane(~now):
                for row in range(len(rows)):
                    first[row] = value = where(now & (copy == 0), rows[row], first[row])
                    rows[row] = where(now | (kinds[row] == OBSERVED), rows[row], value)
            elif any_lane(now & (copy == n)):
                blend(now & (copy == n), rows, self.stored[n])

    def align(self, waiting: Any) -> Any:
        """The lanes to play now: all that wait, or for a rule that needs one clock, those on the earliest."""
        rule = self.rule
        if not rule._aligned:
            return waiting
        earliest = least_of_lanes(where(waiting, rule._own_clock, math.inf))
        now = waiting & (rule._own_clock == earliest)
        rule._own_clock, self.loaded = earliest, where(now, self.loaded, 0)
        return now

    def clear(self) -> None:
        rows, kinds = self.rule._rows, self.kinds
        for row in range(len(rows)):
            rows[row] = where((kinds[row] == SETTING) | (kinds[row] == OBSERVED), rows[row], 0)
        self.rule._own_clock = 1

    @classmethod
    def inner_settings(cls, values: Mapping[str, Any]) -> dict[str, list[Mapping[str, Any]]]:
        own, *others = values["groups"]
        return {"rule": own, "rest": [{"first": values["first"] + len(own), "groups": others}]}


class NoGroup:
    """The end of the chain."""

    def decide(self, chosen: Lanes, absent: Arms, p: Arms) -> None:
        pass

    def advance(self, how: int, chosen: Lanes, arm: Lanes, loss: Lanes, p: Lanes, absent: Arms) -> None:
        pass

    def count(self) -> int:
        return 0
