"""The report's figures, one at a time, for the user to restyle and save."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import polars as pl
from matplotlib.figure import Figure
from matplotlib.text import Text

from sweep.analysis.exponents import fitted_series
from sweep.analysis.series import along_any, cells_of, swept_numbers
from sweep.analysis.summary import summarise
from sweep.messages.errors import InputError, suggest
from sweep.messages.notices import notice
from sweep.report import lines
from sweep.report.heat_maps import heat_maps
from sweep.report.sheets import Gallery, drawing, lay_out
from sweep.report.style import SETTINGS
from sweep.spec.metrics import Metric, WrittenMetric, recorded_field
from sweep.store.reader import ResultsReader
from sweep.store.schema import NEW_CURVES

SCREEN_DPI = 120


class Plot(Figure):
    """A figure that needs no pyplot to show in a notebook, and is saved fit for print."""

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        with matplotlib.rc_context({key: SETTINGS[key] for key in ("savefig.dpi", "pdf.fonttype")}):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        self.savefig(png := io.BytesIO(), format="png", dpi=SCREEN_DPI)
        return png.getvalue()


def plot(results: ResultsReader, against: str | Sequence[str] | None, asked: WrittenMetric | None) -> Figure:
    if results.runs.is_empty():
        raise InputError(f"{results} has no finished run to plot. `status()` says what became of them.")
    listed = [] if against is None else against if isinstance(against, list | tuple) else [against]
    gallery = _gallery(results, list(map(str, listed)), asked)
    if gallery.drawn < gallery.possible:
        notice(f"{gallery.drawn} of {gallery.possible} panels are drawn. `summary()` has every cell.")
    if gallery.thinned:
        notice("Of the many settings, each algorithm's best few are drawn. `summary()` has them all.")
    with drawing():
        figure = lay_out(Plot(), gallery.panels, gallery.columns)
        figure.draw_without_rendering()  # Ticks take their style when they are first needed.
    for text in figure.findobj(Text):
        text.set_parse_math("$" not in text.get_text())  # for the labels that the user will set
    return figure


def _gallery(results: ResultsReader, against: list[str], asked: WrittenMetric | None) -> Gallery:
    field = recorded_field(asked, results.recorded) if isinstance(asked, str) else None
    if field and field[1] is None and not against:
        usual = results.metric()
        if (arms := lines.arm_curves(results, summarise(results.scores(usual), usual), field[0])).panels:
            return arms
    results.refuse_absent(metric := results.metric(asked))
    runs = results.scores(metric)
    if (cells := cells_of(runs, metric).drop_nulls("score_mean")).is_empty():
        raise InputError("No run has stopped, so there is no stopping time to plot. Raise T.")
    if not against:
        return _by_round(results, cells, metric)
    if len(against) == 1:
        return _series(runs, cells, against[0], metric)
    if len(against) > 2 or against[0] == against[1]:
        raise InputError(f"against={against}: name one swept number, or two different ones for a heat map.")
    for name in against:
        if along_any(cells, name).is_empty():
            raise _not_swept(name, swept_numbers(cells))
    if not (gallery := heat_maps(cells, against[0], against[1], metric)).panels:
        raise InputError(f"against={against}: no grid of cells varies both numbers. Plot them one at a time.")
    return gallery


def _by_round(results: ResultsReader, cells: pl.DataFrame, metric: Metric) -> Gallery:
    gallery = lines.curves(results, cells, metric)
    if metric.name in NEW_CURVES and any(part.detail.legacy for part in results.parts):
        notice(
            f"Some runs are from an earlier version, which kept no curve of {metric.name}. "
            f'To compute it, run their spec with metric = "{metric.name}".'
        )
    return gallery if gallery.panels else lines.finals(cells, metric)


def _series(runs: pl.DataFrame, cells: pl.DataFrame, name: str, metric: Metric) -> Gallery:
    """With its exponents where the report fits them, unless that drops a point, as at 0."""
    points, fitted = along_any(cells, name), fitted_series(runs, cells)[0]
    if len(scaling := fitted.filter(axis=name)) >= len(points):
        points = scaling
    if points.is_empty():
        raise _not_swept(name, [*swept_numbers(cells), *fitted["axis"]])
    return lines.against(name, points, metric.mean_title)


def _not_swept(name: str, swept: list[str]) -> InputError:
    cure = suggest(name, dict.fromkeys(swept))
    return InputError(f"against={name!r}: no series of cells differs in that number alone. {cure}")
