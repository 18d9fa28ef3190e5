"""Codes for "missing", such as -200 or 9999, that would pass for the best or the worst value."""

import numpy as np

from sweep.tables.options import setting

_USUAL_CODES = (-99999, -9999, -999.9, -999, -99.9, 9999, 99999, 999999)
_ROUND_CODES = (*(10**n - 1 for n in range(2, 16)), 99.9, 999.9, *(2**n - 1 for n in (8, 15, 16, 31, 32)))


class _End:
    """For each column: its least value, how often that occurs, and the next least."""

    def __init__(self, width: int) -> None:
        self.least, self.next = np.full((2, width), np.inf)
        self.count = np.zeros(width, dtype=np.int64)

    def include(self, values: np.ndarray, sign: int) -> None:
        """Take in `sign` times the values. In a long file, few chunks have anything to add."""
        lowest = np.fmin.reduce(values, axis=1) if sign > 0 else -np.fmax.reduce(values, axis=1)
        changed = np.flatnonzero(lowest < self.next)
        values, before = sign * values[changed], self.least[changed]
        least = np.fmin(before, lowest[changed])
        is_new, is_least = least < before, values == least[:, None]
        others = np.fmin.reduce(np.where(is_least, np.inf, values), axis=1)
        self.next[changed] = np.fmin(np.where(is_new, before, self.next[changed]), others)
        self.count[changed] = np.where(is_new, 0, self.count[changed]) + np.count_nonzero(is_least, axis=1)
        self.least[changed] = least


class Sentinels:
    """Watches the columns of a source go by for a value that is frequent, and far from all the others."""

    def __init__(self, width: int) -> None:
        self.ends = {1: _End(width), -1: _End(width)}

    def include(self, values: np.ndarray) -> None:
        """`values` has a row per column."""
        for sign, end in self.ends.items():
            end.include(values, sign)

    def notices(self, may_be_steady: bool) -> list[str]:
        """Where a column holds several arms' rows, a far value may be one arm's steady price or traffic."""
        counts: dict[float, int] = {}
        for sign, end in self.ends.items():
            with np.errstate(invalid="ignore"):  # a column may have one value, or none
                gap, span = end.next - end.least, -self.ends[-sign].least - end.next
                is_lone_negative = (sign == 1) & (end.least < 0) & (end.next >= 0) & (20 * gap > span)
                is_far = (span > 0) & (gap > 2) & (is_lone_negative | (gap > 2 * span))
                is_code = is_far & (end.count > 1) & (end.least != 0)
            if may_be_steady:
                is_code &= (sign * end.least < 0) | np.isin(sign * end.least, _ROUND_CODES)
            is_code |= np.isin(sign * end.least, _USUAL_CODES)
            for code in (sign * end.least[is_code]).tolist():
                counts[code] = int(end.count[sign * end.least == code].sum())
        return [
            (
                f"{code:.10g} occurs {count:,} times, at the far end of the values. If it"
                if count > 1
                else f"If {code:.10g}"
            )
            + f' is a code for "missing", add {setting("na", f"{code:.10g}")}.'
            for code, count in sorted(counts.items(), key=lambda item: -item[1])[:3]
        ]
