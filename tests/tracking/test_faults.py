"""MLflow loses its replies, or a user deletes things, and it ends up with each cell once."""

import itertools
import shutil

import pytest
from support import run_here
from support.scenario import HAZARDS, SMALL, assert_tracked_once, sync, tracked

import sweep


@pytest.mark.parametrize("call", ["create_experiment", "create_run", "log_batch", "set_terminated"])
def test_a_lost_reply_makes_nothing_twice(tmp_path, monkeypatch, call):
    from mlflow import MlflowClient

    real, count = getattr(MlflowClient, call), itertools.count()

    def loses_replies(*arguments):
        reply = real(*arguments)
        if next(count) < 2:
            raise ConnectionResetError
        return reply

    run_here(SMALL, tmp_path)
    monkeypatch.setattr(MlflowClient, call, loses_replies)
    for _ in range(1 if call == "create_experiment" else 2):
        with pytest.raises(sweep.SweepError, match="ConnectionResetError"):
            sync(tmp_path)
    sync(tmp_path)
    assert sync(tmp_path) == 0
    assert_tracked_once(tmp_path)


def test_a_cell_whose_runs_change_is_replaced(tmp_path):
    for seeds in ([0, 1], [0, 1, 2]):
        run_here(SMALL | {"seeds": seeds}, tmp_path)
        sync(tmp_path)
        assert_tracked_once(tmp_path)
    shutil.rmtree(tmp_path / "runs")
    run_here(SMALL | {"seeds": [3, 4, 5]}, tmp_path)
    sync(tmp_path)
    assert_tracked_once(tmp_path)


def test_a_rebuilt_manifest_is_still_the_same_sweep(tmp_path):
    run_here(SMALL, tmp_path)
    sync(tmp_path)
    (tmp_path / "manifest.json").write_text("{")
    with pytest.raises(sweep.InputError, match=r"manifest\.json is damaged"):
        sweep.load(tmp_path)
    run_here(SMALL, tmp_path)
    assert sync(tmp_path) == 0
    assert_tracked_once(tmp_path)


def test_a_failed_cell_shows_with_its_error(tmp_path):
    run_here(SMALL | {"plugins": [str(HAZARDS)], "algorithms": [{"name": "fragile", "raises": 1}]}, tmp_path)
    sync(tmp_path)
    child, parent = sorted(tracked(tmp_path)[1], key=lambda run: run.data.tags["sweep.key"] == "parent")
    assert (child.info.status, parent.info.status) == ("FAILED", "FAILED")
    assert "set to fail" in child.data.tags["error"]


def test_a_dead_sweep_does_not_show_as_running(tmp_path):
    def state_of_parent():
        sync(tmp_path)
        return {run.data.tags["sweep.key"]: run.info.status for run in tracked(tmp_path)[1]}["parent"]

    folder = run_here(SMALL, tmp_path)._reader.folder
    folder.write("status.json", folder.read("status.json").replace(b"finished", b"running"))
    with folder.locked():
        assert state_of_parent() == "RUNNING"
    assert state_of_parent() == "KILLED"


def test_a_deleted_experiment_stays_deleted_and_another_takes_its_place(tmp_path):
    name = run_here(SMALL, tmp_path).manifest["name"]
    sync(tmp_path)
    client, _ = tracked(tmp_path)
    for deleted in (name, f"{name} (2)"):
        client.delete_experiment(client.get_experiment_by_name(deleted).experiment_id)
        assert (sync(tmp_path), sync(tmp_path)) == (2, 0)
        assert_tracked_once(tmp_path)
    assert {each.name for each in client.search_experiments()} == {"Default", f"{name} (3)"}


@pytest.mark.parametrize("is_parent", [True, False])
def test_a_deleted_run_is_made_again_and_no_child_is_an_orphan(tmp_path, is_parent):
    run_here(SMALL, tmp_path)
    sync(tmp_path)
    client, runs = tracked(tmp_path)
    deleted = next(run for run in runs if (run.data.tags["sweep.key"] == "parent") == is_parent)
    client.delete_run(deleted.info.run_id)
    assert sync(tmp_path) == (0 if is_parent else 1)
    assert_tracked_once(tmp_path)


def test_another_sweep_may_make_the_experiment_first(tmp_path, monkeypatch):
    from mlflow import MlflowClient

    real = MlflowClient.create_experiment
    monkeypatch.setattr(MlflowClient, "create_experiment", lambda *each: real(*each) and real(*each))
    run_here(SMALL, tmp_path)
    assert sync(tmp_path) == 2
