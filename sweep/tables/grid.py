"""What every source is turned into: named columns of cells, a chunk of rows at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

CHUNK_CELLS = 2**19


class Chunk(NamedTuple):
    lines: np.ndarray  # where each row is in the source, counted from 1
    columns: list[pl.Series]  # text, numbers, booleans or times; an empty cell is null


@dataclass
class Grid:
    name: str
    names: list[str]  # distinct, and never empty
    chunks: Iterator[Chunk]
    locate: Callable[[int], str]  # a line number as a message gives it: "prices.csv, line 7"
    notices: list[str] = field(default_factory=list)  # may grow while the chunks are read
    separator: str | None = None
    first_column: int = 1  # a sheet may begin with empty columns
    all_arms: bool = False  # a bare array has no room for times or labels
    length: int = 0  # about how many rows there are, if that can be told at the start
    paths: list[str] = field(default_factory=list)  # as a command would give them
    is_joined: bool = False  # from several files or sheets
    keys: set[int] = field(default_factory=set)  # columns that the format marks as an index or a partition
    log_options: dict[str, str] = field(
        default_factory=dict
    )  # for a format whose columns have fixed meanings
    doubts: list[str] = field(default_factory=list)

    def doubt(self, notice: str) -> None:
        """Give a notice of something that may make conclusions from the data wrong."""
        self.notices.append(notice)
        self.doubts.append(notice)

    def cell(self, line: float, column: int) -> str:
        place = f"{self.locate(int(line))}, column {column + self.first_column}"
        return place if self.names[column] == placeholder(column) else f"{place} ({self.names[column]!r})"


def placeholder(column: int) -> str:
    """The name of a column that has none."""
    return f"column {column + 1}"


def distinct_names(given: Sequence[str], notices: list[str]) -> list[str]:
    """A name for each column by which it can be chosen."""
    names: dict[str, None] = {}
    repeats = []
    for column, text in enumerate(given):
        name = text.replace("\n", " ").strip() or placeholder(column)
        while name in names:
            name = f"{name} ({placeholder(column)})"
            repeats.append(name)
        names[name] = None
    if repeats:
        notices.append(f"Some columns share a name. The later ones are called {listing(repeats)}.")
    return list(names)


def listing(names: Sequence[str], most: int = 8) -> str:
    shown = ", ".join(map(repr, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def joined(parts: Sequence[pl.Series]) -> pl.Series:
    """One column from its parts, whose types differ if shards were saved differently."""
    is_uniform = len({part.dtype for part in parts}) == 1
    return pl.concat(parts if is_uniform else [part.cast(pl.String) for part in parts])
