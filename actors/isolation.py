"""Runs a plug-in's text with no way to the outside, to tell which of its values the text alone settles.

Those add nothing to the plug-in's version, which has the text. The others came from a file, the environment
or the like. Here whatever could reach such a source gives `UNKNOWN`, and a statement that fails is skipped.
"""

import ast
import builtins
import contextlib
import importlib.util
import sys
import warnings
from types import FunctionType, ModuleType
from typing import Any

from actors.fingerprint import library_version, source_of
from actors.values import is_library

PURE_MODULES = {
    *("__future__", "abc", "actors", "bisect", "cmath", "collections", "copy", "dataclasses", "decimal"),
    *("enum", "fractions", "functools", "heapq", "itertools", "math", "operator", "re", "statistics"),
    *("string", "types", "typing"),
}
IMPURE_BUILTINS = ("breakpoint", "eval", "exec", "exit", "input", "open", "print", "quit", "setattr")
IMPURE_IN_NUMPY = ("ctypeslib", "from", "genfrom", "lib", "load", "memmap", "random", "save", "set")


class _Unknown:
    """It can be called, subclassed and used as a decorator or a type, but it is no number and no truth."""

    __iter__ = __bool__ = None

    def __call__(self, *arguments: Any, **_: Any) -> "_Unknown":
        result = _Unknown()
        if len(arguments) == 1 and isinstance(arguments[0], FunctionType | type | _Unknown):
            vars(result)["__wrapped__"] = arguments[0]
        return result

    def __getattr__(self, name: str) -> "_Unknown":
        if name.startswith("_"):
            raise AttributeError(name)
        return UNKNOWN

    def __mro_entries__(self, _: Any) -> tuple[()]:
        return ()

    def _again(self, _: Any) -> "_Unknown":
        return UNKNOWN

    __getitem__ = __or__ = __ror__ = _again


UNKNOWN = _Unknown()


def run_isolated(module: ModuleType) -> ModuleType:
    """A copy of the module, with copies of the user's modules that it imports."""
    with warnings.catch_warnings(action="ignore"):
        return _Importer().copy_of(module)


class _Importer:
    def __init__(self) -> None:
        self.copies: dict[str, ModuleType] = {}
        self.builtins = vars(builtins) | dict.fromkeys(IMPURE_BUILTINS, UNKNOWN) | {"__import__": self}

    def __call__(self, name: str, around: Any = None, _: Any = None, names: Any = (), level: int = 0) -> Any:
        """As `__import__`."""
        if level:
            name = importlib.util.resolve_name("." * level + name, around["__package__"])
        if (top := name.partition(".")[0]) in PURE_MODULES:
            return __import__(name, fromlist=names)
        for inner in [name, *(f"{name}.{each}" for each in names or ())]:
            if inner in sys.modules:
                self.copy_of(sys.modules[inner])
        return self.copies.get(name if names else top, UNKNOWN)

    def copy_of(self, module: ModuleType) -> ModuleType:
        name = module.__name__
        package, _, last = name.rpartition(".")
        parent = self.copy_of(sys.modules[package]) if package in sys.modules else None
        if name not in self.copies:
            copy = self.copies[name] = ModuleType(name)
            vars(copy).update(__package__=module.__package__, __builtins__=self.builtins)
            if is_library(name):
                self._fill_library(copy, module)
            elif source := source_of(module):
                with contextlib.suppress(SyntaxError):  # in a file that has been edited since its import
                    tree = ast.Module(_guarded(ast.parse(source).body), [])
                    exec(compile(ast.fix_missing_locations(tree), name, "exec"), vars(copy))
            if parent:
                setattr(parent, last, copy)
        return self.copies[name]

    def _fill_library(self, copy: ModuleType, module: ModuleType) -> None:
        """A library's version settles its constants. Of its functions, only NumPy's are known to be pure."""
        vars(copy)["__getattr__"] = UNKNOWN.__getattr__
        is_numpy = module.__name__.partition(".")[0] == "numpy"
        if is_numpy and module.__name__.removeprefix("numpy.").startswith(IMPURE_IN_NUMPY):
            return
        for name, member in list(vars(module).items()) if library_version(module) else ():
            if isinstance(member, ModuleType):
                if member.__name__ == f"{module.__name__}.{name}" and not name.startswith("_"):
                    self.copy_of(member)
            elif not name.startswith(IMPURE_IN_NUMPY) if is_numpy else not callable(member):
                vars(copy).setdefault(name, member)


def _guarded(statements: list[ast.stmt]) -> list[ast.stmt]:
    """Each statement in a `try` of its own. None sets an attribute, which could be that of a real class."""
    guarded: list[ast.stmt] = []
    for statement in statements:
        if isinstance(statement, ast.ClassDef):
            statement.body = _guarded(statement.body)
        elif not isinstance(statement, ast.FunctionDef) and any(map(_sets_attribute, ast.walk(statement))):
            statement = ast.Pass()
        if not (isinstance(statement, ast.ImportFrom) and statement.module == "__future__"):
            errors = ast.parse("Exception, SystemExit", mode="eval").body
            skip = ast.ExceptHandler(errors, None, [ast.Pass()])
            guarded.append(ast.Try([statement], [skip], [], []))
        else:
            guarded[:] = [*(each for each in guarded if isinstance(each, ast.ImportFrom)), statement]
    return guarded


def _sets_attribute(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load)
