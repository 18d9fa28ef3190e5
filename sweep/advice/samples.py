"""What rules and baselines got on a replay. Rules are replayed; baselines are weighted, from every row."""

from typing import Any

import numpy as np
import polars as pl

from sweep.advice.intervals import Judge, Sample
from sweep.advice.parts import extent_of
from sweep.plan.replay import LogReplay

UNTRIED = 0.5  # the size given to an arm with no row, which leaves its mean anywhere in the range


class Evidence:
    """A replay's sums, with a row for each stretch and a column for each arm."""

    logged: Sample | None = None  # of a log
    spread: float | None = None  # of a table

    def __init__(self, replay: Any) -> None:
        self.replay = replay
        if isinstance(replay, LogReplay):
            self._weigh(replay)
        else:
            values, lengths = replay.values, np.diff(replay.ends, prepend=0)
            self.totals = np.add.reduceat(values, (replay.ends - lengths).astype(int))
            self.weights = np.broadcast_to(lengths[:, None], self.totals.shape)
            self.sizes = np.full(replay.K, float(replay.T))
            self.extremes, self.spread = [values.min(), values.max()], float(np.ptp(values, axis=1).max())

    def _weigh(self, replay: LogReplay) -> None:
        rows, shape = replay.rows, (len(replay.ends), replay.log.K)
        cell = np.searchsorted(replay.ends, rows.places) * shape[1] + rows.arms

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

        self.totals = summed(rows.weights * rows.totals)[:, : replay.K]
        self.weights = summed(rows.weights * rows.trials)[:, : replay.K]
        squares = summed((rows.weights * rows.trials) ** 2 / replay.draws)[:, : replay.K].sum(axis=0)
        self.sizes = np.maximum(self.weights.sum(axis=0) ** 2 / np.where(squares > 0, squares, 1), UNTRIED)
        self.logged = Sample(
            summed(rows.totals).sum(axis=1), summed(rows.trials).sum(axis=1), replay.draws.sum()
        )
        outcomes = np.array([0, 1]) if replay.reader == "counts" else rows.totals / rows.trials
        self.extremes = [outcomes.min(), outcomes.max()]

    def judge(self, *earlier: "Evidence") -> Judge:
        """Outcomes are taken to lie within what these rows and any earlier ones have shown."""
        extent = extent_of(np.array([each.extremes for each in (self, *earlier)]))
        spread = None if self.spread is None else max(each.spread or 0 for each in (self, *earlier))
        return Judge(*extent, self.replay.scaling.is_reward, spread)

    def untried(self) -> list[str]:
        return [self.replay.arms[arm] for arm in np.flatnonzero(~self.weights.any(axis=0))]

    def leader(self) -> int:
        means = self.totals.sum(axis=0) / self.weights.sum(axis=0)
        return int(means.argmax() if self.replay.scaling.is_reward else means.argmin())

    def fixed(self, arm: int) -> Sample:
        return Sample(self.totals[:, arm], self.weights[:, arm], self.sizes[arm])

    def baselines(self, leader: int) -> dict[str, Sample]:
        size = self._size(np.ones(self.replay.K))
        uniform = Sample(self.totals.sum(axis=1), self.weights.sum(axis=1), size)
        return {"uniform": uniform, "best_fixed": self.fixed(leader)} | (
            {"logged": self.logged} if self.logged else {}
        )

    def replayed(self, runs: pl.DataFrame, curves: pl.DataFrame) -> Sample:
        """From one cell's runs, and their curves sorted by run and stretch."""
        made, means = (
            curves[name].fill_null(0).to_numpy().reshape(len(runs), -1) for name in ("decisions", "outcome")
        )
        totals, decisions = np.diff(made * means, prepend=0), np.diff(made, prepend=0).astype(float)
        if not (count := decisions.sum()):
            return Sample(totals[0], decisions[0], UNTRIED, is_whole=False)
        errors = (totals.sum(axis=1) - totals.sum() / count * made[:, -1]) / count
        return Sample(
            totals.sum(axis=0),
            decisions.sum(axis=0),
            size=min(self._size(np.sum(runs["pulls"].to_list(), axis=0)), count),
            seed_variance=float(np.var(errors, ddof=1) * len(runs)),
            is_whole=2 * count >= len(runs) * self.replay.T and not self.untried(),
        )

    def _size(self, plays: np.ndarray) -> float:
        """Kish's effective size, for play that is shared out like this. Runs share the rows, and add none."""
        return float(
            self.sizes[0] if self.spread is not None else plays.sum() ** 2 / (plays**2 / self.sizes).sum()
        )
