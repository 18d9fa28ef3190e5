"""SQLite stores that are new, old, damaged, moved or someone else's."""

import os
import shutil
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from support import run_here
from support.scenario import SMALL, assert_tracked_once, contents, sync, tracked

import sweep
from sweep.store.folder import open_folder
from sweep.tracking import database
from sweep.tracking.destination import Destination
from sweep.tracking.sync import syncing


@pytest.fixture
def out(tmp_path):
    run_here(SMALL, tmp_path / "out")
    return tmp_path / "out"


def query(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as store:
        return store.execute(statement).fetchall()


def make_older(path):
    from alembic import command
    from mlflow.store.db.utils import _get_alembic_config

    command.downgrade(_get_alembic_config(f"sqlite:///{path}"), "-2")


def attach_report(out, uri=None):
    """Returns where it went."""
    (report := out.parent / "report").mkdir(exist_ok=True)
    (report / "index.html").write_text(out.name, "utf-8")
    with syncing(Destination(open_folder(out), uri)) as session:
        session.update()
        session.attach(report)
    shutil.rmtree(report)
    (page,) = out.parent.rglob("index.html")
    assert page.read_text("utf-8") == out.name
    return page


def test_our_older_store_is_migrated_with_its_notes_and_leaves_wal(out, tmp_path):
    sync(out)
    client, runs = tracked(out)
    client.set_tag(runs[0].info.run_id, "note", "mine")
    later = shutil.copytree(out, tmp_path / "later")  # which this process has no connection to
    make_older(later / "mlflow.db")
    query(later / "mlflow.db", "PRAGMA journal_mode = WAL")
    assert sync(later) == 0
    assert_tracked_once(later)
    assert tracked(later)[0].get_run(runs[0].info.run_id).data.tags["note"] == "mine"
    assert query(later / "mlflow.db", "PRAGMA journal_mode") == [("delete",)]


@pytest.mark.parametrize("fault", ["damaged", pytest.param("newer", marks=pytest.mark.long)])
def test_our_unusable_store_is_kept_and_another_is_built(out, capsys, fault):
    store = out / "mlflow.db"
    if fault == "newer":
        database.prepare_own(store, print)
        query(store, "UPDATE alembic_version SET version_num = 'from the future'")
    else:
        store.write_text("not a database" * 100)
    before = store.read_bytes()
    assert sync(out) == 2
    (kept,) = (out / "superseded").iterdir()
    assert kept.read_bytes() == before and str(kept) in capsys.readouterr().err


def test_a_users_older_store_is_left_alone(out, tmp_path):
    store = tmp_path / "theirs" / "mlflow.db"
    database.prepare_given(f"sqlite:///{store}", "theirs")
    make_older(store)
    before = contents(store.parent)
    with pytest.raises(sweep.SweepError, match="mlflow db upgrade"):
        sync(out, f"sqlite:///{store}")
    assert contents(store.parent) == before


def test_many_may_start_on_one_new_store(tmp_path):
    store, schema = tmp_path / "shared.db", "SELECT type, name, sql FROM sqlite_master ORDER BY name"
    with ThreadPoolExecutor(6) as threads:
        list(threads.map(database.prepare_given, [f"sqlite:///{store}"] * 6, "abcdef"))
    assert query(store, schema) == query(database._empty_store(), schema)
    assert query(store, "SELECT name FROM experiments") == [("Default",)]


def test_a_new_store_that_is_cut_short_is_still_new(out, tmp_path, monkeypatch):
    class Interrupted(sqlite3.Connection):
        def execute(self, statement, *values):
            if statement.startswith("CREATE INDEX"):
                raise KeyboardInterrupt
            return super().execute(statement, *values)

    store, connect = tmp_path / "shared.db", sqlite3.connect
    database._empty_store()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(sqlite3, "connect", lambda *each, **more: connect(*each, **more, factory=Interrupted))
        sync(out, f"sqlite:///{store}")
    assert query(store, "SELECT name FROM sqlite_master") == []
    assert sync(out, f"sqlite:///{store}") == 2


def test_a_report_follows_its_folder(out, tmp_path):
    assert attach_report(out).is_relative_to(out / "mlartifacts")
    moved = out.rename(tmp_path / "moved 100%25 é")
    assert attach_report(moved).is_relative_to(moved / "mlartifacts")
    assert list(tmp_path.iterdir()) == [moved]
    client, runs = tracked(moved)
    assert {run.info.artifact_uri.startswith(moved.as_uri()) for run in runs} == {True}
    assert client.get_experiment(runs[0].info.experiment_id).artifact_location.startswith(moved.as_uri())


def test_reports_go_beside_a_given_store_and_its_old_place_is_not_made_again(out, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert attach_report(out, "sqlite:///first/team.db").is_relative_to(tmp_path / "first/mlartifacts")
    (tmp_path / "first").rename("second")
    with pytest.raises(sweep.SweepError, match="first, which is not there"):
        attach_report(out, "sqlite:///second/team.db")
    assert not (tmp_path / "first").exists() and not (tmp_path / "mlruns").exists()


@pytest.mark.parametrize("name", ["my study", "100%25 a=b#1 [é] me@home:x", "why?"])
def test_a_folder_may_have_any_name(tmp_path, name):
    from sqlalchemy import __version__

    run_here(SMALL, out := tmp_path / name)
    sync(out)
    assert_tracked_once(out)
    assert (out / "mlflow.db").exists() == ("?" not in name or not __version__.startswith("2.0."))
    assert list(tmp_path.iterdir()) == [out]


def test_someone_who_may_only_read_gets_a_store_of_their_own(out, monkeypatch):
    access, before = os.access, contents(out)
    monkeypatch.setattr(os, "access", lambda path, mode: path != out and access(path, mode))
    assert sync(out) == 2
    assert_tracked_once(out)
    assert contents(out) == before


def test_a_folder_that_is_deleted_and_made_again_in_one_process_gets_its_report(out):
    attach_report(out)
    shutil.rmtree(out)
    run_here(SMALL, out)
    assert attach_report(out).is_relative_to(out)
    assert query(out / "mlflow.db", "SELECT count(*) FROM runs") == [(3,)]


def test_a_migration_that_fails_on_a_full_disk_leaves_a_good_store_in_place(out, tmp_path, monkeypatch):
    database.prepare_own(store := out / "mlflow.db", print)
    query(store, "UPDATE alembic_version SET version_num = 'an older one'")
    (python := tmp_path / "python").write_text(
        "#!/bin/sh\necho 'sqlite3.OperationalError: database or disk is full' >&2\nexit 1"
    )
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    before = store.read_bytes()
    with pytest.raises(sweep.SweepError, match="disk is full"):
        sync(out)
    assert store.read_bytes() == before and not (out / "superseded").exists()
