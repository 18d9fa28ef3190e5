"""Series: the cells of a grid that differ in one thing only."""

import itertools
import json
import re

import polars as pl

from sweep.analysis.comparisons import badness
from sweep.analysis.summary import LABELS, interval_of, measured, summarise
from sweep.messages.errors import InputError
from sweep.spec.metrics import Metric

SIZES = ("K", "T", "delay")
# What the cells of a series share, as the spec wrote it. The `varied` key is null or left out of the rest.
SERIES = ["axis", "varied", "losses", "loss_params", *SIZES, "algorithm", "params"]
LEAST_Q2_RANGE = 1.5  # A parameter that moves Q2 by a smaller factor is no experiment on Q2.


def cells_of(runs: pl.DataFrame, metric: Metric) -> pl.DataFrame:
    """The summary of the cells that have the metric."""
    return summarise(measured(runs, metric), metric)


def family_parameters(cells: pl.DataFrame) -> list[str]:
    return sorted({name for text in cells["resolved_loss_params"].unique() for name in json.loads(text)})


def along_parameter(cells: pl.DataFrame, name: str) -> pl.DataFrame:
    """The cells whose family has this parameter, with its value as `x`; null where that is a word."""
    values = {text: json.loads(text).get(name) for text in cells["resolved_loss_params"].unique()}
    numbers = {
        text: float(x) if isinstance(x, int | float) else None for text, x in values.items() if x is not None
    }
    resolved = pl.col("resolved_loss_params")
    return cells.filter(resolved.is_in(list(numbers))).with_columns(
        *_without(cells["loss_params"], name),
        axis=pl.lit(name),
        varied=pl.lit(name),
        x=resolved.replace_strict(numbers, default=None, return_dtype=pl.Float64),
    )


def along_any(cells: pl.DataFrame, name: str) -> pl.DataFrame:
    """The series along a number of the grid, a family's parameter or an algorithm's own, with `x`."""
    axis = {"axis": pl.lit(name), "varied": pl.lit(name)}
    if name in SIZES:
        found = [along_size(cells, name)]
    else:
        values = {text: json.loads(text).get(name) for text in cells["resolved_params"].unique()}
        numbers = {text: float(x) for text, x in values.items() if isinstance(x, int | float)}
        x = pl.col("resolved_params").replace_strict(numbers, default=None, return_dtype=pl.Float64)
        own = cells.with_columns(*_without(cells["params"], name), **axis, x=x)
        found = [along_parameter(cells, name), own]
    return pl.concat(found).drop_nulls("x").filter(pl.col("x").n_unique().over(SERIES) > 1)


def along_size(cells: pl.DataFrame, name: str) -> pl.DataFrame:
    """The cells with their K, T or delay as `x`."""
    return cells.with_columns(
        pl.lit(None, pl.Int64).alias(name),
        _label_without("loss_label", name),
        axis=pl.lit(name),
        varied=pl.lit(name),
        x=pl.col(name).cast(float),
    )


def shared_label(name: str) -> pl.Expr:
    """A label of a group of cells, or null unless they all have the same."""
    return pl.when(pl.col(name).n_unique() == 1).then(pl.col(name).first())


def swept_numbers(cells: pl.DataFrame) -> list[str]:
    own = sorted({name for text in cells["resolved_params"].unique() for name in json.loads(text)})
    names = dict.fromkeys([*SIZES, *family_parameters(cells), *own])
    return [name for name in names if len(along_any(cells, name))]


def along_both(cells: pl.DataFrame, first: str, second: str) -> pl.DataFrame:
    """The grids of cells that differ in two numbers alone, which are `x` and `y`. A grid shares `SERIES`."""
    grids = along_any(along_any(cells, second).rename({"x": "y"}), first)
    return grids.filter(pl.col("y").n_unique().over(SERIES) > 1)


def swept_pair(cells: pl.DataFrame) -> tuple[str, str] | None:
    """The first two parameters of one algorithm that are swept together, if there are any."""
    for _, own in cells.group_by("algorithm", maintain_order=True):
        written = [json.loads(text) for text in own["params"].unique(maintain_order=True)]
        names = dict.fromkeys(name for params in written for name in params)
        swept = [name for name in names if len({str(params.get(name)) for params in written}) > 1]
        for first, second in itertools.combinations(swept, 2):
            if len(along_both(own, first, second)):
                return first, second
    return None


def scaling_series(cells: pl.DataFrame) -> pl.DataFrame:
    """Every series along T, K, η or Q2: a row per cell and series, with the cell's place `x` on the axis."""
    found = [along_size(cells, size) for size in ("T", "K")]
    freed = _without(cells["params"], "eta", "eta0")
    found.append(cells.with_columns(*freed, axis=pl.lit("eta"), varied=pl.lit("eta"), x="eta"))
    x = pl.col("x")
    for name in family_parameters(cells):
        moved = along_parameter(cells, name).filter(pl.col("source") != "game")
        moved = moved.with_columns(axis=pl.lit("q2"), x="q2").filter(x > 0)
        found.append(moved.filter((x.max() >= LEAST_Q2_RANGE * x.min()).over(SERIES)))
    return pl.concat(found).filter(x > 0).filter(x.n_unique().over(SERIES) > 1)


def worst_case(cells: pl.DataFrame, parameter: str) -> pl.DataFrame:
    """Of each series along a family's parameter, the cell with the worst mean score.

    Runs that do not stop are worse than any stopping time, so a censored cell comes first.
    """
    if parameter not in (known := family_parameters(cells)):
        raise InputError(
            f"No loss family in these results has the parameter {parameter!r}. "
            f"They have: {', '.join(known) or 'none'}."
        )
    kept = pl.col("cell_id", "eta", *interval_of("score"), "bound", "full_information")
    unstopped = pl.col("censored") * pl.col("unstopped") / pl.col("runs")
    worst = pl.arg_sort_by(unstopped, badness(), descending=True, maintain_order=True).first()
    return (
        along_parameter(cells, parameter)
        .group_by(SERIES[2:], maintain_order=True)
        .agg(
            pl.col("x").get(worst).alias("value"),
            pl.len().cast(pl.Int64).alias("values"),
            kept.get(worst),
            pl.col("in_theorem").min(),
            *map(shared_label, LABELS),
            pl.col("censored", "maximize").get(worst),
        )
    )


def _without(params: pl.Series, *names: str) -> list[pl.Expr]:
    """A column of JSON and its label, less some keys. The rest are sorted, as their order may differ."""

    def rest(text: str) -> str:
        kept = {name: value for name, value in json.loads(text).items() if name not in names}
        return json.dumps(kept, ensure_ascii=False, sort_keys=True)

    fewer = pl.col(params.name).replace({text: rest(text) for text in params.unique()})
    return [fewer, _label_without(params.name.replace("params", "label"), *names)]


def _label_without(column: str, *names: str) -> pl.Expr:
    """A label ends with the `key=value` pairs that tell it from its namesakes."""
    text = pl.col(column)
    for name in names:
        text = text.str.replace(rf" {re.escape(name)}=.*?( \w+=|$)", "${1}")
    return text
