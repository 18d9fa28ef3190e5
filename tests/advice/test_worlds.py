"""How often the advice is right and wrong on experiments whose answers are known. `-s` shows the counts."""

import shutil
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from support import experiments, traffics
from support.experiments import compared

import sweep
from sweep.advice.arms import compare_arms
from sweep.advice.checks import select
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table


class World(NamedTuple):
    log: Callable
    best: str | None  # the arms that are truly best, or None if all are
    beaten: str = ""  # those that the right answer calls beaten
    note: str = ""  # words that a note must have


WORLDS = {
    "plain": World(experiments.plain, "BC", "A"),
    "equal arms": World(partial(experiments.plain, rates=(0.05,) * 3), None),
    "repeat users": World(experiments.repeat_users, None, note="users"),
    "running totals": World(experiments.running_totals, None),
    "late arm": World(experiments.late_arm, "C", "AB"),
    "novelty": World(experiments.novelty, "A", "C", note="The lead has changed"),
    "slow conversions": World(experiments.slow_conversions, "B", note="--wait"),
    "ramp": World(experiments.ramp, "A", note="The plain means mislead"),
    "sorted by arm": World(experiments.sorted_by, "B", "A"),
    "sorted by outcome": World(partial(experiments.sorted_by, column="value"), "B", "A"),
    "daily swings": World(experiments.daily_swings, None),
    "before and after": World(experiments.before_and_after, None),
    "switchback": World(experiments.switchback, None),
    "targeted": World(experiments.targeted, "A", "B"),
    "whales": World(experiments.whales, None),
    "many arms": World(experiments.many_arms, None),
    "outage": World(experiments.outage, None),
    "thompson amid drift": World(experiments.thompson_log, None),
    "learner amid drift": World(partial(experiments.thompson_log, as_a_learner=True), None),
    "a month of a learner": World(experiments.learners_month, "C", "A"),
}
QUICK = [name for name in WORLDS if "month" not in name]


def marks(world, found):
    """Whether a comparison or an advice is wrong, and whether it is right."""
    beaten = {arm["arm"] for arm in found.arms if arm["standing"] == "beaten"}
    best = {arm["arm"] for arm in found.arms if arm["standing"] == "best"}
    is_wrong = bool(beaten if world.best is None else beaten & set(world.best) or best - set(world.best))
    is_noted = not world.note or any(world.note in note for note in found.notes)
    return is_wrong, not is_wrong and is_noted and beaten >= set(world.beaten)


def counts(name, seeds):
    world = WORLDS[name]
    wrong, right = np.sum([marks(world, compared(world.log(seed))) for seed in range(seeds)], axis=0)
    print(f"{name}: {wrong} wrong and {right} right of {seeds}")
    return wrong, right


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_a_few_seeds_of_each_world(name):
    wrong, right = counts(name, 15)
    assert wrong <= 2 and right >= 12


@pytest.mark.long
@pytest.mark.parametrize("name", WORLDS)
def test_many_seeds_of_each_world(name):
    wrong, right = counts(name, 200)
    assert wrong <= 16 and right >= 160


@pytest.mark.parametrize(
    ("log", "words"), [(experiments.lost_rows, "sample ratio"), (experiments.doubled_rows, "copies")]
)
def test_what_cannot_be_mended_gets_a_warning(log, words):
    for seed in range(3):
        assert any(note.startswith("Warning") and words in note for note in compared(log(seed)).notes)


@pytest.mark.parametrize(
    "seeds", [pytest.param(15, marks=pytest.mark.slow), pytest.param(200, marks=pytest.mark.long)]
)
def test_daily_looks_at_equal_arms(seeds):
    claims = np.zeros(2, int)
    for seed in range(seeds):
        log = experiments.plain(seed, (0.05, 0.05), 28_000)
        days = log.group_by(pl.col("time").dt.date(), "arm").agg(pl.col("value").sum(), trials=pl.len())
        read = read_table(days.sort("time", "arm"), TableOptions(**experiments.options_for(days)))
        looks = [select(read, np.arange(2 * day)) for day in range(1, 29)]
        claims += [
            any(compare_arms(look, sequential=sequential).standing("beaten") for look in looks)
            for sequential in (True, False)
        ]
    print(f"Claims in {seeds} experiments, with and without `sequential`: {claims}")
    assert claims[0] <= 0.08 * seeds < claims[1]


@pytest.mark.long
@pytest.mark.parametrize("name", [*QUICK[:10], "a month of a learner"])
def test_the_whole_advice(tmp_path, name):
    world, found, verdicts = WORLDS[name], [], []
    for seed in range(20):
        log = world.log(seed)
        advice = sweep.advise(log, tmp_path / "out", workers=0, track="none", **experiments.options_for(log))
        shutil.rmtree(tmp_path / "out")
        is_wrong, is_right = marks(world, advice)
        # Only where the lead changes can a rule, or the logger, beat the best arm.
        is_wrong |= advice.verdict in ("deploy", "logged") and name != "novelty"
        found.append((is_wrong, is_right and not is_wrong))
        verdicts.append(advice.verdict)
    wrong, right = np.sum(found, axis=0)
    print(f"{name}: {wrong} wrong and {right} right of 20", {v: verdicts.count(v) for v in set(verdicts)})
    assert wrong <= 3 and right >= 15


@pytest.mark.long
@pytest.mark.parametrize("name", list(traffics.TRAFFICS)[:3])
def test_the_learner_for_clicks_earns_in_real_traffic(tmp_path, name):
    (traffic, options), earned = traffics.TRAFFICS[name], []
    for seed in range(12):
        log = experiments.plain(seed, list(traffics.RATES.values()))
        advice = sweep.advise(
            log, tmp_path / str(seed), workers=0, track="none", **experiments.options_for(log)
        )
        earned.append(traffic(advice.learner(seed=seed, draws=0, **options), seed))
    print(f"{name}: {np.mean(earned):.2%}")
    assert np.mean(earned) >= 0.056
