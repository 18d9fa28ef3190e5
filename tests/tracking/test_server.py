"""A real MLflow server that goes away, or is busy."""

import itertools
import os
import sys

import pytest
from support import assert_same_bits, run_here
from support.proxy import HANG_UP, proxying
from support.scenario import SMALL, assert_tracked_once, free_port, serving, sync, tracked

import sweep
from sweep.store import retry
from sweep.store.folder import open_folder
from sweep.tracking import retries
from sweep.tracking.destination import Destination


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """Its port and its store. MLflow's app starts much sooner under Flask than under `mlflow server`."""
    store, port = Destination(open_folder(tmp_path_factory.mktemp("server"))), free_port()
    client = store.client()
    settings = {"_MLFLOW_SERVER_FILE_STORE": store.uri, "_MLFLOW_SERVER_ARTIFACT_ROOT": store.artifacts}
    settings["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    with serving([sys.executable, "-m", "flask", "--app", "mlflow.server:app", "run"], port, **settings):
        yield port, client


@pytest.fixture
def proxy(server, monkeypatch):
    port, client = server
    for run in client.search_runs([each.experiment_id for each in client.search_experiments()]):
        client.delete_run(run.info.run_id)
    monkeypatch.setattr(retry, "FIRST_PAUSE_SECONDS", 0.001)
    with proxying(port) as proxy:
        proxy.store = client.tracking_uri
        yield proxy


@pytest.mark.slow
def test_a_server_that_goes_away_fails_nothing_and_is_caught_up(study, undisturbed, proxy):
    study.start("--workers", "0", "--tracking-uri", proxy.url)
    study.wait_for(lambda: len(tracked(study.out, proxy.store)[1]) > 1)
    proxy.fault = lambda request: HANG_UP
    assert_same_bits(study.finish(), undisturbed)
    assert f"MLflow at {proxy.url} failed" in study.log and "sweep sync" in study.log

    proxy.fault = lambda request: None
    sync(study.out, proxy.url)
    assert_tracked_once(study.out, proxy.store)


@pytest.mark.parametrize(("status", "carried_out"), [(429, False), (503, False), (504, True)])
def test_a_server_that_fails_every_other_request_gets_each_cell_once(tmp_path, proxy, status, carried_out):
    def fault(request):
        if next(counts.setdefault(request.path, itertools.count())) % 2:
            return None
        if carried_out:
            request.forward()
        return status

    run_here(SMALL | {"name": f"busy {status}"}, tmp_path)
    counts, proxy.fault = {}, fault
    assert sync(tmp_path, proxy.url) == 2
    assert_tracked_once(tmp_path, proxy.store)
    assert not retries.NO_RETRIES.keys() & os.environ.keys()


@pytest.mark.parametrize(("status", "repeated"), [(503, True), (401, False)])
def test_asking_again_has_an_end(tmp_path, proxy, monkeypatch, status, repeated):
    monkeypatch.setattr(retries, "BUSY_SECONDS", 0.2)
    run_here(SMALL, tmp_path)
    asked = []
    proxy.fault = lambda request: asked.append(request.path) or status
    with pytest.raises(sweep.SweepError, match=str(status)):
        sync(tmp_path, proxy.url)
    assert (sum("get-by-name" in path for path in asked) > 1) == repeated
