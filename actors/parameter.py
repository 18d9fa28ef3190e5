"""How algorithms and loss families declare what a spec may sweep."""

import functools
import inspect
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

Value = Any  # a number, a word, or for a family a tuple of numbers or of such tuples


@dataclass(frozen=True)
class Parameter:
    """A sweepable setting. Its default is a number, a word, or an expression as in a spec.

    An expression may use the parameters declared before it. Each of `words` is allowed in place of a
    number, and an update rule sees it as a condition of the same name. A parameter that is `added` to a class
    with stored runs leaves their ids as they are, so its default must give the numbers that they have.
    """

    default: Value
    help: str = ""
    _: KW_ONLY
    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    whole: bool = False
    words: tuple[str, ...] = ()
    only_words: bool = False
    depth: int = 0  # for a family: 1 if one value is a list of numbers, and 2 if it is a list of lists
    added: bool = False

    def __get__(self, instance: object, owner: type) -> Any:
        """Tells type checkers that on an instance the name stands for the value."""
        return self

    def allows(self, number: float) -> bool:
        in_range = math.isfinite(number) and self.above < number and self.at_least <= number <= self.at_most
        return in_range and not self.only_words and (not self.whole or number == int(number))

    def domain(self) -> str:
        """The allowed values, in words."""
        limits = {"above": self.above, "at least": self.at_least, "at most": self.at_most}
        bounds = " and ".join(f"{word} {limit:g}" for word, limit in limits.items() if math.isfinite(limit))
        number = f"{'whole ' * self.whole}number{'s' * bool(self.depth)} {bounds}".strip()
        number = f"{('a', 'a list of', 'a list of lists of')[self.depth]} {number}"
        return " or ".join([number] * (not self.only_words) + [f'"{word}"' for word in self.words])


@dataclass(frozen=True)
class Switch(Parameter):
    """A parameter that is true or false."""

    def domain(self) -> str:
        return "true or false"


def unless_redeclared(*names: str) -> Callable[[Callable[..., Any]], Any]:
    """For a compiled method that returns these `added` parameters.

    A subclass that is older than they are may mean something else by their names. There the method returns
    their defaults, so that the subclass keeps its numbers.
    """
    return functools.partial(_AddedValues, names)


class _AddedValues:
    def __init__(self, names: tuple[str, ...], method: Callable[..., Any]) -> None:
        self.names, self.method = names, method

    def __set_name__(self, owner: type, name: str) -> None:
        defaults = tuple(float(vars(owner)[each].default) for each in self.names)
        self.defaults = lambda self: defaults

    def __get__(self, instance: object, owner: type) -> Any:
        parameters = declared_parameters(owner)
        intact = all(name in parameters and parameters[name].added for name in self.names)
        return (self.method if intact else self.defaults).__get__(instance, owner)


def own_annotations(owner: type) -> dict[str, Any]:
    """A class's annotations, without its bases'. From Python 3.14 on, they are not among its `vars`."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return annotationlib.get_annotations(owner, format=annotationlib.Format.FORWARDREF)
    return inspect.get_annotations(owner)


def declared_parameters(owner: type) -> dict[str, Parameter]:
    """A class's parameters, its own first. A subclass drops one by redefining its name."""
    found: dict[str, Any] = {}
    for base in owner.__mro__:
        for name, value in (dict.fromkeys(own_annotations(base)) | dict(vars(base))).items():
            found.setdefault(name, value)
    return {name: value for name, value in found.items() if isinstance(value, Parameter)}


def configured(owner: type, values: Mapping[str, Any]) -> Any:
    """An instance of an algorithm or family with these attributes, for its plain Python methods."""
    instance: Any = object.__new__(owner)
    vars(instance).update(values)
    return instance
