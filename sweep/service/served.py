"""A learner whose every change is in its journal before a caller hears of it."""

import contextlib
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice
from sweep.online.journal import Journal
from sweep.online.learner import Learner
from sweep.online.making import load_learner

COMPACT_EVERY = 5000  # requests
KEEP_EVERY = 256  # rows of the log. They go to the journal in small lots, so that no request waits long


class ServedLearner:
    """It holds the lock on a learner's file, and writes that file. One thread at a time may use it."""

    def __init__(self, path: str | os.PathLike[str], keywords: Mapping[str, Any]) -> None:
        """`keywords` are those of `load_learner`."""
        self.path, self._plugins = Path(os.path.realpath(path)), keywords.get("plugins", ())
        if not self.path.is_file():
            raise InputError(f"There is no file {path}. `sweep advise` or `learner.save` writes one.")
        self._file_lock = FileLock(f"{self.path}.lock", timeout=0, thread_local=False)
        try:
            self._file_lock.acquire()
            self._load(keywords)
        except Timeout:
            raise InputError(
                f"Another `sweep serve` has {path} open. Use that server, or serve a copy of the file."
            ) from None
        except (OSError, ValueError, sqlite3.Error) as error:
            self._file_lock.release()
            raise (
                error if isinstance(error, InputError) else InputError(f"{path} cannot be served: {error}.")
            ) from None

    def _load(self, keywords: Mapping[str, Any]) -> None:
        self.learner = load_learner(self.path, **keywords)
        self._journal = Journal(self.path, self.learner._journal)
        for unfinished in self.path.parent.glob("*.tmp"):  # left by a kill during a compaction
            if unfinished.name[: -len(".0123456789ab.tmp")] == self.path.name:
                unfinished.unlink(missing_ok=True)
        self._journal.append([])  # so no earlier copy of the file passes for this one
        self._compact(with_log=False)
        self.learner._joiner.changes, self.is_sound = [], True

    @contextlib.contextmanager
    def changing(self) -> Iterator[Learner]:
        """Whatever the learner does inside this is journaled on leaving. A refused request can expire others.

        Raises:
            SweepError: If the journal cannot be written. Then the changes are taken back.
        """
        if not self.is_sound:
            with self._writing():
                self._journal.close()
                self._load({"plugins": self._plugins})
        with self._writing():
            self._journal.keep(self.learner._joiner.ledger.log, at_least=KEEP_EVERY)
        if len(self._journal) >= self._compact_at:
            self._compact_if_possible()
        try:
            yield self.learner
        finally:
            if changes := self.learner._joiner.changes:
                with self._writing():
                    self._journal.append(changes)
                changes.clear()

    def reasons(self, ids: Sequence[str]) -> dict[str, str]:
        """Why each of these decisions is not pending."""
        with self._writing():
            self._journal.keep(self.learner._joiner.ledger.log)
            return {id: self._journal.reason(id) for id in ids}

    def close(self) -> None:
        """Leave the whole learner in its file, with its log."""
        try:
            if self.is_sound:
                with self._writing():
                    self._compact(with_log=True, serving=False)
        finally:
            self._journal.close()
            self._file_lock.release()

    def _compact(self, with_log: bool, serving: bool = True) -> None:
        learner = self.learner
        with self._journal.compacting(learner._joiner.ledger.log, serving) as mark:
            learner._journal = mark
            learner._save(self.path, with_log)
        # The time that it takes grows with the open decisions, so with many of them it is done less often
        self._compact_at = max(COMPACT_EVERY, len(learner._joiner.ledger.pending) + learner.held)

    def _compact_if_possible(self) -> None:
        try:
            self._compact(with_log=False)
        except (OSError, sqlite3.Error) as error:
            notice(f"Warning: {self.path} cannot be written, so its journal grows: {error}")
            self._compact_at += COMPACT_EVERY

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, sqlite3.Error) as error:
            self.is_sound = False  # the learner is ahead of its journal, and is loaded again
            raise SweepError(f"The journal of {self.path.name} cannot be written: {error}.") from None
