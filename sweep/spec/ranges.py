"""A parameter that is left to a search: `{ between = [low, high], log = true }`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from actors.parameter import Parameter
from sweep.spec.axes import is_list, number
from sweep.spec.problems import refuse_unknown

DIGITS = 4  # of a range's width, that a trial's value has
EDGE = 0.05  # the share of a range, at each end, that counts as its edge
FORM = "write { between = [low, high] }, and add log = true to search on a logarithmic scale."
TRUTHS = {"true": True, "false": False}  # YAML leaves them as text


@dataclass(frozen=True)
class Range:
    """The values from `low` to `high`. A *position* is a place among them, from 0 to 1 on their scale."""

    low: float
    high: float
    log: bool = False
    whole: bool = False

    def value_at(self, position: float) -> float:
        """Rounded, so that it can be read and copied into a spec."""
        if self.log:
            width = math.log(self.high / self.low)
            value = self.low * math.exp(width * position)
            width = min(width, 1) * value
        else:
            width = self.high - self.low
            value = self.low + width * position
        if self.whole:
            return round(value)
        return min(max(round(value, DIGITS - math.ceil(math.log10(width))), self.low), self.high)

    def is_at_edge(self, value: float) -> bool:
        return not self.value_at(EDGE) < value < self.value_at(1 - EDGE)


def is_range(written: Any) -> bool:
    return isinstance(written, Mapping) and "between" in written


def parse_range(written: Mapping[str, Any], parameter: Parameter | None = None) -> Range:
    """Raises ValueError if the range is malformed, or has values that `parameter` does not take."""
    refuse_unknown(written, ["between", "log"])
    ends, log = written["between"], TRUTHS.get(str(written.get("log", False)).lower())
    if not is_list(ends) or len(ends) != 2 or log is None:
        raise ValueError(FORM)
    low, high = (float(number(end)) for end in ends)
    if not (low < high and math.isfinite(high - low)):
        raise ValueError(f"the ends must be finite, and the lower one first, but are {low:g} and {high:g}.")
    if log and not (low > 0 and math.isfinite(high / low)):
        raise ValueError("with log = true, the ends are values, not exponents, and must be above 0.")
    if parameter is None:
        return Range(low, high, log)
    if parameter.depth or parameter.only_words:
        raise ValueError(f"must be {parameter.domain()}, and only a single number can have a range.")
    for end in (low, high):
        if not (parameter.allows(end) or end == parameter.above):
            raise ValueError(f"must be {parameter.domain()}, but the range has the end {end:g}.")
    return Range(low, high, log, parameter.whole)
