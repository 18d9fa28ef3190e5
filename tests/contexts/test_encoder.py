"""From columns to features."""

import json
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sweep import InputError
from sweep.encoder import Encoder

FRAME = pl.DataFrame(
    {
        "device": ["mobile", "desktop", None, "mobile"],
        "age": [20.0, None, 40.0, 30.0],
        "site": ["shop"] * 4,
        "year": [2026.0] * 4,
    }
)


def test_numbers_are_standardised_and_categories_one_hot():
    encoder, z = Encoder.fit(FRAME), 1.5**0.5
    assert encoder.features == [
        *("1", "age", "age is missing"),
        *("device = desktop", "device = mobile", "device is missing"),
    ]
    expected = [[1, -z, 0, 0, 1, 0], [1, 0, 1, 1, 0, 0], [1, z, 0, 0, 0, 1], [1, 0, 0, 0, 1, 0]]
    assert_allclose(encoder.encode_frame(FRAME), expected, atol=1e-15)
    assert encoder.count_segments(FRAME) == 3


def test_what_was_never_seen_does_no_harm():
    encoder = Encoder.fit(FRAME.drop_nulls())
    assert encoder.encode({"device": "watch", "age": 1e300}) == [1, 20]
    assert encoder.encode({"age": float("nan")}) == encoder.encode({}) == [1, 0]
    assert Encoder.fit(FRAME).encode({"device": "watch", "age": "30"}) == [1, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("seed", range(10))
def test_a_row_has_the_same_bits_alone_in_a_frame_and_after_saving(seed):
    rng = np.random.default_rng(seed)
    pools = {
        "x": [None, np.nan, np.inf, *rng.normal(size=9) * 10.0 ** rng.integers(-200, 200)],
        "count": [None, 1, 2, 10**12],
        "kind": [None, "", "NA", "a", "é"],
        "member": [None, True, False],
    }
    earlier, later = (
        pl.DataFrame(
            {name: [pool[n] for n in rng.integers(len(pool), size=rows)] for name, pool in pools.items()}
        )
        for rows in (8, 60)
    )
    encoder = Encoder.fit(earlier)
    restored = Encoder.from_json(json.loads(json.dumps(encoder.to_json(), allow_nan=False)))
    alone = [restored.encode(row) for row in later.iter_rows(named=True)]
    assert encoder.encode_frame(later).tolist() == alone
    assert [restored.encode(restored.cells(row)) for row in later.iter_rows(named=True)] == alone
    assert np.isfinite(alone).all()


def test_a_declared_range_and_numbered_categories():
    encoder = Encoder.declared({"age": [18, 90], "zone": [1, 2, 3]})
    assert_allclose(encoder.encode({"age": 90, "zone": 2.0}), [1, 3**0.5, 0, 1, 0])
    assert encoder.cells({"zone": 3}) == {"age": None, "zone": "3"}
    assert encoder.encode_frame(pl.DataFrame({"age": ["54"], "zone": [3.0]})).tolist() == [[1, 0, 0, 0, 1]]


@pytest.mark.parametrize(
    ("columns", "context", "message"),
    [
        (["age"], {}, "give each column's categories or range"),
        ({"device": "mobile"}, {}, "'device' needs two or more categories"),
        ({"age": [90, 18]}, {}, "must rise"),
        ({"user": range(600)}, {}, "601 features, and the limit is 500. 'user' has 600 categories"),
        ({"age": [18, 90]}, {"agee": 3}, "'agee' is none of its columns, which are 'age'"),
        ({"age": [18, 90]}, {"age": "old"}, "'age' must be a number, and is 'old'"),
        ({"device": ["a", "b"]}, {"device": ["a"]}, "must be text or a number"),
        ({"age": [18, 90]}, [31], "must be a dict with the keys 'age'"),
    ],
)
def test_bad_input_is_named(columns, context, message):
    with pytest.raises(InputError, match=message):
        Encoder.declared(columns).encode(context)


def test_one_context_needs_neither_numba_nor_polars():
    code = "import sys; from sweep.encoder import Encoder; Encoder.declared({'a': [0, 1]}).encode({'a': 1});"
    code += "assert not {'numba', 'polars'} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", code], check=True)
