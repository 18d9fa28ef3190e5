"""A learner that is told who is asking."""

import pickle
from collections import Counter, deque

import numpy as np
import polars as pl
import pytest
from support import run_here
from support.built_ins import CONTEXTUAL

import sweep

DECLARED = {"device": ["mobile", "desktop"], "age": [18, 90]}
BEST = {"mobile": "A", "desktop": "B"}


def learner_of(name="square_cb", **options):
    return sweep.learner(name, **{"arms": ["A", "B"], "values": "reward", "context": DECLARED} | options)


def serve(learner, rounds, seed=0, delay=0, best=BEST, available=None):
    """Each decision's arm and probability, and whether that arm was its device's best."""
    rng, on_their_way, made = np.random.default_rng(seed), deque(), []
    for _ in range(rounds):
        context = {"device": str(rng.choice(list(best))), "age": int(rng.integers(18, 90))}
        decision = learner.decide(available, context=context)
        made.append((*decision[1:], is_best := decision.arm == best[context["device"]]))
        on_their_way.append((decision.id, rng.random() < 0.2 + 0.6 * is_best))
        if len(on_their_way) > delay:
            learner.observe(*on_their_way.pop() if rng.random() < 0.3 else on_their_way.popleft())
    return made


def share_best(made):
    return np.mean([is_best for *_, is_best in made[len(made) // 2 :]])


@pytest.mark.parametrize("name", CONTEXTUAL)
def test_it_learns_from_late_outcomes_and_is_saved_with_its_open_decisions(name, tmp_path):
    learner = learner_of(name)
    assert share_best(serve(learner, 1500, delay=30)) > 0.9
    learner.save(tmp_path / "learner.json")
    copies = learner, sweep.load_learner(tmp_path / "learner.json"), pickle.loads(pickle.dumps(learner))
    pending = learner.log().filter(pl.col("value").is_null())["id"]
    for each in copies:
        assert each.log().equals(learner.log())
    for each in copies:
        each.observe_many(pending, [1] * len(pending))
    assert serve(copies[0], 100, 1) == serve(copies[1], 100, 1) == serve(copies[2], 100, 1)
    assert learner.status()["probability"].to_list() == pytest.approx([0.5, 0.5], abs=0.15)


@pytest.mark.parametrize("name", CONTEXTUAL)
def test_arms_come_and_go_and_floors_hold(name):
    learner = learner_of(name, floors={"B": 0.1})
    serve(learner, 400, delay=20)
    learner.add_arm("C")
    assert share_best(serve(learner, 1500, 1, best={"mobile": "A", "desktop": "B", "watch": "C"})) > 0.75
    assert {arm for arm, *_ in serve(learner, 50, 2, available=["B", "C"])} == {"B", "C"}
    decisions = [learner.decide(context={"device": "mobile", "age": 30}) for _ in range(1500)]
    assert 0.08 < Counter(each.arm for each in decisions)["B"] / 1500 < 0.2
    learner.remove_arm("A")
    learner.observe_many([each.id for each in decisions], [0] * 1500)
    assert learner.counts()["observed"] > 3000 and learner.status()["arm"].to_list() == ["B", "C"]


@pytest.mark.parametrize("name", CONTEXTUAL)
def test_an_arm_is_drawn_as_often_as_its_probability_says(name):
    learner = learner_of(
        name, arms=["A", "B", "C"], explore=0.05, **{"alpha": 1} if "thompson" in name else {}
    )
    serve(learner, 20)
    for device, available in [("mobile", None), ("desktop", ["A", "C"])]:
        decisions = [learner.decide(available, context={"device": device, "age": 40}) for _ in range(3000)]
        for (arm, probability), count in Counter(each[1:] for each in decisions).items():
            assert count / 3000 == pytest.approx(probability, abs=0.03), arm


@pytest.mark.parametrize("name", CONTEXTUAL)
def test_replaying_its_log_gives_its_twin(name):
    first, second = learner_of(name), learner_of(name)
    serve(first, 300)
    second.replay(first.log())
    assert serve(first, 100, 1) == serve(second, 100, 1)
    with pytest.raises(sweep.InputError, match="no column 'age'"):
        second.replay(first.log().drop("age"))


@pytest.mark.slow
def test_it_plays_as_a_sweep_does(tmp_path):
    rng = np.random.default_rng(0)
    table = pl.DataFrame({"device": rng.choice(list(BEST), 200), "size": rng.normal(size=200)})
    table = table.with_columns(A=rng.random(200), B=rng.random(200))
    losses = {"file": table, "context": ["device", "size"], "values": "loss", "form": "wide"}
    spec = {"seeds": [3], "delay": 4, "trace": True, "losses": losses, "algorithms": "square_cb"}
    expected = run_here(spec, tmp_path).traces.select("arm", "probability").rows()
    learner = sweep.learner("square_cb", K=2, seed=3, context=table.select("device", "size"))
    on_their_way, played = deque(), []
    for device, size, *values in table.rows():
        decision = learner.decide(context={"device": device, "size": size})
        played.append(decision[1:])
        on_their_way.append((decision.id, values[decision.arm]))
        if len(on_their_way) > 4:
            learner.observe(*on_their_way.popleft())
    assert played == expected


@pytest.mark.parametrize("name", ["square_cb", "exp3"])
def test_the_log_has_each_context_as_it_was_given(name):
    learner = learner_of(name, context=DECLARED | {"value": [0, 100]})
    assert learner.log().columns[5:] == ["device", "age", "context_value"]
    for context in ({"device": "watch", "age": np.int8(31), "value": 1e9}, {"age": float("nan")}, {}):
        learner.observe(learner.decide(context=context).id, 1)
    assert learner.log()[:, 5:].rows() == [("watch", 31, 1e9), (None, None, None), (None, None, None)]
    learner.replay(learner.log())


def test_a_round_at_a_time():
    learner = learner_of("lin_ucb")
    for device, arm in [("mobile", "A"), ("mobile", "B"), ("desktop", "A"), ("desktop", "B")] * 20:
        learner.update(arm, arm == BEST[device], context={"device": device})
    assert {device: learner.select({"device": device}) for device in BEST} == BEST
    assert learner.probabilities({"device": "desktop"}).tolist() == [0, 1]


def test_what_does_not_fit_is_refused(tmp_path):
    learner = learner_of()
    learner.save(tmp_path / "learner.json")
    for call, message in [
        (learner.decide, "needs a `context`, with 'device', 'age'"),
        (lambda: learner.decide(context={"agee": 3}), "none of its columns"),
        (lambda: learner.decide(context={"age": "old"}), "must be a number"),
        (lambda: learner.decide(context=[1, 2]), "must be a dict"),
        (lambda: learner_of(context=None), "square_cb: context: this rule needs one"),
        (lambda: learner_of(context={"age": [3]}), "square_cb: context: 'age' needs two"),
        (lambda: learner_of(context={"id": [0, 1], "context_id": [0, 1]}), "one name in the log"),
        (lambda: sweep.load_learner(tmp_path / "learner.json", context=DECLARED), "cannot be changed"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            call()
    assert learner.counts()["decisions"] == 0
