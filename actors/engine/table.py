"""A loss table as a worker is told of it."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from actors.adversary import Adversary
from actors.catalogue import Reference
from actors.family import family_layout, is_compiled
from actors.observation import Absent, field_of
from actors.parameter import Value, configured

SHARD_CELLS = 2**16  # half a megabyte, which stays in a core's own cache
CHECKPOINTS = 64
LARGEST_LOSS = 1e100  # of an unbounded family, so that sums of squares stay finite

# The shard of a user's file with this index, or None if the driver has not sent it along
Shards = Callable[[int], np.ndarray | None]
State = dict[str, np.ndarray]  # of a job that has paused


@dataclass(frozen=True)
class TableSpec:
    """A draw of a family, or, with no family, the first T rounds of a user's file."""

    K: int
    T: int
    shard_rows: int
    family: Reference | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    table_seed: int = 0
    replay: str = ""  # the reader, if the file is replayed; `values` are then its settings
    d: int = 0  # the length of each round's context
    is_whole: bool = False  # whether a file comes as one shard; `values` then describe its rows
    checkpoints: tuple[int, ...] = ()  # the rounds at which curves are kept, if not the usual ones

    @functools.cached_property
    def curve_rounds(self) -> np.ndarray:
        """The checkpoints within T, in order and ending with T."""
        given = {t for t in self.checkpoints if t < self.T}
        return np.array([*sorted(given), self.T]) if self.checkpoints else checkpoints(self.T)

    @property
    def withholds(self) -> bool:
        """Whether it makes arms absent."""
        return bool(self.family and field_of(self.family.load(), Absent))

    @property
    def wants_forecast(self) -> bool:
        """Whether it is an adversary that sees each round's probabilities."""
        owner = self.family and self.family.load()
        return bool(owner and issubclass(owner, Adversary) and "p" in family_layout(owner).arrays)

    @property
    def unbounded(self) -> bool:
        """Whether its losses may leave [0, 1]."""
        return bool(self.family) and self.configured().unbounded is True

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest loss that it may give."""
        return (-LARGEST_LOSS, LARGEST_LOSS) if self.unbounded else (0, 1)

    @property
    def outside_limits(self) -> str:
        """What an error says of any other loss."""
        if self.unbounded:
            return f"not a number within ±{LARGEST_LOSS:g}"
        return "outside [0, 1]" + ". If that is meant, give the family `unbounded = True`" * bool(self.family)

    @property
    def reacts(self) -> bool:
        return bool(self.replay) or bool(self.family and issubclass(self.family.load(), Adversary))

    @property
    def is_stored(self) -> bool:
        """Whether its losses come as shards, and are not made in the lanes."""
        return not (self.replay or self.is_whole or (self.family and is_compiled(self.family.load())))

    def configured(self) -> Any:
        """An instance of the family, with its parameters."""
        assert self.family
        return configured(self.family.load(), {"K": self.K, "T": self.T, **self.values})


def default_shard_rows(K: int) -> int:
    return max(SHARD_CELLS // K, 64)


@functools.lru_cache
def checkpoints(T: int) -> np.ndarray:
    """The rounds at which curves are kept: log-spaced, distinct, and ending with T."""
    rounds = [0]
    for n in range(min(CHECKPOINTS, T), 0, -1):
        done = max(rounds[-1], 1)
        rounds.append(max(rounds[-1] + 1, round(done * (T / done) ** (1 / n)) if rounds[-1] else 1))
    return np.array(rounds[1:])


def read_only(losses: np.ndarray) -> np.ndarray:
    """Shards from Ray's object store are read-only, and Numba would compile again for any that is not."""
    view = np.ascontiguousarray(losses, dtype=float).view()
    view.flags.writeable = False
    return view
