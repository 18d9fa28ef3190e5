"""Every reader gives each run once, however its copies came about."""

import shutil
import subprocess
import threading
from pathlib import Path

import polars as pl
import pytest
from support import ROOT, SWEEP, assert_same_bits, run_here
from support.scenario import SMALL

import sweep
from sweep.store.folder import Folder, open_folder
from sweep.store.upgrade import migrate
from sweep.tracking.children import children, scored_runs

TRACED = SMALL | {"trace": True}


@pytest.fixture(scope="module")
def overlapping(tmp_path_factory):
    """Two folders with the seeds 0 to 2 and 2 to 3, and one with all four."""
    root = tmp_path_factory.mktemp("overlapping")
    seeds = {"first": 3, "second": [2, 3], "whole": 4}
    return [run_here(TRACED | {"seeds": each}, root / name) for name, each in seeds.items()]


def assert_reads_as(results, whole):
    assert_same_bits(results, whole)
    assert results.summary().equals(whole.summary())
    assert results.winners().equals(whole.winners())
    assert results.status()["pending"].to_list() == [0] * len(results.status())


def test_parts_of_overlapping_folders_that_were_put_together(overlapping, tmp_path):
    first, second, whole = overlapping
    for results in (second, first):
        shutil.copytree(results.path, tmp_path, dirs_exist_ok=True)
    merged = sweep.load(tmp_path)
    assert_reads_as(merged, whole)
    tracked = (list(children(each._reader, scored_runs(each._reader), "cell_id")) for each in (merged, whole))
    assert next(tracked) == next(tracked)

    run_here(TRACED, tmp_path)  # which tidies the files, and loses no run that it does not ask for
    for kind in ("runs", "curves", "phases", "traces"):
        assert len(pl.read_parquet(tmp_path / kind / "*.parquet")) == len(getattr(whole, kind))


def test_several_folders_load_as_one(overlapping):
    first, second, whole = overlapping
    both = sweep.load([first.path, Path(second.path), first.path])
    assert_reads_as(both, whole)
    assert both.status()["done"].to_list() == [4, 4]
    with pytest.raises(sweep.InputError, match="--out"):
        both.report()
    with pytest.raises(sweep.InputError, match="empty"):
        sweep.load([])


def test_folders_with_two_versions_of_a_file_tell_them_apart(tmp_path):
    for name, loss in (("old", 0.3), ("new", 0.6)):
        (tmp_path / "t.csv").write_text("a,b\n" + f"0.1,{loss}\n" * 9)
        run_here({"losses": {"file": tmp_path / "t.csv"}, "algorithms": "uniform"}, tmp_path / name)
    names = sweep.load([tmp_path / "new", tmp_path / "old"]).summary()["losses"]
    assert names.to_list() == ["t.csv", f"t.csv ({tmp_path / 'old'})"]


@pytest.mark.parametrize("released", ["format-1", "bc641fd/results"])
@pytest.mark.parametrize("changes", [2, 4, 5, 7, 10])
def test_a_kill_during_the_upgrade(tmp_path, monkeypatch, released, changes):
    original = sweep.load(ROOT / "tests/releases" / released)
    out, left = shutil.copytree(original.path, tmp_path / "out"), iter(range(changes))

    def mortal(change):
        def counted(*arguments):
            if next(left, None) is None:
                raise KeyboardInterrupt
            change(*arguments)

        return counted

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        for name in ("_write", "_remove"):
            patch.setattr(Folder, name, mortal(getattr(Folder, name)))
        migrate(open_folder(out))
    assert_reads_as(sweep.load(out), original)

    results = run_here({"K": 2, "T": 9, "seeds": 1, "losses": "zigzag", "algorithms": "uniform"}, out)
    assert results.runs[1:].sort("run_id").equals(original.runs.sort("run_id"))
    for kind in ("runs", "curves", "phases", "traces"):
        assert len(pl.read_parquet(out / kind / "*.parquet")) == len(getattr(results, kind))


def test_two_writers_of_a_report_do_not_share_a_temporary_file(tmp_path, monkeypatch):
    both_have_written, errors = threading.Barrier(2, timeout=60), []
    monkeypatch.setattr("os.fsync", lambda _: both_have_written.wait())

    def write(name):
        try:
            open_folder(tmp_path).write(name, name.encode())
        except sweep.SweepError as error:
            errors.append(error)

    threads = [threading.Thread(target=write, args=[name]) for name in ("index.html", "curves-1.png")]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert not errors
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        name: name for name in ("index.html", "curves-1.png")
    }


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("form", ["table", "csv"])
def test_a_summary_onto_a_full_disk_names_the_cause(form):
    with open("/dev/full", "w") as full:
        arguments = [*SWEEP, "summary", ROOT / "tests/releases/format-1", "--format", form]
        done = subprocess.run(arguments, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert (
        done.stderr == "Error: Cannot write the output: No space left on device. Make room, and try again.\n"
    )
