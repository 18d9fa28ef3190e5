"""The values that one key of a spec takes: one value, a list, or a spaced range."""

import math
import os
from collections.abc import Mapping
from typing import Any

from sweep.messages.errors import suggest
from sweep.spec.expressions import evaluate, literal

MAX_K, MAX_T, MAX_SEED = 100_000, 10**12, 2**53
MAX_SPACED = 100_000
SPACINGS = ("logspace", "linspace")


def axis(written: Any, whole: bool = False) -> list[float | str]:
    """The distinct values, in order. `whole` rounds those of a spaced range."""
    if isinstance(written, Mapping):
        values: list[Any] = [round(value) if whole else value for value in _spaced(written)]
    elif is_list(written):
        values = [literal(value) for value in written]
    else:
        values = [literal(written)]
    if not values:
        raise ValueError("this axis is empty. Give at least one value.")
    for value in values:
        if isinstance(value, bool) or not isinstance(value, int | float | str):
            raise ValueError(f"{value!r} is not a number or an expression.")
    return list(dict.fromkeys(values))


def lists_axis(written: Any, depth: int) -> list[Any]:
    """For a key whose one value is a word, or lists this deep. One more level of brackets makes an axis."""

    def first_depth(value: Any) -> int:
        return 1 + first_depth(value[0]) if is_list(value) and len(value) else int(is_list(value))

    def frozen(value: Any, levels: int) -> Any:
        if not levels:
            if is_list(value) or isinstance(value, Mapping):
                raise ValueError(f"there are too many brackets at {value!r:.40}.")
            return axis(value)[0]
        if not is_list(value) or not len(value):
            raise ValueError(f"must be a list{' of lists' * (depth - 1)} of numbers, but has {value!r:.40}.")
        items = tuple(frozen(item, levels - 1) for item in value)
        if levels > 1 and len(set(map(len, items))) > 1:
            raise ValueError("its lists must be equally long.")
        return items

    def is_word(value: Any) -> bool:
        return isinstance(value, str | os.PathLike) and isinstance(literal(os.fspath(value)), str)

    several = first_depth(written) > depth or (
        is_list(written) and len(written) and is_word(written[0]) and any(map(is_list, written))
    )
    several = several or (depth > 1 and is_list(written) and len(written) and is_word(written[0]))
    values = (
        os.fspath(each) if is_word(each) else frozen(each, depth)
        for each in (written if several else [written])
    )
    return list(dict.fromkeys(values))


def is_list(written: Any) -> bool:
    return isinstance(written, list | tuple | range) or getattr(written, "ndim", 0) > 0


def number(written: Any) -> float:
    value = literal(written)
    if isinstance(value, str):
        return evaluate(value, {})
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"{value!r} is not a number.")
    return value


def whole_number(written: Any, least: int, most: float) -> int:
    value = number(written)
    if not least <= value <= most:
        raise ValueError(f"must be between {least} and {most:,.0f}, but is {written}.")
    if value != int(value):
        raise ValueError(f"must be a whole number, but is {written}.")
    return int(value)


def whole_axis(written: Any, least: int, most: float) -> list[int]:
    return list(dict.fromkeys(whole_number(value, least, most) for value in axis(written, whole=True)))


def _spaced(written: Mapping[str, Any]) -> list[float]:
    if "between" in written:
        raise ValueError(
            "`between` is a range to search, which only `sweep search` takes, and only for a number among "
            "the parameters of an algorithm or a family. For a grid, write logspace or linspace."
        )
    spacing, ends = next(iter(written.items()), ("", None))
    if spacing not in SPACINGS:
        raise ValueError(f"unknown range {spacing!r}. {suggest(str(spacing), [*SPACINGS, 'between'])}")
    if len(written) > 1 or not isinstance(ends, list | tuple) or len(ends) != 3:
        raise ValueError(f"write {{ {spacing} = [first value, last value, count] }}.")
    first, last = float(number(ends[0])), float(number(ends[1]))
    try:
        count = whole_number(ends[2], 1, MAX_SPACED)
    except ValueError as error:
        raise ValueError(f"the count {error}") from None
    if not math.isfinite(first + last) or (spacing == "logspace" and min(first, last) <= 0):
        raise ValueError(
            f"the ends of a {spacing} are values, not exponents: finite, and for logspace above 0."
        )
    shares = [n / max(count - 1, 1) for n in range(count)]
    values = [
        first * (last / first) ** s if spacing == "logspace" else first + (last - first) * s for s in shares
    ]
    # Twelve digits make 0.1 read as 0.1, and hide the last bit of the system's pow
    return [first, *(float(f"{value:.12g}") for value in values[1:-1]), last][:count]
