"""A sweep's run with a delay, and a learner that is fed in the same way, give the same bits."""

import json
from collections import deque

import numpy as np
import pytest
from support import run_here
from support.built_ins import ALGORITHMS, table_of

import sweep

K, T = 3, 200
SPEC = {"seeds": [0, 7], "delay": [0, 1, 13], "trace": True}
SETTINGS = {"recent_arm_adaptive": {"eta0": 0.5, "a": 0.001}, "broad": {"eta": 0.3}}  # the first restarts


def assert_learners_agree(results, table, **units):
    assert len(results.runs) == 6
    for row in results.runs.iter_rows(named=True):
        params = json.loads(row["resolved_params"])
        learner = sweep.learner(row["algorithm"], K, T, row["seed"], draws=0, **units, **params)
        on_their_way, played = deque(), []
        for values in table:
            decision = learner.decide()
            played.append((decision.arm, decision.probability or 1))  # a sampler's trace has 1
            on_their_way.append((decision.id, values[decision.arm]))
            if len(on_their_way) > row["delay"]:
                learner.observe(*on_their_way.popleft())
        trace = results.traces.filter(run_id=row["run_id"])
        if row["algorithm"] == "corral":  # its trace has the drawn base's probability
            trace = trace.with_columns(probability=1)
        assert played[: int(row["stopped_at"] or T)] == trace.select("arm", "probability").rows()


@pytest.mark.parametrize("name", [name for name in ALGORITHMS if name != "optimistic_hedge"])
@pytest.mark.slow
def test_every_rule(name, tmp_path):
    spec = SPEC | {"K": K, "T": T, "losses": {"family": "random_walk", "step": 0.1}}
    results = run_here(spec | {"algorithms": {"name": name, **SETTINGS.get(name, {})}}, tmp_path)
    assert_learners_agree(results, table_of("random_walk", K, T, step=0.1))
    assert (results.runs["phases"].min() > 1) == (name in ("recent_arm_adaptive", "sequential_halving"))


def test_rewards_in_their_own_units(tmp_path):
    rewards, units = np.random.default_rng(0).uniform(0, 250, (T, K)), {"values": "reward", "scale": [0, 250]}
    results = run_here(SPEC | {"losses": {"file": rewards, **units}, "algorithms": "exp3"}, tmp_path)
    assert_learners_agree(results, rewards, **units)
