"""Cuts a file in two. The earlier part, with its arms and its scale, owes nothing to the held-out one."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.plan.replay import LogReplay, Replay, TableReplay, are_successes
from sweep.tables import limits
from sweep.tables.options import TableOptions
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import Scaling

MOST_ARMS = 1000
MOST_VALUES = 5 * 10**7  # of a table, which is held in memory
COLUMNS = ("chosen", "values", "propensities", "trials", "times")


def cut_in_two(reading: Table | Log, options: TableOptions, holdout: float) -> tuple[Replay, Replay]:
    limits.check(reading.name, reading.K, MOST_ARMS, "arms", "Choose fewer for advice, with --columns.")
    if isinstance(reading, Table):
        limits.check(reading.name, reading.T * reading.K, MOST_VALUES, "values", "Keep the latest rounds.")
        cut = _cut(reading.name, reading.T, holdout)
        first, last = reading.values(0, cut), reading.values(cut, reading.T)
        scaling = _scaling(extent_of(first), options)
        return (
            TableReplay(_part(reading, "earlier", scaling, numbers=first, T=len(first))),
            TableReplay(_part(reading, "held out", scaling, numbers=last, T=len(last))),
        )
    cut = _cut(reading.name, len(reading.chosen), holdout)
    if reading.times is not None and 2 * (start := np.searchsorted(reading.times, reading.times[cut])) > cut:
        cut = int(start)  # the rows of one time stay together
    return _log_parts(reading, options, cut)


def _log_parts(log: Log, options: TableOptions, cut: int) -> tuple[Replay, Replay]:
    is_known = np.bincount(log.chosen[:cut], minlength=log.K) > 0
    if (K := int(is_known.sum())) < 2:
        raise InputError(
            f"{log.name}: the rows before the held-out ones have only the arm {log.arms[log.chosen[0]]!r}, "
            "so there is nothing to choose by. If the file is sorted by arm, name its time (--time)."
        )
    order = np.argsort(~is_known, kind="stable")  # arms that first come in the held-out rows go last
    log = replace(log, arms=[log.arms[arm] for arm in order], chosen=np.argsort(order)[log.chosen])
    first, last = (
        {name: column[rows] for name in COLUMNS if (column := getattr(log, name)) is not None}
        for rows in (slice(cut), slice(cut, None))
    )
    earlier = replace(log, arms=log.arms[:K], **first)
    scaling = _scaling((0, 1) if are_successes(earlier) else extent_of(earlier.outcomes()), options)
    return (
        LogReplay(_part(earlier, "earlier", scaling, **first)),
        LogReplay(_part(log, "held out", scaling, **last), K),
    )


def _cut(name: str, rows: int, holdout: float) -> int:
    cut = int(rows * (1 - holdout))
    if min(cut, rows - cut) < 2:
        raise InputError(
            f"{name} is too small to tell: of its {counted(rows, 'row')}, {cut:,} would be chosen on and "
            f"{rows - cut:,} held out, and each part needs two at the very least. Give more rows."
        )
    return cut


def extent_of(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest. If they are one, as before the first click, a range around it."""
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (min(low, 0), max(high, 1))


def _scaling(extent: tuple[float, float], options: TableOptions) -> Scaling:
    low, high = (
        options.scale if isinstance(options.scale, tuple) else (0, 1) if options.scale == "none" else extent
    )
    return Scaling(float(low), float(high), options.values == "reward")


def _part(reading: Any, name: str, scaling: Scaling, **fields: Any) -> Any:
    fingerprint = hashlib.sha256(f"{reading.K} {list(fields)}".encode())
    for field in fields.values():
        fingerprint.update(np.ascontiguousarray(field).data)
    name = f"{reading.name} ({name})"
    return replace(reading, name=name, scaling=scaling, fingerprint=fingerprint.hexdigest(), **fields)
