"""Figures with a line per setting: a metric against the round, or against an axis of the grid."""

from functools import partial
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from sweep.analysis.comparisons import badness
from sweep.analysis.series import shared_label
from sweep.analysis.summary import score_interval
from sweep.report.sheets import Gallery, Legend, Panel, spread
from sweep.report.style import colour, marker, scale, tick_at
from sweep.report.wording import place, setting, symbol
from sweep.spec.metrics import Metric
from sweep.store.reader import ResultsReader

SETTING, PLACE = ["algorithm", "params"], ["varied", "losses", "loss_params", "K", "T", "delay"]
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
MOST_LINES, MOST_CURVE_PANELS = 10, 16
CURVE_SPAN = 1000  # Curves start at T over this. Before that they all look alike.
STRAIGHT = 1.25  # the largest misfit at which a series still reads as a power law
MOST_ARMS = 10


def curves(results: ResultsReader, cells: pl.DataFrame, metric: Metric, name: str = "curves") -> Gallery:
    """The metric by round, with a panel per table. Has no panels if no cell has a curve of it."""
    featured = _featured(cells, rivals=["table_id"])
    tables, possible = _tables(featured)
    panels, linear = [], results.manifest.get("even_checkpoints", False)
    for table in tables:
        means = _mean_curves(results, metric, results.curve(metric, table["cell_id"]), ["cell_id"])
        points = table.drop("^score_.*$").join(means, on="cell_id", maintain_order="left_right")
        if len(points):
            draw = partial(_draw_curves, points, metric.mean_title, linear)
            panels.append(Panel(place(table.row(0, named=True)), draw))
    return Gallery(name, panels, possible, len(featured) < len(cells))


def arm_curves(results: ResultsReader, cells: pl.DataFrame, field: str) -> Gallery:
    """A recorded field that has a number for each arm, by round, with a panel per cell."""
    details, panels = results.details(), []
    recording = [
        cell for cell in cells.to_dicts() if any(field in d.record for d in details[cell["cell_id"]])
    ]
    for cell in spread(recording):
        rows = results.read("records", [cell["cell_id"]]).filter(pl.col("arm") < MOST_ARMS, name=field)
        means = _mean_curves(results, Metric(field), rows.rename({"value": "score"}).drop_nulls(), ["arm"])
        if len(means):
            title = f"{setting(cell)} on {place(cell)}" + f", first {MOST_ARMS} arms" * (
                cell["K"] > MOST_ARMS
            )
            linear = results.manifest.get("even_checkpoints", False)
            panels.append(Panel(title, partial(_draw_arms, means, f"mean {field}", linear)))
    return Gallery(f"record-{field}", panels, len(recording))


def finals(cells: pl.DataFrame, metric: Metric) -> Gallery:
    """The means at round T side by side, with a panel per table: for a metric that has no curve."""
    featured = _featured(cells, rivals=["table_id"])
    tables, possible = _tables(featured)
    panels = [
        Panel(place(table.row(0, named=True)), partial(_draw_finals, table, metric.mean_title))
        for table in tables
    ]
    return Gallery("finals", panels, possible, len(featured) < len(cells))


def against(name: str, points: pl.DataFrame, ylabel: str) -> Gallery:
    """Series along one axis. Where they have these columns, `exponent` is written and `worst` is ringed."""
    featured = _featured(points, rivals=[*PLACE, "x"]).with_columns(shared_label("loss_label").over(PLACE))
    places = featured.partition_by(PLACE)
    panels = [
        Panel(place(some.row(0, named=True)), partial(_draw_series, some, ylabel)) for some in spread(places)
    ]
    return Gallery(name, panels, len(places), len(featured) < len(points))


def _tables(cells: pl.DataFrame) -> tuple[list[pl.DataFrame], int]:
    """The cells of each table that gets a panel, and the number of tables. The longest horizons go first."""
    possible = cells["table_id"].n_unique()
    if possible > MOST_CURVE_PANELS:
        cells = cells.filter(pl.col("T") == pl.col("T").max().over("losses", "loss_params", "K", "delay"))
    return spread(cells.partition_by("table_id"), MOST_CURVE_PANELS), possible


def _mean_curves(results: ResultsReader, metric: Metric, rows: pl.DataFrame, by: list[str]) -> pl.DataFrame:
    """For each line, the mean `score` at each round `x`, unless it has only one round.

    Runs may be kept at different checkpoints. A line has those that most share, or it would be jagged.
    """
    rows = rows.join(results.runs.select("run_id", "cell_id", "table_seed"), "run_id", maintain_order="left")
    rows = rows.filter(pl.col("t") * CURVE_SPAN >= pl.col("t").max()).with_columns(
        runs=pl.len().over(*by, "t")
    )
    rows = rows.filter(pl.col("runs") == pl.col("runs").max().over(by))
    means = score_interval(rows, [*by, "t"], metric).rename({"t": "x"})
    return means.filter(pl.len().over(by) > 1)


def _featured(points: pl.DataFrame, rivals: list[str]) -> pl.DataFrame:
    """The points of as many settings as a figure can tell apart, with how each is to be drawn.

    Every algorithm keeps two: its best, and its best inside its theorem or else its second. The best has
    the largest mean of 1/rank, so that a setting which often wins is not lost for failing elsewhere.
    """
    rank, turn = pl.col("rank"), pl.col("turn")
    best_inside = rank == rank.filter(pl.col("in_theorem")).min().over("algorithm")
    priority = pl.when(rank == 1).then(0).when(best_inside).then(1).otherwise(rank)
    points = points.drop_nulls("score_mean")
    settings = (
        points.with_columns(merit=1 / badness().rank().over(*rivals, "algorithm"))
        .group_by(SETTING, maintain_order=True)
        .agg(
            pl.col("merit").mean(),
            pl.col("in_theorem", "full_information").min(),
            pl.col("censored").any(),
            shared_label("label"),
        )
        .with_columns(rank=pl.col("merit").rank("ordinal", descending=True).over("algorithm"))
        .with_columns(turn=priority.rank("ordinal").over("algorithm"))
        .filter(turn <= len(DASHES), (turn <= 2) | (turn.rank("ordinal") <= MOST_LINES))
    )
    labels = pl.Series([setting(row) for row in settings.iter_rows(named=True)], dtype=pl.String)
    dash, hollow = pl.int_range(pl.len()).over("algorithm"), pl.col("in_theorem").eq_missing(False)
    return points.join(
        settings.select(*SETTING, dash=dash, hollow=hollow, legend=labels), on=SETTING, maintain_order="left"
    )


def _draw_curves(points: pl.DataFrame, ylabel: str, linear: bool, axes: Axes) -> Legend:
    lines = {
        line["legend"][0]: (line, _look(line.row(0, named=True))) for line in points.partition_by(SETTING)
    }
    return _draw_bands(axes, lines, ylabel, linear)


def _draw_arms(points: pl.DataFrame, ylabel: str, linear: bool, axes: Axes) -> Legend:
    by_arm = points.sort("arm", "x").partition_by("arm", as_dict=True)
    lines = {f"arm {arm}": (line, {"color": f"C{arm}"}) for (arm,), line in by_arm.items()}
    return _draw_bands(axes, lines, ylabel, linear)


def _draw_bands(
    axes: Axes, lines: dict[str, tuple[pl.DataFrame, dict[str, Any]]], ylabel: str, linear: bool
) -> Legend:
    """Curves with their intervals. `lines` has the points and the look of each entry of the legend."""
    points = pl.concat(line for line, _ in lines.values())
    scale(axes, "x", points["x"], linear)
    scale(axes, "y", points["score_mean"], linear)
    axes.set(xlabel="round", ylabel=ylabel)
    legend: Legend = {}
    for text, (line, look) in lines.items():
        x, low, high = line.select("x", "score_low", "score_high").to_numpy().T
        axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
        (legend[text],) = axes.plot(x, line["score_mean"], markevery=[-1], **look)
    _keep_means_in_view(axes, points)
    return legend


def _draw_finals(cells: pl.DataFrame, ylabel: str, axes: Axes) -> Legend:
    scale(axes, "y", cells["score_mean"], linear=True)
    axes.set(xticks=[], xlim=(-0.5, len(cells) - 0.5), ylabel=ylabel)
    legend: Legend = {}
    for x, cell in enumerate(cells.to_dicts()):
        look = _look(cell)
        if cell["score_low"] is not None:
            axes.plot(
                [x, x], [cell["score_low"], cell["score_high"]], color=look["color"], ls=look["linestyle"]
            )
        (legend[cell["legend"]],) = axes.plot(x, cell["score_mean"], markersize=5, **look)
    return legend


def _draw_series(points: pl.DataFrame, ylabel: str, axes: Axes) -> Legend:
    scale(axes, "x", points["x"])
    scale(axes, "y", points["score_mean"])
    tick_at(axes, points["x"])
    axes.set(xlabel=symbol(points["axis"][0]), ylabel=ylabel)
    legend: Legend = {}
    lines = [line.sort("x") for line in points.partition_by(SETTING)]
    for line in lines:
        first = line.row(0, named=True)
        look = _look(first)
        axes.plot(line["x"], line["score_mean"], **look)
        inside = line.filter(pl.col("in_theorem"))
        if first["hollow"] and len(inside):
            axes.plot(inside["x"], inside["score_mean"], look["marker"], color=look["color"])
        if "worst" in line:
            worst = line.filter("worst")
            axes.plot(worst["x"], worst["score_mean"], "o", color=look["color"], fillstyle="none", ms=8)
        legend[first["legend"]] = Line2D([], [], **look)
    colours = [colour(name) for name in points["algorithm"]]
    x, low, high = points.select("x", "score_low", "score_high").to_numpy().T
    axes.vlines(x, low, high, colors=colours, linewidth=0.7)
    _keep_means_in_view(axes, points)
    if "exponent" in points:
        _write_exponents(axes, [line.row(-1, named=True) for line in lines])
    return legend


def _keep_means_in_view(axes: Axes, points: pl.DataFrame) -> None:
    """On a log axis, an interval that comes near zero runs off the bottom and does not squeeze the rest."""
    if axes.get_yscale() == "log":
        least, lows = points["score_mean"].to_numpy().min(), points["score_low"]
        if (lows < least / 2).any():
            axes.set_ylim(least / 2, 1.3 * np.nanmax(points["score_high"].fill_null(points["score_mean"])))


def _write_exponents(axes: Axes, ends: list[dict[str, Any]]) -> None:
    """Beside the end of each straight line, moved apart where they would overlap."""
    ends = [end for end in ends if end["exponent"] is not None and end["misfit"] <= STRAIGHT]
    ends.sort(key=lambda end: end["score_mean"])
    transform = axes.yaxis.get_transform().transform
    heights = np.interp(transform([end["score_mean"] for end in ends]), transform(axes.get_ylim()), (0, 1))
    steps = 0.075 * np.arange(len(ends))
    heights = np.minimum(np.maximum.accumulate(heights - steps), 1 - steps.max(initial=0)) + steps
    for end, height in zip(ends, heights, strict=True):
        text, ink = f"{end['exponent']:z.2f}".replace("-", "−"), colour(end["algorithm"])
        axes.text(1.01, height, text, transform=axes.transAxes, color=ink, size=6.5, va="center")


def _look(row: dict[str, Any]) -> dict[str, Any]:
    ink = colour(row["algorithm"])
    return {
        "color": ink,
        "linestyle": DASHES[row["dash"]],
        "marker": marker(row["algorithm"]),
        "markerfacecolor": "white" if row["hollow"] else ink,
    }
