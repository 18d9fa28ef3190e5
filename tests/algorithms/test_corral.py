"""Corral against a plain Python loop, and against its bases."""

from math import exp, log, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, run_here
from support.built_ins import table_of
from support.reference_rules import RULES, Problem, own_draw, root

import sweep

K, T = 3, 300
BASES = [{"name": "exp3", "eta": 0.1}, {"name": "exp3", "eta": "anytime"}, {"name": "uniform"}]


@pytest.mark.parametrize(("eta", "delay"), [(None, 0), (10, 0), pytest.param(0.5, 5, marks=pytest.mark.slow)])
def test_it_plays_as_a_plain_loop_does(tmp_path, eta, delay):
    algorithm = {"name": "corral", "bases": BASES, "record": ["p", "rate"], **({"eta": eta} if eta else {})}
    spec = {"K": K, "T": T, "seeds": 3, "trace": True, "delay": delay, "checkpoints": list(range(1, T))}
    results = run_here(
        spec | {"losses": {"family": "bernoulli", "gap": 0.6}, "algorithms": algorithm}, tmp_path
    )
    table, M, grew = table_of("bernoulli", K, T, gap=0.6), len(BASES), False
    for row in results.runs.iter_rows(named=True):
        trace, records = (each.filter(run_id=row["run_id"]) for each in (results.traces, results.records))
        kept = records.filter(name="p").sort("t", "arm")["value"].to_numpy().reshape(T, M)
        rules = [
            RULES[base["name"]](Problem(K, T, 0, 0), **{k: v for k, v in base.items() if k != "name"})
            for base in BASES
        ]
        p, rates, rho = np.full(M, 1 / M), np.full(M, eta or sqrt(M / T), float), np.full(M, 2.0 * M)
        clocks, pending = [1] * M, []
        for t, (arm, chance) in enumerate(trace.select("arm", "probability").rows()):
            mixed = (1 - 1 / T) * p + 1 / (T * M)
            i = np.searchsorted(mixed.cumsum(), own_draw(row["seed"], t + 1), side="right")
            assert chance == pytest.approx(rules[i].chances(clocks[i])[arm], rel=1e-9)
            pending.append((i, mixed[i], arm, table[t], chance))
            if len(pending) > delay:
                i, drawn_with, arm, losses, chance = pending.pop(0)
                rules[i].learn(clocks[i], arm, losses, chance)
                clocks[i] += 1
                p = barrier_step(p, rates, np.eye(M)[i] * losses[arm] / drawn_with)
                assert_allclose(kept[t], p, rtol=1e-9)
                p = kept[t]  # or rounding errors would feed back, and grow
                mixed = (1 - 1 / T) * p + 1 / (T * M)
                passed = 1 / mixed > rho
                rho[passed], rates[passed] = 2 / mixed[passed], rates[passed] * exp(1 / log(T))
                grew |= passed.any()
        assert_allclose(records.filter(name="rate", t=T).sort("arm")["value"], rates, rtol=1e-12)
    assert grew


def barrier_step(p, rates, losses):
    w = 1 / p + rates * losses
    return 1 / (w - rates * root(lambda x: (1 / (w - rates * x)).sum() - 1, -1, ((w - 0.9) / rates).min()))


@pytest.mark.parametrize(
    "base", [pytest.param("my_exp3", marks=pytest.mark.slow), pytest.param("ucb1", marks=pytest.mark.long)]
)
def test_over_one_base_it_has_that_bases_regret(tmp_path, base):
    spec = {"K": 5, "T": 2000, "tables": 1000, "seeds": 1, "plugins": ROOT / "examples/plugins/my_exp3.py"}
    spec |= {"losses": "bernoulli", "algorithms": [base, {"name": "corral", "bases": [base]}]}
    runs = run_here(spec, tmp_path).runs.sort("table_seed")
    alone, inside = (runs.filter(algorithm=name)["stochastic_regret"].to_numpy() for name in (base, "corral"))
    assert len(inside) == 1000 and abs((inside - alone).mean()) <= 3 * (inside - alone).std() / sqrt(1000)


@pytest.mark.long
def test_many_kinds_of_base_compile():
    assert sweep.learner("corral", 2, 99, bases=["exp3", "thompson", "tsallis_inf", "ucb1"]).select() in (
        0,
        1,
    )


@pytest.mark.slow
def test_it_comes_to_follow_the_better_base():
    learner = sweep.learner("corral", K=2, T=3000, bases=[{"name": "exp3", "eta": 1e-9}, "ucb1"], draws=0)
    for _ in range(3000):
        learner.update(arm := learner.select(), float(arm))
    assert learner._run.fields()["p"][1] > 0.95
