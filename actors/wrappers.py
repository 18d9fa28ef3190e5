"""A wrapper together with its bases, in a form that can be sent to a worker."""

from dataclasses import dataclass
from typing import Any

from actors.catalogue import Reference
from actors.fingerprint import Unparse
from actors.traits import wrapping


@dataclass(frozen=True)
class Wrapped(Reference):
    """Its version is the wrapper's alone. Each base has its own."""

    bases: tuple[tuple[str, tuple[Reference, ...]], ...] = ()  # for each `Base` parameter

    @property
    def wrapper(self) -> Reference:
        return Reference(self.kind, self.name, self.plugin)

    def load(self) -> Any:
        classes = tuple((name, tuple(base.load() for base in bases)) for name, bases in self.bases)
        return wrapping(self.wrapper.load(), classes)

    def fingerprint(self, unparse: Unparse, one_seed_for_all_tables: bool = False) -> str:
        return self.wrapper.fingerprint(unparse, one_seed_for_all_tables)


def references_in(algorithm: Reference) -> list[Reference]:
    """The algorithm and, at any depth, its bases."""
    if not isinstance(algorithm, Wrapped):
        return [algorithm]
    bases = (each for _, bases in algorithm.bases for base in bases for each in references_in(base))
    return [algorithm.wrapper, *bases]
