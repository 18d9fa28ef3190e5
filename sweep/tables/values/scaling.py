"""The one map that takes a whole table or log to losses in [0, 1], and back."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.messages.errors import InputError
from sweep.tables.options import TableOptions, setting
from sweep.tables.rounds import RoundBlock, Rounds

SCALED = "all were min-max scaled to [0, 1]"


@dataclass(frozen=True)
class Scaling:
    low: float
    high: float
    is_reward: bool

    def to_losses(self, values: np.ndarray) -> np.ndarray:
        losses = self.high - values if self.is_reward else values - self.low
        losses /= self.high - self.low
        losses += 0.0  # -0.0 would give equal tables different fingerprints
        return losses

    def to_values(self, losses: np.ndarray) -> np.ndarray:
        lengths = losses * (self.high - self.low)
        return self.high - lengths if self.is_reward else self.low + lengths

    def describe(self) -> str:
        if (self.low, self.high, self.is_reward) == (0, 1, False):
            return "The values are losses in [0, 1], used as they are."
        best, worst = (self.high, self.low) if self.is_reward else (self.low, self.high)
        kind = "rewards" if self.is_reward else "losses"
        return f"The values are {kind}, mapped linearly: {best:.10g} is a loss of 0, and {worst:.10g} of 1."


class Extent:
    """The least and the greatest value of a table, gathered as its rounds go by."""

    def __init__(self, rounds: Rounds, options: TableOptions) -> None:
        self.rounds, self.options = rounds, options
        self.low, self.high = math.inf, -math.inf
        self.sizes: np.ndarray | None = None  # of each arm's early values
        self.stated = options.scale if isinstance(options.scale, tuple) else None
        if options.scale == "none":
            self.stated = (0, 1)

    def include(self, block: RoundBlock) -> None:
        lines, values = block
        if self.sizes is None:
            self.sizes = np.abs(values).max(axis=0)
        self.low, self.high = min(self.low, float(values.min())), max(self.high, float(values.max()))
        if self.stated and (self.low < self.stated[0] or self.high > self.stated[1]):
            low, high = self.stated
            row, arm = np.argwhere((values < low) | (values > high))[0]
            raise InputError(
                f"{self.rounds.locate(lines[row], arm)}: {values[row, arm]:.10g} is outside "
                f"[{low:g}, {high:g}], the range that scale states. "
                f"Widen it, or use {setting('scale', 'minmax')}."
            )

    def scaling(self, notices: list[str]) -> Scaling:
        is_reward, low, high = self.options.values == "reward", self.low, self.high
        if not self.options.is_direction_given:
            notices.append(f"Lower counts as better. If higher is, add {setting('values', 'reward')}.")
        if self.stated:
            return Scaling(*self.stated, is_reward)
        if self.options.scale == "auto" and low >= 0 and high <= 1:
            return Scaling(0, 1, is_reward)
        if not 0 < high - low < math.inf:
            raise InputError(
                f"{self.rounds.name}: the values run from {low:g} to {high:g}, which gives no range "
                f"to scale by. State one, as in {setting('scale', '0,100')}."
            )
        if self.options.scale == "auto":
            notices.append(f"The values run from {low:.10g} to {high:.10g}, so {SCALED}.")
        if self.sizes is not None and self.sizes.max() / 100 > self.sizes.min() > 0:
            small, large = self.rounds.arms[self.sizes.argmin()], self.rounds.arms[self.sizes.argmax()]
            notices.append(
                f"{large!r} is over 100 times the size of {small!r}. If they measure different things, "
                "choose the arms with columns (--columns)."
            )
        return Scaling(low, high, is_reward)
