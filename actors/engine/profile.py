"""What is known of tables whoever plays them: their best arms and their path lengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from actors.engine.source import Source
from actors.engine.table import State, TableSpec

SKETCH_BINS, SKETCH_ARMS, SKETCH_ROUNDS = 128, 32, 32


@dataclass(frozen=True)
class Sketch:
    """Enough of a table's first arms to draw it."""

    ends: np.ndarray  # the last round of each of some equal stretches
    means: np.ndarray  # each arm's mean loss in each stretch
    opening: np.ndarray  # the losses of the first rounds


@dataclass(frozen=True)
class Profile:
    """Each array has a row per table."""

    q1: np.ndarray  # Σ ‖ℓ_t − ℓ_{t−1}‖∞
    q2: np.ndarray  # Σ ‖ℓ_t − ℓ_{t−1}‖∞²
    q11: np.ndarray  # Σ ‖ℓ_t − ℓ_{t−1}‖₁
    best_arm: np.ndarray
    best_curve: np.ndarray  # the least total loss of any arm, at each checkpoint
    dynamic_curve: np.ndarray  # the total of each round's least loss, at each checkpoint
    sketch: Sketch | None  # of the first

    @classmethod
    def unknown(cls, checkpoints: int) -> "Profile":
        """Where only the played arms' losses are known: one row of NaN."""
        number, curve = np.full(1, np.nan), np.full((1, checkpoints), np.nan)
        return cls(number, number, number, number, curve, curve, None)

    @property
    def dynamic_loss(self) -> np.ndarray:
        return self.dynamic_curve[:, -1]

    @property
    def best_loss(self) -> np.ndarray:
        return self.best_curve[:, -1]

    @property
    def lengths(self) -> np.ndarray:
        return np.column_stack([self.q1, self.q2, self.q11])


@dataclass(frozen=True)
class Profiling:
    """The job that gives a `Profile` ahead of play, for parameters that depend on it."""

    table: TableSpec
    table_seeds: np.ndarray | None = None  # without them, of the table itself
    width: int = 1

    @property
    def seeds_of_tables(self) -> np.ndarray:
        return np.array([self.table.table_seed]) if self.table_seeds is None else self.table_seeds


class Profiler:
    """Walks through a source, and stops at the rounds where something is to be noted."""

    def __init__(self, source: Source, state: State | None, sketch: bool = False) -> None:
        self.source, self.K, self.T = source, source.K, source.table.T
        self.checkpoints = {t: index for index, t in enumerate(source.table.curve_rounds.tolist())}
        arms, sketch = min(self.K, SKETCH_ARMS), sketch and not source.played_only
        curve = len(self.checkpoints), 0 if source.played_only else source.count
        self.notes = {
            "best_curve": np.zeros(curve),
            "dynamic_curve": np.zeros(curve),
            "totals": np.zeros((min(self.T, SKETCH_BINS) * sketch, arms)),
            "opening": np.zeros((min(self.T, SKETCH_ROUNDS) * sketch, arms)),
        }
        self.notes = {name: state[name].copy() for name in self.notes} if state else self.notes
        bins = len(self.notes["totals"])
        self.ends = {(index + 1) * self.T // bins: index for index in range(bins)}
        self.stops = np.array(
            sorted({*self.checkpoints, *self.ends, *range(1, len(self.notes["opening"]) + 1)})
        )

    def walk(self, t: int, end: int) -> int:
        """Take the rounds after t, up to `end`. Returns where to go on: T, if the rest are of no use."""
        first, last = np.searchsorted(self.stops, [t + 1, end + 1])
        for stop in self.stops[first:last].tolist():
            self.take(t, stop)
            self.note(t := stop)
        if t < end:
            self.take(t, end)
        self.source.check(end, self.sound())
        return end if np.any(self.sound()) else self.T

    def take(self, t: int, end: int) -> None:
        self.source.generate(t, end)

    def sound(self) -> Any:
        """Which of the source's lanes still matter."""
        return True

    def note(self, t: int) -> None:
        totals, opening = self.notes["totals"], self.notes["opening"]
        if t in self.checkpoints and not self.source.played_only:
            self.notes["dynamic_curve"][self.checkpoints[t]] = self.source.sum("dynamic")
            self.notes["best_curve"][self.checkpoints[t]] = self.source.least_total()
        if t in self.ends:
            totals[self.ends[t]] = self.source.first("total", "recent_total")[: totals.shape[1]]
        if t <= len(opening):
            opening[t - 1] = self.source.first("losses")[: opening.shape[1]]

    def state(self) -> State | None:
        """All that is needed to go on later, or None if pausing is impossible."""
        return self.notes | self.source.state()

    def result(self) -> Any:
        source, ends, sketch = self.source, np.array(list(self.ends)), None
        if source.played_only:
            return Profile.unknown(len(self.checkpoints))
        if len(ends):
            means = np.diff(self.notes["totals"], axis=0, prepend=0) / np.diff(ends, prepend=0)[:, None]
            sketch = Sketch(ends, means, self.notes["opening"])
        return Profile(
            source.sum("q1"),
            source.sum("q2"),
            source.first_order_path(),
            source.sum("total").argmin(axis=1),
            self.notes["best_curve"].T,
            self.notes["dynamic_curve"].T,
            sketch,
        )
