"""JSON Lines: an object on each line, whose keys are the columns."""

import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.formats.text import Block
from sweep.tables.grid import CHUNK_CELLS, Chunk, Grid, distinct_names, listing
from sweep.tables.options import TableOptions
from sweep.tables.values.names import fits

Key = tuple[str, ...]  # the keys from the outermost object to a value

DEEPEST = 12  # an object below this many others is kept as text
MANY_KEYS = 100  # with more, some may be ids, and the rare ones are passed over


def is_json_lines(text: str) -> bool:
    """Whether one of the first lines is an object. If a line before it is not, that is then pointed out."""
    return any(re.fullmatch(r'\s*\{\s*"[^"]+"\s*:.*\}\s*', line) for line in text.lstrip().split("\n", 2)[:2])


def open_json_lines(
    name: str,
    blocks: Iterator[Block],
    options: TableOptions,
    locate: Callable[[int], str],
    notices: list[str],
) -> Grid:
    """The first block names the columns. A key inside another is called `outer.inner`.

    Every value is read as text, and only under those keys, so that what else a line holds costs little.
    """
    first = next(blocks)
    lines = _lines(first)
    counts = _count_keys(lines.items(), locate)
    keys = _worth_reading(counts, len(lines), options)
    limits.check_columns(name, len(keys))
    if rare := [".".join(key) for key in counts if key not in keys]:
        notices.append(f"Keys that few lines have were not read: {listing(rare, 3)}.")
    schema = _schema(keys)

    def chunks() -> Iterator[Chunk]:
        late: set[Key] = set()
        step = 4 * CHUNK_CELLS // max(len(keys), 1)
        for block in itertools.chain([first], blocks):
            texts = list(_lines(block).items())
            if not rare and len(late) < MANY_KEYS:
                late |= _count_keys(texts[:: -(len(texts) // 200 + 1)], locate).keys() - counts.keys()
            for start in range(0, len(texts), step):
                yield _chunk(dict(texts[start : start + step]), keys, schema, locate)
        if names := sorted(".".join(key) for key in late):
            notices.append(f"Keys that the first lines lack were not read: {listing(names)}.")

    return Grid(name, distinct_names([".".join(key) for key in keys], notices), chunks(), locate, notices)


def _lines(block: Block) -> dict[int, str]:
    return {line: text for line, text in enumerate(block.text.split("\n"), block.first_line) if text.strip()}


def _count_keys(lines: Iterable[tuple[int, str]], locate: Callable[[int], str]) -> Counter[Key]:
    """How many lines have each key, in order of first appearance."""
    counts: Counter[Key] = Counter()
    valued: set[Key] = set()
    for line, text in lines:
        record = _flat(_record(text, line, locate))
        counts.update(record.keys())
        valued.update(key for key in record.keys() - valued if record[key] is not None)
    # A null in place of an object only says that the object's keys are absent.
    objects = {key[:depth] for key in counts for depth in range(1, len(key))}
    for key in objects - valued:
        del counts[key]
    return counts


def _worth_reading(counts: Counter[Key], lines: int, options: TableOptions) -> dict[Key, None]:
    if len(counts) <= MANY_KEYS:
        return dict.fromkeys(counts)
    # Each of a table's many arms may report seldom. A log's columns are named.
    least = max(lines / (500 if options.arm is None else 20), min(lines, 2))
    named = (options.time, options.arm, options.value, options.propensity, options.trials, options.user)
    entries = [*filter(None, (*named, options.target, options.classes)), *options.context]
    entries += options.columns if options.arm is None else ()
    patterns = {part.strip() for entry in entries for part in (entry, *entry.split(","))}
    wanted = {
        key for key in counts if counts[key] >= least or any(fits(one, ".".join(key)) for one in patterns)
    }
    return dict.fromkeys(key for key in counts if key in wanted)


def _schema(keys: Iterable[Key]) -> dict[str, Any] | None:
    """The keys as types for Polars, or None if one holds an object in some lines and a value in others."""
    inner: dict[str, list[Key]] = {}
    for outer, *rest in keys:
        inner.setdefault(outer, []).append(tuple(rest))
    schema: dict[str, Any] = {}
    for outer, rests in inner.items():
        if rests == [()]:
            schema[outer] = pl.String
        elif () in rests or (fields := _schema(rests)) is None:
            return None
        else:
            schema[outer] = pl.Struct(fields)
    return schema


def _chunk(
    texts: dict[int, str], keys: Iterable[Key], schema: dict[str, Any] | None, locate: Callable[[int], str]
) -> Chunk:
    lines = np.fromiter(texts, np.int64, len(texts))
    # Polars has no limit on depth but the size of its stack, and takes a line of null for an empty object.
    cells = pl.Series(list(texts.values()), dtype=pl.String)
    is_plain = cells.str.contains(r"^\s*\{") & (cells.str.count_matches(r"[\[{]") < 500)
    if schema and is_plain.all():
        try:
            frame = pl.read_ndjson(io.BytesIO("\n".join(texts.values()).encode()), schema=schema)
            if frame.height == len(lines):
                columns = dict(_flat_columns(frame))
                return Chunk(lines, [columns[key] for key in keys])
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException):
            pass
    # Slower, but it takes NaN and mixed types, and can say where a fault is.
    records = [_flat(_record(text, line, locate)) for line, text in texts.items()]
    return Chunk(
        lines, [pl.Series([_text(one.get(key)) for one in records], dtype=pl.String) for key in keys]
    )


def _flat_columns(frame: pl.DataFrame, outer: Key = ()) -> Iterator[tuple[Key, pl.Series]]:
    for name, cells in frame.to_dict().items():
        if cells.dtype == pl.Struct:
            yield from _flat_columns(cells.struct.unnest(), (*outer, name))
        else:
            yield (*outer, name), cells


def _record(text: str, line: int, locate: Callable[[int], str]) -> dict[str, Any]:
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "is nested too deeply" if isinstance(error, RecursionError) else "is not valid JSON"
        detail = f" ({error.msg})" if isinstance(error, json.JSONDecodeError) else ""
        raise InputError(f"{locate(line)}: this {cause}{detail}. Correct or remove the line.") from None
    if not isinstance(record, dict):
        raise InputError(
            f"{locate(line)}: this is not a JSON object like the others. Correct or remove the line."
        )
    return record


def _flat(record: dict[str, Any], outer: Key = ()) -> dict[Key, Any]:
    flat = {}
    for key, value in record.items():
        if type(value) is dict and len(outer) < DEEPEST:
            flat.update(_flat(value, (*outer, key)))
        else:
            flat[(*outer, key)] = value
    return flat


def _text(value: Any) -> str | None:
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # JSON may hold half a character
    return None if value is None else json.dumps(value)
