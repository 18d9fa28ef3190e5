"""Puts a worker's `sys.path` in order before it imports anything of ours.

Ray puts the driver's current folder first, where a user's `actors.py` or `random.py` hides the real one.
"""

import os
import pickle
import sys
from pathlib import Path
from typing import Any

from ray import cloudpickle

import actors


def with_search_path(runner: type, as_driver: bool) -> type:
    """An actor class that stands for `runner`. With `as_driver`, it looks first where the driver looks."""
    pickled = cloudpickle.dumps(runner)
    first = [os.path.abspath(folder) for folder in sys.path] if as_driver else []
    last = None if Path(actors.__file__).parents[1] == Path.cwd() else os.getcwd()

    class Worker:  # A local class travels by value, so a worker imports nothing to load it.
        def __init__(self) -> None:
            sys.path[:] = [*first, *sorted(sys.path, key=lambda folder: folder == last)]
            self.runner = pickle.loads(pickled)()

        def versions(self, *arguments: Any) -> Any:
            return self.runner.versions(*arguments)

        def take_turn(self, *arguments: Any) -> Any:
            return self.runner.take_turn(*arguments)

    return Worker
