"""Parameter sweeps for adversarial multi-armed bandits, advice from past data, and learners to deploy."""

import importlib
from typing import TYPE_CHECKING, Any

from sweep.messages.errors import InputError, SweepError

if TYPE_CHECKING:
    from sweep.advice.advising import advise
    from sweep.advice.result import Advice
    from sweep.audit.conformance import check
    from sweep.online.decisions import Decision
    from sweep.online.learner import Learner
    from sweep.online.making import learner, load_learner
    from sweep.results import Results, load
    from sweep.running import run
    from sweep.searching.driver import search
    from sweep.service.client import connect

__all__ = [
    "Advice",
    "Decision",
    "InputError",
    "Learner",
    "Results",
    "SweepError",
    "advise",
    "check",
    "connect",
    "learner",
    "load",
    "load_learner",
    "run",
    "search",
]

# Imported on first use: a learner in service needs no Ray, and reading results needs no Numba.
_HOMES = {
    "Advice": "advice.result",
    "Decision": "online.decisions",
    "Learner": "online.learner",
    "Results": "results",
    "advise": "advice.advising",
    "check": "audit.conformance",
    "connect": "service.client",
    "learner": "online.making",
    "load": "results",
    "load_learner": "online.making",
    "run": "running",
    "search": "searching.driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
