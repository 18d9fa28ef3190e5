"""Serves MLflow's UI on a sweep, on loopback."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from http.client import HTTPConnection, HTTPException

from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice
from sweep.schedule.interrupts import Interrupts
from sweep.tracking.background import APART
from sweep.tracking.destination import QUIET, Destination
from sweep.tracking.sync import FOLDER, KEY, PARENT, Sync, syncing

HOST, USUAL_PORT = "127.0.0.1", 5000
RUN_COLUMNS = ("regret", "eta", "phases")
CELL_COLUMNS = ("regret_mean", "eta", "phases_mean")


def serve(destination: Destination, port: int | None) -> None:
    """Print the link to the sweep's cells, and serve it until Ctrl-C."""
    port = _free_port(port)
    notice("Starting MLflow's UI.")
    with syncing(destination, timeout=-1) as sync:
        if not destination.folder.has_writer():  # a running sweep has a tracker of its own
            sync.update()
        page = _save_view(sync)
    if destination.uri.startswith("http"):
        print(f"{str(destination).rstrip('/')}/{page}")
        return
    command = [sys.executable, "-P", "-m", "mlflow", "server"]
    command += ["--host", HOST, "--port", str(port), "--workers", "1"]
    environment = os.environ | QUIET | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    environment["MLFLOW_BACKEND_STORE_URI"] = destination.uri
    with (
        tempfile.TemporaryDirectory() as scratch,
        tempfile.TemporaryFile() as log,
        Interrupts(is_normal_end=True) as interrupts,
    ):
        command += ["--artifacts-destination", scratch]
        server = subprocess.Popen(command, env=environment, stdout=log, stderr=log, **APART)
        try:
            ready = False
            while server.poll() is None and not interrupts.requested:
                if not ready and (ready := _answers(port)):
                    print(f"http://{HOST}:{port}/{page}", flush=True)
                    notice("Open that link. Ctrl-C stops the server.")
                time.sleep(0.2)
        finally:
            _kill_with_children(server.pid)
            server.wait()
        if not interrupts.requested:
            log.seek(0)
            raise SweepError(f"MLflow's server stopped:\n{log.read().decode(errors='replace')[-2000:]}")


def _kill_with_children(pid: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS says the latter of the dead
            os.killpg(pid, signal.SIGKILL)


def _save_view(sync: Sync) -> str:
    """Save a view of the cells, and return its page. MLflow's own collapses them under their parent."""
    columns = RUN_COLUMNS if sync.results.manifest["track"] == "run" else CELL_COLUMNS
    metrics = [f"metrics.`{name}`" for name in columns]
    view = {
        "searchFilter": f"tags.`{FOLDER}` = '{sync.folder}' and tags.`{KEY}` != '{PARENT}'",
        "orderByKey": metrics[0],  # any order but by date gives a flat list
        "orderByAsc": True,
        "selectedColumns": [*metrics, *(f"params.`{name}`" for name in ("algorithm", "losses", "K", "T"))],
    }
    sync.client.set_experiment_tag(sync.experiment, f"mlflow.sharedViewState.{sync.folder}", json.dumps(view))
    return (
        f"#/experiments/{sync.experiment}/runs?viewStateShareKey={sync.folder}&workflowType=machine_learning"
    )


def _free_port(port: int | None) -> int:
    for candidate in [port] if port else [USUAL_PORT, 0]:
        with contextlib.suppress(OSError, OverflowError), socket.create_server((HOST, candidate)) as probe:
            return probe.getsockname()[1]
    raise InputError(f"Port {port} is in use or not allowed. Choose another --port.")


def _answers(port: int) -> bool:
    with contextlib.closing(HTTPConnection(HOST, port, timeout=1)) as connection:
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
