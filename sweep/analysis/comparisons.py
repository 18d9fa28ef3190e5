"""Who wins on each table, and by how much. All differences are paired."""

import polars as pl

from sweep.analysis.summary import LABELS, RATE, interval_of, mean_interval, measured, summarise
from sweep.spec.metrics import Metric
from sweep.store.schema import CELL_COLUMNS

PAIR = ["table_id", "table_seed", "seed"]
SCORE = ["eta", *interval_of("score"), "in_theorem"]
DIFFERENCE = [*interval_of("difference"), "pairs", "significant"]


def badness() -> pl.Expr:
    """A cell's mean score, with its sign such that lower is better."""
    return pl.when("maximize").then(-pl.col("score_mean")).otherwise("score_mean")


def comparisons(runs: pl.DataFrame, metric: Metric) -> pl.DataFrame:
    """Each cell against the winner of its table, which is the bandit setting with the best mean score."""
    runs = measured(runs, metric)
    contending = pl.when(~pl.col("full_information") & ~pl.col("censored")).then(badness())
    cells = (
        summarise(runs, metric)
        .with_row_index("position")
        .with_columns(
            rank=contending.rank("ordinal").over("table_id").cast(pl.Int64),
            position=pl.col("position").min().over("table_id"),
        )
        .sort("position", "rank", nulls_last=True, maintain_order=True)
    )
    won = pl.col("cell_id").is_in(cells.filter(rank=1)["cell_id"].implode())
    censored = pl.col("cell_id").is_in(cells.filter("censored")["cell_id"].implode())
    pairs = (
        runs.filter(~won & ~censored)
        .select("cell_id", *PAIR, "score")
        .join(runs.filter(won).select(*PAIR, best="score"), on=PAIR, maintain_order="left")
        .with_columns(difference=pl.col("score") - pl.col("best"))
    )
    differences = (
        (_rate_differences(pairs) if metric.name == RATE else mean_interval(pairs, ["cell_id"], "difference"))
        .join(pairs.group_by("cell_id").agg(pairs=pl.len().cast(pl.Int64)), on="cell_id")
        .with_columns(significant=(pl.col("difference_low") > 0) | (pl.col("difference_high") < 0))
    )
    return cells.join(differences, on="cell_id", how="left", maintain_order="left").select(
        *CELL_COLUMNS, "rank", *SCORE, "full_information", *DIFFERENCE, *LABELS, "censored", "maximize"
    )


def _rate_differences(pairs: pl.DataFrame) -> pl.DataFrame:
    """The paired difference of two error rates, with an interval that holds for rare errors.

    It is a − b, where a is the share of pairs in which only the cell errs, and b that in which only the
    winner does. Their exact intervals are combined by Zou and Donner's method of variance estimates
    recovery (MOVER), with the correlation −√(ab/((1 − a)(1 − b))) of two events that exclude each other.
    """
    events = pairs.with_columns(a=pl.col("difference") > 0, b=pl.col("difference") < 0)
    shares = mean_interval(events.cast({"a": float, "b": float}), ["cell_id"], "a", "b", rates=("a", "b"))
    a, b = pl.col("a_mean"), pl.col("b_mean")
    correlation = -(a * b / ((1 - a) * (1 - b))).fill_nan(0).sqrt()

    def margin(of_a: pl.Expr, of_b: pl.Expr) -> pl.Expr:
        return (of_a**2 + of_b**2 - 2 * correlation * of_a * of_b).sqrt()

    return shares.select(
        "cell_id",
        difference_mean=a - b,
        difference_low=a - b - margin(a - pl.col("a_low"), pl.col("b_high") - b),
        difference_high=a - b + margin(pl.col("a_high") - a, b - pl.col("b_low")),
    )


def winners(compared: pl.DataFrame) -> pl.DataFrame:
    """The winner of each table in `comparisons`, and the runner-up's difference from it.

    The runner-up is of another algorithm if there is one, since a neighbouring η tells little.
    """
    ranked = compared.filter(pl.col("rank").is_not_null()).with_columns(
        settings=pl.len().over("table_id", "algorithm").cast(pl.Int64),
        sibling=pl.col("algorithm") == pl.col("algorithm").first().over("table_id"),
    )
    runners_up = (
        ranked.filter(pl.col("rank") > 1)
        .sort("sibling", "rank")
        .unique("table_id", keep="first")
        .select("table_id", pl.col("cell_id", "algorithm", "params").name.prefix("runner_up_"), *DIFFERENCE)
    )
    first = ranked.filter(rank=1).select(*CELL_COLUMNS, *SCORE, "settings", *LABELS, "maximize")
    joined = first.join(runners_up, on="table_id", how="left", maintain_order="left")
    return joined.select(pl.exclude(LABELS), *LABELS)
