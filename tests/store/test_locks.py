"""A folder on a disk that has no locks, that one may only read, or whose readers hold files as on Windows."""

import errno
import fcntl
import os
from pathlib import Path

import pytest
from support import run_here
from support.scenario import SMALL, wait_for

import sweep
from actors.cache import cache_folder
from sweep.store import lease, locks
from sweep.store.folder import open_folder
from sweep.tables import cache


@pytest.fixture
def without_locks(monkeypatch):
    """Makes a folder behave as on NFS with no lock service, or with ENOSYS as on Lustre without `flock`."""

    def under(folder, number=errno.ENOLCK):
        def flock(file, operation):
            opened = os.fstat(file if isinstance(file, int) else file.fileno())
            if any(os.path.samestat(opened, path.stat()) for path in folder.rglob("*")):
                raise OSError(number, os.strerror(number))
            real(file, operation)

        real = fcntl.flock
        monkeypatch.setattr(fcntl, "flock", flock)

    return under


def test_a_cache_without_locks_is_done_without(tmp_path, monkeypatch, without_locks):
    (table := tmp_path / "losses.csv").write_text("a,b\n" + "0.1,0.9\n0.2,0.7\n" * 10)
    monkeypatch.setenv("BANDIT_SWEEP_CACHE", str(tmp_path / "home"))
    monkeypatch.setattr(cache, "SMALLEST_FILE", 0)
    without_locks(tmp_path / "home")
    assert run_here(SMALL | {"losses": [{"file": str(table)}]}, tmp_path / "out", dry_run=True) is None
    assert not list((tmp_path / "home").rglob("*.f64"))


def test_results_without_locks_are_refused_with_the_cause(tmp_path, without_locks):
    without_locks(tmp_path)
    with pytest.raises(sweep.InputError, match="file system without locks"):
        run_here(SMALL, tmp_path)


def test_with_no_way_to_try_the_lock_a_folder_that_changes_has_a_writer(tmp_path, without_locks):
    (tmp_path / ".lock").touch()
    without_locks(tmp_path)
    folder = open_folder(tmp_path)
    os.utime(tmp_path, (0, 0))
    assert not folder.has_writer()
    folder.write("status.json", b"{}")
    assert folder.has_writer()


def test_seeing_a_writer_needs_no_right_to_write(tmp_path, monkeypatch):
    def read_only(path, flags, *others, **keywords):
        if flags & (os.O_RDWR | os.O_WRONLY | os.O_CREAT):
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real(path, flags, *others, **keywords)

    folder, real = open_folder(tmp_path), os.open
    assert not folder.has_writer() and not folder.names()
    with folder.locked():
        monkeypatch.setattr(os, "open", read_only)
        os.utime(tmp_path, (0, 0))
        assert folder.has_writer()
    with (tmp_path / ".lock").open("ab") as another_reader:
        fcntl.flock(another_reader, fcntl.LOCK_SH)
        assert not folder.has_writer()


def test_a_file_that_a_reader_holds_is_replaced_once_it_lets_go(tmp_path, monkeypatch):
    def replace(path, target):
        if next(held, False):
            raise PermissionError(errno.EACCES, "Access is denied")
        return real(path, target)

    real, held = Path.replace, iter([True, True])
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(locks, "READER_SECONDS", 60)
    open_folder(tmp_path).write("status.json", b"{}")
    assert (tmp_path / "status.json").read_bytes() == b"{}"


@pytest.fixture
def leased(tmp_path, monkeypatch, without_locks):
    for name, seconds in {"RENEW": 0.05, "LEASE": 0.5, "SETTLE": 0}.items():
        monkeypatch.setattr(lease, f"{name}_SECONDS", seconds)
    without_locks(tmp_path, errno.ENOSYS)
    return tmp_path


def test_without_flock_another_node_resumes_a_killed_sweep(leased):
    (leased / ".lock").write_text("4242\nanother-node\n")
    assert len(run_here(SMALL, leased).runs) == 6
    assert not open_folder(leased).has_writer()


def test_without_flock_a_live_writer_is_respected_and_a_replaced_one_stops(leased):
    with (writer := open_folder(leased)).locked():
        assert open_folder(leased).has_writer()
        with pytest.raises(sweep.InputError, match="Another sweep is writing"):
            run_here(SMALL, leased)
        wait_for(lambda: (leased / ".lock").write_text("another") and writer.held.lost)
        with pytest.raises(sweep.SweepError, match="taken the folder over"):
            writer.write("status.json", b"{}")


def test_without_flock_no_kernel_waits_for_the_marker_of_a_killed_compiler(leased, monkeypatch):
    monkeypatch.setenv("BANDIT_SWEEP_CACHE", str(leased))
    assert not cache_folder("kernels").is_relative_to(leased)
