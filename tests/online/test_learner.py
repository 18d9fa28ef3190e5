import copy
import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from support import ROOT

import sweep
from sweep.online.options import OPTIONS
from sweep.spec.library import Library
from sweep.spec.settings import parameters_of

LOSSES = np.random.default_rng(0).random((300, 3))


def play(learner, losses):
    history = []
    for row in losses:
        arm = learner.select()
        history.append((arm, learner.probabilities().tolist()))
        learner.update(arm, row[arm])
    return history


@pytest.mark.parametrize(
    ("arm", "loss"),
    [(0, math.nan), (0, -0.1), (0, 1.1), (0, math.inf), (0, "0.5"), (0, None), (0, [0.1, 0.2, 0.3])]
    + [(arm, 0.5) for arm in (3, -1, 0.5, "0", None)],
)
def test_a_refused_update_changes_nothing(arm, loss):
    learner = sweep.learner("recent_arm", K=3, T=300, eta=0.3)
    play(learner, LOSSES[:10])
    untouched = copy.deepcopy(learner)
    with pytest.raises(sweep.InputError):
        learner.update(arm, loss)
    assert play(learner, LOSSES[10:]) == play(untouched, LOSSES[10:])


@pytest.mark.parametrize(
    ("name", "params"),
    [("recent_arm_adaptive", {"eta0": 1, "a": 0.05}), ("thompson", {}), ("exp3", {"eta": "anytime"})],
)
def test_a_restored_learner_has_the_same_future(tmp_path, name, params):
    learner = sweep.learner(name, K=3, T=300, seed=7, **params)
    play(learner, LOSSES[:50])
    learner.save(tmp_path / "learner.json")
    loaded, unpickled = sweep.load_learner(tmp_path / "learner.json"), pickle.loads(pickle.dumps(learner))
    assert loaded.rounds == 50
    assert play(learner, LOSSES[50:]) == play(loaded, LOSSES[50:]) == play(unpickled, LOSSES[50:])


def test_a_file_that_is_no_learner_is_refused(tmp_path):
    (tmp_path / "learner.json").write_text('{"format_version": 99}')
    with pytest.raises(sweep.InputError, match="newer"):
        sweep.load_learner(tmp_path / "learner.json")


def test_oracle_assumes_the_worst_unless_it_is_told_q2():
    K, T = 2, 10**9
    assert sweep.learner("recent_arm", K, T).params["eta"] == pytest.approx(
        math.sqrt(K * math.log(K * T) / T)
    )
    assert sweep.learner("recent_arm", K, T, Q2=1).params["eta"] == 1 / 162


@pytest.mark.filterwarnings("ignore:This arm")
def test_an_arm_that_could_not_have_been_played_does_not_ruin_the_state():
    learner = sweep.learner("exp3", K=2, T=100, eta=1000)
    learner.update(0, 1)
    with pytest.raises(sweep.InputError, match="probability 0"):
        learner.update(0, 0)
    assert learner.probabilities().tolist() == [0, 1] and learner.rounds == 1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"K": 1}, "K: must be"),
        ({"etaa": 1}, "Did you mean 'eta'"),
        ({"eta": [1, 2]}, "one value"),
        ({"eta": 0}, "above 0"),
        ({"K": None}, "arms: name them"),
        ({"arms": ["a", "b"]}, "there are 2, but K is 3"),
        ({"arms": "abc"}, "must be a list"),
        ({"arms": [1, "1", 2]}, "an arm '1' already"),
        ({"arms": [0.5, 1, 2]}, "text or a whole number"),
        ({"values": "rewards"}, "Did you mean 'reward'"),
        ({"scale": [1, 1]}, "scale: must be the least and the greatest"),
        ({"scale": 5}, "scale: must be the least and the greatest"),
        ({"explore": 2}, "a share from 0 to 1"),
        ({"floors": {3: 0.1}}, "floors: there is no arm '3'"),
        ({"floors": {0: 0.6, 1: 0.6}}, "sum is at most 1"),
        ({"floors": {0: -0.1}}, "at least 0"),
        ({"floors": [0.1]}, "least shares"),
        ({"order": "time"}, "order: unknown choice"),
        ({"max_pending": 0}, "max_pending: must be between 1"),
        ({"max_age": -1}, "seconds above 0"),
        ({"expire_to": 2}, "within the scale"),
        ({"maxage": 2}, "Did you mean 'max_age'"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.learner("recent_arm", **{"K": 3, "T": 10} | keywords)


def test_a_plugin_is_a_learner_too():
    mine = sweep.learner("my_exp3", K=3, T=300, plugins=[ROOT / "examples/plugins/my_exp3.py"])
    assert play(mine, LOSSES) == play(sweep.learner("exp3", K=3, T=300), LOSSES)


def test_a_learner_imports_little_and_compiles_nothing_in_a_request():
    sweep.learner("thompson", K=2)  # fills the cache
    program = """
import sweep, sys
learner = sweep.learner("thompson", arms=["a", "b"])
learner.add_arm("c")
learner.observe(learner.decide(["a", "c"]).id, 0.5)
print(*sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    modules = set(done.stdout.split())
    compiler = "numba.np.linalg"  # which any compilation imports
    assert "numba" in modules
    assert not {"ray", "mlflow", "polars", "pydantic", "actors.algorithms.exp3", compiler} & modules


def test_a_replayed_history_is_weighed_by_the_loggers_probabilities():
    learner = sweep.learner("tsallis_inf", K=2, T=100)
    for arm, loss in [(0, 0.6), (1, 0.9)] * 50:
        learner.update(arm, loss, probability=0.5)
    assert learner.probabilities()[0] > 0.95


def test_an_arm_that_it_did_not_draw_needs_a_probability():
    learner = sweep.learner("tsallis_inf", K=2, T=100)
    with warnings.catch_warnings(action="error"):
        learner.update(learner.select(), 0.5)
        learner.update(1 - learner.select(), 0.5, probability=0.5)
        sweep.learner("ucb1", K=2).update(1, 0.5)  # which divides by no probability
    with pytest.warns(UserWarning, match="probability="):
        learner.update(1 - learner.select(), 0.5)
    for probability in (0, -0.1, 1.01, math.nan, "0.5"):
        with pytest.raises(sweep.InputError):
            learner.update(0, 0.5, probability)
    assert learner.rounds == 3


def test_with_no_horizon_a_rule_takes_its_anytime_form_or_asks():
    assert sweep.learner("exp3", K=3).params == {"eta": "anytime"}
    assert sweep.learner("recent_arm", K=3, eta="0.3/K").T is None
    with pytest.raises(sweep.InputError, match=r"eta: 'oracle' needs T.*or give eta a number"):
        sweep.learner("recent_arm", K=3)
    with pytest.raises(sweep.InputError, match="needs T"):
        sweep.learner("exp3", K=3, eta="1/sqrt(T)")
    with pytest.raises(sweep.InputError, match="T: this rule needs it"):
        sweep.learner("recent_arm_adaptive", K=3)


def test_no_built_in_parameter_hides_a_keyword_of_the_learner():
    for found in Library().all("algorithm"):
        assert not parameters_of(found.load()).keys() & {"arms", *OPTIONS}


def test_a_plugin_keeps_a_parameter_with_the_name_of_a_keyword(tmp_path):
    source = (ROOT / "examples/plugins/my_exp3.py").read_text()
    (tmp_path / "mine.py").write_text(source.replace("eta", "explore"))
    mine = sweep.learner("my_exp3", K=3, T=300, explore=0.5, plugins=tmp_path / "mine.py")
    assert play(mine, LOSSES) == play(sweep.learner("exp3", K=3, T=300, eta=0.5), LOSSES)
