"""Forks, signals, and interruptions between any two steps."""

import contextlib
import itertools
import os
import pickle
import signal
import sys
import threading
import warnings

import pytest
from support.serving import in_child

import sweep

pytestmark = pytest.mark.filterwarnings("ignore:.*fork")


def arms_of(learner):
    return tuple(learner.decide().arm for _ in range(60))


@pytest.mark.parametrize("name", ["exp3", "thompson"])
def test_each_forked_child_has_its_own_draws_and_the_parent_keeps_its_own(name):
    learner, twin = (sweep.learner(name, K=3, draws=0) for _ in range(2))
    children = {in_child(lambda: arms_of(learner)) for _ in range(3)}
    assert len(children) == 3 and (own := arms_of(learner)) == arms_of(twin) and own not in children


def test_copies_of_a_file_draw_by_their_seeds(tmp_path):
    sweep.learner("thompson", K=3, draws=0).save(path := tmp_path / "learner.json")
    drawn = [arms_of(sweep.load_learner(path, seed=seed)) for seed in (None, 0, 3, 3, "random", "random")]
    assert drawn[0] == drawn[1] and drawn[2] == drawn[3] and len(set(drawn)) == 4
    with pytest.raises(sweep.InputError, match="seed"):
        sweep.load_learner(path, seed=-1)


def test_a_child_inherits_no_lock_and_needs_none_of_polars_threads(tmp_path):
    learner, stop = sweep.learner("ucb1", K=2, max_log=10**7), threading.Event()
    learner.observe(learner.decide().id, 1)
    learner.log().sort("arm", "id")

    def serve():
        while not stop.is_set():
            learner.observe(learner.decide().id, 0.5)
            stop.wait(1e-5)

    def work():
        learner.observe(learner.decide().id, 0.5)
        learner.save(tmp_path / "learner.json")
        with warnings.catch_warnings(record=True, action="always") as caught:
            log = learner.log(drain=True)
        learner.replay(log)
        return log["value"].to_list().count(None), len(learner.status()), str(caught[0].message)

    (thread := threading.Thread(target=serve)).start()
    try:
        for _ in range(5):
            missing, arms, warning = in_child(work)
            assert (missing, arms) == (0, 2) and "Polars" in warning
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def at_each_line(interrupt):
    """As a signal's handler may be called."""

    def trace(frame, event, _):
        if f"sweep{os.sep}online" in frame.f_code.co_filename:
            if event == "line":
                interrupt()
            return trace
        return None

    usual = sys.gettrace()
    sys.settrace(trace)
    try:
        yield
    finally:
        sys.settrace(usual)


def every_kind_of_step(learner):
    first, second, third = learner.decide(), learner.decide([0, 1], user="u"), learner.decide()
    learner.observe(third.id, 0.5)
    learner.observe(first.id, 0.5)
    learner.observe_many([second.id], [0.5])
    for _ in range(4):  # one expires
        last = learner.decide()
    learner.observe(last.id, 0.5)


def assert_whole(learner):
    """Once its pending decisions have their outcomes, the rule has counted each decision once."""
    for id in learner.log().filter(learner.log()["value"].is_null())["id"]:
        learner.observe(id, 0.5)
    learner.observe(learner.decide().id, 0.5)
    learner.select()
    counts, fields = learner.counts(), learner._run.fields()
    assert counts["decisions"] == learner.rounds == fields["n"].sum() == 2 * fields["L"].sum()
    assert learner.status()["decisions"].sum() == counts["decisions"] and not counts["pending"]


def expiring():
    return sweep.learner("ucb1", K=3, max_pending=3, expire_to=0.5)


def test_a_handler_saves_a_whole_state_and_drains_each_row_once(tmp_path, monkeypatch):
    monkeypatch.setattr("sweep.online.decisions.PAGE_CELLS", 16)  # so that pages turn
    learner, states, drained = expiring(), set(), []

    def handler():
        states.add(pickle.dumps(learner._snapshot()[0] | {"arrivals": expiring_arrivals}))
        drained.extend(learner.log(drain=True)["id"])

    expiring_arrivals = learner._snapshot()[0]["arrivals"]
    with at_each_line(handler):
        every_kind_of_step(learner)
    assert len(drained) == len(set(drained)) == 5 and len(states) > 12
    for state in states:
        restored = sweep.Learner.__new__(sweep.Learner)
        restored.__setstate__({"_algorithm": learner._algorithm, "saved": pickle.loads(state)})
        assert_whole(restored)
    assert_whole(learner)


@pytest.mark.parametrize("stride", [7, pytest.param(1, marks=pytest.mark.long)])
def test_ctrl_c_at_any_line_leaves_it_whole(stride):
    for line in itertools.count(0, stride):
        learner, lines = expiring(), itertools.count()

        def interrupt(line=line, lines=lines):
            if next(lines) == line:
                raise KeyboardInterrupt

        with contextlib.suppress(KeyboardInterrupt), at_each_line(interrupt):
            every_kind_of_step(learner)
            break
        while learner._lock._is_owned():  # tracing can raise where a signal cannot: as a `with` is left
            learner._lock.release()
        assert_whole(learner)
    assert line > 300


def test_a_real_signal_saves_while_another_thread_does(tmp_path):
    def work():
        learner, done, saves = sweep.learner("ucb1", K=2, max_log=0), threading.Event(), []

        def save_all_the_time():
            while not done.is_set():
                learner.save(tmp_path / "other.json")

        def handler(*_):
            learner.save(tmp_path / "learner.json")
            loaded = sweep.load_learner(tmp_path / "learner.json")
            saves.append(loaded.counts()["observed"] == loaded.rounds == loaded._run.fields()["n"].sum())
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)

        signal.signal(signal.SIGVTALRM, handler)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.001)
        threading.Thread(target=save_all_the_time).start()
        while len(saves) < 30:
            learner.observe(learner.decide().id, 0.5)
        signal.signal(signal.SIGVTALRM, signal.SIG_IGN)
        done.set()
        return saves

    assert all(in_child(work))
