"""Whether rows of an arm and a value are a table in long form or a log."""

from typing import NamedTuple

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.grid import listing
from sweep.tables.options import setting
from sweep.tables.shapes.columns import select
from sweep.tables.shapes.roles import Role
from sweep.tables.shapes.scan import Scan
from sweep.tables.shapes.users import names_a_user
from sweep.tables.values.names import fold

SAMPLE_ROWS = 2**19
SPARSE = 0.65  # a log of two arms fills half of the places, or a little more where times coincide


class _Census(NamedTuple):
    """How the rows fall into places, of which a table has one for each time and arm."""

    rows: int
    arms: int
    times: int
    places: int  # that have a row
    whole_times: int  # at which every arm has a value
    has_clash: bool  # two values in one place
    is_balanced: bool  # every place has a row, and all have equally many

    @property
    def filled(self) -> float:
        return self.places / (self.times * self.arms)

    def looks_like_a_log(self) -> bool:
        """Few arms share a time, or places hold as many rows as chance put there."""
        if self.filled < SPARSE:
            are_few = self.places < 1.5 * self.times or self.filled < 0.15
            return are_few or self.rows > 1.02 * self.places
        return self.has_clash and self.rows > 1.25 * self.places and not self.is_balanced

    def makes_a_table(self, missing: str) -> bool:
        least = {"drop": 2, "fill": 0}.get(missing, self.times)
        return not self.has_clash and self.whole_times >= least


def form_of(scan: Scan) -> str:
    grid, options = scan.grid, scan.options
    if options.classes is not None:
        return "classes"
    if options.arm is None:
        return "wide"
    if scan.is_surely_a_log:
        return "log"
    if options.form is None and len(scan.labels):
        census = _census(scan)
        # Users may each have tried every arm, which makes a table, but seldom have.
        is_by_user = not scan.choice.is_timed and names_a_user(grid.names[scan.choice.time[0]])
        if (is_by_user or census.looks_like_a_log()) and not census.makes_a_table(options.missing):
            if scan.choice.is_timed:
                grid.notices.append(
                    "This was read as a log, since its rows do not give each arm one value at each time. "
                    f"If it is a table with gaps, add {setting('form', 'long')}."
                )
            return "log"
        if census.filled < SPARSE:
            grid.notices.append(
                f"This looks like a log: {1 - census.filled:.0%} of the table has no row. If each row is "
                f'one decision, add {setting("form", "log")} in place of missing = "{options.missing}".'
            )
    if not scan.choice.is_time_certain:
        others = [c for c in range(len(grid.names)) if c not in (scan.choice.arm, *scan.choice.numbers)]
        candidates = [grid.names[column] for column in scan.choice.having(Role.TIME) or others]
        raise InputError(
            f"{grid.name}: a table in long form needs the column that says which rows share a round. "
            f"Add {setting('time', 'NAME')}. Candidates: {listing(candidates) or 'none'}. "
            f"If each row is one decision, add {setting('form', 'log')}."
        )
    if options.time is None:
        grid.notices.append(
            f"Rows with the same {grid.names[scan.choice.time[0]]!r} were taken as one round."
        )
    return "long"


def _census(scan: Scan) -> _Census:
    rows = _sample(scan)
    if scan.options.missing == "zero":
        rows = rows.with_columns(pl.col("value").fill_nan(0))
    places = rows.group_by("time", "arm").agg(
        pl.len(), values=pl.col("value").n_unique(), is_known=pl.col("value").is_not_nan().any()
    )
    arms, times = rows["arm"].n_unique(), places.group_by("time").agg(pl.col("is_known").sum())
    return _Census(
        rows=len(rows),
        arms=max(arms, 1),
        times=max(len(times), 1),
        places=len(places),
        whole_times=int((times["is_known"] == arms).sum()),
        has_clash=(places["values"] > 1).any(),
        is_balanced=len(places) == len(times) * arms and places["len"].n_unique() == 1,
    )


def _sample(scan: Scan) -> pl.DataFrame:
    """The chosen arms' rows. Of a long file, all those at some of the times, wherever they stand."""
    names = list(scan.arm_codes)
    first_spelling = {fold(name): code for code, name in reversed(list(enumerate(names)))}
    arm_of = np.array([first_spelling[fold(name)] for name in names])
    wanted = arm_of
    if scan.options.columns:
        wanted = arm_of[select(scan.options.columns, names, range(len(names)), scan.grid)[0]]
    one_in = len(scan.labels) // SAMPLE_ROWS + 1
    parts, lot = [], None
    for span in scan.labels.spans():
        labels = scan.labels[span]
        times = pl.DataFrame(scan.keys(labels), orient="row").hash_rows()
        codes = labels[:, 1].astype(np.intp)
        part = pl.DataFrame({"time": times, "arm": codes, "value": scan.values[span][:, 0]})
        lot = times[0] % one_in if lot is None else lot
        parts.append(part.filter(times % one_in == lot, np.isin(arm_of[codes], wanted)))
    rows = pl.concat(parts)
    # Two spellings are one arm, unless they share times.
    merged = rows.with_columns(arm=arm_of[rows["arm"].to_numpy()])
    return merged if merged.n_unique(["time", "arm"]) == rows.n_unique(["time", "arm"]) else rows
