"""The built-in algorithms and families, found the way a spec finds them."""

import numpy as np

from actors.adversary import Adversary
from actors.engine.job import open_source
from actors.engine.profile import Profiling
from actors.engine.table import TableSpec
from actors.traits import reads_context
from sweep.spec.library import Library
from sweep.spec.settings import resolve

CONTEXTUAL = [found.name for found in Library().all("algorithm") if reads_context(found.load())]
ALGORITHMS = [found.name for found in Library().all("algorithm") if found.name not in CONTEXTUAL]
FAMILIES = [found.name for found in Library().all("family") if not issubclass(found.load(), Adversary)]
ADVERSARIES = [found.name for found in Library().all("family") if found.name not in FAMILIES]


def table_of(family, K, T, table_seed=0, plugins=(), **params):
    """A family's whole table, T by K."""
    found = Library(plugins).find("family", family)
    values = resolve(found.load(), params, {"K": K, "T": T})
    return open_source(Profiling(TableSpec(K, T, T, found, values, table_seed)), shards=None).rows(0, T)


def path_lengths(table):
    changes = np.abs(np.diff(table, axis=0))
    return {"Q1": changes.max(1).sum(), "Q2": (changes.max(1) ** 2).sum(), "Q11": changes.sum()}
