"""Losses on the whole line: the families that give them, and the rules that take or refuse them."""

import numpy as np
import pytest
from scipy import stats
from support import run_here
from support.built_ins import ALGORITHMS, table_of
from support.reference_rivals import RULES
from support.reference_rules import Problem, own_draw

import sweep
from actors.algorithm import Parameter
from actors.algorithms.gaussian_thompson import GaussianThompson
from actors.family import Family, LaneFamily
from actors.lanes import normal
from actors.losses.stationary import Stationary

NOISE = {"noise": "gaussian", "sigma": 1, "clip": False}
LOSSES = {"family": "stationary", "means": [-2, -2.5, 3], **NOISE}
SPEC = {"T": 150, "seeds": 2, "losses": LOSSES, "algorithms": "ucb1"}
TAKE_THEM = {"ucb1", "moss", "epsilon_greedy", "gaussian_thompson", "uniform", "sequential_halving"}
TAKE_THEM |= {"discounted_ucb", "sliding_window_ucb"}


class Noise(LaneFamily):
    name = "noise"
    unbounded = True
    scale = Parameter(1)

    def loss(self, i):
        return self.scale * normal(self.random(i))


class Spikes(Family):
    name = "spikes"
    unbounded = True
    height = Parameter(5)

    def losses(self, t):
        return self.uniforms(t) * self.height - 1


class Mean:
    takes_unbounded = True

    def probabilities(self):
        return [0.5, 0.5]

    def update(self, arm, loss):
        pass


def test_gaussian_losses_are_not_clipped():
    table = table_of("stationary", 3, 20_000, means=(-2, 0.5, 7), **NOISE)
    assert min(stats.kstest(column, "norm").pvalue for column in (table - [-2, 0.5, 7]).T) > 1e-3


def test_the_normal_draw_is_normal():
    table = table_of("noise", 2, 100_000, plugins=[Noise])
    assert stats.kstest(table.ravel(), "norm").pvalue > 1e-3 and 3.8 < abs(table).max() < 6
    assert abs(np.corrcoef(table.T)[0, 1]) < 0.01


def test_gaps_are_those_of_the_means_and_no_bound_is_given(tmp_path):
    class Bounded(GaussianThompson):
        name = "bounded"

        def bound(self):
            return 1

        def in_theorem(self):
            return True

    losses = {"family": "piecewise", "means": [[0, 0.5], [0, 0.5]], **NOISE, "clip": [True, False]}
    runs = run_here(SPEC | {"losses": losses, "plugins": Bounded, "algorithms": "bounded"}, tmp_path).runs
    for row in runs.iter_rows(named=True):
        unbounded = "false" in row["loss_params"]
        assert (row["stochastic_regret"] == 0.5 * row["pulls"][1]) == unbounded
        assert (row["bound"], row["in_theorem"]) == ((None, False) if unbounded else (1, True))


@pytest.mark.parametrize("name", ["moss", "epsilon_greedy", "discounted_ucb", "sliding_window_ucb"])
def test_a_rule_plays_negative_losses_as_its_reference_does(tmp_path, name):
    traces = run_here(SPEC | {"trace": True, "algorithms": name}, tmp_path).traces
    table = table_of("stationary", 3, 150, means=(-2, -2.5, 3), **NOISE)
    for _, trace in traces.group_by("run_id"):
        rule = RULES[name](Problem(3, 150, 0, 0))
        for t, arm, p in trace.select("t", "arm", "probability").rows():
            assert rule.chances_given(t, arm)[arm] == pytest.approx(p)
            rule.learn(t, arm, table[t - 1], p)


@pytest.mark.parametrize(("sigma", "prior"), [(2, 0), (0.5, 3)])
def test_gaussian_thompson_plays_as_a_plain_loop_does(tmp_path, sigma, prior):
    algorithm = {"name": "gaussian_thompson", "sigma": sigma, "prior": prior}
    results = run_here(SPEC | {"seeds": [4], "trace": True, "algorithms": algorithm}, tmp_path)
    n, L = np.full((2, 3), float(prior))
    for t, arm, loss in results.traces.select("t", "arm", "loss").rows():
        u, v = np.array([own_draw(4, t, draw) for draw in range(1, 7)]).reshape(3, 2).T
        z = np.sqrt(-2 * np.log(u)) * np.cos(2 * np.pi * v - np.pi)
        assert arm == (n.argmin() if n.min() == 0 else (L / n + sigma * z / np.sqrt(n)).argmin())
        n[arm], L[arm] = n[arm] + 1, L[arm] + loss


@pytest.mark.parametrize("name", sorted({*ALGORITHMS} - TAKE_THEM))
def test_a_rule_that_needs_bounds_is_refused_by_name(tmp_path, name):
    with pytest.raises(sweep.InputError, match=rf"{name} needs losses in \[0, 1\].* ucb1"):
        run_here(SPEC | {"algorithms": ["ucb1", name]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"clip": "no"}, "clip: must be true or false"),
        ({"noise": "bernoulli"}, 'clip = false is for noise = "gaussian"'),
        ({"clip": True}, "at most 1. For others, set .* clip = false"),
    ],
)
def test_settings_that_do_not_fit_are_refused(tmp_path, change, message):
    with pytest.raises(sweep.InputError, match=message):
        run_here(SPEC | {"losses": LOSSES | change}, tmp_path)


@pytest.mark.parametrize(("family", "huge"), [(Noise, {"scale": 1e200}), (Spikes, {"height": 1e200})])
def test_a_plug_in_family_may_be_unbounded_but_not_infinite(tmp_path, family, huge):
    spec = SPEC | {"K": 2, "plugins": [family, Mean], "losses": family.name, "algorithms": ["ucb1", "mean"]}
    results = run_here(spec | {"trace": True}, tmp_path / "a")
    assert len(results.runs) == 4 and results.traces["loss"].min() < 0 < 1 < results.traces["loss"].max()
    assert [found.problem for found in sweep.check(family)] == [None]
    failed = run_here(spec | {"losses": {"family": family.name, **huge}}, tmp_path / "b").failures
    assert len(failed) and failed["error"].str.contains("not a number within").all()


@pytest.mark.parametrize("family", ["stationary", pytest.param("piecewise", marks=pytest.mark.slow)])
def test_a_lean_run_has_the_same_plays(tmp_path, family):
    losses = [{"family": family, **more} for more in ({}, {"noise": "gaussian", "sigma": 0.5}, NOISE)]
    spec = SPEC | {"K": [3, 6], "tables": 9, "seeds": 1, "trace": True, "losses": losses}
    full, lean = (run_here(spec | {"lean": lean}, tmp_path / str(lean)) for lean in (False, True))
    assert full.traces.sort("run_id", "t").equals(lean.traces.sort("run_id", "t"))


def test_new_parameters_at_their_defaults_are_the_same_runs(tmp_path):
    spec = SPEC | {"K": 3, "losses": "stationary", "algorithms": "gaussian_thompson"}
    written = {"losses": {"family": "stationary", "clip": True}}
    written["algorithms"] = {"name": "gaussian_thompson", "sigma": 1, "prior": 1}
    first, second = run_here(spec, tmp_path / "a").runs, run_here(spec | written, tmp_path / "b").runs
    assert first.select("run_id", "regret").equals(second.select("run_id", "regret"))
    assert first["resolved_params"][0] == "{}"


class OwnPrior(GaussianThompson):
    name = "own_prior"
    prior = Parameter(0.25, "Not the one that came later")


class OwnClip(Stationary):
    name = "own_clip"
    clip = Parameter(0, "Likewise")


def test_a_subclass_with_its_own_use_for_a_new_name_keeps_its_numbers(tmp_path):
    losses = [{"family": name, "noise": "gaussian", "sigma": 1} for name in ("stationary", "own_clip")]
    spec = {"K": 3, "T": 150, "seeds": 1, "plugins": [OwnPrior, OwnClip], "losses": losses}
    runs = run_here(spec | {"algorithms": ["gaussian_thompson", "own_prior"]}, tmp_path).runs
    assert len(runs) == 4 and runs["regret"].n_unique() == 1
