"""Lets a plain Python class with `probabilities` and `update` play through the compiled loop."""

import inspect
import re
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from actors.algorithm import Algorithm, Context, Parameter
from actors.lanes import Arms, Lanes
from actors.lanes.random import RUNS, stream_keys
from actors.parameter import Value

GIVEN = ("K", "T", "seed")
NEVER_CALLED = ("phase_ends", "stops", "recommend", "bound", "in_theorem")  # of a compiled rule's methods


class Plain(Algorithm):
    """Plays the probabilities that Python writes into `_p` before each round."""

    policy: ClassVar[type]
    cost = 300
    _p: Arms

    def probability(self, i: int) -> Lanes:
        return self._p[i]

    def warnings(self) -> list[str]:
        return [
            f"the sweep never calls a plain policy's {name}(). For that, make it a subclass of Algorithm"
            for name in NEVER_CALLED
            if callable(getattr(self.policy, name, None))
        ]

    @classmethod
    def takes_seed(cls) -> bool:
        return "seed" in inspect.signature(cls.policy).parameters

    @classmethod
    def new_policy(cls, K: int, T: int, seed: int, values: Mapping[str, Value], d: int = 0) -> Any:
        arguments = inspect.signature(cls.policy).parameters
        keywords: dict[str, Any] = {"K": K, "T": T, "seed": seed} | (
            {"d": d} if requires(cls.policy, "d") else {}
        )
        for name, value in values.items():
            whole = not isinstance(value, str) and value == int(value)
            keywords[name] = int(value) if whole and isinstance(arguments[name].default, int) else value
        return cls.policy(**{name: value for name, value in keywords.items() if name in arguments})


class PlainWithContext(Plain):
    """Of a policy that has `probabilities(context)`."""

    _x: Context


def requires(function: Any, name: str) -> bool:
    """Whether it has an argument of this name with no default."""
    argument = inspect.signature(function).parameters.get(name)
    return argument is not None and argument.default is argument.empty


def policy_seeds(table_seeds: np.ndarray, seeds: np.ndarray) -> list[int]:
    """The `seed` of each run's policy: the run's own on table 0, and elsewhere 31 bits of a hash of both.

    Runs on different tables count as independent, so they must not share a policy's random numbers.
    """
    hashed = stream_keys(RUNS, table_seeds, seeds).view(np.int64) % 2**31
    return np.where(table_seeds == 0, seeds, hashed).tolist()


def is_policy(candidate: type) -> bool:
    return all(callable(getattr(candidate, name, None)) for name in ("probabilities", "update"))


def wrap(policy: type) -> type[Plain]:
    """The algorithm that stands for a policy. The numeric arguments of its constructor can be swept."""
    members: dict[str, Any] = {}
    reads = requires(policy.probabilities, "context")  # type: ignore[attr-defined]
    for name, argument in inspect.signature(policy).parameters.items():
        default = argument.default
        if name in GIVEN or argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD):
            continue
        if isinstance(default, Parameter):
            members[name] = default
        elif isinstance(default, int | float):
            members[name] = Parameter(float(default))
        elif default is argument.empty and not (reads and name == "d"):
            raise TypeError(f"{policy.__name__} needs a default for its argument {name!r}")
    snake_case = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", policy.__name__).lower()
    members |= {"name": vars(policy).get("name", snake_case), "policy": policy}
    members |= {"__module__": policy.__module__, "__doc__": policy.__doc__}
    members.setdefault("takes_unbounded", getattr(policy, "takes_unbounded", False))
    return type(policy.__name__, (PlainWithContext if reads else Plain,), members)


def probabilities_of(policy: Any, K: int, **observed: np.ndarray) -> np.ndarray:
    answer = policy.probabilities(**observed)
    try:
        return np.asarray(answer, dtype=float).reshape(K)
    except (TypeError, ValueError):
        raise ValueError(f"probabilities() gave {answer!r:.60}, not a distribution over {K} arms") from None
