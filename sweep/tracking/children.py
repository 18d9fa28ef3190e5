"""What MLflow shows of a cell, or with `--track run` of a run."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from actors.fingerprint import digest
from sweep.analysis.summary import ESTIMATED, LABELS, STATISTICS, STOPPING_TIME, interval_of, summarise
from sweep.messages.labels import UNPROVEN, cell_label, sizes_of
from sweep.spec.metrics import Metric
from sweep.store.reader import ResultsReader
from sweep.store.schema import GAPS, NEW_CURVES, SCHEMAS, cell_of_run
from sweep.tracking.destination import MAX_NAME_LENGTH

PHASE_COLUMNS = ("start", "rounds", "eta", "threshold", "estimate", "sum_r2", "sum_v2", "loss")
CURVES = ("regret", "pseudo_regret", "outcome", *GAPS)  # and the metric's. Each more slows MLflow down.
CELL_METRICS = (
    *(column for name in ESTIMATED for column in interval_of(name)),
    *("phases_mean", "q1", "q2", "bound", "runs", "eta"),
)
RUN_METRICS = (*ESTIMATED, "phases", "q1", "q2", "bound", "eta")
MAX_RECORDED_ARMS = 10
MAX_PARAMETER_LENGTH = 6000
MAX_REPLICATES = 200  # MLflow takes in only some thousand points a second, and a cell may have 20,000 runs


@dataclass
class Child:
    key: str  # a cell_id or a run_id
    name: str
    params: dict[str, str]
    metrics: list[tuple[str, float, int]] = field(default_factory=list)  # key, value, step
    tags: dict[str, str] = field(default_factory=dict)

    def add(self, key: str, values: Any, steps: Any = (0,)) -> None:
        points = zip(values, steps, strict=False)
        self.metrics += [
            (key, float(value), step) for value, step in points if isinstance(value, int | float)
        ]


def describe_cell(row: Mapping[str, Any], key: str) -> Child:
    """A child with the parameters of a row of the results, and no results yet."""
    params = {name: row[name] for name in ("algorithm", "losses")} | sizes_of(row) | json.loads(row["params"])
    params |= {f"losses.{name}": value for name, value in json.loads(row["loss_params"]).items()}
    texts = {_safe(name): str(value)[:MAX_PARAMETER_LENGTH] for name, value in params.items()}
    tags = {
        name: str(row[name]).lower()
        for name in ("in_theorem", "full_information")
        if row.get(name) is not None
    }
    tags |= {name: row[name][:MAX_NAME_LENGTH] for name in LABELS if row.get(name)}
    tags |= {"proof": "none"} if row["algorithm"] == UNPROVEN else {}
    return Child(key, cell_label(row)[:MAX_NAME_LENGTH], texts, tags=tags)


def scored_runs(results: ResultsReader) -> pl.DataFrame:
    return results.scores(
        results.metric(), [name for name in SCHEMAS["runs"] if name != "pulls"], trials=True
    )


def content_digests(results: ResultsReader, runs: pl.DataFrame, by: str) -> dict[str, str]:
    """For each child, a digest that changes when what MLflow should show of it does.

    A run's id settles its numbers. A metric, labels and more detail count only where a spec asked for them,
    so that the children which a release logged stand.
    """
    metric, details = results.metric(), results.details()
    members = runs.group_by(key=by).agg(pl.col("run_id").str.join(), pl.col("cell_id", *LABELS).first())
    found = {}
    for key, ids, cell, *labels in members.iter_rows():
        asked = [*labels, *sorted({detail.key for detail in details[cell]})]
        if metric != Metric():
            asked += [metric.written, all(not detail.legacy for detail in details[cell])]
        found[key] = digest(ids, *filter(None, asked))
    return found


def children(results: ResultsReader, runs: pl.DataFrame, by: str) -> Iterator[Child]:
    """A child for each value of the column `by` in these `scored_runs`: "cell_id" or "run_id"."""
    cells, metric = runs["cell_id"].unique().to_list(), results.metric()
    drawn = dict.fromkeys([*CURVES, *[metric.name] * (metric.name in NEW_CURVES)])
    series = {
        "curve": _means(results.pieces("curves", cells), by, "t", tuple(drawn)),
        "phase": _means(results.pieces("phases", cells), by, "phase", PHASE_COLUMNS),
    }
    records = _means(_records(results, cells), by, "t", ("value",), "name") if results.recorded else {}
    summaries, winners = {}, {search["result"] for search in results.searches}
    if by == "cell_id":
        summaries = summarise(runs, metric).rows_by_key("cell_id", named=True, unique=True)
    for (key,), group in runs.group_by(by, maintain_order=True):
        row = group.row(0, named=True) | summaries.get(key, {})
        child = describe_cell(row, str(key))
        child.tags["metric"] = f"{'maximize' if row['maximize'] else 'minimize'} {metric.name}"
        if winners:
            child.tags["search"] = "fresh" if row["cell_id"] in winners else "trial"
        # MLflow cannot compare parameters as numbers, so numeric axes are metrics too
        axes = json.loads(row["resolved_params"]) | sizes_of(row)
        axes |= {f"losses.{name}": value for name, value in json.loads(row["resolved_loss_params"]).items()}
        found = {name: row[name] for name in (CELL_METRICS if summaries else RUN_METRICS)}
        found |= {metric.name + name[5:]: row[name] for name in (STATISTICS if summaries else ["score"])}
        if summaries and (row["unstopped"] < row["runs"] or metric.name == STOPPING_TIME):
            found["unstopped"] = row["unstopped"]
        for name, value in (axes | {k: v for k, v in found.items() if v is not None}).items():
            child.add(_safe(name), [value])
        if summaries:
            # A metric such as eta is also a parameter, whose one point a series would clash with.
            own = {} if metric.name in axes or metric.name in found else {metric.name: "score"}
            for name, column in ({"regret": "regret", "phases": "phases"} | own).items():
                child.add(_safe(name), group[column].head(MAX_REPLICATES), range(MAX_REPLICATES))
        else:
            child.params |= {name: str(row[name]) for name in ("seed", "table_seed")}
            seeds = f" seed={row['seed']} table_seed={row['table_seed']}"
            child.name = child.name[: MAX_NAME_LENGTH - len(seeds)] + seeds
        for prefix, step in (("curve", "t"), ("phase", "phase")):
            if (means := series[prefix].get((key,))) is not None:
                for name in means.drop(by, step).columns:
                    child.add(f"{prefix}/{name}", means[name], means[step])
        for (name,), means in records[key,].group_by("name") if (key,) in records else ():
            child.add(f"record/{_safe(name)}"[:MAX_NAME_LENGTH], means["value"], means["t"])
        yield child


def _records(results: ResultsReader, cells: list[str]) -> Iterator[pl.DataFrame]:
    """With the arm in the name, as in `w.0`."""
    for piece in results.pieces("records", cells):
        first_arms = piece.filter(pl.col("arm").fill_null(0) < MAX_RECORDED_ARMS)
        yield first_arms.with_columns(name=pl.concat_str("name", "arm", separator=".", ignore_nulls=True))


def _means(
    pieces: Iterable[pl.DataFrame], by: str, step: str, columns: tuple[str, ...], *keys: str
) -> dict[Any, pl.DataFrame]:
    """The mean of each column at each step, over the runs of each child. One piece is held at a time."""
    values, counts = pl.col(columns), {name: f"{name} count" for name in columns}
    sums = [
        piece.with_columns(cell_of_run())
        .group_by(by, step, *keys)
        .agg(values.sum(), values.count().name.suffix(" count"), runs=pl.len())
        for piece in pieces
    ]
    if not sums:
        return {}
    totals = pl.concat(sums).group_by(by, step, *keys).sum()
    # Rounded, because a sum's last bits change from call to call, and MLflow would keep both points
    means = (
        pl.when(pl.col(count) > 0).then(pl.col(name) / pl.col(count)).round_sig_figs(10).alias(name)
        for name, count in counts.items()
    )
    reached = ["runs"] if step == "phase" else []
    return totals.select(by, step, *keys, *means, *reached).sort(step).partition_by(by, as_dict=True)


def _safe(key: str) -> str:
    return re.sub(r"[^\w.-]", "_", key)[:MAX_NAME_LENGTH]
