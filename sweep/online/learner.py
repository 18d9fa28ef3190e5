"""An algorithm in service: the rule of a sweep, one request at a time."""

import contextlib
import dataclasses
import os
import threading
import warnings
import weakref
from collections.abc import Iterable, Iterator
from time import time
from typing import TYPE_CHECKING, Any

import numpy as np

from actors.catalogue import Reference
from sweep.encoder import EXAMPLE
from sweep.messages.errors import InputError
from sweep.online import history, saving
from sweep.online.arms import ArmNames
from sweep.online.decisions import Arm, Decision, DecisionLog, log_frame, status_frame
from sweep.online.joiner import Joiner
from sweep.online.ledger import IDS, Entry, Loss
from sweep.online.rules import rule_of
from sweep.online.run import Run
from sweep.online.values import as_user, paired

if TYPE_CHECKING:
    import polars as pl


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

    def __init__(self, algorithm: Reference, joiner: Joiner) -> None:
        self._algorithm, self._joiner = algorithm, joiner
        self._lock: Any = threading.RLock()  # a signal's handler may find it held by its own thread
        self._journal: Any = None  # how much of which journal the state includes
        self._saves, self._saved = 0, dict[str, int]()  # the snapshots taken; the latest one in each file
        self._forks = 0
        self.T, self.params = joiner.run.T or None, joiner.run.params
        with _registry:
            _learners.add(self)

    @property
    def arms(self) -> list[Arm]:
        """The arms' names, in the order of `probabilities`."""
        return list(self._joiner.arms.names)

    @property
    def K(self) -> int:
        """The number of arms."""
        return len(self._joiner.arms.names)

    @property
    def rounds(self) -> int:
        """The number of outcomes learned, with those that are `held` for their turn."""
        with self._reading(expire=False) as joiner:
            held = [joiner.position(entry) for entry, _, _ in joiner.ledger.held.values()]
            return joiner.run.t - 1 + len(held) - held.count(None)

    @property
    def held(self) -> int:
        """The number of outcomes that have come, and wait for those of earlier decisions to be learned."""
        return len(self._joiner.ledger.held)

    def decide(
        self, available: Iterable[Arm] | None = None, user: str | int | None = None, context: Any = None
    ) -> Decision:
        """Draw an arm. The decision is pending until it is observed or expires.

        Args:
            available: The arms to choose among. By default, all.
            user: Whom the decision is for. While that user's decision is pending, and its arm is available,
                the same decision is given again, and it counts once.
            context: What is known before the decision, as a dict with the columns that the learner was made
                with. A column may be left out or None, and a category may be new.

        Returns:
            The decision's id, its arm, and the probability that the arm had.

        Raises:
            InputError: If an arm is unknown, the rule cannot choose among some of its arms, or the context is
                missing or does not fit.
        """
        self._lock.acquire()  # here and in `observe`, `with` would be a twelfth of the request
        try:
            joiner = self._joiner
            run, options, ledger = joiner.run, joiner.options, joiner.ledger
            offered = absent = cells = x = None
            if context is not None or options.context:
                cells, x = self._encoded(context)
            if available is not None:
                offered, absent = joiner.arms.offer(available)
                if offered and not run.takes_absences:
                    run.require("arm_absent", "choose among some of its arms")
            now = time()
            born = ledger.clock(now) if options.max_age else now
            if user is not None:
                joiner.expire(born)
                if kept := joiner.entry_of(user := as_user(user), offered):
                    return Decision(kept.id, kept.arm, kept.probability)
            if ledger.pending or ledger.queue:
                joiner.make_room(born)
            position, p = run.decide(absent, x)
            record = p, offered, run.extras() if run.has_extras else None
            probability = p if run.is_exact else run.chance(position, p, absent, options.draws)
            id, arm = f"{IDS.prefix}{next(IDS.serials)}", joiner.arms.names[position]
            joiner.open(Entry(run.n, id, now, arm, probability, user, cells, born, record))
        finally:
            self._lock.release()
        return tuple.__new__(Decision, (id, arm, probability))  # in half the time of Decision(...)

    def observe(self, id: str, value: Any) -> None:
        """Report a decision's outcome, in any order and after any delay.

        Args:
            id: The decision's id.
            value: The loss or the reward, in the learner's `scale`. A rule with full information takes every
                arm's value, as a list or a dict.

        Raises:
            InputError: If the decision is not pending, or the value is not a finite number. Nothing changes.
        """
        self._lock.acquire()
        try:
            joiner = self._joiner
            ledger = joiner.ledger
            if joiner.options.max_age:
                joiner.expire(ledger.clock(time()))
            if not isinstance(id, str) or id not in ledger.pending:
                ledger.require([id])
            entry = ledger.pending[id]
            value, loss, clipped = self._read(entry, value) if joiner.sees_all else joiner.scale.read(value)
            joiner.settle(entry, value, loss, clipped, True)
        finally:
            self._lock.release()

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
            joiner, ledger, outcomes = self._joiner, self._joiner.ledger, {}
            joiner.expire(ledger.clock(time()))
            ledger.require(ids)
            for id, value in zip(ids, values, strict=True):
                entry = ledger.pending[id]
                try:
                    if entry.number in outcomes:
                        raise InputError("it is in the batch twice.")
                    outcomes[entry.number] = entry, *self._read(entry, value)
                except InputError as error:
                    raise InputError(f"The batch is refused, because of the id {id!r}: {error}") from None
            for number in sorted(outcomes):
                joiner.settle(*outcomes[number])

    def add_arm(self, arm: Arm) -> None:
        """Add an arm. It starts level with the leader, or as untried, and the others keep what was learned.

        Decisions that were made before count as ones in which it was not available. That holds even if a
        removed arm had the same name.

        Raises:
            InputError: If the name is taken, or the rule is a plug-in without the method `arm_added`.
        """
        with self._lock:
            joiner = self._joiner
            arms = ArmNames([*joiner.arms.names, arm])
            joiner.run.require("arm_added", "add an arm")
            run = joiner.run.with_arm()
            joiner.ledger.log.welcome(arms.names[-1], run.n + 1)
            joiner.run, joiner.arms = run, arms

    def remove_arm(self, arm: Arm) -> None:
        """Remove an arm, and its floor. Outcomes that it still owes are logged, but teach nothing.

        Raises:
            InputError: If only one arm would be left, or the rule is a plug-in without `arm_removed`.
        """
        with self._lock:
            joiner = self._joiner
            position, names = joiner.arms.position(arm), joiner.arms.names
            arms = ArmNames(names[:position] + names[position + 1 :])
            joiner.run.require("arm_removed", "remove an arm")
            floors = {
                name: share for name, share in joiner.options.floors.items() if name != str(names[position])
            }
            run, options = (
                joiner.run.without_arm(position),
                dataclasses.replace(joiner.options, floors=floors),
            )
            joiner.run, joiner.arms, joiner.options = run, arms, options

    def counts(self) -> dict[str, int]:
        """Count the decisions so far.

        Returns:
            `decisions`, which is the sum of `pending`, `observed` and `expired`. Also the values that were
            `clipped` to the scale, and the `unlogged` rows that a full log has lost.
        """
        with self._reading() as joiner:
            return joiner.ledger.counts()

    def status(self) -> "pl.DataFrame":
        """Show how each arm is doing.

        Returns:
            A frame with a row for each `arm`: its `decisions`, how many of those are `pending`, the `mean` of
            its values as they were given, and its `probability` in the next decision. With `expire_to`, the
            mean leaves out held outcomes, since the silent decisions beside them are not yet counted. With
            contexts, the probability is the mean over the last 200 that are pending or in the log.
        """
        return status_frame(self._status())

    def recommend(self) -> Arm | None:
        """The arm that the rule takes for the best, by the outcomes that it has learned. It may be unsure.

        For a rule with no `recommend` of its own, this is the arm that `decide` has given most often.

        Returns:
            The arm, or None while there is nothing to go by.

        Examples:
            >>> import sweep
            >>> test = sweep.learner("track_and_stop", arms=["old", "new"], values="reward", delta=0.01)
            >>> while not test.would_stop():
            ...     decision = test.decide()
            ...     test.observe(decision.id, 1 if decision.arm == "new" else 0)
            >>> test.recommend()
            'new'
        """
        with self._lock:
            most = max(self._status(), key=lambda row: row["decisions"])
            position = self._run.conclusion()[0]
            if position is not None:
                return self._joiner.arms.names[position]
            return most["arm"] if most["decisions"] else None

    def would_stop(self) -> bool:
        """Whether the rule's `stops` holds now, by the outcomes that it has learned. False if it has none.

        The learner itself never stops, and later outcomes may change the answer.
        """
        with self._lock:
            self._status()  # lets overdue decisions expire
            return self._run.conclusion()[1]

    def log(self, drain: bool = False) -> "pl.DataFrame":
        """List the decisions, in the order in which they were made. `sweep.advise` reads this as it is.

        Args:
            drain: Give only those that are no longer pending, and then forget them. Each is given once.

        Returns:
            A frame of `id`, `time` (UTC), `arm`, `probability` and `value`, which is null while pending.
            If a decision was made for a `user`, it has that column too. Then come the context's columns.
        """
        while True:
            log, pending = self._copy_of_log(with_pending=not drain)
            frame = log_frame(log, pending, self.arms, self._joiner.options.context)  # before any is drained
            with self._lock:
                if not drain:
                    return frame
                if self._joiner.ledger.log.drained == log.drained:  # or another thread has taken these rows
                    self._joiner.drain(log.end)
                    return frame

    def replay(self, log: Any) -> None:
        """Learn all of a past log, or nothing.

        Args:
            log: A Polars or pandas frame with the columns `arm`, `value` and, for a rule that divides by it,
                `probability`. If it has a column `time` of dates or numbers, it is learned in that order.
                A rule that reads a context needs its columns too.
        """
        with self._lock:
            joiner, run = self._joiner, self._run.copy()
            joiner.ledger.clipped += history.replay(
                log, run, joiner.arms, joiner.scale, joiner.options.context
            )
            joiner.run = run

    def probabilities(self, context: Any = None) -> np.ndarray:
        """The chance of each arm in the coming decision. For a sampler, they are those given its sample."""
        with self._lock:
            self._joiner.stop_waiting()
            return self._run.peek(self._encoded(context)[1])[1]

    def select(self, context: Any = None) -> Arm:
        """The arm of the coming decision, which stays the same until `update`, `decide` or `observe`."""
        with self._lock:
            self._joiner.stop_waiting()
            return self._joiner.arms.names[self._run.peek(self._encoded(context)[1])[0]]

    def update(self, arm: Arm, loss: Any, probability: float | None = None, context: Any = None) -> None:
        """Learn a whole round at once. It has no id, and no row in the log.

        Args:
            arm: The arm that was played.
            loss: Its value, as `observe` takes it.
            probability: The chance that the arm really had. Leave it out only for the arm of `select`.
            context: The round's context, as `decide` takes it.
        """
        with self._lock:
            joiner = self._joiner
            run, position, x = joiner.run, joiner.arms.position(arm), self._encoded(context)[1]
            if joiner.sees_all:
                _, loss, clipped = joiner.scale.read_all(loss, joiner.arms.names, position)
            else:
                _, loss, clipped = joiner.scale.read(loss)
            if probability is None:
                own, chances = run.peek(x)
                if own != position and history.needs_probabilities(run.rule):
                    warnings.warn(history.NOT_ITS_OWN_DRAW, stacklevel=2)
                probability = chances[position]
            else:
                probability = history.as_probability(probability)
            joiner.play(position, loss, probability, x)
            joiner.ledger.clipped += clipped

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the learner as JSON, for `sweep.load_learner`.

        The file is replaced in one step, so a crash leaves the earlier one whole. It keeps its permissions,
        and a symbolic link is followed.
        """
        self._save(path, with_log=True)

    def __repr__(self) -> str:
        figures = f"{self.K:,} arms, {self.rounds:,} learned, {len(self._joiner.ledger.pending):,} pending"
        return f"<Learner {self._algorithm.name}: {figures}>"

    @property
    def _run(self) -> Run:
        return self._joiner.run

    def _encoded(self, context: Any) -> tuple[Any, list[float] | None]:
        """A context's cells for the log, and its features if the rule reads them."""
        encoder, is_read = self._joiner.options.context, self._joiner.run.d > 0
        if encoder is None:
            if context is not None:
                raise InputError(f"This learner takes no context. Make one that does with context={EXAMPLE}.")
            return None, None
        if context is None and is_read:
            names = ", ".join(map(repr, encoder.columns))
            raise InputError(
                f"This learner needs a `context`, with {names:.300}. If none is known, give {{}}."
            )
        cells, x = encoder.read({} if context is None else context)
        return tuple(cells), x if is_read else None

    def _read(self, entry: Entry, given: Any) -> tuple[float | None, Loss, bool]:
        """An outcome's value, its loss, and whether it was clipped."""
        joiner, names = self._joiner, self._joiner.arms.names
        if not joiner.sees_all:
            return joiner.scale.read(given)
        value, losses, clipped = joiner.scale.read_all(given, names, joiner.position(entry))
        return value, dict(zip(map(str, names), losses.tolist(), strict=True)), clipped

    @contextlib.contextmanager
    def _reading(self, expire: bool = True) -> Iterator[Joiner]:
        """The state, under the lock. If this thread holds that already, a signal has interrupted it."""
        is_interrupted, joiner = self._lock._is_owned(), self._joiner
        with self._lock:
            if expire and not is_interrupted:
                joiner.expire(joiner.ledger.clock(time()))
            yield joiner.mended_copy() if is_interrupted else joiner

    def _status(self) -> list[dict[str, Any]]:
        with self._reading() as joiner:
            if joiner is self._joiner:
                joiner.stop_waiting()
            return joiner.status()

    def _copy_of_log(self, with_pending: bool) -> tuple[DecisionLog, list[Entry]]:
        with self._reading() as joiner:
            log, pending = (
                joiner.ledger.log.copy(),
                list(joiner.ledger.pending.values()) if with_pending else [],
            )
        if log.lost and 0 < log.end - log.start == log.max_rows:
            warnings.warn(
                f"The log is full at {log.max_rows:,} rows, and has lost its oldest. "
                "Call log(drain=True) more often, or raise max_log.",
                stacklevel=3,
            )
        return log, pending

    def _snapshot(self, with_log: bool = True) -> tuple[dict[str, Any], int]:
        """The learner as plain data, and the snapshot's number."""
        with self._reading(expire=False) as joiner:
            saved = saving.snapshot(self._algorithm, joiner)
            self._saves = number = self._saves + 1
            log, journal = joiner.ledger.log.copy(), self._journal
        return saved | {"log": saving.columns(log.rows() if with_log else []), "journal": journal}, number

    def _save(self, path: str | os.PathLike[str], with_log: bool) -> None:
        (saved, number), target = self._snapshot(with_log), os.path.realpath(path)
        with saving.written_beside(saved, target) as unfinished, self._lock:
            if number > self._saved.get(target, 0):  # or a slow save would put an old state over a newer one
                unfinished.replace(target)
                self._saved[target] = number

    def _restore(self, algorithm: Reference, saved: dict[str, Any]) -> None:
        Learner.__init__(self, algorithm, saving.restored(rule_of(algorithm), saved, time()))
        self._journal = saved["journal"]

    def __getstate__(self) -> dict[str, Any]:
        return {"_algorithm": self._algorithm, "saved": self._snapshot()[0]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        algorithm = state["_algorithm"]
        saved = state.get("saved") or saving.from_old_pickle(rule_of(algorithm), state)
        self._restore(algorithm, saving.upgraded(saved))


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
        if in_child:
            learner._run.branch(learner._forks)
        learner._lock.release()
    _registry.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork,
        after_in_parent=lambda: _after_fork(False),
        after_in_child=lambda: _after_fork(True),
    )
