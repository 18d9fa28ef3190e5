"""Which of a plan's runs a folder already holds, and which of its parts can no longer stand."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from sweep.messages.notices import notice
from sweep.plan.batching import as_array
from sweep.plan.grid import Cell
from sweep.plan.planner import Plan
from sweep.store.folder import Folder
from sweep.store.parts import DamagedError, Part, open_part, part_names, set_aside
from sweep.store.schema import SCHEMAS

KEYS = ["run_id", "cell_id", "table_seed", "seed"]


@dataclass
class Inventory:
    """Each cell has a grid of truth values, with a row per table and a column per seed."""

    stored: dict[Cell, np.ndarray] = field(default_factory=dict)
    missing: dict[Cell, np.ndarray] = field(default_factory=dict)  # also the runs that lack a wanted trace
    others: int = 0  # runs that the plan does not ask for
    damaged: dict[str, str] = field(default_factory=dict)  # the file at fault in each part
    stale: dict[str, str] = field(default_factory=dict)  # what has changed for each part
    repeating: set[str] = field(default_factory=set)  # parts with a run that another has, as after a merge
    traced: pl.Series = field(default_factory=pl.Series)  # the `run_id`s with a trace, if traces are wanted

    def counts(self) -> dict[Cell, int]:
        return {cell: int(missing.sum()) for cell, missing in self.missing.items()}


def take_inventory(folder: Folder, plan: Plan) -> Inventory:
    """Reads every part in full, and changes nothing."""
    inventory = Inventory()
    parts = list(_current_parts(folder, plan, inventory))
    found = _rows(parts, "runs", KEYS)
    traces = _rows(parts if plan.spec.trace else [], "traces", ["run_id"])
    inventory.repeating = {
        name
        for rows in (found, traces)
        for name in rows.filter(~pl.col("run_id").is_first_distinct())["part"]
    }
    found, traces = (rows.filter(~pl.col("part").is_in(inventory.repeating)) for rows in (found, traces))
    inventory.traced = traces["run_id"]

    found = found.with_columns(traced=pl.col("run_id").is_in(inventory.traced.implode()))
    by_cell, seeds = (
        found.drop("run_id", "part").partition_by("cell_id", as_dict=True),
        as_array(plan.spec.seeds),
    )
    inventory.others = len(found)
    for cell in plan.cells:
        stored, has_trace = np.zeros((2, cell.losses.draws, len(seeds)), bool)
        if (rows := by_cell.get((cell.id,))) is not None:
            tables = as_array(cell.losses.table_seeds)
            rows = rows.filter(np.isin(rows["table_seed"], tables) & np.isin(rows["seed"], seeds))
            at = np.searchsorted(tables, rows["table_seed"]), np.searchsorted(seeds, rows["seed"])
            stored[at], has_trace[at] = True, rows["traced"]
            inventory.others -= len(rows)
        inventory.stored[cell], inventory.missing[cell] = stored, ~(has_trace if plan.spec.trace else stored)
    return inventory


def _current_parts(folder: Folder, plan: Plan, inventory: Inventory) -> Iterator[Part]:
    """The parts that are whole and up to date. The others are noted in the inventory."""
    versions = dict(origin for cell in plan.cells for origin in cell.origins)
    for name in part_names(folder):
        try:
            part = open_part(folder, name)
            for kind in part.checksums:
                part.data(kind)
        except DamagedError as error:
            inventory.damaged[name] = error.file
            continue
        if changed := part.outdated_by(versions):
            inventory.stale[name] = changed[0]
        else:
            yield part


def _rows(parts: list[Part], kind: str, columns: list[str]) -> pl.DataFrame:
    """A row for each run in each part, with the name of the `part`."""
    none = SCHEMAS[kind].to_frame().select(*columns, part=pl.lit(""))
    some = (part.read(kind, columns).unique("run_id").with_columns(part=pl.lit(part.name)) for part in parts)
    return pl.concat([none, *some])


def repair(folder: Folder, inventory: Inventory) -> None:
    """Set aside what must be computed again, and remove what a dead writer never committed."""
    for name, file in inventory.damaged.items():
        notice(f"{file} is damaged or missing. Its part moves to {folder}/damaged, and is computed again.")
        set_aside(folder, name, "damaged")
    for name in inventory.repeating:
        notice(f"{folder}/runs/{name} repeats runs of another part. It moves to {folder}/superseded.")
    for name in [*inventory.stale, *inventory.repeating]:
        set_aside(folder, name, "superseded")
    for what in dict.fromkeys(inventory.stale.values()):
        notice(f"The {what.removesuffix(' {}')} has changed. Its earlier runs move to {folder}/superseded.")
    committed = set(part_names(folder))
    for kind in SCHEMAS:
        for name in set(part_names(folder, kind)) - committed:
            if name in part_names(folder, "superseded/runs"):  # a move that was cut short
                set_aside(folder, name, "superseded")
            folder.remove(f"{kind}/{name}")
