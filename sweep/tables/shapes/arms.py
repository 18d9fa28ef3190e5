"""The arms that a column of names stands for, in a log or in labelled data."""

import re
from collections import defaultdict

import numpy as np

from sweep.tables import limits
from sweep.tables.grid import listing
from sweep.tables.shapes.columns import select
from sweep.tables.shapes.roles import names_a_total
from sweep.tables.shapes.scan import Scan
from sweep.tables.values.names import fold


def arms_of(scan: Scan, counts: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The arms, and for each name in the file the position of its arm, or -1."""
    grid, names = scan.grid, list(scan.arm_codes)
    columns, are_classes = scan.options.columns, scan.options.classes is not None
    spellings = defaultdict(list)
    for code, name in enumerate(names):
        # A name that `columns` gives exactly stays apart, if its twin is given too.
        has_twin = name in columns and sum(fold(name) == fold(other) for other in columns) > 1
        has_twin |= are_classes and len(name) == 1  # as the letters a and A are two classes
        spellings[name if has_twin else _plain(name), has_twin].append(code)
    usual = np.arange(len(names))
    for codes in (codes for codes in spellings.values() if len(codes) > 1):
        usual[codes] = max(codes, key=counts.__getitem__)
        grid.notices.append(f"{listing([names[code] for code in codes])} were taken as one arm.")
    chosen = sorted(set(usual[counts > 0].tolist()), key=lambda code: _natural(names[code]))
    if columns:
        picked = usual[select(columns, names, chosen, grid)[0]].tolist()
        chosen = [code for code in dict.fromkeys(picked) if code in chosen]
    elif not are_classes:
        chosen = [
            code for code in chosen if not _is_total(names[code], counts[code] / counts.sum(), len(chosen))
        ]
    limits.check_arms(grid.name, len(chosen))
    positions = np.full(len(names), -1, dtype=np.int32)
    positions[chosen] = range(len(chosen))
    return [names[code] for code in chosen], positions[usual]


def _is_total(name: str, share: float, arms: int) -> bool:
    """Whether these rows only add up the other arms': they then hold half of all the decisions."""
    return arms > 2 and share == 0.5 and names_a_total(name)


def _plain(name: str) -> str:
    """A name without case, spacing, a full stop, or the .0 that a whole number gains beside gaps."""
    return re.sub(r"^(\d+)\.0$", r"\1", fold(name)).removesuffix(".")


def _natural(name: str) -> tuple[str, str]:
    """Sorts 2 before 10."""
    return re.sub(r"(?<![\d.])\d+", lambda digits: digits[0].zfill(20), fold(name)), name
