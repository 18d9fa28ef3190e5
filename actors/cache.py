"""Where compiled kernels and ingested tables are kept between runs."""

import atexit
import errno
import functools
import os
import shutil
import sys
import tempfile
from pathlib import Path

NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


def cache_folder(kind: str) -> Path:
    """A folder with working locks, for one kind of cached file. Deleting it costs only time.

    If the usual place will not do, it is a temporary one. With none of those either, `OSError` is raised.
    """
    root = os.environ.get("BANDIT_SWEEP_CACHE")
    try:
        base = Path(root or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bandit-sweep"))
        folder = base.absolute() / kind
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK) and _has_locks(folder.parent):
            return folder
    except (OSError, RuntimeError):  # a read-only home folder, or none at all
        pass
    folder = _scratch() / kind
    folder.mkdir(exist_ok=True)
    return folder


def lock_error(path: Path) -> int | None:
    """The `errno` with which the file system refuses to lock this file at all, or None if it has locks.

    A `FileLock` cannot tell: it falls back to a marker file, which outlives a holder that is killed.
    """
    if sys.platform == "win32":
        return None
    import fcntl

    with path.open("a+b") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno if error.errno in NO_LOCKS else None
    return None


@functools.cache
def _has_locks(folder: Path) -> bool:
    try:
        return not lock_error(folder / "probe.lock")
    except PermissionError:  # another user made the probe
        return True


@functools.cache
def _scratch() -> Path:
    folder = tempfile.mkdtemp(prefix="bandit-sweep-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
