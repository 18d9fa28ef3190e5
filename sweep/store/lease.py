"""A lock for S3, and for disks that have none: a writer keeps rewriting a lease.

One that stands still is a dead writer's. Each write is on condition that the lease is still as it was read,
so of two rivals only one succeeds.
"""

import contextlib
import time
import uuid
from collections.abc import Iterator
from threading import Event, Lock, Thread

from sweep.store.bucket import Bucket
from sweep.store.locks import LeaseFile

RENEW_SECONDS, LEASE_SECONDS = 2, 12
SETTLE_SECONDS = 1


class Lease:
    def __init__(self, store: Bucket | LeaseFile, key: str) -> None:
        self.store, self.key, self.owner = store, key, uuid.uuid4().hex.encode()
        self.renewed, self.lost, self.turn = 0.0, False, Lock()

    def read(self) -> tuple[bytes, str | None]:
        try:
            return self.store.get(self.key)
        except FileNotFoundError:
            return b"", None

    def take(self, abandoned: str | None) -> bool:
        """Take the lease if it is free, or still has the ETag at which it was seen to stand still."""
        content, etag = self.read()
        if etag in (None, abandoned):
            self._write(etag)
        elif not content.startswith(self.owner):  # it is ours if the reply to an earlier attempt was lost
            return False
        time.sleep(SETTLE_SECONDS)  # Where conditions are ignored, a rival has overwritten it by now.
        return self.read()[0].startswith(self.owner)

    def is_held(self) -> bool:
        """After an outage or a laptop's sleep, that takes a renewal to tell."""
        with self.turn:
            if not 0 <= time.time() - self.renewed < LEASE_SECONDS / 2:
                self._renew()
            return not self.lost

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        done = Event()

        def keep() -> None:
            while not done.wait(RENEW_SECONDS):
                with self.turn, contextlib.suppress(OSError):
                    self._renew()

        keeper = Thread(target=keep, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            done.set()
            keeper.join()
            with contextlib.suppress(OSError):  # a lease that is left behind costs the next writer a wait
                if etag := self._own_etag():
                    self.store.delete_if(self.key, etag)

    def _own_etag(self) -> str | None:
        content, etag = self.read()
        return etag if content.startswith(self.owner) else None

    def _renew(self) -> None:
        if not self.lost and (etag := self._own_etag()):
            self._write(etag)
        else:
            self.lost = True

    def _write(self, etag: str | None) -> None:
        sent = time.time()  # not the monotonic clock, which stops while a laptop sleeps
        try:
            self.store.put_if(self.key, etag, self.owner + uuid.uuid4().hex.encode())
        except FileNotFoundError:
            raise ConnectionError("The lock was removed meanwhile") from None
        self.renewed = sent
