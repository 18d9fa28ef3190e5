"""Finds a learner's rule, and the values of its parameters."""

import importlib
import importlib.util
import os
from collections.abc import Iterable, Mapping
from typing import Any

from actors.algorithm import Base
from actors.catalogue import Reference
from actors.parameter import Value
from actors.plain import Plain
from actors.wrappers import Wrapped, references_in
from sweep.online.run import ASK_FOR_T
from sweep.spec.axes import number
from sweep.spec.expressions import names_in
from sweep.spec.problems import KeyProblem, about
from sweep.spec.settings import (
    PathLengths,
    axes_of,
    bases_in,
    parameters_of,
    resolve,
    table_variables,
    with_defaults,
)

Plugins = Iterable[str | os.PathLike[str] | type] | str | os.PathLike[str] | type
HORIZON = {"T", "oracle", *PathLengths._fields}  # what an expression cannot have without T


def find(name: Any, plugins: Plugins) -> Reference:
    """`name` may be a plug-in's class."""
    if not plugins and _built_in(name):
        return Reference("algorithm", name)
    library = _library(plugins)
    with about("name"):
        if isinstance(name, type):
            name = library.add(name)[0].name
        algorithm = library.find("algorithm", name)
        if issubclass(algorithm.load(), Plain):
            raise ValueError("a plain policy is a learner already. Make an instance of its class.")
    return algorithm


def find_saved(name: Any, is_plugin: bool | None, plugins: Plugins) -> Reference:
    if is_plugin is False and _built_in(name):
        return Reference("algorithm", name)
    return _library(plugins).find_saved(name, is_plugin)


def with_its_bases(
    algorithm: Reference, given: Mapping[str, Any], plugins: Plugins
) -> tuple[Reference, dict[str, Any]]:
    """A wrapper with the rules that its parameters name. Any other algorithm is left as it is."""
    rule = rule_of(algorithm)
    keys = [key for key, parameter in parameters_of(rule).items() if isinstance(parameter, Base)]
    if not keys:
        return algorithm, dict(given)
    from sweep.spec.bases import with_bases  # only here: it imports every rule and family

    written = _one_setting(rule, {key: given[key] for key in (*keys, "preset") if key in given}, ())
    wrapped, found = with_bases(algorithm, written, _library(plugins))
    return wrapped, {**given, **found}


def plugin_bases(algorithm: Reference) -> list[str]:
    return sorted({base.name for base in references_in(algorithm)[1:] if base.plugin})


def rule_of(algorithm: Reference) -> Any:
    if isinstance(algorithm, Wrapped):
        return algorithm.load()
    return (not algorithm.plugin and _built_in(algorithm.name)) or algorithm.load()


def _built_in(name: Any) -> Any | None:
    """A built-in rule has a file of its name, so the others need not be imported."""
    module = f"actors.algorithms.{name}"
    if not (isinstance(name, str) and name.isidentifier() and importlib.util.find_spec(module)):
        return None
    members = vars(importlib.import_module(module)).values()
    return next((each for each in members if isinstance(each, type) and vars(each).get("name") == name), None)


def _library(plugins: Plugins) -> Any:
    from sweep.spec.library import Library  # only here: it imports every rule and family

    return Library(plugins)


def params_of(
    rule: Any, given: Mapping[str, Any], K: int, T: int | None, other_keys: tuple[str, ...] = ()
) -> dict[str, Value]:
    """With no T, a default that needs it gives way to the word "anytime", where the parameter has it."""
    lengths = PathLengths.at_most(K, T)._asdict() if T else {}
    for key in given.keys() & PathLengths._fields:
        with about(key):
            lengths[key] = number(given[key])
            if not lengths[key] >= 0:
                raise ValueError("must be at least 0.")
    written = _one_setting(rule, given, (*PathLengths._fields, *other_keys))
    if T:
        return resolve(rule, written, table_variables(K, T, PathLengths(**lengths)))
    return resolve(rule, _anytime(rule, written, HORIZON - lengths.keys()), {"K": K, **lengths})


def _one_setting(rule: Any, given: Mapping[str, Any], other_keys: tuple[str, ...]) -> dict[str, Any]:
    axes = axes_of(rule, given, other_keys)
    for key in (key for key, values in axes.items() if len(values) > 1):
        raise KeyProblem("a learner takes one value.", key)
    return {key: values[0] for key, values in axes.items()}


def _anytime(rule: Any, given: Mapping[str, Any], unknown: set[str]) -> dict[str, Any]:
    """The setting, and those of its bases, with no default that needs the unknown names."""
    written, bases = dict(given), dict[str, tuple[Any, ...]]()
    for key, base, section in bases_in(rule, given):
        try:
            bases[key] = (*bases.get(key, ()), _anytime(base, section, unknown))
        except KeyProblem as problem:
            raise KeyProblem(f"{base.name}: {problem.place[0]}: {problem}", key) from None  # type: ignore[attr-defined]
    for key, value in with_defaults(rule, given).items():
        words = parameters_of(rule)[key].words
        with about(key):
            if isinstance(value, str) and value not in words and names_in(value) & unknown:
                if key in given or "anytime" not in words:
                    raise ValueError(f"{value!r} needs T. {ASK_FOR_T}, or give {key} a number.")
                written[key] = "anytime"
    return written | bases
