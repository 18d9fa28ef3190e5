"""A matrix of floats in a file, so that a long table never has to fit in memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from actors.cache import cache_folder

BLOCK_VALUES = 2**19


class Spool:
    """Rows of `width` floats. The file stays open, so it may be deleted while it is in use."""

    def __init__(self, width: int, file: IO[bytes] | None = None) -> None:
        self.width = width
        # A file with no name leaves nothing behind, even if the process is killed.
        self.file = file or tempfile.TemporaryFile(dir=cache_folder("tables"))  # noqa: SIM115
        self.length = self.file.seek(0, 2) // (8 * width)
        self._lock = threading.Lock()
        weakref.finalize(self, self.file.close)

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> np.ndarray:
        start, stop, _ = rows.indices(self.length)
        block = np.empty((max(stop - start, 0), self.width))
        with self._lock:
            self.file.seek(8 * self.width * start)
            if self.file.readinto(block) != block.nbytes:  # type: ignore[attr-defined]
                raise OSError("a cached table was cut short while in use")
        return block

    def column(self, column: int) -> np.ndarray:
        whole = np.empty(self.length)
        for span in self.spans():
            whole[span] = self[span][:, column]
        return whole

    def write(self, start: int, block: np.ndarray) -> None:
        self.file.seek(8 * self.width * start)
        self.file.write(np.ascontiguousarray(block, dtype=np.float64).data)
        self.length = max(self.length, start + len(block))

    def append(self, block: np.ndarray) -> None:
        self.write(self.length, block)

    def spans(self) -> Iterator[slice]:
        """Consecutive ranges of rows, each a few megabytes."""
        step = max(BLOCK_VALUES // self.width, 1)
        return (slice(start, min(start + step, self.length)) for start in range(0, self.length, step))

    def windows(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For scattered access: views of the file, each with where in it and in `rows` its rows are.

        A view is mapped only while it is used, because mapped pages count as the process's memory.
        """
        self.file.flush()
        step = max(16 * BLOCK_VALUES // self.width, 1)
        window = rows // step
        for start in (np.flatnonzero(np.bincount(window)) * step).tolist():
            shape = (min(step, self.length - start), self.width)
            view = np.memmap(self.file, np.float64, "r+", 8 * self.width * start, shape)
            inside = np.flatnonzero(window == start // step)
            yield view, rows[inside] - start, inside

    def take(self, rows: np.ndarray) -> np.ndarray:
        block = np.empty((len(rows), self.width))
        for view, there, here in self.windows(rows):
            block[here] = view[there]
        return block
