"""An algorithm in service."""

from typing import Any


def __getattr__(name: str) -> Any:
    """Old pickles name `Learner` here. It is imported late, since a client of the server needs no Numba."""
    if name != "Learner":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sweep.online.learner import Learner

    return Learner
