"""A round: `decide`, and then `learn`. The simulation loop, a game's opponent and a learner all call these.

`run` is a rule's `self`. Its methods with an underscore are chosen in `actors.traits`, by what it declares.
"""

from typing import Any, NamedTuple

from actors.lanes import Arms, Array, Lanes, any_lane, floor, fma, inline, where
from actors.lanes.arms import blend, copy
from actors.lanes.random import uniform
from actors.observation import Observation

SUM_TOLERANCE = 1e-9


class Record(NamedTuple):
    """What a decision leaves for its outcome, which may come many rounds later."""

    arm: Lanes
    probability: Lanes
    observation: Observation
    kept: Arms  # the rule's `Kept` fields


@inline
def decide(run: Any, observation: Observation, kept: Arms, losses: Arms | None, scratch: Any) -> Any:
    """Draw an arm. Returns the record, the expected loss ⟨p, ℓ⟩ and whether p was a distribution.

    The rule never sees `losses`. `kept` is room for its `Kept` fields, or empty if the outcome comes at once.
    `scratch` is None where all arms are available and the rule's distribution is played as it is.
    """
    run._take_observation(observation.context, observation.absent)
    run._prepare_for_decision()
    run._save_kept(kept)
    if scratch is not None:
        scratch.restrict(run, observation.absent)
        arm, p, expected, sound = draw(scratch, uniform(run._key, run._draw), losses)
    elif run._is_certain():
        arm, p, expected, sound = take(run._choice(), run.K, losses)
    else:
        arm, p, expected, sound = draw(run, uniform(run._key, run._draw), losses)
    return Record(arm, p, observation, kept), expected, sound


@inline
def learn(run: Any, record: Record, loss: Lanes, losses: Arms, backup: Arms, last: int) -> Any:
    """Learn a decision's loss. Returns the runs whose phase has ended; `backup` has them as it left them.

    Only a full-information rule sees `losses`. No phase ends when the rule's clock is at `last`. Before the
    next decision, the caller runs `run._prepare_after_outcome()`.
    """
    run._take_observation(record.observation.context, record.observation.absent)
    run._restore_kept(record.kept)
    _charge_absent(run, record.observation.absent, loss, backup)
    run._observe(record.arm, loss, record.probability, losses)
    run.last_arm, run.last_loss = record.arm, loss
    ended = run.phase_ends() & (run.t != last)
    if any_lane(ended):
        copy(run._rows, backup)
        run.restart()
        blend(~ended, backup, run._rows)
    return ended


@inline
def begin(run: Any, observation: Observation) -> None:
    """Set a run up, before its first round."""
    run._take_observation(observation.context, observation.absent)
    run.last_arm = -1
    run._renew_bases(True)
    run.start()


@inline
def forecast(run: Any, observation: Observation, p: Arms) -> None:
    """Write the coming decision's distribution into p, for an adversary to see."""
    run._take_observation(observation.context, observation.absent)
    run._prepare_for_decision()
    for i in range(run.K):
        p[i] = run.probability(i)


@inline
def draw(rule: Any, u: Lanes, losses: Arms | None) -> tuple[Lanes, Lanes, Lanes, Any]:
    """Invert the distribution function at u. Returns the arm, its p, ⟨p, ℓ⟩ and whether p is sound."""
    arm, p = 0.0, rule.probability(0)
    total, lowest, expected = p, p, 0 * p
    if losses is not None:
        expected = p * losses[0]
    for i in range(1, rule.K):
        chance, reached = rule.probability(i), total <= u
        arm, p = where(reached, i, arm), where(reached, chance, p)
        total, lowest = total + chance, min(chance, lowest)
        if losses is not None:
            expected = fma(chance, losses[i], expected)
    return arm, p, expected, (abs(total - 1) <= SUM_TOLERANCE) & (lowest >= 0)


@inline
def take(choice: Lanes, K: int, losses: Arms | None) -> tuple[Lanes, Lanes, Lanes, Any]:
    """What `draw` gives for a rule that puts all the probability on one arm, with no loop over the arms."""
    is_arm = (choice >= 0) & (choice < K) & (choice == floor(choice))
    arm, p = where(is_arm, choice, 0), where(is_arm, 1, 0)
    if losses is None:
        return arm, p, 0 * p, is_arm
    return arm, p, losses[arm], is_arm


class Scratch:
    """Room for a round's work, and the distribution that a restricted decision is drawn from.

    With q the rule's distribution on the n available arms, ε the share of exploration and f their floors:

        p = f + (1 − Σ f)·((1 − ε)·q/Σ q + ε/n)
    """

    K: int
    explore: Lanes
    floors: Arms
    p: Arms
    backup = Array("height")  # of the run's state

    def restrict(self, run: Any, absent: Arms) -> None:
        some = any_absent(absent)
        if any_lane(some):  # `_avoid` changes the state, but only for this decision
            copy(run._rows, self.backup)
            run._avoid(absent)
        total = present = reserved = 0.0
        for i in range(self.K):
            self.p[i] = where(absent[i] == 1, 0, run.probability(i))
            total, present = total + self.p[i], present + (1 - absent[i])
            reserved += where(absent[i] == 1, 0, self.floors[i])
        if any_lane(some):
            copy(self.backup, run._rows)
        changed = some | (self.explore > 0) | (reserved > 0)  # the other runs keep the rule's own bits
        if any_lane(changed):
            even, total = where(total > 0, self.explore, 1), where(total > 0, total, 1)
            for i in range(self.K):
                mixed = (1 - even) * (self.p[i] / total) + even * (1 - absent[i]) / present
                self.p[i] = where(
                    changed, (1 - absent[i]) * self.floors[i] + (1 - reserved) * mixed, self.p[i]
                )

    def probability(self, i: int) -> Lanes:
        return self.p[i]


@inline
def any_absent(absent: Arms) -> Any:
    some = absent[0] == 1
    for i in range(1, len(absent)):
        some |= absent[i] == 1
    return some


@inline
def _charge_absent(run: Any, absent: Arms | None, loss: Lanes, backup: Arms) -> None:
    if absent is not None:
        some = any_absent(absent)
        if any_lane(some):
            copy(run._rows, backup)
            run._charge_absent(absent, loss)
            blend(~some, backup, run._rows)
