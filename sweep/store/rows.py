"""From finished batches to the rows of the results."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from actors.engine.batch import BatchResult
from actors.engine.table import checkpoints
from sweep.plan.batching import Runs
from sweep.plan.verdicts import Verdicts
from sweep.store.schema import GAPS, SCHEMAS

Columns = dict[str, np.ndarray]
OF_EVERY_ARM = {"best_arm", "best_loss", "regret", "pseudo_regret", "dynamic_regret", "q1", "q2", "q11"}


@dataclass(frozen=True)
class Finished:
    runs: Runs
    outcome: BatchResult
    verdicts: Verdicts


def to_frames(batches: Sequence[Finished]) -> dict[str, pl.DataFrame]:
    """NumPy works on each batch and Polars on all at once, since each of its calls costs much more."""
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
    run, stops, traced = np.arange(len(runs.seeds)), checkpoints(runs.losses.T), outcome.trace.shape[1]
    profile, phases, verdicts = outcome.profile, outcome.phases, batch.verdicts
    regret, pseudo_regret = outcome.loss - profile.best_curve, outcome.expected - profile.best_curve
    of_table = {name: getattr(profile, name) for name in ("best_arm", "best_loss", "q1", "q2", "q11")}
    gaps = {name: outcome.curves[name] for name in GAPS if name in outcome.curves}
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
            **{name: values[:, -1] for name, values in gaps.items()},
            "new": runs.new,
            "eta": phases["eta"][phases["phase"] == 0],
            "loss": outcome.loss[:, -1],
            "regret": regret[:, -1],
            "pseudo_regret": pseudo_regret[:, -1],
            "dynamic_regret": outcome.loss[:, -1] - profile.dynamic_loss,
            "stochastic_regret": outcome.stochastic_regret,
            "pulls": outcome.pulls.reshape(-1),
            "phases": np.bincount(phases["run"]),
        },
        "curves": {
            "run": np.repeat(run, len(stops)),
            "t": np.tile(stops, len(run)),
            "regret": regret.reshape(-1),
            "pseudo_regret": pseudo_regret.reshape(-1),
            **{name: values.reshape(-1) for name, values in gaps.items()},
        },
        "phases": phases,
        "traces": {
            "run": np.repeat(run, traced),
            "t": np.tile(np.arange(1, traced + 1), len(run)),
            **dict(zip(("arm", "loss", "probability"), outcome.trace.reshape(-1, 3).T, strict=True)),
        },
    }


def _as_replayed(batch: Finished, plain: dict[str, Columns]) -> dict[str, Columns]:
    """Without what needs the other arms' losses, and without the rounds after a run's log ran out."""
    replayed, ends = batch.outcome.replayed, batch.runs.losses.file.ends.astype(np.int64)
    totals, decisions = (np.cumsum(replayed[name], axis=1) for name in ("totals", "decisions"))
    outcome, made = totals / np.where(decisions > 0, decisions, np.nan), decisions[:, -1].astype(np.int64)
    runs = {name: column for name, column in plain["runs"].items() if name not in OF_EVERY_ARM}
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
    return {"runs": runs, "curves": curves, "phases": phases, "traces": traces}
