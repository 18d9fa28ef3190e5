"""The source of a class and of what it uses, put together as a file to keep with the results."""

import ast
import inspect
import linecache
import symtable
import sys
import textwrap
from collections.abc import Iterator
from types import FunctionType, ModuleType
from typing import Any

from actors.values import address, outer_values

PUBLIC = ("actors.lanes", "actors.algorithm", "actors.family")


def transcript(root: type) -> str:
    imports: set[str] = set()
    definitions: list[str] = []
    seen: set[str] = set()

    def add(name: str, value: Any) -> None:
        seen.add(name)
        if line := _import_line(name, value):
            imports.add(line)
            return
        source, around = _definition(name, value)
        for used in dict.fromkeys(_outer_names(source) if around else ()):
            if used in around and used not in seen:
                add(used, around[used])
        definitions.append(source)

    add(root.__name__, root)
    return "\n\n\n".join(filter(None, ["\n".join(sorted(imports)), *definitions])) + "\n"


def _import_line(name: str, value: Any) -> str | None:
    for module in PUBLIC:
        if name in (exports := sys.modules[module]).__all__ and getattr(exports, name) is value:
            return f"from {module} import {name}"
    if not (found := address(value)):
        return None
    module, there = found
    line = f"from {module} import {there}" if there else f"import {module}"
    return line + f" as {name}" * (name != (there or module))


def _definition(name: str, value: Any) -> tuple[str, dict[str, Any]]:
    """A statement that gives the name its value, and what the names in that statement stand for."""
    if isinstance(value, ModuleType):
        text = "".join(linecache.getlines(vars(value).get("__file__") or ""))
        return f"import {value.__name__} as {name}\n{textwrap.indent(text, '# ').rstrip()}", {}
    value = inspect.unwrap(value) if callable(value) else value
    if not isinstance(value, type | FunctionType):
        return f"{name} = {value!r}", {}
    members = vars(value).values() if isinstance(value, type) else [value]
    functions = [each for each in map(inspect.unwrap, filter(callable, members)) if inspect.isfunction(each)]
    around = dict(getattr(sys.modules.get(value.__module__), "__dict__", {}))
    places: list[tuple[str, int | None]] = []
    for function in functions:
        around |= outer_values(function)
        places.append((function.__code__.co_filename, function.__code__.co_firstlineno))
    if isinstance(value, type):  # With no method it does not say which cell it is from: take the latest.
        files = [around["__file__"]] if "__file__" in around else reversed(list(linecache.cache))
        places += [(file, None) for file in files]
    for file, line in places:
        if source := _statement(value.__name__, file, line):
            renamed = value.__name__ not in (name, "<lambda>")
            return source + f"\n\n\n{name} = {value.__name__}" * renamed, around
    return f"# Python kept no source for {name}.", {}


def _statement(name: str, file: str, line: int | None) -> str | None:
    """The last definition of this name in a file or a cell, around this line if one is given."""
    lines = linecache.getlines(file)
    try:
        nodes = list(ast.walk(ast.parse("".join(lines)))) if name.strip("<>") in "".join(lines) else []
    except SyntaxError:
        return None
    for node in reversed(nodes):
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and node.name == name:
            first = min(each.lineno for each in [node, *node.decorator_list])
        elif isinstance(node, ast.Assign) and name == "<lambda>":
            first = node.lineno
        else:
            continue
        if line is None or first <= line <= (node.end_lineno or first):
            return textwrap.dedent("".join(lines[first - 1 : node.end_lineno])).rstrip()
    return None


def _outer_names(source: str) -> Iterator[str]:
    try:
        scopes = [symtable.symtable(source, "", "exec")]
    except SyntaxError:  # it does not stand on its own, as with `nonlocal`
        return
    for scope in scopes:
        yield from (each.get_name() for each in scope.get_symbols() if each.is_global())
        scopes += scope.get_children()
