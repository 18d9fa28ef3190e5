"""Results on S3, through moto on loopback."""

import base64
import hashlib
import itertools
import pickle
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import boto3
import pytest
from support import assert_same_bits, run_here
from support.proxy import HANG_UP, proxying
from support.scenario import ALGORITHMS, SMALL, assert_tracked_once, free_port, serving, sync, wait_for

import sweep
from sweep.store import bucket as s3
from sweep.store import folder, lease


@pytest.fixture(scope="module")
def moto_port():
    port = free_port()
    with serving([sys.executable, "-m", "moto.server"], port):
        yield port


@pytest.fixture
def proxy(moto_port):
    with proxying(moto_port) as proxy:
        yield proxy


@pytest.fixture
def bucket(moto_port, proxy, monkeypatch):
    """The product reaches it through the proxy, and the test directly."""
    monkeypatch.setattr(lease, "SETTLE_SECONDS", 0)
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3"):
        monkeypatch.delenv(name, raising=False)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "testing")
    monkeypatch.setenv("AWS_REGION", "us-east-1")
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    service = boto3.resource("s3", endpoint_url=f"http://127.0.0.1:{moto_port}", region_name="us-east-1")
    return service.create_bucket(Bucket=uuid.uuid4().hex)


@pytest.mark.slow
def test_a_live_writer_is_respected_and_a_dead_one_is_taken_over(study, bucket, undisturbed, monkeypatch):
    study.out = f"s3://{bucket.name}/sweeps/gated"
    driver = study.start("--workers", "0", "--track", "none")
    study.wait_for(study.is_half_done)
    with pytest.raises(sweep.InputError, match="Another sweep is writing"):
        run_here(SMALL, study.out)
    driver.kill()
    driver.wait()

    study.release()
    study.forget()
    monkeypatch.setattr(lease, "LEASE_SECONDS", 1)
    assert_same_bits(run_here(study.spec, study.out), undisturbed)
    assert study.starts() < len(ALGORITHMS)
    sync(study.out)
    assert_tracked_once(study.out)
    keys = [each.key for each in bucket.objects.all()]
    assert not [key for key in keys if key.endswith(("mlflow.db", ".lock", "checkpoint.npz"))]


def test_a_damaged_part_is_repaired(bucket, tmp_path, capsys):
    out = f"s3://{bucket.name}/out"
    run_here(SMALL, out)
    part = next(each for each in bucket.objects.filter(Prefix="out/curves/") if each.size)
    part.put(Body=b"PAR1")
    assert_same_bits(run_here(SMALL, out), run_here(SMALL, tmp_path))
    assert f"{part.key} is damaged" in capsys.readouterr().err


def test_a_writer_that_lost_its_lease_changes_nothing_more(bucket, monkeypatch):
    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    writer = folder.open_folder(f"s3://{bucket.name}/out")
    with writer.locked():
        writer.write("checkpoint.npz", b"state")
        wait_for(lambda: bucket.put_object(Key="out/.lock", Body=b"another") and writer.held.lost)
        for change in (lambda: writer.write("checkpoint.npz", b""), lambda: writer.remove("checkpoint.npz")):
            with pytest.raises(sweep.SweepError, match="taken the folder over"):
                change()
    assert (writer.read(".lock"), writer.read("checkpoint.npz")) == (b"another", b"state")


def test_a_missing_bucket_is_bad_input(bucket):
    with pytest.raises(sweep.InputError, match="s3://no-such-bucket/out"):
        run_here(SMALL, "s3://no-such-bucket/out")


def test_a_sweep_outlasts_an_outage_and_lost_replies(bucket, proxy, tmp_path, monkeypatch):
    monkeypatch.setattr(s3, "READER_SECONDS", 0)
    failures, seen = iter([503, HANG_UP, 500, 429, 503]), set()

    def fault(request):
        if "/curves/" in request.path and (status := next(failures, None)) is not None:
            return status
        if request.command == "PUT" and request.path not in seen:
            seen.add(request.path)
            request.forward()
            return HANG_UP
        return None

    proxy.fault = fault
    results = run_here(SMALL, f"s3://{bucket.name}/my runs é")
    assert next(failures, None) is None
    assert_same_bits(pickle.loads(pickle.dumps(results)), run_here(SMALL, tmp_path))


def test_a_long_outage_is_waited_for_once_and_the_next_run_finishes(bucket, proxy, monkeypatch, capsys):
    monkeypatch.setattr(s3, "READER_SECONDS", 0)
    monkeypatch.setattr(s3, "WRITER_SECONDS", 1)
    proxy.fault = lambda request: 503 if "/curves/" in request.path else None
    with pytest.raises(sweep.SweepError, match=r"Cannot write .*/curves/.*503"):
        run_here(SMALL, f"s3://{bucket.name}")
    assert capsys.readouterr().err.count("is away") <= 1
    proxy.fault = lambda request: None
    assert len(run_here(SMALL, f"s3://{bucket.name}").runs) == 6


def test_a_writer_that_was_replaced_during_an_outage_does_not_repeat_its_write(bucket, proxy, monkeypatch):
    def fault(request):
        if not request.path.endswith("status.json"):
            return None
        bucket.put_object(Key="out/.lock", Body=b"another")
        monkeypatch.setattr(lease, "LEASE_SECONDS", 0)
        proxy.fault = lambda request: None
        return 503

    writer, proxy.fault = folder.open_folder(f"s3://{bucket.name}/out"), fault
    with writer.locked(), pytest.raises(sweep.SweepError, match="taken the folder over"):
        writer.write("status.json", b"stale")
    assert writer.names() == [".lock"]


@pytest.mark.parametrize("left_behind", [False, True])
def test_a_slow_request_admits_no_second_writer(bucket, proxy, monkeypatch, left_behind):
    monkeypatch.setattr(lease, "LEASE_SECONDS", 0)
    if left_behind:
        bucket.put_object(Key="out/.lock", Body=b"a dead writer")
    puts, on_its_way, overtaken = itertools.count(), Event(), Event()

    def first_is_slow(request):
        if request.command == "PUT" and next(puts) == 0:
            on_its_way.set()
            overtaken.wait(60)

    def write(content):
        with (writer := folder.open_folder(f"s3://{bucket.name}/out")).locked():
            writer.write("status.json", content)

    proxy.fault, quick = first_is_slow, folder.open_folder(f"s3://{bucket.name}/out")
    with ThreadPoolExecutor() as threads:
        slow = threads.submit(write, b"slow")
        assert on_its_way.wait(60)
        with quick.locked():
            overtaken.set()
            with pytest.raises(sweep.InputError, match="Another sweep is writing"):
                slow.result()
            quick.write("status.json", b"quick")
    assert (quick.names(), quick.read("status.json")) == (["status.json"], b"quick")


def test_a_service_without_conditional_writes_still_takes_results(bucket, proxy):
    proxy.fault = lambda request: 501 if {"If-Match", "If-None-Match"} & {*request.headers} else None
    results = run_here(SMALL, f"s3://{bucket.name}/out")
    assert len(results.runs) == 6 and ".lock" not in results._reader.folder.names()


def test_the_lease_renews_on_a_service_that_refuses_a_quoted_etag(bucket, proxy, monkeypatch):
    def fault(request):
        if etag := request.headers["If-Match"]:
            if '"' in etag:
                return 412
            request.headers.replace_header("If-Match", f'"{etag}"')
        return None

    monkeypatch.setattr(lease, "RENEW_SECONDS", 0.05)
    writer, proxy.fault = folder.open_folder(f"s3://{bucket.name}/out"), fault
    with writer.locked():
        first = writer.read(".lock")
        wait_for(lambda: writer.read(".lock") != first)
    assert writer.names() == []


def test_every_upload_has_the_checksum_that_object_lock_asks_for(bucket, proxy):
    def fault(request):
        checksum = base64.b64encode(hashlib.md5(request.body).digest()).decode()
        return 400 if request.command == "PUT" and request.headers["Content-MD5"] != checksum else None

    writer, proxy.fault = folder.open_folder(f"s3://{bucket.name}/out"), fault
    with writer.locked():
        for data in (b"", b"small", b"in several parts" * 600_000):
            writer.write("checkpoint.npz", data)
            assert writer.read("checkpoint.npz") == data
