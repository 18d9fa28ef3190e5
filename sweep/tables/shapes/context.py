"""The columns that are known before each decision, kept as numbers or as text for others to encode."""

import dataclasses
import hashlib
from collections.abc import Mapping

import numpy as np
import polars as pl

from sweep.messages.errors import InputError
from sweep.tables import limits
from sweep.tables.grid import Chunk, Grid, joined, placeholder
from sweep.tables.options import TableOptions
from sweep.tables.shapes.columns import Choice
from sweep.tables.shapes.roles import Role
from sweep.tables.shapes.signs import names_a_measure
from sweep.tables.shapes.users import names_a_user, names_an_id
from sweep.tables.values.cells import Kind, kinds
from sweep.tables.values.names import tokens_of
from sweep.tables.values.numbers import NumberReader

FEW_VALUES = 20  # a column with no more is no id, and is text if it mixes numbers and words
ENOUGH_ROWS = 20  # with fewer, two columns may agree by chance


class ContextReader:
    """Keeps the context's cells as they come, since only a whole column shows whether it holds numbers."""

    def __init__(self, grid: Grid, head: Chunk, choice: Choice, options: TableOptions) -> None:
        self.grid, self.head, self.choice, self.options = grid, head, choice, options
        self.is_implied = options.classes is not None and not options.context
        self.columns = list(choice.context)
        self.left_out: dict[str, str] = {}
        if self.is_implied:
            others = [column for column in range(len(grid.names)) if column not in (choice.arm, *choice.time)]
            others = [column for column in others if choice.roles[column] is not Role.KEY]
            self.columns = [column for column in others if not self._holds_dates(column)]
        elif dated := [grid.names[column] for column in self.columns if self._holds_dates(column)]:
            raise InputError(
                f"{grid.name}: context has {dated[0]!r}, which holds times that will not come again. "
                "Make a column of their hour or their day of the week, and name that."
            )
        self.lines: list[np.ndarray] = []
        self.parts: list[list[pl.Series]] = []
        self.count = 0

    def _holds_dates(self, column: int) -> bool:
        cells = self.head.columns[column]
        if cells.dtype.is_temporal():
            return True
        # 09:00 or 14-15 may be one of a few slots of the day.
        is_time = self.choice.roles[column] is Role.TIME and (kinds(cells) == Kind.TIME).any()
        return bool(is_time and (cells.str.len_chars() > 7).any())

    def add(self, chunk: Chunk, placed: np.ndarray | slice) -> None:
        if not self.columns:
            return
        cells = [chunk.columns[column] for column in self.columns]
        self.parts.append(cells if isinstance(placed, slice) else [part.filter(placed) for part in cells])
        self.lines.append(chunk.lines[placed])
        self.count += len(self.lines[-1])
        size = max(self.count, self.grid.length) * len(self.columns)
        remedy = "Name fewer columns with context (--context), or keep fewer rows."
        limits.check(self.grid.name, size, limits.CONTEXT_VALUES, "values of context", remedy)

    def frame(self, rows: np.ndarray) -> pl.DataFrame | None:
        """The context of the rows at these positions of the scan, or None if no column is of use."""
        lines, kept = np.concatenate(self.lines), []
        for column, parts in zip(self.columns, zip(*self.parts, strict=True), strict=True):
            name, cells = self.grid.names[column], joined(parts)
            cells = self._typed(column, cells, lines)[rows].alias(name)
            is_empty = cells.null_count() == len(cells)
            why = Role.EMPTY.value if is_empty else "ids" if self._are_ids(column, cells) else None
            if why is None:
                kept.append(cells)
            elif self.is_implied:
                self.left_out |= {name: why} if (name, is_empty) != (placeholder(column), True) else {}
            else:
                count = cells.drop_nulls().n_unique()
                raise InputError(
                    f"{self.grid.name}: context has {name!r}, which "
                    + (f"holds ids: {count:,} values in {len(cells):,} rows" if count else "has no values")
                    + ". A rule cannot learn from that, so take it out of context."
                    + " If it says whose row it is, name it with user (--user)." * names_a_user(name)
                )
        return pl.DataFrame(kept) if kept else None

    def _typed(self, column: int, cells: pl.Series, lines: np.ndarray) -> pl.Series:
        """A column as floats or as text, with nulls for what is missing."""
        name = self.grid.names[column]
        is_code = names_an_id(name) or tokens_of(name)[-1:] in (["code"], ["zip"], ["zipcode"], ["postcode"])
        if not is_code and (numbers := self._plain_numbers(cells)) is not None:
            return numbers
        if cells.dtype == pl.String and not is_code:
            distinct = cells.drop_nulls().unique()
            found = kinds(distinct, self.options.na)
            words = int((found > Kind.NUMBER).sum())
            is_code = words > 0 and (len(distinct) <= FEW_VALUES or 2 * words > len(distinct))
        if is_code:
            # "none" and "NA" may be categories, so only what `na` names is missing.
            text = (
                (cells.fill_nan(None) if cells.dtype.is_float() else cells).cast(pl.String).str.strip_chars()
            )
            return text.str.replace(r"^(\d+)\.0$", "${1}").replace(list({"", *self.options.na}), None)
        grid = dataclasses.replace(self.grid, notices=[], names=[name])
        reader = NumberReader(grid, [0], self.options.model_copy(update={"arm": name, "missing": "drop"}))
        (values,), (stray,) = reader.read(Chunk(lines, [cells]))
        if stray.any():
            row = int(stray.argmax())
            raise InputError(f"{self.grid.cell(lines[row], column)}: {reader.complaint(cells[row], 0)}")
        self.grid.notices += [notice for notice in grid.notices if notice not in self.grid.notices]
        return pl.Series(values + 0.0, nan_to_null=True)

    def _plain_numbers(self, cells: pl.Series) -> pl.Series | None:
        """The quick way, for a column that needs none of the rules for text. Else None."""
        has_points = self.options.decimal == "." or (
            not self.options.decimal and self.grid.separator in (",", None)
        )
        if self.options.na or (cells.dtype == pl.String and not has_points):
            return None
        numbers = cells.cast(pl.Float64, strict=False)
        values = numbers.to_numpy()
        if numbers.null_count() > cells.null_count() or np.isinf(values).any():
            return None
        return pl.Series(values + 0.0, nan_to_null=True)

    def _are_ids(self, column: int, cells: pl.Series) -> bool:
        distinct = cells.n_unique()
        if distinct <= FEW_VALUES:
            return False
        if cells.dtype == pl.String:
            return 2 * distinct > len(cells) or (names_a_user(cells.name) and distinct > 100)
        is_run = bool((cells.drop_nulls().sort().diff() == 1).all())
        is_counter = self.choice.roles[column] is Role.COUNTER and not (cells % 1 != 0).any()
        return distinct == len(cells) and (is_run or is_counter)

    def candidates(self, unused: Mapping[str, str]) -> list[str]:
        """Those of the unused columns that might serve as context, judged by their first rows."""

        def might_serve(column: int, name: str) -> bool:
            role, cells = self.choice.roles[column], self.head.columns[column]
            distinct = cells.drop_nulls().n_unique()
            if distinct < 2 or names_a_measure(name) or names_a_user(name):
                return False
            if role is Role.TEXT:
                return 4 * distinct <= len(cells)
            # Beside counts, other numbers are more counts. In a wide table, they are more arms.
            are_decisions = self.options.arm is not None and self.options.trials is None
            return role in (Role.NUMBERS, Role.FLAG) and are_decisions

        columns = enumerate(self.grid.names)
        return [name for column, name in columns if name in unused and might_serve(column, name)]


def refuse_copies(source: str, context: pl.DataFrame, outcomes: np.ndarray, arms: np.ndarray) -> None:
    """Refuse a column of a log's context that cannot have been known before the decision."""
    for cells in context if len(context) >= ENOUGH_ROWS else ():
        if _are_one_to_one(cells, pl.Series(arms)):
            raise _copy(source, cells, "the arm")
        if _are_one_to_one(cells, pl.Series(outcomes)) or _gives_away(cells, outcomes):
            raise _copy(source, cells, "the outcome")


def refuse_copies_of_classes(source: str, context: pl.DataFrame, classes: np.ndarray) -> None:
    for cells in context if len(context) >= ENOUGH_ROWS else ():
        if _are_one_to_one(cells, pl.Series(classes)):
            raise _copy(source, cells, "the right answer")


def _copy(source: str, cells: pl.Series, what: str) -> InputError:
    return InputError(
        f"{source}: {cells.name!r} gives away {what} in every row, so it cannot be known before the "
        "decision, and a rule would look better than it is. Name the other columns with context (--context)."
    )


def _are_one_to_one(first: pl.Series, second: pl.Series) -> bool:
    """Whether each value of one goes with a single value of the other, and too many rows agree for chance."""
    distinct = first.n_unique()
    if distinct != second.n_unique() or 4 * distinct > len(first):
        return False
    is_varied = len(second) - second.unique_counts().to_numpy().max() >= 5
    return bool(is_varied and pl.DataFrame({"first": first, "second": second}).n_unique() == distinct)


def _gives_away(cells: pl.Series, outcomes: np.ndarray) -> bool:
    """Whether a column is the outcome in other units, or is blank or 0 just where it is, as revenue is."""
    is_nothing = cells.is_null() if cells.dtype == pl.String else cells.fill_null(0) == 0
    if _are_one_to_one(is_nothing, pl.Series(outcomes == 0)):
        return True
    if (
        cells.dtype == pl.String
        or cells.null_count()
        or cells.n_unique() <= FEW_VALUES
        or not np.ptp(outcomes)
    ):
        return False
    return bool(abs(np.corrcoef(cells.to_numpy(), outcomes)[0, 1]) > 0.9999)


def fingerprint_with(fingerprint: str, context: pl.DataFrame | None, shuffle: bool) -> str:
    """The fingerprint of some losses, extended by what else changes how they are played."""
    if context is None and not shuffle:
        return fingerprint
    digest = hashlib.sha256(f"{fingerprint} {shuffle}".encode())
    for cells in () if context is None else context:
        digest.update(f"\n{cells.name!r} {cells.dtype}\n".encode())  # a rule may ask for a column by name
        if cells.dtype == pl.String:
            digest.update(cells.fill_null("").str.join("\0").item().encode())
        else:
            digest.update(cells.fill_null(np.inf).to_numpy().astype("<f8").data)
    return digest.hexdigest()
