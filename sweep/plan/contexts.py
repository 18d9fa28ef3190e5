"""Prepares a table or a log whose rows have contexts, or are shuffled, for `actors.engine.contexts`."""

import functools
import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from actors.engine.contexts import describe_rows
from actors.fingerprint import digest
from sweep.encoder import Encoder
from sweep.messages.errors import InputError
from sweep.plan.replay import LogReplay, TableReplay, are_successes, closes_a_period
from sweep.tables.table import Dataset, Log, Table

REVISION = 1  # raised when the features, the shuffling or the replay give other numbers
MAX_CELLS = 2**27  # a gigabyte, which each node holds once


class Contexts:
    """A data set's contexts as features, and whether its rows are shuffled."""

    def __init__(self, reading: Dataset, rows: int, leading: int, encoder: Encoder | None) -> None:
        """A row has `leading` numbers before its context. By default the `encoder` is fitted here."""
        self.frame, self.rows = reading.context, rows
        self.encoder = None if self.frame is None else encoder or Encoder.fit(self.frame)
        self.d = self.encoder.d if self.encoder else 0
        columns, dense = self._packed(slice(0)).shape[1], self.encoder.dense if self.encoder else 0
        self.settings = describe_rows(rows, leading, columns, dense, self.d, reading.shuffle)
        if (cells := rows * (leading + columns)) > MAX_CELLS:
            raise InputError(
                f"{reading.name}: with `context` or `shuffle`, the rows are kept in memory, and these have "
                f"{cells:,} numbers. The limit is {MAX_CELLS:,}: use fewer rows or columns."
            )

    @property
    def fingerprint(self) -> str:
        """An encoder that was fitted elsewhere, or a part of a data set, changes what is played."""
        return digest(
            REVISION, self.settings, hashlib.sha256(self._packed(slice(None)).tobytes()).hexdigest()
        )

    def after(self, leading: np.ndarray, order: Any = slice(None)) -> np.ndarray:
        """The one shard: each row of `leading`, followed by the context of that row of `order`."""
        return np.hstack([leading, self._packed(slice(None))[order]]).reshape(1, -1)

    @functools.cached_property
    def segments(self) -> int:
        return self.encoder.count_segments(self.frame) if self.encoder and self.frame is not None else 1

    def _packed(self, rows: slice) -> np.ndarray:
        if self.encoder is None or self.frame is None:
            return np.empty((self.rows, 0))[rows]
        return self.encoder.pack(self.frame[rows])


class ContextTable:
    """A table in a sweep. It gives regrets, as a stored table does."""

    def __init__(self, table: Table) -> None:
        self.arms, self.K, self.T = table.arms, table.K, table.T
        self.contexts = Contexts(table, table.T, table.K, None)
        self.fingerprint = digest(table.fingerprint, self.contexts.fingerprint)
        self._shard = functools.cache(lambda: self.contexts.after(table.rows(0, table.T)))

    def settings(self) -> dict[str, Any]:
        return self.contexts.settings

    def arrays(self, T: int) -> np.ndarray:
        return self._shard()


class ContextTableReplay(TableReplay):
    """A table with contexts, replayed."""

    reader = "rounds in context"

    def __init__(self, table: Table, encoder: Encoder | None = None) -> None:
        super().__init__(table)
        self.contexts = Contexts(table, table.T, table.K, encoder)
        self.fingerprint = digest(self.fingerprint, self.contexts.fingerprint)
        self._shard = functools.cache(lambda: self.contexts.after(self.values))

    def settings(self) -> dict[str, Any]:
        return super().settings() | self.contexts.settings

    def arrays(self, T: int) -> np.ndarray:
        return self._shard()


class ContextLogReplay(LogReplay):
    """A log with contexts, replayed. Its `log` has a row for each decision, even if the file has counts."""

    def __init__(self, log: Log, K: int | None = None, encoder: Encoder | None = None) -> None:
        super().__init__(log := as_decisions(log), K)
        self.reader, self.contexts = "decisions in context", Contexts(log, len(log.chosen), 3, encoder)
        self.fingerprint = digest(self.fingerprint, self.contexts.fingerprint)

    def settings(self) -> dict[str, Any]:
        return super().settings() | self.contexts.settings

    def _arrays(self, T: int) -> np.ndarray:
        rows = self.rows
        kept = self.kept * min(T / max(self.supported, 1), 1) * (rows.arms < self.K)
        return self.contexts.after(np.column_stack([rows.totals, rows.arms, kept]), rows.origins)


def as_decisions(log: Log) -> Log:
    """A log of successes out of trials, with a row for each trial. Any other log is left as it is.

    Without times, all the trials are of one period, since such a file is often sorted by its context.
    """
    if log.trials is None:
        return log
    if not are_successes(log):
        raise InputError(
            f"{log.name}: `context` and `shuffle` need single decisions, or counts of successes, and these "
            "values are totals of amounts. Export a row for each decision."
        )
    if log.decisions > MAX_CELLS // 8:
        raise InputError(
            f"{log.name}: with `context` or `shuffle`, each of its {log.decisions:,} trials becomes a row, "
            f"and the limit is {MAX_CELLS // 8:,}. Use fewer periods."
        )
    trials, closes = log.trials.astype(np.int64), closes_a_period(log)
    row = np.repeat(np.arange(len(trials)), trials)
    number = np.arange(len(row)) - (np.cumsum(trials) - trials)[row]
    periods = np.zeros(len(trials), np.int64) if log.times is None else np.cumsum(closes) - closes
    return replace(
        log,
        chosen=log.chosen[row],
        values=(number < log.values[row]).astype(float),
        propensities=None if log.propensities is None else log.propensities[row],
        trials=None,
        times=periods[row],
        time_unit=None,
        users=None,
        context=None if log.context is None else log.context[pl.Series(row)],
    )
