"""Finds algorithms and loss families: the built-in ones, and users' plug-ins."""

import functools
import importlib
import pkgutil
import sys
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, Literal
from weakref import WeakKeyDictionary

from actors import plain
from actors.algorithm import Algorithm
from actors.family import Family
from actors.fingerprint import Unparse, fingerprint, portable_unparse
from actors.isolation import run_isolated
from actors.pickled_class import PickledClass
from actors.values import PLUGIN_PREFIX, UsedValues, digest

Kind = Literal["algorithm", "family"]


@dataclass(frozen=True)
class Plugin:
    """A user's file or class. It travels with each job, so that nodes need nothing installed."""

    path: str
    source: str  # of a class, only what identifies it
    pickled: PickledClass | None = field(default=None, compare=False, repr=False)
    # Of a file: a digest of all the values that it uses, and of each one that its text does not settle
    values: str = ""
    inputs: tuple[tuple[str, str], ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"pickled": state.pop("parcel", None)} | state)  # its name in version 0.1.0

    @property
    def text(self) -> str:
        return self.pickled.transcript if self.pickled else self.source


@dataclass(frozen=True)
class Reference:
    """An algorithm or a family, in a form that can be sent to a worker."""

    kind: Kind
    name: str
    plugin: Plugin | None = None
    stored_version: str | None = field(default=None, compare=False)  # if a folder has it under another

    def load(self) -> Any:
        return contents(self.plugin)[self]

    @property
    def what(self) -> str:
        return f"{self.kind} {self.name}"

    @property
    def version(self) -> str:
        """Changes when its numbers may."""
        return self.stored_version or self.fingerprint(portable_unparse)

    @property
    def is_seeded_policy(self) -> bool:
        return issubclass(self.load(), plain.Plain) and self.load().takes_seed()

    def fingerprint(self, unparse: Unparse, one_seed_for_all_tables: bool = False) -> str:
        """The arguments allow for what version 0.1.0 did otherwise."""
        inputs: list[object] = [*self.plugin.inputs] if self.plugin else []
        inputs += ["a seed for each run"] * (self.is_seeded_policy and not one_seed_for_all_tables)
        return fingerprint(self.what, self.load(), unparse, digest(*inputs) if inputs else "")


_executed: dict[Plugin, tuple[ModuleType, list[type]]] = {}
_compiled_with: WeakKeyDictionary[Any, str] = WeakKeyDictionary()  # a digest of each helper's values


def plugin_of_file(path: str, source: str) -> Plugin:
    """Run a file afresh, since what it reads may have changed, and note the values that it then has."""
    module, classes = _execute(Plugin(path, source))
    used = UsedValues(classes)
    _recompile_stale(used.dispatchers)
    texts, settled = used.texts, UsedValues(_classes(run_isolated(module))).texts
    inputs = tuple(sorted((name, digest(text)) for name, text in texts.items() if text != settled.get(name)))
    plugin = Plugin(path, source, values=digest(texts), inputs=inputs)
    # Where nothing has changed the earlier classes stay, and with them their kernels.
    sys.modules[module.__name__], _ = _executed.setdefault(plugin, (module, classes))
    return plugin


def _recompile_stale(helpers: list[Any]) -> None:
    """A helper in one of the user's modules may hold machine code with earlier values, or find it cached."""
    for helper in helpers:
        values = digest(UsedValues([helper]).texts)
        if _compiled_with.get(helper) != values:
            helper.recompile()
        _compiled_with[helper] = values


@functools.cache
def contents(plugin: Plugin | None = None) -> dict[Reference, Any]:
    """The classes that a plug-in defines, or else the built-in ones."""
    if plugin and plugin not in _executed:
        _executed[plugin] = _execute(plugin)
    found = {}
    for member in _executed[plugin][1] if plugin else _classes(*_built_in_modules()):
        if plain.is_policy(member) and not issubclass(member, Algorithm):
            member = plain.wrap(member)
        if issubclass(member, Algorithm | Family) and "name" in vars(member):
            reference = Reference(
                "family" if issubclass(member, Family) else "algorithm", member.name, plugin
            )
            if reference in found:
                raise TypeError(f"two classes have the name {member.name!r}")
            found[reference] = member
    return found


def _classes(*modules: ModuleType) -> list[type]:
    """Those that the modules define. A plain class is private if its name starts with an underscore."""
    return [
        member
        for module in modules
        for member in vars(module).values()
        if isinstance(member, type) and member.__module__ == module.__name__
        if issubclass(member, Algorithm | Family) or not member.__name__.startswith("_")
    ]


def _built_in_modules() -> list[ModuleType]:
    packages = [importlib.import_module(name) for name in ("actors.algorithms", "actors.losses")]
    found = (pkgutil.iter_modules(package.__path__, f"{package.__name__}.") for package in packages)
    return [importlib.import_module(module.name) for modules in found for module in modules]


def _execute(plugin: Plugin) -> tuple[ModuleType, list[type]]:
    module = ModuleType(PLUGIN_PREFIX + digest(plugin.source))
    vars(module).update(__file__=plugin.path, __source__=plugin.source)
    sys.modules[module.__name__] = module
    if plugin.pickled:
        return module, [plugin.pickled.unpack(module)]
    exec(compile(plugin.source, plugin.path, "exec"), vars(module))
    return module, _classes(module)
