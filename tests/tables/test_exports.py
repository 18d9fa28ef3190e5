"""Small exports with the quirks of real ones, each beside others of its kind. The files are made up."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

import sweep

INPUTS = Path(__file__).parent / "inputs"


def totals(table):
    return dict(zip(table.arms, table.values(0, table.T).sum(axis=0).tolist(), strict=True))


def said(reading):
    return "\n".join(reading.notices)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("numbered_log.csv", {"0": (24, 6), "1": (18, 9), "2": (18, 15)}),
        ("daily_counts.csv", {"blue": (9255, 168), "green": (9196, 346)}),
        ("service.jsonl", {"east": (12, 2), "south": (7, 5), "west": (11, 6)}),
    ],
)
def test_logs(read, refusal, name, expected):
    assert "looks like a log" in refusal(INPUTS / name)
    log = read(INPUTS / name, form="log")
    figures = zip(log.counts(), np.bincount(log.chosen, log.values), strict=True)
    assert dict(zip(log.arms, figures, strict=True)) == expected


@pytest.mark.parametrize(
    ("options", "direction"), [({}, "Lower counts as better"), ({"values": "reward"}, "Higher is")]
)
def test_a_run_names_its_arms_and_its_direction(tmp_path, capsys, options, direction):
    sweep.run(INPUTS / "clicks_wide.csv", tmp_path / "out", dry_run=True, **options)
    printed = capsys.readouterr().err
    assert "'ad 1', 'ad 2', 'ad 3'" in printed and direction in printed


def test_the_files_own_numbers_come_back(read):
    table = read("a,b\n0.1,-3.3\n1e9,7\n", values="reward")
    assert table.values(0, 2).tolist() == [[0.1, -3.3], [1e9, 7]]
    assert table.scaling.to_values(table.rows(0, 2)) == pytest.approx(table.values(0, 2), abs=1e-6)
    assert totals(read(INPUTS / "clicks_wide.csv", values="reward"))["ad 3"] == 11


def test_line_breaks_in_quotes(read, refusal):
    table = read(INPUTS / "quoted_breaks.csv")
    assert (table.T, totals(table)) == (6, {"small": 3, "large": 5})
    source = (INPUTS / "quoted_breaks.csv").read_text()
    assert "Close or remove its quote" in refusal(source.replace('Answer:"', "Answer:", 1))
    assert "Close or remove its quote" in refusal('a,b,note\n1,2,x\n3,4,"open\n5,6,y\n')


@pytest.mark.parametrize(
    "note",
    ["x\n1,2,3\ny", "# Title\nthe total", "x\n1;2\n3;4\n5|6\ny", 'a ""b""\n\n', "x\n" * 20_000],
    ids=range(5),
)
def test_any_text_may_be_quoted(read, note):
    assert totals(read("note,a,b\n" + f'"{note}",1,2\n' * 3)) == {"a": 3, "b": 6}


def test_two_stray_quotes_get_a_notice(read):
    assert "from line 3" in said(read('note,a,b\nw,1,2\n"x,3,4\ny,5,6\nz",7,8\n'))


def test_totals_beside_the_arms(read):
    assert totals(read(INPUTS / "pivot.csv")) == {"North": 288, "South": 244, "West": 283}
    assert read(
        'a,b,East Total,c,d,West Total,All\n1,2,3,4,999,"1,003","1,006"\n2,1,3,1,1,2,5\n'
    ).arms == list("abcd")
    assert read("Sum,a,b\n3,1,2\n5,4,1\n").arms == ["a", "b"]
    assert read("Shell,BP,Total\n3,1,2\n5,4,1\n").K == 3
    assert read(INPUTS / "pivot.csv", columns=["North", "Grand Total"]).K == 2


def test_a_code_for_missing(read):
    assert "--na -200" in said(read(INPUTS / "sensors.csv"))
    table = read(INPUTS / "sensors.csv", na=-200, missing="drop", time="Date,Time")
    assert table.T == 16 and "--na" not in said(table)


@pytest.mark.parametrize(
    ("code", "is_noticed"), [(-9999, True), (-1, True), (32767, True), (0, False), (95, False)]
)
@pytest.mark.parametrize("options", [{}, {"scale": [-1e5, 1e5]}, {"target": "0"}])
def test_codes_late_in_a_file(read, monkeypatch, code, is_noticed, options):
    monkeypatch.setattr("sweep.tables.formats.frames.CHUNK_CELLS", 1)
    values = np.random.default_rng(0).uniform(100, 200, (900, 3))
    values[[300, 700, 701], 0] = code
    assert (f"{code} occurs 3 times" in said(read(values, **options))) == is_noticed


@pytest.mark.parametrize("date", ["", "10/03/2026 ", "2026-03-10T", "10.03.26 "])
def test_a_clock_with_dots(read, date):
    source = f"when;a;b\n{date}18.00.00;3;0\n{date}9.30.15;2;0\n{date}09.30.05;1;0\n"
    assert read(source, time="when").values(0, 3)[:, 0].tolist() == [1, 2, 3]


@pytest.mark.parametrize("bands", [("25-34", "35-44"), ("18-24", "13-17"), ("0-1000", "50-1000")])
def test_a_band_is_no_time(read, bands):
    assert read("band,a,b\n{},1,2\n{},3,1\n".format(*bands)).left_out == {"band": "text"}


def test_forecasts(read, refusal):
    path = INPUTS / "forecasts.csv"
    assert "--target actual" in said(read(path))
    table = read(path, target="actual")
    assert totals(table) == {"model_a": 16, "model_b": 87, "model_c": 22}
    assert (table.quantity, table.is_direction_given) == ("absolute error", True)
    assert read(path, target="actual", error="squared").values(0, 1).tolist() == [[4, 121, 4]]
    assert "the true value is missing" in refusal(path.read_text().replace(",109,", ",,"), target="actual")
    long = "day,by,guess,y\n1,a,3,5\n1,b,9,5\n2,a,1,0\n2,b,-3,0\n"
    assert totals(read(long, arm="by", value="guess", target="y")) == {"a": 3, "b": 7}


def test_numbers_stored_as_text_beside_real_ones(read, refusal, tmp_path):
    def workbook(*cells):
        book = openpyxl.Workbook()
        for row in [("a", "b"), *zip(cells, [1.234, 2.125, 0.5], strict=True)]:
            book.active.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    assert read(workbook("1,5", "2,250", "1.234")).values(0, 3).T.tolist() == [
        [1.5, 2.25, 1234],
        [1.234, 2.125, 0.5],
    ]
    assert read(workbook("1,234.5", "2,250", 3)).values(0, 3)[:, 0].tolist() == [1234.5, 2250, 3]
    assert "--decimal comma" in refusal(workbook("1,250", 2.5, 3))
    assert read(workbook("1,250", 2.5, "1.250"), decimal="comma").values(0, 3)[:, 0].tolist() == [
        1.25,
        2.5,
        1250,
    ]
