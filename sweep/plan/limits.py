"""The sizes beyond which a sweep is more likely a slip than a wish."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from sweep.messages.errors import InputError

if TYPE_CHECKING:
    from sweep.plan.grid import Cell
    from sweep.spec.schema import Spec

RUNS_PER_CELL = 100  # a cell weighs about as much on the driver as this many runs
TRACED_ROUNDS_PER_RUN = 10
ROWS_PER_RUN = 100  # of curves and records
MAX_TRACED_T = 10**6
MAX_SHARD_CELLS = 2**27


@dataclass(frozen=True)
class Limits:
    max_runs: float = 1e7
    max_core_hours: float = 1e4

    def check_grid(self, place: str, cells: int, runs: int) -> None:
        most_cells = max(self.max_runs / RUNS_PER_CELL, 1000)
        if not (runs <= self.max_runs and cells <= most_cells):
            raise InputError(
                f"{place}: the grid has {runs:,} runs in {cells:,} cells, and the limit is "
                f"{self.max_runs:,.0f} runs in {most_cells:,.0f} cells. "
                "Shrink the grid, or raise --max-runs."
            )

    def check_work(self, place: str, cells: "list[Cell]", spec: "Spec") -> None:
        from sweep.plan.costs import total_seconds

        runs = {cell: cell.losses.draws * len(spec.seeds) for cell in cells}
        rounds, hours = sum(cell.losses.T * count for cell, count in runs.items()), total_seconds(runs) / 3600
        if not hours <= self.max_core_hours:
            raise InputError(
                f"{place}: {rounds:.3g} rounds would take about {hours:,.0f} core-hours, and the limit is "
                f"{self.max_core_hours:,g}. Lower T or shrink the grid, or raise --max-core-hours."
            )
        if spec.trace and max(cell.losses.T for cell in cells) > MAX_TRACED_T:
            raise InputError(
                f"{place}: trace: T may be at most {MAX_TRACED_T:,}. Lower it, or turn trace off."
            )
        if spec.trace and rounds > (limit := TRACED_ROUNDS_PER_RUN * self.max_runs):
            raise InputError(
                f"{place}: trace: this would keep {rounds:,} rounds, and the limit is {limit:,.0f}. "
                "Trace fewer runs, or raise --max-runs."
            )
        rows = sum(cell.detail.rows(cell.losses.K, cell.losses.T) * count for cell, count in runs.items())
        if rows > (limit := max(ROWS_PER_RUN * self.max_runs, Limits.max_runs)):
            raise InputError(
                f"{place}: the curves and records could have {rows:,} rows, and the limit is {limit:,.0f}. "
                "Keep fewer checkpoints or fields, or raise --max-runs."
            )
        for losses in (cell.losses for cell in cells if spec.shard_rows):
            if min(spec.shard_rows or 0, losses.T) * losses.K > MAX_SHARD_CELLS:
                most = MAX_SHARD_CELLS // losses.K
                raise InputError(f"{place}: shard_rows: a shard would pass 1 GB. Use at most {most:,}.")
