"""What a service reports, checked: numbers, users, batches, and values as losses in [0, 1]."""

import contextlib
import math
import numbers
import uuid
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sweep.messages.errors import InputError


def as_number(value: Any) -> float:
    """A finite number of any type, Decimal and NumPy's among them, but never text."""
    if type(value) in (int, bool, np.float64) and -1e300 < value < 1e300:  # the usual ones, ten times as fast
        return float(value)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        real = isinstance(value, numbers.Number) and not isinstance(
            value, np.complexfloating | np.timedelta64
        )
        if real or ((array := np.asarray(value)).ndim == 0 and array.dtype.kind in "biuf"):
            number = float(value)
            if math.isfinite(number):
                return number
    raise InputError(f"{value!r:.60} is not a finite number.")


def as_list(names: Any, keyword: str) -> list[Any]:
    """Arms' names, from any collection of them."""
    if isinstance(names, str | bytes) or not isinstance(names, Iterable):
        raise InputError(f"`{keyword}` must be a list of arms, but is {names!r:.60}.")
    return (
        sorted(names, key=str) if isinstance(names, set | frozenset) else list(names)
    )  # a set's order varies


def as_user(user: Any) -> str:
    """A user's name as text, so that 17 and "17" are one user."""
    if isinstance(user, str) and user:
        return str.__str__(user)
    if isinstance(user, numbers.Integral | uuid.UUID) and not isinstance(user, bool):
        return str(user)
    raise InputError(f"`user` must be text that is not empty, or a whole number, but is {user!r:.60}.")


def paired(ids: Any, values: Any) -> tuple[list[Any], list[Any]]:
    """A batch's ids and values, as two lists of one length."""
    for name, given in {"ids": ids, "values": values}.items():
        if isinstance(given, str | bytes | Mapping | set | frozenset) or not isinstance(given, Iterable):
            raise InputError(f"`{name}` must be a list, but is {given!r:.60}.")
    ids, values = list(ids), list(values)
    if len(ids) != len(values):
        raise InputError(f"There are {len(ids):,} ids and {len(values):,} values. Give a value for each id.")
    return ids, values


class Scale:
    """Maps values to losses. It rounds as a table's scaling does, so a learner and a sweep agree."""

    def __init__(self, low: float, high: float, is_reward: bool, clips: bool) -> None:
        self.low, self.high, self.is_reward, self.clips = low, high, is_reward, clips

    def read(self, given: Any) -> tuple[float, float, bool]:
        """The value as a float, its loss, and whether it had to be clipped."""
        value = within = given if type(given) is float else as_number(given)
        if not self.low <= value <= self.high:
            within = min(max(as_number(value), self.low), self.high)
            if not self.clips:
                raise InputError(
                    f"{given} is outside [{self.low:g}, {self.high:g}], and nothing was learnt. "
                    'Make the learner with a wider `scale`, or with outside="clip".'
                )
        loss = (self.high - within if self.is_reward else within - self.low) / (self.high - self.low)
        return value, loss, within is not value

    def read_all(self, given: Any, arms: Sequence[Any], played: int | None) -> tuple[Any, Any, bool]:
        """From a list or a dict of every arm's value: the played one, all losses, and if any was clipped."""
        if isinstance(given, Mapping):
            given = [given[arm] for arm in arms if arm in given]
        if np.ndim(np.asarray(given, dtype=object)) != 1 or len(given) != len(arms):
            raise InputError(f"This rule sees every arm, so give {len(arms)} numbers, one for each arm.")
        values, losses, clipped = zip(*map(self.read, given), strict=True)
        return None if played is None else values[played], np.array(losses), any(clipped)
