"""A table or a log that has been read: its numbers, and an account of how they were got."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import polars as pl

from sweep.tables.spool import BLOCK_VALUES, Spool
from sweep.tables.values.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Dataset:
    """A user's data as it was read: what a table and a log have in common."""

    name: str
    form: str  # wide, long, classes or log
    arms: list[str]
    quantity: str | None  # what the numbers are called, such as "click" or "absolute error", if that is known
    scaling: Scaling  # between the file's own numbers and losses in [0, 1]
    is_direction_given: bool  # else lower was assumed to be better
    fingerprint: str  # of what is played: not of names, nor of how they were saved
    left_out: dict[str, str]  # column -> why it is not used
    notices: list[str]  # every assumption made
    _: KW_ONLY
    doubts: list[str] = field(default_factory=list)  # those notices that may make a conclusion wrong
    # What was known before each round or row, in their order: columns of Float64 or String, with nulls.
    context: pl.DataFrame | None = field(default=None, repr=False)
    context_candidates: list[str] = field(default_factory=list)  # unused columns that might serve as context
    shuffle: bool = False  # whether the rows are to be played in random orders

    @property
    def K(self) -> int:
        return len(self.arms)

    @property
    def direction(self) -> str:
        return f"{'Higher' if self.scaling.is_reward else 'Lower'} is better."


@dataclass(frozen=True, eq=False)
class Table(Dataset):
    """Every arm's outcome in every round."""

    T: int
    numbers: Spool | np.ndarray = field(repr=False)
    question: str = ""  # if its columns may be a log's and not arms: a message that says how to settle it

    def values(self, start: int, stop: int) -> np.ndarray:
        """Rounds `start` to `stop - 1`, counted from 0, in the file's units and an array of their own."""
        if not 0 <= start <= stop <= self.T:
            raise IndexError(f"rounds {start} to {stop} are not within a table of {self.T}")
        return np.require(self.numbers[start:stop], requirements=["C", "OWNDATA"])

    def rows(self, start: int, stop: int) -> np.ndarray:
        """The same rounds as losses."""
        return self.scaling.to_losses(self.values(start, stop))

    def means(self) -> np.ndarray:
        """Each arm's mean, in the file's units."""
        step = max(BLOCK_VALUES // self.K, 1)
        totals = (self.numbers[start : start + step].sum(axis=0) for start in range(0, self.T, step))
        return sum(totals, np.zeros(self.K)) / self.T


@dataclass(frozen=True, eq=False)
class Log(Dataset):
    """The chosen arm's outcome alone. Each array has an entry per row, oldest first, and none is missing."""

    chosen: np.ndarray = field(repr=False)  # positions in `arms`
    values: np.ndarray = field(repr=False)  # in the file's units; with `trials`, the total over them
    propensities: np.ndarray | None = field(repr=False)  # in (0, 1]
    trials: np.ndarray | None = field(repr=False)  # how many decisions a row stands for: 1 or more
    times: np.ndarray | None = field(repr=False)  # keys that never fall, and are equal where the times are
    passed_over: int = 0  # decisions for the arms that `columns` leaves out
    time_unit: float | None = None  # the seconds in a step of 1 in `times`; None if they only give an order
    pending_times: np.ndarray | None = field(
        default=None, repr=False
    )  # of rows left out for having no outcome
    users: np.ndarray | None = field(default=None, repr=False)  # 0, 1, ... in order of first appearance
    user_column: str | None = None
    is_learners: bool = False  # whether it has the columns of `Learner.log`

    @property
    def decisions(self) -> int:
        return len(self.chosen) if self.trials is None else int(self.trials.sum())

    def outcomes(self) -> np.ndarray:
        """Each row's value per decision, which is what `scaling` maps."""
        return self.values if self.trials is None else self.values / self.trials

    def losses(self) -> np.ndarray:
        return self.scaling.to_losses(self.outcomes())

    def counts(self) -> np.ndarray:
        """Each arm's number of decisions."""
        return np.bincount(self.chosen, self.trials, self.K).astype(np.int64)

    def means(self) -> np.ndarray:
        """Each arm's plain mean, in the file's units."""
        return np.bincount(self.chosen, self.values, self.K) / self.counts()
