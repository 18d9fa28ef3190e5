"""Long form: a row per time and arm, in any order."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables import limits
from sweep.tables.grid import listing
from sweep.tables.options import setting
from sweep.tables.rounds import RoundBlock, Rounds
from sweep.tables.shapes.columns import select
from sweep.tables.shapes.scan import Scan
from sweep.tables.spool import Spool
from sweep.tables.values.names import fold


def long_rounds(scan: Scan) -> Rounds:
    grid, names = scan.grid, list(scan.arm_codes)
    times, counts = _distinct_times(scan, np.ones(len(names), dtype=bool))
    merged = _merge_spellings(names, counts, len(times), grid.notices)
    chosen = list(dict.fromkeys(merged))
    left_out = scan.choice.left_out(grid, scan.choice.values)
    if scan.options.columns:
        picked = [merged[code] for code in select(scan.options.columns, names, chosen, grid)[0]]
        left_out |= {names[code]: "an arm that was not chosen" for code in set(chosen) - set(picked)}
        chosen = list(dict.fromkeys(picked))
        times, _ = _distinct_times(scan, np.isin(merged, chosen))
    arms = [names[code] for code in chosen]
    if len(arms) < 2:
        raise InputError(
            f"{grid.name}: a table needs two arms or more, and this has {listing(arms) or 'none'}. "
            "Check arm (--arm) and columns (--columns)."
        )
    limits.check_arms(grid.name, len(arms))
    limits.check_values(grid.name, len(times) * len(arms))
    positions = {code: position for position, code in enumerate(chosen)}
    blocks = _pivot(scan, times, np.array([positions.get(code, -1) for code in merged]), arms)

    def locate(line: float, arm: int) -> str:
        return f"{grid.locate(int(line))}, arm {arms[arm]!r} at the time of that row"

    advice = f"If each row is one decision, add {setting('form', 'log')} instead."
    return Rounds(grid.name, arms, left_out, blocks, locate, advice)


def check_shared_context(scan: Scan) -> None:
    """Refuse a column of context that differs among the rows of one round."""
    context = scan.context.frame(np.arange(len(scan.labels)))
    times = pl.DataFrame(scan.keys(scan.labels[:]), orient="row")
    for cells in () if context is None else context:
        if times.with_columns(context=cells).n_unique() > times.n_unique():
            raise InputError(
                f"{scan.grid.name}: context has {cells.name!r}, which differs among the rows of one time, "
                f"and a round has one context. If each row is one decision, add {setting('form', 'log')}."
            )


def _times(scan: Scan, labels: np.ndarray) -> np.ndarray:
    """One sortable item per row, even if the time is split over columns."""
    keys = scan.keys(labels)
    return (keys if keys.shape[1] == 1 else keys.view([("", float)] * keys.shape[1]))[:, 0]


def _distinct_times(scan: Scan, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted times of the wanted arms, and how many rows each arm has."""
    found, counts = [_times(scan, scan.labels[:0])], np.zeros(len(wanted), dtype=np.int64)
    for span in scan.labels.spans():
        labels = scan.labels[span]
        codes = labels[:, 1].astype(np.intp)
        counts += np.bincount(codes, minlength=len(counts))
        found.append(_sorted_set(_times(scan, labels[wanted[codes]])))
        # Merging whenever the list has doubled keeps both the memory and the work near their least.
        if sum(map(len, found)) > 2 * len(found[0]):
            found = [_sorted_set(np.concatenate(found))]
            limits.check(
                scan.grid.name, len(found[0]), limits.SORTED_ROUNDS, "times", "Save it in wide form."
            )
    return _sorted_set(np.concatenate(found)), counts


def _sorted_set(items: np.ndarray) -> np.ndarray:
    items = np.sort(items, kind="stable")  # quick on sorted runs, which np.unique is not
    return np.concatenate([items[:1], items[1:][items[1:] != items[:-1]]])


def _merge_spellings(names: list[str], counts: np.ndarray, rounds: int, notices: list[str]) -> list[int]:
    """For each name, the code of its arm. "North" and "north" are one if their rows fit in one column."""
    groups = defaultdict(list)
    for code, name in enumerate(names):
        groups[fold(name)].append(code)
    merged = list(range(len(names)))
    for codes in (codes for codes in groups.values() if len(codes) > 1):
        is_one = counts[codes].sum() <= rounds
        verdict = "one arm" if is_one else "different arms, since they share times"
        notices.append(f"{listing([names[code] for code in codes])} were taken as {verdict}.")
        for code in codes if is_one else ():
            merged[code] = max(codes, key=counts.__getitem__)
    return merged


def _pivot(scan: Scan, times: np.ndarray, positions: np.ndarray, arms: list[str]) -> Iterator[RoundBlock]:
    K = len(arms)
    # For each round, K values and then the K lines that they came from; line 0 marks an empty place.
    table = Spool(2 * K)
    table.write(len(times) - 1, np.zeros((1, 2 * K)))
    repeats = 0
    for span in scan.labels.spans():
        labels, values = scan.labels[span], scan.values[span][:, 0]
        arm = positions[labels[:, 1].astype(np.intp)]
        labels, values, arm = labels[arm >= 0], values[arm >= 0], arm[arm >= 0]
        for view, rounds, rows in table.windows(np.searchsorted(times, _times(scan, labels))):
            line, value, at = labels[rows, 0], values[rows], arm[rows]
            free = view[rounds, K + at] == 0
            view[rounds[free], K + at[free]] = line[free]
            holds = view[rounds, K + at] == line
            view[rounds[holds], at[holds]] = value[holds]
            repeats += int((~holds).sum())
            held = view[rounds, at]
            if (clash := (held != value) & ~(np.isnan(held) & np.isnan(value))).any():
                row = clash.argmax()
                first, second = sorted((int(line[row]), int(view[rounds[row], K + at[row]])))
                raise InputError(
                    f"{scan.grid.locate(second)}: arm {arms[at[row]]!r} has another value for the same "
                    f"time at {scan.grid.locate(first)}. Remove one, or give a time (--time) "
                    "that tells them apart: one with a zone, or several columns, as in date,hour. "
                    f"If each row is a decision, add {setting('form', 'log')}; "
                    "if it counts many, add trials (--trials)."
                )
    if repeats:
        scan.grid.notices.append(
            f"Skipped {counted(repeats, 'row')} with the time, arm and value of another."
        )
    for span in table.spans():
        values, lines = np.hsplit(table[span], 2)
        yield RoundBlock(lines.max(axis=1), np.where(lines > 0, values, np.nan))
