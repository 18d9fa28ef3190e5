"""The tasks of a sweep, and what follows when one pauses, ends or fails.

Most batches start at once. Those whose rates depend on the path lengths wait for their tables' profiles.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from actors.catalogue import Reference
from actors.engine.batch import NARROW, WIDE, BatchResult
from actors.engine.job import Job, Paused, describe
from actors.engine.profile import Profile, Profiling
from actors.fingerprint import digest
from sweep.messages.labels import cell_label
from sweep.messages.notices import notice
from sweep.plan import costs
from sweep.plan.batching import MAX_BATCH_RUNS, Runs, as_array, split
from sweep.plan.detail import Detail
from sweep.plan.grid import Cell, Losses, Setting
from sweep.plan.planner import Plan
from sweep.plan.verdicts import judge
from sweep.schedule.warnings import MAX_LISTED, Warnings
from sweep.spec.problems import KeyProblem
from sweep.spec.settings import PathLengths
from sweep.store.checkpoint import read_checkpoint
from sweep.store.inventory import Inventory
from sweep.store.rows import Finished
from sweep.store.writer import Writer

BATCHES_TO_A_WORKER = 4  # which evens out the estimates' errors


@dataclass(eq=False)
class Task:
    key: str
    job: Job
    losses: Losses
    seconds: float  # estimated, for the whole job
    runs: Runs | None = None  # None for a profile
    paused: Paused | None = None
    deaths: int = 0  # of workers that held it, since it last got further

    @property
    def t(self) -> int:
        return self.paused.t if self.paused else 0

    @property
    def seconds_left(self) -> float:
        return self.seconds * (1 - self.t / self.losses.T)


@dataclass
class Waiting:
    """Groups of cells, each of one algorithm, that wait for the profiles of their table's draws."""

    groups: list[list[Cell]]
    lengths: np.ndarray  # Q1, Q2 and Q11 for each draw; NaN until they are known
    tasks: int


class Work:
    def __init__(self, plan: Plan, inventory: Inventory, writer: Writer, warnings: Warnings) -> None:
        self.inventory, self.writer, self.warnings = inventory, writer, warnings
        self.seeds, self.trace = as_array(plan.spec.seeds), plan.spec.trace
        counts = {cell: count for cell, count in inventory.counts().items() if count}
        self.groups: dict[Losses, dict[tuple[Reference, Detail], list[Cell]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for cell in counts:
            self.groups[cell.losses][cell.algorithm, inventory.detail(cell)].append(cell)
        self.waiting: dict[Losses, Waiting] = {}
        self.unsketched = {each for each in self.groups if not (each.is_replayed or writer.has_sketch(each))}
        self.seconds = costs.total_seconds(counts)
        self.rounds, self.rounds_done = sum(cell.losses.T * count for cell, count in counts.items()), 0
        self.workers, self.plugins = 1, plan.plugins

        ids = {losses.id for losses in self.groups}
        saved = read_checkpoint(writer.folder).items()
        self.unfinished = {key: paused for key, paused in saved if str(paused.state["table_id"]) in ids}
        self.resumable: dict[str, list[str]] = defaultdict(list)
        for key in self.unfinished:
            self.resumable[key.partition("-")[0]].append(key)

    @property
    def share(self) -> float:
        """How many seconds a task should take at most."""
        return self.seconds / (BATCHES_TO_A_WORKER * self.workers if self.workers > 1 else 1)

    def first_tasks(self) -> list[Task]:
        tasks = []
        for losses, groups in self.groups.items():
            later = [cells for cells in groups.values() if any(cell.needs_profile for cell in cells)]
            tasks += [
                task for cells in groups.values() if cells not in later for task in self._batches(cells)
            ]
            tasks += self._profiles(losses, later) if later else []
        return tasks

    def pause(self, task: Task, paused: Paused) -> None:
        self._count(task, paused.t)
        task.paused = paused
        names = {"table_id": np.array(task.losses.id)} | (
            {"runs": task.runs.identities()} if task.runs else {}
        )
        self.unfinished[task.key] = Paused(paused.t, paused.state | names)

    def finish(self, task: Task, result: Profile | BatchResult) -> list[Task]:
        """Returns the tasks that can start now."""
        if isinstance(result, Profile):
            # Its last pause stays in the checkpoint, so that it is not done twice.
            draws = np.searchsorted(as_array(task.losses.table_seeds), task.job.seeds_of_tables)
            self.waiting[task.losses].lengths[draws] = result.lengths
            return self._after_profile(task.losses)
        assert task.runs
        runs, verdicts = task.runs, judge(task.runs, result.profile.lengths)
        self._count(task, task.losses.T)
        self.unfinished.pop(task.key, None)
        for run in np.flatnonzero(result.failed_at):
            error = f"its probabilities in round {result.failed_at[run]:,} were not a distribution"
            error += f": negative, NaN, or with a sum other than 1 (seed {runs.seeds[run]})"
            self._record(runs.settings[runs.setting[run]].cell, error)
        for setting, error in verdicts.errors.items():
            self._record(runs.settings[setting].cell, error)
        self.warnings.say(verdicts.warnings)
        if result.profile.sketch and not result.failed_at.all():
            self.writer.add_sketch(task.losses, result.profile.sketch)
        self.writer.add(Finished(runs, result, verdicts))
        return []

    def fail(self, task: Task, error: str) -> list[Task]:
        """Returns the tasks that find out whose fault it was, if the batch held several cells."""
        self.unfinished.pop(task.key, None)
        if task.runs is None:
            for cells in self.waiting[task.losses].groups:
                for cell in cells:
                    self._record(cell, error)
            return self._after_profile(task.losses)
        cells = np.array([setting.cell.id for setting in task.runs.settings])[task.runs.setting]
        if len(set(cells)) > 1:
            self._count(task, 0)
            return [self._task(task.runs[cells == cell]) for cell in dict.fromkeys(cells)]
        self._count(task, task.losses.T)
        self._record(task.runs.settings[0].cell, error)
        return []

    def _record(self, cell: Cell, error: str) -> None:
        if cell not in self.writer.failures:
            self.writer.failures[cell] = error
            if len(self.writer.failures) <= MAX_LISTED:
                notice(f"Failed: {cell_label(cell.columns)}: {error}")

    def _count(self, task: Task, t: int) -> None:
        self.rounds_done += (t - task.t) * len(task.runs or ())

    def _profiles(self, losses: Losses, groups: list[list[Cell]]) -> list[Task]:
        missing = [self.inventory.missing[cell].any(axis=1) for cells in groups for cell in cells]
        needed = as_array(losses.table_seeds)[np.any(missing, axis=0)]
        blocks = max(int(min(self.share / costs.making_seconds(losses, WIDE), MAX_BATCH_RUNS / WIDE)), 1)
        size = 1 if losses.is_stored or len(needed) < NARROW else WIDE * blocks
        tasks = []
        for first in range(0, len(needed), size):
            seeds, width = needed[first : first + size], min(size, WIDE)
            key, job = f"{losses.id}-{digest(seeds.tobytes())}", Profiling(losses.table(0), seeds, width)
            seconds = costs.JOB_SECONDS + -(-len(seeds) // width) * costs.making_seconds(losses, width)
            tasks.append(Task(key, job, losses, seconds, paused=self.unfinished.get(key)))
        self.waiting[losses] = Waiting(groups, np.full((losses.draws, 3), np.nan), len(tasks))
        return tasks

    def _after_profile(self, losses: Losses) -> list[Task]:
        self.waiting[losses].tasks -= 1
        if self.waiting[losses].tasks:
            return []
        waiting = self.waiting.pop(losses)
        return [task for cells in waiting.groups for task in self._batches(cells, waiting.lengths)]

    def _runs(self, cells: list[Cell], lengths: np.ndarray | None) -> Runs:
        """All that these cells lack, sorted by table."""
        settings: list[Setting] = []
        by_table = np.full((cells[0].losses.draws, len(cells)), -1)  # the index of each one's setting
        for position, cell in enumerate(cells):
            if lengths is None or not cell.needs_profile:
                by_table[:, position] = len(settings)
                settings.append(cell.setting())
                continue
            for draw in np.flatnonzero(self.inventory.missing[cell].any(axis=1) & ~np.isnan(lengths[:, 0])):
                if setting := self._setting(cell, PathLengths(*lengths[draw].tolist())):
                    settings += [setting] * (settings[-1:] != [setting])
                    by_table[draw, position] = len(settings) - 1
        missing, stored = (
            np.stack([grids[cell] for cell in cells], axis=1)
            for grids in (self.inventory.missing, self.inventory.stored)
        )
        at = draws, positions, seeds = np.nonzero(missing & (by_table >= 0)[:, :, None])
        table_seeds = as_array(cells[0].losses.table_seeds)[draws]
        detail = self.inventory.detail(cells[0])
        return Runs(settings, by_table[draws, positions], table_seeds, self.seeds[seeds], ~stored[at], detail)

    def _setting(self, cell: Cell, lengths: PathLengths) -> Setting | None:
        try:
            return cell.setting(lengths)
        except KeyProblem as problem:
            self._record(cell, f"on this table, {problem.place[0]} {problem}")
        except Exception as error:
            self._record(cell, describe(error))
        return None

    def _batches(self, cells: list[Cell], lengths: np.ndarray | None = None) -> list[Task]:
        runs, tasks = self._runs(cells, lengths), []
        if runs and (keys := self.resumable.pop(runs.group_key(self.trace), None)):
            free = {tuple(identity): run for run, identity in enumerate(runs.identities().tolist())}
            for key in keys:
                wanted = list(map(tuple, self.unfinished[key].state["runs"].tolist()))
                paused = self.unfinished.pop(key)
                if all(identity in free for identity in wanted):
                    tasks.append(self._task(runs[[free.pop(identity) for identity in wanted]]))
                    self.pause(tasks[-1], paused)
            runs = runs[np.array(list(free.values()), int)]
        return tasks + [
            self._task(some) for some in (split(runs, self.share, self.workers, self.trace) if runs else ())
        ]

    def _task(self, runs: Runs) -> Task:
        sketch = runs.losses in self.unsketched and runs.table_seeds[0] == runs.losses.table_seeds[0]
        self.unsketched -= {runs.losses} if sketch else set()
        batch = runs.batch(self.trace, bool(sketch))
        return Task(runs.key(self.trace), batch, runs.losses, costs.batch_seconds(batch, runs.losses), runs)
