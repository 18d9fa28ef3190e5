"""The one pass over a source: its chosen cells become numbers in a spool."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables import limits
from sweep.tables.grid import Chunk, Grid, joined
from sweep.tables.options import TableOptions, setting
from sweep.tables.shapes.columns import Choice, choose, context_in, roles_in
from sweep.tables.shapes.context import ContextReader
from sweep.tables.shapes.hints import LogHints, Trial
from sweep.tables.shapes.roles import Role
from sweep.tables.shapes.signs import find_signs
from sweep.tables.shapes.users import UserReader
from sweep.tables.spool import Spool
from sweep.tables.values.cells import Kind, as_flags, is_yes_or_no, kinds
from sweep.tables.values.numbers import NumberReader
from sweep.tables.values.sentinels import Sentinels
from sweep.tables.values.times import TimeReader


class _IdReader(TimeReader):
    """For a column that only tells which rows belong together. Any cell will do, even an empty one."""

    def read(self, chunk: Chunk) -> np.ndarray:
        hashes = chunk.columns[self.column].cast(pl.String).hash().to_numpy()
        return np.column_stack([np.zeros(len(hashes)), hashes])


class LabelReader:
    """Gives each row its line, its arm's code if a column names the arms, and two numbers per time column."""

    def __init__(self, grid: Grid, choice: Choice, options: TableOptions) -> None:
        self.grid, self.choice, self.options = grid, choice, options
        reader = TimeReader if choice.is_time_certain or choice.is_timed else _IdReader
        self.times = [reader(grid, column, options) for column in choice.time]
        self.arm_codes: dict[str, int] = {}
        self.unplaced = 0  # rows dropped for want of a time or an arm
        self.width = 1 + (choice.arm is not None) + 2 * len(self.times)

    def read(self, chunk: Chunk) -> np.ndarray:
        arms = [] if self.choice.arm is None else [self._encode_arms(chunk.columns[self.choice.arm])]
        return np.column_stack([chunk.lines, *arms, *(reader.read(chunk) for reader in self.times)])

    def placed(self, labels: np.ndarray) -> np.ndarray | slice:
        """The rows that have their time and their arm."""
        absent = np.isnan(labels)
        if not absent.any():
            return slice(None)
        if not self.options.drops_rows:
            row, part = np.argwhere(absent)[0]
            arm = [] if self.choice.arm is None else [self.choice.arm]
            column = [*arm, *np.repeat(self.choice.time, 2)][part - 1]
            is_guessed = column != self.choice.arm and self.options.time is None
            raise InputError(
                f"{self.grid.cell(labels[row, 0], column)}: the row has no place without this cell. "
                f"Fill it in, or add {setting('missing', 'drop')}."
                + f" To read a log in file order, add {setting('time', 'none')}."
                * is_guessed
            )
        self.unplaced += int(absent.any(axis=1).sum())
        return ~absent.any(axis=1)

    def _encode_arms(self, cells: pl.Series) -> np.ndarray:
        names = cells.fill_nan(None) if cells.dtype.is_float() else cells
        names = names.cast(pl.String).str.strip_chars().replace("", None)
        for name in names.drop_nulls().unique(maintain_order=True):
            self.arm_codes.setdefault(name, len(self.arm_codes))
        remedy = f"Is {'classes' if self.options.classes else 'arm'} the right column?"
        limits.check(self.grid.name, len(self.arm_codes), limits.COLUMNS, "arms", remedy)
        return names.replace_strict(self.arm_codes, default=None, return_dtype=pl.Float64).to_numpy()


def _runs_evenly(labels: np.ndarray) -> bool:
    """Whether these rows go arm by arm, or time by time with about a row for each arm, as a table's do."""
    arms, times = labels[:, 1], len(np.unique(labels[:, 2:], axis=0))
    rows_per_place = len(arms) / times / len(set(arms))
    return 10 * int(np.count_nonzero(np.diff(arms))) < len(arms) or 0.65 < rows_per_place < 1.25


class Scan:
    """A source's rows in file order. `values` has their numbers, and `labels` what places them."""

    def __init__(self, grid: Grid, options: TableOptions, trial: Trial) -> None:
        self.grid = grid
        self.head, chunks = _peek(grid)
        roles = roles_in(grid, self.head, options)
        could_be_a_log = options.arm is None and options.classes is None and not grid.all_arms
        signs = find_signs(grid, self.head, roles, context_in(grid, options)) if could_be_a_log else None
        self.hints = LogHints(grid, self.head, signs, options, trial)
        self.options = options = self.hints.completed_options()
        self.choice: Choice = choose(grid, self.head, roles, options)
        columns = self.choice.numbers
        self.sentinels = Sentinels(len(columns))
        self.numbers = NumberReader(grid, columns, options)
        self.label_reader = LabelReader(grid, self.choice, options)
        self.times, self.arm_codes = self.label_reader.times, self.label_reader.arm_codes
        self.says_yes_or_no = options.arm is not None and is_yes_or_no(self.head.columns[columns[0]])
        self.has_numbers = np.zeros(len(columns), dtype=bool)
        self.strays: dict[int, InputError] = {}  # by position, in columns with no number so far
        self.values = Spool(max(len(self.choice.values), 1))
        self.labels = Spool(self.label_reader.width)
        self.context = ContextReader(grid, self.head, self.choice, options)
        self.users = UserReader(grid, self.head, self.choice, options)
        self.segments = Spool(1)  # which rows agree in all their other labels; only for counts
        if self.choice.values or options.classes is not None:
            for chunk in chunks:
                self._add(chunk)
        for reader in self.times:
            reader.settle()
        self.numbers.report_units(are_alike=len(options.number_options) < 2)
        grid.notices += self.sentinels.notices(may_be_steady=options.arm is not None)
        if unplaced := self.label_reader.unplaced:
            grid.notices.append(f"Dropped {counted(unplaced, 'row')} with no time or no arm.")

    @property
    def is_surely_a_log(self) -> bool:
        is_open = self.options.arm is not None and self.options.form is None
        return self.options.is_for_a_log or (is_open and (not self.times or self.grid.is_joined))

    @property
    def quantity(self) -> str | None:
        """What the values are called."""
        if self.choice.target is not None:
            return f"{self.options.error} error"
        return None if self.options.arm is None else self.grid.names[self.choice.values[0]]

    def keys(self, labels: np.ndarray) -> np.ndarray:
        """The times of some rows of `labels`, with a column per time column."""
        parts = np.hsplit(labels[:, -2 * len(self.times) :], len(self.times))
        return np.column_stack([reader.keys(part) for reader, part in zip(self.times, parts, strict=True)])

    def rows_at(self, lines: np.ndarray) -> np.ndarray:
        """The positions in `labels` of the rows on these lines."""
        return np.searchsorted(self.labels.column(0), lines)

    def _segments(self, chunk: Chunk) -> np.ndarray:
        labels = {
            str(column): chunk.columns[column].cast(pl.String)
            for column in self.choice.having(Role.TEXT)
            if column not in (self.choice.arm, *self.choice.time)
        }
        return (pl.DataFrame(labels).hash_rows() % 2**53).to_numpy() if labels else np.zeros(len(chunk.lines))

    def _add(self, chunk: Chunk) -> None:
        if self.says_yes_or_no:
            chunk.columns[self.choice.values[0]] = as_flags(chunk.columns[self.choice.values[0]])
        values, stray = self.numbers.read(chunk)
        if not self.has_numbers.all():
            self.has_numbers |= ~np.isnan(values).all(axis=1)
        self._check_strays(chunk, stray)
        self.sentinels.include(values)
        if self.choice.target is not None:
            values = self._errors(chunk, values, self.choice.target)
        if self.choice.arm is None and not self.options.columns:
            self._check_text_columns(chunk)
        labels = self.label_reader.read(chunk)
        placed = self.label_reader.placed(labels)
        self.labels.append(labels[placed])
        # A labelled row's one number is the code of its class.
        self.values.append(values.T[placed] if self.options.classes is None else labels[placed, 1:2])
        self.context.add(chunk, placed)
        self.users.add(chunk, placed)
        if self.options.trials is not None:
            self.segments.append(self._segments(chunk)[placed, None])
        limits.check_values(self.grid.name, len(self.values) * self.values.width)
        self._check_length(labels)

    def _check_length(self, labels: np.ndarray) -> None:
        """Refuse too long a log at its first chunk. A table may be longer."""
        options, length = self.options, max(len(self.values), self.grid.length)
        could_be_a_log = options.arm is not None and options.form is None and options.missing != "fill"
        is_first_chunk = len(self.values) <= len(labels)
        if self.is_surely_a_log:
            limits.check_log(self.grid.name, length)
        elif could_be_a_log and is_first_chunk and length > limits.LOG_ROWS and not _runs_evenly(labels):
            limits.check_log(self.grid.name, length, f"If it is a table, add {setting('form', 'long')}.")

    def _errors(self, chunk: Chunk, numbers: np.ndarray, target: int) -> np.ndarray:
        """The numbers without the last row, which is the target's, and with errors for forecasts."""
        values, truth = numbers[:-1], numbers[-1]
        if self.options.missing == "error" and (absent := np.isnan(truth)).any():
            raise InputError(
                f"{self.grid.cell(chunk.lines[absent.argmax()], target)}: the true value is missing. "
                f"Fill it in, or add {setting('missing', 'drop')}."
            )
        forecasts = values if self.choice.arm is None else values[:1]
        with np.errstate(over="ignore"):  # refused later, for want of a range
            forecasts[:] = np.abs(forecasts - truth) ** (2 if self.options.error == "squared" else 1)
        return values

    def _check_strays(self, chunk: Chunk, stray: np.ndarray) -> None:
        """Refuse a word among numbers. A column of nothing but words is only left out."""
        for position in np.flatnonzero(stray.any(axis=1)).tolist():
            if position not in self.strays:
                row, column = int(stray[position].argmax()), self.choice.numbers[position]
                complaint = self.numbers.complaint(chunk.columns[column][row], position)
                self.strays[position] = InputError(f"{self.grid.cell(chunk.lines[row], column)}: {complaint}")
        for position, error in self.strays.items():
            column = self.choice.numbers[position]
            if (
                self.has_numbers[position]
                or column in (*self.choice.by_name, self.choice.target)
                or self.choice.roles[column] is Role.NUMBERS
            ):
                raise error

    def _check_text_columns(self, chunk: Chunk) -> None:
        """Refuse a column that begins with words and goes on with numbers: an arm that came late."""
        for column, role in enumerate(self.choice.roles):
            cells = chunk.columns[column].tail(100)
            is_text = role is Role.TEXT and column not in self.choice.context
            if is_text and len(cells) == 100 and (kinds(cells) == Kind.NUMBER).all():
                words = self.head.columns[column]
                row = int((kinds(words, self.options.na) == Kind.TEXT).argmax())
                complaint = self.numbers.complaint(words[row], -1)
                raise InputError(f"{self.grid.cell(self.head.lines[row], column)}: {complaint}")


def _peek(grid: Grid) -> tuple[Chunk, Iterator[Chunk]]:
    """The first rows, however the source is cut into chunks, and all the chunks again."""
    wanted = max(min(1000, 200_000 // max(len(grid.names), 1)), 20)
    chunks = (chunk for chunk in grid.chunks if len(chunk.lines))
    taken: list[Chunk] = []
    for chunk in chunks:
        taken.append(chunk)
        if sum(len(chunk.lines) for chunk in taken) >= wanted:
            break
    if not taken or not grid.names:
        raise InputError(f"{grid.name}: the table has no rows.")
    columns = [joined(parts)[:wanted] for parts in zip(*(chunk.columns for chunk in taken), strict=True)]
    lines = np.concatenate([chunk.lines[:wanted] for chunk in taken])[:wanted]
    return Chunk(lines, columns), itertools.chain(taken, chunks)
