"""Stored results, as Polars frames."""

import functools
import json
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import polars as pl

from sweep.analysis.namesakes import meanings, plays_plugin, told_apart
from sweep.store.folder import Folder, open_folder
from sweep.store.manifest import STATUS, read_json, read_manifest
from sweep.store.parts import open_part, part_names
from sweep.store.schema import CELL_COLUMNS, SCHEMAS, TEXT, WHOLE

CELL_SCHEMA = {name: SCHEMAS["runs"][name] for name in CELL_COLUMNS}


class Results:
    """The runs that a folder held when this was made. Each frame is read on first use.

    `runs` has its cells in the order of the spec. The other frames are sorted by `run_id`.
    """

    def __init__(self, folder: Folder) -> None:
        self.manifest, self._folder = read_manifest(folder), folder
        self._status = read_json(folder, STATUS)
        self._parts = [open_part(folder, name) for name in part_names(folder)]

    def __repr__(self) -> str:
        return f"<Results of {self.manifest['name']!r} in {self._folder}>"

    @property
    def path(self) -> str:
        return str(self._folder)

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        return self._read_runs(SCHEMAS["runs"].names())

    @functools.cached_property
    def curves(self) -> pl.DataFrame:
        return self.read("curves")

    @functools.cached_property
    def phases(self) -> pl.DataFrame:
        return self.read("phases")

    @functools.cached_property
    def traces(self) -> pl.DataFrame:
        return self.read("traces")

    @property
    def failures(self) -> pl.DataFrame:
        """The cells that failed in the last invocation, each with its `error`."""
        return pl.DataFrame(self._status.get("failures", []), schema=CELL_SCHEMA | {"error": TEXT})

    def read(self, kind: str, cells: Iterable[str] | None = None) -> pl.DataFrame:
        """The "curves", "phases" or "traces" of all cells or of those with these `cell_id`s."""
        rows = pl.concat(
            [SCHEMAS[kind].to_frame(), *self._pieces(kind, None if cells is None else list(cells))]
        )
        return rows.sort("run_id", SCHEMAS[kind].names()[1])

    def summary(self) -> pl.DataFrame:
        """A row per cell, with 95% intervals."""
        from sweep.analysis.summary import SUMMARISED, summarise

        return summarise(self._read_runs(SUMMARISED)).with_columns(plugin=self._is_plugin())

    def comparisons(self) -> pl.DataFrame:
        """A row per cell: its `rank` on its table, and its paired `difference` from the winner there."""
        from sweep.analysis.comparisons import comparisons

        return comparisons(self.runs)

    def winners(self) -> pl.DataFrame:
        """A row per table: the bandit setting of least mean regret, and its lead over the runner-up."""
        from sweep.analysis.comparisons import winners

        return winners(self.comparisons())

    def exponents(self) -> pl.DataFrame:
        """A row per series of cells along T, K, η or Q2: the fitted exponent of its mean regret."""
        from sweep.analysis.exponents import exponents
        from sweep.analysis.series import cells_of, scaling_series

        return exponents(self.runs, scaling_series(cells_of(self.runs)))

    def convergence(self) -> pl.DataFrame:
        """A row per cell of a game: the duality gaps of the average and the last play, and their rates."""
        from sweep.analysis.convergence import convergence

        games = self.summary().filter(source="game")
        return convergence(games, self.runs, self.read("curves", games["cell_id"]))

    def worst_case(self, parameter: str) -> pl.DataFrame:
        """The largest mean regret over a family's parameter, and the `value` at which it occurs.

        There is a row per setting, family, K, T and choice of the family's other parameters.
        """
        from sweep.analysis.series import cells_of, worst_case

        return worst_case(cells_of(self.runs), parameter)

    def status(self) -> pl.DataFrame:
        """For each cell of the last spec, how many runs are `done`, `failed` and `pending`."""
        seeds, written = self.manifest["seeds"], self.manifest["cells"]
        cells = pl.DataFrame(written, schema=CELL_SCHEMA).with_columns(
            asked=pl.Series([_count(cell["tables"]) * _count(seeds) for cell in written], dtype=WHOLE)
        )
        runs = self._read_runs(["cell_id", "table_seed", "seed"]).filter(_among("seed", seeds))
        by_tables = defaultdict(list)
        for cell in written:
            by_tables[json.dumps(cell["tables"])].append(cell["cell_id"])
        asked = (
            runs.filter(pl.col("cell_id").is_in(ids), _among("table_seed", json.loads(tables)))
            for tables, ids in by_tables.items()
        )
        done = pl.concat([runs.clear(), *asked]).group_by("cell_id").len("done")
        cells = cells.join(done, on="cell_id", how="left", maintain_order="left")
        cells = cells.join(
            self.failures.select("cell_id", "error"), on="cell_id", how="left", maintain_order="left"
        )
        left = pl.col("asked") - pl.col("done")
        return cells.with_columns(pl.col("done").fill_null(0).cast(WHOLE)).select(
            *CELL_COLUMNS,
            "done",
            failed=left * pl.col("error").is_not_null(),
            pending=left * pl.col("error").is_null(),
            error="error",
        )

    def _sketch(self, table_id: str) -> dict[str, Any]:
        """A table's `arms`, and for the first of them their `opening` losses and `means` up to `ends`."""
        return read_json(self._folder, f"tables/{table_id}.json")

    def _read_runs(self, columns: list[str]) -> pl.DataFrame:
        order = {cell["cell_id"]: position for position, cell in enumerate(self.manifest["cells"])}
        position = pl.col("cell_id").replace_strict(order, default=len(order), return_dtype=WHOLE)
        none = SCHEMAS["runs"].to_frame().select(columns)
        meant = meanings(self._parts, self.manifest.get("origins", {}))
        some = (told_apart(part.read("runs", columns).select(columns), part, meant) for part in self._parts)
        runs = pl.concat([none, *some])
        return runs.sort(position, "cell_id", "table_seed", "seed")

    @functools.cached_property
    def _cells_by_part(self) -> list[pl.Series]:
        return [part.read("runs", ["cell_id"])["cell_id"].unique() for part in self._parts]

    def _is_plugin(self) -> pl.Expr:
        """Whether a cell's algorithm is a plug-in."""
        held = zip(self._parts, self._cells_by_part, strict=True)
        return pl.col("cell_id").is_in([cell for part, cells in held if plays_plugin(part) for cell in cells])

    def _pieces(self, kind: str, cells: list[str] | None) -> Iterator[pl.DataFrame]:
        """Part by part, for those who cannot hold it all."""
        for part, held in zip(self._parts, self._cells_by_part, strict=True):
            if cells is None:
                yield part.read(kind)
            elif kind == "traces" or held.is_in(cells).any():  # a trace may come later than its run
                yield part.read(kind).filter(cell_of_run().is_in(cells))


def _count(seeds: int | list[int]) -> int:
    return seeds if isinstance(seeds, int) else len(seeds)


def _among(column: str, seeds: int | list[int]) -> pl.Expr:
    return pl.col(column) < seeds if isinstance(seeds, int) else pl.col(column).is_in(seeds)


def cell_of_run() -> pl.Expr:
    """A `run_id` starts with its `cell_id`."""
    return pl.col("run_id").str.slice(0, 16).alias("cell_id")


def load(path: str | os.PathLike[str]) -> Results:
    """Open a results folder, on a local disk or at s3://, also while a sweep writes to it."""
    return Results(open_folder(path))
