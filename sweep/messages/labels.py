"""How settings, counts and users' own text read in messages, summaries and figures."""

import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

MAX_LIST_LETTERS = 56
# The algorithm that is marked § wherever it is shown, and what that means
UNPROVEN, NO_PROOF = "self_tuning", "this project's own rule, with no proof"


def label(name: str, params: str | Mapping[str, Any], **more: Any) -> str:
    """A name with its parameters, given as JSON or a dict: `zigzag gap=0.1 K=4`."""
    values = {**(json.loads(params) if isinstance(params, str) else params), **more}
    return " ".join([name, *(f"{key}={_value(value)}" for key, value in values.items())])


def algorithm_label(row: Mapping[str, Any]) -> str:
    return row.get("label") or label(row["algorithm"], row["params"])


def table_label(row: Mapping[str, Any]) -> str:
    return row.get("loss_label") or label(row["losses"], row["loss_params"], **sizes_of(row))


def sizes_of(row: Mapping[str, Any]) -> dict[str, int]:
    """K, T and any delay, as far as a row of results has them."""
    return {name: row[name] for name in ("K", "T", "delay") if row.get(name)}


def cell_label(row: Mapping[str, Any]) -> str:
    return f"{algorithm_label(row)} on {table_label(row)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({label(value.get('name', ''), {k: v for k, v in value.items() if k != 'name'})})"
    if isinstance(value, list | tuple) and len(value) == 1 and isinstance(value[0], Mapping):  # a single base
        return _value(value[0])
    if isinstance(value, list | tuple):
        text = f"[{', '.join(map(_value, value))}]"
        if any(isinstance(each, str) for each in value):
            return text if len(value) <= 4 else f"[{len(value)} values]"
        # A checksum tells long lists of means apart
        return (
            text
            if len(text) <= MAX_LIST_LETTERS
            else f"[{_value(value[0])}, … #{zlib.crc32(text.encode()) % 16**4:04x}]"
        )
    if isinstance(value, int | float) and not isinstance(value, bool):
        text = f"{value:g}" if isinstance(value, float) or float(f"{value:g}") == value else str(value)
        return re.sub(r"e\+?(-?)0*", r"e\1", text)
    return str(value)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def printable(text: str) -> str:
    """Users' text without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)
