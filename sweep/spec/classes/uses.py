"""All that a class uses, and a digest of it.

The digest is of the live objects and not of their source, since a cell can be edited without being run.
"""

import contextlib
import copyreg
import dis
import hashlib
import importlib
import inspect
import re
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

from actors.parameter import Parameter, own_annotations
from actors.values import address, digest, instructions, is_library, outer_values, overloads
from sweep.messages.errors import InputError
from sweep.spec.classes.recipes import recipe

HAS_DOCSTRING = getattr(inspect, "CO_HAS_DOCSTRING", 0)  # a flag of code, from Python 3.14 on
LAZY_ANNOTATIONS = ("__annotate_func__", "__annotations_cache__", "__classdictcell__")  # from Python 3.14 on
# What Python notes in a class by itself, and its prose
INCIDENTAL = {
    *("__doc__", "__module__", "__dict__", "__weakref__", "__slotnames__", "_abc_impl"),
    *("__firstlineno__", "__static_attributes__", "__annotations__"),
    *LAZY_ANNOTATIONS,
}


class Uses:
    def __init__(self, root: type) -> None:
        self.root = root
        self.own: list[Any] = []  # the classes and functions that no library has
        self.libraries: set[str] = set()
        self.annotations: dict[str, Any] = {}  # what the names in annotations that are text stand for
        self.overloads: list[tuple[Any, Any, dict[str, Any]]] = []  # what Numba's `overload` was given
        self._seen: dict[int, tuple[str, Any]] = {}  # with the object, or another could get its id
        self.digest = self._text(root, root.__name__)

    def _text(self, value: Any, name: str) -> str:
        """Equal for equal values, in any process. `name` is how the user's code reaches the value."""
        if type(value) in (type(None), type(...), bool, int, float, complex, str):
            return repr(value)
        if type(value) is bytes:
            return hashlib.sha256(value).hexdigest()
        if id(value) not in self._seen:
            self._seen[id(value)] = f"itself {len(self.own)}", value
            self._seen[id(value)] = digest(*self._parts(value, name)), value
        return self._seen[id(value)][0]

    def _parts(self, value: Any, name: str) -> list[Any]:
        if type(value) in (list, tuple, set, frozenset, dict):
            texts = [self._text(item, name) for item in (value.items() if type(value) is dict else value)]
            return [type(value), *(sorted(texts) if isinstance(value, set | frozenset) else texts)]
        if found := address(value):
            self.libraries.add(found[0])
            # Our own files may be rearranged
            return [found[1] if found[0].startswith("actors.") and found[1] else found]
        if type(value) is Parameter:  # which may gain fields
            return [item for item in vars(value).items() if item not in vars(Parameter("")).items()]
        if isinstance(value, FunctionType):
            self.own.append(value)
            return self._named(self._of_function(value))
        if isinstance(value, CodeType):
            return list(self._of_code(value, name))
        if isinstance(value, type) and value.__module__ == "builtins":
            return [value]
        if isinstance(value, type):
            self.own.append(value)
            return [value.__name__, *self._named(self._of_class(value))]
        try:
            reduce = copyreg.dispatch_table.get(type(value), lambda value: value.__reduce_ex__(4))
            made: Any = recipe(value) or reduce(value)
            if isinstance(made, str) and not is_library(getattr(value, "__module__", "builtins")):
                raise TypeError("it can only be found by its name")
        except Exception as error:
            raise InputError(
                f"{self.root.__name__} uses `{name}`, which cannot be sent to a worker: {error}. "
                "Make it inside the method that needs it, or use a plain value in its place."
            ) from None
        if isinstance(value, ModuleType):
            return self._named({f"{name}.{key}": member for key, member in made[2].items()})
        return [self._text(list(part) if isinstance(part, Iterator) else part, name) for part in made]

    def _named(self, members: dict[str, Any]) -> list[Any]:
        return [(name, self._text(value, name)) for name, value in members.items()]

    def _of_class(self, owner: type) -> dict[str, Any]:
        members = {name: value for name, value in vars(owner).items() if name not in INCIDENTAL}
        members |= {"bases": (type(owner), *owner.__bases__)}
        annotations = own_annotations(owner)
        around = getattr(sys.modules.get(owner.__module__), "__dict__", {})
        texts = " ".join(text for text in annotations.values() if isinstance(text, str))
        named = {word: around[word] for word in re.findall(r"\w+", texts) if word in around}
        self.annotations |= named
        return {f"{owner.__name__}.{name}": value for name, value in members.items()} | {
            f"{owner.__name__}'s annotations": (annotations, named)
        }

    def _of_function(self, function: FunctionType) -> dict[str, Any]:
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        members = {f"{function.__name__}()": function.__code__, f"a default of {function.__name__}": defaults}
        for step in instructions(function.__code__):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(ImportError, ValueError):
                    members[f"import {step.argval}"] = importlib.import_module(step.argval)
        for n, template in enumerate(overloads(function)):
            options = {"jit_options": template._jit_options, "strict": template._strict}
            self.overloads.append((function, template._overload_func, options))
            members[f"overload {n} of {function.__name__}"] = template._overload_func, options
        return members | outer_values(function)

    def _of_code(self, code: CodeType, name: str) -> Iterator[Any]:
        """Without line numbers, and without the docstring, which no instruction loads."""
        yield code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount, code.co_varnames
        yield code.co_flags & ~HAS_DOCSTRING, code.co_exceptiontable
        for step in dis.get_instructions(code):
            constant = step.opcode in dis.hasconst
            yield (
                step.opname,
                self._text(code.co_consts[step.arg or 0], name) if constant else step.arg,
                step.argrepr * (not constant),
            )
