"""The study's tables and figures, from frames with a row per cell."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.messages.labels import algorithm_label, label
from sweep.report.style import colour, marker

Row = Mapping[str, Any]
Answer = tuple[Figure | None, str]
DASHES = ("-", "--", ":", "-.")
RENAMED = {
    "min(1, sqrt(K*log(K*T)/(1+Q2)))": "tuned",
    "min(1/4, sqrt(K*log(K*T)/(1+Q2)))": "tuned",
}


def setting(cell: Row) -> str:
    """A short name, with a star if the setting can leave its theorem."""
    name = algorithm_label(cell).replace("preset=", "").replace("eta=", "η=")
    for expression, word in RENAMED.items():
        name = name.replace(expression, word)
    outside = cell["in_theorem"] is False and cell.get("source") not in (
        "adversary",
        "game",
    )  # there, all are
    return name + "*" * (outside or "=tuned" in name)


def family(cell: Row) -> str:
    return label(cell["losses"], cell["loss_params"])


def regret(cell: Row, unit: float = 1) -> str:
    mean, half = cell["regret_mean"] / unit, (cell["regret_high"] - cell["regret_mean"]) / unit
    digits = 2 if unit != 1 else 0
    return f"{mean:,.{digits}f} ± {half:,.{digits}f}"


def short(number: float) -> str:
    return label("", {"": float(f"{number:.3g}")})[2:]


def pivot(
    cells: pl.DataFrame,
    corner: str,
    row: Callable[[Row], str],
    column: Callable[[Row], str] = setting,
    value: Callable[[Row], str] = regret,
) -> str:
    """A Markdown table, in the order of the cells."""
    grid: dict[str, dict[str, str]] = defaultdict(dict)
    for cell in cells.iter_rows(named=True):
        grid[row(cell)][column(cell)] = value(cell)
    columns = list(dict.fromkeys(name for values in grid.values() for name in values))
    rows = [[name, *(values.get(each, "") for each in columns)] for name, values in grid.items()]
    return markdown([[corner, *columns], *rows])


def markdown(rows: Sequence[Sequence[str]], texts: int = 1) -> str:
    """A table whose first row has the headings, and whose columns after the first `texts` are numbers."""
    lines = [rows[0], ["---"] * texts + ["--:"] * (len(rows[0]) - texts), *rows[1:]]
    return "\n".join(f"| {' | '.join(line)} |".replace("*", r"\*") for line in lines)


def panels(count: int, rows: int = 1) -> tuple[Figure, Sequence[Axes]]:
    figure = Figure(figsize=(7 if count > 1 else 5.5, 0.8 + 2.4 * rows), layout="constrained")
    return figure, list(figure.subplots(rows, count, sharey=True, squeeze=False).flat)


def draw_regret(axes: Axes, cells: pl.DataFrame, x: str, x_label: str) -> None:
    """A line for each setting, with its 95% band, on logarithmic axes."""
    dashes: dict[str, Any] = defaultdict(lambda: itertools.cycle(DASHES))
    for _, line in cells.group_by("algorithm", "params", maintain_order=True):
        first, line = line.row(0, named=True), line.sort(x)
        name = first["algorithm"]
        look = {"color": colour(name), "marker": marker(name), "linestyle": next(dashes[name])}
        axes.plot(line[x], line["regret_mean"], label=setting(first), **look)
        axes.fill_between(
            line[x], line["regret_low"], line["regret_high"], color=colour(name), alpha=0.15, lw=0
        )
    axes.set(xscale="log", yscale="log", xlabel=x_label)


def finish(figure: Figure, y_label: str = "mean regret") -> Figure:
    for axes in figure.axes:
        axes.set_ylabel(y_label if axes.get_position().x0 == figure.axes[0].get_position().x0 else "")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure
