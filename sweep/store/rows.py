"""From finished batches to the rows of the results."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from actors.engine.batch import BatchResult
from sweep.plan.batching import Runs
from sweep.plan.verdicts import Verdicts
from sweep.spec.metrics import NEED_EVERY_ARM
from sweep.store.schema import BEST_ARM, GAPS, SCHEMAS

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Finished:
    runs: Runs
    outcome: BatchResult
    verdicts: Verdicts


def to_frames(batches: Sequence[Finished]) -> dict[str, pl.DataFrame]:
    """The rows of each kind, for batches that are kept in the same detail.

    NumPy works on each batch and Polars on all at once, since each of its calls costs much more.
    """
    settings: list[dict[str, Any]] = []
    columns: dict[str, dict[str, list[np.ndarray]]] = {kind: defaultdict(list) for kind in SCHEMAS}
    count = 0
    for batch in batches:
        plain = _columns(batch)
        for kind, found in (_as_replayed(batch, plain) if batch.outcome.replayed else plain).items():
            for name, column in found.items():
                offset = {"run": count, "setting": len(settings)}.get(name)
                columns[kind][name].append(column + offset if offset else column)
        settings += [setting.columns for setting in batch.runs.settings]
        count += len(batch.runs.seeds)

    pulls = np.concatenate(columns["runs"].pop("pulls"))
    frames = {
        kind: pl.DataFrame({name: np.concatenate(parts) for name, parts in found.items()}, nan_to_null=True)
        for kind, found in columns.items()
    }
    runs, schema = frames["runs"], {name: SCHEMAS["runs"][name] for name in settings[0]}
    runs = runs.hstack(pl.DataFrame(settings, schema=schema)[runs["setting"]])
    ends = np.concatenate([[0], np.cumsum(runs["K"])])
    frames["runs"] = runs = runs.with_columns(
        run_id=pl.concat_str("cell_id", "table_seed", "seed", separator="-"),
        pulls=pl.Series(pa.LargeListArray.from_arrays(ends, pulls)),
    )
    if recorded := batches[0].runs.detail.record:
        frames["records"] = frames["records"].with_columns(
            name=pl.Series(recorded).gather(frames["records"]["name"])
        )
    for kind, frame in frames.items():
        if frame.is_empty():
            frames[kind] = SCHEMAS[kind].to_frame()
            continue
        # A run that is played again for its trace has its other rows already.
        wanted = runs["sound"] if kind == "traces" else runs["sound"] & runs["new"]
        frame = frame.with_columns(run_id=runs["run_id"].gather(frame["run"]))
        frame = frame if wanted.all() else frame.filter(wanted.gather(frame["run"]))
        absent = (pl.lit(None).alias(name) for name in SCHEMAS[kind] if name not in frame)
        frames[kind] = frame.with_columns(absent).select(SCHEMAS[kind].names()).cast(SCHEMAS[kind])
    return frames


def _columns(batch: Finished) -> dict[str, Columns]:
    """The numeric columns of each folder. `run` and `setting` count within the batch."""
    runs, outcome = batch.runs, batch.outcome
    run, rounds = np.arange(len(runs.seeds)), np.array(runs.detail.rounds(runs.losses.T))
    profile, phases, verdicts = outcome.profile, outcome.phases, batch.verdicts
    of_table = {name: getattr(profile, name) for name in ("best_arm", "best_loss", "q1", "q2", "q11")}
    curves = {
        name: outcome.curves[name] for name in (*GAPS, "loss", "stochastic_regret") if name in outcome.curves
    }
    if not runs.detail.lean:
        curves["regret"], curves["pseudo_regret"] = (
            outcome.loss - profile.best_curve,
            outcome.expected - profile.best_curve,
        )
        curves["dynamic_regret"] = outcome.loss - profile.dynamic_curve
    return {
        "runs": {
            "run": run,
            "setting": runs.setting,
            "seed": runs.seeds,
            "sound": (outcome.failed_at == 0) & ~np.isin(runs.setting, list(verdicts.errors)),
            "table_seed": runs.table_seeds,
            "bound": verdicts.bound,
            "in_theorem": verdicts.in_theorem,
            **{name: np.broadcast_to(values, len(run)) for name, values in of_table.items()},
            **{name: values[:, -1] for name, values in curves.items()},
            "new": runs.new,
            "eta": phases["eta"][phases["phase"] == 0],
            **{name: getattr(outcome, name) for name in BEST_ARM},
            "pulls": outcome.pulls.reshape(-1),
            "phases": np.bincount(phases["run"]),
        },
        "curves": {
            "run": np.repeat(run, len(rounds)),
            "t": np.tile(rounds, len(run)),
            **{name: values.reshape(-1) for name, values in curves.items()},
        },
        "phases": phases,
        "traces": _traces(outcome.trace, outcome.stopped_at),
        "records": _records(runs.detail.record, outcome.records, rounds),
    }


def _traces(trace: np.ndarray, stopped_at: np.ndarray) -> Columns:
    """A row for each round, up to the one in which a run stopped."""
    run, index = played = np.nonzero(~(np.arange(trace.shape[1]) >= stopped_at[: trace.size, None]))
    return {
        "run": run,
        "t": index + 1,
        **dict(zip(("arm", "loss", "probability"), trace[played].T, strict=True)),
    }


def _records(names: Sequence[str], records: Columns, rounds: np.ndarray) -> Columns:
    """A row for each number, but for those after a run has stopped. `name` is a position in `names`."""
    found = defaultdict(list)
    for position, name in enumerate(names):
        run, checkpoint, *arm = at = np.nonzero(~np.isnan(records[name]))
        columns = {"run": run, "t": rounds[checkpoint], "name": np.full(len(run), position)}
        columns |= {"arm": arm[0] * 1.0 if arm else np.full(len(run), np.nan), "value": records[name][at]}
        for column, values in columns.items():
            found[column].append(values)
    return {column: np.concatenate(parts) for column, parts in found.items()}


def _as_replayed(batch: Finished, plain: dict[str, Columns]) -> dict[str, Columns]:
    """Without what needs the other arms' losses, and without the rounds after a run's log ran out."""
    replayed, ends = batch.outcome.replayed, batch.runs.losses.file.ends.astype(np.int64)
    totals, decisions = (np.cumsum(replayed[name], axis=1) for name in ("totals", "decisions"))
    outcome, made = totals / np.where(decisions > 0, decisions, np.nan), decisions[:, -1].astype(np.int64)
    runs = {name: column for name, column in plain["runs"].items() if name not in NEED_EVERY_ARM}
    phases, traces = (
        {name: column[rows[first] <= made[rows["run"]]] for name, column in rows.items() if name != "sum_v2"}
        for rows, first in ((plain["phases"], "start"), (plain["traces"], "t"))
    )
    left = made[phases["run"]] - phases["start"] + 1
    phases["sum_r2"] = np.where(phases["rounds"] <= left, phases["sum_r2"], np.nan)
    phases["rounds"] = np.minimum(phases["rounds"], left)
    runs |= {
        "decisions": made,
        "outcome": outcome[:, -1],
        "pulls": replayed["pulls"].reshape(-1).astype(np.int64),
    }
    runs["phases"] = np.bincount(phases["run"], minlength=len(made))
    curves = {"run": np.repeat(runs["run"], len(ends)), "t": np.tile(ends, len(made))}
    curves |= {"decisions": decisions.reshape(-1), "outcome": outcome.reshape(-1)}
    records = plain["records"]
    records = {name: column[records["t"] <= made[records["run"]]] for name, column in records.items()}
    return {"runs": runs, "curves": curves, "phases": phases, "traces": traces, "records": records}
