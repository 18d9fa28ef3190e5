"""What a column is for, judged by its name and its first cells."""

import dataclasses
import re
from collections.abc import Sequence
from enum import Enum

import numpy as np
import polars as pl

from sweep.tables.grid import Chunk, Grid, placeholder
from sweep.tables.options import TableOptions
from sweep.tables.values.cells import TRUTH, Kind, kinds, tidy
from sweep.tables.values.names import COUNTER_WORDS, TIME_WORDS, fold, tokens_of, word_set
from sweep.tables.values.numbers import NumberReader


class Role(Enum):
    """Each value says why such a column is left out."""

    NUMBERS = "not chosen"
    EMPTY = "no values"
    TIME = "a time"
    COUNTER = "a row counter or index"
    KEY = "an index or a partition key"
    FLAG = "true or false"
    TEXT = "text"
    TOTAL = "a total of other columns"


_CALENDAR = {
    word_set("year yr yyyy yy jahr année annee año ano anno год 年 년"): 2200,
    word_set("month mo mon mm monat mois mes mês mese месяц 月 월"): 12,
    word_set("day dy dd doy dayofyear tag jour día dia giorno день 日 일"): 366,
    word_set("hour hr hh stunde heure hora ora час 時 时 시"): 2400,
    word_set("week wk woche kw semaine semana weekday dow dayofweek quarter qtr quartal"): 53,
    word_set("minute minuto 分"): 60,
}
_SAVED_INDEX = re.compile(r"unnamed0\d*|indexlevel\d+|level0")  # as pandas calls it
# Arms are called "first, second" or "min, max" too, so these are times only beside other parts of one.
_SHORT_PARTS = word_set("y m d h min mn mi second sec ss sekunde 秒")


def find_roles(names: Sequence[str], columns: Sequence[pl.Series], na: Sequence[str]) -> list[Role]:
    """The role of each column, from equally many of its first cells."""
    text = tidy(pl.concat([cells.cast(pl.String) for cells in columns]))
    shape = (len(columns), len(columns[0]))
    all_kinds = kinds(text, na).reshape(shape)
    flags = text.is_in(list(TRUTH)).to_numpy().reshape(shape)
    rough = text.str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy().reshape(shape)
    is_plain = np.isfinite(rough) & (all_kinds == Kind.NUMBER)
    values = [row[plain] for row, plain in zip(rough, is_plain, strict=True)]
    folded = set(map(fold, names))
    is_split = {"y", "m", "d"} <= folded or not folded.isdisjoint(("hour", "hr", "hh", "stunde", "minute"))
    # Totals to date rise in every column, and then a rising column is no index.
    wandering = sum(len(row) > 0 and not _is_monotone(row, strictly=True) for row in values)

    def role(column: int) -> Role:
        numbers, times, texts = ((all_kinds[column] == kind).sum() for kind in list(Kind)[2:])
        if times > numbers and times >= texts:
            return Role.TIME
        if not numbers:
            return Role.TEXT if texts else Role.EMPTY
        if texts > numbers:
            # One word again and again, like "offline", stands in for numbers. Many words are labels.
            words = columns[column].filter(all_kinds[column] == Kind.TEXT)
            return Role.TEXT if words.n_unique() > 2 else Role.NUMBERS
        if flags[column].sum() == numbers:
            return Role.FLAG
        # A name alone is not enough for fractions that wander: ID is also Idaho, and TS a sampler.
        is_orderly = column == 0 or not (values[column] % 1).any() or _is_monotone(values[column])
        is_orderly |= bool(_SAVED_INDEX.fullmatch("".join(tokens_of(names[column]))))
        if is_orderly and (by_name := _role_by_name(names[column])):
            return by_name
        if len(values[column]) < numbers:  # times and counters wear no units
            return Role.NUMBERS
        if _is_time(names[column], values[column], is_split):
            return Role.TIME
        if _is_counter(names[column], values[column], column == 0, others_wander=wandering > 0):
            return Role.COUNTER
        return Role.NUMBERS

    return [role(column) for column in range(len(columns))]


def _role_by_name(name: str) -> Role | None:
    word = "".join(tokens_of(name))
    if word in TIME_WORDS:
        return Role.TIME
    # Arms are called "t" or "no" too.
    if word in COUNTER_WORDS - {"t", "no"} or _SAVED_INDEX.fullmatch(word):
        return Role.COUNTER
    return None


def _is_monotone(values: np.ndarray, strictly: bool = False) -> bool:
    steps = np.diff(values)
    if not steps.any() or (strictly and not steps.all()):
        return False
    return bool((steps >= 0).all() or (steps <= 0).all())


def _is_time(name: str, values: np.ndarray, is_split: bool) -> bool:
    tokens, low, high = tokens_of(name), values.min(), values.max()
    word, is_whole = "".join(tokens), not (values % 1).any()
    if is_whole and low >= 0:
        if any(word in words and high <= most for words, most in _CALENDAR.items()):
            return True
        if word in _SHORT_PARTS and is_split and high <= (2200 if word == "y" else 60):
            return True
    is_epoch = any(9e8 * unit < low and high < 2.5e9 * unit for unit in (1, 1e3, 1e6, 1e9))
    if not _is_monotone(values):
        return is_epoch and not (TIME_WORDS | {"at"}).isdisjoint(tokens)
    time_words = TIME_WORDS.union(*_CALENDAR, ("seconds", "elapsed", "t"))
    # Short of that, three rising response times would pass for a clock.
    if word in ("t", "seconds", "elapsed") or (len(values) > 7 and not time_words.isdisjoint(tokens)):
        return True

    is_packed_date = is_whole and any(  # 202401, 20240131, 2024013109 and so on
        low >= 1900e2 * unit and high < 2100e2 * unit and np.isin(values // unit % 100, range(1, 13)).all()
        for unit in (1, 1e2, 1e4, 1e6, 1e8)
    )
    return len(values) > 3 and (is_epoch or is_packed_date)


def _is_counter(name: str, values: np.ndarray, is_first: bool, others_wander: bool) -> bool:
    tokens = tokens_of(name)
    steps = np.diff(values)
    # A loss may drift evenly too, but then within [0, 1].
    is_even = len(steps) > 3 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    if is_even and others_wander and values.max() > 1:
        return True
    if (values % 1).any():
        return False
    if tokens and tokens[-1] in ("id", "index", "number", "no", "nr"):
        return tokens[-1] == "id" or (_is_monotone(values, strictly=True) and len(values) > 2)
    if set(np.diff(np.sort(values))) == {1}:  # each number once, as in an index, even a shuffled one
        is_unnamed_count = name == placeholder(0) and len(values) > 2 and values.min() in (0, 1)
        return len(values) > 11 or (_is_monotone(values) and (len(values) > 4 or is_unnamed_count))
    return is_first and others_wander and len(values) > 11 and _is_monotone(values, strictly=True)


_GRAND_TOTAL = re.compile(
    r"grand total|gesamtergebnis|total général|total general|total geral|totale complessivo|eindtotaal"
    r"|общий итог|総計|总计|총합계"
)
_TOTAL = re.compile(
    r"\b(?:(?:sub-?)?total[es]?|sum|summe|gesamt|ergebnis|all|overall|итого?)\b|合計|合计|합계"
)


def names_a_total(name: str) -> bool:
    return bool(_GRAND_TOTAL.fullmatch(fold(name)) or _TOTAL.search(fold(name)))


def total_columns(grid: Grid, head: Chunk, roles: list[Role], options: TableOptions) -> list[int]:
    """Columns that are named like a total and add up others. A name alone may be a company's."""
    numeric = [column for column, role in enumerate(roles) if role is Role.NUMBERS]
    named = [column for column in numeric if names_a_total(grid.names[column])]
    if not named:
        return []
    reader = NumberReader(dataclasses.replace(grid, notices=[]), numeric, options)
    cells = dict(zip(numeric, reader.read(head).values, strict=True))
    totals: list[int] = []
    for column in named:
        others = [other for other in numeric if other != column and other not in totals]
        group = [other for other in others if max(totals, default=-1) < other < column]
        plain = [other for other in others if other not in named]
        if _GRAND_TOTAL.fullmatch(fold(grid.names[column])) or any(
            len(parts) > 1 and _sums_up(cells[column], np.array([cells[part] for part in parts]))
            for parts in (others, group, plain)
        ):
            totals.append(column)
    return totals


def _sums_up(total: np.ndarray, parts: np.ndarray) -> bool:
    """Whether `total` is the sum of the parts in each row, but for rounding."""
    total, sums = np.nan_to_num(total), np.nansum(parts, axis=0)
    return bool(np.abs(total - sums).sum() <= 0.02 * np.abs(sums).sum())
