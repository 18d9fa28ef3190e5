"""Work that walks through a table and can pause after any shard.

A paused job is nothing but arrays. So it can go on in another actor, or from a checkpoint on disk.
"""

import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from actors.engine.batch import Batch
from actors.engine.contexts import TableRows
from actors.engine.games import GameSource
from actors.engine.plain_play import PlainSimulation
from actors.engine.profile import Profiler, Profiling
from actors.engine.replay import FileSource, ReplaySource
from actors.engine.simulate import Simulation
from actors.engine.source import Source
from actors.engine.stored import StoredSource
from actors.engine.table import Shards, State
from actors.kernels import CompileError
from actors.plain import Plain

Job = Batch | Profiling


@dataclass(frozen=True)
class Paused:
    t: int
    state: State


@dataclass(frozen=True)
class Failed:
    error: str


def advance(job: Job, paused: Paused | None, shards: Shards, deadline: float) -> Any:
    """Work on a job until it ends or `time.monotonic` passes the deadline: its result, or `Paused`."""
    t, state = (paused.t, paused.state) if paused else (0, None)
    source, T = open_source(job, shards, state), job.table.T
    if isinstance(job, Profiling):
        walker = Profiler(source, state)
    else:
        walker = (PlainSimulation if issubclass(job.algorithm.load(), Plain) else Simulation)(
            job, source, state
        )
    while t < T:
        if at_hand := (end := source.fetch(t)) > t:
            t = walker.walk(t, end)
        if t < T and (not at_hand or time.monotonic() > deadline):
            if (state := walker.state()) is not None:
                return Paused(t, state)
            if not at_hand:
                raise ValueError("a table this long is played in parts, so the policy must be picklable")
            deadline = float("inf")
    return walker.result()


def open_source(job: Job, shards: Shards, state: State | None = None) -> Source:
    table, table_seeds, width = job.table, job.seeds_of_tables, job.width
    if isinstance(job, Batch) and job.shares_table:
        table_seeds, width = table_seeds[:1], 1
    if isinstance(job, Batch) and table.replay:
        return ReplaySource(job, shards, state)
    played_only = isinstance(job, Batch) and job.played_only
    if table.is_whole:
        return FileSource(table, TableRows, table_seeds, width, shards, state, played_only)
    if table.is_stored:
        return StoredSource(table, table_seeds, width, shards, state, played_only)
    family = table.configured()
    family.start()
    if isinstance(job, Batch) and job.opponent:
        return GameSource(job, family, state)
    return Source(table, family, table_seeds, width, state, played_only)


def take_turn(work: Sequence[tuple[Job, Paused | None, Shards]], seconds: float) -> list[Any]:
    """Advance jobs one after the other for about this long. Those not reached have no answer."""
    deadline, answers = time.monotonic() + seconds, []
    for job, paused, shards in work:
        try:
            answers.append(advance(job, paused, shards, deadline))
        except CompileError as error:
            answers.append(Failed(str(error)))
        except (Exception, SystemExit) as error:
            answers.append(Failed(describe(error)))
        if time.monotonic() > deadline:
            break
    return answers


def describe(error: BaseException) -> str:
    """An error in one line, with the last place in the user's own code that it passed through."""
    ours = Path(__file__).parents[1]
    frames = [(Path(frame.filename), frame.lineno) for frame in traceback.extract_tb(error.__traceback__)]
    theirs = [
        f" ({path.name}, line {line})"
        for path, line in frames
        if not path.is_relative_to(ours) and "site-packages" not in path.parts and path.suffix == ".py"
    ]
    return f"{type(error).__name__}: {error}{theirs[-1] if theirs else ''}"
