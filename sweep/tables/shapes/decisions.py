"""The rows of a log, checked: none lacks a number, and each number can be what its column says."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables import limits
from sweep.tables.options import setting
from sweep.tables.shapes.scan import Scan
from sweep.tables.shapes.signs import is_learners_log


@dataclass(frozen=True)
class Decisions:
    """An entry per row in each array."""

    lines: np.ndarray
    codes: np.ndarray  # of the arms' names
    values: np.ndarray
    propensities: np.ndarray | None
    trials: np.ndarray | None
    keys: np.ndarray | None  # a column per time column

    @property
    def count(self) -> int:
        return len(self.lines) if self.trials is None else int(self.trials.sum())

    @property
    def outcomes(self) -> np.ndarray:
        return self.values if self.trials is None else self.values / self.trials

    def at(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if part is not None})

    def where(self, kept: np.ndarray) -> Self:
        return self if kept.all() else self.at(kept)


def usable_decisions(scan: Scan) -> tuple[Decisions, Decisions]:
    """The rows that hold decisions with outcomes, and those that were left out for want of an outcome."""
    rows = _load(scan)
    if rows.trials is not None:
        rows = _without_empty_counts(scan, rows, rows.trials)
    if scan.options.missing == "zero" and (absent := np.isnan(rows.values)).any():
        rows.values[absent] = 0
        scan.grid.notices.append(f"Took {counted(int(absent.sum()), 'empty outcome')} as 0.")
    pending = rows.at(np.isnan(rows.values))
    if is_learners_log(scan.grid.names):
        rows = _without_pending(scan, rows)
    rows = _complete(scan, rows)
    if rows.propensities is not None:
        _refuse(
            scan,
            "propensity",
            rows.lines,
            rows.propensities,
            wrong=(rows.propensities <= 0) | (rows.propensities > 1),
            rule="a propensity is the chance that the chosen arm had, above 0 and at most 1",
        )
    if rows.trials is not None:
        rows = _with_whole_trials(scan, rows, rows.trials)
    return rows, pending


def _load(scan: Scan) -> Decisions:
    choice, length = scan.choice, len(scan.labels)
    lines, codes = np.empty(length), np.empty(length, dtype=np.int32)
    numbers = [np.empty(length) for _ in choice.values]
    keys = np.empty((length, len(scan.times))) if choice.is_timed and scan.times else None
    for span in scan.labels.spans():
        labels = scan.labels[span]
        lines[span], codes[span] = labels[:, 0], labels[:, 1]
        for column, values in zip(numbers, scan.values[span].T, strict=True):
            column[span] = values
        if keys is not None:
            keys[span] = scan.keys(labels)
    given = dict(zip(scan.options.number_options, numbers, strict=True))
    return Decisions(lines, codes, given["value"], given.get("propensity"), given.get("trials"), keys)


def _without_empty_counts(scan: Scan, rows: Decisions, trials: np.ndarray) -> Decisions:
    is_empty = np.isnan(trials) & np.isnan(rows.values) | (trials == 0) & (np.nan_to_num(rows.values) == 0)
    if is_empty.any():
        first = scan.grid.locate(int(rows.lines[is_empty.argmax()]))
        scan.grid.notices.append(
            f"Skipped {counted(int(is_empty.sum()), 'row')} with no trials, from {first}."
        )
    return rows.where(~is_empty)


def _without_pending(scan: Scan, rows: Decisions) -> Decisions:
    """In a learner's own log, a gap has a known meaning."""
    notices = scan.grid.notices
    if (is_pending := np.isnan(rows.values)).any():
        notices.append(f"Left out {counted(int(is_pending.sum()), 'decision')} with no outcome yet.")
        rows = rows.where(~is_pending)
    if rows.propensities is None or not (is_unknown := np.isnan(rows.propensities)).any():
        return rows
    unknown = counted(int(is_unknown.sum()), "decision")
    if is_unknown.mean() > 0.5:
        notices.append(f"The log was read without propensities, since they are unknown for {unknown}.")
        return replace(rows, propensities=None)
    notices.append(f"Left out {unknown} whose probability is unknown.")
    return rows.where(~is_unknown)


def _complete(scan: Scan, rows: Decisions) -> Decisions:
    """No gap is ever filled: that would invent an outcome."""
    given = [part for part in (rows.values, rows.propensities, rows.trials) if part is not None]
    absent = np.array([np.isnan(part) for part in given])
    if not (has_gap := np.logical_or.reduce(absent)).any():
        return rows
    row, share = int(has_gap.argmax()), f"{has_gap.sum():,} of {counted(len(has_gap), 'row')}"
    if scan.options.missing != "drop":
        part = absent[:, row].argmax()
        drop = setting("missing", "drop")
        cure = f"If a gap means 0, add {setting('missing', 'zero')}. If it means unknown, add {drop}."
        raise InputError(
            f"{scan.grid.cell(rows.lines[row], scan.choice.values[part])}: a value is missing. That is so in "
            f"{share}, and a log's gaps cannot be filled. {f'Correct it, or add {drop}.' if part else cure}"
        )
    scan.grid.notices.append(f"Dropped {share} for a missing value.")
    if not (rows.values == 0).any() and absent[0].mean() > 0.05:
        scan.grid.doubt(
            "No outcome is 0, and many are empty. If a gap means 0, dropping it flatters its arm: "
            f"use {setting('missing', 'zero')}."
        )
    return rows.where(~has_gap)


def _with_whole_trials(scan: Scan, rows: Decisions, trials: np.ndarray) -> Decisions:
    grid, (value, *_, column) = scan.grid, scan.choice.values
    rule = "trials counts the decisions behind a row's value, so it is a whole number, and 0 only beside 0"
    _refuse(scan, "trials", rows.lines, trials, wrong=(trials < 1) | (trials % 1 != 0), rule=rule)
    limits.check(grid.name, int(trials.sum()), limits.DECISIONS, "decisions", "Is trials the right column?")
    if scan.numbers.units.get(0) == "%":
        raise InputError(
            f"{grid.name}: {grid.names[value]!r} is a rate, and with trials the value is a total, such as "
            "the number of clicks. Name that column (--value), or leave out trials."
        )
    if (rows.values % 1).any() and np.abs(rows.values).max() <= 1:
        grid.doubt(
            f"{grid.names[value]!r} looks like a rate, but was read as the total over "
            f"{grid.names[column]!r}. If it is a rate, name a column of totals (--value)."
        )
    elif not (rows.values % 1).any() and (excess := rows.values > trials).any():
        grid.doubt(
            f"{grid.names[value]!r} is more than {grid.names[column]!r} in "
            f"{counted(int(excess.sum()), 'row')}, from {grid.locate(int(rows.lines[excess.argmax()]))}. "
            "If it counts successes, check those rows, and that the two columns are not swapped."
        )
    return replace(rows, trials=trials.astype(np.int64))


def _refuse(
    scan: Scan, option: str, lines: np.ndarray, numbers: np.ndarray, wrong: np.ndarray, rule: str
) -> None:
    if wrong.any():
        row, column = wrong.argmax(), scan.choice.values[scan.options.number_options.index(option)]
        raise InputError(
            f"{scan.grid.cell(lines[row], column)}: this is {numbers[row]:.10g}, but {rule}. "
            f"Correct it, or name another column (--{option})."
        )
