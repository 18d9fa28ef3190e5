"""Plays cells with their probes, on the threads of this process."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any

import numpy as np

from actors.catalogue import Reference
from actors.engine.batch import NARROW
from actors.engine.compiler import compiled_loop
from actors.engine.job import Paused, advance, describe, open_source
from actors.engine.profile import Profiling
from actors.engine.simulate import loop_variant, played_class
from actors.kernels import CompileError
from actors.traits import layout_of
from sweep.audit.probes import probed
from sweep.audit.statements import Measurement, ProbedRuns, measure_statements
from sweep.messages.errors import InputError
from sweep.messages.labels import cell_label
from sweep.plan.batching import Runs
from sweep.plan.grid import Cell
from sweep.schedule.cpus import available_cpus
from sweep.schedule.progress import ProgressDisplay
from sweep.spec.settings import PathLengths, rule_with, table_variables

TURN_SECONDS = 0.2


class ProbedReference(Reference):
    """A reference to an algorithm that loads it with a probe around it."""

    def load(self) -> Any:
        return probed(Reference(**vars(self)).load())


class Audit:
    """One cell on one draw of its table. The paper's expectations are over seeds, with the table fixed."""

    def __init__(self, cell: Cell, table_seed: int, seeds: Sequence[int]) -> None:
        """All that parses source or expressions is done here: in Python 3.11, two threads cannot."""
        self.cell, self.table_seed, self.runs = cell, table_seed, len(seeds)
        self.label, self.rounds_done = cell_label(cell.columns), 0
        table, algorithm = cell.losses.table(table_seed), ProbedReference(**vars(cell.algorithm))
        with self._naming_the_cell():
            lengths = None
            if cell.needs_profile:
                profile = advance(Profiling(table), None, cell.losses.shard, math.inf)
                lengths = PathLengths(*profile.lengths[0].tolist())
            self.setting, first = cell.setting(lengths), np.zeros(self.runs, int)
            batch = Runs([self.setting], first, first + table_seed, np.array(seeds), first).batch(trace=False)
            self.batch = replace(batch, algorithm=algorithm, width=NARROW)
            compiled_loop(played_class(self.batch), loop_variant(self.batch))
            open_source(self.batch, cell.losses.shard)

    def measure(self, stop: threading.Event) -> list[Measurement]:
        """Play the runs and measure every statement on them. Returns nothing once `stop` is set."""
        answer, losses = None, self.cell.losses
        with self._naming_the_cell():
            while answer is None or isinstance(answer, Paused):
                if stop.is_set():
                    return []
                answer = advance(self.batch, answer, losses.shard, time.monotonic() + TURN_SECONDS)
                self.rounds_done = self.runs * (answer.t if isinstance(answer, Paused) else losses.T)
        layout = layout_of(self.batch.algorithm.load())
        probe = {
            name: answer.memory[:, layout.rows(name, losses.K)] for name in layout.numbers + layout.arrays
        }
        lengths = PathLengths(*answer.profile.lengths.mean(axis=0).tolist())  # an adversary's differ by run
        variables = table_variables(losses.K, losses.T, lengths)
        rule = rule_with(self.cell.algorithm.load(), self.setting.values, variables)
        return measure_statements(ProbedRuns(rule, answer, probe, fixed=not losses.reacts))

    @contextlib.contextmanager
    def _naming_the_cell(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cause = error if isinstance(error, CompileError | ValueError) else describe(error)
            raise InputError(f"{self.label}: {cause}") from None


def run_audits(audits: list[Audit]) -> list[list[Measurement]]:
    """The measurements of each audit. Kernels release the interpreter's lock, so threads use every core."""
    rounds, stop = sum(audit.runs * audit.cell.losses.T for audit in audits), threading.Event()
    with ProgressDisplay(rounds) as display, ThreadPoolExecutor(available_cpus()) as threads:
        try:
            found = []
            for future in [threads.submit(audit.measure, stop) for audit in audits]:
                while wait([future], TURN_SECONDS).not_done:
                    done = sum(audit.rounds_done for audit in audits)
                    display.show(done, done / rounds)
                found.append(future.result())
            return found
        finally:
            stop.set()  # after an error or Ctrl-C, the other threads end with their turn
