"""Which of a plan's runs a folder already holds, and which of its parts can no longer stand."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from sweep.messages.labels import counted
from sweep.messages.notices import notice
from sweep.plan.batching import as_array
from sweep.plan.detail import Detail, union
from sweep.plan.grid import Cell
from sweep.plan.measurable import why_lacking
from sweep.plan.planner import Plan
from sweep.store.folder import UNFINISHED, Folder
from sweep.store.parts import (
    DamagedError,
    Part,
    each_run_once,
    open_part,
    open_parts,
    part_names,
    set_aside,
    write_part,
)
from sweep.store.schema import BEST_ARM, NEW_CURVES, SCHEMAS
from sweep.store.upgrade import migrate

KEYS = ["run_id", "cell_id", "table_seed", "seed"]


@dataclass
class Inventory:
    """Each cell has a grid of truth values, with a row per table and a column per seed."""

    stored: dict[Cell, np.ndarray] = field(default_factory=dict)  # in all the detail that the plan asks for
    missing: dict[Cell, np.ndarray] = field(default_factory=dict)  # also the runs that lack a wanted trace
    others: int = 0  # runs that the plan does not ask for
    damaged: dict[str, str] = field(default_factory=dict)  # the file at fault in each part
    stale: dict[str, str] = field(default_factory=dict)  # what has changed for each part
    traced: pl.Series = field(default_factory=pl.Series)  # the `run_id`s with a trace, if traces are wanted
    too_coarse: dict[Cell, list[Detail]] = field(default_factory=dict)  # of runs that are computed again
    lacking: Counter[str] = field(default_factory=Counter)  # how many of those lack each thing

    def counts(self) -> dict[Cell, int]:
        return {cell: int(missing.sum()) for cell, missing in self.missing.items()}

    def detail(self, cell: Cell) -> Detail:
        """In which to compute a cell's missing runs: one that replaces another keeps all that it had."""
        return (
            union([cell.detail, *self.too_coarse[cell]], cell.losses.T)
            if cell in self.too_coarse
            else cell.detail
        )


def take_inventory(folder: Folder, plan: Plan) -> Inventory:
    """Reads every part in full, and changes nothing."""
    inventory = Inventory()
    parts = each_run_once(list(_current_parts(folder, plan, inventory)))
    found = _rows(parts, "runs", KEYS)
    inventory.traced = _rows(parts if plan.spec.trace else [], "traces", ["run_id"])["run_id"]
    found = found.with_columns(traced=pl.col("run_id").is_in(inventory.traced.implode()))
    by_cell, seeds = found.drop("run_id").partition_by("cell_id", as_dict=True), as_array(plan.spec.seeds)
    inventory.others = len(found)
    for cell in plan.cells:
        stored, has_trace = np.zeros((2, cell.losses.draws, len(seeds)), bool)
        if (rows := by_cell.get((cell.id,))) is not None:
            tables = as_array(cell.losses.table_seeds)
            rows = rows.filter(np.isin(rows["table_seed"], tables) & np.isin(rows["seed"], seeds))
            inventory.others -= len(rows)
            for index, count in Counter(rows["part"].to_list()).items():
                if lacking := _lacking(parts[index].detail, cell, plan):
                    inventory.too_coarse.setdefault(cell, []).append(parts[index].detail)
                    inventory.lacking[" and ".join(lacking)] += count
                    rows = rows.filter(pl.col("part") != index)
            at = np.searchsorted(tables, rows["table_seed"]), np.searchsorted(seeds, rows["seed"])
            stored[at], has_trace[at] = True, rows["traced"]
        inventory.stored[cell], inventory.missing[cell] = stored, ~(has_trace if plan.spec.trace else stored)
    return inventory


def _lacking(kept: Detail, cell: Cell, plan: Plan) -> list[str]:
    """What the plan asks of a cell that runs in this detail lack. Only `metric` asks for a newer column."""
    lacking, name = kept.lacks(cell.detail, cell.losses.T), plan.spec.metric and plan.spec.metric.name
    if kept.legacy and name and not why_lacking(cell, name):
        lacking += [f"the column {name}"] * (name in BEST_ARM) + [f"the curve of {name}"] * (
            name in NEW_CURVES
        )
    return lacking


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
    """A row for each run in each part, with the `part`'s position in the list."""
    some = [SCHEMAS[kind].to_frame().select(*columns, part=0)]
    for index, part in enumerate(parts):
        rows = part.read(kind, columns)
        some.append((rows if kind == "runs" else rows.unique("run_id")).with_columns(part=index))
    return pl.concat(some)


def repair(folder: Folder, inventory: Inventory) -> None:
    """Set aside what must be computed again, and finish or remove what a dead writer left half done."""
    for name, file in inventory.damaged.items():
        notice(f"{file} is damaged or missing. Its part moves to {folder}/damaged, and is computed again.")
        set_aside(folder, name, "damaged")
    for name in inventory.stale:
        set_aside(folder, name, "superseded")
    for what in dict.fromkeys(inventory.stale.values()):
        notice(f"The {what.removesuffix(' {}')} has changed. Its earlier runs move to {folder}/superseded.")
    for what, count in inventory.lacking.items():
        notice(f"To add {what}, {counted(count, 'stored run')} must be computed again.")
    committed = set(part_names(folder))
    for kind in SCHEMAS:
        for name in set(part_names(folder, kind)) - committed:
            if name in part_names(folder, "superseded/runs"):  # a move that was cut short
                set_aside(folder, name, "superseded")
            folder.remove(f"{kind}/{name}")
    for name in folder.names():
        if name.startswith(UNFINISHED):
            folder.remove(name)
    for name in remove_repeats(folder):
        notice(f"{folder}/runs/{name} repeats runs of another part. Those move to {folder}/superseded.")


def remove_repeats(folder: Folder) -> list[str]:
    """Leave each run in one part, and all parts in one format, for tools that read the files themselves.

    A part with repeats is written anew without them, and then set aside. Returns the names of such parts.
    """
    parts = each_run_once(each_run_once(open_parts(folder)), "traces")
    repeating = [part for part in parts if part.repeats]
    for part in repeating:
        frames = {kind: part.read(kind) for kind in SCHEMAS}
        if len(frames["runs"]) or len(frames["traces"]):
            write_part(folder, part.origins, part.detail, frames)
        set_aside(folder, part.name, "superseded")
    if repeating or len({part.version for part in parts}) > 1:
        migrate(folder)
    return [part.name for part in repeating]
