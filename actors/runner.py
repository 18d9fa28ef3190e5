"""The Ray actor: a thin shell around `take_turn`. It keeps nothing but compiled kernels."""

import importlib.metadata
import platform
import signal
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import ray
from ray.exceptions import RayError

from actors.catalogue import Plugin, plugin_of_file
from actors.engine.job import Job, Paused, take_turn
from actors.engine.table import Shards
from actors.fingerprint import package_digest

CODE = "The code of bandit-sweep"


def versions() -> dict[str, str]:
    """What must be the same on the driver and on every worker."""
    libraries = {name: importlib.metadata.version(name) for name in ("numba", "numpy")}
    return {CODE: package_digest(), "Python": platform.python_version(), **libraries}


class Runner:
    def __init__(self) -> None:
        # Ray would raise SystemExit inside the job, so that a node's shutdown would fail the cell
        signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def versions(self, plugins: Sequence[Plugin] = ()) -> tuple[str, dict[str, str], list[Any]]:
        """This node's name, its `versions`, and the `inputs` that each plug-in file has here."""
        return platform.node(), versions(), [_inputs_here(plugin) for plugin in plugins]

    def take_turn(
        self, work: Sequence[tuple[Job, Paused | None, Mapping[int, Any]]], seconds: float
    ) -> list[Any]:
        errors: list[RayError] = []
        answers = take_turn(
            [(job, paused, _fetcher(shards, errors)) for job, paused, shards in work], seconds
        )
        if errors:  # no fault of a job's, so the driver sends the turn again
            raise errors[0]
        return answers


def _inputs_here(plugin: Plugin) -> Any:
    try:
        return plugin_of_file(plugin.path, plugin.source).inputs
    except (Exception, SystemExit):  # Its jobs will meet that too, and fail with the cause.
        return None


def _fetcher(references: Mapping[int, Any], errors: list[RayError]) -> Shards:
    def fetch(index: int) -> np.ndarray | None:
        try:
            return ray.get(references[index]) if index in references and not errors else None
        except RayError as error:
            errors.append(error)
            return None

    return fetch
