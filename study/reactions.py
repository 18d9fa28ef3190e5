"""The study's questions about adversaries that react, and about games."""

import json
import math
from typing import Any

import polars as pl

from study.exhibits import Answer, Row, draw_regret, finish, panels, pivot, regret, setting, short
from sweep import Results
from sweep.analysis.exponents import slopes

FIXED_Q2 = "10/sqrt(T)"


def reaction_bound(results: Results) -> Answer:
    def bound(cell: Row) -> float:
        K, T, eta = cell["K"], cell["T"], cell["eta"]
        return 2 + K * math.log(K * T) / eta + 8 * eta * cell["q2"]

    lines = [
        "| `delta` | T | Pseudo-regret | Q2 | 2 + K ln(KT)/η + 8ηQ2 |",
        "| --: | --: | --: | --: | --: |",
    ]
    for cell in _pseudo(results.summary()).iter_rows(named=True):
        found = f"**{regret(cell)}**" if cell["regret_low"] > bound(cell) else regret(cell)
        numbers = _delta(cell), short(cell["T"]), found, f"{cell['q2']:,.0f}", f"{bound(cell):,.0f}"
        lines.append(f"| {' | '.join(map(str, numbers))} |")
    return None, "\n".join(lines)


def reaction(results: Results) -> Answer:
    cells, runs = _pseudo(results.summary()), results.runs.with_columns(regret="pseudo_regret")
    level = cells.filter(pl.col("loss_params").str.contains(FIXED_Q2, literal=True))
    grid = cells.join(level, on="cell_id", how="anti", maintain_order="left")
    worst = grid.filter(
        (pl.col("regret_mean") == pl.col("regret_mean").max()).over("algorithm", "params", "T")
    )
    longest = grid.filter(T=grid["T"].max())
    figure, (left, right) = panels(2)
    for axes, some, title in ((left, worst, "at the worst delta"), (right, level, "with Q2 held near 75")):
        draw_regret(axes, some.filter(pl.col("regret_mean") > 0), "T", "rounds T")
        axes.set_title(title)
    last = pl.col("T") == cells["T"].max()
    rows = [
        worst.filter(last).with_columns(column=pl.lit("Worst regret")),
        _rates(runs, worst, "T", "regret").with_columns(column=pl.lit("Its exponent of T")),
        _rates(runs, longest, "q2", "regret").with_columns(column=pl.lit("Exponent of Q2")),
        _rates(runs, level, "T", "regret").with_columns(column=pl.lit("Exponent of T, Q2 held")),
    ]

    def value(cell: Row) -> str:
        return f"{regret(cell)} (`delta` {_delta(cell)})" if cell["column"] == "Worst regret" else _rate(cell)

    found = pl.concat(rows, how="diagonal")
    return finish(figure, "mean pseudo-regret"), pivot(found, "", setting, lambda cell: cell["column"], value)


def self_play(results: Results) -> Answer:
    cells = results.summary().with_columns(
        **{f"regret_{part}": pl.col(f"duality_gap_{part}") for part in ("mean", "low", "high")}
    )
    figure, all_axes = panels(2, rows=2)
    rows = []
    for axes, some in zip(all_axes, cells.partition_by("loss_params"), strict=True):
        draw_regret(axes, some, "T", "rounds T")
        axes.set_title(_game(some.row(0, named=True)))
        rows.append(_rates(results.runs, some, "T", "duality_gap"))

    def value(cell: Row) -> str:
        mean, half = 1000 * cell["regret_mean"], 1000 * (cell["regret_high"] - cell["regret_mean"])
        return f"{mean:.2f} ± {half:.2f}; {_rate(cell)}; {cell['last_duality_gap_mean']:.3f}"

    return finish(figure, "duality gap of the average play"), pivot(
        pl.concat(rows), "", setting, _game, value
    )


def _pseudo(cells: pl.DataFrame) -> pl.DataFrame:
    return cells.with_columns(
        **{f"regret_{part}": f"pseudo_regret_{part}" for part in ("mean", "low", "high")}
    )


def _delta(cell: Row) -> Any:
    return json.loads(cell["loss_params"])["delta"]


def _game(cell: Row) -> str:
    params = json.loads(cell["loss_params"])
    return f"{cell['K']} × {cell['K']}{' random' * (params['matrix'] == 'random')}, {params['feedback']}"


def _rates(runs: pl.DataFrame, cells: pl.DataFrame, x: str, value: str) -> pl.DataFrame:
    """Each setting's last cell, with the exponent of its mean `value` in x."""
    cells = cells.with_columns(series=pl.col("algorithm") + pl.col("params")).sort(x, maintain_order=True)
    replicates = cells.select("series", "cell_id", x=x).join(
        runs.select("cell_id", "table_seed", "seed", score=value), on="cell_id", maintain_order="left_right"
    )
    lasts = cells.group_by("series", maintain_order=True).last()
    return lasts.join(
        slopes(replicates, signed=value == "regret"), on="series", how="left", maintain_order="left"
    )


def _rate(cell: Row) -> str:
    if cell["exponent"] is None:
        return "no fit"
    return f"{cell['exponent']:z.2f} ± {cell['exponent_high'] - cell['exponent']:.2f}".replace("-", "−")
