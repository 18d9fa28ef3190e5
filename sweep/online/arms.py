"""The names of a learner's arms."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from sweep.messages.errors import InputError, suggest
from sweep.online.decisions import Arm
from sweep.online.values import as_list
from sweep.spec.axes import MAX_K


class ArmNames:
    """Text or whole numbers, which a saved learner and a log can both hold."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.names = tuple(map(_name, as_list(names, "arms")))
        self.positions = {name: position for position, name in enumerate(self.names)}
        if not 2 <= len(self.names) <= MAX_K:
            raise InputError(f"A learner needs from 2 to {MAX_K:,} arms, and would have {len(self.names):,}.")
        seen: set[str] = set()
        for name in self.names:
            if str(name) in seen:  # 1 and "1" would be one arm in a log
                raise InputError(f"There is an arm {name!r} already. Give each arm its own name.")
            seen.add(str(name))

    def position(self, arm: Any) -> int:
        if _is_name(arm) and arm in self.positions:
            return self.positions[arm]
        if self.names == tuple(range(len(self.names))):
            cure = f"Arms are whole numbers from 0 to {len(self.names) - 1}."
        else:
            cure = f"{suggest(str(arm), map(str, self.names)):.300}"
        raise InputError(f"There is no arm {arm!r:.60}. {cure}")

    def offered(self, available: Any) -> tuple[Arm, ...] | None:
        """The arms that a caller names, or None if that is all of them."""
        positions = sorted(set(map(self.position, as_list(available, "available"))))
        if not positions:
            raise InputError("`available` is empty. A decision needs at least one arm.")
        return tuple(self.names[at] for at in positions) if len(positions) < len(self.names) else None

    def absent(self, offered: Iterable[Arm]) -> np.ndarray:
        """A mask of all the other arms. Some of the offered ones may have been removed since."""
        mask = np.ones(len(self.names), bool)
        mask[[self.positions[arm] for arm in offered if arm in self.positions]] = False
        return mask


def _is_name(arm: Any) -> bool:
    return isinstance(arm, str | int | numbers.Integral) and not isinstance(arm, bool)


def _name(arm: Any) -> Arm:
    if not _is_name(arm):
        raise InputError(f"An arm's name must be text or a whole number, but is {arm!r:.60}.")
    return str.__str__(arm) if isinstance(arm, str) else int(arm)  # plain, even for an enum's member
