"""The values that a plug-in's classes use: globals, class attributes, defaults, closures and helpers.

Numba freezes such values into machine code, and they can change while no text does. So they are part of a
kernel's name, and of a run's identity.
"""

import contextlib
import copyreg
import dis
import hashlib
import importlib.util
import io
import logging
import operator
import os
import random
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, cast

import numpy as np

from actors.parameter import Parameter

ENGINE_PACKAGES = {"actors", "sweep", "numba", "numpy", *sys.stdlib_module_names}
PLUGIN_PREFIX = "bandit_sweep_plugin_"  # of the name of a plug-in's module
# What differs between processes without changing a number, and parameters, which a cell's id has already
IGNORED = (os.PathLike, io.IOBase, logging.Logger, random.Random, Parameter)


def digest(*parts: object, length: int = 16) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:length]


class UsedValues:
    """Walks from some classes through all the user's code that they reach. It does not enter libraries.

    `texts` maps the name of each value to a text that is equal for equal values, in any process.
    """

    def __init__(self, owners: Iterable[Any]) -> None:
        self.texts: dict[str, str] = {}
        self.dispatchers: list[Any] = []  # the functions that Numba compiles, each after those that it calls
        self._seen: dict[int, tuple[str, Any]] = {}  # with the object, or another could get its id
        for owner in owners:
            self._text(owner, owner.__qualname__)

    def _add(self, name: str, value: Any, attributes: Iterable[str] = ()) -> None:
        """Of a module, only these attributes count."""
        if not isinstance(value, ModuleType):
            with contextlib.suppress(Exception):  # An object that resists inspection must not stop a sweep.
                if name not in self.texts and (text := self._text(value, name)):
                    self.texts[name] = text
        elif value.__name__.partition(".")[0] not in ENGINE_PACKAGES:
            for each in attributes:
                if each in vars(value):
                    others = [other for other in attributes if other != each]
                    self._add(f"{value.__name__}.{each}", vars(value)[each], others)

    def _text(self, value: Any, name: str) -> str:
        """Empty for what is no value of the user's."""
        if type(value) in (type(None), bool, int, float, complex, str):
            return "" if type(value) is str and os.path.isabs(value) else repr(value)
        if type(value) in (bytes, bytearray):
            return hashlib.sha256(value).hexdigest()
        if (wrapped := _wrapped(value)) and not address(value):
            text = self._text(wrapped, name)
            self.dispatchers += [value] * ("py_func" in getattr(value, "__dict__", ()))
            return text
        if id(value) not in self._seen:
            self._seen[id(value)] = "itself", value
            parts = self._parts(value, name)
            self._seen[id(value)] = digest(*parts) if parts else "", value
        return self._seen[id(value)][0]

    def _parts(self, value: Any, name: str) -> list[Any]:
        if isinstance(value, (*IGNORED, ModuleType)) or type(value).__module__.startswith("numpy.random"):
            return []
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return [value.dtype, value.shape, self._text(value.tobytes(), name)]
        if type(value) in (list, tuple, dict):
            items = value.items() if type(value) is dict else value
            return ["items", *(self._text(item, f"{name}[{n}]") for n, item in enumerate(items))]
        if isinstance(value, set | frozenset):
            return ["set", *sorted(self._text(item, name) for item in value)]
        if isinstance(value, CodeType):  # without line numbers
            return [value.co_code, value.co_names, self._text(value.co_consts, name)]
        if isinstance(value, FunctionType) and _is_own(value):
            return self._of_function(value, name)
        if address(value):
            return []
        if isinstance(value, type):
            return self._of_class(value, name)
        try:
            made = copyreg.dispatch_table.get(type(value), lambda value: value.__reduce_ex__(4))(value)
        except Exception:  # a lock or the like, which holds no number
            return []
        parts = [list(part) if isinstance(part, Iterator) else part for part in made]
        return [] if isinstance(made, str) else [self._text(parts, name)]

    def _of_class(self, owner: type, name: str) -> list[Any]:
        if is_library(owner.__module__):
            return []
        for key, member in vars(owner).items():
            is_method = isinstance(member, FunctionType) and not key.startswith("__annotate")
            if is_method or not key.startswith(("__", "_abc_")):
                self._add(f"{name}.{key}", member)
        for base in owner.__bases__:
            self._text(base, f"{name}({base.__name__})")
        return [owner.__qualname__]

    def _of_function(self, function: FunctionType, name: str) -> list[Any]:
        code, module = function.__code__, function.__globals__.get("__name__", "")
        prefix = "" if module.startswith(PLUGIN_PREFIX) else f"{module}."
        steps = list(instructions(code))
        attributes = sorted({step.argval for step in steps if step.opcode in dis.hasname})
        for key, value in outer_values(function).items():
            if not key.startswith("__"):
                self._add(f"{name}.{key}" if key in code.co_freevars else prefix + key, value, attributes)
        for imported in _own_imports(function, steps):
            self._add(name, imported, attributes)
        for n, template in enumerate(overloads(function)):
            self._add(f"{name}'s overload {n}", template._overload_func)
        if function.__defaults__ or function.__kwdefaults__:
            self._add(f"{name}'s defaults", (function.__defaults__, function.__kwdefaults__))
        constants = [each for each in code.co_consts if each is not function.__doc__]
        return [code.co_code, code.co_names, self._text(constants, name)]


def _is_own(function: FunctionType) -> bool:
    return not is_library(function.__globals__.get("__name__"))


def _wrapped(value: Any) -> Any:
    """The function inside a library's decorator."""
    if isinstance(value, property):
        return value.fget
    if isinstance(value, staticmethod | classmethod):
        return value.__func__
    if isinstance(value, type) or (isinstance(value, FunctionType) and _is_own(value)):
        return None
    members = getattr(value, "__dict__", {})
    if type(value).__name__ == "cached_property":
        return members.get("func")
    return members.get("__wrapped__") or members.get("py_func") or members.get("_dispatcher")


def _own_imports(function: FunctionType, steps: list[dis.Instruction]) -> Iterator[Any]:
    """The user's modules that a function imports only when it runs."""
    for name in (step.argval for step in steps if step.opname == "IMPORT_NAME"):
        with contextlib.suppress(Exception):  # the function will meet the error too, if it comes to that line
            found = importlib.util.find_spec(top := name.partition(".")[0])
            if found and top not in ENGINE_PACKAGES and not is_installed(Path(found.origin or "")):
                own_import = cast(Any, function).__builtins__["__import__"]
                yield own_import(name, function.__globals__, None, ["*"])


def overloads(function: Any) -> list[Any]:
    """Numba's templates for a function that `@overload` or `@register_jitable` has made compilable."""
    registry = getattr(sys.modules.get("numba.core.typing.templates"), "builtin_registry", None)
    kinds = [kind for known, kind in getattr(registry, "globals", ()) if known is function]
    return [each for kind in kinds for each in kind.templates if hasattr(each, "_overload_func")]


def outer_values(function: FunctionType) -> dict[str, Any]:
    """What a function takes from its module and from the functions around it."""
    steps = instructions(function.__code__)
    names = [step.argval for step in steps if step.opname.endswith(("_GLOBAL", "LOAD_NAME"))]
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it has no value yet
            values[name] = cell.cell_contents
    return values


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of the code, and of the functions and comprehensions inside it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from instructions(inner)


def is_library(name: object) -> bool:
    """Whether the module of this name is installed, and not the user's own code."""
    if not isinstance(name, str) or name == "__main__" or (module := sys.modules.get(name)) is None:
        return False
    if name.startswith(PLUGIN_PREFIX):
        return False
    path = Path(vars(module).get("__file__") or next(iter(vars(module).get("__path__", ())), ""))
    return is_installed(path) or name.partition(".")[0] in ENGINE_PACKAGES


def is_installed(path: Path) -> bool:
    return bool({"site-packages", "dist-packages"} & {*path.parts}) or path.suffix in (".so", ".pyd")


def address(value: Any) -> tuple[str, str] | None:
    """The library's module that has this very object, and its name there."""
    if isinstance(value, ModuleType):
        return (value.__name__, "") if is_library(value.__name__) else None
    module, name = getattr(value, "__module__", None), getattr(value, "__qualname__", None)
    if isinstance(module, str) and isinstance(name, str) and is_library(module):
        with contextlib.suppress(AttributeError):
            if operator.attrgetter(name)(sys.modules[module]) is value:
                return module, name
    module = type(value).__module__  # an object that a library keeps beside its class, as `scipy.stats.norm`
    members = vars(sys.modules[module]) if module != "builtins" and is_library(module) else {}
    return next(((module, name) for name, member in members.items() if member is value), None)
