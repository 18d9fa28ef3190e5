"""What differs between systems, when several processes use one folder on a disk."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock, Timeout

from sweep.store.retry import Answer, retry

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


class LeaseFile:
    """Keeps a lease in a file, with the calls of a `Bucket`. The file's content is its ETag.

    A write and its condition are two steps here, so it is the lease's pause after taking that parts rivals.
    """

    def retry(self, request: Callable[[], Answer]) -> Answer:
        return request()

    def get(self, path: str) -> tuple[bytes, str | None]:
        content = Path(path).read_bytes()
        return content, content.hex() or None  # Trying for a lock leaves an empty file.

    def put_if(self, path: str, etag: str | None, content: bytes) -> None:
        with open(os.open(path, os.O_RDWR | os.O_CREAT, 0o666), "r+b") as file:
            if (file.read().hex() or None) == etag:
                file.seek(0)
                file.write(content)  # in place, so that no reader finds it empty
                file.truncate()
                os.fsync(file.fileno())

    def delete_if(self, path: str, etag: str) -> None:
        if self.get(path)[1] == etag:
            os.unlink(path)
