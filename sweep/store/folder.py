"""A folder on a local disk or on S3, in which a file appears whole or not at all."""

import contextlib
import errno
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from actors.cache import NO_LOCKS, lock_error
from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice
from sweep.store import lease
from sweep.store.bucket import Bucket
from sweep.store.locks import LeaseFile, despite_readers, is_locked

LOCK, UNFINISHED = ".lock", ".unfinished"
QUIET_SECONDS = 120  # a running sweep rewrites its status more often than this


def open_folder(location: str | os.PathLike[str]) -> "Folder":
    text = os.fspath(location)
    if text.startswith("s3://"):
        return S3Folder(text)
    if "://" in text:
        raise InputError(f"{text}: results go to a local folder or to s3://BUCKET/PATH.")
    return Folder(text)


class Folder:
    """On a local disk."""

    held: lease.Lease | None = None

    def __init__(self, location: str) -> None:
        self.location = str(Path(location).expanduser())
        self.path: Path | None = Path(self.location).absolute()
        self.root = str(self.path)

    def __str__(self) -> str:
        return self.location

    def names(self, inside: str = "") -> list[str]:
        try:
            return sorted(os.listdir(f"{self.root}/{inside}"))
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"{self}/{inside}: {error.strerror}. Name a results folder.") from None

    def read(self, name: str) -> bytes | None:
        try:
            return self._read(name)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise SweepError(f"Cannot read {self}/{name}: {error.strerror or error}.") from None

    def write(self, name: str, data: bytes) -> None:
        with self._changing(name):
            self._write(name, data)

    def move(self, name: str, target: str) -> None:
        with self._changing(target), contextlib.suppress(FileNotFoundError):
            Path(self.root, target).parent.mkdir(parents=True, exist_ok=True)
            despite_readers(lambda: Path(self.root, name).replace(Path(self.root, target)))

    def remove(self, name: str) -> None:
        with self._changing(name), contextlib.suppress(FileNotFoundError):
            self._remove(name)

    @contextlib.contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        try:
            if self.path:  # On S3, each attempt checks.
                self._check_lease(name)
            yield
        except OSError as error:
            cure = "What was stored before is safe. Mend that, and run the same command again."
            raise SweepError(f"Cannot write {self}/{name}: {error.strerror or error}. {cure}") from None

    def _remove(self, name: str) -> None:
        despite_readers(Path(self.root, name).unlink)

    def _read(self, name: str) -> bytes:
        return Path(self.root, name).read_bytes()

    def _write(self, name: str, data: bytes) -> None:
        # Each write has a temporary file of its own, since a report is written without the lock.
        target, unfinished = Path(self.root, name), Path(self.root, f"{UNFINISHED}-{uuid.uuid4().hex}")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with unfinished.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            despite_readers(lambda: unfinished.replace(target))
        finally:
            unfinished.unlink(missing_ok=True)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Be the only writer. The system frees the lock of a process that dies.

        A file system that has no such locks, as many on clusters have not, gets a lease as S3 does.
        """
        path = Path(self.root, LOCK)
        with contextlib.ExitStack() as stack:
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if (refusal := lock_error(path)) == errno.ENOLCK:  # Other nodes may have locks, and hold one.
                    raise InputError(
                        f"{self} is on a file system without locks, where two sweeps could write at once. "
                        "Choose an --out on a local disk, or have the file system mounted with locks."
                    )
                stack.enter_context(
                    self._leased(lease.Lease(LeaseFile(), str(path)))
                    if refusal
                    else FileLock(path, timeout=1)
                )
            except Timeout:
                raise self._in_use() from None
            except OSError as error:
                cause = error.strerror or error
                raise InputError(f"Cannot write to {self}: {cause}. Choose another --out.") from None
            yield

    @contextlib.contextmanager
    def _leased(self, ours: lease.Lease) -> Iterator[None]:
        seconds = lease.LEASE_SECONDS
        if abandoned := ours.store.retry(ours.read)[1]:
            notice(f"{self} has a lock. Watching it for {seconds} s, to see if its writer is alive.")
        if self._lease_moves(seconds) or not ours.store.retry(lambda: ours.take(abandoned)):
            raise self._in_use()
        self.held = ours
        try:
            with ours.kept():
                yield
        finally:
            self.held = None

    def _lease_moves(self, seconds: float) -> bool:
        first, deadline = self.read(LOCK), time.monotonic() + seconds
        while first and time.monotonic() < deadline:
            time.sleep(0.5)
            if (content := self.read(LOCK)) != first:
                return content is not None
        return False

    def _check_lease(self, name: str) -> None:
        if self.held and not self.held.is_held():
            raise SweepError(f"Cannot write {self}/{name}: another sweep has taken the folder over.")

    def has_writer(self) -> bool:
        try:
            return is_locked(Path(self.root, LOCK))
        except OSError as error:
            if error.errno in NO_LOCKS and error.errno != errno.ENOLCK:
                return self._lease_moves(2 * lease.RENEW_SECONDS)
            return time.time() - os.stat(self.root).st_mtime < QUIET_SECONDS  # there is no trying the lock

    def _in_use(self) -> InputError:
        return InputError(f"Another sweep is writing to {self}. Wait for it, or choose another --out.")


class S3Folder(Folder):
    def __init__(self, location: str) -> None:
        self.location, self.path = location.rstrip("/"), None
        self.root = self.location.removeprefix("s3://")
        bucket, _, self.prefix = f"{self.root}/".partition("/")
        self.bucket = Bucket(bucket)

    def __reduce__(self) -> tuple[Any, ...]:
        return S3Folder, (self.location,)  # a client cannot be pickled

    def names(self, inside: str = "") -> list[str]:
        try:
            return self.bucket.retry(lambda: self.bucket.names(self.prefix + (inside and f"{inside}/")))
        except OSError as error:
            raise InputError(
                f"Cannot list {self}: {error}. Check the bucket, AWS_REGION and the credentials."
            ) from None

    def move(self, name: str, target: str) -> None:
        if (data := self.read(name)) is not None:
            self.write(target, data)
            self.remove(name)

    def _remove(self, name: str) -> None:
        self.bucket.retry(lambda: self._as_writer(name).delete(self.prefix + name))

    def _read(self, name: str) -> bytes:
        return self.bucket.retry(lambda: self.bucket.get(self.prefix + name))[0]

    def _write(self, name: str, data: bytes) -> None:
        self.bucket.retry(lambda: self._as_writer(name).put(self.prefix + name, data))

    def _as_writer(self, name: str) -> Bucket:
        self._check_lease(name)
        return self.bucket

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            try:
                stack.enter_context(self._leased(lease.Lease(self.bucket, self.prefix + LOCK)))
            except OSError as error:
                raise InputError(f"Cannot write to {self}: {error}. Check the credentials.") from None
            with self.bucket.writing():
                yield

    def has_writer(self) -> bool:
        return self._lease_moves(2 * lease.RENEW_SECONDS)
