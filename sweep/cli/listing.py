"""`sweep list`."""

import inspect
from collections.abc import Iterator
from typing import Any

from actors.catalogue import Reference
from sweep.messages.labels import label, printable
from sweep.spec.library import Library
from sweep.spec.settings import parameters_of

# By an algorithm's `made_for`
GROUPS = {
    "smooth": "Algorithms for losses that change little from round to round",
    "any": "Algorithms for losses of an unknown kind",
    "adversarial": "Algorithms for adversarial losses",
    "stochastic": "Algorithms for random losses with fixed means",
    "changing": "Algorithms for a best arm that changes",
    "contextual": "Algorithms for a best arm that depends on a context",
    "best_arm": "Algorithms that look for the best arm, and then stop",
    "wrapper": "Algorithms that choose among other algorithms",
    "reference": "Algorithms to measure the others against",
}
OTHERS = "Other algorithms"


def print_library(library: Library) -> None:
    groups: dict[str, list[Reference]] = {heading: [] for heading in (*GROUPS.values(), OTHERS)}
    for found in library.all("algorithm"):
        groups[GROUPS.get(str(found.load().made_for), OTHERS)].append(found)
    groups["Loss families"] = library.all("family")
    paragraphs = []
    for heading, members in groups.items():
        if members:
            paragraphs += [heading, *("\n".join(_entry(found.load())) for found in members)]
    print(printable("\n\n".join(paragraphs)))


def _entry(owner: Any) -> Iterator[str]:
    purpose = " ".join(inspect.cleandoc(owner.__doc__ or "").split("\n\n")[0].split())
    yield f"  {owner.name}: {purpose}"
    for name, parameter in parameters_of(owner).items():
        about = "; ".join(filter(None, [parameter.help, parameter.domain()]))
        yield f"    {label('', {name: parameter.default}):<21}  {about}"
    for name, values in getattr(owner, "presets", {}).items():
        yield f"    {label('', {'preset': name}):<21} {label('', values)}"
