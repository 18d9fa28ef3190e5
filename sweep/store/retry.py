"""The one way in which a request is repeated: with exponential backoff, up to a deadline."""

from collections.abc import Callable
from typing import TypeVar

import tenacity

FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS = 0.05, 5

Answer = TypeVar("Answer")


def retry(
    request: Callable[[], Answer],
    is_transient: Callable[[BaseException], bool],
    seconds: float,
    on_wait: Callable[[BaseException, float], None] = lambda error, waited: None,
) -> Answer:
    """Call `request` until it returns, and return that. Pauses double from one attempt to the next.

    An error is raised if it is not transient, or if it comes again `seconds` or more after the first.
    Before each pause, `on_wait` gets the error and the seconds since then.
    """
    failures: list[float] = []

    def is_late(state: tenacity.RetryCallState) -> bool:
        failures.append(state.seconds_since_start or 0)
        return len(failures) > 1 and failures[-1] - failures[0] >= seconds

    def before_sleep(state: tenacity.RetryCallState) -> None:
        if state.outcome and (error := state.outcome.exception()):
            on_wait(error, failures[-1] - failures[0])

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(is_transient),
        wait=tenacity.wait_exponential(FIRST_PAUSE_SECONDS, MAX_PAUSE_SECONDS),
        stop=is_late,
        before_sleep=before_sleep,
        reraise=True,
    )(request)
