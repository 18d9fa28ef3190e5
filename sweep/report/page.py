"""The report: what a sweep's grid allows to be said, as a page with its figures and a LaTeX table."""

import base64
import os
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import polars as pl

from sweep.analysis.comparisons import comparisons, winners
from sweep.analysis.exponents import convergence, fitted_series
from sweep.analysis.series import (
    SERIES,
    along_parameter,
    along_size,
    cells_of,
    family_parameters,
    shared_label,
    swept_pair,
    worst_case,
)
from sweep.analysis.summary import measured
from sweep.messages import labels
from sweep.messages.errors import InputError, SweepError
from sweep.messages.labels import UNPROVEN
from sweep.messages.notices import notice
from sweep.report import diagnostics, lines, wording
from sweep.report.heat_maps import heat_maps
from sweep.report.latex import latex_table
from sweep.report.searches import search_section
from sweep.report.sheets import Gallery, Sheet
from sweep.report.style import colour
from sweep.report.tables import caveats, shown_cells
from sweep.spec.metrics import TITLES, Metric, WrittenMetric, metric_of_field
from sweep.store.folder import open_folder
from sweep.store.reader import ResultsReader
from sweep.store.schema import GAPS
from sweep.tracking.destination import Destination
from sweep.tracking.sync import syncing

AXES = ("T", "K", "eta", "q2")
DEFINITIONS = {
    "regret": "Regret is against the best fixed arm, so it can be negative.",
    "pseudo_regret": "Pseudo-regret is the play's expected loss, less the best fixed arm's loss.",
    "dynamic_regret": "Dynamic regret is against the arm that lost least in each round.",
    "stochastic_regret": "Stochastic regret sums the gaps from the played arm's mean to each round's best.",
    "error": "A run errs if it recommends an arm whose mean is not the best.",
    "simple_regret": "Simple regret is the gap between the recommended arm's mean and the best.",
}
PAGE, TABLE = "index.html", "table.tex"
FIGURE = re.compile(
    r"(curves|finals|(last_)?duality_gap|bounds|phases|tables|heat-map|search-\d+|(against|worst|record)-.+)"
    r"-\d+\.(pdf|png)"
)


@dataclass(frozen=True)
class Topic:
    """An axis of the grid, with its figures and its numbers."""

    axis: str
    galleries: list[Gallery]
    rows: pl.DataFrame


def publish(
    results: ResultsReader,
    tracking_uri: str | None = None,
    asked: WrittenMetric | None = None,
    out: str | os.PathLike[str] | None = None,
) -> str:
    """Write the report into `out`, or else into the results folder and MLflow. Returns the page's path."""
    if out is None and results.folders[1:]:
        raise InputError("A report on several folders belongs to none of them. Name its own with --out.")
    if out is not None and tracking_uri:
        raise InputError("A report in --out is not attached in MLflow. Drop that or --tracking-uri.")
    tracked = out is None and (tracking_uri or results.manifest["track"] != "none")
    destination = Destination(results.folder, tracking_uri) if tracked else None

    metric = results.metric(asked)
    page, sheets = compose(results, metric)
    if any(sheet.lacks_glyphs for sheet in sheets):
        notice("Warning: the figures' fonts lack some letters of your names. The page has them in full.")
    files = {f"{sheet.name}.pdf": sheet.pdf for sheet in sheets}
    files |= {f"{sheet.name}.png": sheet.png for sheet in sheets}
    files[TABLE] = latex_table(results, metric).encode(errors="replace")
    files[PAGE] = page.encode(errors="replace")

    report = open_folder(f"{results.folder}/report" if out is None else out)
    for name, data in files.items():
        report.write(name, data)
    for name in report.names() if out is None else ():  # in another folder, such a file may be the user's
        if name not in files and FIGURE.fullmatch(name):
            report.remove(name)
    if destination:
        _attach(files, destination)
    return f"{report}/{PAGE}"


def _attach(files: dict[str, bytes], destination: Destination) -> None:
    try:
        with tempfile.TemporaryDirectory() as scratch, syncing(destination) as session:
            if not session.existing:  # or the report would hang on an empty run that never ends
                session.update()
            for name, data in files.items():
                Path(scratch, name).write_bytes(data)
            session.attach(Path(scratch))
    except SweepError as error:
        notice(f"Warning: the report is written, but not attached in MLflow. {error}")


def compose(results: ResultsReader, metric: Metric) -> tuple[str, list[Sheet]]:
    """The page, and the figures in it."""
    status, every_run = results.status(), results.scores(metric)
    runs, is_log = measured(every_run, metric), pl.col("source") == "log"
    has_logs = "log" in every_run["source"]
    logs = shown_cells(results, Metric("outcome")).filter(is_log).partition_by("table_id") if has_logs else []
    content: dict[str, Any] = {
        "manifest": results.manifest,
        "metric": metric,
        "search": (search := search_section(results, metric)),
        "runs": len(runs),
        "lacking": len(every_run.filter(~is_log)) - len(runs.filter(~is_log)),
        "logs": [log.to_dicts() for log in logs],
        "unfinished": status.filter(pl.col("failed") + pl.col("pending") > 0),
    }
    galleries: list[Gallery] = []
    if content["runs"]:
        cells = cells_of(runs, metric)
        games = cells.filter(source="game")
        curves = lines.curves(results, cells, metric)
        figures = {
            "curves": curves if curves.panels else lines.finals(cells, metric),
            "bounds": diagnostics.bounds(cells),
            "phases": diagnostics.phases(results, cells),
            "tables": diagnostics.tables(results, cells),
        }
        figures |= {gap: _curves_of(results, games, Metric(gap), gap) for gap in GAPS}
        pair = swept_pair(cells)
        figures["heat_map"] = heat_maps(cells, *pair, metric) if pair else Gallery("heat-map", [], 0)
        records = [_recorded(results, cells, field) for field in results.recorded]
        scalings, worst_cases = _scalings(runs, cells, metric), _worst_cases(cells, metric)
        content |= _answer(results, runs, cells, metric) | {
            "figures": figures,
            "records": records,
            "games": convergence(games, results.runs, results.read("curves", games["cell_id"])),
            "caveats": caveats(cells, metric),
            "scalings": scalings,
            "worst_cases": worst_cases,
        }
        galleries = [
            *figures.values(),
            *records,
            *(g for each in scalings + worst_cases for g in each.galleries),
        ]
    galleries += [gallery for _, gallery in search["figures"]] if search else []
    return _template().render(content), [sheet for gallery in galleries for sheet in gallery.sheets]


def _curves_of(results: ResultsReader, cells: pl.DataFrame, metric: Metric, name: str) -> Gallery:
    """The curves of a metric other than the report's, for those of these cells that have it."""
    if cells.is_empty():
        return Gallery(name, [], 0)
    runs = results.scores(metric).filter(pl.col("cell_id").is_in(cells["cell_id"].implode()))
    return lines.curves(results, cells_of(runs, metric), metric, name)


def _recorded(results: ResultsReader, cells: pl.DataFrame, field: str) -> Gallery:
    if (arms := lines.arm_curves(results, cells, field)).panels:
        return arms
    return _curves_of(results, cells, Metric(metric_of_field(field)), f"record-{field}")


def _answer(
    results: ResultsReader, runs: pl.DataFrame, cells: pl.DataFrame, metric: Metric
) -> dict[str, Any]:
    compared = comparisons(runs, metric)
    runners_up = compared.select(
        runner_up_cell_id="cell_id",
        runner_up=pl.struct(
            "algorithm", "params", "label", "in_theorem", settings=pl.len().over("table_id", "algorithm")
        ),
    )
    won = winners(compared).join(runners_up, on="runner_up_cell_id", how="left", maintain_order="left")
    # In a game each setting meets other losses, so that a low regret wins nothing.
    games = cells.filter(source="game") if metric.name == "regret" else cells.clear()
    won = won.join(games, on="cell_id", how="anti", maintain_order="left")
    tally = won.group_by("algorithm", maintain_order=True).agg(
        name=pl.coalesce(shared_label("label"), pl.col("algorithm").first()),
        wins=pl.len(),
        significant=pl.col("significant").sum(),
        outside=pl.col("in_theorem").not_().sum(),
    )
    spread = [f"score_{name}" for name in ("sd", "q05", "median", "q95")]
    more = cells.select("cell_id", "runs", "unstopped", "q1", "q2", "bound", "phases_mean", "source", *spread)
    rankings = compared.join(more, on="cell_id", maintain_order="left").partition_by("table_id")
    return {
        "cells": cells,
        # Where worst cases were sought, each setting ends on losses of its own.
        "has_contest": len(games) < len(cells) and (not results.searches or len(rankings) < len(cells)),
        "any_stops": metric.name == "stopped_at" or (cells["unstopped"] < cells["runs"]).any(),
        "unproven": UNPROVEN,
        "winners": won.to_dicts(),
        "tally": tally.sort("wins", descending=True, maintain_order=True).to_dicts(),
        "rankings": [
            (table.to_dicts(), results.sketch(table["table_id"][0]).get("arms", [])) for table in rankings
        ],
        "tightest": (
            cells.filter(pl.col("bound") > 0, pl.col("regret_mean").is_not_null())
            .with_columns(share=pl.col("regret_mean") / pl.col("bound"))
            .sort("share", descending=True, maintain_order=True)
            .unique("algorithm", keep="first", maintain_order=True)
            .to_dicts()
        ),
    }


def _scalings(runs: pl.DataFrame, cells: pl.DataFrame, metric: Metric) -> list[Topic]:
    series, fits = fitted_series(runs, cells)
    return [
        Topic(axis, [lines.against(f"against-{axis}", points, metric.mean_title)], fits.filter(axis=axis))
        for axis in AXES
        if len(points := series.filter(axis=axis))
    ]


def _worst_cases(cells: pl.DataFrame, metric: Metric) -> list[Topic]:
    topics = []
    for name in family_parameters(cells):
        worst = worst_case(cells, name).drop_nulls("value").filter(pl.col("values") > 1)
        if worst.is_empty():
            continue
        points = along_parameter(cells, name).drop_nulls("x").filter(pl.len().over(SERIES) > 1)
        points = points.with_columns(worst=pl.col("cell_id").is_in(worst["cell_id"].implode()))
        by_horizon = along_size(worst, "T").filter(pl.len().over(SERIES) > 1)
        galleries = [
            lines.against(f"worst-{name}", points, metric.mean_title),
            lines.against(f"worst-{name}-against-T", by_horizon, f"{metric.title} at the worst {name}"),
        ]
        topics.append(Topic(name, galleries, worst))
    return topics


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sweep.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words: tuple[Any, ...] = (
        wording.setting,
        wording.place,
        wording.symbol,
        wording.number,
        wording.estimate,
    )
    words += (wording.score, wording.lead)
    functions = (*words, labels.counted, labels.cell_label, colour, base64.b64encode)
    environment.globals |= {function.__name__: function for function in functions}
    return environment.get_template(
        "page.html", globals={"STRAIGHT": lines.STRAIGHT, "DEFINITIONS": DEFINITIONS, "TITLES": TITLES}
    )
