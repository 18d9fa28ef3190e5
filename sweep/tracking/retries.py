"""Asks a busy server again.

MLflow's own retries are off: after a lost reply they would make a run twice, and they keep a sweep waiting
for minutes on a server that is not there.
"""

import contextlib
import itertools
import os
import re
from collections.abc import Callable, Iterator
from typing import Any

from sweep.store.retry import retry

NO_RETRIES = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"}
BUSY_SECONDS = 60  # the span of most rate limits
# MLflow keeps the status only in its message
BUSY = re.compile(r"(too many|error code) (408|429|502|503|504)\b|^(REQUEST_LIMIT_EX|TEMPORARILY_UNAV)")


@contextlib.contextmanager
def without_blind_retries() -> Iterator[None]:
    """For this block only, since the caller may use MLflow too."""
    added = {name: value for name, value in NO_RETRIES.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)


class RetryingClient:
    """An `MlflowClient` that repeats its calls. One that must not arrive twice goes through `create`."""

    def __init__(self, client: Any, on_wait: Callable[[], None]) -> None:
        self.once, self.on_wait = client, on_wait

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self.once, name)
        return lambda *arguments, **keywords: self.create(
            lambda: method(*arguments, **keywords), lambda: None
        )

    def create(self, request: Callable[[], Any], find: Callable[[], Any]) -> Any:
        """A proxy may fail a request that the server has carried out, so `find` looks for its result."""
        attempts = itertools.count()
        return retry(
            lambda: (next(attempts) and find()) or request(),
            lambda error: bool(BUSY.search(str(error))),
            BUSY_SECONDS,
            lambda *_: self.on_wait(),
        )
