"""A rule's memory: the sizes of its state and of its bases', and their values before round 1."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from actors.algorithm import Base, Kept
from actors.bases import KEPT, OBSERVED, SETTING, STATE, Bases, Group
from actors.lanes.layout import Layout, Placement
from actors.observation import Absent, Context, declared
from actors.parameter import Value, configured, declared_parameters
from actors.traits import INDEXES, bases_of, layout_of

Values = Mapping[str, Value]


class Memory:
    """The memory of a rule's runs on K arms, where runs with these settings lie side by side."""

    def __init__(self, rule: type, settings: Sequence[Values], K: int, T: int, d: int = 0) -> None:
        self.sizes: dict[str, Any] = {"K": K, "T": T, "d": d, "_d": d, **dict.fromkeys(INDEXES, 0)}
        self.placement = self._place(layout_of(rule), settings)
        if INDEXES[0] in self.placement.rows:  # their lengths are known only once the rest has its place
            self.sizes |= {name: len(rows) for name, rows in _indexes(self.placement).items()}
            self.placement = self._place(layout_of(rule), settings)
        self.rows, self.height, self.kept = (
            self.placement.rows,
            self.placement.height,
            self.sizes["_kept_rows"],
        )

    def first_column(self, values: Values) -> np.ndarray:
        """One run's memory before round 1, but for its random key."""
        column = self._fill(self.placement, values)
        for name, rows in _indexes(self.placement).items() if INDEXES[0] in self.rows else ():
            column[self.rows[name]] = rows
        return column

    def rules(self) -> Iterator[tuple[str, Placement, int]]:
        """The rule and each stored base: a prefix for its fields' names, its placement and its first row."""
        return _rules(self.placement, "", 0)

    def loaded_rows(self) -> list[int]:
        """Set these to 0 after changing a stored base from outside, so that its working copy is not used."""
        return [row for _, placement, first in self.rules() for row in _loaded_rows(placement, first)]

    def _place(self, layout: Layout, settings: Sequence[Values]) -> Placement:
        inner = [self._inner_settings(layout.owner, values) for values in settings]
        nested = {
            name: self._place(its, [each for found in inner for each in found[name]])
            for name, its in layout.nested.items()
        }
        more = {}
        if issubclass(layout.owner, Group):
            more = {
                "height": nested["rule"].height,
                "most_copies": max(len(found["rule"]) for found in inner),
            }
        instances = [configured(layout.owner, self.sizes | more | dict(values)) for values in settings]
        shapes = {
            name: tuple(max(size_of(each, size) for each in instances) for size in shape)
            for name, shape in layout.shaped.items()
        }
        if layout.buffer:
            shapes[layout.buffer] = (max(int(each.buffer_length()) for each in instances),)
        return Placement(layout, self.sizes["K"], shapes, nested)

    def _inner_settings(self, owner: Any, values: Values) -> dict[str, list[Values]]:
        if issubclass(owner, Bases | Group):
            return owner.inner_settings(values)
        found: dict[str, list[Values]] = {}
        for name, classes in bases_of(owner).items():
            copies = size_of(configured(owner, self.sizes | dict(values)), getattr(owner, name).copies)
            alike = itertools.groupby(zip(classes, values[name], strict=True), lambda pair: pair[0])
            found[name] = [{"groups": [[own for _, own in pairs] * copies for _, pairs in alike]}]
        return found

    def _fill(self, placement: Placement, values: Values) -> np.ndarray:
        column, rows, layout = placement.blank(), placement.rows, placement.layout
        inner = self._inner_settings(layout.owner, values)
        for name, nested in placement.nested.items():
            column[rows[name]] = self._fill(nested, inner[name][0])
        if issubclass(layout.owner, Group):
            rule, own = placement.nested["rule"], inner["rule"]
            column[rows["first"]], column[rows["copies"]] = values["first"], len(own)
            column[rows["kinds"]] = _kinds(rule)
            stored = column[rows["stored"]].reshape(placement.shapes["stored"])
            stored[:] = column[rows["rule"]]
            stored[: len(own)] = [self._fill(rule, each) for each in own]
        for name in declared_parameters(layout.owner).keys() & values.keys() - layout.nested.keys():
            word = isinstance(values[name], str)  # it sets its flag, and the parameter reads 0
            column[rows[values[name] if word else name]] = 1 if word else values[name]
        return column


def size_of(instance: Any, size: int | str) -> int:
    """A dimension of an `Array`. A `Base` parameter's name stands for the number of its bases."""
    if isinstance(size, int):
        return size
    if not hasattr(instance, size):
        raise ValueError(
            f"an Array has the dimension {size!r}, which is no parameter or property of its class"
        )
    value = getattr(instance, size)
    if isinstance(parameter := getattr(type(instance), size, None), Base):
        return len(value) * size_of(instance, parameter.copies)
    return int(value)


def _indexes(placement: Placement, first: int = 0) -> dict[str, list[int]]:
    """The rows that `INDEXES` list, through all the working copies."""
    found: dict[str, list[int]] = {name: [] for name in INDEXES}
    for name, kind in declared(placement.layout.owner).items():
        if kind in (Context, Absent):
            found["_context_rows" if kind == Context else "_absent_rows"].append(
                first + placement.rows[name].start
            )
        elif kind == Kept or (name == "_key" and first):
            found["_kept_rows" if kind == Kept else "_key_rows"].append(first + placement.rows[name])
    for name, nested in placement.nested.items():
        for index, rows in _indexes(nested, first + placement.rows[name].start).items():
            found[index] += rows
    return found


def _kinds(placement: Placement) -> np.ndarray:
    """What each row holds, as `actors.bases` tells them apart."""
    layout, rows, kinds = placement.layout, placement.rows, np.full(placement.height, STATE)
    for name in (*declared_parameters(layout.owner), *layout.flags, *layout.directory):
        kinds[rows[name]] = SETTING
    for name, kind in declared(layout.owner).items():
        if kind in (Kept, Context, Absent) or name == "_key":
            kinds[rows[name]] = KEPT if kind == Kept else OBSERVED
    for name, nested in placement.nested.items():
        kinds[rows[name]] = _kinds(nested)
    if issubclass(layout.owner, Group):
        settings = np.where(kinds[rows["rule"]] == SETTING, SETTING, STATE)
        kinds[rows["stored"]] = np.tile(settings, placement.shapes["stored"][0])
        kinds[rows["first"]] = kinds[rows["copies"]] = kinds[rows["kinds"]] = SETTING
    return kinds


def _loaded_rows(placement: Placement, first: int) -> Iterator[int]:
    if issubclass(placement.layout.owner, Group):
        yield first + placement.rows["loaded"]
    for name, nested in placement.nested.items():
        yield from _loaded_rows(nested, first + placement.rows[name].start)


def _rules(placement: Placement, prefix: str, first: int) -> Iterator[tuple[str, Placement, int]]:
    yield prefix, placement, first
    for name, bases in placement.nested.items():
        group, number = bases.nested["group"], itertools.count()
        start = first + placement.rows[name].start + bases.rows["group"].start
        while group.nested:
            rule, stored = group.nested["rule"], group.rows["stored"]
            for row in range(stored.start, stored.stop, rule.height):
                yield from _rules(rule, f"{prefix}{name}.{next(number)}.", start + row)
            group, start = group.nested["rest"], start + group.rows["rest"].start
