"""An algorithm in service: the rule of a sweep, one request at a time."""

import contextlib
import math
import os
import threading
import warnings
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from time import time
from typing import TYPE_CHECKING, Any

import numpy as np

from actors.algorithm import FullInformation
from actors.catalogue import Reference
from actors.lanes.random import RUNS, stream_keys
from sweep.messages.errors import InputError
from sweep.online import history, saving
from sweep.online.arms import ArmNames
from sweep.online.arrivals import harms
from sweep.online.decisions import EXPIRED, Arm, Decision, DecisionLog, log_frame, status_frame
from sweep.online.ledger import IDS, Entry, Ledger, Loss, read_entry
from sweep.online.options import Options
from sweep.online.rules import rule_of
from sweep.online.run import Run
from sweep.online.values import as_user, paired

if TYPE_CHECKING:
    import polars as pl

CHECK_EVERY = 5000  # decisions between two looks at whether the traffic misleads


class Learner:
    """A bandit algorithm that makes decisions for a service, and learns from their outcomes.

    Make one with `sweep.learner` or `sweep.load_learner`. Outcomes may come late, out of order or never. They
    are learned in the order of their decisions, so the order of arrival teaches nothing.

    Threads may share a learner, and it can be pickled. A signal's handler may call `save`, `log`, `counts`
    and `status`. A forked process gets a copy with random numbers and ids of its own. To share one learner
    among processes, run `sweep serve` and use `sweep.connect`.

    Attributes:
        T: The horizon that it was tuned for, or None.
        params: The values of the algorithm's parameters.

    Examples:
        >>> import sweep
        >>> learner = sweep.learner("thompson", arms=["red", "green"], values="reward")
        >>> decision = learner.decide()
        >>> learner.observe(decision.id, 1)
        >>> learner
        <Learner thompson: 2 arms, 1 learned, 0 pending>
    """

    def __init__(self, algorithm: Reference, run: Run, arms: ArmNames, options: Options) -> None:
        self._algorithm, self._run, self._arms, self._options = algorithm, run, arms, options
        self._scale, self._ledger = options.to_losses(), Ledger(options.max_log)
        self._sees_all, self._in_order = issubclass(run.rule, FullInformation), options.order == "decision"
        self._lock: Any = threading.RLock()  # a signal's handler may find it held by its own thread
        self._undo: tuple[str | None, Any] | None = None  # the id being learned, and the run before that
        self._changes: list[Any] | None = None  # a server's journal collects them here
        self._journal: Any = None  # how much of which journal the state includes
        self._saves, self._saved = 0, dict[str, int]()  # the snapshots taken; the latest one in each file
        self._forks, self._next_check, self._warned = 0, run.n + 2 * CHECK_EVERY, set[str]()
        self.T, self.params = run.T or None, run.params
        with _registry:
            _learners.add(self)

    @property
    def arms(self) -> list[Arm]:
        """The arms' names, in the order of `probabilities`."""
        return list(self._arms.names)

    @property
    def K(self) -> int:
        """The number of arms."""
        return len(self._arms.names)

    @property
    def rounds(self) -> int:
        """The number of outcomes learned, with those that are `held` for their turn."""
        with self._lock:
            run, ledger = self._whole(interrupted=self._undo is not None)
            return run.t - 1 + sum(self._position(entry) is not None for entry, _, _ in ledger.held.values())

    @property
    def held(self) -> int:
        """The number of outcomes that have come, and wait for those of earlier decisions to be learned."""
        return len(self._ledger.held)

    def decide(
        self, available: Iterable[Arm] | None = None, *, user: str | int | None = None, context: Any = None
    ) -> Decision:
        """Draw an arm. The decision is pending until it is observed or expires.

        Args:
            available: The arms to choose among. By default, all.
            user: Whom the decision is for. While that user's decision is pending, and its arm is available,
                the same decision is given again, and it counts once.
            context: What is known before the decision. A learner that was made without contexts refuses it.

        Returns:
            The decision's id, its arm, and the probability that the arm had.

        Raises:
            InputError: If an arm is unknown, or the rule cannot choose among some of its arms.
        """
        if context is not None:
            raise InputError("This learner was made without contexts, so leave `context` out.")
        with self._lock:
            run, options, ledger = self._run, self._options, self._ledger
            offered = absent = None
            if available is not None and (offered := self._arms.offered(available)):
                if not self._sees_all:
                    run.require("arm_absent", "choose among some of its arms")
                absent = self._arms.absent(offered)
            if user is not None and (kept := self._decision_of(user := as_user(user), offered)):
                return kept
            now = time()
            born = ledger.clock(now) if options.max_age else now
            if ledger.pending or ledger.queue:
                self._make_room(born)
            position, p = run.decide(absent)
            probability = run.chance(position, p, absent, options.draws)
            id, arm = f"{IDS.prefix}{next(IDS.serials)}", self._arms.names[position]
            # tuple.__new__ takes half the time of a named tuple's own constructor
            self._open(tuple.__new__(Entry, (run.n, id, now, arm, probability, user, born, (p, offered))))
        return tuple.__new__(Decision, (id, arm, probability))

    def observe(self, id: str, value: Any) -> None:
        """Report a decision's outcome, in any order and after any delay.

        Args:
            id: The decision's id.
            value: The loss or the reward, in the learner's `scale`. A rule with full information takes every
                arm's value, as a list or a dict.

        Raises:
            InputError: If the decision is not pending, or the value is not a finite number. Nothing changes.
        """
        with self._lock:
            ledger = self._ledger
            if self._options.max_age:
                self._expire(ledger.clock(time()))
            if not isinstance(id, str) or id not in ledger.pending:
                ledger.require([id])
            entry = ledger.pending[id]
            value, loss, clipped = self._read_all(entry, value) if self._sees_all else self._scale.read(value)
            self._settle(entry, value, loss, clipped, may_refuse=True)

    def observe_many(self, ids: Iterable[str], values: Iterable[Any]) -> None:
        """Report a batch of outcomes: all of them are taken, or none is. Their order does not matter.

        Args:
            ids: The decisions' ids, as a list, an array or a column of a frame.
            values: Their values, as `observe` takes them.

        Raises:
            InputError: If `observe` would refuse one of them, an id comes twice, or the lengths differ.
        """
        ids, values = paired(ids, values)
        with self._lock:
            ledger, outcomes = self._ledger, {}
            self._expire(ledger.clock(time()))
            ledger.require(ids)
            for id, value in zip(ids, values, strict=True):
                entry = ledger.pending[id]
                try:
                    if entry.number in outcomes:
                        raise InputError("it is in the batch twice.")
                    read = self._read_all(entry, value) if self._sees_all else self._scale.read(value)
                except InputError as error:
                    raise InputError(f"The batch is refused, because of the id {id!r}: {error}") from None
                outcomes[entry.number] = entry, *read
            for number in sorted(outcomes):
                self._settle(*outcomes[number])

    def add_arm(self, arm: Arm) -> None:
        """Add an arm. It starts level with the leader, or as untried, and the others keep what was learned.

        Decisions that were made before count as ones in which it was not available. That holds even if a
        removed arm had the same name.

        Raises:
            InputError: If the name is taken, or the rule is a plug-in without the method `arm_added`.
        """
        with self._lock:
            arms = ArmNames([*self._arms.names, arm])
            self._run.require("arm_added", "add an arm")
            run = self._run.with_arm()
            self._ledger.log.welcome(arms.names[-1], run.n + 1)
            self._run, self._arms = run, arms

    def remove_arm(self, arm: Arm) -> None:
        """Remove an arm. Outcomes that it still owes are accepted and logged, but teach nothing.

        Raises:
            InputError: If only one arm would be left, or the rule is a plug-in without `arm_removed`.
        """
        with self._lock:
            position, names = self._arms.position(arm), self._arms.names
            arms = ArmNames(names[:position] + names[position + 1 :])
            self._run.require("arm_removed", "remove an arm")
            self._run, self._arms = self._run.without_arm(position), arms

    def counts(self) -> dict[str, int]:
        """Count the decisions so far.

        Returns:
            `decisions`, which is the sum of `pending`, `observed` and `expired`. Also the values that were
            `clipped` to the scale, and the `unlogged` rows that a full log has lost.
        """
        with self._reading() as (_, ledger):
            return ledger.counts()

    def status(self) -> "pl.DataFrame":
        """Show how each arm is doing.

        Returns:
            A frame with a row for each `arm`: its `decisions`, how many of those are `pending`, the `mean` of
            its values as they were given, and its `probability` in the next decision. With `expire_to`, the
            mean leaves out held outcomes, since the silent decisions beside them are not yet counted.
        """
        return status_frame(self._status())

    def log(self, drain: bool = False) -> "pl.DataFrame":
        """List the decisions, in the order in which they were made. `sweep.advise` reads this as it is.

        Args:
            drain: Give only those that are no longer pending, and then forget them. Each is given once.

        Returns:
            A frame of `id`, `time` (UTC), `arm`, `probability` and `value`, which is null while pending.
            If a decision was made for a `user`, it has that column too.
        """
        while True:
            log, pending = self._copy_of_log(with_pending=not drain)
            frame = log_frame(log, pending, self._arms.names)  # before anything is forgotten
            with self._lock:
                if not drain:
                    return frame
                if self._ledger.log.drained == log.drained:  # or else another thread has taken these rows
                    self._drain(log.end)
                    return frame

    def replay(self, log: Any) -> None:
        """Learn all of a past log, or nothing.

        Args:
            log: A Polars or pandas frame with the columns `arm`, `value` and, for a rule that divides by it,
                `probability`. If it has a column `time` of dates or numbers, it is learned in that order.
        """
        with self._lock:
            run = self._run.copy()
            self._ledger.clipped += history.replay(log, run, self._arms, self._scale)
            self._run = run

    def probabilities(self) -> np.ndarray:
        """The chance of each arm in the coming decision. For a sampler, they are those given its sample."""
        with self._lock:
            self._stop_waiting()
            return self._run.peek()[1]

    def select(self) -> Arm:
        """The arm of the coming decision, which stays the same until `update`, `decide` or `observe`."""
        with self._lock:
            self._stop_waiting()
            return self._arms.names[self._run.peek()[0]]

    def update(self, arm: Arm, loss: Any, probability: float | None = None) -> None:
        """Learn a whole round at once. It has no id, and no row in the log.

        Args:
            arm: The arm that was played.
            loss: Its value, as `observe` takes it.
            probability: The chance that the arm really had. Leave it out only for the arm of `select`.
        """
        with self._lock:
            run, position = self._run, self._arms.position(arm)
            if self._sees_all:
                _, loss, clipped = self._scale.read_all(loss, self._arms.names, position)
            else:
                _, loss, clipped = self._scale.read(loss)
            if probability is None:
                own, chances = run.peek()
                if own != position and history.needs_probabilities(run.rule):
                    warnings.warn(history.NOT_ITS_OWN_DRAW, stacklevel=2)
                probability = chances[position]
            else:
                probability = history.as_probability(probability)
            try:
                self._undo = None, _mark(run)
                run.play(position, loss, probability)
                self._undo = None
            except BaseException:
                self._recover()
                raise
            self._ledger.clipped += clipped

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the learner as JSON, for `sweep.load_learner`.

        The file is replaced in one step, so a crash leaves the earlier one whole. It keeps its permissions,
        and a symbolic link is followed.
        """
        self._save(path, with_log=True)

    def __repr__(self) -> str:
        figures = f"{self.K:,} arms, {self.rounds:,} learned, {len(self._ledger.pending):,} pending"
        return f"<Learner {self._algorithm.name}: {figures}>"

    # A decision's life: it is opened, then settled by its outcome or by expiry, and learned in its turn.

    def _open(self, entry: Entry) -> None:
        ledger = self._ledger
        if self._in_order:
            ledger.queue.append(entry)
        if entry.user is not None:
            ledger.users[entry.user] = entry.id
        ledger.pending[entry.id] = entry
        if self._changes is not None:
            self._changes.append(["open", ledger.written(entry)])

    def _settle(
        self, entry: Entry, value: float | None, loss: Loss | None, fate: int, may_refuse: bool = False
    ) -> None:
        """Log a pending decision. Its loss is learned now if no earlier one is awaited, and is else held."""
        ledger, id = self._ledger, entry.id
        queue, pending = ledger.queue, ledger.pending
        is_next = bool(queue) and queue[0].id == id
        try:
            if loss is not None:
                out_of_turn = not is_next and (not queue or entry.number < queue[0].number)
                if is_next or out_of_turn:
                    self._learn(entry, loss, may_refuse)
                else:
                    ledger.held[id] = entry, value, loss
                if len(pending) > 1 or entry.number != self._run.n:  # or else there is no order to speak of
                    played = loss.get(str(entry.arm), 0.5) if isinstance(loss, dict) else loss
                    ledger.arrivals.note(entry.number, self._run.n - entry.number, played, out_of_turn)
            ledger.log.add(entry[:6] + (value, fate))  # noqa: RUF005 (twice as fast)
            del pending[id]
            self._undo = None
        except BaseException:
            self._recover()
            raise
        if fate == EXPIRED:
            ledger.expired += 1
        if entry.user is not None and ledger.users.get(entry.user) == id:
            del ledger.users[entry.user]
        if self._changes is not None:
            self._changes.append(["settle", id, value, loss, fate])
        if is_next:
            queue.popleft()
            if queue:
                self._take_turns()

    def _take_turns(self, overdue: float = 0) -> None:
        """Learn the held outcomes at the head of the queue. No decision before `overdue` holds them up."""
        ledger = self._ledger
        while ledger.queue:
            entry = ledger.queue[0]
            if entry.id in ledger.held:
                try:
                    self._learn(entry, ledger.held[entry.id][2])
                    del ledger.held[entry.id]
                    self._undo = None
                except BaseException:
                    self._recover()
                    raise
            elif entry.id in ledger.pending and not (ledger.held and entry.number < overdue):
                break
            ledger.queue.popleft()

    def _learn(self, entry: Entry, loss: Any, may_refuse: bool = False) -> None:
        run, arms, joined = self._run, self._arms, self._ledger.log.joined
        position = self._position(entry) if joined else arms.positions.get(entry.arm)
        if position is None:
            return
        p, offered = entry.record
        absent = arms.absent(offered) if offered else None
        if self._sees_all:  # an arm that was added since neither gains nor loses
            loss = np.array([loss.get(str(arm), loss[str(entry.arm)]) for arm in arms.names])
        elif joined and entry.number < max(joined.values()) and _has(run, "arm_absent"):
            newer = np.array([joined.get(arm, 0) > entry.number for arm in arms.names])
            absent = newer if absent is None else newer | absent
        self._undo = entry.id, _mark(run)
        try:
            run.learn(position, loss, p, absent)
        except Exception as error:  # only its own caller can be refused, or it would block every request
            if may_refuse:
                raise
            self._warn("refused", f"The outcome of the decision {entry.id} is logged, but {error}")

    def _position(self, entry: Entry) -> int | None:
        """Of the decision's arm, unless that has been removed, even if another has taken its name."""
        is_current = entry.number >= self._ledger.log.joined.get(entry.arm, 0)
        return self._arms.positions.get(entry.arm) if is_current else None

    def _read_all(self, entry: Entry, given: Any) -> tuple[float | None, Loss, bool]:
        value, losses, clipped = self._scale.read_all(given, self._arms.names, self._position(entry))
        return value, dict(zip(map(str, self._arms.names), losses.tolist(), strict=True)), clipped

    def _decision_of(self, user: str, offered: Sequence[Arm] | None) -> Decision | None:
        self._expire(self._ledger.clock(time()))
        entry = self._ledger.pending.get(self._ledger.users.get(user, ""))
        if entry is None or self._position(entry) is None or (offered and entry.arm not in offered):
            return None
        return Decision(entry.id, entry.arm, entry.probability)

    def _make_room(self, now: float) -> None:
        """What is due before a decision, if earlier ones are still open."""
        ledger, options = self._ledger, self._options
        if options.max_age:
            self._expire(now)
        while len(ledger.pending) >= options.max_pending:
            if options.max_age or options.expire_to is None:  # or else this is how they are meant to expire
                self._warn(
                    "max_pending",
                    f"More than max_pending={options.max_pending:,} decisions wait for an outcome, so the "
                    "oldest expire, and their outcomes will be refused. Raise max_pending, or lower max_age.",
                )
            self._expire_oldest()
        if ledger.held:
            self._stop_waiting()
        if self._run.n >= self._next_check:
            self._check_traffic()

    def _expire(self, now: float) -> None:
        pending, limit = self._ledger.pending, now - (self._options.max_age or math.inf)
        while pending and next(iter(pending.values())).born < limit:
            self._expire_oldest()

    def _expire_oldest(self) -> None:
        entry, value = next(iter(self._ledger.pending.values())), self._options.expire_to
        self._settle(entry, value, None if value is None else self._scale.read(value)[1], EXPIRED)

    def _stop_waiting(self) -> None:
        """Pass over the decisions whose outcomes are overdue. If one still comes, it is learned then."""
        if overdue := self._ledger.overdue(self._run.n, self._options):
            self._take_turns(overdue)
            if self._changes is not None:
                self._changes.append(["pass", overdue])

    def _check_traffic(self) -> None:
        ledger, n = self._ledger, self._run.n
        self._next_check = n + max(CHECK_EVERY, len(ledger.pending))
        heard, due = {}, n - ledger.arrivals.longest_wait()
        if self._options.expire_to is None:  # or else every decision gets a value
            waiting = Counter((entry.arm, entry.number < due) for entry in ledger.pending.values())
            for arm, (rows, valued, total) in self._of_each_arm(ledger.log.totals().arms):
                heard[arm] = rows + waiting[arm, True], valued, total, waiting[arm, False]
        for kind, text in harms(ledger.arrivals, heard, history.needs_probabilities(self._run.rule)).items():
            self._warn(kind, text)

    def _warn(self, kind: str, text: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warnings.warn(text, stacklevel=4)

    # Reading. A signal's handler, or an exception such as KeyboardInterrupt, may come between any two steps.

    @contextlib.contextmanager
    def _reading(self, expire: bool = True) -> Iterator[tuple[Run, Ledger]]:
        interrupted = self._lock._is_owned()
        with self._lock:
            if expire and not interrupted:
                self._expire(self._ledger.clock(time()))
            yield self._whole(interrupted)

    def _whole(self, interrupted: bool) -> tuple[Run, Ledger]:
        """The state. If a change is under way, a copy in which each outcome counts fully or not at all."""
        if not interrupted:
            return self._run, self._ledger
        run, ledger = self._run.copy(), self._ledger.copy()
        self._mend(run, ledger)
        return run, ledger

    def _mend(self, run: Run, ledger: Ledger) -> None:
        ledger.mend()
        if self._undo:
            id, before = self._undo
            if id is None or id in ledger.pending or id in ledger.held:
                _rewind(run, before)

    def _recover(self) -> None:
        self._mend(self._run, self._ledger)
        self._undo = None

    def _of_each_arm(self, totals: Mapping[Arm, Sequence[Any]]) -> list[tuple[Arm, Sequence[Any]]]:
        return [(arm, totals.get(arm, (0, 0, 0.0))) for arm in self._arms.names]

    def _status(self) -> list[dict[str, Any]]:
        with self._reading() as (run, ledger):
            if run is self._run:
                self._stop_waiting()
            current = [entry.arm for entry in ledger.pending.values() if self._position(entry) is not None]
            pending, totals = Counter(current), dict(self._of_each_arm(ledger.log.totals().arms))
            for entry, value, _ in ledger.held.values() if self._options.expire_to is not None else ():
                if value is not None and self._position(entry) is not None:
                    rows, valued, total = totals[entry.arm]
                    totals[entry.arm] = rows, valued - 1, total - value
            chances = run.peek()[1].tolist()
        return [
            {"arm": arm, "decisions": rows + pending[arm], "pending": pending[arm]}
            | {"mean": total / valued if valued else None, "probability": chance}
            for (arm, (rows, valued, total)), chance in zip(totals.items(), chances, strict=True)
        ]

    def _copy_of_log(self, with_pending: bool) -> tuple[DecisionLog, list[Entry]]:
        with self._reading() as (_, ledger):
            log, pending = ledger.log.copy(), list(ledger.pending.values()) if with_pending else []
        if log.lost and 0 < log.end - log.start == log.max_rows:
            warnings.warn(
                f"The log is full at {log.max_rows:,} rows, and has lost its oldest. "
                "Call log(drain=True) more often, or raise max_log.",
                stacklevel=3,
            )
        return log, pending

    def _drain(self, end: int) -> None:
        self._ledger.log.drain(end)
        if self._changes is not None:
            self._changes.append(["drain", end])

    # Saving and restoring

    def _snapshot(self, with_log: bool = True) -> tuple[dict[str, Any], int]:
        """The learner as plain data, and the snapshot's number."""
        with self._reading(expire=False) as (run, ledger):
            saved = saving.snapshot(self._algorithm, run, self._arms, self._options) | ledger.snapshot()
            self._saves = number = self._saves + 1
            log, journal = ledger.log.copy(), self._journal
        return saved | {"log": saving.columns(log.rows() if with_log else []), "journal": journal}, number

    def _save(self, path: str | os.PathLike[str], with_log: bool) -> None:
        (saved, number), target = self._snapshot(with_log), os.path.realpath(path)
        with saving.written_beside(saved, target) as unfinished, self._lock:
            if number > self._saved.get(target, 0):  # or a slow save would put an old state over a newer one
                unfinished.replace(target)
                self._saved[target] = number

    def _restore(self, algorithm: Reference, saved: dict[str, Any]) -> None:
        Learner.__init__(self, algorithm, *saving.restored(rule_of(algorithm), saved))
        self._ledger.restore(saved, time())
        self._journal = saved["journal"]

    def _redo(self, changes: Iterable[Sequence[Any]]) -> None:
        """Make again the changes that were collected in `_changes`. They depend on no clock and no draw."""
        for kind, *details in changes:
            if kind == "open":
                self._open(entry := read_entry(details[0]))
                self._run.n = entry.number
            elif kind == "settle":
                self._settle(self._ledger.pending[details[0]], *details[1:])
            else:
                {"pass": self._take_turns, "drain": self._drain}[kind](*details)

    def __getstate__(self) -> dict[str, Any]:
        return {"_algorithm": self._algorithm, "saved": self._snapshot()[0]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        algorithm = state["_algorithm"]
        saved = state.get("saved") or saving.from_old_pickle(rule_of(algorithm), state)
        self._restore(algorithm, saving.upgraded(saved))


def _mark(run: Run) -> Any:
    return run.t, run.n, run._memory.tobytes()


def _rewind(run: Run, mark: Any) -> None:
    run.t, run.n = mark[:2]
    run._memory[:] = np.frombuffer(mark[2]).reshape(run._memory.shape)


def _has(run: Run, hook: str) -> bool:
    try:
        run.require(hook, "")
    except InputError:
        return False
    return True


# A fork copies only the thread that calls it. So it waits until no other thread is inside a learner.
_learners: "weakref.WeakSet[Learner]" = weakref.WeakSet()
_registry = threading.RLock()
_paused: list[Learner] = []


def _before_fork() -> None:
    _registry.acquire()
    for learner in list(_learners):
        learner._lock.acquire()
        learner._forks += 1
        _paused.append(learner)


def _after_fork(in_child: bool) -> None:
    while _paused:
        learner = _paused.pop()
        if in_child:  # its stream follows from the parent's and from which child it is, so a run repeats
            key = learner._run.fields()["_key"].view(np.uint64)
            learner._run.assign({"_key": stream_keys(RUNS, key, learner._forks)[0]})
        learner._lock.release()
    _registry.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork(False),
        after_in_child=lambda: _after_fork(True),
    )
