"""What the driver holds on to, how many CPUs it takes, and what it relies on."""

import gc
import os
import signal
import weakref
from types import SimpleNamespace

import pytest
from support import run_here
from support.scenario import SMALL

import sweep
from sweep.schedule import cluster, coordinator, cpus
from sweep.schedule.work import Work
from sweep.store.writer import Writer


def test_the_state_of_a_finished_batch_is_let_go(tmp_path, monkeypatch):
    def pause(work, task, paused):
        real(work, task, paused)
        gc.collect()
        states[task.key] = weakref.ref(max(paused.state.values(), key=lambda array: array.nbytes))
        held.append(sum(state() is not None for state in states.values()))

    real, states, held = Work.pause, {}, []
    monkeypatch.setattr(Work, "pause", pause)
    monkeypatch.setattr(coordinator, "MAX_TURN_SECONDS", 0)
    run_here(SMALL | {"T": [20, 21, 22, 23], "shard_rows": 12, "algorithms": "uniform"}, tmp_path)
    assert len(states) == 4 and held[-1] == 1


def test_a_ctrl_c_during_the_last_write_is_raised_once_that_is_done(tmp_path, monkeypatch):
    def flush(writer, unfinished, state, *rest):
        if state == "finished":
            signal.raise_signal(signal.SIGINT)
        real(writer, unfinished, state, *rest)

    real = Writer.flush
    monkeypatch.setattr(Writer, "flush", flush)
    with pytest.raises(KeyboardInterrupt):
        run_here(SMALL, tmp_path)
    assert len(sweep.load(tmp_path).runs) == 6


@pytest.mark.parametrize(
    ("files", "count"),
    [
        ({}, 48),
        ({"cpu.max": "max 100000"}, 48),
        ({"cpu.max": "150000 100000"}, 2),
        ({"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}, 4),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 48),
    ],
)
def test_the_cpus_are_those_of_the_container(tmp_path, monkeypatch, files, count):
    for name, text in (files | {"own": "0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cpus, "CGROUPS", tmp_path)
    monkeypatch.setattr(cpus, "OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(48), raising=False)
    assert cpus.available_cpus() == count


def test_a_ray_without_the_private_names_still_starts_with_a_warning(capsys):
    calls = []
    later = SimpleNamespace(
        init=lambda *_, **__: calls.append("init"), shutdown=lambda **_: calls.append("end")
    )
    with cluster._private_ray(later, 1):
        assert calls == ["init"]
    assert calls == ["init", "end"] and "may listen beyond this machine" in capsys.readouterr().err
