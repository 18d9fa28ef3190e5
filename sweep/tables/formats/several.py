"""Several files or sheets with the same columns, as one grid."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path

import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.grid import Chunk, Grid, listing, placeholder
from sweep.tables.values.names import fold

LINES_PER_FILE = 2**36  # more than any file has, so that one number tells both the file and the line


def join_grids(grids: Iterator[Grid], remedy: str) -> Grid:
    """The grids one after another. Each is opened when its turn comes. `remedy` is for unlike columns."""
    first = next(grids)
    locators = [first.locate]
    notices: list[str] = []

    def chunks() -> Iterator[Chunk]:
        grid: Grid | None = first
        while grid is not None:
            order, offset = _order(grid, first, remedy), (len(locators) - 1) * LINES_PER_FILE
            for lines, columns in grid.chunks:
                yield Chunk(lines + offset, [columns[column] for column in order])
            notices.extend(f"In {grid.name}: {notice}" for notice in grid.notices)
            if grid := next(grids, None):
                locators.append(grid.locate)

    def locate(line: int) -> str:
        return locators[line // LINES_PER_FILE](line % LINES_PER_FILE)

    return dataclasses.replace(first, chunks=chunks(), locate=locate, notices=notices, is_joined=True)


def with_label(grid: Grid, name: str, label: str) -> Grid:
    """The grid with one more column, which holds `label` in every row. A column of that name wins."""
    if fold(name) in map(fold, grid.names):
        return grid
    chunks = (
        Chunk(lines, [*columns, pl.repeat(label, len(lines), eager=True)]) for lines, columns in grid.chunks
    )
    return dataclasses.replace(grid, names=[*grid.names, name], chunks=chunks, all_arms=False)


def file_labels(paths: list[Path]) -> list[str]:
    """A name for each file: its own with no extension, or as much of its path as tells them all apart."""
    whole = [path.absolute() for path in paths]
    stems = [
        Path(path.stem if path.suffix in (".gz", ".bz2", ".xz", ".zst", ".zip") else path).stem
        for path in whole
    ]
    for labels in (stems, [path.parent.name for path in whole], [path.name for path in whole]):
        if len(set(map(fold, labels))) == len(paths):
            return labels
    return list(map(str, paths))


def _order(grid: Grid, first: Grid, remedy: str) -> list[int]:
    """Where each of the first grid's columns is in this one."""
    if grid.names == first.names:
        return list(range(len(grid.names)))
    places = {fold(name): column for column, name in enumerate(grid.names)}
    wanted = [fold(name) for name in first.names]
    # A trailing separator adds a column with no name.
    extra = [
        name for at, name in enumerate(grid.names) if fold(name) not in wanted and name != placeholder(at)
    ]
    if odd := [name for name in first.names if fold(name) not in places] + extra:
        raise InputError(f"{grid.name} and {first.name} differ in the columns {listing(odd)}. {remedy}")
    return [places[name] for name in wanted]
