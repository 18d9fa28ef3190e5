"""Where a class's fields lie in memory: in rows of one array, whose columns are runs."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

CACHE_LINE = 64

# Indexed like `Arms`. A class may have one, and it may be longer than a run asked for.
Buffer = Annotated[Any, "as many numbers per run as the parameters call for"]
# These two lie elsewhere, and are reached by way of `link`.
Shared = Annotated[Any, "an array that all runs read"]
Linked = Annotated[Any, "any number of numbers per run"]


@dataclass(frozen=True, eq=False)
class Layout:
    """All that compiled code knows of a class.

    First comes a row for each number and flag, then K rows for each of `arrays`, then the `shaped` and
    `nested` fields, and last the buffer. Where those start is in single rows, the directory.
    """

    owner: type
    numbers: tuple[str, ...]
    arrays: tuple[str, ...]
    flags: tuple[str, ...] = ()
    buffer: str | None = None
    constants: Mapping[str, type] = field(default_factory=dict)  # the same in all runs: plain numbers
    shared: tuple[str, ...] = ()
    linked: tuple[str, ...] = ()
    shaped: Mapping[str, tuple[int | str, ...]] = field(default_factory=dict)
    nested: Mapping[str, "Layout"] = field(default_factory=dict)  # the states of other classes
    methods: Mapping[str, Any] = field(default_factory=dict)  # beside the owner's own

    @functools.cached_property
    def directory(self) -> tuple[str, ...]:
        dimensions = {name: len(shape) for name, shape in self.shaped.items()} | dict.fromkeys(self.nested, 1)
        if dimensions and self.buffer:
            dimensions[self.buffer] = 1
        return tuple(
            f"{name}.{part}" for name, ndim in dimensions.items() for part in ("start", *range(ndim))
        )

    @functools.cached_property
    def singles(self) -> tuple[str, ...]:
        links = (f"{name}.{part}" for name in self.shared + self.linked for part in ("address", "length"))
        return (*self.numbers, *self.flags, *self.constants, *links, *self.directory)

    @property
    def fields(self) -> tuple[str, ...]:
        """Those whose rows depend on K alone."""
        return self.singles + self.arrays + ((self.buffer,) if self.buffer and not self.directory else ())

    def height(self, K: int) -> int:
        """Of the single rows and the arrays. A `Placement` has the whole."""
        return len(self.singles) + K * len(self.arrays)

    def rows(self, name: str, K: int) -> int | slice:
        """Of one of `fields`."""
        if name in self.singles:
            return self.singles.index(name)
        if name == self.buffer:
            return slice(self.height(K), None)
        first = len(self.singles) + K * self.arrays.index(name)
        return slice(first, first + K)


class Placement:
    """A layout with its sizes: K, the `shapes` of its shaped fields and buffer, and its nested states."""

    def __init__(
        self,
        layout: Layout,
        K: int,
        shapes: Mapping[str, tuple[int, ...]],
        nested: Mapping[str, "Placement"] | None = None,
    ) -> None:
        self.layout, self.K, self.nested = layout, K, nested or {}
        self.rows: dict[str, Any] = {name: layout.rows(name, K) for name in layout.singles + layout.arrays}
        self.shapes = {name: shapes[name] for name in layout.shaped}
        self.shapes |= {name: (inner.height,) for name, inner in self.nested.items()}
        self.shapes |= {layout.buffer: shapes[layout.buffer]} if layout.buffer else {}
        self.height: int = layout.height(K)
        for name, shape in self.shapes.items():
            self.rows[name] = slice(self.height, self.height + math.prod(shape))
            self.height += math.prod(shape)

    def blank(self) -> np.ndarray:
        """One run's memory, with nothing in it but the directory."""
        column = np.zeros(self.height)
        for name, shape in self.shapes.items() if self.layout.directory else ():
            first = self.rows[f"{name}.start"]
            column[first : first + 1 + len(shape)] = self.rows[name].start, *shape
        return column


def to_blocks(runs: np.ndarray, width: int) -> np.ndarray:
    """Runs by rows, as blocks by rows by lanes. Spare lanes repeat the last run."""
    blocks, height = -(-len(runs) // width), runs.shape[1]
    raw = np.empty(blocks * height * width + CACHE_LINE // 8)
    start = -raw.ctypes.data % CACHE_LINE // 8
    memory = raw[start : start + blocks * height * width].reshape(blocks, height, width)
    if len(runs) % width:
        runs = runs[np.minimum(np.arange(blocks * width), len(runs) - 1)]
    memory[:] = runs.reshape(blocks, width, height).transpose(0, 2, 1)
    return memory


def from_blocks(memory: np.ndarray, runs: int) -> np.ndarray:
    """The inverse of `to_blocks`."""
    blocks, height, width = memory.shape
    return np.array(memory.transpose(0, 2, 1), order="C").reshape(blocks * width, height)[:runs]


def link(memory: np.ndarray, layout: Layout, name: str, address: Any, length: int) -> None:
    """Point a `Shared` or `Linked` field at memory that the caller keeps alive, block by block."""
    row = layout.singles.index(f"{name}.address")
    memory.view(np.int64)[:, row, 0], memory.view(np.int64)[:, row + 1, 0] = address, length
