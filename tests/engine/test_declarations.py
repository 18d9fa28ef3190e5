"""What a plug-in may declare, and what the compiler makes of it."""

import inspect
import json

import numpy as np
import pytest
from support import command, run_here

import sweep
from actors.algorithm import Algorithm, Parameter
from actors.algorithms.log_barrier import LogBarrier
from actors.family import Family
from actors.kernels import cached_bytes
from actors.lanes import Array, Buffer, exp

SPEC = {"K": 3, "T": 30, "seeds": 2, "losses": "bernoulli"}


class Counting(Algorithm):
    """Counts each pair of consecutive arms twice over, and has helpers with the names of optional methods."""

    name = "counting"
    depth = Parameter(2, whole=True)
    flat: Buffer
    pairs = Array("depth", "K", "K")

    def buffer_length(self):
        return self.K * self.K

    def probability(self, i):
        return 1 / self.K

    def stops(self, arm):
        return self.last_arm * self.K + arm

    def update(self, arm, loss, p):
        if self.t > 1:
            self.flat[self.stops(arm)] += 1
            self.pairs[1, self.last_arm, arm] += 1


def test_state_can_be_shaped_by_the_arms_and_by_a_parameter():
    learner, expected = sweep.learner(Counting, K=3), np.zeros((3, 3))
    arms = []
    for _ in range(50):
        arms.append((decision := learner.decide()).arm)
        learner.observe(decision.id, 0)
    np.add.at(expected, (arms[:-1], arms[1:]), 1)
    fields = learner._run.fields()
    assert np.array_equal(fields["pairs"], [0 * expected, expected])
    assert np.array_equal(fields["flat"], expected.reshape(-1))


class Levels(Family):
    name = "levels"
    levels = Parameter([0.25, 0.5, 0.75], depth=1)

    def losses(self, t):
        return np.tile(self.levels, (len(t), 1))


def test_a_list_may_be_a_default_and_a_helper_may_be_called_stops(tmp_path):
    spec = SPEC | {"plugins": [Levels, Counting], "losses": "levels", "algorithms": "counting"}
    runs = run_here(spec, tmp_path).runs
    assert runs["best_loss"].to_list() == [7.5] * 2 and runs["stopped_at"].null_count() == 2


class WithoutRate(LogBarrier):
    name = "without_rate"
    eta = None

    def update(self, arm, loss, p):
        self.mirror_step(arm, 0.1 * loss, p)


def test_a_subclass_may_drop_a_parameter_that_only_absent_arms_would_need():
    learner = sweep.learner(WithoutRate, K=2)
    learner.update(0, 1, 0.5)
    assert learner.probabilities()[0] < 0.5


class Talking(Algorithm):
    name = "talking"

    def probability(self, i):
        return 1 / self.K

    def update(self, arm, loss, p):
        if self.t == 7:
            print("round", self.t)


@pytest.mark.slow
def test_a_compiled_method_can_print(tmp_path):
    """In a process of its own, since Ray replaces `print`."""
    (tmp_path / "talking.py").write_text(
        f"from actors.algorithm import Algorithm\n{inspect.getsource(Talking)}"
    )
    (tmp_path / "spec.yaml").write_text(json.dumps(SPEC | {"plugins": "talking.py", "algorithms": "talking"}))
    done = command("run", "spec.yaml", "--workers", 0, "--track", "none", cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.startswith("round 7\n")


def test_lane_code_called_from_python_is_an_error_and_no_crash():
    with pytest.raises(TypeError):
        exp(1.0)


def test_the_loops_cached_code_is_made_again_if_it_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("BANDIT_SWEEP_CACHE", str(tmp_path))
    assert cached_bytes("code", lambda: b"first") == cached_bytes("code", lambda: b"second") == b"first"
    (path,) = tmp_path.rglob("code")
    path.write_bytes(path.read_bytes()[:-1] + b"\0")
    assert cached_bytes("code", lambda: b"third") == b"third"
