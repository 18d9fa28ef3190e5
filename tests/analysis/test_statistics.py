"""The comparisons, on synthetic runs whose answers are known."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

from sweep import InputError
from sweep.analysis.comparisons import comparisons, winners
from sweep.analysis.exponents import exponents
from sweep.analysis.series import cells_of, scaling_series, worst_case
from sweep.analysis.summary import summarise
from sweep.spec.metrics import Metric
from sweep.store.schema import SCHEMAS

TRIALS = 1000  # so a true coverage of 95% is measured to about ±1.4%
NO_TEXT = pl.lit(None, pl.String)
HORIZONS = np.array([100, 1000, 10_000, 100_000])


def cell(regret, algorithm="a", params=None, family=None, **columns):
    """The runs of one cell. `regret` has a row for each table, and a column for each seed."""
    regret = np.atleast_2d(regret).astype(float)
    row = {"losses": "f", "K": 2, "T": 100, "q2": 1.0, "full_information": False, **columns}
    row |= dict.fromkeys(["loss_params", "resolved_loss_params"], json.dumps(family or {}))
    row |= {"source": "family", "algorithm": algorithm, "params": json.dumps(params or {})}
    row["table_id"] = repr([row[name] for name in ("losses", "loss_params", "K", "T")])
    row["cell_id"] = row["table_id"] + algorithm + row["params"]
    tables, seeds = np.indices(regret.shape).reshape(2, -1).tolist()
    return row | {"table_seed": tables, "seed": seeds, "regret": regret.ravel().tolist()}


def runs_of(cells):
    lists = ["table_seed", "seed", "regret"]
    schema = {name: pl.List(kind) if name in lists else kind for name, kind in SCHEMAS["runs"].items()}
    return (
        pl.DataFrame(cells, schema=schema)
        .explode(lists)
        .with_columns(score="regret", maximize=False, plugin=False, label=NO_TEXT, loss_label=NO_TEXT)
    )


def fits_of(cells):
    runs = runs_of(cells)
    return exponents(runs, scaling_series(cells_of(runs, Metric())))


def noise(random, tables, seeds, cells):
    """Skewed factors of mean 1. Cells share most of their luck, and so do the runs on one table."""

    def luck(*shape):
        return 0.9 * random.normal(size=(TRIALS, 1, *shape)) + 0.19**0.5 * random.normal(
            size=(TRIALS, cells, *shape)
        )

    spread = np.linspace(0.15, 0.35, cells)[:, None, None]
    standard = luck(1, seeds) if tables == 1 else (luck(tables, seeds) + luck(tables, 1)) / 2**0.5
    return np.exp(spread * standard - spread**2 / 2)


def coverage(frame, name, truth):
    assert frame[f"{name}_low"].count() == TRIALS
    share = ((frame[f"{name}_low"] <= truth) & (truth <= frame[f"{name}_high"])).mean()
    print(f"{name}: {share:.1%} covered")
    return share


DESIGNS = pytest.mark.parametrize(("tables", "seeds"), [(1, 32), (1, 8), (5, 8), (12, 1)])


@DESIGNS
def test_exponent_intervals_cover_95_percent(tables, seeds):
    factors = noise(np.random.default_rng(1), tables, seeds, len(HORIZONS))
    fits = fits_of(
        [
            cell(3 * T**0.5 * factor, losses=str(trial), T=int(T))
            for trial in range(TRIALS)
            for T, factor in zip(HORIZONS, factors[trial], strict=True)
        ]
    )
    assert fits["exponent"].mean() == pytest.approx(0.5, abs=0.002)
    assert 0.925 <= coverage(fits, "exponent", 0.5) <= 0.97


@DESIGNS
def test_mean_and_difference_intervals_cover_95_percent(tables, seeds):
    factors = noise(np.random.default_rng(2), tables, seeds, 2)
    won = winners(
        comparisons(
            runs_of(
                [
                    cell(mean + 10 * (factor - 1), algorithm, losses=str(trial))
                    for trial in range(TRIALS)
                    for algorithm, mean, factor in zip("ab", (10, 30), factors[trial], strict=True)
                ]
            ),
            Metric(),
        )
    )
    assert 0.925 <= coverage(won, "score", 10) <= 0.97
    assert 0.925 <= coverage(won, "difference", 20) <= 0.97


def test_each_axis_gets_its_own_exponent():
    fits = fits_of(
        [
            cell(
                T**0.25 * K**0.5 / eta * (step**2) ** 0.75 * np.array([0.99, 1, 1.01]),
                params={"eta": eta},
                family={"step": step},
                T=T,
                K=K,
                eta=eta,
                q2=step**2,
            )
            for T in (100, 1000, 5000)
            for K in (2, 8)
            for eta in (0.1, 0.3)
            for step in (0.1, 0.5)
        ]
    )
    for axis, series, exponent in (("T", 8, 0.25), ("K", 12, 0.5), ("eta", 12, -1), ("q2", 12, 0.75)):
        assert fits.filter(axis=axis)["exponent"].to_list() == pytest.approx([exponent] * series)
    assert fits["misfit"].max() == pytest.approx(1)


@pytest.mark.parametrize("doubtful", [[-5, -6, -7], [0, 0, 0], [-10, 1, 12]])
def test_no_exponent_unless_every_mean_is_clearly_positive(doubtful):
    fits = fits_of([cell([9, 10, 11], T=10), cell([19, 20, 21], T=100), cell(doubtful, T=1000)])
    assert fits.select("points", "exponent", "exponent_low").rows() == [(3, None, None)]


def test_a_bend_shows_as_misfit():
    fits = fits_of([cell([regret], T=T) for T, regret in ((10, 8), (100, 1), (1000, 8))])
    assert fits.select("exponent", "misfit").row(0) == pytest.approx((0, 4))


def test_one_seed_gives_no_interval():
    cells = [
        cell([T * worse], algorithm, T=T) for T in (10, 100) for algorithm, worse in (("a", 1), ("b", 2))
    ]
    fits, won = fits_of(cells), winners(comparisons(runs_of(cells), Metric()))
    assert fits["exponent"].to_list() == pytest.approx([1, 1])
    assert fits["exponent_low"].count() == 0
    assert won.select("difference_mean", "difference_low", "significant").row(0) == (10, None, None)


def test_differences_are_paired_over_the_seeds_that_both_have():
    luck = np.array([0, 100, 200, 300, 50.0])
    worse = luck[:4] + np.array([1, 2, 1.5, 1.2])
    won = winners(comparisons(runs_of([cell(worse, "b"), cell(luck, "a")]), Metric())).row(0, named=True)
    assert (won["algorithm"], won["pairs"], won["significant"]) == ("a", 4, True)
    expected = stats.ttest_rel(worse, luck[:4]).confidence_interval()
    assert (won["difference_low"], won["difference_high"]) == pytest.approx(expected)


def test_a_reference_never_wins_and_the_runner_up_is_another_algorithm():
    cells = [cell([5, 6], "rival"), cell([0, 0], "seer", full_information=True)]
    cells += [cell([regret, regret + 1], params={"eta": regret}) for regret in (2, 1)]
    compared = comparisons(runs_of(cells), Metric())
    assert compared.select("algorithm", "rank").rows() == [("a", 1), ("a", 2), ("rival", 3), ("seer", None)]
    won = winners(compared).select("params", "settings", "runner_up_algorithm", "difference_mean")
    assert won.rows() == [('{"eta": 1}', 2, "rival", 4)]


def test_the_worst_case_is_found_for_each_horizon():
    regrets = {100: [1, 3, 7], 1000: [2, 9, -4]}
    cells = [
        cell([regret - 1, regret + 1], family={"gap": gap, "step": 0.5}, T=T)
        for T in regrets
        for gap, regret in zip((0, 0.1, 0.2), regrets[T], strict=True)
    ]
    summary = cells_of(runs_of(cells), Metric())
    worst = worst_case(summary, "gap").select("loss_params", "T", "value", "values", "score_mean")
    assert worst.rows() == [('{"step": 0.5}', 100, 0.2, 3, 7), ('{"step": 0.5}', 1000, 0.1, 3, 9)]
    with pytest.raises(InputError, match="They have: gap, step"):
        worst_case(summary, "gaps")


def test_quantiles_and_the_direction():
    values = np.random.default_rng(3).pareto(2, 50)
    runs = runs_of([cell(values), cell(values + 1, "b")])
    spread = summarise(runs, Metric()).select("score_sd", "score_q05", "score_median", "score_q95").row(0)
    assert spread == pytest.approx((values.std(ddof=1), *np.quantile(values, [0.05, 0.5, 0.95])))
    won = winners(comparisons(runs.with_columns(maximize=True), Metric("wealth", maximize=True)))
    assert won.select("algorithm", "difference_mean").row(0) == ("b", pytest.approx(-1))


@pytest.mark.parametrize("errors", [0, 1, 7, 1000])
def test_an_error_rate_has_the_exact_interval(errors):
    found = summarise(runs_of([cell((np.arange(1000) < errors)[:, None])]), Metric("error"))
    exact = stats.binomtest(errors, 1000).proportion_ci(method="exact")
    assert found.select("score_low", "score_high").row(0) == pytest.approx(exact)


@pytest.mark.parametrize(
    ("tables", "seeds", "hard_tables", "rate"),
    [(1, 200, 1, 0.005), (200, 1, 1, 0.005), (30, 8, 0.02, 0.9), (40, 1, 1, 0.5)],
    ids=["one table", "one seed", "errors that cluster in rare tables", "common errors"],
)
def test_intervals_of_errors_and_of_their_differences_hold(tables, seeds, hard_tables, rate):
    """The winner, which is "a" in most trials, errs a third as often."""
    random = np.random.default_rng(4)
    chances = (
        rate * (random.random((TRIALS, 2, tables, 1)) < hard_tables) * np.array([1 / 3, 1])[:, None, None]
    )
    errors = random.random((TRIALS, 2, tables, seeds)) < chances
    cells = [cell(errors[n, i], name, losses=str(n)) for n in range(TRIALS) for i, name in enumerate("ab")]
    compared, truth = comparisons(runs_of(cells), Metric("error")), rate * hard_tables
    assert coverage(compared.filter(algorithm="b"), "score", truth) >= 0.94
    assert coverage(compared.filter(rank=2), "difference", difference_of_losers(compared, truth)) >= 0.94


def difference_of_losers(compared, truth):
    return (2 * (compared.filter(rank=2)["algorithm"] == "b").cast(int) - 1) * truth * 2 / 3


def test_runs_that_did_not_stop_are_counted_and_cannot_win():
    metric, quick = Metric("stopped_at"), [10] * 18 + [np.nan] * 2
    cells = [cell(quick, "quitter"), cell([np.nan] * 20, "never"), cell(range(40, 60), "steady")]
    runs = runs_of(cells).with_columns(pl.col("score").fill_nan(None)).with_columns(stopped_at="score")
    found = summarise(runs, metric).select("score_mean", "unstopped", "score_median", "score_q95")
    assert found.rows() == [(10, 2, 10, None), (None, 20, None, None), (49.5, 0, 49.5, pytest.approx(58.05))]
    ranks = comparisons(runs, metric).select("algorithm", "rank", "significant").rows()
    assert ranks == [("steady", 1, None), ("quitter", None, None), ("never", None, None)]
