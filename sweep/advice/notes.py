"""What limits the advice on this file, and what would help."""

from sweep.advice.intervals import Sample
from sweep.advice.samples import Evidence
from sweep.plan.replay import LogReplay
from sweep.tables.grid import listing

TO_LEARN = 10  # decisions for each arm, below which a rule has hardly begun


def notes_on(held_out: Evidence, choice: Sample, delay: int) -> list[str]:
    replay, notes = held_out.replay, []
    if 2 * delay >= replay.T:
        notes.append("With this delay, half of the replay or more is over before the first outcome arrives.")
    if min(held_out.extremes) < replay.scaling.low or max(held_out.extremes) > replay.scaling.high:
        notes += _outside(held_out)
    if not isinstance(replay, LogReplay):
        return notes
    notes += replay.assumptions()
    if new := replay.log.arms[replay.K :]:
        notes.append(
            f"The learner lacks {listing(new)}, first seen in the held-out rows. `add_arm` adds an arm."
        )
    if untried := held_out.untried():
        notes.append(
            f"The held-out rows lack {listing(untried)}, so no learning rule can be judged on them. "
            "Name the arms that are still in use with --columns."
        )
    elif replay.supported < TO_LEARN * replay.K:
        is_lopsided = 4 * replay.supported * replay.K < replay.draws.sum()
        cure = "Some arms had very small chances: log with `explore`, or name fewer with --columns."
        notes.append(
            "That replay is too short for a rule to learn much." + (f" {cure}" if is_lopsided else "")
        )
    elif not choice.is_whole:
        notes.append(
            "The replay lost over half of its decisions, since some arm is missing for long. So the rule's "
            "gains are unknown. Name the arms that were in use throughout with --columns."
        )
    elif replay.supported > replay.T:
        notes.append(f"A run makes {replay.T:,} decisions, spread over all the rows.")
    return notes


def _outside(held_out: Evidence) -> list[str]:
    """Values a little outside the scale are usual, and hardly matter."""
    (least, most), scaling = held_out.extremes, held_out.replay.scaling
    if max(most, scaling.high) - min(least, scaling.low) < 1.5 * (scaling.high - scaling.low):
        return []
    return [
        f"The learner clips values to the earlier rows' range, {scaling.low:g} to {scaling.high:g}, and the "
        f"held-out ones run from {least:g} to {most:g}. The figures are not clipped. See --scale."
    ]
