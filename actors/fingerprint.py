"""Versions of code, so that neither stored runs nor compiled kernels outlive the code behind them.

A kernel is named after the real code and the values that it uses. Stored runs must survive tidying, so a
built-in's version is its `revision`. A plug-in's is a digest of its own code, of the revisions of what it
builds on, and of the values that it takes from outside.
"""

import ast
import contextlib
import copy
import functools
import hashlib
import importlib.util
import sys
import tokenize
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

from actors import released
from actors.values import ENGINE_PACKAGES, UsedValues, digest, is_installed

# Raise this when a change to the lanes, the loop or the profile alters any run's numbers.
ENGINE_VERSION = 1
RULE_PACKAGES = ("actors.algorithms.", "actors.losses.")
QUOTES = ("'", '"', '"""', "'''")

Unparse = Callable[[ast.AST], str]
Code = tuple[str, list[str]]  # a module's text, and the modules it imports that could change its numbers


@functools.cache
def package_digest() -> str:
    """Changes with any change to the code that runs on workers."""
    return digest(*(path.read_text("utf-8") for path in sorted(Path(__file__).parent.rglob("*.py"))))


@functools.cache
def engine_digest() -> str:
    """Changes with any change to the code that all kernels share."""
    paths = sorted(Path(__file__).parent.rglob("*.py"))
    return digest(*(p.read_text("utf-8") for p in paths if p.parent.name not in ("algorithms", "losses")))


@functools.cache
def code_digest(module: str) -> str:
    """Changes with a module's code and with the rules that it imports. It names compiled kernels."""
    return digest(*sorted(text for text, _ in _reach(module, lambda name: _read(sys.modules[name])).values()))


def classes_digest(*owners: type) -> str:
    """Changes with the code of these classes, and with the values that it uses. It names their kernels."""
    bases = [base for owner in owners for base in owner.__mro__[:-1]]
    code = [(base.__qualname__, code_digest(base.__module__)) for base in bases]
    return digest(*code, UsedValues(bases).texts)


def portable_unparse(tree: ast.AST) -> str:
    """`ast.unparse`, but the same under every Python: f-strings get the quotes that 3.11 chose."""
    return ast.unparse(_FStrings().visit(copy.deepcopy(tree)))


@functools.cache
def fingerprint(what: str, owner: Any, unparse: Unparse = portable_unparse, inputs: str = "") -> str:
    """The version in stored runs of `what`, such as "algorithm exp3", whose class is `owner`.

    `inputs` is a digest of the values that a plug-in takes from outside its text, if there are any.
    """
    if owner.__module__.startswith(RULE_PACKAGES):
        revision = vars(owner).get("revision", 1)
        as_released = revision == ENGINE_VERSION == 1 and what in released.VERSIONS
        return released.VERSIONS[what] if as_released else f"revision {ENGINE_VERSION}.{revision}"
    code = _plugin_digest(owner, unparse)
    return "plug-in " * (what in released.VERSIONS) + (digest(code, inputs) if inputs else code)


def is_built_in(what: str, version: str) -> bool:
    """Version 0.1.0 stored bare digests for both, but allowed no plug-in the name of a built-in."""
    return (
        not version.startswith("plug-in ") if what in released.VERSIONS else version.startswith("revision ")
    )


def _plugin_digest(owner: type, unparse: Unparse) -> str:
    def read(name: str) -> Code:
        built_in = name.startswith(RULE_PACKAGES)
        return released.CODE.get(name, (name, [])) if built_in else _read(sys.modules[name], unparse)

    code = _reach(owner.__module__, read)
    used = {base.__module__ for base in owner.__mro__}
    used.update(*(imports for name, (_, imports) in code.items() if not name.startswith(RULE_PACKAGES)))
    revised = [text for name in used if name.startswith(RULE_PACKAGES) for text in _revised(name)]
    return digest(ENGINE_VERSION, owner.__qualname__, *sorted(t for t, _ in code.values()), *sorted(revised))


def _revised(name: str) -> list[str]:
    """The revisions past the first in a built-in file: those of its rules, or its own if it only helps."""
    members = vars(sys.modules[name])
    classes = [each for each in members.values() if isinstance(each, type) and each.__module__ == name]
    revisions = {vars(each).get("name"): vars(each).get("revision", 1) for each in classes}
    revisions[name] = members.get("REVISION", 1)
    return [f"{what} {revision}" for what, revision in revisions.items() if revision > 1]


def _reach(module: str, read: Callable[[str], Code]) -> dict[str, Code]:
    """The code of a module and of all that it leads to."""
    code, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in code:
            code[name] = read(name)
            waiting += code[name][1]
    return code


def _read(module: ModuleType, unparse: Unparse = ast.unparse) -> Code:
    """A module's code without its prose, or else its library's version."""
    if (source := source_of(module)) is None:
        return f"{module.__name__} {library_version(module) or _files_digest(module.__name__)}", []
    text, imports = _parse(source, module.__package__, unparse)
    return text, [name for name in sorted(imports) if name in sys.modules and is_followed(name)]


@functools.cache
def _parse(source: str, package: str | None, unparse: Unparse) -> tuple[str, set[str]]:
    tree, imports = ast.parse(source), set[str]()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imports.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):  # a relative import outside a package
                name = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                imports.update([name, *(f"{name}.{alias.name}" for alias in node.names)])
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return unparse(tree), imports


def source_of(module: ModuleType) -> str | None:
    """The text of a plug-in, a built-in rule or a module of the user's. None for a library."""
    path, source = vars(module).get("__file__") or "", vars(module).get("__source__")
    installed = is_installed(Path(path)) and not module.__name__.startswith(RULE_PACKAGES)
    if source is not None or installed or not path.endswith(".py"):
        return source
    try:
        with tokenize.open(path) as file:
            return file.read()
    except OSError:  # It has been deleted since its import, or lies in an archive.
        return ""


def library_version(module: ModuleType) -> str:
    return str(getattr(sys.modules[module.__name__.partition(".")[0]], "__version__", ""))


@functools.cache
def _files_digest(name: str) -> str:
    """Stands for the version of a library that states none: its outermost package's files."""
    parts = name.split(".")
    for end in range(1, len(parts) + 1):
        if file := getattr(sys.modules.get(".".join(parts[:end])), "__file__", None):
            paths = sorted(Path(file).parent.rglob("*")) if Path(file).stem == "__init__" else [Path(file)]
            files = (path for path in paths if path.is_file() and "__pycache__" not in path.parts)
            return digest(*(hashlib.sha256(path.read_bytes()).hexdigest() for path in files))
    return ""


def is_followed(module: str) -> bool:
    """Whether a module counts in the version of a plug-in that imports it."""
    return module.startswith(RULE_PACKAGES) or module.partition(".")[0] not in ENGINE_PACKAGES


class _FStrings(ast.NodeTransformer):
    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.AST:
        body = self._body(node)
        quote = next((quote for quote in QUOTES if quote not in body and body[-1:] != quote[0]), "'")
        return ast.Name(f"f{quote}{body}{quote}")

    def _body(self, node: ast.expr) -> str:
        if isinstance(node, ast.JoinedStr):
            return "".join(map(self._body, node.values))
        if isinstance(node, ast.FormattedValue):
            value = ast.unparse(self.visit(node.value))
            value = f"({value})" if isinstance(node.value, ast.Lambda | ast.IfExp) else value
            conversion = f"!{chr(node.conversion)}" if node.conversion >= 0 else ""
            form = f":{self._body(node.format_spec)}" if node.format_spec else ""
            return "{" + " " * value.startswith("{") + value + conversion + form + "}"
        text = ast.literal_eval(node).replace("{", "{{").replace("}", "}}")
        return "".join(repr(character)[1:-1] for character in text)
