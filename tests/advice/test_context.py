"""`sweep advise --context`: whether context helps, for whom each arm wins, and the learner that it leaves."""

import numpy as np
import polars as pl
import pytest
from support import experiments

import sweep
from sweep.advice.context import compare_contexts
from sweep.advice.holdout import split
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table

LOG = {"arm": "arm", "value": "value", "values": "reward", "form": "log"}
CONTEXT = LOG | {"context": ["device", "age"]}


def judged(frame, **options):
    """The finding on context alone, for which no rule is played."""
    checked = TableOptions(**options)
    earlier, held_out = split(read_table(frame, checked), checked, 0.3)
    return compare_contexts(earlier, held_out, earlier.leader(), held_out.estimator(earlier))


def winners(found):
    return {(each["column"], each["group"]): each["arm"] for each in found["winners"]}


def test_it_says_for_whom_each_arm_wins_in_decisions_and_in_counts_sorted_by_context():
    log = experiments.segments(0, effect=0.2)[:6000]
    counts = log.group_by("device", "arm").agg(pl.col("value").sum(), n=pl.len()).sort("device", "arm")
    for found in judged(log, **CONTEXT), judged(counts, trials="n", context="device", **LOG):
        assert winners(found) == {("device", "mobile"): "A", ("device", "desktop"): "B"}
        assert 0 < found["gain"]["low"] < 0.1 < found["gain"]["high"]


def test_a_tables_gain_is_exact_and_numbers_are_grouped():
    size = np.random.default_rng(0).permutation(np.repeat([*range(10, 20), *range(80, 100)], 30))
    table = pl.DataFrame({"size": size, "small": 1.0 * (size > 50), "large": 1.0 * (size < 50)})
    found = judged(table, values="loss", context="size")
    assert found["gain"]["mean"] == pytest.approx(table["large"][630:].mean())
    assert {each["arm"] for each in found["winners"] if each["group"].startswith("up to")} == {"small"}


def test_a_logger_that_favours_keen_customers_does_not_pass_for_context():
    """The gain is 0, though B's plain mean is the higher. The doubly robust interval must cover that."""
    log = experiments.targeted(0)[:20_000]
    is_keen = (pl.col("arm") == "B") == (pl.col("propensity") > 0.5)
    found = judged(log.with_columns(keen=is_keen), propensity="propensity", context="keen", **LOG)
    assert not found["helps"] and found["gain"]["low"] <= 0 <= found["gain"]["high"]


@pytest.mark.parametrize(
    "seeds", [pytest.param(5, marks=pytest.mark.slow), pytest.param(100, marks=pytest.mark.long)]
)
def test_context_is_found_where_it_matters_and_nowhere_else(seeds):
    found = {
        effect: [judged(experiments.segments(seed, effect), **CONTEXT) for seed in range(seeds)]
        for effect in (0.04, 0)
    }
    helps = {effect: sum(each["helps"] for each in found[effect]) for effect in found}
    covered = sum(each["gain"]["low"] <= 0.02 <= each["gain"]["high"] for each in found[0.04])
    print(f"Context helps in {helps} of {seeds}, and the gain's interval covers the truth in {covered}")
    assert helps[0.04] >= 0.9 * seeds and helps[0] <= 0.08 * seeds and covered >= 0.8 * seeds


@pytest.mark.slow
def test_the_advice_is_a_contextual_learner_only_where_context_helps(tmp_path):
    def advise(effect, options):
        log = experiments.segments(0, effect)[:6000]
        return sweep.advise(log, tmp_path / "out", workers=0, track="none", **options)

    assert any("'device'" in note and "--context" in note for note in advise(0.3, LOG).notes)
    idle = advise(0, CONTEXT)
    assert idle.choice["algorithm"] == "thompson" and "Context is not shown to help here" in str(idle)

    advice = advise(0.3, CONTEXT)
    assert advice.verdict == "deploy" and "'A' wins where 'device' is 'mobile'" in " ".join(
        str(advice).split()
    )
    assert "Does context help" in (tmp_path / "out/advice.html").read_text("utf-8")
    learner, random, suited = sweep.load_learner(tmp_path / "out/learner.json"), np.random.default_rng(0), []
    for device in random.choice(["mobile", "desktop"], 1000).tolist():
        decision = learner.decide(context={"device": device, "age": 40})
        suited.append(decision.arm == {"mobile": "A", "desktop": "B"}[device])
        learner.observe(decision.id, int(random.random() < 0.04 + 0.3 * suited[-1]))
    assert np.mean(suited) > 0.85
