"""A run's numbers depend on its identity alone."""

import os
import tracemalloc

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from support import assert_same_bits, built_ins, command, run_here

import sweep
from sweep.plan.grid import to_json
from sweep.schedule import coordinator

FAMILIES = ["zigzag", "random_walk", "sinusoid", "switching", "bernoulli", "stochastically_constrained"]
RESTARTING = {"name": "recent_arm_adaptive", "eta0": [0.5, 4], "a": 0.01}
SPEC = {
    "K": [3, 20],
    "T": 4500,  # past the first block of the two-level sums
    "seeds": 18,
    "tables": 2,
    "losses": [
        *({"family": name} for name in FAMILIES),
        {"family": "lower_bound", "q": 1234},
        {"family": "piecewise", "noise": "gaussian"},
        {"family": "punish_likeliest"},
        {"family": "game", "K": 3},
        {"file": np.random.default_rng(0).random((4500, 4))},
    ],
    "algorithms": [RESTARTING],
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    results = run_here(SPEC, tmp_path_factory.mktemp("whole"))
    assert len(results.runs) == (9 * 2 * 2 + 2 + 1) * 2 * 18 and results.runs["phases"].max() > 3
    return results


def assert_part_of(part, whole):
    for kind in ("runs", "curves", "phases"):
        expected = getattr(whole, kind).filter(pl.col("run_id").is_in(part.runs["run_id"].implode()))
        frames = (frame.sort("run_id", maintain_order=True) for frame in (getattr(part, kind), expected))
        assert_frame_equal(*frames, check_exact=True)


@settings(max_examples=10)
@given(
    shard_rows=st.integers(20, 5000),
    seeds=st.lists(st.integers(0, 17), min_size=1, max_size=7),
    eta0=st.sampled_from([0.5, 4, [4, 0.5]]),
    losses=st.lists(st.sampled_from(range(11)), min_size=1, max_size=3),
)
def test_any_shards_lanes_and_grid(whole, tmp_path_factory, shard_rows, seeds, eta0, losses):
    changes = {"shard_rows": shard_rows, "seeds": seeds, "algorithms": [RESTARTING | {"eta0": eta0}]}
    spec = SPEC | changes | {"losses": [SPEC["losses"][n] for n in losses]}
    assert_part_of(run_here(spec, tmp_path_factory.mktemp("part")), whole)


def test_a_table_in_each_lane_equals_a_shared_one(whole, tmp_path):
    runs = run_here(SPEC | {"seeds": [3], "tables": 20}, tmp_path).runs.filter(pl.col("table_seed") < 2)
    assert_frame_equal(runs, whole.runs.filter(seed=3), check_exact=True)


def test_shards_of_one_round(whole, tmp_path):
    spec = SPEC | {"K": 3, "seeds": [5], "tables": 1, "shard_rows": 1}
    assert_part_of(run_here(spec, tmp_path), whole)


def test_two_halves_of_a_run_equal_the_whole(whole, tmp_path, monkeypatch):
    """With no time for a turn, every job goes back to the driver after every shard."""
    monkeypatch.setattr(coordinator, "MIN_TURN_SECONDS", 0)
    monkeypatch.setattr(coordinator, "MAX_TURN_SECONDS", 0)
    assert_same_bits(run_here(SPEC | {"shard_rows": 1000}, tmp_path), whole)


@pytest.mark.parametrize("workers", [1, 2])
def test_any_number_of_workers(whole, tmp_path, shared_ray, workers):
    assert_same_bits(sweep.run(SPEC | {"shard_rows": 777}, tmp_path, workers=workers, track="none"), whole)


@pytest.mark.slow
def test_a_processor_without_avx(whole, tmp_path):
    spec = SPEC | {"K": 20, "seeds": 3, "tables": 1, "losses": SPEC["losses"][:-1]}
    (tmp_path / "spec.yaml").write_text(to_json(spec))
    generic = os.environ | {"NUMBA_CPU_NAME": "generic"}
    done = command("run", "spec.yaml", "--workers", 0, "--track", "none", cwd=tmp_path, env=generic)
    assert done.returncode == 0, done.stderr
    assert_part_of(sweep.load(tmp_path / "results/spec"), whole)


def test_parallel_workers_never_draw_the_same_seed(tmp_path, shared_ray):
    spec = {
        "K": 10,
        "T": 500,
        "seeds": 100,
        "tables": 2,
        "losses": {"family": "zigzag"},
        "algorithms": {"name": "exp3"},
    }
    runs = sweep.run(spec, tmp_path, track="none").runs
    assert runs["pulls"].n_unique() == len(runs) == 200


def test_algorithms_get_the_same_uniforms(tmp_path):
    """A rate too small to matter leaves Exp3 uniform, so it must pull what `uniform` pulls."""
    algorithms = [{"name": "uniform"}, {"name": "exp3", "eta": 1e-300}]
    runs = run_here(
        SPEC | {"seeds": 5, "losses": {"family": "bernoulli"}, "algorithms": algorithms}, tmp_path
    ).runs
    uniform, exp3 = runs.partition_by("algorithm")
    assert uniform["pulls"].to_list() == exp3["pulls"].to_list()


def test_a_finished_grid_is_not_computed_again(whole, monkeypatch):
    monkeypatch.setattr("sweep.schedule.pool.take_turn", lambda *_: pytest.fail("work was repeated"))
    assert_same_bits(run_here(SPEC, whole.path), whole)


def test_no_history_is_held_in_memory(tmp_path):
    def measure(T, out):
        spec = {"K": 10, "T": T, "seeds": 8, "losses": {"family": "random_walk"}, "algorithms": RESTARTING}
        tracemalloc.start()
        run_here(spec, out)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    def peak(T):
        """What the interpreter allocates once does not come twice, and a history would."""
        return min(measure(T, tmp_path / f"{T}-{turn}") for turn in range(2))

    peak(10)  # compiles
    assert peak(10**7) < 1.2 * peak(10**6) < 10e6  # from about 1e6 on, it holds a whole shard


@pytest.mark.slow
def test_lean_changes_no_play_on_any_family(tmp_path):
    families = [{"family": name} for name in (*built_ins.FAMILIES, *built_ins.ADVERSARIES)]
    losses = [*families, {"family": "stationary", "noise": "gaussian"}]
    spec = {"K": 5, "T": 200, "tables": 3, "seeds": 1, "trace": True, "losses": losses, "algorithms": "exp3"}
    full, lean = (run_here(spec | {"lean": each}, tmp_path / str(each)) for each in (False, True))
    assert len(lean.runs) == 3 * len(losses) and lean.traces.equals(full.traces)
    assert lean.runs["stochastic_regret"].equals(full.runs["stochastic_regret"])
