"""A log: a row per decision, or per group of like decisions, with the chosen arm's outcome alone."""

import dataclasses
import hashlib
import re
from collections import defaultdict

import numpy as np

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables import limits
from sweep.tables.grid import listing
from sweep.tables.options import setting
from sweep.tables.rounds import RoundBlock, Rounds
from sweep.tables.shapes.columns import select
from sweep.tables.shapes.decisions import Decisions, in_order, usable_decisions
from sweep.tables.shapes.roles import Role, names_a_total
from sweep.tables.shapes.scan import Scan
from sweep.tables.shapes.signs import propensity_column, trials_column
from sweep.tables.table import Log
from sweep.tables.values.cells import MISSING_WORDS
from sweep.tables.values.names import fold
from sweep.tables.values.scaling import Extent, Scaling


def log_of(scan: Scan) -> Log:
    grid, choice = scan.grid, scan.choice
    limits.check_log(grid.name, len(scan.labels))
    every = usable_decisions(scan)
    arms, positions = _arms(scan, np.bincount(every.codes, every.trials, len(scan.arm_codes)))
    rows = every.where(positions[every.codes] >= 0)
    passed_over = every.count - rows.count
    del every
    if rows.count < 2:
        raise InputError(f"{grid.name}: a log needs two outcomes or more, and this has {rows.count}.")
    rows, times = in_order(scan, rows, len(arms))
    chosen = positions[rows.codes]
    scaling = _scaling(scan, rows)

    assert choice.arm is not None
    used = [choice.arm, *choice.values, *(() if times is None else choice.time)]
    left_out = dataclasses.replace(choice, time=[]).left_out(grid, used)
    if others := [name for name, position in zip(scan.arm_codes, positions, strict=True) if position < 0]:
        grid.notices.append(f"Passed over {counted(passed_over, 'decision')} for {listing(others)}.")
    _comment(scan, arms, chosen, rows)

    digest = hashlib.sha256(f"log of {len(chosen)} x {len(arms)}\n".encode())
    ties = None if times is None else np.diff(times) == 0
    for part in (chosen, scaling.to_losses(rows.outcomes), rows.propensities, rows.trials, ties):
        digest.update(b"none" if part is None else np.ascontiguousarray(part, "<f8").data)
    return Log(
        name=grid.name,
        form="log",
        arms=arms,
        quantity=scan.quantity,
        scaling=scaling,
        is_direction_given=scan.options.is_direction_given,
        fingerprint=digest.hexdigest(),
        left_out=left_out,
        notices=grid.notices,
        chosen=chosen,
        values=rows.values,
        propensities=rows.propensities,
        trials=rows.trials,
        times=times,
        passed_over=passed_over if scan.options.columns else 0,
    )


def _arms(scan: Scan, counts: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The arms, and for each name in the file the position of its arm, or -1."""
    grid, names = scan.grid, list(scan.arm_codes)
    spellings = defaultdict(list)
    for code, name in enumerate(names):
        # A name that `columns` gives exactly stays apart, if its twin is given too.
        has_twin = (
            name in scan.options.columns and sum(fold(name) == fold(n) for n in scan.options.columns) > 1
        )
        spellings[name if has_twin else _plain(name), has_twin].append(code)
    usual = np.arange(len(names))
    for codes in (codes for codes in spellings.values() if len(codes) > 1):
        usual[codes] = max(codes, key=counts.__getitem__)
        grid.notices.append(f"{listing([names[code] for code in codes])} were taken as one arm.")
    chosen = sorted(set(usual[counts > 0].tolist()), key=lambda code: _natural(names[code]))
    if scan.options.columns:
        picked = usual[select(scan.options.columns, names, chosen, grid)[0]].tolist()
        chosen = [code for code in dict.fromkeys(picked) if code in chosen]
    else:
        chosen = [
            code for code in chosen if not _is_total(names[code], counts[code] / counts.sum(), len(chosen))
        ]
    limits.check_arms(grid.name, len(chosen))
    positions = np.full(len(names), -1, dtype=np.int32)
    positions[chosen] = range(len(chosen))
    return [names[code] for code in chosen], positions[usual]


def _is_total(name: str, share: float, arms: int) -> bool:
    """Whether these rows only add up the other arms': they then hold half of all the decisions."""
    return arms > 2 and share == 0.5 and names_a_total(name)


def _plain(name: str) -> str:
    """A name without case, spacing, a full stop, or the .0 that a whole number gains beside gaps."""
    return re.sub(r"^(\d+)\.0$", r"\1", fold(name)).removesuffix(".")


def _natural(name: str) -> tuple[str, str]:
    """Sorts 2 before 10."""
    return re.sub(r"(?<![\d.])\d+", lambda digits: digits[0].zfill(20), fold(name)), name


def _scaling(scan: Scan, rows: Decisions) -> Scaling:
    grid, column = scan.grid, scan.choice.values[0]
    rounds = Rounds(grid.name, [grid.names[column]], {}, iter(()), lambda line, _: grid.cell(line, column))
    extent = Extent(rounds, scan.options)
    extent.include(RoundBlock(rows.lines, rows.outcomes[:, None]))
    return extent.scaling(grid.notices)


def _comment(scan: Scan, arms: list[str], chosen: np.ndarray, rows: Decisions) -> None:
    """Point out what may make this reading the wrong one."""
    grid, options = scan.grid, scan.options
    spare = [column for column in scan.choice.having(Role.NUMBERS) if column not in scan.choice.numbers]
    if options.propensity is None and (column := propensity_column(grid.names, scan.head, spare)) is not None:
        grid.notices.append(
            f"If {grid.names[column]!r} is the chance that each arm had of being chosen, "
            f"add {setting('propensity', grid.names[column])}."
        )
    could_be_counts = options.trials is None and rows.values.max() > 1
    if could_be_counts and (column := trials_column(grid.names, spare)) is not None:
        grid.notices.append(
            "Each row was read as one decision. If it stands for many, "
            f"add {setting('trials', grid.names[column])}."
        )
    if (
        rows.trials is None
        and np.count_nonzero(np.diff(chosen)) == len(arms) - 1
        and 1 < len(arms) < len(chosen)
    ):
        grid.notices.append(
            "Each arm's rows come all together. Unless the arms were tried one after another, "
            "the file is not in the order of its decisions: name their time (--time)."
        )
    if odd := [arm for arm in arms if names_a_total(arm) or fold(arm) in MISSING_WORDS] * (
        not options.columns
    ):
        grid.notices.append(
            f"Played as an arm, though it may stand for a total or a gap: {listing(odd)}. "
            "If so, name the real arms with columns (--columns)."
        )
    counts = np.bincount(chosen)
    lone = [arm for arm, count in zip(arms, counts, strict=True) if count == 1]
    if lone and len(chosen) > 10 and (2 * len(lone) > len(arms) or np.median(counts) >= 5):
        grid.notices.append(
            f"Only one row each names {listing(lone, 4)}. Check the spelling, and that arm (--arm) "
            "is the right column."
        )
