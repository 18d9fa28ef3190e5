"""A live learner's steps: to decide, to learn and to conclude. `compiler` binds the views.

Block 0 of `memory` is the run, and block 1 is room for a copy of it.
"""

from typing import Any

import numpy as np

from actors.lanes import Arms, Array, Lanes, any_lane
from actors.lanes.arms import copy, part
from actors.lanes.state import asks_for, state_view
from actors.lanes.vector import as_integer, as_number
from actors.observation import Observation
from actors.round import Record, Scratch, begin, decide, learn
from actors.traits import layout_of

deciding_view: Any = None  # memory[block] as the algorithm's `self`, in `prepare` and `probability`
learning_view: Any = None  # and in its other methods

START, NO_OUTCOME = -2, -1  # in place of an arm


class Request(Scratch):
    """What Python and a step hand to each other, beside plain numbers."""

    draws_to_decide: Lanes  # 1 if the rule's code calls `random` there. Set at the start, as are these two
    draws_to_learn: Lanes
    reads_horizon: Lanes
    absent: Arms
    losses: Arms  # for a full-information rule
    context = Array("d")
    kept = Array("kept")

    def observation(self, some_absent: bool) -> Observation:
        for i in range(0 if some_absent else self.K):
            self.absent[i] = 0
        return Observation(self.context, self.absent)


request_view = state_view(layout_of(Request), 1)


def decide_step(
    memory: np.ndarray,
    requests: np.ndarray,
    K: int,
    T: int,
    t: int,
    n: int,
    some_absent: bool,
    asked: int,
    draws: int,
) -> tuple[int, float]:
    """Make decision n at clock t. Returns its arm and that arm's probability.

    With `draws`, it makes that many on a copy, from n on, and sums the chances of the arm `asked` instead.
    """
    request, arm, total = request_view(requests, 0, K, T, t, n), 0, 0.0
    observation, kept = (
        request.observation(some_absent),
        part(request.kept, 0, 0 if draws else len(request.kept)),
    )
    if draws:
        copy(deciding_view(memory, 0, K, T, t, n)._rows, deciding_view(memory, 1, K, T, t, n)._rows)
    for draw in range(n, n + max(draws, 1)):
        record = decide(
            deciding_view(memory, min(draws, 1), K, T, t, draw), observation, kept, None, request
        )[0]
        arm = as_integer(record.arm)
        total += as_number(request.p[asked] if draws else record.probability)
    return arm, total


def conclude_step(memory: np.ndarray, K: int, T: int, t: int) -> tuple[float, bool]:
    """What the rule recommends after its outcome t, and whether it stops there. It works on a copy."""
    run = learning_view(memory, 1, K, T, t, t)
    copy(learning_view(memory, 0, K, T, t, t)._rows, run._rows)
    return as_number(run._recommend()), any_lane(run._stops())


def learn_step(
    memory: np.ndarray,
    requests: np.ndarray,
    K: int,
    T: int,
    t: int,
    n: int,
    some_absent: bool,
    arm: int,
    loss: float,
    p: float,
) -> bool:
    """Learn an outcome at clock t, and prepare for decision n.

    Returns whether the run still has a distribution. Block 1 keeps it as it was before.
    """
    request, run = (
        request_view(requests, 0, K, T, t, n),
        learning_view(memory, 0, K, T, t, t if arm >= 0 else n),
    )
    observation = request.observation(some_absent)
    zero = 0 * request.explore  # adding it makes lanes of a number
    copy(run._rows, learning_view(memory, 1, K, T, t, t)._rows)
    following = deciding_view(memory, 0, K, T, t + (arm >= 0), n)
    if arm == START:
        begin(run, observation)
        request.draws_to_decide, request.draws_to_learn = (
            asks_for(following, "random"),
            asks_for(run, "random"),
        )
        request.reads_horizon = asks_for(following, "T") or asks_for(run, "T")
    elif arm == NO_OUTCOME:
        run._renew_bases(False)
    else:
        record = Record(zero + arm, zero + p, observation, request.kept)
        learn(run, record, zero + loss, request.losses, request.backup, T)
    following._prepare_after_outcome()
    sound, nothing = zero == 0, part(request.kept, 0, 0)
    if arm < 0 or not len(request.context):  # or else the next distribution depends on a context to come
        sound = decide(following, Observation(request.context, None), nothing, None, None)[2]
    for row in range(len(run._rows) if arm >= 0 else 0):
        sound &= run._rows[row] == run._rows[row]  # not NaN
    return any_lane(sound)
