"""Prepares a user's table or log for replay: where each row lies in time, and how much it weighs.

Replay (Li, Chu, Langford and Wang, 2011) gives a run the next row that has the arm it chose. The engine does
that with the arrays that are made here.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from actors.fingerprint import digest
from sweep.tables.table import Dataset, Log, Table

REVISION = 1  # raised when a replay's numbers change
USUAL_DECISIONS = 200_000  # a run makes no more, unless T asks for it
TRIMMED = 0.01  # the share of a log's weight that may be lost, so that a few rows do not set the floor
CERTAIN = 40.0  # a hazard that no draw passes
STRETCHES = 64
FEW_PERIODS = 8  # with fewer, stretches of single decisions do not keep to them
FOR_A_SHARE = 200  # decisions for the rarest arm, in each stretch over which the arms' shares are taken


class Replay:
    """A data set that is ready to be replayed.

    Its rows are cut into at most `STRETCHES` consecutive stretches. A run on it gives its outcomes in each
    stretch, in the file's units, and no regret.
    """

    reader: str
    ends: np.ndarray  # of its stretches
    supported: int  # the most decisions that a run can make
    T: int  # and how many it makes by default

    def __init__(self, reading: Dataset, K: int | None = None) -> None:
        """Only the first K arms are played."""
        self.name, self.arms, self.scaling = reading.name, reading.arms[:K], reading.scaling
        self.K, self.fingerprint = len(self.arms), digest(REVISION, reading.fingerprint, reading.scaling)

    def __repr__(self) -> str:
        return self.name

    def settings(self) -> dict[str, Any]:
        return vars(self.scaling) | {"span": self.ends[-1].item(), "ends": tuple(self.ends.tolist())}

    def arrays(self, T: int) -> np.ndarray:
        """What the reader needs for runs of T decisions."""
        raise NotImplementedError


class TableReplay(Replay):
    """A table, played round by round. Unlike a stored table, it may have values outside its scale."""

    reader = "rounds"

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.values, self.ends = table.values(0, table.T), even_cuts(np.arange(1.0, table.T + 1), STRETCHES)
        self.supported = self.T = table.T

    def arrays(self, T: int) -> np.ndarray:
        return self.values.reshape(1, -1)


class LogReplay(Replay):
    """A log, thinned by rejection sampling so that every arm comes up at the same pace.

    A row is kept with the chance floor/propensity, where the floor is about the least propensity.
    """

    def __init__(self, log: Log, K: int | None = None) -> None:
        super().__init__(log, K)
        self.log, (self.rows, self.ends) = log, weighted_rows(log)
        self.reader = "decisions" if self.rows.lengths is None else "counts"
        # Other counts do not tell what single decisions gave, so a run gets each row's mean at most once.
        self.draws = self.rows.trials if self.reader == "counts" else np.ones(len(self.rows.trials))
        weights = self.rows.weights * self.rows.trials / self.draws
        played = self.draws * (self.rows.arms < self.K)
        self.kept = np.minimum(weights / _ceiling(weights, played), 1)
        self.supported = round(float(self.kept @ played) / self.K)
        self.T = min(max(self.supported, 2), USUAL_DECISIONS)
        self.arrays = functools.lru_cache(1)(self._arrays)  # type: ignore[method-assign]

    def _arrays(self, T: int) -> np.ndarray:
        rows, span = self.rows, self.ends[-1]
        order = np.argsort(rows.arms.astype(np.int16), kind="stable")
        with np.errstate(divide="ignore"):
            hazard = np.minimum(-np.log1p(-self.kept[order] * min(T / max(self.supported, 1), 1)), CERTAIN)
        hazards = np.cumsum(hazard * self.draws[order])
        fields = [
            (rows.totals * (self.draws / rows.trials))[order],
            (2 * span * rows.arms + rows.places)[order],
        ]
        fields.append(hazards)
        if rows.lengths is not None:
            fields += [rows.trials[order], (rows.lengths / rows.trials)[order], hazard]
        beyond = 0, 2 * span * (self.log.K + 1), hazards[-1] + 2 * CERTAIN, 1, 1, CERTAIN
        arrays = np.empty((len(fields), len(order) + 1))
        for array, field, last in zip(arrays, fields, beyond, strict=False):
            array[:-1], array[-1] = field, last
        return arrays

    def assumptions(self) -> list[str]:
        """What the replay takes for granted, in sentences."""
        found = assumptions_of(self.log)
        if self.log.trials is not None and not are_successes(self.log):
            found.append(
                "The values are not counts of successes, so what single decisions gave is unknown. "
                "A run makes about one decision for each period, and sees that row's mean."
            )
        return found


def assumptions_of(log: Log) -> list[str]:
    """What any comparison on this log takes for granted, in sentences."""
    if has_propensities(log):
        return []
    why = "There are no propensities" if log.propensities is None else "Every propensity is 1"
    return [
        f"{why}, so the arms are assumed to have been assigned at random, in the shares that the log "
        "shows around each time. If an arm was chosen to suit the case, the figures are biased."
    ]


def _ceiling(weights: np.ndarray, counts: np.ndarray) -> float:
    """The least weight at which cutting off the heavier ones loses at most the share `TRIMMED`."""
    order = np.argsort(-weights)
    weights, counts = weights[order], counts[order]
    above = np.cumsum(weights * counts)
    lost = above - weights * np.cumsum(counts)
    return weights[np.count_nonzero(lost <= TRIMMED * above[-1]) - 1].item()


@dataclass(frozen=True)
class WeightedRows:
    """A log's rows in the order of replay, with their inverse-propensity weights.

    Each array has an entry per row. A place is a number of the log's decisions, counted from its start.
    """

    arms: np.ndarray
    totals: np.ndarray  # in the file's units. Where rows were merged, as their weighted mean gives it
    logged_totals: np.ndarray  # as they were
    trials: np.ndarray
    weights: np.ndarray  # of each trial: one over its propensity
    places: np.ndarray  # of its last trial
    lengths: np.ndarray | None = None  # of its period, if its trials are successes and failures
    origins: np.ndarray | None = None  # its row in the log, unless rows were merged

    def at(self, rows: np.ndarray) -> Self:
        return replace(self, **{name: part[rows] for name, part in vars(self).items() if part is not None})


def weighted_rows(log: Log) -> tuple[WeightedRows, np.ndarray]:
    """The log's rows with their weights and places, and the places at which its stretches end."""
    trials = np.ones(len(log.chosen)) if log.trials is None else log.trials.astype(float)
    places, closes = np.cumsum(trials), closes_a_period(log)
    period_ends = places[closes]
    chances = log.propensities
    if chances is None or not has_propensities(log):
        chances = _shares(log, trials, places, period_ends)
    rows = WeightedRows(
        log.chosen, log.values, log.values, trials, 1 / chances, places, origins=np.arange(len(places))
    )
    if len(period_ends) < len(places):
        period = np.cumsum(closes) - closes
        rows = _spread(rows, period, period_ends) if are_successes(log) else _shuffled(rows, period)
    elif are_successes(log):
        rows = replace(rows, lengths=trials)
    keeps_to_periods = log.trials is not None or len(period_ends) >= FEW_PERIODS
    return rows, even_cuts(period_ends if keeps_to_periods else places, STRETCHES)


def has_propensities(log: Log) -> bool:
    """Whether the log has usable propensities. A rule that never draws logs a 1 each time, which is none."""
    return log.propensities is not None and bool((log.propensities < 1).any())


def are_successes(log: Log) -> bool:
    """Whether the log has counts, and each row's value can be a number of successes among its trials."""
    return log.trials is not None and bool(
        ((log.values % 1 == 0) & (log.values >= 0) & (log.values <= log.trials)).all()
    )


def even_cuts(allowed: np.ndarray, count: int) -> np.ndarray:
    """Some of these rising places, the last among them, that cut about `count` equal stretches."""
    return np.unique(allowed[np.searchsorted(allowed, allowed[-1] * (np.arange(1, count + 1) / count))])


def closes_a_period(log: Log) -> np.ndarray:
    """For each row, whether it is the last of its period. The rows of a period have no order among them.

    A period is the rows that share a time. For counts with no shared times, it lasts until an arm recurs.
    """
    closes = np.ones(len(log.chosen), bool)
    if log.times is not None:
        closes[:-1] = np.diff(log.times) != 0
    if log.trials is not None and closes.all():
        closes[:-1], seen = False, set[int]()
        for row, arm in enumerate(log.chosen.tolist()):
            if arm in seen:
                closes[row - 1], seen = True, set()
            seen.add(arm)
    return closes


def _shares(log: Log, trials: np.ndarray, places: np.ndarray, period_ends: np.ndarray) -> np.ndarray:
    """For each row, its arm's share of the decisions around it. So a split that was changed does no harm."""
    counts = log.counts()
    cuts = even_cuts(period_ends, int(np.clip(counts[counts > 0].min() // FOR_A_SHARE, 1, STRETCHES)))
    stretch = np.searchsorted(cuts, places)
    cell = stretch * log.K + log.chosen
    return np.bincount(cell, trials)[cell] / np.diff(cuts, prepend=0)[stretch]


def _shuffled(rows: WeightedRows, period: np.ndarray) -> WeightedRows:
    """Within a period, an export is often sorted by arm or by outcome."""
    rows = rows.at(np.argsort(period + np.random.default_rng(0).random(len(period)), kind="stable"))
    return replace(rows, places=np.cumsum(rows.trials))


def _spread(rows: WeightedRows, period: np.ndarray, period_ends: np.ndarray) -> WeightedRows:
    """One row for each period and arm, which lasts the whole period."""
    K = int(rows.arms.max()) + 1
    cells, cell = np.unique(period * K + rows.arms, return_inverse=True)
    trials, weight = np.bincount(cell, rows.trials), np.bincount(cell, rows.trials * rows.weights)
    totals = np.bincount(cell, rows.totals * rows.weights) * (trials / weight)
    period, arms = np.divmod(cells, K)
    lengths = np.diff(period_ends, prepend=0)[period]
    logged = np.bincount(cell, rows.totals)
    return WeightedRows(arms, totals, logged, trials, weight / trials, period_ends[period], lengths)
