"""Messages for the user. They go through the logger `sweep`, and by default to standard error."""

import contextlib
import logging
import sys

from sweep.messages.labels import printable

LEVELS = {"Warning": logging.WARNING, "Failed": logging.ERROR, "Error": logging.ERROR}


class _StandardError(logging.Handler):
    """Looks `sys.stderr` up for each message, since a progress bar or a notebook replaces it."""

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):  # A sweep outlives the terminal that started it.
            print(self.format(record), file=sys.stderr, flush=True)


logger = logging.getLogger("sweep")
if not logger.level:
    logger.setLevel(logging.INFO)
if not logger.handlers:
    logger.addHandler(_StandardError())
    logger.propagate = False  # or a program with a handler on the root logger would show each message twice


def notice(text: str) -> None:
    """Log a message. Its level is INFO, unless it starts with "Warning:", "Failed:" or "Error:"."""
    logger.log(LEVELS.get(text.partition(":")[0], logging.INFO), printable(text), stacklevel=2)
