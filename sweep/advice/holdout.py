"""Splits a data set into earlier and held-out rows, and estimates what a way of choosing earns on either."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtri, stdtrit

from sweep.advice.checks import is_sorted, select
from sweep.encoder import Encoder
from sweep.plan.contexts import ContextLogReplay, ContextTableReplay, as_decisions
from sweep.plan.replay import LogReplay, TableReplay, are_successes
from sweep.tables.options import TableOptions
from sweep.tables.table import Log, Table
from sweep.tables.values.scaling import Scaling

BLOCKS = 32, 8  # the wider interval counts: long blocks allow for slow dependence
ROUNDING = 1e-9
UNTRIED = 0.5  # the size given to an arm with no row, which leaves its mean anywhere in the range
PLAYED_COLUMNS = ("chosen", "values", "propensities", "trials", "times")


@dataclass(frozen=True)
class StretchSums:
    """What one way of choosing got in each stretch of a replay. Its mean is Σ totals / Σ weights."""

    totals: np.ndarray
    weights: np.ndarray
    size: float  # how many independent outcomes it is worth
    seed_variance: float = 0.0  # of the mean
    is_whole: bool = True  # else the log ran out of an arm, and it saw only some of the rows

    @property
    def mean(self) -> float:
        return float(self.totals.sum() / self.weights.sum()) if self.weights.any() else math.nan

    def means_without(self, starts: np.ndarray) -> np.ndarray:
        """The mean without each block in turn, for blocks that begin at `starts`. NaN if one holds all."""
        totals, weights = np.add.reduceat(self.totals, starts), np.add.reduceat(self.weights, starts)
        rest = weights.sum() - weights
        return (totals.sum() - totals) / np.where(rest > ROUNDING * weights.sum(), rest, np.nan)


class Interval(NamedTuple):
    mean: float  # NaN if the rows say nothing of it
    low: float
    high: float


@dataclass(frozen=True)
class IntervalEstimator:
    """Intervals from the block jackknife: blocks of consecutive rows are left out in turn.

    Blocks show only the outcomes that came up. So each side also leaves room for an extreme or two that did
    not, as Wilson's interval does for a rate. With h the jackknife's half width, and r the change in the mean
    that z²/2 such outcomes would make, the side reaches r + √(h² + r²).
    """

    least: float
    most: float
    is_reward: bool
    spread: float | None  # of a table: the most by which two arms differ in one round
    level: float = 0.05  # the chance of a miss
    design_effect: float = 1.0  # of users who repeat, which blocks of time do not show

    def mean(self, sums: StretchSums) -> Interval:
        """The mean outcome per decision."""
        half, (below, above) = self._half_width([sums], self.level), self._room(sums, self.level)
        if math.isnan(half):
            return Interval(sums.mean, self.least, self.most)
        low, high = sums.mean - _widened(half, below), sums.mean + _widened(half, above)
        return Interval(sums.mean, max(low, self.least), min(high, self.most))

    def gain(self, sums: StretchSums, other: StretchSums, comparisons: int) -> Interval:
        """How much better the first is, paired by block. This many such intervals hold together."""
        level = self.level / comparisons
        widest = self.most - self.least if self.spread is None else self.spread
        higher, lower = (sums, other) if self.is_reward else (other, sums)
        gain, half = higher.mean - lower.mean, self._half_width([higher, lower], level)
        if math.isnan(half) or not (sums.is_whole and other.is_whole):
            return Interval(math.nan, -widest, widest)
        if self.spread is None:
            ours, theirs = self._room(higher, level), self._room(lower, level)
            below, above = math.hypot(ours[0], theirs[1]), math.hypot(ours[1], theirs[0])
        else:
            below = above = _unseen(level) * self.spread / sums.size
        half = max(half, ROUNDING * max(abs(self.least), abs(self.most)))
        return Interval(
            gain, max(gain - _widened(half, below), -widest), min(gain + _widened(half, above), widest)
        )

    def _room(self, sums: StretchSums, level: float) -> tuple[float, float]:
        share = _unseen(level) / sums.size
        return share * (sums.mean - self.least), share * (self.most - sums.mean)

    def _half_width(self, terms: list[StretchSums], level: float) -> float:
        """For one mean, or the difference of two. NaN if the blocks cannot tell."""
        stretches, halves = len(terms[0].totals), []
        for blocks in {min(blocks, stretches) for blocks in BLOCKS}:
            starts = np.arange(blocks) * stretches // blocks
            first, *others = (term.means_without(starts) for term in terms)
            variance = self.design_effect * (blocks - 1) * np.var(first - sum(others))
            variance += sum(term.seed_variance for term in terms)
            halves.append(stdtrit(blocks - 1, 1 - level / 2) * np.sqrt(variance))
        return float(np.max(halves))


def _unseen(level: float) -> float:
    return float(ndtri(level / 2) ** 2 / 2)


def _widened(half: float, room: float) -> float:
    return room + math.hypot(half, room)


class Fold:
    """The earlier rows or the held-out ones: their replay, and each arm's sums in each of its stretches.

    Rules are replayed. Baselines use every row, weighted by one over its propensity.
    """

    logged: StretchSums | None = None  # of a log
    spread: float | None = None  # of a table

    def __init__(self, replay: TableReplay | LogReplay) -> None:
        self.replay = replay
        if isinstance(replay, LogReplay):
            self.arms = replay.log.arms  # with those that only the held-out rows have, which are not played
            self._weigh(replay)
        else:
            self.arms, values, lengths = replay.arms, replay.values, np.diff(replay.ends, prepend=0)
            self.totals = np.add.reduceat(values, (replay.ends - lengths).astype(int))
            self.weights = np.broadcast_to(lengths[:, None], self.totals.shape)
            self.sizes = np.full(replay.K, float(replay.T))
            self.extremes, self.spread = [values.min(), values.max()], float(np.ptp(values, axis=1).max())

    def _weigh(self, replay: LogReplay) -> None:
        rows, shape = replay.rows, (len(replay.ends), replay.log.K)
        cell = np.searchsorted(replay.ends, rows.places) * shape[1] + rows.arms

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

        self.totals, self.weights = summed(rows.weights * rows.totals), summed(rows.weights * rows.trials)
        squares = summed((rows.weights * rows.trials) ** 2 / replay.draws).sum(axis=0)
        self.sizes = np.maximum(self.weights.sum(axis=0) ** 2 / np.where(squares > 0, squares, 1), UNTRIED)
        self.logged = StretchSums(
            summed(rows.logged_totals).sum(axis=1), summed(rows.trials).sum(axis=1), replay.draws.sum()
        )
        outcomes = np.array([0, 1]) if replay.reader == "counts" else rows.totals / rows.trials
        self.extremes = [outcomes.min(), outcomes.max()]

    def estimator(self, *earlier: "Fold") -> IntervalEstimator:
        """Outcomes are taken to lie within what these rows and any earlier ones have shown."""
        extent = _extent(np.array([each.extremes for each in (self, *earlier)]))
        spread = None if self.spread is None else max(each.spread or 0 for each in (self, *earlier))
        return IntervalEstimator(*extent, self.replay.scaling.is_reward, spread)

    def untried(self) -> list[str]:
        """The arms that are played, and have no row here."""
        return [self.arms[arm] for arm in range(self.replay.K) if not self.weights[:, arm].any()]

    def leader(self) -> str:
        means = self.totals.sum(axis=0) / self.weights.sum(axis=0)
        return self.arms[means.argmax() if self.replay.scaling.is_reward else means.argmin()]

    def baselines(self, fixed_arm: str) -> dict[str, StretchSums]:
        """Uniform play, always that arm, and for a log what was logged."""
        K, arm = self.replay.K, self.arms.index(fixed_arm)
        uniform = (
            self.totals[:, :K].sum(axis=1),
            self.weights[:, :K].sum(axis=1),
            self.effective_size(np.ones(K)),
        )
        return {
            "uniform": StretchSums(*uniform),
            "best_fixed": StretchSums(self.totals[:, arm], self.weights[:, arm], self.sizes[arm]),
        } | ({"logged": self.logged} if self.logged else {})

    def replayed(self, runs: pl.DataFrame, curves: pl.DataFrame) -> StretchSums:
        """What a rule got, from one cell's runs, and their curves sorted by run and stretch."""
        made, means = (
            curves[name].fill_null(0).to_numpy().reshape(len(runs), -1) for name in ("decisions", "outcome")
        )
        totals, decisions = np.diff(made * means, prepend=0), np.diff(made, prepend=0).astype(float)
        if not (count := decisions.sum()):
            return StretchSums(totals[0], decisions[0], UNTRIED, is_whole=False)
        errors = (totals.sum(axis=1) - totals.sum() / count * made[:, -1]) / count
        return StretchSums(
            totals.sum(axis=0),
            decisions.sum(axis=0),
            size=min(self.effective_size(np.sum(runs["pulls"].to_list(), axis=0)), count),
            seed_variance=float(np.var(errors, ddof=1) * len(runs)),
            is_whole=2 * count >= len(runs) * self.replay.T and not self.untried(),
        )

    def effective_size(self, plays: np.ndarray) -> float:
        """Kish's effective size, for play that is shared out like this. Runs share the rows, and add none."""
        if self.spread is not None:
            return float(self.sizes[0])
        return float(plays.sum() ** 2 / (plays**2 / self.sizes[: len(plays)]).sum())


def split(dataset: Table | Log, options: TableOptions, holdout: float) -> tuple[Fold, Fold] | None:
    """The earlier rows and the last `holdout` of them. None if the earlier ones offer nothing to choose.

    The earlier fold, with its arms, its scale and the encoding of its context, owes nothing to the held-out
    one.
    """
    dataset = _in_playing_order(dataset)
    rows = dataset.T if isinstance(dataset, Table) else len(dataset.chosen)
    cut = int(rows * (1 - holdout))
    if min(cut, rows - cut) < 2:
        return None
    if isinstance(dataset, Log):
        return _split_log(dataset, options, cut)
    first, last = dataset.values(0, cut), dataset.values(cut, rows)
    scaling = _scaling(_extent(first), options)
    parts = (
        _part(dataset, "earlier", scaling, slice(cut), numbers=first, T=len(first)),
        _part(dataset, "held out", scaling, slice(cut, None), numbers=last, T=len(last)),
    )
    encoder = None if dataset.context is None else Encoder.fit(parts[0].context)
    earlier, held_out = (
        ContextTableReplay(part, encoder) if encoder else TableReplay(part) for part in parts
    )
    return Fold(earlier), Fold(held_out)


def _in_playing_order(dataset: Table | Log) -> Table | Log:
    """Shuffled if that was asked for, or if a log has no times and may be sorted by what is judged."""
    random = np.random.default_rng(0)
    if isinstance(dataset, Table):
        if not dataset.shuffle:
            return dataset
        order = random.permutation(dataset.T)
        context = None if dataset.context is None else dataset.context[order]
        return replace(dataset, numbers=dataset.values(0, dataset.T)[order], context=context)
    has_context, is_untimed = dataset.context is not None, dataset.times is None
    log = as_decisions(dataset) if has_context else dataset
    if log.shuffle or (is_untimed and (has_context or is_sorted(log))):
        return select(replace(log, times=None), random.permutation(len(log.chosen)))
    if log is dataset or log.times is None:
        return log
    return select(log, np.lexsort([random.random(len(log.times)), log.times]))  # counts, now single decisions


def scaling_of(dataset: Table | Log, options: TableOptions) -> Scaling:
    """The scale of a learner for these rows: the one that was stated, or else their range."""
    if isinstance(dataset, Table):
        return _scaling(_extent(dataset.values(0, dataset.T)), options)
    return _scaling((0, 1) if are_successes(dataset) else _extent(dataset.outcomes()), options)


def _split_log(log: Log, options: TableOptions, cut: int) -> tuple[Fold, Fold] | None:
    if log.times is not None and 2 * (start := np.searchsorted(log.times, log.times[cut])) > cut:
        cut = int(start)  # the rows of one time stay together
    is_known = np.bincount(log.chosen[:cut], minlength=log.K) > 0
    if (K := int(is_known.sum())) < 2 or not is_known[log.chosen[cut:]].any():
        return None
    order = np.argsort(~is_known, kind="stable")  # arms that first come in the held-out rows go last
    log = replace(
        log, arms=[log.arms[arm] for arm in order], chosen=np.argsort(order)[log.chosen], users=None
    )
    first, last = (
        {name: column[rows] for name in PLAYED_COLUMNS if (column := getattr(log, name)) is not None}
        for rows in (slice(cut), slice(cut, None))
    )
    earlier = replace(log, arms=log.arms[:K], **first)
    scaling = scaling_of(earlier, options)
    parts = (
        _part(earlier, "earlier", scaling, slice(cut), **first),
        _part(log, "held out", scaling, slice(cut, None), **last),
    )
    encoder = None if log.context is None else Encoder.fit(parts[0].context)
    past, held_out = (ContextLogReplay(part, K, encoder) if encoder else LogReplay(part, K) for part in parts)
    return Fold(past), Fold(held_out)


def _extent(values: np.ndarray) -> tuple[float, float]:
    """The least and the greatest. If they are one, as before the first click, a range around it."""
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (min(low, 0), max(high, 1))


def _scaling(extent: tuple[float, float], options: TableOptions) -> Scaling:
    low, high = (
        options.scale if isinstance(options.scale, tuple) else (0, 1) if options.scale == "none" else extent
    )
    return Scaling(float(low), float(high), options.values == "reward")


def _part(dataset: Any, name: str, scaling: Scaling, rows: slice, **fields: Any) -> Any:
    fingerprint = hashlib.sha256(f"{dataset.K} {list(fields)}".encode())
    for field in fields.values():
        fingerprint.update(np.ascontiguousarray(field).data)
    name = f"{dataset.name} ({name})"
    fields |= {"context": None if dataset.context is None else dataset.context[rows], "shuffle": False}
    return replace(dataset, name=name, scaling=scaling, fingerprint=fingerprint.hexdigest(), **fields)
