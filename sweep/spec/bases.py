"""Finds the rules that a wrapper's `Base` parameters name."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from actors.algorithm import Base, FullInformation
from actors.catalogue import Reference
from actors.plain import Plain
from actors.wrappers import Wrapped
from sweep.spec.library import Library
from sweep.spec.problems import about
from sweep.spec.settings import Written, axes_of, parameters_of, with_defaults


def with_bases(algorithm: Reference, written: Written, library: Library) -> tuple[Reference, Written]:
    """One setting of an algorithm, with its bases found and checked. Any but a wrapper's is left as it is.

    Where a parameter takes several bases, a list among one base's values makes a base for each value.
    """
    owner, bases, written = algorithm.load(), [], dict(written)
    for key, parameter in parameters_of(owner).items():
        if isinstance(parameter, Base):
            with about(key):
                sections = with_defaults(owner, written)[key]
                found = [base for section in sections for base in _bases(section, library)]
                if len(found) > 1 and not parameter.several:
                    raise ValueError(
                        f"one base takes one value for each key. To sweep, give {key} a list of bases."
                    )
            bases.append((key, tuple(base for base, _ in found)))
            written[key] = tuple({"name": base.name, **its} for base, its in found)
    return Wrapped(
        algorithm.kind, algorithm.name, algorithm.plugin, bases=tuple(bases)
    ) if bases else algorithm, written


def _bases(section: Mapping[str, Any], library: Library) -> Iterator[tuple[Reference, Written]]:
    base = library.find("algorithm", section["name"])
    if issubclass(base.load(), Plain | FullInformation):
        what = "is a plain policy" if issubclass(base.load(), Plain) else "needs every arm's loss"
        raise ValueError(f"{base.name} {what}, and a base must be a compiled rule that needs only its own.")
    axes = axes_of(base.load(), section, ("name",))
    for values in itertools.product(*axes.values()):
        yield with_bases(base, dict(zip(axes, values, strict=True)), library)
