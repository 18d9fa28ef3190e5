"""The columns that are known before a decision, and labelled data."""

import numpy as np
import polars as pl
import pytest

from sweep.tables import cache, spool
from sweep.tables.formats import text

RANDOM = np.random.default_rng(0)
VISITS = pl.DataFrame(
    {
        "user_id": RANDOM.permutation(200),
        "device": RANDOM.choice(["mobile", "desktop"], 200),
        "age": RANDOM.integers(18, 80, 200),
        "arm": RANDOM.choice(["a", "b", "c"], 200),
        "click": RANDOM.integers(2, size=200),
    }
)
BY_ARM = {"arm": "arm", "value": "click", "form": "log"}


def test_a_tables_context_follows_its_rounds(read, monkeypatch):
    monkeypatch.setattr(spool, "BLOCK_VALUES", 4)
    source = "t;size;region;a;b\n3;1,5;NA;0;1\n1;;EU;1;0\n2;7;EU;;0\n4;NA;;1;1\n"
    table = read(source, context="size,region", time="t", missing="drop")
    assert (table.arms, table.values(0, 3).tolist()) == (["a", "b"], [[1, 0], [0, 1], [1, 1]])
    assert table.context.rows() == [(None, "EU"), (1.5, "NA"), (None, None)]
    assert list(table.left_out) == ["t"]


def test_a_logs_context_follows_its_rows(read):
    frame = VISITS.with_columns(day=pl.col("user_id"))
    log = read(frame, **BY_ARM, context=["age", "dev*"], columns=["a", "c"])
    assert log.context.rows() == frame.filter(pl.col("arm") != "b").sort("day")["age", "device"].rows()


def test_a_long_table_has_one_context_for_each_round(read, refusal):
    source = "t,topic,model,score\n2,law,x,1\n1,art,x,0\n1,art,y,1\n2,law,y,0\n"
    options = {"arm": "model", "value": "score", "context": "topic"}
    assert read(source, **options).context["topic"].to_list() == ["art", "law"]
    assert "differs among the rows" in refusal(source.replace("law,y", "art,y"), **options)


def test_only_a_whole_column_says_whether_it_holds_numbers(read, refusal, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2**12)
    source = "doors,shop_id,km,a,b\n" + "".join(f"2,{row % 3},{row % 99},0,1\n" for row in range(2000))
    table = read(source + "5more,1,7,1,0\n", context="doors,shop_id,km")
    assert table.context.row(-1) == ("5more", "1", 7)
    assert "line 2002, column 3 ('km'): 'far'" in refusal(source + "2,1,far,1,0\n", context="km")


def test_classes_are_arms(read):
    source = "x,colour,kind\n1,red,cat\n2,red,dog\n3,blue,Cat\n4,blue,ant\n5,red,cat\n"
    table = read(source, classes="kind")
    assert (table.arms, table.is_direction_given) == (["ant", "cat", "dog"], True)
    assert table.rows(0, 5).tolist() == [[1, 0, 1], [1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 0, 1]]
    assert table.context.columns == ["x", "colour"]
    assert read(source, classes="kind", context="colour").context.columns == ["colour"]
    assert read(source, classes="kind", values="reward").fingerprint == table.fingerprint


@pytest.mark.parametrize("separator", ",;\t")
def test_labelled_data_needs_no_numbers(read, separator):
    source = "Fungi\ncap,smell,label\nflat,none,e\nbell,foul,p\nflat,none,e\n"
    table = read(source.replace(",", separator), classes="label")
    assert (table.T, table.arms, table.context.row(0)) == (3, ["e", "p"], ("flat", "none"))


def test_ids_and_dates_are_left_out_of_an_implied_context(read):
    table = read(VISITS.with_columns(on=pl.date(2026, 3, 1)).with_row_index("n"), classes="arm")
    assert table.context.columns == ["device", "age", "click"]
    assert table.left_out == {"n": "ids", "user_id": "ids", "on": "a time"}


def test_rows_sorted_by_class_raise_a_doubt(read):
    assert "--shuffle" in read(VISITS.sort("arm"), classes="arm").doubts[0]
    assert not read(VISITS.sort("arm"), classes="arm", shuffle=True).doubts


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pl.col("user_id"), "holds ids"),
        (pl.format("u{}", "user_id"), "holds ids"),
        (1 - pl.col("click"), "gives away the outcome"),
        (pl.col("click") * pl.col("age"), "gives away the outcome"),
        (pl.when(click=1).then("device"), "gives away the outcome"),
        (pl.col("arm").str.to_uppercase(), "gives away the arm"),
        (pl.date(2026, 3, 1), "holds times"),
        (pl.lit(None), "has no values"),
    ],
    ids=range(8),
)
def test_what_cannot_be_context(refusal, column, expected):
    assert expected in refusal(VISITS.with_columns(x=column), **BY_ARM, context="age,x")


def test_more_refusals(refusal):
    assert "already read" in refusal(VISITS, **BY_ARM, context="click")
    assert "Did you mean 'device'" in refusal(VISITS, **BY_ARM, context="devise")
    assert "gives away the right answer" in refusal(VISITS.with_columns(x="arm"), classes="arm")
    assert "ids or measurements" in refusal(VISITS, classes="user_id")


def test_unused_columns_that_might_serve(read):
    assert read(VISITS.with_columns(revenue="age"), **BY_ARM).context_candidates == ["device", "age"]
    assert read(VISITS, **BY_ARM, context="age").context_candidates == ["device"]


def test_the_fingerprint_follows_the_context(read):
    readings = [
        read(VISITS, **BY_ARM),
        read(VISITS, **BY_ARM, shuffle=True),
        read(VISITS, **BY_ARM, context="age,device"),
        read(VISITS.with_columns(pl.col("age").reverse()), **BY_ARM, context="age,device"),
        read(VISITS.with_columns(pl.col("device").reverse()), **BY_ARM, context="age,device"),
    ]
    assert len({log.fingerprint for log in readings}) == 5
    assert read(VISITS.write_csv(), **BY_ARM, context="age,device").fingerprint == readings[2].fingerprint


@pytest.mark.parametrize("options", [BY_ARM | {"context": "age,device"}, {"classes": "arm"}])
def test_the_context_is_cached(read, tmp_path, monkeypatch, table_cache, options):
    monkeypatch.setattr(cache, "SMALLEST_FILE", 0)
    VISITS.write_csv(path := tmp_path / "visits.csv")
    first = read(path, **options).context
    with monkeypatch.context() as patch:
        patch.delattr("sweep.tables.read.ingest")
        assert read(path, **options).context.equals(first)
    next(table_cache.glob("*.context")).write_bytes(b"damaged")
    assert read(path, **options).context.equals(first)
