"""Plays a batch against its source, and keeps its curves, records, phases and traces."""

from dataclasses import replace
from typing import Any

import numpy as np

from actors.engine.batch import Batch, BatchResult, first_memory
from actors.engine.compiler import LoopVariant, compiled_loop
from actors.engine.gaps import StochasticRegret
from actors.engine.loop import RECORD_ROWS, OutputArrays, RunArrays, SourceArrays
from actors.engine.many_arms import fastest
from actors.engine.profile import Profile, Profiler
from actors.engine.source import Source
from actors.engine.table import State, read_only
from actors.engine.tally import Tally
from actors.lanes.layout import Placement, from_blocks, to_blocks
from actors.lanes.random import RUNS
from actors.memory import Memory
from actors.round import Scratch
from actors.traits import charges_absent, concludes, layout_of, reads_context

TALLY = layout_of(Tally)
LOG_ENTRIES = 64
IN_BLOCKS = ("memory", "tallies", "ring")


def played_class(batch: Batch) -> Any:
    """The algorithm's class, or a faster one with the same bits."""
    rule = batch.algorithm.load()
    return rule if batch.table.withholds else fastest(rule, batch.table.K)


def loop_variant(batch: Batch) -> LoopVariant:
    table, sources = batch.table, (batch.shares_table, batch.played_only)
    late, ends = batch.delay > 0, concludes(batch.algorithm.load())
    return LoopVariant(
        batch.width, *sources, table.withholds, table.wants_forecast, late, ends, batch.rejects
    )


class Simulation(Profiler):
    def __init__(self, batch: Batch, source: Source, state: State | None) -> None:
        super().__init__(source, state, batch.sketch)
        self.batch, self.algorithm, self.count = batch, played_class(batch), len(batch.seeds)
        if batch.table.withholds and not charges_absent(self.algorithm):
            raise ValueError("these losses make arms absent, so the rule needs a `@compiled` `arm_absent`")
        self.shared, self.kernel = batch.shares_table, compiled_loop(self.algorithm, loop_variant(batch))
        self.d = source.d if reads_context(self.algorithm) else 0
        self.hooks = np.array(source.hooks._replace(d=self.d))
        memory = Memory(self.algorithm, batch.settings, self.K, self.T, self.d)
        self.rows, self.singles = memory.rows, memory.placement.layout.singles

        arrays = state or self._first_state(memory)
        own, tallies, ring = (to_blocks(arrays[name], batch.width) for name in IN_BLOCKS)
        scratch = Placement(layout_of(Scratch), self.K, {"backup": (memory.height,)}).blank()
        whole = sum(each.shape[1] for each in (own, tallies, source.sums, source.memory))
        spare = to_blocks(scratch[None], batch.width), np.empty((1, whole, batch.width))
        self.runs, self.no_shard = RunArrays(own, tallies, ring, *spare), read_only(np.empty((0, self.K)))
        self.curves = {
            name: curve.copy() for name, curve in arrays.items() if name.startswith(("curve ", "record "))
        }
        self.ended, self.traces = [arrays["ended"]], [arrays["trace"]]
        self.phase_log = np.empty((LOG_ENTRIES, 1 + arrays["ended"].shape[1], batch.width))

        self.pulls = self.runs.tallies[:, TALLY.rows("pulls", self.K)].view(np.int64)
        self.stochastic = StochasticRegret(source, self.pulls, self.count, state)
        self.stops = np.union1d(self.stops, np.array(self.stochastic.ends, int))

    def _first_state(self, memory: Memory) -> State:
        batch, runs = self.batch, self.count
        record = RECORD_ROWS + memory.kept + self.d + self.K * batch.table.withholds
        tallies = np.zeros((runs, TALLY.height(self.K)))
        tallies[:, TALLY.rows("recommended", self.K)] = -1
        return {
            "memory": first_memory(batch, memory, batch.settings, RUNS),
            "tallies": tallies,
            "ring": np.zeros((runs, record * (batch.delay + 1) * (batch.delay > 0))),
            # For each phase that has ended: the run, the round, and the single rows of its tally and state
            "ended": np.zeros((0, 2 + len(TALLY.singles) + len(self.singles))),
            "trace": np.zeros((runs, 0, 3)),
        }

    def walk(self, t: int, end: int) -> int:
        reached = super().walk(t, end)
        return super().walk(end, self.T) if reached < self.T and self._all_stopped() else reached

    def take(self, t: int, end: int) -> None:
        if not self._all_stopped():
            self._play(self.source.rows(t, end) if self.shared else self.no_shard, t, end - t)

    def _all_stopped(self) -> bool:
        return not self.shared and bool(self._tally("stopped_at").all())

    def _play(self, shard: np.ndarray, t: int, rounds: int) -> None:
        """Play the rounds after t."""
        blocks, width = len(self.runs.memory), self.batch.width
        played, trace = np.zeros(blocks, np.int64), np.empty((blocks * rounds * self.batch.trace, 3, width))
        source = SourceArrays(self.source.sums, self.source.memory, self.hooks, shard)
        output, span = OutputArrays(played, self.phase_log, trace), (t + 1, rounds, self.T, self.batch.delay)
        while played[-1] < rounds:
            if entries := self.kernel(self.runs, source, output, span):
                entry, lane = np.nonzero(self.phase_log[:entries, 2])
                ended = np.delete(self.phase_log[entry, :, lane], 2, axis=1)
                ended[:, 0] = ended[:, 0] * width + lane
                self.ended.append(ended[ended[:, 0] < self.count])
        if self.batch.trace:
            by_run = trace.reshape(blocks, rounds, 3, width).transpose(0, 3, 1, 2)
            self.traces.append(by_run.reshape(-1, rounds, 3)[: self.count])

    def sound(self) -> Any:
        sound = self._tally("failed_at") == 0
        return sound.any() if self.shared else sound

    def _tally(self, name: str) -> np.ndarray:
        return self.runs.tallies[:, TALLY.rows(name, self.K)].reshape(-1)[: self.count]

    def field(self, name: str) -> np.ndarray:
        """One of the algorithm's fields, with a row for each run."""
        values = self.runs.memory[:, self.rows[name]]
        return from_blocks(values, self.count) if values.ndim == 3 else values.reshape(-1)[: self.count]

    def note(self, t: int) -> None:
        super().note(t)
        self.stochastic.note(t, checkpoint := self.checkpoints.get(t))
        if checkpoint is not None:
            sums = {name: self._tally(name) + self._tally(f"recent_{name}") for name in ("loss", "expected")}
            found = {f"curve {name}": values for name, values in (sums | self.source.measures()).items()}
            for name, values in (
                found | {f"record {name}": self.field(name) for name in self.batch.record}
            ).items():
                if name not in self.curves:
                    self.curves[name] = np.zeros((len(self.checkpoints), *values.shape))
                self.curves[name][checkpoint] = values

    def state(self) -> State | None:
        arrays = {name: from_blocks(getattr(self.runs, name), self.count) for name in IN_BLOCKS}
        lists = {"ended": np.concatenate(self.ended), "trace": np.concatenate(self.traces, axis=1)}
        return (super().state() or {}) | arrays | lists | self.curves | self.stochastic.state()

    def result(self) -> BatchResult:
        stopped_at, pulls = self._tally("stopped_at"), from_blocks(self.pulls, self.count)
        rounds = np.where(stopped_at > 0, stopped_at, self.T)
        by_kind: dict[str, State] = {
            "curve": {"stochastic_regret": self.stochastic.arrays["curve"].T},
            "record": {},
        }
        for name, curve in self.curves.items():
            by_kind[name.split()[0]][name.split()[1]] = curve.swapaxes(0, 1)
        for values in by_kind["record"].values():
            values[self.source.table.curve_rounds > rounds[:, None]] = np.nan
        curves, phases, profile = by_kind["curve"], self._phases(rounds), super().result()
        if self.batch.lean or self.source.played_only:
            profile = replace(Profile.unknown(len(self.checkpoints)), sketch=profile.sketch)
            curves["expected"][:], phases["sum_v2"][:] = np.nan, np.nan
        recommended = self._recommended(pulls)
        simple_regret = self.stochastic.simple_regret(recommended, rounds, self.batch.lean)
        return BatchResult(
            profile,
            curves,
            pulls,
            curves["stochastic_regret"][:, -1],
            phases,
            np.concatenate(self.traces, axis=1),
            self._tally("failed_at").astype(np.int64),
            from_blocks(self.runs.memory, self.count),
            self.source.replayed(),
            by_kind["record"],
            recommended,
            np.sign(simple_regret),
            simple_regret,
            np.where(stopped_at > 0, stopped_at, np.nan),
        )

    def _recommended(self, pulls: np.ndarray) -> np.ndarray:
        said = np.where(self._tally("failed_at") == 0, self._tally("recommended"), -1)
        if not (is_arm := (said >= -1) & (said < self.K) & (said == np.floor(said))).all():
            raise ValueError(f"recommend() gave {said[~is_arm][0]:g}, and arms count from 0 to {self.K - 1}")
        return np.where(said < 0, pulls.argmax(axis=1), said).astype(np.int64)

    def _phases(self, rounds: np.ndarray) -> State:
        """The columns of `phases`, from each run's tally and state at the end of each of its phases."""
        earlier = np.concatenate(self.ended).T
        order = np.argsort(np.append(earlier[0], np.arange(self.count)), kind="stable")

        def column(row: int, last: np.ndarray) -> np.ndarray:
            return np.append(earlier[row], last)[order] if earlier.size else last

        run, end, first = (
            column(0, np.arange(self.count)).astype(np.int64),
            column(1, rounds),
            2 + len(TALLY.singles),
        )
        tally = {name: column(2 + row, self._tally(name)) for row, name in enumerate(TALLY.singles)}
        named = (name for name in ("eta", "threshold", "estimate") if name in self.singles)
        fields = {name: column(first + self.rows[name], self.field(name)) for name in named}
        phase, absent = np.arange(len(run)) - np.searchsorted(run, run), np.full(len(run), np.nan)
        loss, eta = tally["loss"] + tally["recent_loss"], fields.get("eta", absent)
        return {
            "run": run,
            "phase": phase,
            "start": tally["rounds_before"].astype(np.int64) + 1,
            "rounds": (end - tally["rounds_before"]).astype(np.int64),
            "eta": np.where(eta == 0, np.nan, eta),  # a word, such as "anytime", reads 0
            "threshold": fields.get("threshold", absent),
            "estimate": fields.get("estimate", absent),
            "sum_r2": tally["r2"] + tally["recent_r2"],
            "sum_v2": tally["v2"] + tally["recent_v2"],
            "loss": loss - np.where(phase > 0, np.roll(loss, 1), 0),
        }
