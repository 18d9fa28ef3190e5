"""The points of a grid: tables, and the cells that play them."""

import functools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from actors.algorithm import FullInformation
from actors.catalogue import Reference
from actors.engine.table import TableSpec, default_shard_rows
from actors.family import ContextualFamily, Family
from actors.fingerprint import digest
from actors.losses.game import Game
from actors.observation import Context, field_of
from actors.parameter import Value
from actors.wrappers import references_in
from sweep.plan.detail import Detail
from sweep.spec.settings import (
    PathLengths,
    Written,
    identity,
    lengths_used,
    setting_of,
    stated,
    table_variables,
)

Origin = tuple[str, str]  # something that numbers come from, and its version. Runs on another are stale.


@dataclass(frozen=True, eq=False)
class Player:
    algorithm: Reference
    written: Written

    @functools.cached_property
    def origin(self) -> Origin:
        return f"algorithm {self.algorithm.name}", self.algorithm.version

    @functools.cached_property
    def base_origins(self) -> tuple[Origin, ...]:
        """Of a wrapper's bases, at any depth."""
        return tuple(dict.fromkeys((base.what, base.version) for base in references_in(self.algorithm)[1:]))

    @property
    def identity(self) -> tuple[str, ...]:
        bases = (text for origin in self.base_origins for text in origin)
        return *self.origin, identity(self.algorithm.load(), self.written), *bases


@dataclass(frozen=True, eq=False)
class Losses:
    """A family with its parameters, K and T, in some independent draws; or a file's first T rounds."""

    name: str
    written: Mapping[str, Any]
    K: int
    T: int
    shard_rows: int | None
    table_seeds: Sequence[int] = range(1)  # in rising order
    family: Reference | None = None
    values: Mapping[str, Value] = field(default_factory=dict)
    file: Any = None  # a table that `read_table` gave, a `ContextTable` or a `Replay`
    delay: int = 0
    opponent: Player | None = None  # in a game that is not self-play
    matrix_file: Origin | None = None
    label: str | None = None

    @property
    def draws(self) -> int:
        return len(self.table_seeds)

    @functools.cached_property
    def origin(self) -> Origin:
        if self.family:
            return f"family {self.name}", self.family.version
        return f"file {self.name} {to_json(dict(sorted(self.written.items())))}", self.file.fingerprint

    @functools.cached_property
    def id(self) -> str:
        parameters = identity(self.family.load(), self.written) if self.family else ""
        more = [f"delay {self.delay}"] * bool(self.delay) + [*(self.matrix_file or ())]
        more += self.opponent.identity if self.opponent else ()
        return digest(*self.origin, parameters, self.K, self.T, *more)

    @functools.cached_property
    def params(self) -> tuple[str, str]:
        """As they were written, and as they were resolved."""
        rest = (
            {"opponent": {"name": self.opponent.algorithm.name, **self.opponent.written}}
            if self.opponent
            else {}
        )
        file = {"matrix": self.written["matrix"]} if self.matrix_file else {}
        values = stated(self.family.load(), self.written, self.values) if self.family else self.values
        return to_json({**self.written, **rest}), to_json({**values, **file, **rest})

    @functools.cached_property
    def is_stored(self) -> bool:
        return self.table(0).is_stored

    @functools.cached_property
    def reacts(self) -> bool:
        return self.table(0).reacts

    @functools.cached_property
    def unbounded(self) -> bool:
        return self.table(0).unbounded

    @property
    def has_means(self) -> bool:
        """Whether the family says which arm is best in the mean, as `stochastic_regret` needs."""
        owner = self.family and self.family.load()
        return bool(owner and (owner.gaps is not Family.gaps or issubclass(owner, ContextualFamily)))

    @functools.cached_property
    def d(self) -> int:
        """The length of each round's context, or 0 if there is none."""
        if not self.family:
            return self.file.contexts.d if hasattr(self.file, "contexts") else 0
        if not field_of(self.family.load(), Context):
            return 0
        family = TableSpec(self.K, self.T, self.T, self.family, self.values).configured()
        if not hasattr(family, "d"):
            family.start()
        return int(family.d)

    @property
    def is_whole(self) -> bool:
        """Whether it is a file that comes as one shard, since a run may be anywhere in it."""
        return hasattr(self.file, "arrays")

    @property
    def is_game(self) -> bool:
        return bool(self.family and issubclass(self.family.load(), Game))

    @property
    def is_replayed(self) -> bool:
        return hasattr(self.file, "reader")  # importing `Replay` would import Polars

    @property
    def source(self) -> str:
        if self.is_replayed:
            return "log"
        if self.reacts:
            return "game" if self.is_game else "adversary"
        return "family" if self.family else "file"

    @property
    def suits_theorems(self) -> bool:
        """What every theorem here assumes: losses in [0, 1] that are fixed before play and come at once."""
        return not (self.reacts or self.delay or self.unbounded)

    @property
    def opponent_arms(self) -> int:
        if not self.is_game:
            return 0
        return self.K if isinstance(self.values["matrix"], str) else len(self.values["matrix"][0])

    def table(self, table_seed: int) -> TableSpec:
        rows = self.shard_rows or default_shard_rows(self.K)
        if self.is_whole:
            values, reader = self.file.settings(), self.file.reader if self.is_replayed else ""
            return TableSpec(self.K, self.T, rows, None, values, table_seed, reader, self.d, is_whole=True)
        return TableSpec(self.K, self.T, rows, self.family, self.values, table_seed, d=self.d)

    def shard(self, index: int) -> Any:
        if self.is_whole:
            return self.file.arrays(self.T)
        rows = self.table(0).shard_rows
        return self.file.rows(index * rows, min((index + 1) * rows, self.T))


@dataclass(frozen=True, eq=False)
class Cell(Player):
    """The runs that differ only in `seed` and `table_seed`."""

    losses: Losses
    label: str | None = None
    detail: Detail = field(default_factory=Detail)

    @functools.cached_property
    def origins(self) -> tuple[Origin, ...]:
        opponent = self.losses.opponent
        others = [*self.base_origins, *((opponent.origin, *opponent.base_origins) if opponent else ())]
        return self.origin, self.losses.origin, *filter(None, [*others, self.losses.matrix_file])

    @functools.cached_property
    def id(self) -> str:
        return digest(*self.identity, self.losses.id)

    @functools.cached_property
    def columns(self) -> dict[str, Any]:
        """What names the cell in results."""
        return {
            "cell_id": self.id,
            "table_id": self.losses.id,
            "algorithm": self.algorithm.name,
            "params": to_json(self.written),
            "losses": self.losses.name,
            "loss_params": self.losses.params[0],
            "K": self.losses.K,
            "T": self.losses.T,
            "delay": self.losses.delay,
        }

    @property
    def opponent(self) -> Player | None:
        return (self.losses.opponent or self) if self.losses.is_game else None

    @property
    def references(self) -> list[Reference]:
        opponent = self.opponent.algorithm if self.opponent else None
        named = filter(None, [self.algorithm, self.losses.family, opponent])
        return [found for each in named for found in references_in(each)]

    @functools.cached_property
    def needs_profile(self) -> bool:
        """Whether a parameter depends on the path lengths. `oracle` does not until T is large."""
        if self.losses.is_replayed:  # they are taken at their largest, as in a learner
            return False
        used, K, T = (
            {*lengths_used(self.algorithm.load(), self.written).values()},
            self.losses.K,
            self.losses.T,
        )
        at_most, at_least = (table_variables(K, T, PathLengths.at_most(K, T, change)) for change in (1, 0))
        return any(
            self.losses.unbounded or at_most[name] != at_least[name] for names in used for name in names
        )

    def on(self, lengths: PathLengths) -> tuple[dict[str, Value], Any]:
        """The parameters' values on a table with these path lengths, and the algorithm set to them."""
        return setting_of(self.algorithm.load(), self.written, self.losses.K, self.losses.T, lengths)

    def setting(self, lengths: PathLengths | None = None) -> "Setting":
        """It takes `lengths` if it `needs_profile`."""
        lengths, theirs = lengths or PathLengths.at_most(self.losses.K, self.losses.T), {}
        if opponent := self.opponent:
            size = self.losses.opponent_arms, self.losses.T
            theirs = setting_of(opponent.algorithm.load(), opponent.written, *size, lengths)[0]
        return Setting(self, self.on(lengths)[0], theirs)


@dataclass(frozen=True)
class Setting:
    """A cell with its parameters worked out."""

    cell: Cell
    values: Mapping[str, Value]
    opponent_values: Mapping[str, Value]

    @property
    def columns(self) -> dict[str, Any]:
        """Of `runs`: those that are the same for all its runs."""
        return self.cell.columns | {
            "source": self.cell.losses.source,
            "full_information": issubclass(self.cell.algorithm.load(), FullInformation),
            "resolved_params": to_json(stated(self.cell.algorithm.load(), self.cell.written, self.values)),
            "resolved_loss_params": self.cell.losses.params[1],
        }


def to_json(value: Any, indent: int | None = None) -> str:
    def plain(other: Any) -> Any:
        if isinstance(other, range) or (hasattr(other, "tolist") and other.ndim < 2):
            return list(other) if isinstance(other, range) else other.tolist()
        return f"a table of shape {other.shape}" if hasattr(other, "shape") else str(other)

    return json.dumps(value, ensure_ascii=False, default=plain, indent=indent)
