"""Answers a search's questions: from the folder where it can, and else by playing the missing runs."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from actors.engine.job import Paused
from actors.fingerprint import digest
from sweep.analysis.summary import STOPPING_TIME
from sweep.plan.detail import Detail
from sweep.plan.grid import Cell, Losses, to_json
from sweep.plan.planner import Plan
from sweep.schedule.warnings import Warnings
from sweep.schedule.work import Work
from sweep.searching.strategies import Request
from sweep.spec.schema import Spec
from sweep.store.folder import Folder
from sweep.store.inventory import Inventory, take_inventory
from sweep.store.manifest import MANIFEST, find_manifest, searched_cells
from sweep.store.reader import ResultsReader, metric_values
from sweep.store.rows import Finished, to_frames
from sweep.store.writer import Writer

FRESH_RUNS = 64  # at least. With fewer, the skew of regret makes the interval too short
FRESH_SEEDS = 10**9  # They start between this and twice this, so a plug-in may take them for 32-bit seeds.


@dataclass(frozen=True, eq=False)
class FreshLosses(Losses):
    """Losses on which a winner is measured. Their own `id` keeps these runs out of any trial's cell."""

    first_seed: int = 0

    @cached_property
    def id(self) -> str:
        return digest(super().id, "fresh", self.first_seed)


def seed_of(spec: Spec) -> int:
    """The search's own seed. Other `tables` or `seeds` give another, and so an independent search."""
    return int(digest(list(spec.tables), list(spec.seeds)), 16) % FRESH_SEEDS


def fresh_seeds(spec: Spec) -> range:
    """As many as the search has runs for a trial, or more, and none that it has as a table or a seed."""
    count, first = max(len(spec.tables) * len(spec.seeds), FRESH_RUNS), FRESH_SEEDS + seed_of(spec)
    for seed in sorted({*spec.tables, *spec.seeds}):
        first = seed + 1 if first <= seed < first + count else first
    return range(first, first + count)


class SearchWriter(Writer):
    """A writer whose cells become known as it goes. Its manifest also has the searches and their trials."""

    def __init__(
        self,
        folder: Folder,
        plan: Plan,
        inventory: Inventory,
        track: str,
        describe: Callable[[], list[dict[str, Any]]],
    ) -> None:
        self.earlier_trials = searched_cells(find_manifest(folder) or {})
        super().__init__(folder, plan, inventory, track)
        self.describe, self.fraction = describe, 0.0
        self.asked: dict[Cell, int] = {}  # how many runs each cell should have
        self.finished: list[Finished] = []  # batches whose scores were not read yet
        self.write_manifest()

    def add(self, batch: Finished) -> None:
        super().add(batch)
        self.finished.append(batch)

    def has_sketch(self, losses: Losses) -> bool:
        """The report draws only the winners' tables."""
        return not isinstance(losses, FreshLosses) or super().has_sketch(losses)

    def flush(self, unfinished: Mapping[str, Paused], state: str, fraction: float) -> None:
        self.write_manifest()  # first, so that no stored trial can be taken for a result
        super().flush(unfinished, state, 1 if state == "finished" else self.fraction)

    def write_manifest(self) -> None:
        searches = self.describe()
        results = {each["result"] for each in searches}
        cells = sorted(self.asked, key=lambda cell: cell.id not in results)
        tried = dict.fromkeys([*self.earlier_trials, *(cell.id for cell in cells)])
        labels = {key: text for c in cells for key, text in ((c.id, c.label), (c.losses.id, c.losses.label))}
        self.manifest |= {
            "labels": {key: text for key, text in (self.manifest["labels"] | labels).items() if text},
            "cells": [cell.columns | {"runs": self.asked[cell]} for cell in cells],
            "searches": searches,
            "trials": [cell for cell in tried if cell not in results],
        }
        self.folder.write(MANIFEST, to_json(self.manifest).encode())


class Evaluator:
    """Has the metric of every run that the folder holds, and gets more by `play`."""

    def __init__(self, plan: Plan, writer: SearchWriter, play: Callable[[Work], None]) -> None:
        self.plan, self.writer, self.play = plan, writer, play
        self.warnings = Warnings(summarised=True)
        self.cells: dict[str, Cell] = {}  # one object for each id
        self.scores: dict[str, dict[tuple[int, int], float | None]] = defaultdict(dict)  # by table and seed
        self.too_coarse: dict[Cell, list[Detail]] = {}
        stored = ResultsReader(writer.folder)
        self.details, self.has_metric = stored.details(), plan.metric.name == STOPPING_TIME
        self._note(stored.scores(plan.metric, ["cell_id"], trials=True))

    def means(self, requests: Sequence[Request]) -> list[float]:
        """For each cell, the mean metric of its first so many runs. NaN if any failed, or has no value."""
        inventory = Inventory(too_coarse=self.too_coarse)
        for cell, runs in requests:
            cell = self._known(cell)
            self.writer.asked[cell] = runs = max(self.writer.asked.get(cell, 0), runs)
            lacking = [run not in self.scores[cell.id] for run in self._first_runs(cell, runs)]
            if any(lacking) and cell not in self.writer.failures:
                missing = np.zeros((len(self.plan.spec.seeds), cell.losses.draws), bool)
                missing.flat[:runs] = lacking
                inventory.missing[cell], inventory.stored[cell] = missing.T, np.zeros_like(missing.T)
        if inventory.missing:
            plan = self._plan_of(list(inventory.missing), trace=False)
            self.play(Work(plan, inventory, self.writer, self.warnings))
            self._note_finished()
        if not self.has_metric and any(self.scores.values()):
            self.writer.flush({}, "stopped", 0)
            ResultsReader(self.writer.folder).refuse_absent(self.plan.metric)
        return [self._mean(cell, runs) for cell, runs in requests]

    def freshly(self, winners: Sequence[Cell]) -> list[Cell]:
        """The winners' cells on what no trial has seen: for a family a new table in each run."""
        seeds, made = fresh_seeds(self.plan.spec), dict[str, FreshLosses]()
        for losses in (cell.losses for cell in winners):
            values = {each.name: getattr(losses, each.name) for each in fields(losses)}
            values["table_seeds"] = seeds if losses.family else losses.table_seeds
            made.setdefault(losses.id, FreshLosses(**values, first_seed=seeds[0]))
        cells = [replace(cell, losses=made[cell.losses.id]) for cell in winners]
        return [self.cells.setdefault(cell.id, cell) for cell in cells]

    def measure(self, fresh: Sequence[Cell]) -> None:
        """Play these cells as a sweep would, with all that the spec asks to keep."""
        seeds = fresh_seeds(self.plan.spec)
        self.writer.asked |= dict.fromkeys(fresh, len(seeds))
        self.writer.write_manifest()
        for of_family in (True, False):
            if cells := [cell for cell in dict.fromkeys(fresh) if bool(cell.losses.family) == of_family]:
                plan = self._plan_of(cells, seeds=seeds[:1] if of_family else seeds)
                inventory = take_inventory(self.writer.folder, plan)
                self.writer.traced = inventory.traced
                self.writer.replaces_runs |= bool(inventory.too_coarse)
                if any(inventory.counts().values()):
                    self.play(Work(plan, inventory, self.writer, self.warnings))

    def _plan_of(self, cells: list[Cell], **changes: Any) -> Plan:
        document = copy.copy(self.plan.document)
        document.spec = document.spec.model_copy(update=changes)
        return replace(self.plan, document=document, cells=cells)

    def _known(self, cell: Cell) -> Cell:
        """The one object for this cell. Its stored runs in too little detail for the metric do not count."""
        if cell.id not in self.cells:
            self.cells[cell.id], scores = cell, self.scores[cell.id]
            kept = self.details.get(cell.id, ())
            coarse = [each for each in kept if each.legacy or each.lacks(cell.detail, cell.losses.T)]
            if coarse and None in scores.values():
                self.scores[cell.id] = {run: score for run, score in scores.items() if score is not None}
                self.too_coarse[cell], self.writer.replaces_runs = coarse, True
        return self.cells[cell.id]

    def _first_runs(self, cell: Cell, runs: int) -> list[tuple[int, int]]:
        """Every table comes once before any comes again. All trials share this order."""
        tables, seeds = cell.losses.table_seeds, self.plan.spec.seeds
        return [(tables[run % len(tables)], seeds[run // len(tables)]) for run in range(runs)]

    def _mean(self, cell: Cell, runs: int) -> float:
        """An exact sum, so that the order in which workers answered leaves no trace."""
        absent = cell.losses.T + 1 if self.plan.metric.name == STOPPING_TIME else math.nan
        found = (self.scores[cell.id].get(run, math.nan) for run in self._first_runs(cell, runs))
        scores = [absent if score is None else score for score in found]
        return math.fsum(scores) / runs if all(map(math.isfinite, scores)) else math.nan

    def _note_finished(self) -> None:
        by_detail = defaultdict(list)
        for batch in self.writer.finished:
            by_detail[batch.runs.detail].append(batch)
        self.writer.finished = []
        for detail, batches in by_detail.items():
            frames = to_frames(batches)
            self._note(
                frames["runs"].with_columns(score=metric_values(frames, self.plan.metric, detail.record))
            )

    def _note(self, runs: pl.DataFrame) -> None:
        self.has_metric |= bool(runs["score"].count())
        for cell, table, seed, score in runs.select("cell_id", "table_seed", "seed", "score").rows():
            self.scores[cell][table, seed] = score
