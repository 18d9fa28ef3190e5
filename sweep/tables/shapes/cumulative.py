"""Counts that are totals so far, turned into what each row adds."""

from dataclasses import replace

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables.options import setting
from sweep.tables.shapes.decisions import Decisions
from sweep.tables.shapes.scan import Scan


def without_running_totals(scan: Scan, rows: Decisions, positions: np.ndarray) -> tuple[Decisions, bool]:
    """The ordered rows, differenced if they are totals so far, and whether they were.

    `positions` gives each name's arm. Totals that are summed count each decision many times, so they are
    detected too: the noise of real counts makes them fall now and then, and totals never do.
    """
    is_stated = scan.options.cumulative
    if is_stated and rows.trials is None:
        raise InputError(f"{scan.grid.name}: cumulative is for counts. Name their trials too (--trials).")
    if is_stated is False:
        return rows, False
    if rows.trials is None:
        _doubt_rising_values(scan, rows, positions[rows.codes])
        return rows, False
    segments = scan.segments.column(0)[scan.rows_at(rows.lines)]
    frame = pl.DataFrame(
        {"arm": positions[rows.codes], "segment": segments, "trials": rows.trials, "value": rows.values}
    ).with_row_index("row")
    # Totals run for each arm, or for each arm in each country, say. With no times, they may be newest first.
    frames = [frame] if rows.keys is not None else [frame, frame.reverse()]
    readings = [_steps(one, series) for series in (["arm"], ["arm", "segment"]) for one in frames]
    steps = next((one for one in readings if _only_rise(one)), None)
    # A report with a row for each keyword, say, rises too if it is sorted by size.
    are_items = rows.keys is None and 2 * frame.n_unique(["arm", "segment"]) > len(frame)
    if steps is not None and (is_stated or (_are_surely_totals(steps) and not are_items)):
        if not is_stated:
            scan.grid.doubt(
                f"{_names(scan)} only ever rise, so they were read as totals so far. If each row has counts "
                f"of its own, add {setting('cumulative', False)}."
            )
        return _differenced(rows, steps), True
    if is_stated:
        steps = min(readings, key=lambda one: (one["more_trials"] < 0).sum())
        return _differenced(rows, _corrected(scan, rows, steps)), True
    if steps is not None or any(map(_mostly_rise, readings)):
        scan.grid.doubt(
            f"Each row was read as new decisions, though the counts in {_names(scan)} seldom or never fall. "
            f"If they are totals so far, add {setting('cumulative', True)}, and else "
            f"{setting('cumulative', False)}."
        )
    return rows, False


def last_totals(rows: Decisions) -> int:
    """How many decisions these totals so far stand for."""
    return int(pl.DataFrame({"arm": rows.codes, "trials": rows.trials}).group_by("arm").max()["trials"].sum())


def _names(scan: Scan) -> str:
    return f"{scan.grid.names[scan.choice.values[-1]]!r} and {scan.grid.names[scan.choice.values[0]]!r}"


def _steps(frame: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    """The rows, with their series and how much each has more than the one before it there."""
    return frame.with_columns(series=pl.col("row").first().over(columns)).with_columns(
        more_trials=pl.col("trials").diff().over("series"), more_value=pl.col("value").diff().over("series")
    )


def _only_rise(steps: pl.DataFrame) -> bool:
    later = steps.drop_nulls()
    never_fall = (later["more_trials"] >= 0).all() and (later["more_value"] >= 0).all()
    return never_fall and 2 * len(later) >= len(steps) and 2 * (later["more_trials"] > 0).sum() > len(later)


def _are_surely_totals(steps: pl.DataFrame) -> bool:
    """Whether they rise for longer than chance, or a ramp of a few steps, would make them."""
    rises = (steps["more_trials"] > 0) & (steps["more_value"] > 0)
    per_series = len(steps) / steps["series"].n_unique()
    return per_series >= 5 and (rises.sum() >= 8 or (steps["more_trials"] > 0).sum() >= 20)


def _mostly_rise(steps: pl.DataFrame) -> bool:
    """Whether a column rises as totals do that were corrected once, or that start again each month."""
    changes = [steps[name].filter(steps[name] != 0) for name in ("more_trials", "more_value")]
    return any(len(change) >= 12 and (change > 0).sum() >= 0.9 * len(change) for change in changes)


def _are_successes(steps: pl.DataFrame) -> bool:
    value = pl.col("value")
    return steps.select(((value % 1 == 0) & value.is_between(0, pl.col("trials"))).all()).item()


def _corrected(scan: Scan, rows: Decisions, steps: pl.DataFrame) -> pl.DataFrame:
    """Totals that never fall. A slight fall corrects the rows before, and a great one is refused."""
    columns = {"trials": scan.choice.values[-1]}
    if _are_successes(steps):  # a total of gains and losses may fall
        columns["value"] = scan.choice.values[0]
    for name, column in columns.items():
        falls = steps.filter(pl.col(f"more_{name}") < 0)
        if len(great := falls.filter(-pl.col(f"more_{name}") > 2 + pl.col(name) / 10)):
            raise InputError(
                f"{scan.grid.cell(rows.lines[great['row'][0]], column)}: this is far less than in the arm's "
                "row before, so it is no total so far. Correct it, or leave out cumulative."
            )
        if len(falls):
            scan.grid.notices.append(
                f"{scan.grid.names[column]!r} falls slightly in {counted(len(falls), 'row')}. That was taken "
                "to correct the rows before."
            )
    return steps.with_columns(pl.col(*columns).cum_min(reverse=True).over("series"))


def _differenced(rows: Decisions, steps: pl.DataFrame) -> Decisions:
    """Outcomes that come with too few new trials, as late conversions do, go to the rows before."""
    trials, value = pl.col("trials"), pl.col("value")
    steps = steps.with_columns(value.last().over("series", "trials"))
    if _are_successes(steps):
        steps = steps.with_columns(value=trials + (value - trials).cum_max(reverse=True).over("series"))
    added = steps.with_columns(
        (total - total.shift(fill_value=0)).over("series") for total in (trials, value)
    )
    added = added.filter(trials > 0)
    kept = rows.at(added["row"].to_numpy())
    return replace(kept, trials=np.array(added["trials"]), values=np.array(added["value"]))


def _doubt_rising_values(scan: Scan, rows: Decisions, arms: np.ndarray) -> None:
    first = pl.DataFrame({"arm": arms[:10_000], "value": rows.values[:10_000]})
    changes = first.select(pl.col("value").diff().over("arm"))["value"]
    if (changes > 0).sum() >= 12 and not (changes < 0).any():
        scan.grid.doubt(
            f"{scan.quantity!r} only ever rises. If it is a total so far, name the count beside it "
            f"(--trials) and add {setting('cumulative', True)}, or give each decision's own outcome."
        )
