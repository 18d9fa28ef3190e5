"""Outcomes that come late, out of order, twice or never; their values; and the log of them."""

import datetime
import math
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sweep


def serve(learner, means, rounds, seed=0):
    random = np.random.default_rng(seed)
    for _ in range(rounds):
        decision = learner.decide()
        learner.observe(decision.id, random.random() < means[decision.arm])
    return learner


@pytest.mark.parametrize("name", ["exp3", "thompson"])
def test_each_decision_is_a_fresh_draw(name):
    learner = sweep.learner(name, arms=["a", "b"], draws=0)
    decisions = [learner.decide() for _ in range(1000)]
    assert 440 < sum(decision.arm == "a" for decision in decisions) < 560
    assert len({decision.id for decision in decisions}) == 1000


def test_a_late_outcome_is_weighed_by_the_probability_that_it_was_drawn_with():
    random, learner, totals, waiting = (
        np.random.default_rng(0),
        sweep.learner("exp3", 3, eta=0.1, order="arrival"),
        np.zeros(3),
        [],
    )
    for _ in range(300):
        weights = np.exp(-0.1 * totals)
        waiting.append(decision := learner.decide())
        assert decision.probability == pytest.approx(weights[decision.arm] / weights.sum())
        if random.random() < 0.8:
            late, loss = waiting.pop(random.integers(len(waiting))), random.random()
            learner.observe(late.id, loss)
            totals[late.arm] += loss / late.probability


@pytest.mark.parametrize("value", [math.nan, math.inf, Decimal("sNaN"), 10**400, "1", None, [1], 1j, 11])
def test_a_refused_value_leaves_the_decision_pending(value):
    learner = sweep.learner("exp3", K=2, scale=[0, 10], outside="refuse")
    decision = learner.decide()
    with pytest.raises(sweep.InputError):
        learner.observe(decision.id, value)
    assert (learner.rounds, learner.counts()["pending"], learner.probabilities().tolist()) == (
        0,
        1,
        [0.5, 0.5],
    )
    learner.observe(decision.id, 10)


def test_a_second_outcome_and_an_unknown_id_are_refused():
    learner = sweep.learner("exp3", K=2)
    learner.observe(id := learner.decide().id, 1)
    for wrong in (id, "x", 1, None, [id], sweep.learner("exp3", K=2).decide().id):
        with pytest.raises(sweep.InputError, match="No pending decision"):
            learner.observe(wrong, 1)
    assert learner.rounds == learner.counts()["observed"] == 1


@pytest.mark.parametrize(
    ("value", "loss", "clipped"),
    [
        (each, 0.8, 0)
        for each in (50, Decimal("50.0"), Fraction(50), np.float32(50), np.uint8(50), np.array(50))
    ]
    + [(np.True_, 0.996, 0), (300, 0, 1), (Decimal(-1), 1, 1)],
)
def test_rewards_of_any_type_are_scaled_and_clipped(value, loss, clipped):
    learner = sweep.learner("exp3", K=2, values="reward", scale=[0, Decimal(250)])
    plain = sweep.learner("exp3", K=2)
    learner.observe(learner.decide().id, value)
    plain.observe(plain.decide().id, loss)
    assert learner.probabilities().tolist() == plain.probabilities().tolist()
    assert (learner.counts()["clipped"], learner.log()["value"].item()) == (clipped, float(value))


def test_a_full_information_rule_takes_every_arms_value():
    learner = sweep.learner("optimistic_hedge", arms=["a", "b"], eta=1)
    decision = learner.decide()
    for wrong in (0.5, [0.5], {"a": 1}, [[0, 1], [0, 1]], "01"):
        with pytest.raises(sweep.InputError, match="2 numbers"):
            learner.observe(decision.id, wrong)
    learner.observe(decision.id, {"b": 1, "a": 0})
    assert learner.probabilities()[0] == pytest.approx(1 / (1 + math.exp(-2)))


@pytest.mark.filterwarnings("ignore:More than max_pending")
@pytest.mark.parametrize(("expire_to", "learned"), [(None, 0), (0, 7)])
def test_past_a_number_the_oldest_expire(expire_to, learned):
    learner = sweep.learner("exp3", K=2, values="reward", max_pending=3, expire_to=expire_to)
    decisions = [learner.decide() for _ in range(10)]
    counts = learner.counts()
    assert (counts["decisions"], counts["pending"], counts["expired"], learner.rounds) == (10, 3, 7, learned)
    assert learner.log()["value"].to_list() == [expire_to] * 7 + [None] * 3
    with pytest.raises(sweep.InputError, match="expired"):
        learner.observe(decisions[6].id, 1)
    learner.observe(decisions[7].id, 1)


def test_past_an_age_a_decision_is_learned_as_the_stated_value(monkeypatch):
    now = [1000.0]
    monkeypatch.setattr("sweep.online.learner.time", lambda: now[0])
    learner = sweep.learner("exp3", K=2, values="reward", max_age=datetime.timedelta(minutes=1), expire_to=0)
    told = sweep.learner("exp3", K=2, values="reward")
    old = learner.decide()
    now[0] += 59
    young = learner.decide()
    assert learner.rounds == 0
    now[0] += 2
    with pytest.raises(sweep.InputError, match="expired"):
        learner.observe(old.id, 1)
    learner.observe(young.id, 1)
    for decision, value in zip([told.decide(), told.decide()], [0, 1], strict=True):
        told.observe(decision.id, value)
    assert learner.probabilities().tolist() == told.probabilities().tolist()


def test_the_log_is_in_the_order_of_the_decisions_and_a_drain_gives_each_once():
    learner = sweep.learner("exp3", arms=["a", "b"], scale=[0, 10])
    columns = {"id": pl.String, "time": pl.Datetime("us", "UTC"), "arm": pl.String}
    assert learner.log().schema == columns | {"probability": pl.Float64, "value": pl.Float64}
    first, second, third = (learner.decide() for _ in range(3))
    learner.observe(third.id, 3)
    learner.observe(first.id, 1)
    assert learner.log().drop("time").rows() == [(*first, 1), (*second, None), (*third, 3)]
    assert abs(learner.log()["time"][0] - datetime.datetime.now(datetime.UTC)) < datetime.timedelta(hours=0.2)
    assert learner.log(drain=True)["id"].to_list() == [first.id, third.id]
    learner.observe(second.id, 2)
    assert learner.log(drain=True).drop("time").rows() == [(*second, 2)]
    assert learner.log().is_empty()


def test_a_full_log_says_what_it_has_lost():
    learner = serve(sweep.learner("exp3", K=2, max_log=5), [0, 1], 8)
    with pytest.warns(UserWarning, match="full at 5 rows"):
        assert len(learner.log()) == 5
    assert learner.counts()["unlogged"] == 3


@pytest.mark.parametrize("name", ["tsallis_inf", "thompson"])
def test_replaying_a_learners_log_gives_its_twin(name):
    means = {"a": 0.6, "b": 0.3, "c": 0.5}
    first, second = (sweep.learner(name, arms=list(means), draws=0) for _ in range(2))
    serve(first, means, 200).decide()
    second.replay(first.log())
    second.decide()
    assert second.rounds == 200
    assert_allclose(serve(first, means, 50).probabilities(), serve(second, means, 50).probabilities(), rtol=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probability": [0.5, None]}, "row 2: it has no probability"),
        ({"probability": [0.5, 50.0]}, "row 2: .* at most 1"),
        ({"probability": [1, 1]}, "Every probability in the log is 1"),
        ({"value": [0.5, 7.0]}, "row 2: 7.0 is outside"),
        ({"arm": ["x", "y"]}, "none of this learner's arms"),
    ],
)
def test_a_bad_log_teaches_nothing(change, message):
    learner = sweep.learner("exp3", arms=["a", "b"])
    with pytest.raises(sweep.InputError, match=message):
        learner.replay({"arm": ["a", "b"], "value": [1, 0], "probability": [0.5, 0.5]} | change)
    assert (learner.rounds, learner.probabilities().tolist()) == (0, [0.5, 0.5])


def test_a_log_may_have_arms_that_are_gone():
    learner = sweep.learner("ucb1", arms=["a", "b"])
    with pytest.warns(UserWarning, match="1 row of arms .* 'old'"):
        learner.replay(pl.DataFrame({"arm": ["a", "old", "b"], "value": [1, 0, 0]}))
    assert (learner.rounds, learner.select()) == (2, "b")


def test_a_clock_that_steps_back_does_not_stop_expiry(monkeypatch, tmp_path):
    now = [10_000.0]
    monkeypatch.setattr("sweep.online.learner.time", lambda: now[0])
    monkeypatch.setattr("sweep.online.ledger.monotonic", lambda: now[0] if len(now) == 1 else now[0] + 3600)
    learner = sweep.learner("exp3", K=2, max_age=60)
    learner.decide()
    learner.save(tmp_path / "before.json")
    now[:] = 10_000 - 3600 + 30, "stepped back"
    learner.decide()
    learner.save(tmp_path / "after.json")
    before, after = (sweep.load_learner(tmp_path / f"{name}.json") for name in ("before", "after"))
    for step, expired in [(29, [0, 0, 0]), (2, [1, 0, 1]), (30, [2, 1, 2])]:
        now[0] += step
        assert [each.counts()["expired"] for each in (learner, before, after)] == expired


def test_pushed_out_decisions_get_one_warning():
    learner = sweep.learner("exp3", K=2, max_pending=3)
    with pytest.warns(UserWarning, match="max_pending=3") as caught:
        for _ in range(10):
            learner.decide()
    assert len(caught) == 1


def test_a_drain_that_fails_keeps_its_rows_and_any_name_can_be_logged(monkeypatch):
    learner = sweep.learner("ucb1", arms=["\ud800", "b"])
    learner.observe(learner.decide(user="\udfff").id, 1)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(pl, "DataFrame", lambda *_: 1 / 0)
        learner.log(drain=True)
    log = learner.log(drain=True)
    assert log.select("arm", "user").rows() == [("\\ud800", "\\udfff")] and learner.log().is_empty()
    learner.replay(log)
    assert learner.rounds == 2 and learner.status()["arm"].to_list() == ["\\ud800", "b"]


def test_a_user_keeps_a_pending_decision():
    learner = sweep.learner("uniform", K=3)
    first = learner.decide(user=17)
    assert {learner.decide(user=user) for user in (17, "17", np.int64(17))} == {first}
    assert pickle.loads(pickle.dumps(learner)).decide(user=17) == first
    assert learner.decide(user="other").id != first.id and learner.counts()["decisions"] == 2
    second = learner.decide({0, 1, 2} - {first.arm}, user=17)
    learner.observe(first.id, 1)
    assert second.arm != first.arm and learner.decide(user=17) == second
    learner.observe(second.id, 1)
    assert learner.decide(user=17).id not in (first.id, second.id)
    learner.decide()
    assert learner.log()["user"].to_list() == ["17", "other", "17", "17", None]
    for wrong in ({"user": ""}, {"user": 1.5}, {"user": True}, {"context": {"age": 31}}):
        with pytest.raises(sweep.InputError, match=next(iter(wrong))):
            learner.decide(**wrong)


def test_a_batch_is_taken_whole_or_not_at_all():
    learner = sweep.learner("exp3", K=2)
    a, b = learner.decide().id, learner.decide().id
    for ids, values, message in [
        ([a, "x"], [1, 1], "No pending decision has the id 'x'"),
        ([a, a], [1, 1], "twice"),
        ([a, b], [1, math.nan], f"{b}.*not a finite number"),
        ([a, b], [1, 2], "outside"),
        ([a, b], [1], "2 ids and 1 values"),
        (a, [1], "must be a list"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            learner.observe_many(ids, values)
    assert (learner.rounds, learner.counts()["pending"]) == (0, 2)
    learner.observe_many([], [])
    learner.observe_many(pl.Series([b, a]), np.array([0.25, 0.5]))
    assert learner.log()["value"].to_list() == [0.5, 0.25]


def test_status_agrees_with_the_log_and_outlasts_a_drain():
    learner = serve(sweep.learner("exp3", K=3, values="reward"), [0.2, 0.5, 0.8], 1300)
    for _ in range(7):
        learner.decide()
    figures = {"decisions": pl.len(), "pending": pl.col("value").null_count(), "mean": pl.col("value").mean()}
    expected = learner.log().group_by("arm").agg(**figures).sort("arm")
    learner.log(drain=True)
    status = pickle.loads(pickle.dumps(learner)).status()
    assert status.columns == ["arm", "decisions", "pending", "mean", "probability"]
    assert_allclose(status.to_numpy(), np.column_stack([expected.to_numpy(), learner.probabilities()]))


def test_status_does_not_count_a_click_before_the_silence_beside_it():
    learner = sweep.learner("uniform", K=2, values="reward", max_age=60, expire_to=0)
    learner.observe([learner.decide() for _ in range(20)][-1].id, 1)
    assert learner.status()["mean"].to_list() == [None, None]
