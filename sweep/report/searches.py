"""A search's figures: its trials against each parameter, and the best so far."""

import functools
import itertools
from typing import Any

import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sweep.analysis.searches import SearchRecord, search_notes, winners_afresh
from sweep.report.sheets import Gallery, Legend, Panel, spread
from sweep.report.style import colour, scale
from sweep.report.wording import Row, symbol
from sweep.spec.metrics import Metric
from sweep.store.reader import ResultsReader

GOALS = {"best": "best setting", "worst": "worst case", "best_against_worst": "best worst case", None: ""}
STATES = {"pruned": "a trial stopped early", "complete": "a trial with all its runs"}
WINNER = "the winner on fresh tables and seeds (95%)"


def search_section(results: ResultsReader, metric: Metric) -> dict[str, Any] | None:
    """What `search.html` shows, or None if there is no search. Figures go by the metric that was searched."""
    if not results.searches:
        return None
    searched = winners_afresh(results, Metric(results.searches[0]["metric"])).to_dicts()
    pairs = [pair for pair in zip(results.searches, searched, strict=True) if _played(pair[0], None)]
    return {
        "rows": winners_afresh(results, metric).to_dicts(),
        "goals": GOALS,
        "notes": search_notes(results),
        "searched": len(pairs),
        "figures": [
            (search, _gallery(f"search-{position + 1}", search, winner))
            for position, (search, winner) in spread(list(enumerate(pairs)))
        ],
    }


def _gallery(name: str, search: SearchRecord, winner: Row) -> Gallery:
    panels = []
    for side in ("algorithm", "losses"):
        if _played(search, side):
            about = _about(search, side)
            panels += [
                Panel(f"{about} by {symbol(each['name'])}", functools.partial(_against, search, each, winner))
                for each in search["ranges"]
                if each["of"] == side
            ]
            title = f"The {'best' if side == 'algorithm' else 'worst'} so far"
            panels.append(Panel(title, functools.partial(_so_far, search, side, winner)))
    return Gallery(name, panels, len(panels))


def _about(search: SearchRecord, side: str) -> str:
    if search["goal"] != "best_against_worst":
        return "Trials"
    return (
        "The worst case found for each setting,"
        if side == "algorithm"
        else "The cases tried against the winner,"
    )


def _played(search: SearchRecord, side: str | None) -> list[Row]:
    return [each for each in search["trials"] if each["score"] is not None and side in (None, each["of"])]


def _against(search: SearchRecord, parameter: Row, winner: Row, axes: Axes) -> Legend:
    trials, name = _played(search, parameter["of"]), parameter["name"]
    ends = pl.Series([parameter["low"], parameter["high"]], dtype=pl.Float64)
    scale(axes, "x", ends, linear=not parameter["log"])
    legend = _points(axes, search, winner, trials, [trial["point"][name] for trial in trials])
    for end in ends:
        axes.axvline(end, color="0.55", linewidth=0.6, linestyle=":")
    axes.set_xlabel(symbol(name))
    return legend | _winner(axes, parameter["value"], winner)


def _so_far(search: SearchRecord, side: str, winner: Row, axes: Axes) -> Legend:
    trials = _played(search, side)
    legend = _points(axes, search, winner, trials, [trial["trial"] for trial in trials])
    complete, last = [trial for trial in trials if trial["state"] == "complete"], trials[-1]["trial"]
    better = max if search["maximize"] != (side == "losses") else min
    if record := list(itertools.accumulate((trial["score"] for trial in complete), better)):
        steps = [*(trial["trial"] for trial in complete), last], [*record, record[-1]]
        legend["the record of those with all their runs"] = axes.step(
            *steps, where="post", color="black", linewidth=0.8
        )[0]
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set_xlabel("trial")
    return legend | _winner(axes, last * 1.04 + 1, winner)


def _points(axes: Axes, search: SearchRecord, winner: Row, trials: list[Row], x: list[float]) -> Legend:
    scale(
        axes, "y", pl.Series([winner["score_mean"], *(trial["score"] for trial in trials)], dtype=pl.Float64)
    )
    axes.set_ylabel(Metric(search["metric"]).mean_title)
    legend: Legend = {}
    for (state, text), shade in zip(STATES.items(), ("0.75", colour(search["algorithm"])), strict=True):
        if some := [
            (at, each["score"]) for at, each in zip(x, trials, strict=True) if each["state"] == state
        ]:
            legend[text] = axes.plot(*zip(*some, strict=True), "o", color=shade, markersize=2.5)[0]
    return legend


def _winner(axes: Axes, x: float | None, winner: Row) -> Legend:
    if x is None or winner["score_mean"] is None:
        return {}
    axes.plot([x, x], [winner["score_low"], winner["score_high"]], color="black")
    return {WINNER: axes.plot(x, winner["score_mean"], "D", color="black", markerfacecolor="white")[0]}
