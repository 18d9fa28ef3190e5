"""From a grid of cells to a table or a log."""

import hashlib
from typing import IO

import numpy as np
import polars as pl

from sweep.tables.grid import Grid
from sweep.tables.options import TableOptions
from sweep.tables.rounds import complete
from sweep.tables.shapes.context import fingerprint_with, refuse_copies_of_classes
from sweep.tables.shapes.form import form_of
from sweep.tables.shapes.hints import Trial
from sweep.tables.shapes.log import log_of
from sweep.tables.shapes.long import check_shared_context, long_rounds
from sweep.tables.shapes.scan import Scan
from sweep.tables.shapes.wide import class_rounds, wide_rounds
from sweep.tables.spool import Spool
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import Extent

IN_MEMORY_VALUES = 2**20


def ingest(grid: Grid, options: TableOptions, trial: Trial, file: IO[bytes] | None = None) -> Table | Log:
    """Read `grid` once. A table's numbers are written to `file`, if one is given."""
    scan = Scan(grid, options, trial)
    form = form_of(scan)
    return log_of(scan) if form == "log" else _table_of(scan, form, file)


def _table_of(scan: Scan, form: str, file: IO[bytes] | None) -> Table:
    grid, options = scan.grid, scan.options
    rounds = {"wide": wide_rounds, "long": long_rounds, "classes": class_rounds}[form](scan)
    numbers, extent = Spool(len(rounds.arms), file), Extent(rounds, options)
    lines = []
    for block in complete(rounds, options.missing, grid.notices):
        lines += [block.lines] if scan.context.columns else []
        extent.include(block)
        numbers.append(block.values)
    numbers.file.flush()

    scaling = extent.scaling(grid.notices)
    T, K = len(numbers), numbers.width
    if K > T:
        grid.notices.append(f"There are more arms ({K:,}) than rounds ({T:,}). Each row was read as a round.")
    context = _context_of(scan, form, lines)
    left_out = rounds.left_out | scan.context.left_out
    left_out = {name: why for name, why in left_out.items() if context is None or name not in context}
    digest = hashlib.sha256(f"{T} x {K}\n".encode())
    for span in numbers.spans():
        digest.update(scaling.to_losses(numbers[span]).astype("<f8", copy=False).data)
    return Table(
        name=grid.name,
        form=form,
        arms=rounds.arms,
        quantity=scan.quantity,
        scaling=scaling,
        is_direction_given=options.is_direction_given,
        fingerprint=fingerprint_with(digest.hexdigest(), context, options.shuffle),
        left_out=left_out,
        notices=grid.notices,
        doubts=grid.doubts,
        context=context,
        context_candidates=[] if rounds.question else scan.context.candidates(left_out),
        shuffle=options.shuffle,
        question=rounds.question and f"{grid.name}: {rounds.question}",
        T=T,
        numbers=numbers[:] if file is None and T * K <= IN_MEMORY_VALUES else numbers,
    )


def _context_of(scan: Scan, form: str, lines: list[np.ndarray]) -> pl.DataFrame | None:
    """The context of a table's rounds, given a line of each."""
    if not lines:
        return None
    if form == "long":
        check_shared_context(scan)
    rows = scan.rows_at(np.concatenate(lines))
    context = scan.context.frame(rows)
    if form == "classes" and context is not None:
        refuse_copies_of_classes(scan.grid.name, context, scan.values.column(0)[rows])
    return context
