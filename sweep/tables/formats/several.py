"""Several files with the same columns, as one grid."""

from collections.abc import Callable, Iterator
from pathlib import Path

from sweep.messages.errors import InputError
from sweep.tables.grid import Chunk, Grid, listing, placeholder
from sweep.tables.values.names import fold

LINES_PER_FILE = 2**36  # more than any file has, so that one number tells both the file and the line


def open_several(paths: list[Path], open_one: Callable[[Path], Grid]) -> Grid:
    """The files one after another. Each is opened when its turn comes, and may have a format of its own."""
    first = open_one(paths[0])
    locators = [first.locate]
    notices: list[str] = []

    def chunks() -> Iterator[Chunk]:
        for position, path in enumerate(paths):
            grid = open_one(path) if position else first
            locators[position:] = [grid.locate]
            order = _order(grid, first)
            for lines, columns in grid.chunks:
                yield Chunk(lines + position * LINES_PER_FILE, [columns[column] for column in order])
            notices.extend(f"In {grid.name}: {notice}" for notice in grid.notices)

    def locate(line: int) -> str:
        return locators[line // LINES_PER_FILE](line % LINES_PER_FILE)

    others = paths[1].name if len(paths) == 2 else f"{len(paths) - 1:,} more"
    grid = Grid(f"{first.name} and {others}", first.names, chunks(), locate, notices, first.separator)
    if first.length:
        grid.length = first.length * sum(path.stat().st_size for path in paths) // paths[0].stat().st_size
    return grid


def _order(grid: Grid, first: Grid) -> list[int]:
    """Where each of the first file's columns is in this one."""
    if grid.names == first.names:
        return list(range(len(grid.names)))
    places = {fold(name): column for column, name in enumerate(grid.names)}
    wanted = [fold(name) for name in first.names]
    # A trailing separator adds a column with no name.
    extra = [
        name for at, name in enumerate(grid.names) if fold(name) not in wanted and name != placeholder(at)
    ]
    if odd := [name for name in first.names if fold(name) not in places] + extra:
        raise InputError(
            f"{grid.name} and {first.name} differ in the columns {listing(odd)}. "
            "Files that are read together need the same columns."
        )
    return [places[name] for name in wanted]
