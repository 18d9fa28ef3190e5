"""What is known before a decision: its context, and the arms that it may not take.

A family gives these, and a rule reads them, by declaring a field of that type under any name.
"""

import functools
import typing
from typing import Annotated, Any, NamedTuple

from actors.lanes import Arms

Context = Annotated[Any, "the d numbers that are known before the decision"]
Absent = Annotated[Any, "1 on each arm that the decision may not take, and 0 on the others"]


class Observation(NamedTuple):
    context: Arms  # empty if there is none
    absent: Arms | None  # None if the source never withholds an arm, which compiles to nothing


@functools.cache
def declared(owner: type) -> dict[str, Any]:
    """The type of each annotated field of a class and its bases."""
    return typing.get_type_hints(owner, include_extras=True)


def field_of(owner: type, kind: Any) -> str | None:
    """The name of a class's field of this type, if it has one."""
    return next((name for name, its in declared(owner).items() if its == kind), None)
