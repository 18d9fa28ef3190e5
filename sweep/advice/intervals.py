"""Intervals that cover the chance in the data: blocks of rows are left out in turn (the block jackknife)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

BLOCKS = 32, 8  # the wider interval counts: long blocks allow for slow dependence
ROUNDING = 1e-9


@dataclass(frozen=True)
class Sample:
    """What one way of choosing got in each stretch of a replay."""

    totals: np.ndarray
    weights: np.ndarray
    size: float  # how many independent outcomes it is worth
    seed_variance: float = 0.0  # of the mean
    is_whole: bool = True  # else the log ran out of an arm, and it saw only some of the rows

    @property
    def mean(self) -> float:
        return float(self.totals.sum() / self.weights.sum()) if self.weights.any() else math.nan

    def then(self, later: "Sample") -> "Sample":
        totals, weights = np.append(self.totals, later.totals), np.append(self.weights, later.weights)
        return Sample(totals, weights, self.size + later.size)

    def means_without(self, starts: np.ndarray) -> np.ndarray:
        """The mean without each block in turn; NaN if that block held all."""
        totals, weights = np.add.reduceat(self.totals, starts), np.add.reduceat(self.weights, starts)
        rest = weights.sum() - weights
        return (totals.sum() - totals) / np.where(rest > ROUNDING * weights.sum(), rest, np.nan)


class Estimate(NamedTuple):
    mean: float  # NaN if the rows say nothing of it
    low: float
    high: float


@dataclass(frozen=True)
class Judge:
    """Blocks show only the outcomes that came up. So intervals also leave room for an extreme or two that did
    not, as Wilson's does for a rate. That is what keeps them true where clicks are rare.
    """

    least: float
    most: float
    is_reward: bool
    spread: float | None  # of a table: the most by which two arms differ in one round

    def mean(self, sample: Sample) -> Estimate:
        half, (below, above) = _half_width([sample], 0.05), self._room(sample, 0.05)
        if math.isnan(half):
            return Estimate(sample.mean, self.least, self.most)
        low, high = sample.mean - _widened(half, below), sample.mean + _widened(half, above)
        return Estimate(sample.mean, max(low, self.least), min(high, self.most))

    def gain(self, sample: Sample, other: Sample, comparisons: int) -> Estimate:
        """How much better the first is, paired by block. This many such intervals hold together at 95%."""
        level, widest = 0.05 / comparisons, self.most - self.least if self.spread is None else self.spread
        higher, lower = (sample, other) if self.is_reward else (other, sample)
        gain, half = higher.mean - lower.mean, _half_width([higher, lower], level)
        if math.isnan(half) or not (sample.is_whole and other.is_whole):
            return Estimate(math.nan, -widest, widest)
        if self.spread is None:
            ours, theirs = self._room(higher, level), self._room(lower, level)
            below, above = math.hypot(ours[0], theirs[1]), math.hypot(ours[1], theirs[0])
        else:
            below = above = _unseen(level) * self.spread / sample.size
        half = max(half, ROUNDING * max(abs(self.least), abs(self.most)))
        return Estimate(
            gain, max(gain - _widened(half, below), -widest), min(gain + _widened(half, above), widest)
        )

    def _room(self, sample: Sample, level: float) -> tuple[float, float]:
        share = _unseen(level) / sample.size
        return share * (sample.mean - self.least), share * (self.most - sample.mean)


def _half_width(samples: list[Sample], level: float) -> float:
    """For one sample's mean, or the difference of two. NaN if the blocks cannot tell."""
    stretches, halves = len(samples[0].totals), []
    for blocks in {min(blocks, stretches) for blocks in BLOCKS}:
        starts = np.arange(blocks) * stretches // blocks
        first, *others = (sample.means_without(starts) for sample in samples)
        variance = (blocks - 1) * np.var(first - sum(others)) + sum(
            sample.seed_variance for sample in samples
        )
        halves.append(stdtrit(blocks - 1, 1 - level / 2) * np.sqrt(variance))
    return float(np.max(halves))


def _unseen(level: float) -> float:
    return float(ndtri(level / 2) ** 2 / 2)


def _widened(half: float, room: float) -> float:
    return room + math.hypot(half, room)
