"""A user's rows, made ready for the readers of `actors.engine.readers`."""

import functools
from typing import Any

import numpy as np

from actors.fingerprint import digest
from sweep.plan.timeline import STRETCHES, are_successes, even_cuts, has_propensities, timeline_of
from sweep.tables.table import Dataset, Log, Table

REVISION = 1  # raised when a replay's numbers change
USUAL_DECISIONS = 200_000  # a run makes no more, unless T asks for it
TRIMMED = 0.01  # the share of a log's weight that may be lost, so that a few rows do not set the floor
CERTAIN = 40.0  # a hazard that no draw passes


class Recording:
    """Runs on it give outcomes in the file's units, stretch by stretch, and no regret."""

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


class TableRecording(Recording):
    """Unlike a stored table, it may have values outside its scale."""

    reader = "rounds"

    def __init__(self, table: Table) -> None:
        super().__init__(table)
        self.values, self.ends = table.values(0, table.T), even_cuts(np.arange(1.0, table.T + 1), STRETCHES)
        self.supported = self.T = table.T

    def arrays(self, T: int) -> np.ndarray:
        return self.values.reshape(1, -1)


class LogRecording(Recording):
    """A row is kept with the chance floor/propensity, so that every arm comes up at the same pace."""

    def __init__(self, log: Log, K: int | None = None) -> None:
        super().__init__(log, K)
        self.log, (self.rows, self.ends) = log, timeline_of(log)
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
        log, found = self.log, []
        if not has_propensities(log):
            why = "There are no propensities" if log.propensities is None else "Every propensity is 1"
            found.append(
                f"{why}, so the arms are assumed to have been assigned at random, in the shares that the log "
                "shows around each time. If an arm was chosen to suit the case, the figures are biased."
            )
        if log.trials is not None and not are_successes(log):
            found.append(
                "The values are not counts of successes, so what single decisions gave is unknown. "
                "A run makes about one decision for each period, and sees that row's mean."
            )
        return found


def _ceiling(weights: np.ndarray, counts: np.ndarray) -> float:
    """The least weight at which cutting off the heavier ones loses at most the share `TRIMMED`."""
    order = np.argsort(-weights)
    weights, counts = weights[order], counts[order]
    above = np.cumsum(weights * counts)
    lost = above - weights * np.cumsum(counts)
    return weights[np.count_nonzero(lost <= TRIMMED * above[-1]) - 1].item()
