"""Power laws fitted to mean scores: along an axis of the grid, and in a game along the rounds."""

import polars as pl

from sweep.analysis.series import SERIES, scaling_series, shared_label
from sweep.analysis.summary import LABELS, interval_of, mean_interval
from sweep.store.schema import CELL_COLUMNS, GAPS

REPLICATE = ["table_seed", "seed"]
FITTED_SPAN = 10  # a game's rate is that from round T/10 on; earlier rounds show the start, and not the rate


def exponents(runs: pl.DataFrame, series: pl.DataFrame) -> pl.DataFrame:
    """For each series, the least-squares slope of log mean score on log x, with its interval."""
    series = series.with_row_index("series").with_columns(pl.col("series").min().over(SERIES))
    replicates = (
        series.filter(~pl.col("censored").any().over("series"))
        .select("series", "cell_id", "x", points=pl.len().over("series"))
        .join(
            runs.select("cell_id", *REPLICATE, "score").drop_nulls(),
            on="cell_id",
            maintain_order="left_right",
        )
        .filter(pl.len().over("series", *REPLICATE) == pl.col("points"))
    )
    described = series.group_by("series", maintain_order=True).agg(
        pl.col(SERIES).first(),
        pl.col("in_theorem").min(),
        pl.col("full_information").first(),
        *map(shared_label, LABELS),
        points=pl.len().cast(pl.Int64),
        censored=pl.col("censored").any(),
    )
    fits = described.join(slopes(replicates), on="series", how="left", maintain_order="left").drop("series")
    return fits.select(pl.exclude(*LABELS, "censored"), *LABELS, "censored")


def slopes(replicates: pl.DataFrame, signed: bool = True) -> pl.DataFrame:
    """The `exponent` and `misfit` of each `series`, from each replicate's `score` at each `cell_id` and `x`.

    The slope is Σ w_c·log m_c over the cells' means m_c. To first order, a replicate whose scores are y_c
    moves it by Σ w_c·y_c/m_c. Cells share seeds and so err together, but these sums are independent from
    one replicate or table to the next, so the interval of their mean is that of the slope.
    """
    fitted = _fit(mean_interval(replicates, ["series", "cell_id", "x"], "score"), signed)
    influence = pl.col("weight") * pl.col("score") / pl.col("score_mean")
    moved = (
        replicates.join(fitted, on=["series", "cell_id"], maintain_order="left")
        .group_by("series", *REPLICATE, maintain_order=True)
        .agg(exponent=pl.col("slope").first() + influence.sum())
    )
    fits = mean_interval(moved, ["series"], "exponent").join(
        fitted.group_by("series").agg(pl.col("misfit").max()), on="series"
    )
    return fits.rename({"exponent_mean": "exponent"})


def fitted_series(runs: pl.DataFrame, cells: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The scaling series, each with its `exponent` and `misfit`, and the fits in full."""
    series = scaling_series(cells)
    fits = exponents(runs, series)
    brief = fits.select(*SERIES, "exponent", "misfit")
    return series.join(brief, on=SERIES, nulls_equal=True, maintain_order="left"), fits


def convergence(cells: pl.DataFrame, runs: pl.DataFrame, curves: pl.DataFrame) -> pl.DataFrame:
    """A row for each of these cells of games: both duality gaps, each with the exponent of its fall in t."""
    late = (
        runs.select("run_id", "table_seed", "seed", "T", series="cell_id")
        .join(curves, on="run_id", maintain_order="left_right")
        .filter(pl.col("t") * FITTED_SPAN >= pl.col("T"))
        .drop_nulls(list(GAPS))
        .filter(pl.len().over("series", "t") == pl.col("run_id").n_unique().over("series"))
        .filter(pl.col("t").n_unique().over("series") > 1)
    )
    kept = [column for gap in GAPS for column in interval_of(gap)]
    found = cells.select(*CELL_COLUMNS, *kept, "in_theorem", "full_information")
    for gap, rate in zip(GAPS, ("rate", "last_rate"), strict=True):
        fits = slopes(late.select("series", *REPLICATE, cell_id="t", x="t", score=gap), signed=False)
        names = {"exponent": rate, "exponent_low": f"{rate}_low", "exponent_high": f"{rate}_high"}
        fits = fits.rename({"series": "cell_id", "misfit": f"{rate}_misfit", **names})
        found = found.join(fits, on="cell_id", how="left", maintain_order="left")
    return found.hstack(cells.select(LABELS))


def _fit(means: pl.DataFrame, signed: bool) -> pl.DataFrame:
    """Each cell's weight and misfit, and its series' slope.

    A series with a mean that may be zero or less is left out whole: dropping that cell would bias the slope.
    """
    least = pl.coalesce("score_low", "score_mean") if signed else pl.col("score_mean")
    positive = (least > 0).all().over("series")
    u, v, weight, slope = pl.col("u"), pl.col("v"), pl.col("weight"), pl.col("slope")
    log_x, log_mean = pl.col("x").log(), pl.col("score_mean").log()
    return (
        means.filter(positive)
        .with_columns(u=log_x - log_x.mean().over("series"), v=log_mean - log_mean.mean().over("series"))
        .with_columns(weight=u / (u * u).sum().over("series"))
        .with_columns(slope=(weight * v).sum().over("series"))
        .with_columns(misfit=(v - slope * u).abs().exp())
    )
