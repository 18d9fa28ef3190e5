"""A table's rounds in order, as the wide and the long form both give them, and their missing values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.tables.options import setting


class RoundBlock(NamedTuple):
    """Consecutive rounds."""

    lines: np.ndarray  # for each round, a line of the source that belongs to it
    values: np.ndarray  # a column per arm; NaN where missing


@dataclass(frozen=True)
class Rounds:
    name: str
    arms: list[str]
    left_out: dict[str, str]
    blocks: Iterator[RoundBlock]  # oldest first
    locate: Callable[[float, int], str]  # a line and an arm, as a message gives them
    advice: str = ""  # what else may be wrong if values are missing
    question: str = ""  # see `Table.question`


def complete(rounds: Rounds, policy: str, notices: list[str]) -> Iterator[RoundBlock]:
    """The blocks of `rounds` with no value missing, and at least two rounds in all."""
    total = kept = filled = 0
    gaps = np.zeros(len(rounds.arms), dtype=np.int64)
    first_gap = ""
    last = np.full(len(rounds.arms), np.nan)
    for lines, values in rounds.blocks:
        total += len(lines)
        if (absent := np.isnan(values)).any():
            gaps += absent.sum(axis=0)
            row, arm = np.argwhere(absent)[0]
            first_gap = first_gap or rounds.locate(lines[row], arm)
            if policy == "fill":
                values = _carry_forward(values, last)
            elif policy == "zero":
                values = np.where(absent, 0, values)
            last = values[-1]
            whole = ~np.isnan(values).any(axis=1)
            lines, values = lines[whole], values[whole]
            filled += int(absent[whole].sum())
        else:
            last = values[-1]
        kept += len(lines)
        if len(lines) and not (first_gap and policy == "error"):
            yield RoundBlock(lines, values)

    worst = ", ".join(f"{rounds.arms[arm]!r} ({gaps[arm]:,})" for arm in np.argsort(-gaps)[:5] if gaps[arm])
    choose = f"The arms that lack most are {worst}; choose others with columns (--columns)."
    choose = f"{choose} {rounds.advice}".strip()
    if first_gap and policy == "error":
        drop = f"{setting('missing', 'drop')}, " * (kept >= 2)
        raise InputError(
            f"{first_gap}: a value is missing. That is so in {total - kept:,} of {counted(total, 'round')}. "
            f"Add {drop}{setting('missing', 'fill')} or, if a gap means 0, {setting('missing', 'zero')}. "
            f"{choose}"
        )
    if kept < 2 and first_gap:
        raise InputError(
            f'{rounds.name}: missing = "{policy}" leaves {kept} of {counted(total, "round")}, '
            f"and a table needs two or more. {choose}"
        )
    if kept < 2:
        raise InputError(f"{rounds.name}: a table needs two rounds or more, and this has {kept}.")
    if kept < total:
        why = "for a missing value" if policy == "drop" else "at the start, before every arm had a value"
        notices.append(f"Dropped {total - kept:,} of {total:,} rounds {why}. Most were missing in {worst}.")
    if filled:
        filling = "0" if policy == "zero" else "the arm's last value"
        notices.append(f"Filled {counted(filled, 'missing value')} with {filling}.")


def _carry_forward(values: np.ndarray, last: np.ndarray) -> np.ndarray:
    values = np.vstack([last, values])
    sources = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(sources), axis=0)[1:]
