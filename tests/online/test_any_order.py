"""All the calls in any order, for every rule. A twin that is never saved or refused must stay the same."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule
from hypothesis.stateful import run_state_machine_as_test as run_machine
from support.built_ins import ALGORITHMS

import sweep

VALUES = st.sampled_from([-10, 0, 10, 12]) | st.floats(-10, 10)
PICKS = st.integers(0, 99)


class Service(RuleBasedStateMachine):
    def __init__(self, name, path):
        super().__init__()
        self.name, self.path = name, path
        self.pending, self.closed, self.logged = [], [], {}  # the model
        self.orphans = set()  # the ids of decisions whose arm has been removed
        self.added = self.observed = self.expired = self.learned = 0

    @initialize(explore=st.sampled_from([0, 0.2]), expire_to=st.sampled_from([None, 0]), seed=PICKS)
    def make(self, explore, expire_to, seed):
        self.sees_all = self.name == "optimistic_hedge"
        self.expire_to = None if self.sees_all else expire_to
        options = {
            "arms": ["a", "b", 7],
            "values": "reward",
            "scale": [-10, 10],
            "max_pending": 6,
            "draws": 5,
        }
        self.learner, self.twin = (
            sweep.learner(self.name, T=30, seed=seed, explore=explore, expire_to=self.expire_to, **options)
            for _ in range(2)
        )

    def arm(self, pick):
        return self.learner.arms[pick % self.learner.K]

    def outcome(self, value):
        return [value] * self.learner.K if self.sees_all else value

    @rule(picks=st.none() | st.lists(PICKS, min_size=1, max_size=3), times=st.integers(1, 4))
    def decide(self, picks, times):
        available = picks and [self.arm(pick) for pick in picks]
        for _ in range(times):
            decision, twins = self.learner.decide(available), self.twin.decide(available)
            assert decision[1:] == twins[1:]
            if decision.probability is not None or self.learner._algorithm.name != "sequential_halving":
                assert 0 < decision.probability <= 1 + 1e-9  # that one cannot state the chances of its lots
            assert decision.arm in (available or self.learner.arms) and decision.id not in self.closed
            self.pending.append((decision, twins))
            self.logged[decision.id] = None
            if len(self.pending) > 6:
                self.expired += 1
                self.close(self.pending.pop(0)[0], self.expire_to)

    def close(self, decision, value):
        known = decision.id not in self.orphans
        self.closed.append(decision.id)
        self.logged[decision.id] = value if known or not self.sees_all else None
        self.learned += known and value is not None

    @precondition(lambda self: self.pending)
    @rule(pick=PICKS, value=VALUES)
    def observe(self, pick, value):
        decision, twins = self.pending.pop(pick % len(self.pending))
        self.learner.observe(decision.id, self.outcome(value))
        self.twin.observe(twins.id, self.outcome(value))
        self.observed += 1
        self.close(decision, value)

    @rule(pick=st.none() | PICKS, value=VALUES)
    def update(self, pick, value):
        arm, probability = (self.learner.select(), None) if pick is None else (self.arm(pick), 0.25)
        for each in (self.learner, self.twin):
            each.update(arm, self.outcome(value), probability)
        self.learned += 1

    @precondition(lambda self: not self.sees_all)
    @rule(pick=PICKS, value=VALUES)
    def replay(self, pick, value):
        for each in (self.learner, self.twin):
            each.replay({"arm": [self.arm(pick)] * 2, "value": [value, value], "probability": [0.5, 0.5]})
        self.learned += 2

    @rule(pick=PICKS)
    def be_refused(self, pick):
        outcomes = [(id, self.outcome(0)) for id in ["unknown", *self.closed[-2:]]]
        for id, value in outcomes + [(each.id, self.outcome(math.nan)) for each, _ in self.pending[:1]]:
            with pytest.raises(sweep.InputError):
                self.learner.observe(id, value)
        with pytest.raises(sweep.InputError):
            self.learner.decide([self.arm(pick), "unknown"])

    @rule(back=st.booleans())
    def add_arm(self, back):
        self.added += 1
        for each in (self.learner, self.twin):
            each.add_arm("a" if back and "a" not in each.arms else f"new {self.added}")

    @precondition(lambda self: self.learner.K > 2)
    @rule(pick=PICKS)
    def remove_arm(self, pick):
        arm = self.arm(pick)
        self.orphans |= {decision.id for decision, _ in self.pending if decision.arm == arm}
        self.learned -= sum(  # held outcomes of that arm will not be learned
            entry.arm == arm and entry.id not in self.orphans
            for entry, _, _ in self.twin._joiner.ledger.held.values()
        )
        self.orphans |= {
            id for id, (entry, _, _) in self.twin._joiner.ledger.held.items() if entry.arm == arm
        }
        for each in (self.learner, self.twin):
            each.remove_arm(arm)

    @rule(pickled=st.booleans())
    def restart(self, pickled):
        if pickled:
            self.learner = pickle.loads(pickle.dumps(self.learner))
        else:
            self.learner.save(self.path)
            self.learner = sweep.load_learner(self.path)

    @rule(drain=st.booleans())
    def log(self, drain):
        expected = [row for row in self.logged.items() if not drain or row[0] in self.closed]
        assert self.learner.log(drain).select("id", "value").rows() == expected
        for id, _ in expected if drain else ():
            del self.logged[id]

    @invariant()
    def nothing_is_lost_or_counted_twice(self):
        counts, chances = self.learner.counts(), self.learner.probabilities()
        assert counts == self.twin.counts() and self.learner.rounds == self.learned
        assert (counts["pending"], counts["observed"]) == (len(self.pending), self.observed)
        assert counts["expired"] == self.expired
        assert np.array_equal(chances, self.twin.probabilities())
        assert len(chances) == self.learner.K and chances.min() >= 0 and abs(chances.sum() - 1) < 1e-9


@pytest.mark.filterwarnings("ignore:More than max_pending")
@pytest.mark.parametrize("examples", [3, pytest.param(60, marks=pytest.mark.long)])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_any_order_of_calls(name, examples, tmp_path):
    limits = settings(max_examples=examples, stateful_step_count=50)
    run_machine(lambda: Service(name, tmp_path / "learner.json"), settings=limits)
