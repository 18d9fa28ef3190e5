"""Plays a batch against its source, and keeps its curves, phases and traces."""

import pickle
from typing import Any

import numpy as np

from actors.algorithm import layout_of
from actors.engine import loop
from actors.engine.batch import Batch, BatchResult, first_memory
from actors.engine.compiler import kernel
from actors.engine.profile import Profiler
from actors.engine.source import Source
from actors.engine.table import State, read_only
from actors.engine.tally import Tally
from actors.kernels import Kernel
from actors.lanes.random import RUNS
from actors.lanes.state import from_blocks, to_blocks
from actors.plain import probabilities_of

TALLY = layout_of(Tally)
LOG_ENTRIES = 64
IN_BLOCKS = ("memory", "tallies", "waiting")


def loop_kernel(batch: Batch) -> Kernel:
    return kernel(loop.play, batch.algorithm.load(), batch.width, batch.shares_table, batch.delay > 0)


class Simulation(Profiler):
    def __init__(self, batch: Batch, source: Source, state: State | None) -> None:
        super().__init__(source, state, batch.sketch)
        self.batch, self.algorithm, self.runs = batch, batch.algorithm.load(), len(batch.seeds)
        self.shared, self.layout = batch.shares_table, layout_of(self.algorithm)
        self.kernel, self.hooks = loop_kernel(batch), np.array(source.hooks)
        self.gap_ends = {t for t in source.gap_ends() if 0 < t <= self.T}
        self.stops = np.union1d(self.stops, np.array(list(self.gap_ends), int))

        state = state or self._first_state()
        self.memory, self.tallies, self.waiting = (to_blocks(state[name], batch.width) for name in IN_BLOCKS)
        self.curves = {name[6:]: curve.copy() for name, curve in state.items() if name.startswith("curve ")}
        self.stochastic_regret, self.counted_pulls = state["stochastic_regret"], state["counted_pulls"]
        self.ended, self.traces = [state["ended"]], [state["trace"]]
        self.backup, self.no_shard = np.empty_like(self.memory[:1]), read_only(np.empty((0, self.K)))
        self.log = np.empty((LOG_ENTRIES, 1 + state["ended"].shape[1], batch.width))

    def _first_state(self) -> State:
        batch, runs = self.batch, self.runs
        return {
            "memory": first_memory(batch, self.algorithm, self.K, batch.settings, RUNS),
            "tallies": np.zeros((runs, TALLY.height(self.K))),
            "waiting": np.zeros((runs, 3 * (batch.delay + 1))),
            "stochastic_regret": np.full(runs, np.nan),
            "counted_pulls": np.zeros((runs, self.K), np.int64),
            # For each phase that has ended: the run, the round, and the single rows of its tally and state
            "ended": np.zeros((0, 2 + len(TALLY.singles) + len(self.layout.singles))),
            "trace": np.zeros((runs, 0, 3)),
        }

    def take(self, t: int, end: int) -> None:
        self._play(self.source.rows(t, end) if self.shared else self.no_shard, t, end - t)

    def _play(self, shard: np.ndarray, t: int, rounds: int) -> None:
        blocks, width = len(self.memory), self.batch.width
        played, trace = np.zeros(blocks, np.int64), np.empty((blocks * rounds * self.batch.trace, 3, width))
        runs, losses = (
            (self.memory, self.tallies, self.waiting),
            (self.source.sums, self.source.memory, self.hooks, shard),
        )
        while played[-1] < rounds:
            if entries := self.kernel(
                *runs, *losses, self.T, t + 1, rounds, played, self.backup, self.log, trace
            ):
                entry, lane = np.nonzero(self.log[:entries, 2])
                ended = np.delete(self.log[entry, :, lane], 2, axis=1)
                ended[:, 0] = ended[:, 0] * width + lane
                self.ended.append(ended[ended[:, 0] < self.runs])
        if self.batch.trace:
            by_run = trace.reshape(blocks, rounds, 3, width).transpose(0, 3, 1, 2)
            self.traces.append(by_run.reshape(-1, rounds, 3)[: self.runs])

    def sound(self) -> Any:
        sound = self._tally("failed_at") == 0
        return sound.any() if self.shared else sound

    def _tally(self, name: str) -> np.ndarray:
        return self.tallies[:, TALLY.rows(name, self.K)].reshape(-1)[: self.runs]

    def _pulls(self) -> np.ndarray:
        return from_blocks(self.tallies[:, TALLY.rows("pulls", self.K)], self.runs).view(np.int64)

    def note(self, t: int) -> None:
        super().note(t)
        if t in self.checkpoints:
            sums = {name: self._tally(name) + self._tally(f"recent_{name}") for name in ("loss", "expected")}
            for name, values in (sums | self.source.measures()).items():
                if name not in self.curves:
                    self.curves[name] = np.zeros((len(self.checkpoints), self.runs))
                self.curves[name][self.checkpoints[t]] = values
        if t in self.gap_ends and (gaps := self.source.gaps()) is not None:
            pulls = self._pulls()
            regret = np.cumsum((pulls - self.counted_pulls) * gaps, axis=1)[:, -1]  # always in one order
            self.stochastic_regret, self.counted_pulls = np.nan_to_num(self.stochastic_regret) + regret, pulls

    def _arrays(self) -> State:
        return {name: from_blocks(getattr(self, name), self.runs) for name in IN_BLOCKS} | {
            **{f"curve {name}": curve for name, curve in self.curves.items()},
            "stochastic_regret": self.stochastic_regret,
            "counted_pulls": self.counted_pulls,
            "ended": np.concatenate(self.ended),
            "trace": np.concatenate(self.traces, axis=1),
        }

    def state(self) -> State | None:
        return (super().state() or {}) | self._arrays()

    def result(self) -> BatchResult:
        state, sums = self._arrays(), len(TALLY.singles)
        singles = [state["tallies"][:, :sums], state["memory"][:, : len(self.layout.singles)]]
        last = np.column_stack([np.arange(self.runs), np.full(self.runs, self.T), *singles])
        ended = np.concatenate([state["ended"], last])
        ended = ended[np.argsort(ended[:, 0], kind="stable")].T
        tally = dict(zip(TALLY.singles, ended[2:], strict=False))
        fields = dict(zip(self.layout.singles, ended[2 + sums :], strict=True))
        return BatchResult(
            super().result(),
            {name: curve.T for name, curve in self.curves.items()},
            self._pulls(),
            self.stochastic_regret,
            _phases(ended[0].astype(np.int64), ended[1], tally, fields),
            state["trace"],
            self._tally("failed_at").astype(np.int64),
            state["memory"],
            self.source.replayed(),
        )


def _phases(run: np.ndarray, end: np.ndarray, tally: State, fields: State) -> State:
    """The columns of `phases`, from each run's tally and state at the end of each of its phases."""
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


class PlainSimulation(Simulation):
    """Asks a Python object for each round's probabilities. The loop still draws the arms and counts."""

    def __init__(self, batch: Batch, source: Source, state: State | None) -> None:
        super().__init__(batch, source, state)
        if state:
            self.policies = pickle.loads(state["policies"].tobytes())
        else:
            runs = zip(batch.seeds.tolist(), batch.setting, strict=True)
            self.policies = [self.algorithm.new_policy(self.K, self.T, s, batch.settings[n]) for s, n in runs]

    def _play(self, shard: np.ndarray, t: int, rounds: int) -> None:
        p, arms, losses = (
            self.memory[0, self.layout.rows(name, self.K)] for name in ("_p", "last_arm", "last_loss")
        )
        for row in range(rounds):
            for lane, policy in enumerate(self.policies):
                p[:, lane] = probabilities_of(policy, self.K)
            super()._play(shard[row : row + 1], t + row, 1)
            if t + row >= self.batch.delay:
                for policy, arm, loss in zip(self.policies, arms.tolist(), losses.tolist(), strict=False):
                    policy.update(int(arm), loss)

    def state(self) -> State | None:
        try:
            return (super().state() or {}) | {
                "policies": np.frombuffer(pickle.dumps(self.policies), np.uint8)
            }
        except (pickle.PicklingError, TypeError, AttributeError):
            return None
