"""What differs between systems, when several processes use one folder on a disk."""

import sys
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock, Timeout

from sweep.store.retry import retry

# Windows neither replaces nor removes a file while a reader has it open
READER_SECONDS = 5 if sys.platform == "win32" else 0


def is_locked(path: Path) -> bool:
    """Whether a `FileLock` is held. An `OSError` means that there is no telling."""
    try:
        with path.open("rb") as file:
            if sys.platform == "win32":
                with FileLock(path, timeout=0):
                    return False
            import fcntl

            # Shared, so it needs no right to write, and one reader does not take another for a writer.
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            return False
    except FileNotFoundError:
        return False
    except (BlockingIOError, Timeout):
        return True


def despite_readers(change: Callable[[], object]) -> None:
    retry(change, lambda error: isinstance(error, PermissionError), READER_SECONDS)
