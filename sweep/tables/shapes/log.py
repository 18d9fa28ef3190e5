"""A log: a row per decision, or per group of like decisions, with the chosen arm's outcome alone."""

import dataclasses
import hashlib

import numpy as np

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables import limits
from sweep.tables.grid import listing
from sweep.tables.options import setting
from sweep.tables.rounds import RoundBlock, Rounds
from sweep.tables.shapes.arms import arms_of
from sweep.tables.shapes.context import fingerprint_with, refuse_copies
from sweep.tables.shapes.cumulative import last_totals, without_running_totals
from sweep.tables.shapes.decisions import Decisions, usable_decisions
from sweep.tables.shapes.hints import tally_advice
from sweep.tables.shapes.order import clock_of, in_order
from sweep.tables.shapes.roles import Role, names_a_total
from sweep.tables.shapes.scan import Scan
from sweep.tables.shapes.signs import is_learners_log, propensity_column, trials_column
from sweep.tables.table import Log
from sweep.tables.values.cells import MISSING_WORDS
from sweep.tables.values.names import fold
from sweep.tables.values.scaling import Extent, Scaling


def log_of(scan: Scan) -> Log:
    grid, choice = scan.grid, scan.choice
    limits.check_log(grid.name, len(scan.labels))
    every, pending = usable_decisions(scan)
    arms, positions = arms_of(scan, np.bincount(every.codes, every.trials, len(scan.arm_codes)))
    is_kept = positions[every.codes] >= 0
    rows, others = every.where(is_kept), every.at(~is_kept)
    del every
    if rows.count < 2:
        raise InputError(f"{grid.name}: a log needs two outcomes or more, and this has {rows.count}.")
    rows, ordering = in_order(scan, rows, len(arms))
    rows, were_totals = without_running_totals(scan, rows, positions)
    passed_over = last_totals(others) if were_totals else others.count
    clock = clock_of(scan, rows, ordering, pending)
    chosen, times = positions[rows.codes], clock.times
    scaling = _scaling(scan, rows)
    user_column, users = (
        scan.users.find(scan.rows_at(rows.lines), chosen) if scan.users.columns else (None, None)
    )
    context = scan.context.frame(scan.rows_at(rows.lines)) if scan.context.columns else None
    if context is not None:
        refuse_copies(grid.name, context, rows.outcomes, chosen)

    assert choice.arm is not None
    used = [choice.arm, *choice.values, *(choice.time[part] for part in ordering)]
    used += [] if user_column is None else [user_column]
    left_out = dataclasses.replace(choice, time=[]).left_out(grid, used)
    if names := [name for name, position in zip(scan.arm_codes, positions, strict=True) if position < 0]:
        grid.notices.append(f"Passed over {counted(passed_over, 'decision')} for {listing(names)}.")
    _comment(scan, arms, chosen, rows, is_timed=times is not None)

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
        fingerprint=fingerprint_with(digest.hexdigest(), context, scan.options.shuffle),
        left_out=left_out,
        notices=grid.notices,
        doubts=grid.doubts,
        context=context,
        context_candidates=scan.context.candidates(left_out),
        shuffle=scan.options.shuffle,
        chosen=chosen,
        values=rows.values,
        propensities=rows.propensities,
        trials=rows.trials,
        times=times,
        time_unit=clock.unit,
        pending_times=clock.pending,
        users=users,
        user_column=None if user_column is None else grid.names[user_column],
        is_learners=is_learners_log(grid.names),
        passed_over=passed_over if scan.options.columns else 0,
    )


def _scaling(scan: Scan, rows: Decisions) -> Scaling:
    grid, column = scan.grid, scan.choice.values[0]
    rounds = Rounds(grid.name, [grid.names[column]], {}, iter(()), lambda line, _: grid.cell(line, column))
    extent = Extent(rounds, scan.options)
    extent.include(RoundBlock(rows.lines, rows.outcomes[:, None]))
    return extent.scaling(grid.notices)


def _comment(scan: Scan, arms: list[str], chosen: np.ndarray, rows: Decisions, is_timed: bool) -> None:
    """Point out what may make this reading the wrong one."""
    grid, options = scan.grid, scan.options
    spare = [column for column in scan.choice.having(Role.NUMBERS) if column not in scan.choice.numbers]
    if options.propensity is None and (column := propensity_column(grid.names, scan.head, spare)) is not None:
        grid.doubt(
            f"If {grid.names[column]!r} is the chance that each arm had of being chosen, "
            f"add {setting('propensity', grid.names[column])}."
        )
    could_be_counts = options.trials is None and rows.values.max() > 1
    if could_be_counts and (column := trials_column(grid.names, scan.head, spare)) is not None:
        grid.doubt(
            "Each row was read as one decision. If it stands for many, "
            f"add {setting('trials', grid.names[column])}."
        )
    if tally := tally_advice(grid, scan.head):
        grid.doubt(tally)
    is_by_arm = np.count_nonzero(np.diff(chosen)) == len(arms) - 1 and 1 < len(arms) < len(chosen)
    if is_by_arm and rows.trials is None and not is_timed:
        grid.notices.append(
            "Each arm's rows come all together. Unless the arms were tried one after another, "
            "the file is not in the order of its decisions: name their time (--time)."
        )
    if odd := [arm for arm in arms if names_a_total(arm) or fold(arm) in MISSING_WORDS] * (
        not options.columns
    ):
        grid.doubt(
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
