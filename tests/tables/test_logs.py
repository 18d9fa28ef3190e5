"""Logs: told from tables, read to the right figures, and refused where they make no sense."""

import datetime
import gzip
import json
import shlex

import numpy as np
import polars as pl
import pytest
from typer.testing import CliRunner

import sweep
from sweep.cli.commands import app
from sweep.messages.errors import InputError
from sweep.tables import cache, limits, spool
from sweep.tables.formats import text
from sweep.tables.shapes import form

CLICKS = "time,banner,click,propensity\n1,blue,1,0.25\n3,blue,0,0.5\n4,red,0,0.5\n2,red,1,0.75\n5,red,1,0.5\n"
BY_CLICK = {"arm": "banner", "value": "click"}
COUNTS = "day,banner,views,click\n2026-03-01,blue,100,5\n2026-03-01,red,50,10\n2026-03-02,blue,300,3\n"
BY_COUNTS = {**BY_CLICK, "trials": "views"}


def rows(log):
    return [(log.arms[arm], value) for arm, value in zip(log.chosen, log.values, strict=True)]


def says(reading, words):
    return any(words in notice for notice in reading.notices)


def inspect(*words):
    return json.loads(
        CliRunner().invoke(app, ["inspect", *map(str, words), "--json"], catch_exceptions=False).stdout
    )


def test_decisions_come_in_time_order_with_their_own_numbers(read):
    log = read(CLICKS, **BY_CLICK, propensity="propensity", values="reward")
    assert rows(log) == [("blue", 1), ("red", 1), ("blue", 0), ("red", 0), ("red", 1)]
    assert log.propensities.tolist() == [0.25, 0.75, 0.5, 0.5, 0.5]
    assert log.times.tolist() == [1, 2, 3, 4, 5]
    assert log.losses().tolist() == [0, 0, 1, 1, 0]
    assert (log.quantity, log.is_direction_given, log.left_out) == ("click", True, {})
    assert rows(read(CLICKS, **BY_CLICK, time="none"))[1] == ("blue", 0)


def test_a_duration_called_time_does_not_order_a_log(read):
    log = read("time,banner,click\n90,a,1\n30,b,1\n70,a,0\n20,b,0\n", **BY_CLICK)
    assert (log.values.tolist(), log.times) == ([1, 1, 0, 0], None)
    assert says(log, "--time time")


def test_of_two_times_the_one_that_the_file_follows_is_taken(read, refusal):
    source = "joined,shown,banner,click\n2024-03-01,{},a,1\n2024-01-01,{},b,0\n2024-02-01,{},a,0\n"
    log = read(source.format("2025-01-01", "2025-01-02", "2025-01-02"), **BY_CLICK, form="log")
    assert (log.values.tolist(), np.diff(log.times).astype(bool).tolist()) == ([1, 0, 0], [True, False])
    shuffled = source.format("2025-01-02", "2025-01-03", "2025-01-01")
    assert "in order by none" in refusal(shuffled, **BY_CLICK, form="log")
    newest_first = read(source.format("2025-01-03", "2025-01-02", "2025-01-01"), **BY_CLICK, form="log")
    assert newest_first.values.tolist() == [0, 0, 1]
    # A signup's date is no reason to sort the rows of one day.
    assert "in order by none" in refusal(source.format(*["2025-01-01"] * 3), **BY_CLICK, form="log")


def test_counts_stay_counts(read):
    log = read(COUNTS + "2026-03-02,red,,\n2026-03-03,red,0,0\n", **BY_COUNTS)
    assert (log.trials.tolist(), log.decisions, log.counts().tolist()) == ([100, 50, 300], 450, [400, 50])
    assert (log.means().tolist(), log.losses().tolist()) == ([0.02, 0.2], [0.05, 0.2, 0.01])
    assert says(log, "Skipped 2 rows with no trials")


def test_rows_of_totals_are_no_arm(read):
    log = read(
        COUNTS.replace("5\n", "5\n2026-03-01,Total,150,15\n") + "2026-03-02,Total,300,3\n", **BY_COUNTS
    )
    assert (log.arms, log.decisions) == (["blue", "red"], 450)


def test_an_arm_named_like_a_total_keeps_its_last_row(read):
    assert read("rule,loss\nmin,1\nmax,0\nmin,0\nmax,1\n", arm="rule", value="loss").decisions == 4


def test_the_value_of_uniform_play(tmp_path):
    (path := tmp_path / "log.csv").write_text(CLICKS)
    options = [path, "--arm", "banner", "--value", "click", "--propensity", "propensity"]
    found = inspect(*options)
    assert (found["form"], found["K"], found["rows"], found["counts"]) == ("log", 2, 5, [2, 3])
    clicked = 2 + 2 / 3 + 1  # the weights are 0.5 / propensity
    assert found["uniform_ips"] == pytest.approx(clicked / 5)
    assert found["uniform_snips"] == pytest.approx(clicked / (clicked + 2))
    assert inspect(*options, "--columns", "blue")["uniform_ips"] == pytest.approx(4 / 5)


@pytest.mark.parametrize(
    "source", [CLICKS, COUNTS + "2026-03-02,red,9,1\n", "arm,x\n0,.1\n1,.2\n0,.3\n1,.4\n"]
)
def test_the_command_that_a_refusal_prints_reads_the_log(read, refusal, source):
    command = shlex.split(refusal(source, name="it's a log.csv", na="-1").splitlines()[-1])
    assert command[:2] == ["sweep", "inspect"]
    found = inspect(*command[2:])
    assert (found["form"], found["K"]) == ("log", 2)
    assert read(source, form="log").counts().tolist() == found["counts"]


def test_a_doubtful_log_is_read_as_wide_with_a_word(read):
    source = "colour,x,y\n" + "red,1,2\nblue,3,1\n" * 3
    assert says(read(source), "--arm colour  (red, blue)\n  --value x  (1, 3)\n  --value y  (2, 1)")
    assert not says(read(source, form="wide"), "--arm")
    assert says(read(CLICKS, columns=["click", "propensity"]), "--arm banner")


@pytest.mark.parametrize(
    "header",
    [
        "ad 1,ad 2,ad 3",
        "arm_0,arm_1,arm_2",
        "group,clicks_a,clicks_b",
        "control,treatment,x",
        "model_a,model_b,score",
    ],
)
def test_a_wide_table_is_not_refused_for_its_names(read, header):
    assert read(f"{header}\n" + "0,1,0\n1,1,0\n0,0,1\n" * 4).form == "wide"


@pytest.mark.parametrize("K", [2, 3, 30])
@pytest.mark.parametrize("rows_per_time", [0.01, 1, 5, 200])
def test_a_log_is_told_from_a_long_table_however_coarse_its_times(read, monkeypatch, K, rows_per_time):
    monkeypatch.setattr(form, "SAMPLE_ROWS", 1000)
    random, n = np.random.default_rng(K), 3000
    times = np.sort(random.integers(n // rows_per_time, size=n))
    frame = pl.DataFrame({"time": times, "a": random.integers(K, size=n), "v": random.random(n).round()})
    log = read(frame, arm="a", value="v")
    assert (log.arms, log.values.tolist()) == (list(map(str, range(K))), frame["v"].to_list())
    whole = frame.with_columns(time=np.arange(n) // K, a=np.arange(n) % K).sample(
        fraction=1, shuffle=True, seed=0
    )
    assert n // K == read(whole, arm="a", value="v").T


def test_filling_a_log_is_never_proposed_or_done_without_a_word(read, refusal):
    assert says(read(CLICKS, **BY_CLICK, missing="fill"), "looks like a log: 50% of the table has no row")
    gap = CLICKS.replace("blue,0", "blue,")
    assert "--missing fill" not in refusal(gap, **BY_CLICK)
    assert "cannot be filled" in refusal(gap, **BY_CLICK, form="log", missing="fill")
    assert read(gap, **BY_CLICK, missing="drop").decisions == 4


@pytest.mark.parametrize(
    ("source", "options", "expected"),
    [
        (CLICKS.replace("0.75", "75"), {"propensity": "propensity"}, "line 5, column 4 ('propensity')"),
        (CLICKS.replace("0.75", "0"), {"propensity": "propensity"}, "above 0"),
        (CLICKS.replace("red,1", "red,maybe"), {}, "line 5, column 3 ('click'): 'maybe'"),
        (CLICKS.replace("red", "blue"), {"form": "log"}, "two arms or more"),
        (CLICKS, {"trials": "click"}, "different columns"),
        (COUNTS.replace("50,", "0,"), {"trials": "views"}, "line 3, column 3 ('views')"),
        (COUNTS.replace("50,", "1.5,"), {"trials": "views"}, "whole number"),
        (COUNTS.replace("50,", "1e16,"), {"trials": "views"}, "limit"),
        (COUNTS.replace("50,10", "50,"), {"trials": "views"}, "If a gap means 0"),
        ("banner,views,click\na,10,5%\nb,20,6%\n", {"trials": "views"}, "is a rate"),
    ],
)
def test_refusals(refusal, source, options, expected):
    assert expected in refusal(source, **BY_CLICK, **options)


def test_doubts_are_voiced(read):
    assert says(read(CLICKS, **BY_CLICK), "--propensity propensity")
    assert says(read(COUNTS, **BY_CLICK, form="log"), "--trials views")
    assert says(read(COUNTS, arm="banner", value="views", trials="click"), "swapped")
    assert says(read("banner,click\na,1\na,0\nb,1\nb,1\n", **BY_CLICK), "come all together")


def test_spellings_of_an_arm(read):
    source = "banner,click\nA,1\nb,0\na ,0\nA,1\n"
    assert read(source, **BY_CLICK).counts().tolist() == [3, 1]
    assert read(source, **BY_CLICK, columns=["a", "A"]).counts().tolist() == [1, 2]


def test_a_stray_spelling_is_merged_or_pointed_out(read):
    log = read("banner,click\n" + "red,1\nblue,0\n" * 6 + "red.,1\nbleu,0\n", **BY_CLICK)
    assert (log.arms, log.counts().tolist()) == (["bleu", "blue", "red"], [1, 6, 7])
    assert says(log, "Only one row each names 'bleu'")


def test_yes_and_no_are_outcomes_and_an_id_may_have_gaps(read):
    rows = [f"{user},{'ab'[user % 2]},{['Yes', 'no', 'NO'][user % 3]},web\n" for user in range(1200)]
    source = "user_id,banner,click,site\n" + "".join(rows) + ",a,yes,web\nguest,b,no,web\n" * 60
    assert read(source, **BY_CLICK).values.sum() == read(source, form="log").values.sum() == 460


def test_a_log_with_no_number_in_it(read):
    assert read("banner,click\na,yes\nb,no\na,No\nb,no\n", form="log").means().tolist() == [0.5, 0]


def test_a_first_column_that_begins_like_a_comment(read):
    assert read("# of views,banner,click\n10,a,1\n20,b,0\n", **BY_CLICK, trials="# of views").decisions == 30


def test_several_files_are_one_log_whatever_their_formats(read, refusal, tmp_path):
    frame = pl.read_csv(CLICKS.encode())
    paths = [tmp_path / name for name in ("a.csv", "b.parquet", "c.jsonl")]
    frame[:2].write_csv(paths[0], separator=";")
    frame[2:4, ::-1].write_parquet(paths[1])
    frame[4:].write_ndjson(paths[2])
    assert read(paths, **BY_CLICK).fingerprint == read(CLICKS, **BY_CLICK).fingerprint
    assert "named twice" in refusal([*paths, paths[0]], **BY_CLICK)
    frame[4:].with_columns(click=pl.lit("x")).write_ndjson(paths[2])
    assert "c.jsonl, line 1, column 3" in refusal(paths, **BY_CLICK)
    frame[4:].rename({"click": "tap"}).write_ndjson(paths[2])
    assert "differ in the columns 'click', 'tap'" in refusal(paths, **BY_CLICK)


@pytest.mark.parametrize(
    ("probability", "kept"), [([0.5, 0.25, 0.5, 0.1], [0.5, 0.25, 0.1]), ([None] * 4, None)]
)
def test_a_learners_log_needs_no_options(read, probability, kept):
    now = datetime.datetime(2026, 3, 1, tzinfo=datetime.UTC)
    columns = {"id": range(4), "time": [now] * 4, "arm": list("baab"), "probability": probability}
    frame = pl.DataFrame(columns | {"value": [12.5, 3, None, 7]}, strict=False)
    for log in (read(frame), read(frame.write_csv())):
        assert rows(log) == [("b", 12.5), ("a", 3), ("b", 7)]
        assert kept == (None if log.propensities is None else log.propensities.tolist())
        assert says(log, "1 decision with no outcome yet")


def test_the_fingerprint_follows_what_is_played(read):
    def fingerprint(source, **options):
        return read(source, **BY_CLICK, **options).fingerprint

    assert fingerprint(CLICKS) == fingerprint(CLICKS.replace("red", "rose").replace("5,rose", "9,rose"))
    others = [
        fingerprint(CLICKS),
        fingerprint(CLICKS, values="reward"),
        fingerprint(CLICKS, time="none"),
        fingerprint(CLICKS, propensity="propensity"),
        fingerprint(CLICKS.replace("5,red", "5,blue")),
    ]
    assert len(set(others)) == len(others)


def test_a_log_comes_whole_from_the_cache(read, tmp_path, monkeypatch, table_cache):
    monkeypatch.setattr(cache, "SMALLEST_FILE", 0)
    monkeypatch.setattr(spool, "BLOCK_VALUES", 4)
    (path := tmp_path / "log.csv").write_text(COUNTS)
    first = read(path, **BY_COUNTS)
    (entry,) = table_cache.glob("*.f64")
    with monkeypatch.context() as patch:
        patch.delattr("sweep.tables.read.ingest")
        np.testing.assert_equal(vars(read(path, **BY_COUNTS)), vars(first))
    entry.write_bytes(entry.read_bytes()[:-8])
    np.testing.assert_equal(vars(read(path, **BY_COUNTS)), vars(first))
    assert read(path, **BY_COUNTS, values="loss").is_direction_given


@pytest.mark.parametrize("options", [{}, {"form": "log"}])
def test_a_log_past_the_limit_is_refused_before_it_is_read(refusal, monkeypatch, options):
    monkeypatch.setattr(text, "BLOCK_BYTES", 2**14)
    monkeypatch.setattr(limits, "LOG_ROWS", 10_000)
    source = "time,banner,click\n" + "".join(f"{row:05},{'ab'[row % 2]},1\n" for row in range(20_000))
    assert "more than the limit of 10,000" in refusal(source + "\0", **BY_CLICK, **options)


class TestJsonLines:
    LINES = (
        '{"at": 2, "to": {"name": "a"}, "ok": true}\n{"ok": false, "at": 1, "to": {"name": "b"}, "x": [1]}\n'
    )
    OPTIONS = {"arm": "to.name", "value": "ok", "time": "at"}  # noqa: RUF012

    @pytest.mark.parametrize(
        "source",
        [
            LINES,
            LINES.strip().replace("\n", "\r\n\r\n"),
            LINES.replace("true", "1"),
            LINES.replace("true", '"1"'),
            LINES.replace("[1]", "NaN"),
            LINES.replace("true", 'true, "x": {"y": 1}'),
            LINES.replace("true", 'true, "y": {}'),
            LINES.encode("utf-16"),
            gzip.compress(LINES.encode()),
        ],
        ids=range(9),
    )
    def test_forms(self, read, source):
        assert rows(read(source, **self.OPTIONS)) == [("b", 0), ("a", 1)]

    @pytest.mark.parametrize("line", ['{"at": 3, "to', "[1]", "starting up", "null", '{"at": 3} {"at": 4}'])
    def test_a_bad_line_is_named(self, refusal, line):
        assert "line 3" in refusal(self.LINES + line, **self.OPTIONS)

    def test_blocks_may_differ(self, read, monkeypatch):
        monkeypatch.setattr(text, "BLOCK_BYTES", 500)
        log = read(self.LINES * 40 + self.LINES.replace("true", '0.5, "late": 1') * 40, **self.OPTIONS)
        assert log.means().tolist() == [0.75, 0]
        assert says(log, "'late'")


def test_a_list_of_files_in_a_spec_starts_from_its_folder(tmp_path):
    (tmp_path / "a.csv").write_text(CLICKS)
    (tmp_path / "spec.toml").write_text('losses = {file = ["a.csv", "b.csv"]}\nalgorithms = {name = "exp3"}')
    with pytest.raises(InputError, match=f"no file {tmp_path}/b.csv"):
        sweep.run(tmp_path / "spec.toml", dry_run=True)
