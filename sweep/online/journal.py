"""What a served learner has done since its file was written, in SQLite beside that file.

The learner is its file, and then the journal's changes in order. To compact the journal is to write the file
again and drop those changes. The log's rows stay in the journal, so that the file is quick to write.
"""

import contextlib
import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from sweep.online import saving
from sweep.online.decisions import EXPIRED, DecisionLog

# A row of `log` is JSON, since SQLite can hold neither every name of an arm nor every Python string
SCHEMA = """
    CREATE TABLE IF NOT EXISTS owner (id TEXT, position INTEGER, serving INTEGER);
    CREATE TABLE IF NOT EXISTS changes (position INTEGER PRIMARY KEY, changes TEXT);
    CREATE TABLE IF NOT EXISTS log (position INTEGER PRIMARY KEY, id TEXT, fate INTEGER, row TEXT);
    CREATE INDEX IF NOT EXISTS log_by_id ON log (id);
"""
REMEMBERED_ROWS = 100_000  # at least, even if they are drained, to tell a repeated outcome from a stray one


def journal_path(path: str | os.PathLike[str]) -> Path:
    return Path(f"{os.path.realpath(path)}.journal")


def read_with_journal(path: str | os.PathLike[str]) -> tuple[dict[str, Any], list[Any]]:
    """A saved learner, and the changes that a server has made to it since. It may still be running."""
    saved = saving.read(path)
    if not (saved["journal"] and saved["journal"]["serving"] and journal_path(path).exists()):
        return saved, []
    try:
        with contextlib.closing(sqlite3.connect(f"{journal_path(path).as_uri()}?mode=ro", uri=True)) as db:
            db.execute("BEGIN")  # before the file is read again, so that no compaction comes between the two
            owner, saved = _owner(db), saving.read(path)
            if not (owner and _continues(owner, saved["journal"])):
                return saved, []
            position = saved["journal"]["position"]
            later = db.execute("SELECT * FROM changes WHERE position > ? ORDER BY 1", [position]).fetchall()
            start, end = saved["log_start"], sum(saved["counts"]["fates"]) - len(saved["log"]["id"])
            found = db.execute(
                "SELECT row FROM log WHERE position >= ? AND position < ? ORDER BY position", [start, end]
            )
            earlier = saving.columns([json.loads(row) for (row,) in found])
    except sqlite3.Error as error:
        raise ValueError(f"its journal, {journal_path(path)}, cannot be read: {error}") from None
    saved["log"] = {name: [*column, *saved["log"][name]] for name, column in earlier.items()}
    saved["journal"]["position"] += len(later)
    return saved, [change for _, changes in later for change in json.loads(changes)]


def _owner(db: sqlite3.Connection) -> Any:
    """The journal's id, the position at which it was last compacted, and whether a server has it open."""
    is_ready = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'log_by_id'").fetchone()
    return is_ready and db.execute("SELECT * FROM owner").fetchone()


def _continues(owner: Sequence[Any], mark: Mapping[str, Any] | None) -> bool:
    """Whether the journal has all the changes after a file with this mark."""
    return mark is not None and mark["id"] == owner[0] and mark["position"] >= owner[1]


class Journal:
    """The writing side. Its user holds the file's lock, and calls it from one thread at a time.

    A commit reaches the operating system before it returns, so it outlasts the process. It reaches the disk
    by the next compaction: a flush for each request would cost more than the rest of the request.
    """

    def __init__(self, path: str | os.PathLike[str], mark: Mapping[str, Any] | None) -> None:
        """`mark` is that of the loaded learner. Another learner's journal is emptied, or refused."""
        file = journal_path(path)
        if not file.exists():
            saving.create_like(file, os.path.realpath(path))
        self._db = db = sqlite3.connect(file, isolation_level=None, check_same_thread=False)
        db.executescript(f"PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; {SCHEMA}")
        owner = _owner(db)
        if mark is not None and owner and _continues(owner, mark):
            self._id, self._position, self._compacted = mark["id"], mark["position"], owner[1]
        elif owner and owner[2]:
            db.close()
            raise ValueError(
                f"{file} has decisions of a server that did not stop cleanly, and the learner's file has "
                "been replaced since. Put the earlier file back to go on with them, or move the journal away"
            )
        else:  # a server that stops cleanly leaves everything in the file
            self._id, self._position, self._compacted = os.urandom(8).hex(), 0, 0
            with self._transaction():
                for table in ("owner", "changes", "log"):
                    db.execute(f"DELETE FROM {table}")
                db.execute("INSERT INTO owner VALUES (?, 0, 0)", [self._id])
        self._logged = db.execute("SELECT coalesce(max(position) + 1, 0) FROM log").fetchone()[0]

    def __len__(self) -> int:
        return self._position - self._compacted

    def append(self, changes: list[Any]) -> None:
        """One request's changes, which count together or not at all."""
        self._db.execute("REPLACE INTO changes VALUES (?, ?)", (self._position + 1, json.dumps(changes)))
        self._position += 1

    def keep(self, log: DecisionLog, at_least: int = 1) -> None:
        """Add the rows that the log has gained, if there are so many."""
        if log.end - self._logged < at_least:
            return
        rows = log.rows(self._logged)
        numbered = enumerate(rows, log.end - len(rows))
        with self._transaction():
            self._db.executemany(
                "REPLACE INTO log VALUES (?, ?, ?, ?)",
                ((at, row[1], row[7], json.dumps(row)) for at, row in numbered),
            )
        self._logged = log.end

    def reason(self, id: str) -> str:
        """Why a decision is not pending, by the rows that are kept: "duplicate", "expired" or "unknown"."""
        found = id.isascii() and self._db.execute("SELECT fate FROM log WHERE id = ?", [id]).fetchone()
        return "unknown" if not found else "expired" if found[0] == EXPIRED else "duplicate"

    @contextlib.contextmanager
    def compacting(self, log: DecisionLog, serving: bool) -> Iterator[dict[str, Any]]:
        """Gives the mark to write the learner's file with, inside this. A kill at any point loses nothing."""
        self.keep(log)
        self._db.execute("PRAGMA wal_checkpoint")  # the rows are on the disk before a file relies on them
        yield {"id": self._id, "position": self._position, "serving": serving}
        with self._transaction():
            self._db.execute("UPDATE owner SET position = ?, serving = ?", (self._position, serving))
            self._db.execute("DELETE FROM changes")
            self._db.execute(
                "DELETE FROM log WHERE position < ?", [min(log.start, log.end - REMEMBERED_ROWS)]
            )
        self._compacted = self._position

    def close(self) -> None:
        self._db.close()

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
