"""The order in which outcomes arrive teaches nothing, and traffic that does mislead is noticed."""

import pickle
import warnings

import numpy as np
import polars as pl
import pytest
from support.built_ins import ALGORITHMS
from support.traffics import RATES, TRAFFICS, clicks_only, delayed, nightly

import sweep

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def learner_of(name="self_tuning", **options):
    return sweep.learner(name, arms=list(RATES), values="reward", draws=0, **options)


def state_of(learner):
    return {name: value.tolist() for name, value in learner._run.fields().items()}


@pytest.mark.parametrize("name", ALGORITHMS)
def test_no_rule_learns_from_the_order_of_a_batch(name):
    rng, (ordered, sorted_, batched) = np.random.default_rng(0), (learner_of(name, T=500) for _ in range(3))
    for _ in range(4):
        ids = {each: [each.decide().id for _ in range(40)] for each in (ordered, sorted_, batched)}
        values = rng.random((40, 3))
        best_first = np.argsort(-values[:, 0])
        values = values if name == "optimistic_hedge" else values[:, 0]
        for at, other in enumerate(best_first):
            ordered.observe(ids[ordered][at], values[at])
            sorted_.observe(ids[sorted_][other], values[other])
        batched.observe_many(np.array(ids[batched])[best_first], values[best_first])
        assert state_of(ordered) == state_of(sorted_) == state_of(batched)


@pytest.mark.parametrize("name", ["self_tuning", "discounted_ucb", "sliding_window_ucb", "recent_arm"])
def test_a_click_waits_for_the_silence_of_earlier_decisions(name):
    learner, twin = learner_of(name, T=900, max_pending=30, expire_to=0), learner_of(name, T=900)
    clicks_only(learner, 0, 900)
    twin.replay(learner.log().head(learner._run.t - 1))
    assert learner.held > 0 and learner.rounds == learner._run.t - 1 + learner.held
    assert state_of(learner) == state_of(twin)


@pytest.mark.parametrize("options", [{}, {"expire_to": 0}, {"max_age": 1e6, "expire_to": 0}])
def test_a_lost_outcome_is_not_waited_for_and_is_learned_if_it_comes(options):
    learner = learner_of("ucb1", **options)
    lost = learner.decide()
    for _ in range(10):
        learner.observe(learner.decide().id, 0.5)
    assert (learner.held, sum(state_of(learner)["n"])) == (0, 10)
    learner.observe(lost.id, 1)
    assert sum(state_of(learner)["n"]) == 11


def test_one_very_late_outcome_does_not_make_it_patient():
    learner = learner_of()
    traffic = delayed(lambda rng, t, arm, click: 4000 if t == 0 else None if t % 10 == 9 else rng.integers(8))
    traffic(learner, 0, 4500)
    assert learner.held < 15


def test_a_rare_slow_outcome_is_waited_for():
    learner = learner_of("uniform")
    for _ in range(5):
        slow = learner.decide()
        for _ in range(300):
            learner.observe(learner.decide().id, 0)
        held = learner.held
        learner.observe(slow.id, 1)
    assert (held, learner.held) == (300, 0)


def test_held_outcomes_are_bounded(monkeypatch):
    monkeypatch.setattr("sweep.online.ledger.MAX_HELD", 0)
    learner = learner_of(max_pending=50, expire_to=0)
    for _ in range(45):
        learner.decide()
    for _ in range(80):
        learner.observe(learner.decide().id, 1)
        assert learner.held <= 51


def test_a_saved_learner_keeps_its_queue(tmp_path):
    traffic, learner = TRAFFICS["a third lost, the rest soon"][0], learner_of()
    traffic(learner, 0, 1500)
    learner.save(tmp_path / "learner.json")
    copies = learner, sweep.load_learner(tmp_path / "learner.json"), pickle.loads(pickle.dumps(learner))
    assert learner.held and len({traffic(each, 1, 1500) for each in copies}) == 1
    assert state_of(copies[0]) == state_of(copies[1]) == state_of(copies[2])


def test_a_past_log_is_learned_in_the_order_of_its_times():
    learner, by_time = learner_of(), learner_of()
    delayed(lambda *_: 0)(learner, 0, 800)
    by_value = learner.log().with_columns(time=pl.int_range(800)).sort("value")
    by_time.replay(by_value)
    assert state_of(by_time) == state_of(learner)
    with pytest.warns(UserWarning, match="sorted by its values"):
        learner_of().replay(by_value.drop("time"))


@pytest.mark.parametrize(
    ("name", "options", "traffic", "message"),
    [
        ("self_tuning", {"order": "arrival"}, nightly, "out of order"),
        ("thompson", {}, clicks_only, "set `max_age` and `expire_to=0`"),
        ("exp3", {}, delayed(lambda rng, t, arm, _: None if arm == "A" and t % 5 == 0 else 0), "arm 'A'"),
    ],
)
def test_traffic_that_misleads_is_named_once(name, options, traffic, message):
    with pytest.warns(UserWarning, match=message) as caught:
        traffic(learner_of(name, **options), 0, 16_000)
    assert len(caught) == 1


@pytest.mark.parametrize("name", ["a nightly batch that loses a tenth", "a third lost, the rest soon"])
def test_harmless_traffic_gets_no_warning(name):
    with warnings.catch_warnings(record=True, action="always") as caught:
        TRAFFICS[name][0](learner_of("tsallis_inf"), 0, 16_000)
    assert not caught


@pytest.mark.long
@pytest.mark.parametrize("name", ["self_tuning", "thompson"])
@pytest.mark.parametrize("traffic", TRAFFICS)
def test_it_earns_in_any_traffic(traffic, name):
    play, options = TRAFFICS[traffic]
    earned = np.mean([play(learner_of(name, seed=seed, **options), seed) for seed in range(12)])
    print(f"| {traffic} | {name} | {earned:.2%} |")
    assert earned >= 0.056
