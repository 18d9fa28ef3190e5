"""`sweep serve` and `sweep.connect`, over real sockets."""

import http.client
import io
import multiprocessing
import pickle
import random
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.serving import Server, acknowledged, in_child

import sweep
from sweep.service.server import MAX_BODY_BYTES, serve

ARMS = ["a", 7, 'q"\n\ud800']


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    path = tmp_path_factory.mktemp("served") / "learner.json"
    sweep.learner("exp3", arms=ARMS, values="reward").save(path)
    with Server(path, "--set", "max_pending=50") as server:
        server.path = path
        yield server


def test_the_client_is_a_learner(server):
    client = sweep.connect(server.url)
    client.log(drain=True)
    first, second = client.decide(np.array([7]), user=5), client.decide({"a", ARMS[2]})
    assert first[1:] == (7, 1) and isinstance(first, sweep.Decision)
    assert pickle.loads(pickle.dumps(client)).decide(user="5") == first
    third = client.decide([ARMS[2]])
    client.observe(third.id, Decimal("0.25"))
    client.observe_many(pl.Series([second.id, first.id]), np.array([True, False]))
    loaded = sweep.load_learner(server.path)
    assert client.status().equals(loaded.status()) and client.log().equals(loaded.log())
    drained = client.log(drain=True).select("id", "value", "user").rows()
    assert drained == [(first.id, 0, "5"), (second.id, 1, None), (third.id, 0.25, None)]
    assert client.log(drain=True).is_empty()
    with pytest.raises(sweep.InputError, match="duplicate"):
        client.observe(first.id, 1)
    with pytest.raises(sweep.InputError, match="no arm 'b'"):
        client.decide(["b"])


def test_duplicate_expired_and_unknown_ids_get_their_own_answers(server):
    old, *_, done, fresh = (server.call("/decide", b"")[1]["id"] for _ in range(51))
    assert server.call("/observe", {"id": done, "value": 1}) == (200, {"observed": 1})
    for id, status, reason in [(done, 409, "duplicate"), (old, 410, "expired"), ("é", 404, "unknown")]:
        for body in ({"id": id, "value": 1}, [{"id": fresh, "value": 1}, {"id": id, "value": 1}]):
            answered, answer = server.call("/observe", body)
            assert (answered, answer["error"], answer["ids"]) == (status, reason, {id: reason})
    assert server.call("/observe", [{"id": fresh, "value": True}]) == (200, {"observed": 1})


def test_a_bad_request_changes_nothing(server):
    id = server.call("/decide", {})[1]["id"]
    before, outcome = sweep.load_learner(server.path)._snapshot()[0]["journal"], {"id": id, "value": 1}
    written = b'{"id": "%b", "value": %%b}' % id.encode()
    outcomes = [b"", b"{", b"\xff", b"[" * 100_000, 5, [5], [[outcome]], {"id": id}, outcome | {"more": 1}]
    outcomes += [written % value for value in (b"NaN", b"1e999", b"9" * 400, b'"1"', b"null", b"[1]", b"2")]
    outcomes += [{"id": 5, "value": 1}, {"id": "\ud800", "value": 1}, [outcome, outcome]]
    decisions = [{"available": arms} for arms in ([], ["b"], "a", [None], [[7]], [True], [7.0])]
    decisions += [[], {"user": ""}, {"user": 1.5}, {"user": "u" * 300}, {"context": {"age": 3}}, {"usr": 1}]
    for route, body in [("/observe", each) for each in outcomes] + [("/decide", each) for each in decisions]:
        status, answer = server.call(route, body)
        assert status in (400, 404, 422) and answer["detail"], (body, answer)
    assert server.call("/log?end=999999", method="DELETE")[0] == 422
    assert server.call("/decide")[0] == 405
    assert server.call("/observe", b" " * (MAX_BODY_BYTES + 1))[0] == 413
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    connection.request("POST", "/observe", iter([b" " * 2**20] * 5))  # in chunks, with no length stated
    assert connection.getresponse().status == 413
    connection.close()
    assert server.call("/decide", {}, Origin="https://example.com")[0] == 403
    assert server.call("/log", Host="example.com")[0] == 403
    assert sweep.load_learner(server.path)._snapshot()[0]["journal"] == before
    assert server.call("/observe", outcome)[0] == 200


def test_it_describes_itself(server):
    assert server.call("/health") == (200, {"status": "ok"})
    schema = server.call("/openapi.json")[1]
    assert set(schema["paths"]) == {"/decide", "/observe", "/status", "/log", "/metrics", "/health"}
    assert set(schema["components"]["schemas"]["DecideRequest"]["properties"]) == {
        "available",
        "user",
        "context",
    }
    metrics = {
        each.name: each for each in text_string_to_metric_families(server.call("/metrics")[1].decode())
    }
    decisions = [row["decisions"] for row in server.call("/status")[1]]
    assert [sample.value for sample in metrics["sweep_decisions"].samples] == decisions
    assert len(pl.read_parquet(io.BytesIO(server.call("/log")[1])).columns) >= 5


def test_what_cannot_be_served_is_refused(server, tmp_path):
    (link := tmp_path / "link.json").symlink_to(server.path)
    sweep.learner("exp3", K=2).save(other := tmp_path / "other.json")
    for path, host, port, token, message in [
        (link, "127.0.0.1", 0, None, "Another `sweep serve`"),
        (other, "0.0.0.0", 0, None, "needs a token"),
        (other, "", 0, " ", "needs a token"),
        (other, "127.0.0.1", server.port, None, "Cannot listen"),
        (tmp_path / "none.json", "127.0.0.1", 0, None, "no file"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            serve(path, host, port, token, {})


def test_a_token_is_required_once_it_is_set_and_a_stop_saves_everything(tmp_path, monkeypatch):
    sweep.learner("optimistic_hedge", K=2, eta=1).save(path := tmp_path / "learner.json")
    monkeypatch.setenv("SWEEP_TOKEN", "secret\n")
    with Server(path) as server:
        assert [server.call(route)[0] for route in ("/status", "/log", "/health")] == [401, 401, 200]
        with pytest.raises(sweep.InputError, match="token"):
            sweep.connect(server.url, token="wrong").decide()
        client = sweep.connect(server.url, timeout=0.5)
        client.observe_many([client.decide().id for _ in range(2)], [{0: 1, 1: 0}, np.array([1, 0])])
        assert server.stop() == 0
    alone = sweep.load_learner(path.rename(tmp_path / "alone.json"))
    assert len(alone.log()) == 2 and alone.probabilities()[1] > 0.9
    with pytest.raises(sweep.SweepError, match="has not answered"):
        client.decide()


def test_an_outcome_whose_answer_is_lost_counts_once(server, monkeypatch):
    client, answer = sweep.connect(server.url), http.client.HTTPConnection.getresponse
    ids = [client.decide().id for _ in range(3)]

    def lose_one(connection):
        monkeypatch.undo()
        answer(connection).read()
        raise ConnectionResetError

    before = sweep.load_learner(server.path).counts()["observed"]
    for report in (lambda: client.observe(ids[0], 1), lambda: client.observe_many(ids[1:], [1, 1])):
        monkeypatch.setattr(http.client.HTTPConnection, "getresponse", lose_one)
        report()
    assert sweep.load_learner(server.path).counts()["observed"] == before + 3


def test_threads_share_a_client(server):
    client = sweep.connect(server.url)
    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(lambda _: client.decide().id, range(40)))) == 40


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_has_its_own_connection_and_can_read_the_log(server):
    client = sweep.connect(server.url)
    client.decide()

    def work():
        client.decide()
        return client.log().schema, client.log().rows()

    assert in_child(work) == (client.log().schema, client.log().rows())


def test_a_client_imports_no_compiler():
    program = "import sweep, sys; sweep.connect('http://127.0.0.1:1'); sweep.Decision; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert not {"numba", "polars", "fastapi"} & set(modules.stdout.split())
    with pytest.raises(sweep.InputError, match="not a server's URL"):
        sweep.connect("localhost:8350")


@pytest.mark.parametrize(
    ("decisions", "kills"),
    [pytest.param(2000, 2, marks=pytest.mark.slow), pytest.param(100_000, 20, marks=pytest.mark.long)],
)
def test_kills_lose_nothing_that_was_acknowledged(decisions, kills, tmp_path):
    sweep.learner("ucb1", K=5, explore=0.3).save(path := tmp_path / "learner.json")
    often = f"import sweep.service.served as served; served.COMPACT_EVERY = {decisions // 100}"
    spawn = multiprocessing.get_context("spawn")
    with Server(path, program=often) as server, ProcessPoolExecutor(4, spawn) as clients:
        watcher = sweep.connect(server.url)
        jobs = [clients.submit(acknowledged, server.url, decisions // 4, seed) for seed in range(4)]
        for kill in range(1, kills + 1):
            while watcher.status()["decisions"].sum() < decisions * kill / (kills + 2):
                assert not any(job.done() and job.exception() for job in jobs)
                time.sleep(0.02)
            time.sleep(random.Random(kill).random() / 50)
            server.kill()
            server.start()
        rows = [row for job in jobs for row in job.result()]
        log = watcher.log().drop("time")
    settled, learner = log.drop_nulls("value"), sweep.load_learner(path)
    assert len(rows) == len(settled) == log["id"].n_unique() - learner.counts()["pending"] == decisions
    assert set(rows) == set(settled.rows()) and learner.counts()["pending"] <= 4 * kills
    learner._joiner.take_turns(
        overdue=float("inf")
    )  # no outcome will come for a decision whose answer was lost
    sums = settled.group_by("arm").agg(pl.len(), pl.col("value").sum()).sort("arm")
    fields = learner._run.fields()
    assert (fields["n"].tolist(), fields["L"].tolist()) == (sums["len"].to_list(), sums["value"].to_list())
    print(f"{decisions:,} decisions, {kills} kills, {learner.counts()}")


def test_contexts_reach_the_rule_and_the_log_and_survive_a_kill(tmp_path):
    declared = {"device": ["mobile", "desktop"], "age": [18, 90], "tier": [True, False, None]}
    twin = sweep.learner("square_cb", K=2, context=declared)
    twin.save(path := tmp_path / "learner.json")
    with Server(path) as server:
        client, pending = sweep.connect(server.url), []
        for turn in range(60):
            context = {
                "device": ["mobile", "tv"][turn % 2],
                "age": np.int64(turn),
                "tier": np.bool_(turn % 3),
            }
            pending.append([each.decide(context=context) for each in (client, twin)])
            if turn == 40:
                server.kill()
                server.start()
            if turn > 5:
                for each, decision in zip((client, twin), pending.pop(0), strict=True):
                    each.observe(decision.id, decision.arm == turn % 2)
        assert client.log().drop("id", "time").equals(twin.log().drop("id", "time"))
        assert client.status().equals(twin.status())
        for context in (None, {"age": "old"}, {"age": [1]}, {"device": "x" * 2000}, {"other": 1}):
            status, answer = server.call("/decide", {"context": context})
            assert status == 422 and "context" in answer["detail"]
