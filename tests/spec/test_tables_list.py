"""`tables` takes a list of draws, as `seeds` does."""

import polars as pl
from polars.testing import assert_frame_equal
from support import run_here

SPEC = {
    "K": 3,
    "T": 200,
    "seeds": 2,
    "losses": "bernoulli",
    "algorithms": [{"name": "exp3", "eta": [0.1, "1/sqrt(1 + Q2)"]}],
}


def test_listed_tables_are_those_draws_and_are_computed_once(tmp_path, capsys):
    counted = run_here(SPEC | {"tables": 8}, tmp_path / "counted").runs
    listed = run_here(SPEC | {"tables": [7, 3]}, tmp_path / "listed")
    assert_frame_equal(listed.runs, counted.filter(pl.col("table_seed").is_in([3, 7])), check_exact=True)
    assert listed.status().select("done", "pending").rows() == [(4, 0)] * 2
    assert list((tmp_path / "listed" / "tables").iterdir())

    more = run_here(SPEC | {"tables": [3, 5, 1000]}, tmp_path / "listed")
    assert "12 runs in 2 cells, 4 already" in capsys.readouterr().err
    assert more.runs["table_seed"].unique().sort().to_list() == [3, 5, 7, 1000]
    assert more.status().select("done", "pending").rows() == [(6, 0)] * 2
