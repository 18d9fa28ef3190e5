"""Experiments as they really happen, made up. Each docstring gives the right answer.

A log has the columns `arm` and `value`, which is a reward.
"""

import numpy as np
import polars as pl

import sweep
from support import traffics
from sweep.advice.arms import compare_arms
from sweep.advice.checks import mature_rows
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table

DAYS = 28


def options_for(log):
    """The keywords that read one of these logs."""
    if "probability" in log.columns:
        return {"values": "reward"}
    named = {name: name for name in ("arm", "value", "trials", "propensity") if name in log.columns}
    return named | {"values": "reward", "form": "log"}


def compared(log, wait=None, control=None, sequential=False, **options):
    """The arms' comparison alone, as the advice makes it."""
    read = read_table(log, TableOptions(**options_for(log) | options))
    return compare_arms(mature_rows(read, wait)[0], control, sequential, complete=wait == 0)


def start(seed, rows):
    rng = np.random.default_rng(seed)
    return rng, np.sort(rng.random(rows)) * DAYS


def log_of(rng, day, arm, chance, /, **more):
    time = np.datetime64("2026-03-02T00:00", "ms") + (day * 86400e3).astype("timedelta64[ms]")
    value = (rng.random(len(day)) < chance).astype(int)
    return pl.DataFrame({"time": time, "arm": np.array(list("ABCDEF"))[arm], "value": value, **more})


def plain(seed, rates=(0.045, 0.06, 0.06), rows=30_000):
    """A is beaten, and B and C stay in."""
    rng, day = start(seed, rows)
    arm = rng.integers(len(rates), size=rows)
    return log_of(rng, day, arm, np.array(rates)[arm])


def repeat_users(seed, users=2_000, rows=30_000):
    """Nothing: the arms are alike, and each user keeps one."""
    rng, day = start(seed, rows)
    activity = rng.lognormal(0, 1.5, users)
    user = rng.choice(users, rows, p=activity / activity.sum())
    return log_of(rng, day, rng.integers(2, size=users)[user], rng.beta(0.5, 4.5, users)[user], user_id=user)


def running_totals(seed, rates=(0.05, 0.05)):
    """Nothing. `trials` and `value` are totals so far."""
    by_day = plain(seed, rates, 8_400).group_by(pl.col("time").dt.date(), "arm")
    days = by_day.agg(pl.col("value").sum(), trials=pl.len()).sort("time", "arm")
    return days.with_columns(pl.col("value", "trials").cum_sum().over("arm"))


def late_arm(seed, joins=21):
    """C, which joins late and leads clearly."""
    rng, day = start(seed, 40_000)
    arm = rng.integers(np.where(day < joins, 2, 3))
    return log_of(rng, day, arm, np.array([0.04, 0.06, 0.10])[arm])


def novelty(seed, fade=4):
    """Not B: it leads overall, but has fallen behind A."""
    rng, day = start(seed, 90_000)
    arm = rng.integers(3, size=len(day))
    return log_of(rng, day, arm, np.choose(arm, [0.05, 0.04 + 0.09 * np.exp(-day / fade), 0.01]))


def slow_conversions(seed):
    """Not A, and no rule: B converts more, a week later. A note must name `wait`."""
    rng, day = start(seed, 60_000)
    arm = rng.integers(2, size=len(day))
    has_arrived = day + rng.exponential(np.array([0.2, 7])[arm]) < DAYS
    return log_of(rng, day, arm, np.array([0.05, 0.06])[arm] * has_arrived)


def ramp(seed, shares=(0.05, 0.2, 0.5, 0.9)):
    """Not B, which is worse in every week but gets more traffic as all rates rise. It is sorted by user."""
    rng, day = start(seed, 40_000)
    week = (day // 7).astype(int)
    arm = (rng.random(len(day)) < np.array(shares)[week]).astype(int)
    chance = np.array([0.03, 0.04, 0.06, 0.10])[week] * np.where(arm, 0.85, 1)
    log = log_of(rng, day, arm, chance, day=day.astype(int) + 1, user_id=rng.permutation(len(day)))
    return log.sort("user_id").drop("time")


def sorted_by(seed, column="arm"):
    """B. The file has no times, and is sorted by `arm` or by `value`."""
    return plain(seed, (0.05, 0.08), 20_000).drop("time").sort(column, maintain_order=True)


def segments(seed, effect=0.04):
    """A on mobile and B on desktop. `age` is idle."""
    rng, day = start(seed, 60_000)
    arm, device = rng.integers(2, size=(2, len(day)))
    context = {"device": np.array(["mobile", "desktop"])[device], "age": rng.integers(18, 80, len(day))}
    return log_of(rng, day, arm, 0.04 + effect * (arm == device), **context)


def daily_swings(seed, effect=0.0):
    """Nothing. Each arm's rate swings from day to day by far more than its 100,000 trials explain."""
    rng = np.random.default_rng(seed)
    rates = np.array([0.05, 0.05 + effect]) * rng.lognormal(0, 0.15, (DAYS, 2))
    day = np.repeat(np.datetime64("2026-03-02") + np.arange(DAYS), 2)
    clicks = rng.binomial(100_000, rates).ravel()
    return pl.DataFrame({"time": day, "arm": ["A", "B"] * DAYS, "value": clicks, "trials": 100_000})


def before_and_after(seed):
    """Nothing. B took over from A, and the season did the rest."""
    rng, day = start(seed, 40_000)
    return log_of(rng, day, (day > 13.4).astype(int), 0.04 + 0.04 * (day > 13.4))


def switchback(seed, effect=0.0):
    """Nothing. The arms take turns by the day, and days differ."""
    rng, day = start(seed, 60_000)
    arm = day.astype(int) % 2
    return log_of(rng, day, arm, (0.05 + effect * arm) * rng.lognormal(0, 0.15, DAYS)[day.astype(int)])


def targeted(seed):
    """A, by the propensities. B was mostly shown to the keen customers."""
    rng, day = start(seed, 60_000)
    is_keen = rng.random(len(day)) < 0.5
    arm = (rng.random(len(day)) < (chance := np.where(is_keen, 0.85, 0.15))).astype(int)
    rate = np.where(is_keen, 0.2, 0.04) * np.where(arm, 0.8, 1)
    return log_of(rng, day, arm, rate, propensity=np.where(arm, chance, 1 - chance))


def whales(seed):
    """Nothing. Revenue is rare and heavy-tailed, and B has a twentieth of the traffic."""
    rng, day = start(seed, 20_000)
    log = log_of(rng, day, (rng.random(len(day)) < 0.05).astype(int), 0.03)
    return log.with_columns(pl.col("value") * rng.lognormal(3, 1.5, len(day)))


def many_arms(seed):
    """Nothing, though some arm of 30 always looks good. Their shares differ, and clicks are rare."""
    rng, day = start(seed, 30_000)
    arm = rng.choice(30, len(day), p=rng.dirichlet(np.ones(30)))
    return log_of(rng, day, 0 * arm, 0.01).with_columns(arm=pl.Series(arm).cast(str))


def lost_rows(seed):
    """A warning. The arms are alike, but a tenth of B's visitors left before they were logged."""
    log = plain(seed, (0.2, 0.2), 60_000)
    is_lost = (pl.col("arm") == "B") & (pl.col("value") == 0) & (pl.int_range(pl.len()) % 8 == 0)
    return log.filter(~is_lost)


def doubled_rows(seed):
    """A warning. The arms are alike, and a join has repeated each row."""
    return pl.concat([plain(seed, (0.05, 0.05), 8_000)] * 3).sort("time")


def outage(seed):
    """Nothing. The arms are alike, but B's conversions were not recorded for three days."""
    rng, day = start(seed, 200_000)
    arm = rng.integers(2, size=len(day))
    return log_of(rng, day, arm, 0.05 * ~((arm == 1) & (day > 9) & (day < 12)))


def thompson_log(seed, rates=(0.05, 0.05, 0.05), batch=200, swing=0.4, rows=30_000, as_a_learner=False):
    """Nothing. Thompson sampling chose among arms whose rates swing together, and logged no propensities."""
    rng, day = start(seed, rows)
    rate, wins, losses, logs = np.array(rates), np.ones(len(rates)), np.ones(len(rates)), []
    for days in day.reshape(-1, batch):
        arm = rng.beta(wins, losses, (batch, len(rates))).argmax(axis=1)
        value = rng.random(batch) < rate[arm] * (1 + swing * np.sin(days / 3))
        wins, losses = (
            wins + np.bincount(arm, value, len(rates)),
            losses + np.bincount(arm, ~value, len(rates)),
        )
        logs.append((arm, value))
    log = log_of(rng, day, *np.concatenate(logs, axis=1))
    unknown = pl.lit(None, pl.Float64)
    return log.with_columns(id=pl.int_range(rows).cast(str), probability=unknown) if as_a_learner else log


def learners_month(seed):
    """A is beaten. This is a learner's own log, whose outcomes came each night."""
    learner = sweep.learner("self_tuning", arms=list(traffics.RATES), values="reward", seed=seed)
    traffics.nightly(learner, seed)
    return learner.log()
