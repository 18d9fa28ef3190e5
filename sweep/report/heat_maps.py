"""Figures of a metric against two swept numbers."""

from functools import partial

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator, NullLocator

from sweep.analysis.comparisons import badness
from sweep.analysis.series import SERIES, along_both, shared_label
from sweep.analysis.summary import LABELS
from sweep.report.sheets import Gallery, Legend, Panel, spread
from sweep.report.wording import number, place, setting, symbol, tick
from sweep.spec.metrics import Metric

MOST_TICKS = MOST_NUMBERED = 7  # along each side
MAP_WIDTH = 0.86  # of the panel, whose rest is for the colour bar


def heat_maps(cells: pl.DataFrame, x: str, y: str, metric: Metric) -> Gallery:
    """A panel for each grid of cells that differ in the numbers `x` and `y` alone."""
    grids = along_both(cells.drop_nulls("score_mean"), x, y).partition_by(SERIES)
    panels = []
    for grid in spread(grids):
        marks = pl.col("in_theorem").min(), pl.col("censored").any()
        shared = grid.with_columns(*map(shared_label, LABELS), *marks).row(0, named=True)
        title = f"{setting(shared)} on {place(shared)}"
        panels.append(Panel(title, partial(_draw, grid, (symbol(x), symbol(y)), metric.mean_title)))
    return Gallery("heat-map", panels, len(grids))


def _draw(grid: pl.DataFrame, names: tuple[str, str], title: str, axes: Axes) -> Legend:
    """The values stand at equal steps, whatever their spacing. Light is good."""
    (xs, columns), (ys, rows) = (np.unique(grid[name], return_inverse=True) for name in "xy")
    means = np.full((len(ys), len(xs)), np.nan)
    means[rows, columns] = values = grid["score_mean"].to_numpy()
    is_wide = 0 < 10 * values.min() < values.max()
    shades = colormaps["viridis" if grid["maximize"][0] else "viridis_r"]
    norm = (LogNorm if is_wide else Normalize)(values.min(), values.max())
    image = axes.imshow(means, shades, norm, origin="lower", aspect="auto", interpolation="none")
    for axis, numbers in ((axes.xaxis, xs), (axes.yaxis, ys)):
        at = range(0, len(numbers), -(-len(numbers) // MOST_TICKS))
        axis.set_ticks(at, [tick(float(f"{numbers[n]:.3g}")) for n in at])
    axes.set(xlabel=names[0], ylabel=names[1], xlim=(-0.5, len(xs) / MAP_WIDTH - 0.5))
    axes.xaxis.label.set_x(MAP_WIDTH / 2)
    axes.grid(False)
    axes.spines[:].set_visible(False)

    bar = axes.figure.colorbar(image, cax=axes.inset_axes((MAP_WIDTH + 0.025, 0, 0.035, 1)), label=title)
    if is_wide:
        bar.locator = LogLocator(subs=(1, 2, 5) if values.max() < 300 * values.min() else (1,))
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.yaxis.set_major_formatter(tick)
    bar.ax.spines[:].set_visible(False)
    if max(means.shape) <= MOST_NUMBERED:
        for column, row, value in zip(columns, rows, values, strict=True):
            ink = "black" if np.dot(shades(norm(value))[:3], (0.3, 0.6, 0.1)) > 0.5 else "white"
            axes.text(column, row, number(value), color=ink, size=6, ha="center", va="center")
    best = grid.select(pl.arg_sort_by("censored", badness()).first()).item()
    box = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) * 0.47 + (columns[best], rows[best])
    (outline,) = axes.plot(*box.T, color="#D55E00", scalex=False, scaley=False)
    return {"best mean": outline}
