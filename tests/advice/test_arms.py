"""The comparison of the arms: its intervals against other libraries, and what it makes of awkward logs."""

import subprocess
import sys

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable
from statsmodels.stats.power import NormalIndPower
from statsmodels.stats.proportion import proportion_confint, proportion_effectsize
from support import experiments
from support.experiments import compared

import sweep
from sweep.advice.arms import compare_arms, level_for
from sweep.advice.checks import mature_rows
from sweep.advice.strata import log_strata
from sweep.plan.grid import to_json
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table

FIRST, SECOND = np.array([0]), np.array([1])


def read(log, **options):
    return read_table(log, TableOptions(**experiments.options_for(log) | options))


def amounts(**arms):
    return pl.concat(pl.DataFrame({"arm": arm, "value": values}) for arm, values in arms.items())


def ends(figure):
    return figure["low"], figure["high"]


def standings(comparison):
    return [arm["standing"] for arm in comparison.arms]


@pytest.mark.parametrize("clicks", [0, 3, 150, 300])
def test_a_rate_has_wilsons_interval(clicks):
    found = compared(pl.DataFrame({"arm": ["A", "B"], "value": [clicks, 40], "trials": [300, 900]}))
    assert ends(found.arms[0]) == pytest.approx(proportion_confint(clicks, 300, method="wilson"), abs=1e-12)


def test_an_amount_has_students_interval_and_skew_widens_it():
    half = np.random.default_rng(0).normal(0, 5, 20)
    even, skewed = 50 + np.append(half, -half), np.exp(np.append(half, -half) / 4)
    a, b = compared(amounts(A=even, B=skewed)).arms
    assert ends(a) == pytest.approx(stats.ttest_1samp(even, 0).confidence_interval())
    low, high = stats.ttest_1samp(skewed, 0).confidence_interval()
    assert b["low"] == pytest.approx(low) and b["high"] > high


@pytest.mark.parametrize(("spread", "equal_var"), [(9, False), (1, True)])
def test_a_difference_has_the_wider_of_welchs_and_students_intervals(spread, equal_var):
    random = np.random.default_rng(0)
    a, b, c = random.normal(50, 3, 200), random.normal(52, spread, 30), random.normal(50, 3, 30)
    test = stats.ttest_ind(b, a, equal_var=equal_var)
    assert ends(compared(amounts(A=a, B=b), control="A").differences[0]) == pytest.approx(
        test.confidence_interval()
    )
    of_three = compared(amounts(A=a, B=b, C=c), control="A").differences[0]
    assert ends(of_three) == pytest.approx(test.confidence_interval(1 - 0.05 / 3))


def test_a_table_has_the_paired_interval():
    table = np.random.default_rng(0).normal(0, 1, (8, 2)) + np.arange(8)[:, None]
    (found,) = compare_arms(read_table(table, TableOptions(values="loss")), control="1").differences
    assert found["mean"] == pytest.approx(np.mean(table[:, 0] - table[:, 1]))
    widest = np.ptp(table)
    assert ends(found) == pytest.approx(
        np.clip(stats.ttest_rel(*table.T).confidence_interval(), -widest, widest)
    )


def test_strata_give_the_regression_with_a_term_for_each_day_and_the_mantel_haenszel_test():
    log = experiments.ramp(1)
    found = log_strata(read(log), read(log).times).differences(SECOND, FIRST)
    fit = smf.ols("value ~ arm + C(day)", log.to_pandas()).fit(cov_type="HC2")
    assert found.mean[0] == pytest.approx(fit.params["arm[T.B]"])
    assert found.errors[1, 0] == pytest.approx(fit.bse["arm[T.B]"], rel=0.01)
    test = StratifiedTable.from_data("arm", "value", "day", log.to_pandas()).test_null_odds()
    assert (found.mean[0] / found.errors[2, 0]) ** 2 == pytest.approx(test.statistic, rel=0.01)


@pytest.mark.parametrize("keeps_an_arm", [True, False])
def test_users_give_the_cluster_robust_error(keeps_an_arm):
    random = np.random.default_rng(0)
    user = random.integers(600, size=6000)
    arm = user % 2 if keeps_an_arm else random.integers(2, size=6000)
    log = pl.DataFrame(
        {"arm": arm, "value": random.normal(0, 1, 600)[user] + random.normal(0, 1, 6000), "who": user}
    )
    fit = smf.ols("value ~ arm", log.to_pandas()).fit(
        cov_type="cluster", cov_kwds={"groups": user}, use_t=True
    )
    (found,) = compared(log, user="who", control="0").differences
    assert found["mean"] == pytest.approx(fit.params["arm"])
    assert np.ptp(ends(found)) == pytest.approx(np.ptp(fit.conf_int().loc["arm"]), rel=0.02)


def test_propensities_give_the_weighted_regression():
    log = experiments.targeted(0)[:5000].drop("time")
    fit = smf.wls("value ~ arm", log.to_pandas(), weights=1 / log["propensity"].to_numpy()).fit(
        cov_type="HC2"
    )
    found = log_strata(read(log), None).differences(SECOND, FIRST)
    assert found.mean[0] == pytest.approx(fit.params["arm[T.B]"])
    assert found.errors[1, 0] == pytest.approx(fit.bse["arm[T.B]"], rel=0.01)


def test_the_rows_needed_are_those_of_a_power_analysis():
    found = compared(pl.DataFrame({"arm": ["A", "B"], "value": [200, 220], "trials": 4000}))
    each = NormalIndPower().solve_power(proportion_effectsize(0.055, 0.05), alpha=0.05, power=0.8)
    assert found.rows_needed == pytest.approx(2 * each - 8000, rel=0.03)


def test_a_sequential_interval_holds_over_a_whole_random_walk():
    n = np.arange(1, 2001) * 50
    z = np.random.default_rng(0).normal(size=(1000, len(n))).cumsum(axis=1) / np.sqrt(n / 50)
    ever = [
        (np.abs(z) > stats.norm.isf(level_for(0.05, n, each) / 2)).any(axis=1).mean()
        for each in (True, False)
    ]
    assert 0.01 < ever[0] < 0.05 and ever[1] > 0.4


@pytest.mark.parametrize(
    ("log", "reason"),
    [
        (lambda: experiments.plain(0, (0.05, 0.05), 500), "too_few_rows"),
        (lambda: experiments.plain(0, (0.5, 0.5), 60_000), "too_close"),
        (lambda: experiments.whales(0), "too_little_exploration"),
        (lambda: experiments.before_and_after(0), "never_together"),
        (lambda: experiments.daily_swings(0), "unsteady"),
        (lambda: experiments.novelty(0, fade=8), "changed"),
        (lambda: experiments.slow_conversions(0), "late"),
    ],
)
def test_it_says_why_it_cannot_tell(log, reason):
    assert compared(log()).reason == reason


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (lambda: experiments.ramp(0), "The plain means mislead"),
        (lambda: experiments.ramp(0).sort("day").drop("day", "user_id"), "--time none"),
        (lambda: experiments.novelty(0), "The lead has changed"),
        (lambda: experiments.repeat_users(0), "users, by 'user_id'"),
        (lambda: experiments.plain(0).with_columns(user_id=pl.int_range(pl.len()) // 9), "met several arms"),
        (lambda: amounts(A=np.arange(50.0), B=np.append(np.arange(49.0), 9000)), "One value, 9,000 for 'B'"),
        (lambda: experiments.daily_swings(0).with_columns(pl.col("value") * 99.5), "totals, and not counts"),
        (lambda: pl.concat([experiments.daily_swings(0)] * 2), "repeat another's time"),
    ],
)
def test_a_broken_assumption_gets_a_note(log, words):
    assert any(words in note for note in compared(log()).notes)


def test_a_sound_experiment_gets_no_note():
    assert compared(experiments.plain(0)).notes == []
    assert compared(pl.DataFrame({"arm": ["A", "B"], "value": [450, 50], "trials": [9000, 1000]})).notes == []


def test_a_fall_at_the_end_counts_once_the_outcomes_are_said_to_be_complete():
    log = experiments.slow_conversions(0)
    assert standings(compared(log)) == ["contender"] * 2
    assert standings(compared(log, wait=0)) == ["best", "beaten"]


def test_a_small_arm_is_set_aside_only_while_it_is_undecided():
    def with_third(clicks):
        return standings(
            compared(
                pl.DataFrame(
                    {"arm": list("ABC"), "value": [9000, 4000, clicks], "trials": [20_000, 20_000, 60]}
                )
            )
        )

    assert with_third(26) == ["best", "beaten", "too_few"]
    assert with_third(0) == ["best", "beaten", "beaten"]
    assert with_third(58) == ["beaten", "beaten", "best"]


def test_arms_that_beat_each_other_in_a_ring_all_stay():
    days = {"day": [1, 1, 2, 2, 3, 3], "arm": list("ABBCCA"), "value": [900, 100] * 3, "trials": 1000}
    assert standings(compared(pl.DataFrame(days))) == ["contender"] * 3


@pytest.mark.parametrize("drain", [False, True])
def test_the_immature_end_of_a_learners_log_is_cut(drain):
    learner = sweep.learner("exp3", arms=["a", "b"], values="reward", expire_to=0, max_pending=500)
    for click in np.random.default_rng(0).random(5000) < 0.2:
        decision = learner.decide()
        if click:
            learner.observe(decision.id, 1)
    whole = read(learner.log(drain=drain))
    kept, young, (note,) = mature_rows(whole, None)
    assert whole.values[-50:].all() and kept.values[-100:].mean() < 0.4 and 4300 < kept.decisions <= 4500
    assert f"Left out {young:,} decisions" in note


def test_outcomes_lost_all_along_are_not_an_immature_end():
    log = experiments.plain(0).with_columns(id=pl.int_range(pl.len()).cast(str), probability=1 / 3)
    is_lost = pl.Series(np.random.default_rng(0).random(len(log)) < 0.1)
    _, young, notes = mature_rows(read(log.with_columns(pl.when(~is_lost).then("value"))), None)
    assert young < 300 and "never had an outcome" in notes[-1]


@given(
    st.lists(
        st.tuples(st.sampled_from("ABC"), st.sampled_from([0, 0, 1, 1, 7.5, -2]), st.integers(1, 9)),
        min_size=2,
        max_size=150,
    ),
    st.booleans(),
    st.sampled_from([None, "time", "user"]),
)
@pytest.mark.filterwarnings("error")
def test_any_small_log_has_sound_figures_that_mirror_as_losses(rows, sequential, third):
    log = pl.DataFrame(
        [("A", 0, 1), ("B", 1, 1), *rows], {"arm": str, "value": float, "x": int}, orient="row"
    )
    options = {"sequential": sequential, "wait": 0} | ({third: "x"} if third else {})
    log = log if third else log.drop("x")
    found = compared(log, **options)
    assert "NaN" not in to_json([found.arms, found.differences]) and "Inf" not in to_json(found.differences)
    assert all(arm["low"] <= arm["mean"] <= arm["high"] for arm in found.arms)
    assert standings(compared(log.with_columns(-pl.col("value")), values="loss", **options)) == standings(
        found
    )


def test_it_needs_no_numba():
    code = "import sys, sweep.advice.arms, sweep.tables.read; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
