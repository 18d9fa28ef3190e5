"""What theory says of finished runs: their bounds, whether a theorem covers them, and any warnings."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from actors.engine.job import describe
from sweep.plan.batching import Runs
from sweep.plan.grid import Cell, Setting
from sweep.spec.settings import PathLengths, rule_with, table_variables


@dataclass(frozen=True)
class Verdicts:
    """The arrays have an entry per run, which is NaN where there is nothing to say."""

    bound: np.ndarray
    in_theorem: np.ndarray
    warnings: list[tuple[Cell, str]] = field(default_factory=list)
    errors: dict[int, str] = field(default_factory=dict)  # by the setting whose methods raised them


def judge(runs: Runs, lengths: np.ndarray) -> Verdicts:
    """`lengths` has Q1, Q2 and Q11 for each run, or one row for all."""
    verdicts = Verdicts(*np.full((2, len(runs)), np.nan))
    for index, setting in enumerate(runs.settings):
        own = runs.setting == index
        theirs = lengths if len(lengths) == 1 else lengths[own]
        try:
            in_theorem = np.array(_answers(setting, "in_theorem", theirs), float)
            if runs.losses.suits_theorems:
                verdicts.bound[own] = np.array(_answers(setting, "bound", theirs), float)
                verdicts.in_theorem[own] = in_theorem
            else:
                verdicts.in_theorem[own] = 0 * in_theorem
            texts = dict.fromkeys(text for some in _answers(setting, "warnings", theirs) for text in some)
            verdicts.warnings.extend((setting.cell, text) for text in texts)
        except Exception as error:
            verdicts.errors[index] = describe(error)
    return verdicts


def _answers(setting: Setting, method: str, lengths: np.ndarray) -> list[Any]:
    """One answer, if the method gets by without the path lengths. Otherwise one for each row of them."""
    K, T = setting.cell.losses.K, setting.cell.losses.T
    rule = rule_with(setting.cell.algorithm.load(), setting.values, {"K": K, "T": T})
    ask = getattr(rule, method)
    try:
        return [ask()]
    except AttributeError:
        if setting.cell.detail.lean and np.isnan(lengths).all():
            return [[] if method == "warnings" else np.nan]
        answers = []
        for row in lengths.tolist():
            vars(rule).update(table_variables(K, T, PathLengths(*row)), **setting.values)
            answers.append(ask())
        return answers
