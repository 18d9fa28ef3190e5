"""Turns Ctrl-C and SIGTERM into a request, so that a sweep stops between two steps and not inside one."""

import signal
import threading
from typing import Any

SIGNALS = (signal.SIGINT, signal.SIGTERM)
INTERRUPTED = "Interrupted. What was finished is kept, and the same call does the rest."


class Interrupts:
    """A request that comes after the block has last looked at `requested` is raised as the block ends.

    With `is_normal_end`, as for a server, it is not.
    """

    def __init__(self, is_normal_end: bool = False) -> None:
        self.requested, self.is_normal_end = False, is_normal_end
        self.usual = {number: signal.getsignal(number) for number in SIGNALS}

    def __enter__(self) -> "Interrupts":
        self.listen()
        return self

    def __exit__(self, _kind: Any, error: Any, _traceback: Any) -> None:
        self._install(self.usual)
        late = KeyboardInterrupt() if self.requested and not (error or self.is_normal_end) else None
        if isinstance(stop := error or late, KeyboardInterrupt):  # A notebook shows this, and no traceback.
            vars(stop)["_render_traceback_"] = lambda: [INTERRUPTED]
        if late:
            raise late

    def listen(self) -> None:
        """Call again after Ray has started or stopped: both times, it replaces the handler of SIGTERM."""
        self._install(dict.fromkeys(SIGNALS, self._request))

    def _request(self, *_: Any) -> None:
        if self.requested:  # Asked twice: something hangs, such as a plug-in with --workers 0.
            raise KeyboardInterrupt
        self.requested = True

    def _install(self, handlers: dict[Any, Any]) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
