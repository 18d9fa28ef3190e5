"""The journal gives back the very learner that was served, whenever its server dies."""

import random
import shutil
import sqlite3

import pytest

import sweep
from sweep.online.journal import Journal, journal_path
from sweep.service import served
from sweep.service.served import ServedLearner

pytestmark = pytest.mark.filterwarnings("ignore:More than max_pending", "ignore:The log is full")


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(served, "COMPACT_EVERY", 70)
    sweep.learner("self_tuning", K=3, max_pending=30).save(tmp_path / "learner.json")
    return tmp_path / "learner.json"


def die(service):
    service._journal.close()
    service._file_lock.release()


def use(service, requests, seed=0):
    rng = random.Random(seed)
    for _ in range(requests):
        with service.changing() as learner:
            pending, roll = list(learner._joiner.ledger.pending), rng.random()
            if roll < 0.55 or not pending:
                learner.decide(rng.choice([None, [0, 2]]), user=rng.choice([None, rng.randrange(40)]))
            elif roll < 0.97:
                learner.observe(rng.choice(pending[-4:]), rng.random())
            elif roll < 0.99:
                learner.observe_many(pending[-3:], [0.5] * len(pending[-3:]))
            else:
                learner.log(drain=True)


def contents(learner):
    saved = learner._snapshot()[0]
    entries = [entry[:6] for entry in saved["pending"]], [entry[0][:6] for entry in saved["held"]]
    keys = ("state", "rounds", "draws", "turn", "counts", "log")
    return [saved[key] for key in keys], entries, learner._joiner.ledger.arrivals.longest_wait()


@pytest.mark.parametrize("options", [{}, {"expire_to": 1}, {"max_log": 5}, {"order": "arrival"}])
def test_a_restart_gives_the_same_learner(path, options):
    service = ServedLearner(path, options)
    for seed, requests in enumerate([0, 30, 100, 1500, 45]):
        use(service, requests, seed)
        before = contents(service.learner)
        assert contents(sweep.load_learner(path)) == before and len(service._journal) <= 70
        die(service)
        service = ServedLearner(path, {})
        assert contents(service.learner) == before
    service.close()


@pytest.mark.parametrize("is_written", [False, True])
def test_a_death_during_a_compaction_loses_nothing(path, is_written):
    service = ServedLearner(path, {})
    use(service, 100)
    before, save = contents(service.learner), service.learner._save
    service.learner._save = lambda *given: [is_written and save(*given), 1 / 0]
    with pytest.raises(ZeroDivisionError):
        service._compact(with_log=False)
    die(service)
    assert contents(ServedLearner(path, {}).learner) == before


def test_an_id_is_known_as_a_duplicate_even_with_no_log(path):
    service = ServedLearner(path, {"max_log": 0})
    ids = []
    for _ in range(1200):
        with service.changing() as learner:
            ids.append(learner.decide().id)
            learner.observe(ids[-1], 1)
    service.close()
    assert set(ServedLearner(path, {}).reasons(ids).values()) == {"duplicate"}


def test_a_request_that_cannot_be_journaled_is_taken_back(path, monkeypatch):
    service = ServedLearner(path, {})
    with service.changing() as learner:
        id = learner.decide().id

    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "append", full)
        for _ in range(2):
            with pytest.raises(sweep.SweepError, match="disk is full"), service.changing() as learner:
                learner.observe(id, 1)
    with service.changing() as learner:
        learner.observe(id, 1)
    assert sweep.load_learner(path).counts()["observed"] == 1


@pytest.mark.parametrize("is_clean", [False, True])
def test_a_replaced_file_is_not_mixed_with_the_journal(path, is_clean):
    service = ServedLearner(path, {})
    shutil.copy(path, older := path.with_name("older.json"))
    use(service, 100)
    service.close() if is_clean else die(service)
    older.replace(path)
    assert sweep.load_learner(path).counts()["decisions"] == 0
    if is_clean:
        assert ServedLearner(path, {}).learner.log().is_empty()
    else:
        with pytest.raises(sweep.InputError, match="did not stop cleanly"):
            ServedLearner(path, {})


@pytest.mark.parametrize("is_clean", [False, True])
def test_a_stopped_servers_learner_can_be_changed_and_served_again(path, is_clean):
    path.chmod(0o600)
    service = ServedLearner(path, {})
    use(service, 100)
    service.close() if is_clean else die(service)
    learner = sweep.load_learner(path)
    learner.add_arm(3)
    learner.observe(learner.decide().id, 1)
    learner.save(path)
    assert contents(ServedLearner(path, {}).learner) == contents(learner)
    assert journal_path(path).stat().st_mode & 0o777 == 0o600
