"""An estimate with its interval, as data and as text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Figures = dict[str, Any]  # `mean`, `low` and `high`. The mean is None if the rows say nothing of it.


def figures(mean: float, low: float, high: float) -> Figures:
    """Plain floats for JSON, with None for a mean that is NaN."""
    return {"mean": None if math.isnan(mean) else float(mean), "low": float(low), "high": float(high)}


def decimals(rows: Iterable[Mapping[str, Any]]) -> int:
    """The decimal places that show two digits of the narrowest interval's half width."""
    widths = [
        width
        for row in rows
        if (width := row["high"] - row["low"]) > 1e-7 * abs(row["high"]) and width > 1e-7
    ]
    return min(max(1 - math.floor(math.log10(min(widths, default=0.02) / 2)), 0), 12)


def shown(rows: Sequence[Mapping[str, Any]], sign: str = "", places: int | None = None) -> list[str]:
    """Each row as "mean (low to high)", all with the same decimal places. `sign` may be "+"."""
    shape = f"{sign or 'z'},.{decimals(rows) if places is None else places}f"  # +0.00 keeps its side
    return [
        "unknown"
        if row["mean"] is None
        else "{} ({} to {})".format(*(format(row[key], shape) for key in ("mean", "low", "high")))
        for row in rows
    ]
