"""From the parameters that a user writes to the values that an algorithm or a family gets."""

import functools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from actors.algorithm import Base
from actors.parameter import Parameter, Switch, Value, configured, declared_parameters
from actors.traits import bases_of
from sweep.messages.errors import suggest
from sweep.spec.axes import axis, is_list, lists_axis
from sweep.spec.expressions import evaluate, names_in
from sweep.spec.problems import KeyProblem, about, refuse_unknown

Written = Mapping[str, Value]
parameters_of = functools.cache(declared_parameters)


class PathLengths(NamedTuple):
    Q1: float
    Q2: float
    Q11: float

    @classmethod
    def at_most(cls, K: int, T: int, change: float = 1) -> "PathLengths":
        """Those of a table whose every loss moves by `change` in every round."""
        return cls((T - 1) * change, (T - 1) * change**2, K * (T - 1) * change)


def table_variables(K: int, T: int, lengths: PathLengths) -> dict[str, float]:
    """What an algorithm's expressions may use. `oracle` is the rate of Theorem 3.1."""
    oracle = min(1 / 162, math.sqrt(K * math.log(K * T) / (1 + lengths.Q2)))
    return {"K": K, "T": T, **lengths._asdict(), "oracle": oracle}


def axes_of(owner: type, section: Mapping[str, Any], other_keys: tuple[str, ...]) -> dict[str, list[Value]]:
    """The axes that a section of a spec gives to an algorithm or a family."""
    parameters, presets = parameters_of(owner), getattr(owner, "presets", {})
    refuse_unknown(section, [*parameters, *["preset"] * bool(presets), *other_keys])
    axes = {}
    for key in section:
        if key not in other_keys:
            with about(key):
                if isinstance(parameter := parameters.get(key), Base):
                    axes[key] = _bases_axis(parameter, section[key])
                elif isinstance(parameter, Switch):
                    axes[key] = _switch_axis(section[key])
                elif parameter and parameter.depth:
                    axes[key] = lists_axis(section[key], parameters[key].depth)
                else:
                    axes[key] = axis(section[key], whole=key in parameters and parameters[key].whole)
    for preset in map(str, axes.get("preset", [])):
        if preset not in presets:
            raise KeyProblem(f"unknown preset {preset!r}. {suggest(preset, presets)}", "preset")
        if both := [key for key in presets[preset] if key in axes]:
            raise KeyProblem(f"the preset already sets {both[0]}. Give one or the other.", both[0])
    return axes


def _switch_axis(written: Any) -> list[Value]:
    words = [str(each).lower() for each in (written if is_list(written) else [written])]
    if not words or not {*words} <= {"true", "false"}:
        raise ValueError(f"must be true or false, but is {written!r:.60}.")
    return [word == "true" for word in dict.fromkeys(words)]


def _bases_axis(parameter: Base, written: Any) -> list[Value]:
    """A list is one value if the parameter takes several bases. One more level of brackets makes an axis."""
    listed = isinstance(written, list | tuple) and len(written) > 0
    is_axis = listed and (not parameter.several or all(isinstance(each, list | tuple) for each in written))
    return [parameter.sections(each) for each in (written if is_axis else [written])]


def bases_in(owner: type, written: Written) -> Iterator[tuple[str, type, Written]]:
    """For each of a wrapper's bases: the parameter that names it, its class, and its own setting."""
    for key, classes in bases_of(owner).items():
        for base, section in zip(classes, with_defaults(owner, written)[key], strict=True):
            yield key, base, section


def spec_keys(owner: type, *keys: str) -> tuple[str, ...]:
    """Those of these keys of a section that keep their meaning: a plug-in's parameter of the name wins."""
    return tuple(key for key in keys if key not in parameters_of(owner))


def label_of(section: Mapping[str, Any], owner: type | None = None) -> str | None:
    """What a section is to be called in tables and figures, if it says."""
    if "label" not in section or (owner and not spec_keys(owner, "label")):
        return None
    label = section["label"]
    if isinstance(label, bool) or not isinstance(label, str | int | float) or not str(label).strip():
        raise KeyProblem(f"must be one text, but is {label!r:.60}. Swept values are added to it.", "label")
    return str(label)


def with_defaults(owner: Any, written: Written) -> dict[str, Value]:
    preset = owner.presets[written["preset"]] if "preset" in written else {}
    return {name: written.get(name, preset.get(name, p.default)) for name, p in parameters_of(owner).items()}


def resolve(owner: type, written: Written, variables: Mapping[str, float]) -> dict[str, Value]:
    """Every parameter's value: a number in its range, or one of its words.

    In a later parameter's expression, a word of a choice is 1 or 0, and a list of bases is their number.
    """
    known, values = dict(variables), {}
    for name, value in with_defaults(owner, written).items():
        with about(name):
            if name in bases_of(owner):
                sections = (each[1:] for each in bases_in(owner, written) if each[0] == name)
                values[name] = tuple(
                    {"name": its["name"], **resolve(base, its, variables)} for base, its in sections
                )
                known.setdefault(name, len(values[name]))
                continue
            values[name] = resolved = _value(parameters_of(owner)[name], value, known)
        if not isinstance(resolved, str):
            known[name] = resolved
        elif parameters_of(owner)[name].only_words:
            known = {word: float(word == resolved) for word in parameters_of(owner)[name].words} | known
    return values


def _value(parameter: Parameter, written: Value, known: Mapping[str, float]) -> Value:
    if written in parameter.words or isinstance(parameter, Switch):
        return written
    if isinstance(written, list | tuple):
        inner = replace(parameter, depth=parameter.depth - 1, words=())
        return tuple(_value(inner, each, known) for each in written)
    if parameter.depth:
        raise ValueError(f"must be {parameter.domain()}, but is {written!r}.")
    if parameter.only_words:
        raise ValueError(f"unknown choice {written!r}. {suggest(str(written), parameter.words)}")
    value = evaluate(written, known, parameter.words) if isinstance(written, str) else written
    if abs(value) > 1e300 or not parameter.allows(value):
        shown = f"{written!r} is {value:g}" if isinstance(written, str) else f"is {written}"
        raise ValueError(f"must be {parameter.domain()}, but {shown}.")
    return int(value) if parameter.whole else float(value)


def setting_of(
    algorithm: type, written: Written, K: int, T: int, lengths: PathLengths
) -> tuple[dict[str, Value], Any]:
    """An algorithm's values on one table, and an instance to ask for its bound and its warnings."""
    variables = table_variables(K, T, lengths)
    values = resolve(algorithm, written, variables)
    return values, rule_with(algorithm, values, variables)


def rule_with(algorithm: type, values: Mapping[str, Value], variables: Mapping[str, float]) -> Any:
    words = {word: word in values.values() for p in parameters_of(algorithm).values() for word in p.words}
    return configured(algorithm, {**variables, **values, **words})


def lengths_used(algorithm: type, written: Written) -> dict[str, frozenset[str]]:
    """The parameters whose expressions name what only the whole table can tell, each with those names."""
    parameters, hindsight = parameters_of(algorithm), {*PathLengths._fields, "oracle"}
    texts = {
        name: value for name, value in with_defaults(algorithm, written).items() if isinstance(value, str)
    }
    used: dict[str, frozenset[str]] = {
        name: names_in(text) & hindsight for name, text in texts.items() if text not in parameters[name].words
    }
    for key, base, section in bases_in(algorithm, written):
        used[key] = used.get(key, frozenset()).union(*lengths_used(base, section).values())
    return {name: names for name, names in used.items() if names}


def stated(owner: type, written: Written, values: Mapping[str, Value]) -> dict[str, Value]:
    """The values that results show: all but those of `added` parameters that the spec leaves out."""
    added = {key for key, parameter in parameters_of(owner).items() if parameter.added} - written.keys()
    return {key: value for key, value in values.items() if key not in added}


def identity(owner: type, written: Written) -> str:
    """The same text for the same setting, whatever the key order and with or without the defaults."""

    def plain(value: Value) -> Any:
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return "".join(value.split()) if isinstance(value, str) else float(value)

    values: dict[str, Any] = {
        key: [] if key in bases_of(owner) else plain(value)
        for key, value in with_defaults(owner, written).items()
    }
    for key, parameter in parameters_of(owner).items():
        if parameter.added and values[key] == plain(parameter.default):
            del values[key]
    for key, base, section in bases_in(owner, written):
        values[key].append([section["name"], identity(base, section)])
    return json.dumps(values, sort_keys=True)
