"""A rule's memory: its layout, from what the class declares; its sizes; and its values before round 1."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from actors.algorithm import Algorithm, Base, FullInformation, Kept
from actors.bases import KEPT, OBSERVED, SETTING, STATE, Bases, Group, NoGroup
from actors.lanes import Arms, Array, Buffer, Lanes, inline
from actors.lanes.arms import copy, part
from actors.lanes.layout import Layout, Placement
from actors.lanes.linking import OpenMethod
from actors.lanes.random import uniform
from actors.lanes.vector import as_integer
from actors.observation import Absent, Context, declared, field_of
from actors.parameter import Value, configured, declared_parameters
from actors.round import begin, learn

Values = Mapping[str, Value]
# A rule that has such fields, itself or in its bases, lists their rows in these arrays
INDEXES = ("_context_rows", "_absent_rows", "_key_rows", "_kept_rows")


# What the round needs of a rule. Every rule's layout begins with these numbers, and has these methods.
_OPEN = {
    **dict.fromkeys(["start", "restart", "_observe", "_avoid", "_charge_absent", "_renew_bases"], "none"),
    **dict.fromkeys(["_prepare_for_decision", "_prepare_after_outcome", "_take_observation"], "none"),
    **dict.fromkeys(["_save_kept", "_restore_kept"], "none"),
    **dict.fromkeys(["probability", "_choice", "_recommend"], "lanes"),
    **dict.fromkeys(["phase_ends", "_stops"], "mask"),
    **dict.fromkeys(["_is_sampled", "_is_certain"], "bool"),
}
ANY_RULE = Layout(
    Algorithm,
    ("last_arm", "last_loss", "_key"),
    (),
    methods={name: OpenMethod(name, result) for name, result in _OPEN.items()},
)


def bases_of(rule: type) -> dict[str, tuple[type, ...]]:
    """The classes that `wrapping` gave to each `Base` parameter."""
    return getattr(rule, "_base_classes", {})


def rules_in(rule: type) -> list[type]:
    """The rule and, at any depth, its bases."""
    return [rule, *(each for bases in bases_of(rule).values() for base in bases for each in rules_in(base))]


def reads_context(rule: type) -> bool:
    return any(field_of(each, Context) for each in rules_in(rule))


def has_own(rule: type, method: str) -> bool:
    """Whether the rule writes `stops` or `recommend`. A field or a helper of that name is not it."""
    found = getattr(rule, method)
    is_method = inspect.isfunction(found) and found.__code__.co_argcount == 1
    return is_method and found is not getattr(Algorithm, method) and method not in declared(rule)


def concludes(rule: type) -> bool:
    return has_own(rule, "stops") or has_own(rule, "recommend")


def charges_absent(rule: type) -> bool:
    """Whether compiled code alone can play it where some arms are absent."""
    return all(
        issubclass(each, FullInformation) or _is_compiled(each, "arm_absent") for each in rules_in(rule)
    )


def _is_compiled(rule: type, method: str) -> bool:
    """Not if it is inherited by a class that has dropped a parameter, which it may read."""
    author = next(base for base in rule.__mro__ if method in vars(base))
    held = declared_parameters(rule).keys() | {name for name, kind in declared(rule).items() if kind == Lanes}
    return getattr(getattr(rule, method), "compiled", False) and declared_parameters(author).keys() <= held


@functools.cache
def wrapping(wrapper: Any, bases: tuple[tuple[str, tuple[type, ...]], ...]) -> type:
    """The wrapper as a class of its own, with these classes for each of its `Base` parameters."""

    def subclass(parent: type, inner: Iterable[type], **members: Any) -> type:
        names = ",".join(each.__qualname__ for each in inner)
        return type(
            f"{parent.__qualname__}({names})", (parent,), {"__module__": parent.__module__, **members}
        )

    def chain(classes: tuple[type, ...]) -> type:
        group: type = NoGroup
        for rule, _ in itertools.groupby(reversed(classes)):
            group = subclass(Group, [rule, group], _nested={"rule": rule, "rest": group})
        return subclass(Bases, [group], _nested={"group": group})

    nested, every = {name: chain(classes) for name, classes in bases}, [c for _, some in bases for c in some]
    sampled = any(getattr(rule, "sampled", False) is True for rule in (wrapper, *every))
    cost = wrapper.cost + sum(rule.cost for rule in set(every))  # type: ignore[attr-defined]
    return subclass(
        wrapper, nested.values(), _base_classes=dict(bases), _nested=nested, sampled=sampled, cost=cost
    )


@functools.cache
def layout_of(owner: Any, inner: bool = False) -> Layout:
    """Where a class's parameters and state lie. An `inner` rule is a base, with a clock of its own."""
    parameters, nested = declared_parameters(owner), getattr(owner, "_nested", {})
    state = {name: kind for name, kind in declared(owner).items() if name not in parameters}
    is_rule = issubclass(owner, Algorithm)
    numbers = [name for name in parameters if name not in nested]
    numbers += [name for name, kind in state.items() if kind in (Lanes, Kept)]
    numbers += ["_own_clock"] if inner and is_rule else []
    numbers.sort(key=lambda name: name not in ANY_RULE.numbers or not is_rule)
    shaped = shaped_fields(owner)
    observes = bool(nested) or any(kind in (Context, Absent, Kept) for kind in state.values())
    indexed = is_rule and observes and not inner
    return Layout(
        owner,
        tuple(numbers),
        arrays=tuple(name for name, kind in state.items() if kind in (Arms, Absent)),
        flags=tuple(word for parameter in parameters.values() for word in parameter.words),
        buffer=next((name for name, kind in state.items() if kind == Buffer), None),
        shaped=shaped | {name: (name,) for name in INDEXES if indexed},
        nested={name: layout_of(each, True) for name, each in nested.items()},
        methods=_steps(owner, indexed) if is_rule else {},
    )


def shaped_fields(owner: type) -> dict[str, tuple[int | str, ...]]:
    """The shape that a rule or a family declares for each `Array`, and for its `Context`."""
    members = {name: getattr(owner, name, None) for base in owner.__mro__ for name in vars(base)}
    arrays = {name: member.shape for name, member in members.items() if isinstance(member, Array)}
    return arrays | {name: ("_d",) for name, kind in declared(owner).items() if kind == Context}


def _steps(rule: Any, indexed: bool) -> dict[str, Callable[..., Any]]:
    """The methods that `actors.round` calls. Those that a rule has no use for compile to nothing."""
    each_decision = (
        rule.sampled is True or bases_of(rule) or field_of(rule, Context) or field_of(rule, Absent)
    )
    is_certain = getattr(rule.probability, "is_certain", False)
    renew_bases = functools.reduce(_renewing, bases_of(rule), _nothing)
    return {
        "_prepare_for_decision": rule.prepare if each_decision else _nothing,
        "_prepare_after_outcome": _nothing if each_decision else rule.prepare,
        "_is_sampled": _yes if rule.sampled is True else _no,
        "_is_certain": _yes if is_certain else _no,
        "_choice": _choice if is_certain else Algorithm.recommend,
        "_charge_absent": rule.arm_absent if _is_compiled(rule, "arm_absent") else _nothing,
        "_take_observation": _take_observation if indexed else _nothing,
        "_save_kept": _save_kept if indexed else _nothing,
        "_restore_kept": _restore_kept if indexed else _nothing,
        "_renew_bases": renew_bases,
        "_stops": rule.stops if has_own(rule, "stops") else Algorithm.stops,
        "_recommend": rule.recommend if has_own(rule, "recommend") else Algorithm.recommend,
        # For a base. Numba would take a call by name, from within the wrapper's own, for recursion
        "_begin": begin.py_func,
        "_learn": learn.py_func,
        "_other_steps": _other_steps,
    }


def _nothing(self: Any, first: Any = None, second: Any = None) -> None:
    pass


def _yes(self: Any) -> bool:
    return True


def _no(self: Any) -> bool:
    return False


def _choice(self: Any) -> Lanes:
    return self.choice


def _renewing(earlier: Callable[..., None], name: str) -> Callable[..., None]:
    before = inline(earlier)

    def renew(self: Any, from_scratch: bool) -> None:
        before(self, from_scratch)
        getattr(self, name).renew(from_scratch)

    return renew


def _other_steps(self: Any) -> None:
    """Never run. Compiling it tells whether these methods take a clock that differs from lane to lane."""
    self.update(self.last_arm, self.last_loss, self.probability(self.K - 1) + self.last_loss)
    self._charge_absent(self._rows, self.last_loss)
    self._avoid(self._rows)


def _take_observation(self: Any, context: Arms, absent: Arms | None) -> None:
    for n in range(len(self._context_rows)):
        copy(context, part(self._rows, as_integer(self._context_rows[n]), len(context)))
    for n in range(len(self._absent_rows)):
        rows = part(self._rows, as_integer(self._absent_rows[n]), self.K)
        for i in range(self.K):
            rows[i] = 0.0 if absent is None else absent[i]
    for n in range(len(self._key_rows)):  # each base draws from a stream of its own
        self._rows[as_integer(self._key_rows[n])] = uniform(self._key, -(2**62) + n)


def _save_kept(self: Any, kept: Arms) -> None:
    for n in range(len(kept)):
        kept[n] = self._rows[as_integer(self._kept_rows[n])]


def _restore_kept(self: Any, kept: Arms) -> None:
    for n in range(len(kept)):
        self._rows[as_integer(self._kept_rows[n])] = kept[n]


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
