"""Turns a context's columns, which are numbers and categories, into the features that a rule reads."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from sweep.messages.errors import InputError

if TYPE_CHECKING:
    import polars as pl

MAX_FEATURES = 500  # a ridge model's memory and time grow with the square of this
MAX_DEVIATIONS = 20.0  # a number further from its mean counts as this far, so no outlier ruins a model
EXAMPLE = '{"device": ["mobile", "desktop"], "age": [18, 90]}'

Cell = float | str | None


@dataclass(frozen=True)
class NumberColumn:
    """One feature, (value − mean)/deviation. A missing value counts as the mean."""

    name: str
    mean: float
    deviation: float  # 0 if it never varied. It then has no feature
    marks_missing: bool = False  # whether a further feature is 1 where the value is missing

    @property
    def features(self) -> list[str]:
        return [self.name] * (self.deviation > 0) + [f"{self.name} is missing"] * self.marks_missing

    def cell(self, value: Any) -> float | None:
        try:
            number = math.nan if value is None or value == "" else float(value)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"context: {self.name!r} must be a number, and is {value!r:.60}.") from None
        return number if math.isfinite(number) else None


@dataclass(frozen=True)
class CategoryColumn:
    """A feature for each category, which is 1 on its rows. Any other category has 0 in all of them."""

    name: str
    categories: tuple[str | None, ...]  # None stands for a missing value

    @property
    def features(self) -> list[str]:
        return [f"{self.name} {'is missing' if each is None else f'= {each}'}" for each in self.categories]

    def cell(self, value: Any) -> str | None:
        """The category's text. A number is written as a file would have it, so 3, 3.0 and "3" are one."""
        if isinstance(value, str) or value is None:
            return value or None
        if isinstance(value, bool | np.bool_):
            return str(value).lower()
        if isinstance(value, Real):
            return None if value != value else str(value).removesuffix(".0")
        raise InputError(f"context: {self.name!r} must be text or a number, and is {value!r:.60}.")


class Encoder:
    """The features are a constant 1, then the standardised numbers, and then the one-hot categories.

    >>> encoder = Encoder.declared({"device": ["mobile", "desktop"], "member": [False, True]})
    >>> encoder.features
    ['1', 'member', 'device = mobile', 'device = desktop']
    >>> encoder.encode({"device": "desktop", "member": True})
    [1.0, 1.0, 0.0, 1.0]
    >>> encoder.encode({"device": "watch"})
    [1.0, 0.0, 0.0, 0.0]
    """

    def __init__(self, columns: Iterable[NumberColumn | CategoryColumn]) -> None:
        self.columns = {column.name: column for column in columns}
        self._numbers = [each for each in self.columns.values() if isinstance(each, NumberColumn)]
        self.features = ["1", *(name for column in self._numbers for name in column.features)]
        self.dense = len(self.features) - 1  # how many features come from numbers
        self._categories: list[tuple[CategoryColumn, dict[str | None, int]]] = []
        for column in self.columns.values():
            if isinstance(column, CategoryColumn):
                places = {each: len(self.features) + n for n, each in enumerate(column.categories)}
                self._categories.append((column, places))
                self.features += column.features
        self.d = len(self.features)
        # For `read`: where each column's cell is, and for a number its first feature and its scaling
        at, place = {name: n for n, name in enumerate(self.columns)}, 1
        self._numbers_at = {at[number.name]: number for number in self._numbers}
        self._categories_at = [at[category.name] for category, _ in self._categories]
        self._blank, self._scalings = [1.0] + [0.0] * (self.d - 1), []
        for number in self._numbers:
            self._scalings.append((at[number.name], place, number.mean, number.deviation))
            place += len(number.features)
        if self.d > MAX_FEATURES:
            widest = max(self.columns.values(), key=lambda column: len(column.features))
            cure = f"{widest.name!r} has {len(widest.features):,} categories: group them, or leave it out"
            raise InputError(
                f"context: its columns make {self.d:,} features, and the limit is {MAX_FEATURES}. "
                f"{cure if len(widest.features) > 2 else 'Name fewer columns'}."
            )

    @classmethod
    def fit(cls, frame: "pl.DataFrame") -> Self:
        """Learn the means, deviations and categories of a frame's columns."""
        return cls(map(_fitted, frame.get_columns()))

    @classmethod
    def declared(cls, columns: Mapping[str, Sequence[Any]]) -> Self:
        """From each column's categories, or from the least and the greatest of its usual numbers."""
        if not (isinstance(columns, Mapping) and columns and all(isinstance(name, str) for name in columns)):
            raise InputError(f"context: give each column's categories or range, as in {EXAMPLE}.")
        return cls(_declared(name, values) for name, values in columns.items())

    @classmethod
    def from_json(cls, columns: Sequence[Mapping[str, Any]]) -> Self:
        """The inverse of `to_json`."""
        return cls(
            CategoryColumn(each["name"], tuple(each["categories"]))
            if "categories" in each
            else NumberColumn(**each)
            for each in columns
        )

    def to_json(self) -> list[dict[str, Any]]:
        """Its columns, as data that `json.dumps` takes."""
        return [
            {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(column).items()}
            for column in self.columns.values()
        ]

    def cells(self, context: Mapping[str, Any]) -> dict[str, Cell]:
        """One context as a log should keep it: a float, a text or None for each column."""
        return dict(zip(self.columns, self.read(context)[0], strict=True))

    def encode(self, context: Mapping[str, Any]) -> list[float]:
        """The d features of one context. A column that it leaves out is missing."""
        return self.read(context)[1]

    def read(self, context: Mapping[str, Any]) -> tuple[list[Any], list[float]]:
        """A context's cells, in the order of the columns, and its features, in one pass."""
        self._refuse_unknown(context)
        cells, x = list(map(context.get, self.columns)), self._blank.copy()
        for at, place, mean, deviation in self._scalings:
            value = cells[at]
            if type(value) is not float or value - value:  # anything but a finite float
                number = self._numbers_at[at]
                value = cells[at] = number.cell(value)
                if value is None:
                    if number.marks_missing:
                        x[place + (deviation > 0)] = 1.0
                    continue
            if deviation:
                z = (value - mean) / deviation
                x[place] = z if -MAX_DEVIATIONS < z < MAX_DEVIATIONS else math.copysign(MAX_DEVIATIONS, z)
        for at, (category, places) in zip(self._categories_at, self._categories, strict=True):
            cells[at] = category.cell(cells[at])
            if feature := places.get(cells[at]):
                x[feature] = 1.0
        return cells, x

    def encode_frame(self, frame: "pl.DataFrame") -> np.ndarray:
        """What `encode` gives for each row of a frame, in an array of shape (rows, d)."""
        packed, x = self.pack(frame), np.zeros((frame.height, self.d))
        np.put_along_axis(x, packed[:, self.dense :].astype(np.intp), 1.0, axis=1)
        x[:, 0], x[:, 1 : 1 + self.dense] = 1, packed[:, : self.dense]
        return x

    def pack(self, frame: "pl.DataFrame") -> np.ndarray:
        """Each row without its zeros: the `dense` features, then where each category's 1 goes, or else 0."""
        import polars as pl  # a single context needs none

        for name in self.columns.keys() - set(frame.columns):
            raise InputError(f"context: there is no column {name!r}.")
        parts = []
        for number in self._numbers:
            values = _numbers_in(frame[number.name], number)
            if number.deviation:
                z = np.nan_to_num((values - number.mean) / number.deviation)
                parts.append(z.clip(-MAX_DEVIATIONS, MAX_DEVIATIONS))
            if number.marks_missing:
                parts.append(np.isnan(values))
        for category, places in self._categories:
            cells = frame[category.name]
            known = cells.drop_nulls().unique()
            found = [places.get(category.cell(each), 0) for each in known]
            placed = cells.replace_strict(known, found, default=places.get(None, 0), return_dtype=pl.Int64)
            parts.append(placed.to_numpy())
        return np.column_stack([np.empty((frame.height, 0)), *parts])

    def count_segments(self, frame: "pl.DataFrame") -> int:
        """How many segments `by_segment` would tell apart in a frame."""
        import polars as pl

        packed = self.pack(frame)
        packed[:, : self.dense] = packed[:, : self.dense] > 0
        return pl.from_numpy(packed, orient="row").n_unique() if packed.size else 1

    def _refuse_unknown(self, context: Mapping[str, Any]) -> None:
        if type(context) is not dict and not isinstance(context, Mapping):
            raise InputError(f"context: must be a dict with the keys {self._names()}.")
        if not context.keys() <= self.columns.keys():
            unknown = next(name for name in context if name not in self.columns)
            raise InputError(f"context: {unknown!r:.60} is none of its columns, which are {self._names()}.")

    def _names(self) -> str:
        return ", ".join(map(repr, self.columns))


def _fitted(cells: "pl.Series") -> NumberColumn | CategoryColumn:
    if not (cells.dtype.is_numeric() or cells.dtype.to_python() is bool):
        found = set(map(CategoryColumn(cells.name, ()).cell, cells.unique()))
        categories = (*sorted(filter(None, found)), *[None] * (None in found))
        return CategoryColumn(cells.name, categories if len(categories) > 1 else ())
    values = _numbers_in(cells, NumberColumn(cells.name, 0, 0))
    known = values[~np.isnan(values)]
    if not len(known) or known.min() == known.max():
        return NumberColumn(cells.name, 0.0, 0.0, 0 < len(known) < len(values))
    # Exact sums have the same bits on every processor. Dividing by a power of 2 keeps the squares finite.
    unit = math.ldexp(1, math.frexp(np.abs(known).max())[1] - 1)
    mean = math.fsum(known / unit) / len(known)
    deviation = math.sqrt(math.fsum((known / unit - mean) ** 2) / len(known))
    return NumberColumn(cells.name, mean * unit, deviation * unit, len(known) < len(values))


def _numbers_in(cells: "pl.Series", column: NumberColumn) -> np.ndarray:
    """With NaN for what is missing or infinite."""
    if not cells.dtype.is_numeric():
        return np.array([column.cell(each) for each in cells], dtype=float)
    values = cells.cast(float).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _declared(name: str, given: Any) -> NumberColumn | CategoryColumn:
    values = [*given] if isinstance(given, Iterable) and not isinstance(given, str | Mapping) else []
    if len(values) < 2:
        raise InputError(
            f"context: {name!r} needs two or more categories, or a range of numbers, as in {EXAMPLE}."
        )
    if len(values) == 2 and all(isinstance(each, bool) for each in values):
        return NumberColumn(name, 0.5, 0.5)
    if len(values) == 2 and all(isinstance(each, Real) for each in values):
        low, high = map(float, values)
        if not 0 < high - low < math.inf:
            raise InputError(f"context: the range of {name!r} must rise, as in [18, 90], and is {values}.")
        return NumberColumn(name, low / 2 + high / 2, (high - low) / math.sqrt(12))  # as if spread evenly
    return CategoryColumn(name, tuple(dict.fromkeys(map(CategoryColumn(name, ()).cell, values))))
