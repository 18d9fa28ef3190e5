"""Joins outcomes to their decisions, and teaches them to the rule in the order of the decisions.

A decision is opened, then settled by its outcome or by expiry, and learned in its turn. A signal's handler,
or an exception such as KeyboardInterrupt, may come between any two lines here. So each step takes effect at
one line, and `mend` finishes or undoes the rest of it.
"""

import copy
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from actors.algorithm import FullInformation
from sweep.online.arms import ArmNames
from sweep.online.arrivals import harms
from sweep.online.decisions import EXPIRED, NO_ROWS, Arm
from sweep.online.history import needs_probabilities
from sweep.online.ledger import Entry, Ledger, Loss, read_entry
from sweep.online.options import Options
from sweep.online.run import Run

RECENT_CONTEXTS = 200
CHECK_EVERY = 5000  # decisions between two looks at whether the traffic misleads


class Joiner:
    """A learner's whole state. It checks no input and takes no lock: `Learner` does both."""

    def __init__(self, run: Run, arms: ArmNames, options: Options) -> None:
        self.run, self.arms, self.options = run, arms, options
        self.ledger, self.scale = Ledger(options.max_log), options.to_losses()
        self.sees_all, self._in_order = issubclass(run.rule, FullInformation), options.order == "decision"
        self.changes: list[Any] | None = None  # a server collects them here, for `redo`
        self.warned: set[str] = set()
        self.undo: tuple[str | None, Any] | None = None  # the id being learned, and the run before that
        self._next_check = run.n + 2 * CHECK_EVERY

    def open(self, entry: Entry) -> None:
        ledger = self.ledger
        if self._in_order:
            ledger.queue.append(entry)
        if entry.user is not None:
            ledger.users[entry.user] = entry.id
        ledger.pending[entry.id] = entry  # here it takes effect
        if self.changes is not None:
            self.changes.append(["open", ledger.written(entry)])

    def settle(
        self, entry: Entry, value: float | None, loss: Loss | None, fate: int, may_refuse: bool = False
    ) -> None:
        """Log a pending decision. Its loss is learned now if no earlier one is awaited, and is else held."""
        ledger, id = self.ledger, entry.id
        queue, pending = ledger.queue, ledger.pending
        is_next = queue and queue[0] is entry
        try:
            if loss is not None:
                out_of_turn = not is_next and (not queue or entry.number < queue[0].number)
                if is_next or out_of_turn:
                    self._learn(entry, loss, may_refuse)
                else:
                    ledger.held[id] = entry, value, loss
                if len(pending) > 1 or entry.number != self.run.n:  # or else there is no order to speak of
                    played = loss.get(str(entry.arm), 0.5) if isinstance(loss, dict) else loss
                    ledger.arrivals.note(entry.number, self.run.n - entry.number, played, out_of_turn)
            ledger.log.add(entry.row(value, fate))  # here it takes effect
            del pending[id]
            self.undo = None
        except BaseException:
            self.mend()
            raise
        if fate == EXPIRED:
            ledger.expired += 1
        if entry.user is not None and ledger.users.get(entry.user) == id:
            del ledger.users[entry.user]
        if self.changes is not None:
            self.changes.append(["settle", id, value, loss, fate])
        if is_next:
            queue.popleft()
            if queue:
                self.take_turns()

    def take_turns(self, overdue: float = 0) -> None:
        """Learn the held outcomes at the head of the queue. No decision before `overdue` holds them up."""
        ledger = self.ledger
        while ledger.queue:
            entry = ledger.queue[0]
            if entry.id in ledger.held:
                try:
                    self._learn(entry, ledger.held[entry.id][2])
                    del ledger.held[entry.id]  # here it takes effect
                    self.undo = None
                except BaseException:
                    self.mend()
                    raise
            elif entry.id in ledger.pending and not (ledger.held and entry.number < overdue):
                break
            ledger.queue.popleft()

    def play(self, position: int, loss: Any, p: float, x: Any) -> None:
        """Learn a round that has no entry."""
        try:
            self.undo = None, self.run.mark()
            self.run.play(position, loss, p, x)
            self.undo = None  # here it takes effect
        except BaseException:
            self.mend()
            raise

    def _learn(self, entry: Entry, loss: Any, may_refuse: bool = False) -> None:
        run, arms, joined = self.run, self.arms, self.ledger.log.joined
        position = self.position(entry) if joined else arms.positions.get(entry.arm)
        if position is None:
            return
        p, offered, extras = entry.record
        absent = arms.absent(offered) if offered else None
        if self.sees_all:  # an arm that was added since neither gains nor loses
            loss = np.array([loss.get(str(arm), loss[str(entry.arm)]) for arm in arms.names])
        elif joined and entry.number < max(joined.values()) and run.takes_absences:
            newer = np.array([joined.get(arm, 0) > entry.number for arm in arms.names], float)
            absent = newer if absent is None else np.maximum(newer, absent)
        self.undo = entry.id, run.mark()
        try:
            run.learn(position, loss, p, absent, extras)
        except Exception as error:  # only its own caller can be refused, or it would block every request
            if may_refuse:
                raise
            self._warn("refused", f"The outcome of the decision {entry.id} is logged, but {error}")

    def position(self, entry: Entry) -> int | None:
        """Of the decision's arm, unless that has been removed, even if another has taken its name."""
        is_current = entry.number >= self.ledger.log.joined.get(entry.arm, 0)
        return self.arms.positions.get(entry.arm) if is_current else None

    def entry_of(self, user: str, offered: Sequence[Arm] | None) -> Entry | None:
        """The user's pending decision, if its arm is still to be had."""
        entry = self.ledger.pending.get(self.ledger.users.get(user, ""))
        if entry is None or self.position(entry) is None or (offered and entry.arm not in offered):
            return None
        return entry

    def make_room(self, now: float) -> None:
        """Do what is due before a decision, if earlier ones are still open."""
        ledger, options = self.ledger, self.options
        if options.max_age:
            self.expire(now)
        while len(ledger.pending) >= options.max_pending:
            if options.max_age or options.expire_to is None:  # or else this is how they are meant to expire
                self._warn(
                    "max_pending",
                    f"More than max_pending={options.max_pending:,} decisions wait for an outcome, so the "
                    "oldest expire, and their outcomes will be refused. Raise max_pending, or lower max_age.",
                )
            self._expire_oldest()
        if ledger.held:
            self.stop_waiting()
        if self.run.n >= self._next_check:
            self._check_traffic()

    def expire(self, now: float) -> None:
        """`now` is on the ledger's clock."""
        pending, limit = self.ledger.pending, now - (self.options.max_age or math.inf)
        while pending and next(iter(pending.values())).born < limit:
            self._expire_oldest()

    def _expire_oldest(self) -> None:
        entry, value = next(iter(self.ledger.pending.values())), self.options.expire_to
        self.settle(entry, value, None if value is None else self.scale.read(value)[1], EXPIRED)

    def stop_waiting(self) -> None:
        """Pass over the decisions whose outcomes are overdue. If one still comes, it is learned then."""
        if overdue := self.ledger.overdue(self.run.n, self.options):
            self.take_turns(overdue)
            if self.changes is not None:
                self.changes.append(["pass", overdue])

    def drain(self, end: int) -> None:
        self.ledger.log.drain(end)
        if self.changes is not None:
            self.changes.append(["drain", end])

    def redo(self, changes: Iterable[Sequence[Any]]) -> None:
        """Make again the changes that another joiner collected. They depend on no clock and on no draw."""
        for kind, *details in changes:
            if kind == "open":
                self.open(entry := read_entry(details[0]))
                self.run.n = entry.number
            elif kind == "settle":
                self.settle(self.ledger.pending[details[0]], *details[1:])
            else:
                (self.take_turns if kind == "pass" else self.drain)(*details)

    def mend(self) -> None:
        """After a step was cut short, let its outcome count fully or not at all."""
        self.ledger.mend()
        if self.undo:
            id, before = self.undo
            if id is None or id in self.ledger.pending or id in self.ledger.held:
                self.run.rewind(before)
        self.undo = None

    def mended_copy(self) -> "Joiner":
        """For a signal's handler to read. The step that it interrupted will go on in the original."""
        twin = copy.copy(self)
        twin.run, twin.ledger = self.run.copy(), self.ledger.copy()
        twin.mend()
        return twin

    def status(self) -> list[dict[str, Any]]:
        """The rows of `Learner.status`."""
        ledger, totals = self.ledger, self.ledger.log.totals().arms
        pending = Counter(entry.arm for entry in ledger.pending.values() if self.position(entry) is not None)
        sums = {arm: list(totals.get(arm, NO_ROWS)) for arm in self.arms.names}
        for entry, value, _ in ledger.held.values() if self.options.expire_to is not None else ():
            if value is not None and self.position(entry) is not None:
                sums[entry.arm][1] -= 1
                sums[entry.arm][2] -= value
        chances = self.run.chances(self._recent_contexts())
        return [
            {"arm": arm, "decisions": rows + pending[arm], "pending": pending[arm]}
            | {"mean": total / valued if valued else None, "probability": chance}
            for (arm, (rows, valued, total)), chance in zip(sums.items(), chances, strict=True)
        ]

    def _recent_contexts(self) -> list[Any]:
        """Their features. They stand for the next decision's, which is not known."""
        ledger, encoder = self.ledger, self.options.context
        if not (encoder and self.run.d):
            return [None]
        rows = [entry.row() for entry in islice(reversed(ledger.pending.values()), RECENT_CONTEXTS)]
        rows += ledger.log.rows(max(ledger.log.start, ledger.log.end - RECENT_CONTEXTS))
        contexts = [
            dict(zip(encoder.columns, row[-1], strict=True)) for row in sorted(rows)[-RECENT_CONTEXTS:]
        ]
        return list(map(encoder.encode, contexts or [{}]))

    def _check_traffic(self) -> None:
        ledger, n = self.ledger, self.run.n
        self._next_check = n + max(CHECK_EVERY, len(ledger.pending))
        heard, due, totals = {}, n - ledger.arrivals.longest_delay(), ledger.log.totals().arms
        if self.options.expire_to is None:  # or else every decision gets a value
            waiting = Counter((entry.arm, entry.number < due) for entry in ledger.pending.values())
            for arm in self.arms.names:
                rows, valued, total = totals.get(arm, NO_ROWS)
                heard[arm] = rows + waiting[arm, True], valued, total, waiting[arm, False]
        for kind, text in harms(ledger.arrivals, heard, needs_probabilities(self.run.rule)).items():
            self._warn(kind, text)

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self.warned:
            self.warned.add(kind)
            warnings.warn(text, stacklevel=4)
