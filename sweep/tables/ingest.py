"""From a grid of cells to a table or a log."""

import hashlib
from typing import IO

from sweep.tables.grid import Grid
from sweep.tables.options import TableOptions
from sweep.tables.rounds import complete
from sweep.tables.shapes.form import form_of
from sweep.tables.shapes.log import log_of
from sweep.tables.shapes.long import long_rounds
from sweep.tables.shapes.scan import Scan
from sweep.tables.shapes.wide import wide_rounds
from sweep.tables.spool import Spool
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import Extent

IN_MEMORY_VALUES = 2**20


def ingest(grid: Grid, options: TableOptions, file: IO[bytes] | None = None) -> Table | Log:
    """Read `grid` once. A table's numbers are written to `file`, if one is given."""
    scan = Scan(grid, options)
    form = form_of(scan)
    return log_of(scan) if form == "log" else _table_of(scan, form, file)


def _table_of(scan: Scan, form: str, file: IO[bytes] | None) -> Table:
    grid, options = scan.grid, scan.options
    rounds = wide_rounds(scan) if form == "wide" else long_rounds(scan)
    numbers, extent = Spool(len(rounds.arms), file), Extent(rounds, options)
    for block in complete(rounds, options.missing, grid.notices):
        extent.include(block)
        numbers.append(block.values)
    numbers.file.flush()

    scaling = extent.scaling(grid.notices)
    T, K = len(numbers), numbers.width
    if K > T:
        grid.notices.append(f"There are more arms ({K:,}) than rounds ({T:,}). Each row was read as a round.")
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
        fingerprint=digest.hexdigest(),
        left_out=rounds.left_out,
        notices=grid.notices,
        T=T,
        numbers=numbers[:] if file is None and T * K <= IN_MEMORY_VALUES else numbers,
    )
