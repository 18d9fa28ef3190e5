"""What a loss family is: parameters, and its losses, in NumPy for a block of rounds or compiled for one."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from actors.kernels import Kernel
from actors.lanes import Arms, Lanes, where
from actors.lanes.layout import Layout, Linked, Shared
from actors.lanes.random import TABLE_LOSSES, TABLE_SHAPE, stream_keys, uniform, uniform_of_arm
from actors.lanes.state import CLOCK
from actors.observation import Absent, Context, declared
from actors.parameter import Parameter, declared_parameters
from actors.traits import shaped_fields

__all__ = ["Absent", "Context", "ContextualFamily", "Family", "LaneFamily", "Parameter", "Shared"]


class Family:
    """Subclass this, give it a `name` and `Parameter`s, and write `losses` with NumPy.

    A table must not depend on where its shards end. Draw random numbers with `uniforms` and `draws`, and
    keep whatever one shard needs from the last in the array `carry`.
    """

    name: ClassVar[str]
    revision: ClassVar[int]  # of a built-in one: raised when its numbers change
    unbounded: ClassVar[Any] = False  # True if losses may leave [0, 1]. A property may go by the parameters

    K: int
    T: int
    table_seed: int
    best: int  # an arm drawn from `table_seed`, for a family that has a best one
    carry: np.ndarray

    @classmethod
    def count_arms(cls, written: Mapping[str, Any]) -> int | None:
        """K, if the parameters settle it."""
        return None

    def check(self) -> None:
        """Raise ValueError if the parameters do not fit together."""

    def start(self) -> None:
        """Draw what stays the same for the whole table, and set `carry`."""

    def losses(self, t: np.ndarray) -> np.ndarray:
        """One row of K losses in [0, 1] for each of the consecutive rounds t, which count from 1."""
        raise NotImplementedError

    def gaps(self) -> np.ndarray | None:
        """How far each arm's mean is above the best one's, for `stochastic_regret`."""
        return None

    def rounds_with_gaps(self) -> int:
        """The gaps hold up to this round, and are 0 after it."""
        return self.T

    def gap_ends(self) -> list[int]:
        """The last round of each stretch in which `gaps` holds."""
        return [self.rounds_with_gaps()]

    def uniforms(self, t: np.ndarray) -> np.ndarray:
        """An independent draw in [0, 1) for each arm in each of the consecutive rounds t."""
        return uniforms(self._losses_key, int(t[0] - 1) * self.K, len(t) * self.K).reshape(-1, self.K)

    def draws(self, count: int) -> np.ndarray:
        """The first `count` of the table's own draws in [0, 1), which belong to no round."""
        return uniforms(self._shape_key, 1, count)

    def open(self, table_seed: int) -> None:
        """Become the table with this seed."""
        self._losses_key, self._shape_key = stream_keys([TABLE_LOSSES, TABLE_SHAPE], table_seed)
        first = uniforms(self._shape_key, 0, 1)
        self.table_seed, self.best, self.carry = table_seed, int(first[0] * self.K), np.zeros(0)
        self.start()

    def all_but(self, best: int | np.ndarray) -> np.ndarray:
        """1 on every arm but `best`, and 0 there. An array of arms gives a row for each."""
        return (np.arange(self.K) != np.asarray(best)[..., None]).astype(float)


class LaneFamily(Family):
    """A family that is compiled, so that each run can have a table of its own at full speed. Write `loss`.

    State is declared as an algorithm's is. Parameters are plain numbers here, as are attributes declared
    `float`, `int` or `bool`, which `start` sets. It also sets the arrays that are declared `Shared`.

    `check`, `start` and `gaps` stay plain Python, and serve all tables at once. So `start` draws nothing,
    and in `gaps`, `best` and the `Arms` fields have a row for each table.
    """

    t: int  # this round, from 1
    best: Lanes
    _losses_key: Lanes
    _shape_key: Lanes

    def begin(self) -> None:
        """Set up one table's state, once."""

    def announce(self) -> None:
        """Fill its `Context` and `Absent` fields for round t. It is called only if the class has one."""

    def prepare(self) -> None:
        """Do what `loss` needs in round t, once."""

    def loss(self, i: int) -> Lanes:
        """Arm i's loss in round t, in [0, 1]. It is asked once for each arm, in order."""
        raise NotImplementedError

    def played_loss(self, arm: Lanes) -> Lanes:
        """The loss of each run's own arm, in a `lean` sweep. Write it if that is cheaper than all K losses.

        It is not inherited, since a subclass may change the losses.
        """
        found = 0.0
        for i in range(self.K):
            found = where(arm == i, self.loss(i), found)
        return found

    def random(self, i: Any) -> Lanes:
        """Arm i's draw in [0, 1) for this round: the one that `uniforms` gives."""
        return uniform_of_arm(self._losses_key, (self.t - 1) * self.K, i)

    def draw(self, n: int) -> Lanes:
        """The n-th of the table's own `draws`, from 0."""
        return uniform(self._shape_key, n + 1)

    def worse(self, i: int) -> Lanes:
        """1 on every arm but `best`, and 0 there."""
        return where(self.best == i, 0, 1)

    def _begin(self) -> None:
        self.begin()

    def _hear(self, arm: Lanes) -> None:
        pass

    def losses(self, t: np.ndarray) -> np.ndarray:
        """For a subclass that goes on in NumPy."""
        return vars(self)["_compiled_losses"](t)


class ContextualFamily(LaneFamily):
    """A family whose means depend on a context. Give it a length `d`, and write `announce` and `loss`.

    `announce` fills `x` and `mean`. A run's `stochastic_regret` is then against each round's least mean.
    """

    x: Context
    mean: Arms  # each arm's mean loss in this round
    _regret: Lanes

    def _hear(self, arm: Lanes) -> None:
        least = self.mean[0]
        for i in range(1, self.K):
            least = min(least, self.mean[i])
        self._regret += self.mean[arm] - least


def compiled_part(owner: type) -> Any:
    """The nearest class, of a family and its bases, that writes a compiled method."""
    return next(
        base
        for base in owner.__mro__
        if vars(base).keys() & {"begin", "announce", "prepare", "loss", "observe"}
    )


def is_compiled(owner: type) -> bool:
    """Not if it overrides, of a compiled family, what only NumPy's way would read."""
    if not issubclass(owner, LaneFamily):
        return False
    added = owner.__mro__[: owner.__mro__.index(compiled_part(owner))]
    return not any(vars(base).keys() & {"losses", "gaps", "coins"} for base in added)


@functools.cache
def family_layout(owner: Any) -> Layout:
    """Where a compiled family's parameters and state lie in memory."""
    hints, parameters = declared(owner), declared_parameters(owner)
    numeric = {name: p for name, p in parameters.items() if not (p.only_words or p.depth)}
    constants = {name: int if parameter.whole else float for name, parameter in numeric.items()}
    state = {name: kind for name, kind in hints.items() if name not in (*parameters, *CLOCK, "table_seed")}
    constants |= {name: kind for name, kind in state.items() if kind in (float, int, bool)}
    numbers, arrays, shared, linked = (
        tuple(name for name, kind in state.items() if kind in wanted)
        for wanted in ([Lanes], [Arms, Absent], [Shared], [Linked])
    )
    own = vars(owner).get("played_loss")
    methods = {
        "_played_loss": own if callable(own) else LaneFamily.played_loss,
        "_prepare_played": vars(owner).get("_prepare_played", owner.prepare),
        "_announce": owner.announce if {Context, Absent} & {*state.values()} else LaneFamily.announce,
    }
    return Layout(
        owner, numbers, arrays, (), None, constants, shared, linked, shaped_fields(owner), {}, methods
    )


def uniforms(key: float, first: int, count: int) -> np.ndarray:
    """Consecutive draws in [0, 1) of the stream with this key."""
    draws = np.empty(count)
    _fill(draws, key, first)
    return draws


@Kernel
def _fill(draws: np.ndarray, key: float, first: int) -> None:
    for n in range(len(draws)):
        draws[n] = uniform(key, first + n)
