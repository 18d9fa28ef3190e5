"""Figures of the bounds, the phases, and the tables themselves."""

import math
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.messages.labels import table_label
from sweep.report.sheets import Gallery, Legend, Panel, shortened, spread
from sweep.report.style import colour, marker, scale
from sweep.report.wording import number, setting, tick
from sweep.store.reader import ResultsReader

MOST_TABLES, MOST_RUNS, MOST_ARM_NAMES, OPENING_ROUNDS = 60, 32, 8, 32
SHADES = colormaps["cividis"]


def bounds(cells: pl.DataFrame) -> Gallery:
    bounded = cells.drop_nulls(["bound", "regret_mean"])
    title = "Measured regret against the proven bound."
    if "recent_arm" in bounded["algorithm"]:
        title += " For recent_arm the paper states only its order; the constants come from its proof."
    panels = [Panel(title, partial(_draw_bounds, bounded))] if len(bounded) else []
    return Gallery("bounds", panels, len(panels))


def phases(results: ResultsReader, cells: pl.DataFrame) -> Gallery:
    """Of the cells with a threshold, those with the most phases, or else those nearest to a restart."""
    firsts = results.runs.group_by("cell_id", maintain_order=True).head(MOST_RUNS).select("run_id", "cell_id")
    rows = firsts.join(results.read("phases"), on="run_id", maintain_order="left_right")
    rows = rows.drop_nulls(["threshold", "estimate"]).filter(pl.col("threshold") != 0)
    nearness = rows.group_by("cell_id").agg(nearness=(pl.col("estimate") / pl.col("threshold")).max())
    phased = cells.join(nearness, on="cell_id", maintain_order="left")
    phased = phased.sort("phases_mean", "nearness", descending=True, maintain_order=True)
    panels = [
        Panel(
            f"{setting(cell)} on {table_label(cell)}",
            partial(_draw_phases, rows.filter(cell_id=cell["cell_id"]), colour(cell["algorithm"])),
        )
        for cell in phased.head(6 if (phased["phases_mean"] > 1).any() else 2).to_dicts()
    ]
    return Gallery("phases", panels, len(phased))


def tables(results: ResultsReader, cells: pl.DataFrame) -> Gallery:
    each = cells.unique("table_id", keep="first", maintain_order=True).to_dicts()
    panels = [
        Panel(table_label(table), partial(_draw_table, sketch))
        for table in spread(each, MOST_TABLES)
        if (sketch := results.sketch(table["table_id"]))
    ]
    return Gallery("tables", panels, len(each), columns=2 if len(panels) <= 4 else 3)


def _draw_bounds(cells: pl.DataFrame, axes: Axes) -> Legend:
    scale(axes, "x", cells["bound"])
    scale(axes, "y", pl.concat([cells["regret_mean"], cells["bound"]]))
    axes.set(xlabel="proven bound", ylabel="mean regret")
    legend: Legend = {}
    for some in cells.partition_by("algorithm"):
        name = some["algorithm"][0]
        bound, mean, low, high = some.select("bound", "regret_mean", "regret_low", "regret_high").to_numpy().T
        axes.vlines(bound, low, high, colors=colour(name), linewidth=0.7)
        text = name + " †" * some["full_information"][0]
        (legend[text],) = axes.plot(bound, mean, marker(name), color=colour(name), alpha=0.8)
    transform = axes.xaxis.get_transform()
    left, right = transform.transform(axes.get_xlim())
    diagonal = transform.inverted().transform(np.linspace(left, right, 200))
    (legend["regret = bound"],) = axes.plot(diagonal, diagonal, color="0.4", linewidth=0.8, scalex=False)
    return legend


def _draw_phases(rows: pl.DataFrame, ink: str, axes: Axes) -> Legend:
    rows = rows.with_columns(end=pl.col("start") + pl.col("rounds") - 1)
    scale(axes, "x", pl.concat([rows["start"], rows["end"]]))
    scale(axes, "y", pl.concat([rows["threshold"], rows["estimate"]]))
    axes.set(xlabel="round", ylabel="statistic and its threshold")
    first = rows.filter(run_id=rows["run_id"][0])
    (others,) = axes.plot(rows["end"], rows["estimate"], ".", color=ink, alpha=0.5, markeredgewidth=0)
    axes.hlines(first["threshold"], first["start"], first["end"], colors="0.2", linewidth=1.2)
    (own,) = axes.plot(first["end"], first["estimate"], "o", color=ink, markeredgecolor="0.2")
    return {
        "threshold in each phase, first run": Line2D([], [], color="0.2"),
        "statistic at the phase's end, first run": own,
        "statistic at the phase's end, other runs": others,
    }


def _draw_table(sketch: dict[str, Any], axes: Axes) -> Legend:
    """The first rounds one by one, to show the steps, beside means over the whole table, to show drift."""
    opening, means, T = (
        np.array(sketch["opening"][:OPENING_ROUNDS]).T,
        np.array(sketch["means"]).T,
        sketch["ends"][-1],
    )
    arms, rounds = opening.shape
    low, high = min(opening.min(), means.min()), max(opening.max(), means.max())
    for losses, left, right in ((opening, 0, 0.42), (means, 0.58, 1)):
        extent = (left, right, arms - 0.5, -0.5)
        axes.imshow(losses, SHADES, vmin=low, vmax=high, extent=extent, aspect="auto", interpolation="none")
    named = range(0, arms, math.ceil(arms / MOST_ARM_NAMES))
    axes.set_yticks(named)
    for arm in named:
        if (name := sketch["arms"][arm]) != str(arm):
            backing = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1.2}
            axes.text(0.015, arm, shortened(name, 28), size=6, va="center", bbox=backing)
    axes.set_xticks([0, 0.42, 0.58, 1], ["1", str(rounds), "1", tick(T)])
    axes.set(xlim=(0, 1), ylabel="arm", xlabel=f"round (losses {number(low)} to {number(high)})")
    axes.grid(False)
    axes.spines[:].set_visible(False)
    return {"least loss": Patch(color=SHADES(0.0)), "greatest loss": Patch(color=SHADES(1.0))}
