"""The advice as a page. Its pictures are SVG, so that names stay text and Matplotlib need not be loaded."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2

from sweep.advice import result
from sweep.advice.figures import Figures, shown
from sweep.advice.result import Advice

MOST_ARMS = 40


def page_of(advice: Advice, notices: Sequence[str]) -> str:
    """One offline page of HTML. `notices` say how the file was read."""
    loaders = [jinja2.PackageLoader("sweep.advice"), jinja2.PackageLoader("sweep.report")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    arms = {
        arm["arm"]: arm for arm in result.ranked_arms(advice._comparison, advice.data["values"])[:MOST_ARMS]
    }
    differences, names = {each["arm"]: each for each in advice.differences}, result.baseline_names(advice)
    standings = {name: arm["standing"].replace("_", " ") for name, arm in arms.items()}
    leaders = advice._comparison.leaders
    return environment.get_template("advice.html").render(
        advice=advice,
        words=result,
        notices=notices,
        arms=chart(arms, leaders, remarks=standings),
        differences=chart(
            {name: differences[name] for name in arms if name in differences}, leaders, zero=True
        ),
        context=chart(
            {"choosing by context": advice.context["gain"]} if advice.context else {}, [], zero=True
        ),
        gains=chart(
            {f"over {names[name]}": advice.gains[name] for name in names},
            [f"over {names[name]}" for name in advice.beats],
            zero=True,
        ),
        rules=chart(
            {result.rule_name(each): each["gain"] for each in advice.candidates},
            [result.rule_name(advice.choice)],
            zero=True,
        ),
    )


def chart(
    rows: Mapping[str, Figures], marked: Sequence[str], zero: bool = False, remarks: Mapping[str, str] = {}
) -> dict[str, Any]:
    """Intervals on one axis, with places from 0 to 1. One far wider than the rest runs off the edge."""
    known = [row for row in rows.values() if row["mean"] is not None]
    widths = sorted(row["high"] - row["low"] for row in known) or [1]
    reach = 3 * widths[len(widths) // 2]
    ends = [
        min(max(row[key], row["mean"] - reach), row["mean"] + reach)
        for row in known
        for key in ("low", "high")
    ]
    ticks = _ticks(min(ends + [0] * zero, default=0), max(ends + [0] * zero, default=1))
    texts, step = shown(list(rows.values()), "+" * zero), ticks[1] - ticks[0]

    def place(value: float | None) -> float | None:
        return None if value is None else min(max((value - ticks[0]) / (ticks[-1] - ticks[0]), 0), 1)

    return {
        "ticks": [
            (place(tick), f"{tick:z,.{max(-math.floor(math.log10(step) + 1e-9), 0)}f}") for tick in ticks
        ],
        "zero": place(0) if zero else None,
        "rows": [
            {"name": name, "marked": name in marked, "text": text, "remark": remarks.get(name, "")}
            | {key: place(row[key]) for key in ("mean", "low", "high")}
            for (name, row), text in zip(rows.items(), texts, strict=True)
        ],
    }


def _ticks(low: float, high: float) -> list[float]:
    length = high - low or abs(high) or 1
    power = 10.0 ** math.floor(math.log10(length / 5))
    step = next(factor * power for factor in (1, 2, 5, 10) if length <= 6 * factor * power)
    first = math.floor(low / step)
    return [step * n for n in range(first, max(math.ceil(high / step), first + 1) + 1)]
