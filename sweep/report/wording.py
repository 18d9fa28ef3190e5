"""How numbers, settings and places in the grid read, in tables, on the page and in figures."""

import math
from collections.abc import Mapping
from typing import Any

from sweep.messages.labels import NO_PROOF, UNPROVEN, algorithm_label, table_label

Row = Mapping[str, Any]
MARKS = {
    "*": "outside its theorem",
    "†": "sees every arm's loss",
    "‡": "a plug-in",
    "§": NO_PROOF,
    "¶": "some runs did not stop, and the mean leaves them out",
}
SYMBOLS = {"eta": "η", "q2": "Q₂"}
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def symbol(axis: str) -> str:
    return SYMBOLS.get(axis, axis)


def setting(row: Row) -> str:
    """An algorithm with its parameters and its marks."""
    return "\N{NO-BREAK SPACE}".join([algorithm_label(row), *marks_of(row)])


def marks_of(row: Row, plugins: bool = False) -> list[str]:
    """The `MARKS` that a cell or a series has, as far as the row tells. The page has another use for ‡."""
    found = {
        "*": row["in_theorem"] is False,
        "†": row.get("full_information"),
        "‡": plugins and row["plugin"],
        "§": row["algorithm"] == UNPROVEN and not row.get("plugin"),
        "¶": row.get("censored"),
    }
    return [mark for mark, applies in found.items() if applies]


def place(row: Row) -> str:
    """A table, or what the tables of a series share."""
    moved = f", as {row['varied']} varies" if row.get("axis") == "q2" else ""
    return table_label(row) + moved


def number(value: float | None) -> str:
    if value is None:
        return ""
    if abs(value) < 1e-4:
        return tick(float(f"{value:.3g}"))
    return _signed(f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}")


def estimate(mean: float | None, high: float | None, low: float | None = None) -> str:
    """`37.7 ± 5.1`, with the digits that the interval supports. A lopsided one reads `0.01 [0.002, 0.03]`."""
    if mean is None or high is None:
        return number(mean)
    half = high - mean
    if low is not None and not is_centred(mean, low, high):
        decimals = max(0, 1 - math.floor(math.log10((high - low) / 2)))
        mean_text, low_text, high_text = (f"{value:z,.{decimals}f}" for value in (mean, low, high))
        return _signed(f"{mean_text} [{low_text}, {high_text}]")
    if half <= 1e-9 * abs(mean):  # every run gave the same, up to rounding
        return f"{number(mean)} ± 0"
    scale = max(half, abs(mean) / 1000, 1e-9)
    decimals = max(0, 1 - math.floor(math.log10(scale)))
    return _signed(f"{mean:z,.{decimals}f} ± {half:,.{decimals}f}")


def is_centred(mean: float, low: float, high: float) -> bool:
    return math.isclose(mean - low, high - mean, rel_tol=1e-3, abs_tol=1e-9 * abs(mean))


def score(row: Row) -> str:
    """A cell's mean score, with its interval."""
    return estimate(row["score_mean"], row["score_high"], row["score_low"])


def lead(row: Row) -> str:
    """By how much the winner is better, whichever way is better."""
    mean, low, high = (row[f"difference_{part}"] for part in ("mean", "low", "high"))
    if row["maximize"]:
        mean, low, high = (value and -value for value in (mean, high, low))
    return estimate(mean, high, low)


def tick(value: float, _position: float = 0) -> str:
    """Powers of ten without Matplotlib's typesetter, which is slow, and off for the sake of users' text."""
    if value == 0 or 1e-3 <= abs(value) < 1e4 or (1e4 < abs(value) < 1e5 and value % 1e4):
        return _signed(f"{value:zg}")
    digits, power = f"{abs(value):.3e}".split("e")
    factor = f"{float(digits):g}×" if float(digits) != 1 else ""
    return f"{'−' * int(value < 0)}{factor}10{str(int(power)).translate(SUPERSCRIPTS)}"


def _signed(text: str) -> str:
    return text.replace("-", "−")
