"""The names of a learner's arms."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from sweep.messages.errors import InputError, suggest
from sweep.online.decisions import Arm
from sweep.online.values import as_list
from sweep.spec.axes import MAX_K

Offer = tuple[tuple[Arm, ...] | None, np.ndarray | None]
REMEMBERED_NAMES = 50_000  # in each cache. Working an offer out takes longer than the rest of a decision


class ArmNames:
    """Text or whole numbers, which a saved learner and a log can both hold."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.names = tuple(map(_name, as_list(names, "arms")))
        self.positions = {name: position for position, name in enumerate(self.names)}
        self._offers: dict[Any, Offer] = {}
        self._masks: dict[tuple[Arm, ...], np.ndarray] = {}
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

    def offer(self, available: Any) -> Offer:
        """The arms that a caller names, and the mask of the others. Both are None if it names them all."""
        names = tuple(
            available if type(available) in (list, tuple, range) else as_list(available, "available")
        )
        key = names, tuple(map(type, names))  # or 1.0 and True would pass for the arm 1
        try:
            return self._offers[key]
        except (KeyError, TypeError):
            pass
        plain = {str, int}.issuperset(key[1]) and self.positions.keys() >= set(names)
        positions = sorted(set(map(self.positions.__getitem__ if plain else self.position, names)))
        if not positions:
            raise InputError("`available` is empty. A decision needs at least one arm.")
        offered = tuple(map(self.names.__getitem__, positions))
        offer = (offered, self.absent(offered)) if len(offered) < len(self.names) else (None, None)
        return self._remember(self._offers, key, offer)

    def absent(self, offered: tuple[Arm, ...]) -> np.ndarray:
        """A mask with 1 for each other arm. Some of the offered ones may have been removed since."""
        if (mask := self._masks.get(offered)) is not None:
            return mask
        present = set(offered)
        return self._remember(
            self._masks, offered, np.array([arm not in present for arm in self.names], float)
        )

    def _remember(self, cache: dict[Any, Any], key: Any, found: Any) -> Any:
        if len(cache) * len(self.names) > REMEMBERED_NAMES:
            cache.clear()
        cache[key] = found
        return found


def _is_name(arm: Any) -> bool:
    return isinstance(arm, str | int | numbers.Integral) and not isinstance(arm, bool)


def _name(arm: Any) -> Arm:
    if not _is_name(arm):
        raise InputError(f"An arm's name must be text or a whole number, but is {arm!r:.60}.")
    return str.__str__(arm) if isinstance(arm, str) else int(arm)  # plain, even for an enum's member
