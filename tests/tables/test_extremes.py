"""Each reader takes an outsized file in bounded memory and work, or refuses it with the cause."""

import gzip
import json
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")

MOST_BYTES, MOST_CPU_SECONDS = 2 * 10**9, 30
# Threads reserve memory that they never touch, so the cap on data only guards the machine.
CAPPED_READ = f"""
import json, re, resource, sys
resource.setrlimit(resource.RLIMIT_DATA, ({2 * MOST_BYTES},) * 2)
resource.setrlimit(resource.RLIMIT_CPU, ({MOST_CPU_SECONDS},) * 2)
from sweep.messages.errors import InputError
from sweep.tables.options import TableOptions
from sweep.tables.read import read_table
try:
    found = read_table(sys.argv[1], TableOptions(**json.loads(sys.argv[2])))
    outcome = f"{{found.decisions if found.form == 'log' else found.T}} by {{found.K}}"
except InputError as error:
    outcome = str(error)
peak = 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(json.dumps([outcome, peak, sum(resource.getrusage(resource.RUSAGE_SELF)[:2])]))
"""
LOG = {"arm": "arm", "value": "click"}


def log(rows):
    random = np.random.default_rng(0)
    arms, users = pl.Series(["a", "b"])[random.integers(2, size=rows)], random.integers(rows // 3, size=rows)
    return pl.DataFrame({"arm": arms, "click": random.integers(2, size=rows), "user_id": users})


def wide(rows, columns):
    return pl.DataFrame(np.random.default_rng(0).random((rows, columns)).round(3))


def lines(rows, more):
    def write(path):
        texts = (
            f'{{"arm": "{"ab"[row % 2]}", "click": {row % 3 // 2}, "x": {more(row)}}}\n'
            for row in range(rows)
        )
        path.write_text("".join(texts))

    return write


def nested(depth):
    return lambda row: '{"x":' * depth + "1" + "}" * depth


def deep_parquet(path):
    cells = pa.array(range(1000))
    for _ in range(60):
        cells = pa.StructArray.from_arrays([cells], ["x"])
    pq.write_table(log(1000).to_arrow().append_column("x", cells), path, store_schema=False)


def shards(path):
    for part in range(2000):
        (path / f"part={part}").mkdir(parents=True)
        log(10).write_parquet(path / f"part={part}" / "0.parquet")


def sheet(rows, columns, far_cell=None):
    def write(path):
        book = openpyxl.Workbook()
        book.save(empty := path.with_suffix(".empty"))
        letters = [openpyxl.utils.get_column_letter(column + 1) for column in range(columns)]
        head = "".join(
            f'<c r="{letter}1" t="inlineStr"><is><t>arm {letter}</t></is></c>' for letter in letters
        )
        body = [f'<row r="1">{head}</row>']
        for row, values in enumerate(wide(rows, columns).rows(), 2):
            cells = (
                f'<c r="{letter}{row}"><v>{value}</v></c>'
                for letter, value in zip(letters, values, strict=True)
            )
            body.append(f'<row r="{row}">{"".join(cells)}</row>')
        if far_cell:
            body.append(
                f'<row r="{far_cell[1]}"><c r="{far_cell[0]}{far_cell[1]}" t="str"><v>x</v></c></row>'
            )
        with zipfile.ZipFile(empty) as old, zipfile.ZipFile(path, "w") as new:
            for name in old.namelist():
                text = old.read(name).decode().replace("<sheetData></sheetData>", "<sheetData/>")
                text = text.replace("<sheetData />", "<sheetData/>")
                new.writestr(name, text.replace("<sheetData/>", f"<sheetData>{''.join(body)}</sheetData>"))

    return write


def matrix(path):
    with path.open("wb") as file:
        np.save(file, wide(2000, 10_000).to_numpy())


QUICK = {
    "a far cell": (sheet(48, 2, ("XFD", 1_048_576)), {}, "as far as XFD1048576"),
    "keys that are ids": (lines(40_000, lambda row: f'{{"u{row}": 1}}'), LOG, "40000 by 2"),
    "deep objects": (lines(500, nested(100)), LOG, "500 by 2"),
}
LONG = {
    "csv rows": (lambda path: log(10**7).write_csv(path), LOG, "10000000 by 2"),
    "csv columns": (lambda path: wide(1000, 10_000).write_csv(path), {}, "1000 by 10000"),
    "csv, too many columns": (lambda path: wide(20, 200_000).write_csv(path), {}, "more than the limit"),
    "csv, unused columns": (
        lambda path: log(1000).hstack(wide(1000, 10_000)).write_csv(path),
        LOG,
        "1000 by 2",
    ),
    "labelled rows": (
        lambda path: log(10**6)[:, :1].hstack(wide(10**6, 20)).write_csv(path),
        {"classes": "arm"},
        "1000000 by 2",
    ),
    "labelled columns": (
        lambda path: log(1000)[:, :1].hstack(wide(1000, 5000)).write_csv(path),
        {"classes": "arm"},
        "1000 by 2",
    ),
    "one endless line": (
        lambda path: path.write_bytes(gzip.compress(b"1," * 10**8, 1)),
        {},
        "characters in a line",
    ),
    "json rows": (lambda path: log(3 * 10**6).write_ndjson(path), LOG, "3000000 by 2"),
    "json keys": (lambda path: wide(200, 10_000).write_ndjson(path), {}, "200 by 10000"),
    "json ids": (lines(10**6, lambda row: f'{{"u{row % 977}": {{"v{row % 991}": 1}}}}'), LOG, "1000000 by 2"),
    "json ids, no options": (lines(200_000, lambda row: f'{{"u{row % 400}": 1}}'), {}, "looks like a log"),
    "json depth": (lines(5000, nested(450)), LOG, "5000 by 2"),
    "json, too deep": (lines(50, nested(10_000)), LOG, "nested too deeply"),
    "parquet rows": (lambda path: log(10**7).write_parquet(path), LOG, "10000000 by 2"),
    "parquet columns": (lambda path: wide(1000, 10_000).write_parquet(path), {}, "1000 by 10000"),
    "parquet depth": (deep_parquet, LOG, "1000 by 2"),
    "parquet shards": (shards, LOG, "20000 by 2"),
    "npy": (matrix, {}, "2000 by 10000"),
    "vowpal wabbit": (
        lambda path: path.write_text("1:0:0.5 | a b\n2:1:0.5 | c d\n" * 10**6),
        {},
        "2000000 by 2",
    ),
    "xlsx rows": (sheet(399_000, 10), {}, "399000 by 10"),
    "xlsx columns": (sheet(200, 10_000), {}, "200 by 10000"),
    "xlsx, too many cells": (sheet(500_000, 10), {}, "more than the limit"),
    "xlsx, a low cell": (sheet(48, 2, ("A", 1_048_576)), {}, "48 by 2"),
    "xlsx, a wide cell": (sheet(48, 2, ("XFD", 50)), {}, "as far as XFD50"),
}


@pytest.mark.parametrize("case", [*QUICK, *(pytest.param(case, marks=pytest.mark.long) for case in LONG)])
def test_an_outsized_file(tmp_path, case):
    write, options, expected = (QUICK | LONG)[case]
    write(path := tmp_path / "data")
    printed = subprocess.check_output([sys.executable, "-c", CAPPED_READ, path, json.dumps(options)])
    outcome, peak, seconds = json.loads(printed)
    print(f"{case}: {peak / 1e6:.0f} MB, {seconds:.1f} s of CPU")
    assert expected in outcome and seconds < MOST_CPU_SECONDS
    assert peak < (MOST_BYTES if case in LONG else MOST_BYTES / 4)
