"""The order of a log's rows, and how much time lies between them."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.grid import listing
from sweep.tables.options import setting
from sweep.tables.shapes.decisions import Decisions
from sweep.tables.shapes.scan import Scan
from sweep.tables.values.names import counts_periods, period_seconds, tokens_of
from sweep.tables.values.times import direction

_DAY = 86_400


class Clock(NamedTuple):
    times: np.ndarray | None  # a key for each row
    unit: float | None  # the seconds in a step of 1, if that is known
    pending: np.ndarray | None  # the keys of the rows that have no outcome


def in_order(scan: Scan, rows: Decisions, K: int) -> tuple[Decisions, list[int]]:
    """The rows oldest first, and the columns of `rows.keys` that they go by, the largest part first."""
    grid, keys = scan.grid, rows.keys
    if keys is None:
        if scan.options.time is None:
            grid.notices.append("No column was taken for a time, so the rows are in file order.")
        return rows, []
    names = [grid.names[column] for column in scan.choice.time]
    parts, way = list(range(len(names))), direction([keys])
    if way != 1 and len(parts) > 1 and not scan.choice.is_time_certain:
        varied = [part for part in parts if np.ptp(keys[:, part])]
        ways = {part: direction([keys[:, [part]]]) for part in varied}
        if rising := [part for part in varied if ways[part] == 1]:
            return rows, rising[:1]
        falling = [part for part in varied if ways[part] == -1]
        # The first and the last day of a period, say, give one order between them.
        by_first = keys[np.argsort(keys[:, varied[0]], kind="stable")]
        agree = len(varied) > 1 and all(direction([by_first[:, [part]]]) == 1 for part in varied)
        ordering = _parts_of_one_time(scan, keys) or falling[:1] or varied[:1] * agree
        if not ordering:
            raise InputError(
                f"{grid.name}: the rows are in order by none of {listing(names)}. Name the time of a "
                f"decision, as in {setting('time', names[0])}, "
                f"or keep the file's order with {setting('time', 'none')}."
            )
        parts, keys = ordering, keys[:, ordering]
        names, way = [names[part] for part in parts], direction([keys])
    if (
        not way
        and scan.options.time is None
        and len(parts) == 1
        and _may_be_no_clock(names[0], keys[:, 0], K)
    ):
        grid.doubt(
            f"The rows are in file order. If {names[0]!r} is the time of each decision, "
            f"add {setting('time', names[0])}."
        )
        return rows, []
    if way != 1:
        rows = rows.at(np.arange(len(keys))[::-1] if way else np.lexsort(keys.T[::-1]))
        keep = f" To keep the file's order, add {setting('time', 'none')}." * (scan.options.time is None)
        grid.notices.append(
            f"The rows were {'reversed' if way else 'sorted'}, to be oldest first by {listing(names)}.{keep}"
        )
    return rows, parts


def _may_be_no_clock(name: str, keys: np.ndarray, K: int) -> bool:
    """Whether small numbers in disorder may be a duration, the hour of the day or the day of the month."""
    falls = np.flatnonzero(np.diff(keys) < 0)
    if keys.max() >= 1e6 or len(falls) < K:  # in a file that goes arm by arm, a time falls less often
        return False
    starts_again = keys.max() <= 53 and 100 * len(falls) < len(keys) and (keys[falls + 1] <= 1).all()
    return bool(starts_again) or not counts_periods(name)


def _parts_of_one_time(scan: Scan, keys: np.ndarray) -> list[int]:
    """The columns that make up one time, as a date and an hour do, the largest first. Else none."""
    sizes = {}
    for part, reader in enumerate(scan.times):
        seconds = period_seconds(scan.grid.names[reader.column])
        times, unit = _in_units(scan, part, keys[:, part])
        if unit and unit <= _DAY and times.min() * unit > 3650 * _DAY:
            sizes[part] = np.inf  # a whole date
        elif reader.is_microseconds:
            sizes[part] = 3600  # a time of day
        elif seconds:
            sizes[part] = seconds
    if len(set(sizes.values())) < len(sizes):
        return []
    dates = [part for part, size in sizes.items() if size == np.inf]
    if dates:  # beside a date, its month or its week says nothing more
        date = keys[:, dates[0]]
        has_clock = scan.times[dates[0]].is_microseconds and (date % (_DAY * 1e6)).any()
        sizes = {
            part: size for part, size in sizes.items() if size == np.inf or (size < _DAY and not has_clock)
        }
    return sorted(sizes, key=lambda part: -sizes[part]) if max(sizes.values(), default=0) >= _DAY else []


def clock_of(scan: Scan, rows: Decisions, parts: list[int], pending: Decisions) -> Clock:
    """One key for each of these ordered rows: a real time where the columns give one, and else a rank."""
    if not parts:
        return Clock(None, None, None)
    assert rows.keys is not None and pending.keys is not None
    count = len(rows.keys)
    keys = (np.vstack([rows.keys, pending.keys]) if len(pending.keys) else rows.keys)[:, parts]
    measured = [_in_units(scan, part, column) for part, column in zip(parts, keys.T, strict=True)]
    if len(parts) == 1:
        times, unit = measured[0]
        return Clock(times[:count], unit, np.sort(times[count:]))
    is_later = np.diff(keys[:count], axis=0).any(axis=1)
    in_seconds = {part: times * unit for part, (times, unit) in zip(parts, measured, strict=True) if unit}
    # The parts may add up, as a date and an hour do, or one may say it all, as a timestamp does.
    summed = [in_seconds[part] for part in _parts_of_one_time(scan, rows.keys) if part in in_seconds]
    for times in [np.sum(summed, axis=0)] * bool(summed) + list(in_seconds.values()):
        if np.array_equal(np.sign(np.diff(times[:count])), is_later):
            return Clock(times[:count], 1.0, np.sort(times[count:]))
    return Clock(np.cumsum(np.append(False, is_later), dtype=np.float64), None, None)


def _in_units(scan: Scan, part: int, keys: np.ndarray) -> tuple[np.ndarray, float | None]:
    """A time column's keys on an even scale, and the seconds in one step of it, if they can be told."""
    reader = scan.times[part]
    name, low, high = scan.grid.names[reader.column], keys.min(), keys.max()
    if reader.is_microseconds:
        return keys, 1e-6
    if low > 1900e4 and high < 2100e4 and (days := _unpacked_dates(keys)) is not None:
        return days, _DAY
    for per_second in (1, 1e3, 1e6, 1e9):  # Unix times, from 1998 to 2049
        if 9e8 * per_second < low and high < 2.5e9 * per_second:
            # 2024013109 is a date and an hour, and lies among them.
            is_packed = per_second == 1 and low > 2000e6 and high < 2100e6
            return keys, None if is_packed else 1 / per_second
    if low > 20_000 and high < 80_000 and not {"date", "datetime", "day"}.isdisjoint(tokens_of(name)):
        return keys, _DAY  # a spreadsheet's serial numbers
    return keys, period_seconds(name) if high < 100_000 or period_seconds(name) == 1 else None


def _unpacked_dates(keys: np.ndarray) -> np.ndarray | None:
    """Days since 1970 of dates such as 20240131, or None if some are no dates."""
    dates = pl.Series(keys).cast(pl.Int64).cast(pl.String).str.to_date("%Y%m%d", strict=False)
    return None if dates.null_count() or (keys % 1).any() else dates.cast(pl.Float64).to_numpy()
