"""The two sweeps under the advice. The held-out one is the folder itself, and goes to MLflow."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from sweep.advice.choosing import Tried
from sweep.advice.ladders import UNTUNED, Ladders
from sweep.advice.samples import Evidence
from sweep.messages.errors import SweepError
from sweep.plan.limits import Limits
from sweep.plan.planner import make_plan
from sweep.running import run_plan
from sweep.spec.schema import SpecDocument
from sweep.store.folder import Folder, open_folder
from sweep.store.manifest import TUNING
from sweep.store.schema import cell_of_run
from sweep.tables.options import TableOptions

BLOCK = 16  # seeds, which fill the lanes
ENOUGH_DECISIONS = 50_000  # over a setting's runs; short runs get more seeds to reach it


@dataclass(frozen=True)
class Sweeps:
    name: str
    folder: Folder
    options: TableOptions
    delay: int
    workers: int | None
    address: str | None
    track: str
    tracking_uri: str | None

    def tune(self, earlier: Evidence, ladders: Ladders) -> dict[str, list[Tried]]:
        """MLflow would take longer over all these settings than they take to play."""
        return self._replay(earlier, ladders, open_folder(f"{self.folder}/{TUNING}"), "none", blocks=(1, 2))

    def judge(self, held_out: Evidence, best: list[Tried]) -> dict[str, Tried]:
        ladders = {tried.algorithm: [tried.params] for tried in best}
        found = self._replay(held_out, ladders, self.folder, self.track, blocks=(2, 8))
        return {name: rungs[0] for name, rungs in found.items()}

    def _replay(
        self, evidence: Evidence, ladders: Ladders, folder: Folder, track: str, blocks: tuple[int, int]
    ) -> dict[str, list[Tried]]:
        wanted = ENOUGH_DECISIONS // (BLOCK * evidence.replay.T)
        spec = {
            "name": self.name,
            "seeds": BLOCK * min(max(wanted, blocks[0]), blocks[1]),
            "delay": self.delay,
            "losses": [{"file": evidence.replay, **self.options.model_dump(exclude_defaults=True)}],
            "algorithms": [{"name": name, **params} for name, rungs in ladders.items() for params in rungs],
        }
        plan = make_plan(SpecDocument(spec, self.name, Path()), Limits())
        results = run_plan(plan, folder, self.workers, self.address, track, self.tracking_uri, quiet=True)
        assert results
        runs = results.runs.partition_by("cell_id", as_dict=True)
        curves = results.read("curves", [cell.id for cell in plan.cells]).with_columns(cell_of_run())
        by_cell, failed = curves.partition_by("cell_id", as_dict=True), results.failures
        found = defaultdict(list)
        for cell in plan.cells:
            if cell.id not in failed["cell_id"]:
                sample = evidence.replayed(runs[cell.id,], by_cell[cell.id,])
                found[cell.algorithm.name].append(Tried(cell.algorithm.name, dict(cell.written), sample))
        if len(failed) and (folder is self.folder or UNTUNED not in found):
            raise SweepError(
                f"Some runs failed, so there is no advice. `sweep status {folder}` lists the errors."
            )
        return dict(found)
