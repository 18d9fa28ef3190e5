"""Threads, kills and long service. Each has a small version, and a `long` one."""

import gc
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import psutil
import pytest

import sweep


def sizes(quick, long):
    return pytest.mark.parametrize("size", [quick, pytest.param(long, marks=pytest.mark.long)])


@pytest.fixture
def restless_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


def test_updates_from_threads_are_all_counted(restless_threads):
    learner = sweep.learner("ucb1", K=2)
    with ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda _: [learner.update(learner.select(), 0.5) for _ in range(250)], range(4)))
    assert learner._run.fields()["n"].sum() == learner.rounds == 1000


@sizes(16_000, 1_000_000)
def test_eight_threads_lose_no_outcome_and_count_none_twice(size, restless_threads, tmp_path):
    learner = sweep.learner("ucb1", K=10, explore=0.5, max_pending=size)

    def decide(_):
        return [learner.decide() for _ in range(size // 80)]

    def observe(decisions):
        refused = 0
        for decision in decisions:
            try:
                learner.observe(decision.id, decision.arm / 16)
            except sweep.InputError:
                refused += 1
        return refused

    made, logs, refused = [], [], 0
    with ThreadPoolExecutor(8) as threads:
        waiting = []
        for wave in range(11):  # each wave's outcomes come twice, shuffled, amid the next one's decisions
            outcomes = random.Random(wave).sample(waiting * 2, 2 * len(waiting))
            jobs = [
                (threads.submit(observe, outcomes[n::8]), threads.submit(decide, n) if wave < 10 else None)
                for n in range(8)
            ]
            logs.append(learner.log(drain=True))
            learner.save(tmp_path / "learner.json")
            refused += sum(observing.result() for observing, _ in jobs)
            waiting = [decision for _, deciding in jobs if deciding for decision in deciding.result()]
            made += waiting
    log, fields = pl.concat([*logs, learner.log(drain=True)]), learner._run.fields()
    plays = pl.Series([decision.arm for decision in made]).value_counts().sort("")["count"].to_list()
    assert len(made) == refused == learner.rounds == len(log) == log["id"].n_unique() == size
    assert set(log["id"]) == {decision.id for decision in made}
    assert fields["n"].tolist() == plays
    assert fields["L"].tolist() == [count * arm / 16 for arm, count in enumerate(plays)]


SAVING = """
import os, sys, sweep
learner = sweep.load_learner(sys.argv[1])
while sys.stdin.readline():
    if not (child := os.fork()):
        learner = sweep.load_learner(sys.argv[1])
        print(os.getpid(), flush=True)
        while True:
            learner.observe(learner.decide().id, 0.5)
            learner.save(sys.argv[1])
    os.waitpid(child, 0)
    print("ended", flush=True)
"""


@sizes(5, 100)
def test_a_kill_during_save_leaves_a_learner_that_loads(size, tmp_path):
    learner, path = sweep.learner("exp3", K=10), tmp_path / "learner.json"
    pending = [learner.decide() for _ in range(2000)]
    learner.save(path)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", SAVING, path], **pipes) as server:
        while len(os.listdir(tmp_path)) <= size:  # a kill that met a half-made file leaves it behind
            files = len(os.listdir(tmp_path))
            print(file=server.stdin, flush=True)
            child = int(server.stdout.readline())
            while len(os.listdir(tmp_path)) == files:
                assert psutil.pid_exists(child)
            os.kill(child, signal.SIGKILL)
            assert server.stdout.readline() == "ended\n"
            loaded = sweep.load_learner(path)
            assert loaded.counts()["pending"] == 2000 and loaded.rounds == loaded.counts()["observed"]
    loaded.observe(pending[0].id, 1)


@pytest.mark.filterwarnings("ignore:More than max_pending")
@sizes(20_000, 10_000_000)
def test_memory_is_flat(size):
    learner, blocks, resident = sweep.learner("self_tuning", K=10, max_pending=500), [], []
    for _ in range(10):
        for _ in range(size // 20_000):
            for n in range(2000):
                decision = learner.decide()
                if n % 10:  # the others never get an outcome
                    learner.observe(decision.id, decision.arm / 10)
            learner.log(drain=True)
        gc.collect()
        blocks.append(sys.getallocatedblocks())
        resident.append(psutil.Process().memory_info().rss)
    print(f"Resident MB after each tenth: {[round(each / 1e6) for each in resident]}")
    assert learner.counts()["decisions"] == size
    # Python's own cache of attribute names fills up to 4,096 blocks
    assert blocks[-1] - blocks[1] < 5000 and resident[-1] - resident[1] < 20e6
