"""What a rule declares, and the layout and the methods for `actors.round` that follow from that."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterable
from typing import Any

from actors.algorithm import Algorithm, FullInformation, Kept
from actors.bases import Bases, Group, NoGroup
from actors.lanes import Arms, Array, Buffer, Lanes, inline
from actors.lanes.arms import copy, part
from actors.lanes.layout import Layout
from actors.lanes.linking import OpenMethod
from actors.lanes.random import uniform
from actors.lanes.vector import as_integer
from actors.observation import Absent, Context, declared, field_of
from actors.parameter import declared_parameters
from actors.round import begin, learn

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
