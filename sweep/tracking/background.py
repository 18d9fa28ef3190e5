"""Tracks a running sweep from a process of its own, so that MLflow can neither stall nor fail it."""

import contextlib
import functools
import os
import shlex
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from threading import Thread, Timer
from typing import Any

from sweep.messages.notices import notice
from sweep.schedule.cpus import available_cpus
from sweep.schedule.interrupts import Interrupts
from sweep.tracking.destination import Destination

# Importing MLflow takes seconds of a core. If there is only one, a short sweep should have it first.
HEAD_START_SECONDS = 0 if available_cpus() > 1 else 5
# Once the results are stored, MLflow gets this long in all, and a server this long for any one step
FINISH_SECONDS, STEP_SECONDS = 120, 30
SILENT_SECONDS = 1

# So that the terminal's Ctrl-C reaches the driver alone
APART: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    APART = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

_trackers: ContextVar[list["Tracker"]] = ContextVar("trackers")


@contextlib.contextmanager
def mlflow_last() -> Iterator[None]:
    """Sweeps in this block return once their runs are stored. MLflow is waited for on leaving it.

    So a command prints its answer inside the block. Of nested blocks, the outermost waits.
    """
    if _trackers.get(None) is not None:
        yield
        return
    trackers: list[Tracker] = []
    outside = _trackers.set(trackers)
    try:
        yield
        print(end="", flush=True)
    except KeyboardInterrupt:
        for tracker in trackers:
            tracker.stop()
        trackers.clear()
        raise
    finally:
        _trackers.reset(outside)
        with contextlib.ExitStack() as stops:
            for tracker in trackers:
                stops.callback(tracker.stop)
            for tracker in trackers:
                tracker.finish()


@contextlib.contextmanager
def tracking(destination: Destination | None) -> Iterator[None]:
    """Track the sweep that runs in this block, which must be inside `mlflow_last`."""
    if destination is None:
        yield
        return
    trackers, tracker = _trackers.get(), Tracker(destination)
    try:
        yield
    except BaseException:
        tracker.stop()
        raise
    trackers.append(tracker)


class Tracker:
    """The driver's end of the process that runs `follow.py`."""

    def __init__(self, destination: Destination) -> None:
        self.destination, self.said, self.heard = destination, b"", 0.0
        self.process: subprocess.Popen[bytes] | None = None
        self.launch: Callable[[], Any] = functools.partial(
            subprocess.Popen,
            [sys.executable, "-P", "-m", "sweep.tracking.follow", str(destination.folder)],
            # Not on the command line, which would show a password
            env=os.environ | {"MLFLOW_TRACKING_URI": destination.given or ""},
            cwd=os.getcwd(),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            **APART,
        )
        self.timer = Timer(HEAD_START_SECONDS, self._started)
        self.timer.daemon = True
        self.timer.start()

    def finish(self) -> None:
        """Ask for the last sync, wait while it gets on, and say what went wrong."""
        self._end_head_start()
        if problem := self._wait(self._started()):
            flag = " --tracking-uri URI" if self.destination.given else ""
            again = f"sweep sync {shlex.quote(str(self.destination.folder))}{flag}"
            notice(f"{problem} The results are stored, and `{again}` catches MLflow up.")

    def stop(self) -> None:
        self._end_head_start()
        if self.process:
            with self.process:
                self.process.kill()

    def _end_head_start(self) -> None:
        self.timer.cancel()
        self.timer.join()

    def _started(self) -> "subprocess.Popen[bytes]":
        if self.process is None:
            self.process = self.launch()
        return self.process

    def _wait(self, process: "subprocess.Popen[bytes]") -> str | None:
        assert process.stdin
        with contextlib.suppress(OSError):
            process.stdin.write(b"\n")
        timeout = STEP_SECONDS if self.destination.given else FINISH_SECONDS
        started = self.heard = time.monotonic()
        listener, told = Thread(target=self._listen, args=[process.stdout], daemon=True), False
        listener.start()
        with Interrupts() as interrupts:
            while listener.is_alive():
                listener.join(0.05)
                now = time.monotonic()
                if interrupts.requested:
                    raise KeyboardInterrupt
                if now - self.heard > timeout or now - started > FINISH_SECONDS:
                    return "MLflow is behind."
                if now - started > SILENT_SECONDS and not told:
                    notice("All runs are stored. Waiting for MLflow; Ctrl-C skips that.")
                    told = True
        lines = self.said.replace(b"\0", b"").decode(errors="replace").splitlines()
        problem = (lines.pop() if lines else "Tracking stopped").rstrip(".") + "." if process.wait() else None
        for line in lines:
            notice(line)
        return problem

    def _listen(self, output: Any) -> None:
        with contextlib.suppress(OSError, ValueError):  # `stop` has closed it
            while news := output.read(4096):
                self.said, self.heard = self.said + news, time.monotonic()
