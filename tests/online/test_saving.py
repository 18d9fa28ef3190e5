"""`released` holds learners that version 0.1.0 saved and pickled after 20 rounds. Never write it anew."""

import json
import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support import ROOT

import sweep

RELEASED = Path(__file__).with_name("released")
FUTURES = json.loads((RELEASED / "futures.json").read_text())


@pytest.mark.parametrize("name", FUTURES)
def test_a_released_learner_has_the_future_that_it_had(name):
    saved = RELEASED / f"{name}.json"
    loaded = sweep.load_learner(saved, plugins=[ROOT / "examples/plugins/my_exp3.py"])
    for learner in (loaded, pickle.loads(saved.with_suffix(".pickle").read_bytes())):
        assert (learner.K, learner.T, learner.rounds) == (3, 50, 20)
        if name == "thompson":  # it has another sampler, so only what it has learned is the same
            fields, state = learner._run.fields(), json.loads(saved.read_text())["state"]
            assert all(fields[key].tolist() == state[key] for key in ("bad", "good"))
            continue
        for row, arm in zip(
            np.random.default_rng(0).random((60, 3))[20:], FUTURES[name]["arms"], strict=True
        ):
            assert learner.select() == arm
            learner.update(arm, row if name == "optimistic_hedge" else row[arm])
        assert learner.probabilities().tolist() == FUTURES[name]["probabilities"]


def test_ids_do_not_repeat_after_a_restart_from_an_older_save(tmp_path):
    learner = sweep.learner("exp3", K=2)
    kept = learner.decide()
    learner.save(tmp_path / "learner.json")
    lost = learner.decide()
    restarted = sweep.load_learner(tmp_path / "learner.json")
    assert restarted.decide().id not in (kept.id, lost.id)
    restarted.observe(kept.id, 1)
    with pytest.raises(sweep.InputError, match="No pending decision"):
        restarted.observe(lost.id, 1)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_has_ids_of_its_own():
    learner, (reader, writer) = sweep.learner("exp3", K=2), os.pipe()
    if not (child := os.fork()):
        os.write(writer, learner.decide().id.encode())
        os._exit(0)
    os.waitpid(child, 0)
    assert os.read(reader, 99).decode()[:16] != learner.decide().id[:16]


def test_saves_to_one_path_do_not_meet(tmp_path):
    def save_and_load(K):
        learner = sweep.learner("exp3", K)
        for _ in range(10):
            learner.save(tmp_path / "learner.json")
            assert sweep.load_learner(tmp_path / "learner.json").K in (2, 30, 400, 5000)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(save_and_load, (2, 30, 400, 5000)))
    assert os.listdir(tmp_path) == ["learner.json"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda saved: saved["state"].update(L=[0.0]), "'L' does not fit"),
        (lambda saved: saved["state"].update(scale=7), "damaged"),
        (lambda saved: saved["state"].update(L=[None, 0]), "damaged"),
        (lambda saved: saved.pop("pending"), "it has no 'pending'"),
        (lambda saved: saved.update(pending=[[1]]), "cannot be loaded"),
        (lambda saved: saved.update(options={"other": 1}), "cannot be loaded"),
        (lambda saved: saved.update(rounds=-1), "must be between"),
        (lambda saved: saved.update(params={"eta": "print(1)"}), "not arithmetic"),
        (lambda saved: saved.update(algorithm="os.path"), "unknown algorithm"),
        (lambda saved: saved.update(plugin=True), "is a plug-in"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, message):
    sweep.learner("exp3", K=2).save(path := tmp_path / "learner.json")
    damage(saved := json.loads(path.read_text()))
    path.write_text(json.dumps(saved))
    with pytest.raises(sweep.InputError, match=message):
        sweep.load_learner(path)


@pytest.mark.filterwarnings("ignore:More than max_pending")
def test_options_can_be_changed_on_loading(tmp_path):
    sweep.learner("ucb1", K=2, scale=[0, 10], max_age=5).save(path := tmp_path / "learner.json")
    learner = sweep.load_learner(path, explore=0.2, max_pending=1, max_age=None)
    assert learner.probabilities().tolist() == [0.9, 0.1]
    learner.decide()
    learner.observe(learner.decide().id, 11)
    assert (learner.counts()["expired"], learner.counts()["clipped"]) == (1, 1)
    for options, message in [({"scale": [0, 1]}, "cannot be changed"), ({"explor": 1}, "mean 'explore'")]:
        with pytest.raises(sweep.InputError, match=message):
            sweep.load_learner(path, **options)


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_save_keeps_the_files_mode_and_follows_a_link(tmp_path, mode):
    learner, real, link = sweep.learner("exp3", K=2), tmp_path / "real.json", tmp_path / "link.json"
    link.symlink_to(real.name)
    learner.save(link)
    real.chmod(mode)
    learner.update(learner.select(), 1)
    learner.save(link)
    assert link.is_symlink() and real.stat().st_mode & 0o777 == mode and sweep.load_learner(real).rounds == 1
