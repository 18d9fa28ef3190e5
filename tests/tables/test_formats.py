"""Packed text, other programs' formats, Parquet folders, and the rarer types of frames."""

import bz2
import datetime
import decimal
import gzip
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

TEXT = b"a,b\n0.1,0.2\n0.3,0.4\n"
NUMBERS = {"a": [0.1, 0.3], "b": [0.2, 0.4]}
BY_ARM = {"arm": "arm", "value": "click"}


def assert_is_the_table(table):
    assert (table.arms, table.values(0, table.T).tolist()) == (["a", "b"], [[0.1, 0.2], [0.3, 0.4]])


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


@pytest.mark.parametrize(
    "source",
    [
        bz2.compress(TEXT, 1),
        pa.compress(TEXT, "zstd", asbytes=True),
        zipped({"data.csv": TEXT}),
        zipped({"out/": b"", "out/data.csv": TEXT, "__MACOSX/out/._data.csv": b"\0", ".DS_Store": b"\0"}),
    ],
    ids=range(4),
)
def test_packed_text(read, source):
    assert_is_the_table(read(source))


@pytest.mark.parametrize(
    ("write", "expected"),
    [
        (lambda frame, path: frame.to_stata(path), "Stata"),
        (lambda frame, path: frame.to_stata(path, version=118), "pandas.read_stata"),
        (lambda frame, path: frame.to_feather(path), "Feather"),
        (lambda frame, path: frame.to_pickle(path), "pickle"),
        (lambda frame, path: frame.to_csv(path, compression="tar"), "Unpack"),
        (lambda frame, path: path.write_bytes(gzip.compress(frame.to_parquet())), "Unpack"),
        (lambda frame, path: path.write_bytes(zipped({"x.csv": TEXT, "y.csv": TEXT})), "'x.csv', 'y.csv'"),
    ],
    ids=range(7),
)
def test_other_formats_are_named(refusal, tmp_path, write, expected):
    write(pd.DataFrame(NUMBERS), tmp_path / "data")
    assert expected in refusal(tmp_path / "data")


class TestVowpalWabbit:
    def test_a_line_for_each_decision(self, read, refusal):
        source = "1:1:0.5 | red big\n2:-0.5:0.25 'tag|user age:3 |item x\n\n2 1:0:1e-1 3 | red\n"
        log = read(source)
        assert (log.arms, log.values.tolist(), log.is_direction_given) == (["1", "2"], [1, -0.5, 0], True)
        assert log.propensities.tolist() == [0.5, 0.25, 0.1]
        assert "line 5" in refusal(source + "1:x | red\n") and "line 5" in refusal(source + "| red\n")

    def test_a_line_for_each_action(self, read):
        first = "shared |User tom\n0:-1:0.8 |Action art\n|Action law\n\n"
        log = read(first + "shared |User ann\n|Action art\n0:0:0.2 |Action law\n\n" + first)
        assert (log.arms, log.means().tolist()) == (["Action art", "Action law"], [-1, 0])

    def test_a_table_of_pipes_and_times_is_none(self, read):
        assert_is_the_table(read("t|a|b\n10:00:01|0.1|0.2\n10:00:02|0.3|0.4\n"))


class TestFolders:
    @pytest.mark.parametrize("is_cleaned_up", [False, True])
    def test_a_delta_table_gives_its_latest_version(self, read, refusal, tmp_path, is_cleaned_up):
        deltalake = pytest.importorskip("deltalake")
        folder, whole = tmp_path / "tables" / "delta", pa.table(NUMBERS | {"city": ["x y", "x y"]})
        deltalake.write_deltalake(folder, whole, partition_by="city")
        deltalake.write_deltalake(folder, whole[:1], mode="overwrite")
        if is_cleaned_up:
            deltalake.DeltaTable(folder).create_checkpoint()
            (folder / "_delta_log" / f"{0:020}.json").unlink()
        deltalake.write_deltalake(folder, whole[1:], mode="append")
        assert_is_the_table(read(folder))
        assert_is_the_table(read(next(folder.glob("city=*"))))
        assert "is a Delta table" in refusal(folder.parent)

    def test_tables_with_hidden_deletions_are_refused(self, refusal, tmp_path):
        for name in ("data", "metadata", "_delta_log"):
            (tmp_path / name).mkdir()
        pq.write_table(pa.table(NUMBERS), tmp_path / "data" / "0.parquet")
        added = {"add": {"path": "data/0.parquet", "deletionVector": {"cardinality": 1}}}
        (tmp_path / "_delta_log" / f"{0:020}.json").write_text(json.dumps(added))
        assert "deletion vectors" in refusal(tmp_path)
        (tmp_path / "metadata" / "v1.metadata.json").write_text("{}")
        assert "Iceberg" in refusal(tmp_path) and "Iceberg" in refusal(tmp_path / "data")

    def test_the_null_partition_is_no_arm(self, read, refusal, tmp_path):
        pq.write_to_dataset(
            pa.table({"arm": ["a", "b", None], "click": [1, 0, 1]}), tmp_path / "log", ["arm"]
        )
        assert "no place without this cell" in refusal(tmp_path / "log", **BY_ARM)
        assert read(tmp_path / "log", **BY_ARM, missing="drop").arms == ["a", "b"]

    def test_a_partition_key_is_no_arm_unless_it_is_named(self, read, tmp_path):
        pq.write_to_dataset(pa.table(NUMBERS | {"store": [7, 30]}), tmp_path / "parts", ["store"])
        assert_is_the_table(read(tmp_path / "parts"))
        assert read(tmp_path / "parts", columns="a,store").arms == ["a", "store"]

    @pytest.mark.parametrize("name", [None, "depth"])
    def test_a_float_index_is_no_arm(self, read, tmp_path, name):
        x, a, b = np.random.default_rng(0).random((3, 9))
        frame = pd.DataFrame({"a": a, "b": b}, index=pd.Index(x, name=name))
        frame.to_parquet(tmp_path / "frame.parquet")
        assert read(tmp_path / "frame.parquet").arms == read(frame).arms == ["a", "b"]


ODD_COLUMNS = {
    "zone": pa.array([0, 1], pa.timestamp("s", "+05:30")),
    "json": pa.array(['{"x": 1}', "[]"]).cast(pa.json_()),
    "uuid": pa.array([b"\xff" * 16, b"\xfe" * 16], pa.binary(16)).cast(pa.uuid()),
    "bytes": pa.array([b"\xff\xfe", b"caf\xe9"]),
    "bad text": pa.array([b"\xff\xfe", b"caf\xe9"]).view(pa.string()),
    "zones in a list": pa.array([[0], [1]], pa.list_(pa.timestamp("s", "+05:30"))),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.ones((2, 2, 2))),
    "map": pa.array([[("k", 1)], []], pa.map_(pa.string(), pa.int8())),
    "categories": pa.array(["x", None]).dictionary_encode(),
    "nothing": pa.nulls(2),
}


@pytest.mark.parametrize("name", ODD_COLUMNS)
def test_parquet_with_an_odd_column(read, tmp_path, name):
    pq.write_table(pa.table(NUMBERS | {"odd": ODD_COLUMNS[name]}), tmp_path / "t.parquet")
    assert_is_the_table(read(tmp_path / "t.parquet"))


@pytest.mark.parametrize("kind", [pa.decimal256(50, 20), pa.decimal128(9, 2), pa.decimal64(9, 2)], ids=str)
def test_parquet_with_decimals(read, tmp_path, kind):
    b = pa.array([decimal.Decimal("0.2"), decimal.Decimal("0.4")], kind)
    pq.write_table(pa.table(NUMBERS | {"b": b}), tmp_path / "t.parquet")
    assert_is_the_table(read(tmp_path / "t.parquet"))


INDIA = datetime.timezone(datetime.timedelta(hours=5.5))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2026", periods=2, tz=INDIA),
        *(pd.period_range("2026", periods=2, freq=f) for f in "DWQh"),
    ],
    ids=lambda times: str(times.dtype),
)
def test_zones_and_periods_are_times(read, tmp_path, times):
    frame = pd.DataFrame(NUMBERS, index=times.rename("when"))[::-1]
    for one in (frame, frame.reset_index()):
        one.to_parquet(tmp_path / "t.parquet")
        assert_is_the_table(read(one, time="when"))
        assert_is_the_table(read(tmp_path / "t.parquet", time="when"))
        assert read(tmp_path / "t.parquet").arms == ["a", "b"]


def test_periods_are_times_where_pandas_is_not_imported(tmp_path):
    pd.DataFrame(NUMBERS | {"on": pd.period_range("2026", periods=2, freq="M")}).to_parquet(tmp_path / "t")
    code = "import sys; from sweep.tables.read import *; from sweep.tables.options import *\n"
    code += "print(read_table(sys.argv[1], TableOptions()).left_out)"
    assert subprocess.check_output([sys.executable, "-c", code, tmp_path / "t"]) == b"{'on': 'a time'}\n"


@pytest.mark.parametrize(
    "more",
    [
        {"b": pd.arrays.SparseArray([0.2, 0.4], fill_value=0.2)},
        {"b": np.array([0.2, 0.4], np.longdouble)},
        {"b": pd.array([decimal.Decimal(b) for b in ("0.2", "0.4")], pd.ArrowDtype(pa.decimal256(50, 2)))},
        {"odd": [b"\xff", None]},
        {"odd": pd.Series(["\udcff", "x"], dtype=object)},
        {"odd": [[1], {"k": 2}]},
        {"odd": pd.interval_range(0, 2)},
        {"odd": [1j, 2j]},
    ],
    ids=range(8),
)
def test_pandas_with_an_odd_column(read, more):
    assert_is_the_table(read(pd.DataFrame(NUMBERS | more)))


def test_bytes_may_name_arms_and_users(read):
    log = read(
        pl.DataFrame({"arm": [b"a", b"b", b"a"], "click": [1, 0, 1], "u": [b"\xff", b"\xfe", b"\xff"]}),
        **BY_ARM,
        user="u",
    )
    assert (log.arms, log.users.tolist()) == (["a", "b"], [0, 1, 0])


class TestWhatIsNotUsed:
    def test_keys_that_are_ids(self, read):
        rows = [{"arm": "ab"[row % 2], "click": row % 3 == 0, "by": {f"u{row}": 1}} for row in range(300)]
        rows[7]["when"] = 1
        source = "\n".join(map(json.dumps, rows))
        log = read(source, **BY_ARM)
        assert (log.values.sum(), log.left_out) == (100, {})
        assert read(source, **BY_ARM, context="when").context["when"].sum() == 1

    def test_deep_objects(self, read, refusal):
        def source(depth):
            deep = '{"x":' * depth + "1" + "}" * depth
            return "".join(f'{{"arm": "{arm}", "click": 1, "x": {deep}}}\n' for arm in "ab")

        assert read(source(100), **BY_ARM).decisions == read(source(600), **BY_ARM).decisions == 2
        assert "nested too deeply" in refusal(source(500_000), **BY_ARM)

    def test_a_far_cell(self, read, refusal, tmp_path):
        book = openpyxl.Workbook()
        for row in [("a", "b"), (0.1, 0.2), (0.3, 0.4)]:
            book.active.append(row)
        book.active["ZZ9000"].number_format = "0.00"
        book.save(path := tmp_path / "book.xlsx")
        assert_is_the_table(read(path))
        book.active["ZZ9000"] = "x"
        book.save(path)
        assert "as far as ZZ9000" in refusal(path)
        book.create_sheet("Good").append(["a", "b"])
        for row in [(0.1, 0.2), (0.3, 0.4)]:
            book["Good"].append(row)
        book.save(path)
        assert_is_the_table(read(path, sheet="Good"))
