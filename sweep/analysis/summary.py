"""Means with 95% intervals, and the summary of a sweep.

An analysis starts from `ResultsReader.scores`, where the metric is the column `score`. Its statistics are
`score_mean` and so on, until `named_after` gives them the metric's name.
"""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl
from scipy.special import betaincinv, stdtrit

from sweep.spec.metrics import Metric
from sweep.store.schema import CELL_COLUMNS, GAPS, REAL, WHOLE

RATE = "error"  # the one metric that is 0 or 1
STOPPING_TIME = "stopped_at"  # the one metric that a run may lack because it is too large
LABELS = ["label", "loss_label"]
QUANTILES = {"q05": 0.05, "median": 0.5, "q95": 0.95}
# The columns of `runs` whose intervals every summary has, whatever its metric
ESTIMATED = (
    *("regret", "pseudo_regret", "dynamic_regret", "stochastic_regret", *GAPS, "outcome"),
    *(RATE, "simple_regret", STOPPING_TIME),
)


def interval_of(name: str) -> list[str]:
    """The names of the columns that hold an estimate."""
    return [f"{name}_mean", f"{name}_low", f"{name}_high"]


STATISTICS = [*interval_of("score"), *(f"score_{name}" for name in ("sd", *QUANTILES, "runs"))]
# The columns of a summary, in their order. Those of the metric that are not among them follow.
SUMMARY = [
    *(*CELL_COLUMNS, "eta", "runs", "tables", *interval_of("regret"), *interval_of("pseudo_regret")),
    *("dynamic_regret_mean", "stochastic_regret_mean", "phases_mean", "q1", "q2", "bound", "in_theorem"),
    *("full_information", "source", *(column for name in (*GAPS, "outcome") for column in interval_of(name))),
    *("decisions_mean", "plugin", *LABELS, *(column for name in ESTIMATED for column in interval_of(name))),
    "unstopped",
]


def mean_interval(
    rows: pl.DataFrame, by: Sequence[str], *values: str, rates: Collection[str] = (RATE,)
) -> pl.DataFrame:
    """For each group of runs and each of the columns `values`: `{value}_mean`, `_low` and `_high`.

    `rows` has a row per run, with its `table_seed`. Runs on one table are not independent, so with several
    tables the sample is that of the tables' means. Nulls are left out. The interval is Student's at 95%,
    and a sample of one has none. The columns in `rates` are 0 or 1, and get Clopper and Pearson's interval.
    """
    present = [value for value in values if rows[value].count()]
    sample = rows.select(*by, "table_seed", *present)
    sizes = sample.group_by(by).agg(_tables=pl.col("table_seed").n_unique(), _runs=pl.len())
    if present and ((sizes["_tables"] > 1) & (sizes["_tables"] < sizes["_runs"])).any():
        unit = pl.when(pl.col("_tables") > 1).then("table_seed").otherwise(pl.int_range(pl.len()))
        sample = sample.join(sizes, on=by, maintain_order="left", nulls_equal=True).with_columns(_unit=unit)
        sample = sample.group_by(*by, "_unit", maintain_order=True).agg(pl.col(present).mean())
    columns = pl.col(present)
    groups = sample.group_by(by, maintain_order=True).agg(
        columns.mean(), columns.std().name.suffix(" sd"), columns.count().cast(WHOLE).name.suffix(" count")
    )
    found: dict[str, np.ndarray] = {}
    for value in values:
        estimate = np.full((3, len(groups)), np.nan)
        if value in present:
            mean, sd, count = (groups[value + part].to_numpy() for part in ("", " sd", " count"))
            ends = clopper_pearson(mean, count) if value in rates else _student(mean, sd, count)
            estimate[:] = mean, *ends
        found |= dict(zip(interval_of(value), estimate, strict=True))
    return groups.select(by).hstack(pl.DataFrame(found, nan_to_null=True))


def _student(mean: np.ndarray, sd: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    half = stdtrit(count - 1, 0.975) * sd / np.sqrt(np.maximum(count, 1))
    return mean - half, mean + half


def clopper_pearson(rate: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the exact 95% interval for a probability, from the `rate` of events in `count` trials.

    It holds however rare the events are: with none, it reaches up to about 3.7/count. Where a trial is a
    table's share of errors, and not 0 or 1, the variance is smaller, so the interval is wider than need be.
    """
    events = rate * count
    low, high = betaincinv(events, count - events + 1, 0.025), betaincinv(events + 1, count - events, 0.975)
    return np.where(rate == 0, 0, low), np.where(rate == 1, 1, high)


def score_interval(rows: pl.DataFrame, by: Sequence[str], metric: Metric) -> pl.DataFrame:
    """`mean_interval` of the column `score`, by the method that suits the metric."""
    return mean_interval(rows, by, "score", rates=["score"] * (metric.name == RATE))


def summarise(runs: pl.DataFrame, metric: Metric) -> pl.DataFrame:
    """A row per cell of these scored runs: the columns in `SUMMARY`, and the statistics of `score`.

    A cell is `censored` if the metric is the stopping time and some of its runs did not stop. Its mean is
    then that of the others, which is too low, so it must be marked, and neither ranked nor fitted.
    """

    def mean_if_complete(name: str) -> pl.Expr:
        column = pl.col(name)
        mean = pl.when(column.min() == column.max()).then(column.first()).otherwise(column.mean())
        return pl.when(column.null_count() == 0).then(mean)

    is_time, score = metric.name == STOPPING_TIME, pl.col("score")
    # A run that did not stop is later than all that did, and a quantile that falls on one is unknown.
    ordered = score.fill_null(np.inf) if is_time else score
    quantiles = {f"score_{name}": ordered.quantile(share, "linear") for name, share in QUANTILES.items()}
    shared = ["full_information", "source", "plugin", "maximize", "resolved_params", "resolved_loss_params"]
    cells = runs.group_by("cell_id", maintain_order=True).agg(
        pl.col(*CELL_COLUMNS[1:], *LABELS, *shared).first(),
        pl.col("phases", "decisions").mean().name.suffix("_mean"),
        *map(mean_if_complete, ("eta", "q1", "q2", "bound")),
        pl.col("in_theorem").min(),
        runs=pl.len().cast(WHOLE),
        tables=pl.col("table_seed").n_unique().cast(WHOLE),
        unstopped=pl.col(STOPPING_TIME).null_count().cast(WHOLE),
        score_runs=score.count().cast(WHOLE),
        score_sd=score.std(),
        **quantiles,
    )
    rates = [RATE, "score"] if metric.name == RATE else [RATE]
    estimates = mean_interval(runs, ["cell_id"], *ESTIMATED, "score", rates=rates)
    return cells.join(estimates, on="cell_id", maintain_order="left").with_columns(
        *(pl.when(pl.col(name).is_finite()).then(name).cast(REAL) for name in quantiles),
        censored=(pl.col("unstopped") > 0) & is_time,
    )


def measured(runs: pl.DataFrame, metric: Metric) -> pl.DataFrame:
    """Without the runs that lack the metric, such as a log's for regret. Those that did not stop stay."""
    return runs if metric.name == STOPPING_TIME else runs.drop_nulls("score")


def public_summary(cells: pl.DataFrame, metric: Metric) -> pl.DataFrame:
    return named_after(metric, cells.select(*dict.fromkeys(SUMMARY), *STATISTICS))


def named_after(metric: Metric, frame: pl.DataFrame) -> pl.DataFrame:
    """The frame as users get it: `score_mean` becomes `regret_mean`, and so on."""
    names = {name: metric.name + name[5:] for name in frame.columns if name.startswith("score_")}
    order = dict.fromkeys(names.get(name, name) for name in frame.columns)
    hidden = {"maximize", *(["censored"] * (metric.name != STOPPING_TIME))}
    frame = frame.with_columns(**{new: old for old, new in names.items()})
    return frame.select(pl.selectors.by_name([name for name in order if name not in hidden]))
