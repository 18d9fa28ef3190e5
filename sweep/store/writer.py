"""The one writer of a results folder."""

import functools
import importlib.metadata
import json
import platform
import re
import time
import uuid
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import polars as pl

from actors.engine.job import Paused
from actors.engine.profile import Sketch
from sweep.plan.detail import Detail
from sweep.plan.grid import Cell, Losses, Origin, to_json
from sweep.plan.planner import Plan
from sweep.store.checkpoint import write_checkpoint
from sweep.store.folder import Folder
from sweep.store.inventory import Inventory, remove_repeats
from sweep.store.manifest import MANIFEST, PRODUCT, STATUS, find_manifest, read_json, searched_cells
from sweep.store.parts import write_part
from sweep.store.rows import Finished, to_frames
from sweep.store.schema import FORMAT_VERSION

LIBRARIES = (PRODUCT, "numba", "llvmlite", "numpy", "polars", "pyarrow", "ray", "mlflow")
MAX_WAITING_ROWS = 1_000_000
MAX_WAITING_SECONDS = 30


class Writer:
    """Holds finished batches briefly, so that parts are few and large. The caller holds the lock."""

    def __init__(self, folder: Folder, plan: Plan, inventory: Inventory, track: str) -> None:
        self.folder, self.failures = folder, dict[Cell, str]()
        self.traced = inventory.traced  # a trace that was added later outlives a damaged part with its run
        # MLflow knows the folder by its id, so the status has a copy for when the manifest is lost.
        earlier = find_manifest(folder) or read_json(folder, STATUS)
        self.id, self.replaces_runs = earlier.get("id") or uuid.uuid4().hex, bool(inventory.too_coarse)
        self.waiting: dict[tuple[tuple[Origin, ...], Detail], list[Finished]] = defaultdict(list)
        self.waiting_rows, self.sketched = 0, set(folder.names("tables"))
        self.started = self.flushed = time.monotonic()
        labels = earlier.get("labels", {})
        for cell in plan.cells:
            labels |= {cell.id: cell.label, cell.losses.id: cell.losses.label}
        self.manifest: dict[str, Any] = {
            "product": PRODUCT,
            "format_version": FORMAT_VERSION,
            "id": self.id,
            "name": plan.spec.name,
            "spec": plan.document.written,
            "versions": _versions(),
            "track": track,
            "seeds": _count_or_list(plan.spec.seeds),
            "metric": plan.metric.written,
            "even_checkpoints": bool(plan.spec.checkpoints and plan.spec.checkpoints.is_even),
            "labels": {key: label for key, label in labels.items() if label},  # by `cell_id` and `table_id`
            # The details in which each cell's runs are stored, but do not count as done
            "too_coarse": {cell.id: list(map(asdict, some)) for cell, some in inventory.too_coarse.items()},
            # A search's cells stay out of this sweep's tables and winners, unless it asks for them
            "trials": sorted({*searched_cells(earlier)} - {cell.id for cell in plan.cells}),
            "origins": dict(origin for cell in plan.cells for origin in cell.origins),
            "cells": [
                cell.columns | {"tables": _count_or_list(cell.losses.table_seeds)} for cell in plan.cells
            ],
        }
        folder.write(MANIFEST, to_json(self.manifest, indent=1).encode())
        _keep_sources(folder, plan)
        self.write_status("running", 0)

    def add(self, batch: Finished) -> None:
        cell = batch.runs.settings[0].cell
        self.waiting[cell.origins, batch.runs.detail].append(batch)
        self.waiting_rows += batch.outcome.loss.size + batch.outcome.trace.size + batch.outcome.pulls.size
        self.waiting_rows += sum(values.size for values in batch.outcome.records.values())

    def has_sketch(self, losses: Losses) -> bool:
        return f"{losses.id}.json" in self.sketched

    def add_sketch(self, losses: Losses, sketch: Sketch) -> None:
        arms = losses.file.arms if losses.file else [str(arm) for arm in range(losses.K)]
        content = {"arms": arms, "ends": sketch.ends.tolist()}
        content |= {"means": sketch.means.round(5).tolist(), "opening": sketch.opening.round(5).tolist()}
        self.folder.write(f"tables/{losses.id}.json", json.dumps(content).encode())

    def is_due(self) -> bool:
        """Often at first, so that results show early; then seldom, so that a long sweep has few parts."""
        now = time.monotonic()
        interval = min(max((now - self.started) / 10, 1), MAX_WAITING_SECONDS)
        return self.waiting_rows >= MAX_WAITING_ROWS or now - self.flushed >= interval

    def flush(self, unfinished: Mapping[str, Paused], state: str, fraction: float) -> None:
        for (origins, detail), batches in list(self.waiting.items()):
            frames = to_frames(batches)
            frames["traces"] = frames["traces"].filter(~pl.col("run_id").is_in(self.traced.implode()))
            if len(frames["runs"]) or len(frames["traces"]):
                write_part(self.folder, dict(origins), detail, frames)
            del self.waiting[origins, detail]  # only now, or a later flush would take these runs for stored
        # After the parts: the old checkpoint covers their runs until they are safe.
        write_checkpoint(self.folder, unfinished)
        if self.replaces_runs and state != "running":
            remove_repeats(self.folder)
        self.write_status(state, fraction)
        self.waiting_rows, self.flushed = 0, time.monotonic()

    def write_status(self, state: str, fraction: float) -> None:
        failures = [cell.columns | {"error": error} for cell, error in self.failures.items()]
        status = {"id": self.id, "state": state, "fraction": fraction, "failures": failures}
        self.folder.write(STATUS, to_json(status, indent=1).encode())


@functools.cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {n: importlib.metadata.version(n) for n in LIBRARIES}


def _keep_sources(folder: Folder, plan: Plan) -> None:
    """`plugins/` has the source of each version of a plug-in that has run, since its code gets edited."""
    for found in plan.plugins:
        name = re.sub(r"[^\w-]+", "-", found.name, flags=re.ASCII)[:60]
        if found.plugin:
            text = found.plugin.text.encode(errors="replace")
            folder.write(f"plugins/{name}-{found.version[-16:]}.py", text)


def _count_or_list(seeds: Sequence[int]) -> int | list[int]:
    """As a spec would write them."""
    return len(seeds) if seeds[-1] == len(seeds) - 1 else list(seeds)
