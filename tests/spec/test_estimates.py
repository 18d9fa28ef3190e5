"""A dry run's estimates grow as the work does. `python -m benchmarks.estimates` holds them to real runs."""

import re

import pytest
from support import run_here

import sweep

GAME = {"K": 256, "seeds": 16, "losses": "game", "algorithms": "exp3"}


def estimate(spec, unit, tmp_path, capsys):
    run_here(spec, tmp_path, dry_run=True)
    return float(re.search(rf"([\d.e+-]+) {unit}", capsys.readouterr().out)[1])


def test_a_game_costs_at_least_its_multiplications(tmp_path, capsys):
    products, fastest_core = 16 * 1e6 * 2 * 256**2, 2e10
    assert estimate(GAME | {"T": 1e6}, "core-hours", tmp_path, capsys) * 3600 > products / fastest_core
    with pytest.raises(sweep.InputError, match="--max-core-hours"):
        run_here(GAME | {"T": 1e11}, tmp_path, dry_run=True)


@pytest.mark.parametrize(
    "keys",
    [
        {"algorithms": {"name": "sliding_window_ucb", "window": 1e6}},
        {"losses": {"family": "game", "opponent": {"name": "sliding_window_ucb", "window": 1e6}}},
        {"trace": True},
    ],
)
def test_the_memory_has_room_for_the_state_of_a_batch(tmp_path, capsys, keys):
    spec = {"K": 3, "T": 1e6, "seeds": 8, "losses": "bernoulli", "algorithms": "exp3"}
    small, large = (estimate(each, "GB on a worker", tmp_path, capsys) for each in (spec, spec | keys))
    assert small < 0.5 and 0.12 < large - small < 2
