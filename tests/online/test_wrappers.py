"""A learner whose rule has other rules inside it, and keeps numbers from a decision to its outcome."""

import pickle
from collections import deque

import numpy as np
import pytest
from support import ROOT, run_here

import sweep

PLUGINS = [ROOT / "tests/support/round_plugins.py"]
LOSSES = np.random.default_rng(0).random((120, 3))


@pytest.mark.slow
def test_it_plays_as_a_sweep_does_under_delay_even_across_saves(tmp_path):
    bases = ["ucb1", {"name": "exp3", "eta": 0.3}]
    spec = {"plugins": PLUGINS, "seeds": [4], "delay": 5, "trace": True}
    spec |= {"losses": {"file": LOSSES, "values": "loss"}, "algorithms": {"name": "mix", "bases": bases}}
    expected = run_here(spec, tmp_path / "results").traces["arm"].to_list()
    learner = sweep.learner("mix", 3, len(LOSSES), 4, plugins=PLUGINS, bases=bases, draws=0)
    on_their_way, played = deque(), []
    for t, losses in enumerate(LOSSES):
        if t == 40:
            learner.save(tmp_path / "learner.json")
            learner = sweep.load_learner(tmp_path / "learner.json", plugins=PLUGINS)
        elif t == 80:
            learner = pickle.loads(pickle.dumps(learner))
        decision = learner.decide()
        played.append(decision.arm)
        on_their_way.append((decision.id, losses[decision.arm]))
        if len(on_their_way) > 5:
            learner.observe(*on_their_way.popleft())
    assert played == expected


def test_its_arms_come_and_go_and_its_bases_need_no_horizon():
    learner = sweep.learner("mix", arms=["a", "b"], plugins=PLUGINS, draws=0)
    assert learner.params["bases"][1]["eta"] == "anytime"
    early = learner.decide()
    learner.add_arm("c")
    learner.observe(early.id, 1)
    for _ in range(600):
        decision = learner.decide(["b", "c"])
        learner.observe(decision.id, {"b": 0.9, "c": 0.1}[decision.arm])
    learner.remove_arm("a")
    assert learner.status()["probability"][1] > 0.8 and learner._run.fields()["totals"][:, 0].sum() == 601


def test_a_base_that_needs_the_horizon_asks_for_it():
    with pytest.raises(sweep.InputError, match="bases: recent_arm: eta: 'oracle' needs T"):
        sweep.learner("mix", K=2, plugins=PLUGINS, bases=["ucb1", "recent_arm"])
