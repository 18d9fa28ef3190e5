"""From what a user names (a spec file, a dict or a table) and `--set` to a validated spec."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from sweep.messages.errors import InputError
from sweep.spec.expressions import literal
from sweep.spec.schema import SpecDocument
from sweep.tables.formats.encoding import decode

SPEC_SUFFIXES = {".toml", ".yaml", ".yml"}
MAX_SPEC_BYTES = 2**22
# Text pasted from a page has no-break spaces in its indents and around its keys
PASTED_SPACE = re.compile(r"^[-\xa0 ]*(\w+[\xa0 ]*[=:][\xa0 ]*)?", re.MULTILINE)
COMPARISON = [
    {"name": "recent_arm", "eta": ["oracle", 0.01, 0.03, 0.1, 0.3, 1, 3]},
    {"name": "recent_arm_adaptive", "preset": ["paper", "practical"]},
    *({"name": name} for name in ("exp3", "exp3_s", "tsallis_inf", "ucb1", "thompson", "uniform")),
]
CONTEXT_COMPARISON = [
    {"name": "lin_ucb", "drift": [0, 1e-4]},
    *({"name": name} for name in ("lin_thompson", "square_cb", "by_segment", "thompson", "exp3", "uniform")),
]

Overrides = Mapping[str, Any] | Iterable[str]


def open_spec(
    source: Any, overrides: Overrides = (), table_options: Mapping[str, Any] | None = None, metric: Any = None
) -> SpecDocument:
    """A table stands for the spec of a ready-made comparison on it."""
    files = source if isinstance(source, list | tuple) else [source]
    paths = [Path(file).expanduser() for file in files if isinstance(file, str | os.PathLike)]
    path = paths[0] if paths and len(paths) == len(files) else None
    if paths[1:] and (specs := [file for file in paths if file.suffix.lower() in SPEC_SUFFIXES]):
        raise InputError(f"{specs[0]} is a spec, and runs alone. Several files must be the parts of one log.")
    is_table = not isinstance(source, Mapping) and not (path and path.suffix.lower() in SPEC_SUFFIXES)
    if table_options and not is_table:
        option = next(iter(table_options))
        raise InputError(
            f"{option} is an option for a table. In a spec, put it in the file's [[losses]] section."
        )
    if is_table:
        written = _comparison({"file": source if paths[1:] else path or source, **(table_options or {})})
    else:
        written = _read(path) if path else source
    written = {"name": path.absolute().stem if path else "sweep", **_copy(written)}
    for key, value in overrides.items() if isinstance(overrides, Mapping) else assignments(overrides):
        _set(written, key, value)
        written = _copy(written)
    if metric is not None and written.get("metric") != {"maximize": metric}:
        written["metric"] = metric
    return SpecDocument(written, str(path or "spec"), path.parent if path and not is_table else Path())


def _comparison(section: dict[str, Any]) -> dict[str, Any]:
    """The ready-made spec for a file. If that is shuffled, each run plays an order of its own."""
    algorithms = CONTEXT_COMPARISON if section.get("context") or section.get("classes") else COMPARISON
    orders = {"tables": 16, "seeds": 1} if section.get("shuffle") else {}
    return {"losses": [section], "algorithms": algorithms, **orders}


def _read(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > MAX_SPEC_BYTES:
            raise InputError(f"{path}: a spec may have {MAX_SPEC_BYTES // 2**20} MB. Is this file a table?")
        text = PASTED_SPACE.sub(
            lambda found: found[0].replace("\xa0", " "), decode(path.read_bytes(), str(path))
        )
        written = tomllib.loads(text) if path.suffix.lower() == ".toml" else yaml.load(text, _TextLoader)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path of the spec.") from None
    except tomllib.TOMLDecodeError as error:
        cure = "Text and expressions go in straight quotes, and a path with backslashes in single ones."
        raise InputError(f"{path}: not valid TOML: {error}. {cure}") from None
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError(f"{path}{place}: not valid YAML: {getattr(error, 'problem', error)}.") from None
    if not isinstance(written, dict):
        raise InputError(f"{path}: a spec is a set of keys, with `losses` and `algorithms` among them.")
    return written


class _TextLoader(yaml.BaseLoader):
    """Leaves every scalar as text. YAML itself would read the column NO as false, and 010 as 8."""

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        mapping = {}
        for key, value in node.value:
            if not isinstance(key.value, str) or key.value in mapping:
                problem = "this key is repeated, or is not a word"
                raise yaml.constructor.ConstructorError(problem=problem, problem_mark=key.start_mark)
            if value.value not in ("null", "~") or value.style:
                mapping[key.value] = self.construct_object(value, deep=True)
        return mapping


def _copy(written: Mapping[str, Any]) -> dict[str, Any]:
    """A copy deep enough to override, with a lone section as a list of one, and a bare name as a section."""
    copy = dict(written)
    for key, named in (("losses", "family"), ("algorithms", "name")):
        sections = [copy[key]] if isinstance(copy.get(key), Mapping | str | type) else copy.get(key)
        if isinstance(sections, list | tuple):
            sections = [{named: each} if isinstance(each, str | type) else each for each in sections]
            copy[key] = [dict(section) if isinstance(section, Mapping) else section for section in sections]
    return copy


def assignments(texts: Iterable[str]) -> Iterable[tuple[str, Any]]:
    for text in [texts] if isinstance(texts, str) else texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise InputError(f"--set {text}: write KEY=VALUE, such as T=1e6 or algorithms.0.eta=[0.1,0.2].")
        try:
            yield key, tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:  # a shell has taken the quotes away
            listed = value.startswith("[") and value.endswith("]")
            yield key, [literal(item.strip()) for item in value[1:-1].split(",")] if listed else value


def _set(written: dict[str, Any], key: str, value: Any) -> None:
    """`key` is a top-level key, or SECTION.WHICH.KEY with WHICH a position from 0 or a name."""
    group, _, rest = key.partition(".")
    if not rest:
        written[key] = value
        return
    which, _, inner = rest.rpartition(".")
    sections = written.get(group)
    chosen = [
        section
        for position, section in enumerate(sections if isinstance(sections, list) else [])
        if isinstance(section, dict)
        and which in (str(position), *(str(section[k]) for k in ("name", "family", "file") if k in section))
    ]
    if not chosen:
        example = "algorithms.0.eta, algorithms.exp3.eta or losses.zigzag.gap"
        raise InputError(
            f"--set {key}: the spec has no such section. Name one by position or name: {example}."
        )
    for section in chosen:
        section[inner] = value
