"""What can be wrong with a real experiment's log: outcomes still to come, a broken split, an outlier."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtri

from sweep.advice.strata import Strata
from sweep.messages.errors import InputError
from sweep.messages.labels import counted, duration
from sweep.plan.replay import are_successes, has_propensities
from sweep.tables.grid import listing
from sweep.tables.table import Log

ALARM_LEVEL = 0.001  # the chance of each warning on a sound experiment
NEARLY_EQUAL = 1.3  # shares within this ratio were probably meant to be equal
MANY = 0.05  # the share of users in several arms, or of lost outcomes, that is worth a warning


def mature_rows(log: Log, wait: float | None) -> tuple[Log, int, list[str]]:
    """Leave out the end of a log, where outcomes may still come.

    That is the last `wait` seconds. With no `wait`, it is the end of a learner's own log, where the clicks
    are in and the zeros are not. Returns the rest, the number of decisions made in that time, and notes.
    """
    if log.times is None or not (wait or log.is_learners):
        return log, 0, []
    pending = np.empty(0) if log.pending_times is None else log.pending_times
    if wait:
        assert log.time_unit
        latest = max(log.times[-1], pending.max(initial=-np.inf))
        start = np.nextafter(latest - wait / log.time_unit, np.inf)
        why = f"the last {duration(wait)} of the log, as --wait asks"
    else:
        start = np.inf if wait == 0 else _start_of_immature_end(log, pending)
        why = "the end of the log, where some outcomes are in and others are not"
    kept = select(log, np.arange(np.searchsorted(log.times, start)))
    young = log.decisions - kept.decisions + int((pending >= start).sum())
    if kept.K < 2:
        raise InputError(
            f"{log.name}: without {why}, fewer than two arms have outcomes. "
            + ("Give a shorter wait, or a longer log." if wait else _NO_ZEROS)
        )
    notes = [f"Left out {counted(young, 'decision')} in {why}."] * bool(young)
    if gone := [arm for arm in log.arms if arm not in kept.arms]:
        notes.append(f"That leaves no rows of {listing(gone)}.")
    if (lost := int((pending < start).sum())) > MANY * (lost + kept.decisions):
        notes.append(f"{lost:,} earlier decisions never had an outcome, and do not count. {_NO_ZEROS}")
    return kept, young, notes


_NO_ZEROS = "If only clicks are reported, so that no outcome means 0, add --missing zero and --wait."


def _start_of_immature_end(log: Log, pending: np.ndarray) -> float:
    """The time from which decisions are pending more often than before, or only successes are known."""
    assert log.times is not None
    times = np.concatenate([log.times, pending])
    order = np.argsort(times, kind="stable")
    is_pending, start = order >= len(log.times), np.inf
    # Page's cumulative sum, from the end: outcomes that were lost for good lie all over the log.
    excess = np.cumsum((is_pending - is_pending[: len(order) // 2].mean() - MANY)[::-1])
    if excess.max() > 0:
        start = times[order[-1 - excess.argmax()]]
    # A drained log has no pending rows, and just ends in a run of successes.
    is_zero = log.values == 0
    run = int(is_zero[::-1].argmax())
    if run and (1 - is_zero[:-run].mean()) ** run < ALARM_LEVEL**2:
        start = min(start, log.times[-run])
    return float(start)


def select(log: Log, rows: np.ndarray) -> Log:
    """The log of the rows at these indices, in this order. An arm that has none of them is dropped."""
    columns: dict[str, Any] = {
        each.name: column[rows]
        for each in fields(log)
        if isinstance(column := getattr(log, each.name), np.ndarray) and each.name != "pending_times"
    }
    columns["context"] = None if log.context is None else log.context[rows]
    is_used = np.bincount(columns["chosen"], minlength=log.K) > 0
    columns["chosen"] = (np.cumsum(is_used, dtype=np.int32) - 1)[columns["chosen"]]
    return replace(log, arms=[log.arms[arm] for arm in np.flatnonzero(is_used)], **columns)


def is_sorted(log: Log) -> bool:
    """Whether the rows are grouped by arm or sorted by outcome, so that their order cannot be time."""
    steps = np.diff(log.outcomes())
    return bool(np.count_nonzero(np.diff(log.chosen)) < log.K or (steps >= 0).all() or (steps <= 0).all())


def units_of(log: Log) -> np.ndarray:
    """Each arm's number of independent outcomes: its users, else its decisions, else its rows of totals."""
    if log.users is not None:
        return np.bincount(_users_and_arms(log)[1], minlength=log.K)
    return log.counts() if are_successes(log) else np.bincount(log.chosen, minlength=log.K)


def _users_and_arms(log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Each user and arm that met, once."""
    assert log.users is not None
    return np.divmod(np.unique(log.users.astype(np.int64) * log.K + log.chosen), log.K)


def fading_arms(log: Log, strata: Strata) -> np.ndarray:
    """Which arms' outcomes fall away at the very end, as they do when conversions have yet to arrive.

    The last quarter, eighth or sixteenth must be the lowest such stretch of all, and clearly a fifth or more
    below the one before it. Only outcomes that are often 0 and never negative are taken for conversions.
    """
    count, is_fading = len(strata.sizes), np.zeros(log.K, bool)
    if log.values.min() < 0 or (log.trials is None and (log.values == 0).mean() < 0.2):
        return is_fading
    errors = strata.arm_means()
    variances = errors.errors[1] ** 2 * errors.weight
    for length in {count // parts for parts in (4, 8, 16)} - {0}:
        starts = np.arange(count % length, count, length)
        sizes, totals = (
            np.add.reduceat(part, starts) for part in (strata.sizes, strata.sizes * strata.means)
        )
        with np.errstate(all="ignore"):
            means = totals / sizes
            z = (means[-2] - means[-1]) / np.sqrt(
                variances * np.fmax(means[-2] / errors.mean, 1) * (1 / sizes[-2] + 1 / sizes[-1])
            )
        is_lowest = (means[-1] <= np.fmin.reduce(means[:-1])) & (means[-1] < 0.8 * means[-2])
        is_fading |= is_lowest & (z > -ndtri(ALARM_LEVEL / log.K))
    return is_fading


def fading_note(arms: list[str]) -> str:
    return (
        f"The outcomes of {listing(arms)} fall away at the end of the log, as if the latest had yet to "
        "arrive. Leave out the young decisions with --wait, as in --wait 7d, or with a longer wait than you "
        "gave. If no outcome is still to come, say so with --wait 0."
    )


def warnings_on(log: Log, set_aside: list[str]) -> list[str]:
    """Notes on what the comparison of the arms assumes, where this log gives reason to doubt it."""
    found = [_unequal_split(log, set_aside), _users_in_several_arms(log), _outlier(log), _copied_rows(log)]
    if log.trials is not None and not are_successes(log):
        found.append(
            "The values are totals, and not counts of successes. So the intervals rest on how the rows "
            "differ, and each arm needs several rows, such as one a day."
        )
    return [note for note in found if note]


def _unequal_split(log: Log, set_aside: list[str]) -> str | None:
    """Pearson's test for a sample ratio mismatch."""
    counts = (log.counts() if log.users is None else units_of(log))[~np.isin(log.arms, set_aside)]
    if log.propensities is not None and has_propensities(log):
        were_meant_equal = np.ptp(log.propensities) < 0.01 and log.propensities[0] * len(counts) < 1.01
    else:
        were_meant_equal = len(counts) > 0 and counts.max() < NEARLY_EQUAL * counts.min()
    if len(counts) < 2 or not were_meant_equal:
        return None
    if chdtrc(len(counts) - 1, ((counts - counts.mean()) ** 2).sum() / counts.mean()) >= ALARM_LEVEL:
        return None
    return (
        f"Warning: the arms seem meant to have equal shares, but have from {counts.min():,} to "
        f"{counts.max():,} {'decisions' if log.users is None else 'users'}, which chance does not explain (a "
        "sample ratio mismatch). If rows of one arm were lost or filtered out, the comparison is biased. "
        "Find the cause before you act on it."
    )


def _users_in_several_arms(log: Log) -> str | None:
    if log.users is None:
        return None
    arms_met = np.unique(_users_and_arms(log)[0], return_counts=True)[1]
    note = f"The intervals count {counted(len(arms_met), 'user')}, by {log.user_column!r}, and not rows."
    if (share := (arms_met > 1).mean()) > MANY:
        note += (
            f" {share:.0%} of them met several arms. If an arm's effect lasts beyond its own row, the "
            "differences understate it."
        )
    return note


def _outlier(log: Log) -> str | None:
    """One row of many that holds most of the variance."""
    outcomes = log.outcomes()
    squares = (outcomes - log.values.sum() / log.decisions) ** 2 * (1 if log.trials is None else log.trials)
    row = squares.argmax()
    if (
        len(outcomes) < 30
        or squares[row] <= squares.sum() / 2
        or are_successes(log)
        or len(np.unique(outcomes)) < 3
    ):
        return None
    return (
        f"One value, {outcomes[row]:,.6g} for {log.arms[log.chosen[row]]!r}, holds "
        f"{squares[row] / squares.sum():.0%} of all the variance, and widens the intervals. Check it. If it "
        "is real, capping the values gives a sharper answer."
    )


def _copied_rows(log: Log) -> str | None:
    """Rows that a join or a repeated export has doubled, which show by their times."""
    if log.times is None or log.users is not None:
        return None
    is_tied = np.diff(log.times) == 0
    if log.trials is not None:
        rows = np.column_stack([log.times, log.chosen, log.values, log.trials])[log.trials >= 100]
        copies = len(rows) - len(np.unique(rows, axis=0))
    else:
        is_copy = is_tied & (np.diff(log.chosen) == 0) & (np.diff(log.values) == 0)
        # Rows that merely share a coarse time differ in their arm now and then.
        is_fine = np.count_nonzero(~is_tied) > len(is_tied) / 10 and is_copy.sum() > 0.99 * is_tied.sum()
        copies = int(is_copy.sum()) if is_fine and is_copy.sum() > 20 else 0
    if copies <= MANY * len(log.chosen):
        return None
    return (
        f"Warning: {copies:,} rows repeat another's time, arm and value. If they are copies, as after a "
        "join, the intervals are too narrow. Remove them, or name each decision's id with --user."
    )
