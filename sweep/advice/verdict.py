"""What the held-out rows allow to be said."""

from collections.abc import Mapping
from typing import Literal

from sweep.advice.intervals import Estimate, Judge, Sample
from sweep.advice.samples import Evidence

Verdict = Literal["deploy", "best_fixed", "logged", "unclear"]


def verdict_on(choice: Sample, baselines: Mapping[str, Sample], judge: Judge) -> Verdict:
    """The simpler way stands unless another is clearly better, and none stands on no evidence."""

    def beats(sample: Sample, other: Sample | None) -> bool:
        return other is not None and judge.gain(sample, other, len(baselines)).low > 0

    uniform, fixed, logged = baselines["uniform"], baselines["best_fixed"], baselines.get("logged")
    if beats(choice, fixed) and beats(choice, uniform):
        verdict, winner = "deploy", choice
    elif beats(fixed, uniform):
        verdict, winner = "best_fixed", fixed
    elif beats(choice, uniform):
        verdict, winner = "deploy", choice
    else:
        verdict, winner = "unclear", uniform
    return "logged" if logged and beats(logged, winner) else verdict  # type: ignore[return-value]


def overall_lead(earlier: Evidence, held_out: Evidence) -> Estimate | None:
    """A plain A/B test, which needs no held-out rows: by how much one arm beats its closest rival.

    None unless the same arm leads in both parts, and clearly beats every other over all the rows.
    """
    if held_out.untried() or (leader := earlier.leader()) != held_out.leader():
        return None
    arms = [earlier.fixed(arm).then(held_out.fixed(arm)) for arm in range(earlier.replay.K)]
    judge, best = held_out.judge(earlier), arms.pop(leader)
    closest = min((judge.gain(best, other, len(arms)) for other in arms), key=lambda gain: gain.low)
    return closest if closest.low > 0 else None
