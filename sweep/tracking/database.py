"""Makes a database fit for MLflow to open.

MLflow itself migrates any store that lacks a table, in many steps and under no lock. A race or a Ctrl-C
can then leave it unusable. Here its migrations run on a scratch copy, and a store changes in one transaction.
"""

import importlib.metadata
import re
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from actors.cache import cache_folder
from sweep.messages.errors import SweepError

ARTIFACTS = "mlartifacts"
BUSY_SECONDS = 60
# What a migration says of a store that a newer MLflow wrote, that is corrupt, or that was left half migrated
UNUSABLE = re.compile(
    r"Can't locate revision|malformed|not a database|already exists|duplicate column|no such (table|column)"
)


def sqlite_uri(path: Path) -> str | None:
    """SQLAlchemy 2.1 unquotes a URI's path. Version 2.0 does not, and has no URI for one with a `?`."""
    from sqlalchemy import URL, make_url

    uri = URL.create("sqlite", database=str(path)).render_as_string()
    return uri if make_url(uri).database == str(path) else None


def sqlite_path(uri: str) -> Path | None:
    from sqlalchemy import make_url

    url = make_url(uri)
    is_file = url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:")
    return Path(str(url.database)).resolve() if is_file and "uri" not in url.query else None


def prepare_own(path: Path, tell: Callable[[str], None]) -> None:
    """A results folder's store, which is made, migrated or begun anew. The caller holds its lock."""
    current = _revision(_empty_store())
    try:
        _fill_if_new(path)
        usable = _revision(path) == current or _migrate(path)
    except sqlite3.OperationalError:  # locked, or a full disk: nothing is wrong with the store
        raise
    except sqlite3.DatabaseError:
        usable = False
    if not usable:
        kept = path.parent / "superseded" / time.strftime("mlflow-%Y%m%d-%H%M%S.db")
        kept.parent.mkdir(exist_ok=True)
        for ending in ("-journal", "-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{path}{ending}").replace(f"{kept}{ending}")
        tell(f"{path} is damaged, or is a newer MLflow's. It is kept as {kept}, and a new one is built.")
        _fill_if_new(path)
    with closing(_connect(path)) as store:
        _follow_move(store, (path.parent / ARTIFACTS).as_uri())
        # The first release chose WAL, which is unsafe on a network disk. Leaving it takes being alone.
        with suppress(sqlite3.OperationalError):
            store.execute("PRAGMA busy_timeout = 0")
            store.execute("PRAGMA journal_mode = DELETE")


def prepare_given(uri: str, name: str) -> None:
    """A user's store, which is made if it is new, and otherwise never changed."""
    from alembic.migration import MigrationContext
    from sqlalchemy import create_engine, inspect, pool

    if path := sqlite_path(uri):
        _fill_if_new(path)
    with create_engine(uri, poolclass=pool.NullPool).connect() as store:
        is_new = not inspect(store).has_table("experiments")
        revision = MigrationContext.configure(store).get_current_revision()
    if not is_new and revision != _revision(_empty_store()):
        raise SweepError(
            f"The store {name} is not of this MLflow's version, {importlib.metadata.version('mlflow')}, and "
            "was left alone. If it is older, back it up and run `mlflow db upgrade URI`. If it is newer, "
            "upgrade MLflow."
        )


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=BUSY_SECONDS, isolation_level=None)


def _has(store: sqlite3.Connection, table: str) -> bool:
    return bool(store.execute("SELECT 1 FROM sqlite_master WHERE name = ?", [table]).fetchall())


def _revision(path: Path) -> str | None:
    with closing(_connect(path)) as store:
        if not _has(store, "alembic_version"):
            return None
        return store.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]


def _fill_if_new(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with closing(_connect(path)) as store:
        if _has(store, "experiments"):
            return
        with closing(_connect(_empty_store())) as empty:
            statements = [line for line in empty.iterdump() if line.startswith(("CREATE", "INSERT"))]
        store.execute("BEGIN IMMEDIATE")
        if not _has(store, "experiments"):  # another sweep may have been quicker
            for statement in statements:
                store.execute(statement)
            store.execute(
                "UPDATE experiments SET artifact_location = ?", [(path.parent / ARTIFACTS).as_uri()]
            )
        store.execute("COMMIT")


def _migrate(path: Path) -> bool:
    """False if the store is damaged or newer. Any other failure is no fault of the store's, and is raised."""
    with tempfile.TemporaryDirectory() as scratch, closing(_connect(path)) as store:
        copy = Path(scratch, "mlflow.db")
        with closing(_connect(copy)) as target:
            store.backup(target)
        upgrade = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", f"sqlite:///{copy.name}"]
        done = subprocess.run(upgrade, cwd=scratch, stdin=subprocess.DEVNULL, capture_output=True)
        if done.returncode == 0:
            with closing(_connect(copy)) as migrated:
                migrated.backup(store)
            return True
        report = done.stderr.decode(errors="replace")
        if done.returncode > 0 and UNUSABLE.search(report):
            return False
        causes = [line for line in report.splitlines() if re.match(r"[\w.]*Error\b", line)]
        cause = causes[-1] if causes else f"exit status {done.returncode}"
        raise SweepError(
            f"The migration of {path} failed ({cause[:200]}), and the store is as it was. Mend that and sync "
            "again, or move the store away to have a new one built."
        )


def close_connections(uri: str) -> None:
    """MLflow keeps its connections by URI, and so to a file that has since been deleted or replaced."""
    store = getattr(sys.modules.get("mlflow.store.tracking.sqlalchemy_store"), "SqlAlchemyStore", None)
    if engine := getattr(store, "_engine_map", {}).get(uri):
        engine.dispose()


def _follow_move(store: sqlite3.Connection, here: str) -> None:
    """MLflow knows artifacts by absolute paths. Those in the folder have moved with it."""
    moved = store.execute(
        """SELECT experiment_id, artifact_location FROM experiments
           WHERE artifact_location LIKE ? AND artifact_location != ? AND (
               experiment_id NOT IN (SELECT experiment_id FROM runs) OR experiment_id IN (
                   SELECT experiment_id FROM runs JOIN tags USING (run_uuid) WHERE key = 'sweep.folder'))""",
        [f"file:%/{ARTIFACTS}", here],
    ).fetchall()
    for experiment, there in moved:
        names = {"experiment": experiment, "here": here, "there": there}
        store.execute("BEGIN IMMEDIATE")
        store.execute(
            "UPDATE experiments SET artifact_location = :here WHERE experiment_id = :experiment", names
        )
        store.execute(
            """UPDATE runs SET artifact_uri = replace(artifact_uri, :there, :here)
               WHERE experiment_id = :experiment""",
            names,
        )
        store.execute("COMMIT")


def _empty_store() -> Path:
    """Making a store takes seconds. So it is made once for each version of MLflow, and copied."""
    empty = cache_folder("mlflow") / f"new-{importlib.metadata.version('mlflow')}.db"
    with suppress(sqlite3.DatabaseError):
        if empty.exists() and _revision(empty):
            return empty
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    with tempfile.TemporaryDirectory(dir=empty.parent) as scratch:
        new = Path(scratch, "mlflow.db")
        SqlAlchemyStore(sqlite_uri(new), scratch).engine.dispose()
        new.replace(empty)
    return empty
