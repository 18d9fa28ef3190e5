"""Does context help? A linear policy is fitted on the earlier rows, and valued on the held-out ones.

On a log, its value is the doubly robust estimate (Dudík, Langford and Li, 2011). With μ the fitted outcomes,
a row that logged the arm a with the chance p and got y scores the arm b at μ_b + [a = b]·(y − μ_a)/p.
No rule is played.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from sweep.advice.figures import figures
from sweep.advice.holdout import Fold, IntervalEstimator, StretchSums
from sweep.plan.contexts import ContextLogReplay, ContextTableReplay

PENALTIES = 1, 10, 100, 1000, 10_000
MOST_CELLS = 10**7  # of features or of fitted outcomes, at a time
FEW_VALUES = 5  # a column of numbers with no more is described value by value, and any other by thirds


@dataclass(frozen=True)
class _Rows:
    """A fold's rows in the order of its replay."""

    replay: ContextTableReplay | ContextLogReplay
    context: pl.DataFrame
    outcomes: np.ndarray  # of a table, a column for each arm
    arms: np.ndarray | None  # of a log

    def features(self, rows: slice) -> np.ndarray:
        assert self.replay.contexts.encoder
        return self.replay.contexts.encoder.encode_frame(self.context[rows])


def compare_contexts(
    earlier: Fold,
    held_out: Fold,
    fixed_arm: str,
    estimator: IntervalEstimator,
    rule: StretchSums | None = None,
) -> dict[str, Any]:
    """What choosing by context gains over the best answer without it, and for whom each arm wins.

    That answer is always `fixed_arm`, or the `rule` if one is given. Returns the `context` field of `Advice`.
    """
    past, rows = _rows_of(earlier), _rows_of(held_out)
    weights, fixed = _fit(past), held_out.arms.index(fixed_arm)
    weights = np.pad(weights, [(0, 0), (0, len(held_out.arms) - weights.shape[1])])  # for a late fixed arm
    sign, step = 1 if estimator.is_reward else -1, MOST_CELLS // max(weights.shape)
    parts = []
    for start in range(0, len(rows.outcomes), step):
        part = slice(start, start + step)
        fitted = rows.features(part) @ weights
        chosen = (sign * fitted[:, : held_out.replay.K]).argmax(axis=1)
        parts.append([chosen, *(_scores(rows, part, fitted, arms) for arms in (chosen, 0 * chosen + fixed))])
    chosen, by_context, by_arm = np.concatenate(parts, axis=1)

    places = (
        rows.replay.rows.places if isinstance(rows.replay, ContextLogReplay) else np.arange(len(chosen)) + 1
    )
    stretch, stretches = np.searchsorted(rows.replay.ends, places), len(rows.replay.ends)
    plays = np.bincount(chosen.astype(int), minlength=held_out.replay.K)

    def sums(scores: np.ndarray, size: float) -> StretchSums:
        return StretchSums(
            np.bincount(stretch, scores, stretches), np.bincount(stretch, None, stretches), size
        )

    policy = sums(by_context, held_out.effective_size(plays))
    gain = estimator.gain(policy, rule or sums(by_arm, held_out.sizes[fixed]), comparisons=1)
    helps = bool(gain.low > 0 and np.count_nonzero(plays) > 1)
    return {
        "columns": rows.context.columns,
        "helps": helps,
        "gain": figures(*gain),
        "against": "rule" if rule else "best_fixed",
        "winners": _winners(rows.context, chosen.astype(int), held_out.arms) if helps else [],
    }


def _rows_of(fold: Fold) -> _Rows:
    replay = fold.replay
    assert isinstance(replay, ContextTableReplay | ContextLogReplay) and replay.contexts.frame is not None
    if isinstance(replay, ContextTableReplay):
        return _Rows(replay, replay.contexts.frame, replay.values, None)
    assert replay.rows.origins is not None
    return _Rows(replay, replay.contexts.frame[replay.rows.origins], replay.rows.totals, replay.rows.arms)


def _scores(rows: _Rows, part: slice, fitted: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """An unbiased estimate of what each row would have given with its arm of `arms`."""
    each = np.arange(len(arms))
    if not isinstance(rows.replay, ContextLogReplay):
        return rows.outcomes[part][each, arms]
    logged, guess = rows.replay.rows, fitted[each, arms]
    return guess + (logged.arms[part] == arms) * logged.weights[part] * (rows.outcomes[part] - guess)


def _fit(rows: _Rows) -> np.ndarray:
    """A column of weights for each arm: one ridge model for all the arms, plus one for what each adds.

    So an arm with few rows is shrunk towards the others. Long files are thinned evenly.
    """
    every = slice(None, None, 1 + len(rows.outcomes) * rows.replay.contexts.d // MOST_CELLS)
    x, y = rows.features(every), rows.outcomes[every]
    if rows.arms is None:
        return _ridge(x, y - y.mean(axis=1, keepdims=True))  # only the arms' differences decide
    shared, arms = _ridge(x, y[:, None]), rows.arms[every]
    rest = y[:, None] - x @ shared
    return shared + np.hstack([_ridge(x[arms == arm], rest[arms == arm]) for arm in range(rows.replay.K)])


def _ridge(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Ridge regression, with the penalty that best predicts every third row. It spares the constant."""
    is_test, penalised = np.arange(len(x)) % 3 == 0, np.diag([1e-6, *[1.0] * (x.shape[1] - 1)])
    train, test = x[~is_test], x[is_test]
    gram, moments = train.T @ train, train.T @ y[~is_test]

    def error(penalty: float) -> float:
        return float(((test @ np.linalg.solve(gram + penalty * penalised, moments) - y[is_test]) ** 2).sum())

    return np.linalg.solve(gram + test.T @ test + min(PENALTIES, key=error) * penalised, x.T @ y)


def _winners(context: pl.DataFrame, chosen: np.ndarray, arms: list[str]) -> list[dict[str, Any]]:
    """The groups of the one column that best explains the policy, each with the arm that it mostly gets."""

    def described(cells: pl.Series) -> pl.DataFrame:
        counts = pl.DataFrame({"group": _groups(cells), "arm": chosen}).group_by("group", "arm").len()
        return (
            counts.sort("len", "arm", descending=[True, False])
            .group_by("group")
            .agg(pl.col("arm").first(), rows=pl.col("len").sum(), agree=pl.col("len").first())
            .sort("rows", "group", descending=[True, False])
            .with_columns(column=pl.lit(cells.name))
        )

    best = max(map(described, context), key=lambda groups: groups["agree"].sum() - len(groups))
    return [
        {"column": row["column"], "group": row["group"], "arm": arms[row["arm"]]}
        | {"share": row["rows"] / len(chosen), "agreement": row["agree"] / row["rows"]}
        for row in best.iter_rows(named=True)
    ]


def _groups(cells: pl.Series) -> pl.Series:
    """Each cell's group, in words."""
    if cells.dtype == pl.String or cells.n_unique() <= FEW_VALUES:
        return cells.cast(pl.String).str.replace(r"^(-?\d+)\.0$", "${1}").fill_null("missing")
    values = cells.to_numpy()
    low, high = np.nanquantile(values, [1 / 3, 2 / 3], method="lower")
    names = np.array([f"up to {low:g}", f"over {low:g}, up to {high:g}", f"over {high:g}", "missing"])
    return pl.Series(names[np.where(np.isnan(values), 3, np.searchsorted([low, high], values))])
