"""Where each decision stands: it waits for its outcome, or waits for its turn to be learned, or is done."""

import copy
import itertools
import math
import os
from collections import OrderedDict, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np

from sweep.encoder import Cell
from sweep.online.arrivals import Arrivals
from sweep.online.decisions import COLUMNS, Arm, DecisionLog, NotPendingError, Totals
from sweep.online.options import Options

MAX_HELD = 100_000  # or `max_pending`, if that is more
Loss = float | dict[str, float]  # a rule with full information gets every arm's, by the arm's name as text


@dataclass(slots=True)
class Entry:
    """What is kept of a decision until it is learned."""

    number: int
    id: str
    time: float
    arm: Arm
    probability: float | None
    user: str | None
    context: tuple[Cell, ...] | None  # as it was given, in the order of the encoder's columns
    born: float  # its time on the ledger's clock
    record: (
        Any  # for `Run.learn`: the probability it was drawn with, the available arms or None, and `Extras`
    )

    def row(self, value: float | None = None, fate: int | None = None) -> tuple[Any, ...]:
        """Its row of the log."""
        return (
            self.number,
            self.id,
            self.time,
            self.arm,
            self.probability,
            self.user,
            value,
            fate,
            self.context,
        )


class Ids:
    """They start with 64 random bits that each process draws anew, so no restart or copy repeats one."""

    def __init__(self) -> None:
        self.renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self.renew)

    def renew(self) -> None:
        self.prefix, self.serials = f"{os.urandom(8).hex()}-", itertools.count(1)


IDS = Ids()


class Ledger:
    """A decision is settled at the moment that the log gets its row. `mend` tidies up around that moment."""

    def __init__(self, max_log: int) -> None:
        self.pending: OrderedDict[str, Entry] = OrderedDict()  # those with no outcome, the oldest first
        self.queue: deque[Entry] = deque()  # those whose turn has not passed, likewise
        self.held: dict[str, tuple[Entry, float | None, Loss]] = {}  # those of the queue with an outcome
        self.users: dict[str, str] = {}  # the id of each user's latest pending decision
        self.log, self.arrivals = DecisionLog(max_log), Arrivals()
        self.expired = 0  # as in the log's totals, but at hand for each decision
        self.clipped = 0  # values of rounds that have no row in the log
        self._epoch, self._ahead = -math.inf, 0.0

    def clock(self, wall: float) -> float:
        """The wall clock's time, but for its steps back. Unlike a monotonic clock, it counts time asleep."""
        ticks = monotonic()
        self._epoch = max(self._epoch, wall - ticks)
        self._ahead = self._epoch + ticks - wall
        return self._epoch + ticks

    def require(self, ids: Sequence[Any]) -> None:
        if wrong := [id for id in ids if not isinstance(id, str) or id not in self.pending]:
            cause = "It has had its outcome or has expired, or this learner did not make it"
            if not isinstance(wrong[0], str):
                cause = "An id is the text in `decision.id`"
            message = f"No pending decision has the id {wrong[0]!r:.90}. {cause}. Nothing was learnt."
            raise NotPendingError(message, wrong)

    def counts(self) -> dict[str, int]:
        (observed, clipped, expired), waiting = self.log.totals().fates, len(self.pending)
        return {
            "decisions": self.log.end + waiting,
            "pending": waiting,
            "observed": observed + clipped,
            "expired": expired,
            "clipped": clipped + self.clipped,
            "unlogged": self.log.lost,
        }

    def overdue(self, now: int, options: Options) -> float:
        """The number before which pending decisions should no longer hold up others, or 0 if there are none.

        `now` is the number of the latest decision.
        """
        if not self.held:
            return 0
        first, waiting = self.queue[0], len(self.pending)
        if first.id not in self.pending:  # an interruption has left it there
            return first.number
        if len(self.held) > max(options.max_pending, MAX_HELD):
            return next(entry.number for entry in self.queue if entry.id in self.held)
        decisions, silent = self.log.end + waiting, self.expired + waiting
        if options.expire_to is not None and silent > decisions / 4:
            return 0  # silence is a common outcome, and expiry is sure to bring it
        limit = now - self.arrivals.longest_wait()
        if first.number >= limit:
            return 0
        return (
            0
            if self.arrivals.expects_more(len(self.held), len(self.queue), 1 - silent / decisions)
            else limit
        )

    def mend(self) -> None:
        """Finish or undo the settling of a decision, if that was cut short."""
        self.pending.pop(self.log.last_id() or "", None)
        if self.held and (last := next(reversed(self.held))) in self.pending:
            del self.held[last]

    def copy(self) -> "Ledger":
        twin = copy.copy(self)
        twin.pending, twin.held, twin.log = self.pending.copy(), self.held.copy(), self.log.copy()
        return twin

    def written(self, entry: Entry) -> list[Any]:
        """An entry as plain data, which another process can read by the wall clock."""
        p, offered, extras = entry.record
        record = p, offered, None if extras is None else extras.tolist()
        return [*entry.row()[:6], entry.context, entry.born - self._ahead, record]

    def snapshot(self) -> dict[str, Any]:
        """All but the log's rows."""
        totals = self.log.totals()
        return {
            "pending": [self.written(entry) for entry in self.pending.values()],
            "held": [[self.written(entry), value, loss] for entry, value, loss in self.held.values()],
            "turn": self.queue[0].number if self.queue else None,
            "counts": {"fates": totals.fates, "clipped": self.clipped, "drained": self.log.drained},
            "log_start": self.log.start,
            "totals": [[arm, *sums] for arm, sums in totals.arms.items()],
            "joined": list(self.log.joined.items()),
            "arrivals": self.arrivals.snapshot(),
        }

    def restore(self, saved: Mapping[str, Any], now: float) -> None:
        entries = [read_entry(written) for written in saved["pending"]]
        for entry in reversed(entries):  # the clock may have stepped back, but none is born after the next
            entry.born = now = min(now, entry.born)
        self.pending = OrderedDict((entry.id, entry) for entry in entries)
        self.users = {entry.user: entry.id for entry in entries if entry.user is not None}
        for written, value, loss in saved["held"]:
            entry = read_entry(written)
            losses = {arm: float(each) for arm, each in loss.items()} if isinstance(loss, dict) else None
            self.held[entry.id] = entry, _number_or_none(value), losses or float(loss)
        waiting = [entry for entry in entries if entry.number >= (saved["turn"] or math.inf)]
        waiting += [entry for entry, _, _ in self.held.values()]
        self.queue = deque(sorted(waiting, key=lambda entry: entry.number))

        counts, (observed, clipped, expired) = saved["counts"], map(int, saved["counts"]["fates"])
        arms = {_arm(arm): [int(rows), int(n), float(total)] for arm, rows, n, total in saved["totals"]}
        columns = zip(*(saved["log"][name] for name in COLUMNS), strict=True)
        rows = [
            (*_logged(*made), _number_or_none(value), int(fate), _cells(context))
            for *made, value, fate, context in columns
        ]
        self.log.restore(rows, Totals((observed, clipped, expired), arms), int(counts["drained"]))
        self.log.joined = {_arm(arm): int(number) for arm, number in saved["joined"]}
        self.expired, self.clipped = expired, int(counts["clipped"])
        self.arrivals.restore(saved["arrivals"])


def read_entry(written: Sequence[Any]) -> Entry:
    *made, context, born, (p, offered, extras) = written
    record = float(p), offered and tuple(map(_arm, offered)), extras and np.array(extras, float)
    return Entry(*_logged(*made), _cells(context), float(born), record)  # type: ignore[call-arg]


def _logged(number: Any, id: Any, time: Any, arm: Any, probability: Any, user: Any) -> tuple[Any, ...]:
    return int(number), str(id), float(time), _arm(arm), _number_or_none(probability), user and str(user)


def _cells(written: Any) -> tuple[Cell, ...] | None:
    return written and tuple(cell if isinstance(cell, str) else _number_or_none(cell) for cell in written)


def _arm(written: Any) -> Arm:
    return written if isinstance(written, str) else int(written)


def _number_or_none(written: Any) -> float | None:
    return None if written is None else float(written)
