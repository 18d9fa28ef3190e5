"""Reads results folders as Polars frames, with each run once."""

import functools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from actors.fingerprint import is_built_in
from sweep.messages.errors import InputError
from sweep.messages.labels import label, sizes_of
from sweep.plan.detail import Detail
from sweep.spec.metrics import (
    NEED_EVERY_ARM,
    OF_A_LOG,
    Metric,
    WrittenMetric,
    parse_metric,
    recorded_field,
    refuse_unknown_metric,
)
from sweep.store.folder import Folder
from sweep.store.manifest import STATUS, read_json, read_manifest
from sweep.store.parts import Part, each_run_once, open_parts
from sweep.store.schema import BEST_ARM, CELL_COLUMNS, REAL, SCHEMAS, TEXT, WHOLE, cell_of_run

CELL_SCHEMA = {name: SCHEMAS["runs"][name] for name in CELL_COLUMNS}
# At a million runs, these columns of `runs` would double the memory that an analysis takes.
BULKY = ("run_id", "pulls")


class ResultsReader:
    """The runs that some folders held when this was made. The first folder gives the name and the metric."""

    def __init__(self, *folders: Folder) -> None:
        self.folders, self.manifests = folders, [read_manifest(folder) for folder in folders]
        # Read before the parts, which it must not be ahead of
        self.progress = [read_json(folder, STATUS) for folder in folders]
        self._stored = [part for folder in folders for part in open_parts(folder)]
        self.folder, self.manifest = folders[0], self.manifests[0]

    def __str__(self) -> str:
        return ", ".join(map(str, self.folders))

    @functools.cached_property
    def parts(self) -> list[Part]:
        return each_run_once(self._stored)

    @functools.cached_property
    def runs(self) -> pl.DataFrame:
        """With the cells in the order of the spec."""
        none = SCHEMAS["runs"].to_frame()
        return self._in_order([none, *(self._runs_of(part, none.columns) for part in self.parts)])

    @functools.cached_property
    def recorded(self) -> list[str]:
        """The names of the fields that some run has recorded."""
        return sorted({name for part in self._stored for name in part.detail.record})

    @property
    def searches(self) -> list[dict[str, Any]]:
        """The searches of each folder's last spec, each with its `ranges`, `trials` and `result`."""
        return [search for manifest in self.manifests for search in manifest.get("searches", [])]

    @functools.cached_property
    def trials(self) -> set[str]:
        """The `cell_id`s of searches' trials. The best are flattered by their luck, so none is a result."""
        trials = {cell for manifest in self.manifests for cell in manifest.get("trials", [])}
        grids = (manifest for manifest in self.manifests if "searches" not in manifest)
        return trials - {cell["cell_id"] for manifest in grids for cell in manifest["cells"]}

    @property
    def failures(self) -> pl.DataFrame:
        failures = [failure for status in self.progress for failure in status.get("failures", [])]
        rows = pl.DataFrame(failures, schema=CELL_SCHEMA | {"error": TEXT})
        return rows.unique("cell_id", keep="first", maintain_order=True)

    def read(self, kind: str, cells: Iterable[str] | None = None) -> pl.DataFrame:
        """The "curves", "phases", "traces" or "records" of all cells, or of those with these `cell_id`s."""
        rows = pl.concat([SCHEMAS[kind].to_frame(), *self.pieces(kind, cells)])
        return rows.sort(SCHEMAS[kind].names()[: 4 if kind == "records" else 2])

    def pieces(self, kind: str, cells: Iterable[str] | None = None) -> Iterator[pl.DataFrame]:
        """The rows that `read` gives, part by part, for those who cannot hold them all."""
        parts = each_run_once(self._stored, kind) if kind == "traces" else self.parts
        if cells is None:
            yield from (part.read(kind) for part in parts)
            return
        wanted = set(cells)
        for part, held in zip(parts, self._cells_by_part, strict=True):
            if kind == "traces" or wanted.intersection(held):  # a trace may come later than its run
                yield part.read(kind).filter(cell_of_run().is_in(wanted))

    def metric(self, asked: Metric | WrittenMetric | None = None) -> Metric:
        """The metric that was asked for, or else the spec's. Raises InputError if no run has the former."""
        usual = parse_metric(self.manifest.get("metric", "regret"))
        if asked is None or asked in (usual.name, usual):
            return usual
        try:
            metric = parse_metric(asked)
            refuse_unknown_metric(metric, self.recorded)
        except ValueError as error:
            raise InputError(f"metric: {error}") from None
        self.refuse_absent(metric)
        return metric

    def refuse_absent(self, metric: Metric) -> None:
        scores = self.scores(metric, ["source"], trials=True)
        if scores.is_empty() or scores["score"].count() or metric.name == "stopped_at":
            return
        name, details = metric.name, [part.detail for part in self.parts]
        if (scores["source"] == "log").all():
            cause = 'A log has no regret, since it lacks the other arms\' losses. Its metric is "outcome".'
        elif name in NEED_EVERY_ARM and any(detail.lean for detail in details):
            cause = "They were run with lean = true. Run the spec again without it."
        elif name in BEST_ARM and any(detail.legacy for detail in details):
            cause = f'An earlier version computed them. Run the spec again with metric = "{name}".'
        elif name in ("stochastic_regret", "simple_regret", "error"):
            cause = "It needs a family whose arms have means, such as stationary or piecewise."
        elif recorded_field(name, self.recorded):
            cause = f"If it has a number for each arm, name one, as in {name.partition('[')[0]}[0]."
        else:
            cause = "Choose another metric."
        raise InputError(f"No run in {self} has {name}. {cause}")

    def scores(
        self, metric: Metric, columns: Sequence[str] | None = None, trials: bool = False
    ) -> pl.DataFrame:
        """The runs for an analysis: `runs` without its bulky columns, or only these, and with five more.

        `score` is the metric, and `maximize` its direction on the run's table. `label` and `loss_label` are
        null where the spec gave none. `plugin` is true if the algorithm is one. A search's trials are
        left out, unless `trials`.
        """
        usual = [name for name in SCHEMAS["runs"] if name not in BULKY]
        field = recorded_field(metric.name, self.recorded)
        needed = ["cell_id", "table_id", "table_seed", "seed", "source", "loss_params"]
        kept = list(dict.fromkeys([*needed, *(columns or usual)]))
        read = list(dict.fromkeys([*kept, "run_id" if field else metric.name]))
        some = [SCHEMAS["runs"].to_frame().select(*kept, score=pl.lit(None, REAL), plugin=False)]
        for part in self.parts:
            frames = {"runs": self._runs_of(part, [name for name in read if name in SCHEMAS["runs"]])}
            frames |= {"records": part.read("records")} if field else {}
            plugin = not is_built_in(*next(iter(part.origins.items())))
            scores = metric_values(frames, metric, self.recorded)
            some.append(frames["runs"].select(*kept, score=scores, plugin=plugin))
        runs = self._in_order(some)
        if self.trials and not trials:
            runs = runs.filter(~pl.col("cell_id").is_in(self.trials))
        labels, loss_labels = self._labels
        logs = runs.filter(source="log")["loss_params"].unique() if metric.name == "outcome" else ()
        rewards = [options for options in logs if is_reward(options)]
        return runs.with_columns(
            maximize=pl.col("loss_params").is_in(rewards) if rewards else pl.lit(metric.maximize),
            label=_looked_up("cell_id", labels),
            loss_label=_looked_up("table_id", loss_labels),
        )

    def curve(self, metric: Metric, cells: Iterable[str]) -> pl.DataFrame:
        """The `run_id`, `t` and `score` of these cells at their checkpoints, if the metric has a curve."""
        if field := recorded_field(metric.name, self.recorded):
            rows = _of_field(self.read("records", cells), *field)
        elif metric.name in SCHEMAS["curves"]:
            rows = self.read("curves", cells).with_columns(value=pl.col(metric.name).cast(REAL))
        else:
            rows = SCHEMAS["records"].to_frame()
        return rows.select("run_id", "t", score="value").drop_nulls()

    def details(self) -> dict[str, set[Detail]]:
        """For each `cell_id`, the detail in which its runs are kept."""
        found = defaultdict(set)
        for part, cells in zip(self.parts, self._cells_by_part, strict=True):
            for cell in cells:
                found[cell].add(part.detail)
        return found

    def status(self) -> pl.DataFrame:
        """For each cell of each folder's last spec, how many runs are `done`, `failed` and `pending`."""
        keys = ["cell_id", "table_seed", "seed"]
        none = SCHEMAS["runs"].to_frame().select(keys)
        replaced = defaultdict(list)  # the cells whose runs in each detail are being computed again
        for cell, details in self.manifest.get("too_coarse", {}).items():
            for detail in details:
                replaced[Detail.from_json(detail)].append(cell)
        held = (p.read("runs", keys).filter(~pl.col("cell_id").is_in(replaced[p.detail])) for p in self.parts)
        runs = pl.concat([none, *held])
        asked = [_asked_runs(manifest, runs) for manifest in self.manifests]
        left = pl.concat(map(_runs_left, self.manifests, asked)).group_by("cell_id", maintain_order=True)
        done = (pl.concat(asked).unique() if asked[1:] else asked[0]).group_by("cell_id").len("done")
        cells = left.agg(pl.col(CELL_COLUMNS[1:]).first(), pl.col("left").max())
        cells = cells.join(done, on="cell_id", how="left", maintain_order="left")
        errors = self.failures.select("cell_id", "error")
        return cells.join(errors, on="cell_id", how="left", maintain_order="left").select(
            *CELL_COLUMNS,
            done=pl.col("done").fill_null(0).cast(WHOLE),
            failed=pl.col("left") * pl.col("error").is_not_null(),
            pending=pl.col("left") * pl.col("error").is_null(),
            error="error",
        )

    def sketch(self, table_id: str) -> dict[str, Any]:
        """A table's `arms`, and for the first of them their `opening` losses and `means` up to `ends`."""
        return next(filter(None, (read_json(each, f"tables/{table_id}.json") for each in self.folders)), {})

    @functools.cached_property
    def _cells_by_part(self) -> list[list[str]]:
        return [part.read("runs", ["cell_id"])["cell_id"].unique().to_list() for part in self.parts]

    def _in_order(self, runs: list[pl.DataFrame]) -> pl.DataFrame:
        ids = dict.fromkeys(cell["cell_id"] for manifest in self.manifests for cell in manifest["cells"])
        places = {cell: position for position, cell in enumerate(ids)}
        position = pl.col("cell_id").replace_strict(places, default=len(places), return_dtype=WHOLE)
        keys = position.alias("position"), "cell_id", "table_seed", "seed"
        # The parts of a large cell mostly follow each other, and then its rows need not be copied.
        rows = pl.concat(sorted(runs, key=lambda some: some.head(1).select(keys).rows()))
        order = rows.select(pl.arg_sort_by(keys)).to_series()
        return rows if order.is_sorted() else rows[order]

    def _runs_of(self, part: Part, columns: list[str]) -> pl.DataFrame:
        """Its runs, under names that tell them from those of other code or data with the same name."""
        runs = part.read("runs", columns)
        # A part's origins start with its algorithm and its losses. An opponent comes after them.
        for column, origin in zip(("algorithm", "losses"), part.origins.items(), strict=False):
            if column in columns and (suffix := self._suffixes.get(origin)):
                runs = runs.with_columns(pl.col(column) + f" ({suffix})")
        return runs

    @functools.cached_property
    def _suffixes(self) -> dict[tuple[str, str], str]:
        """What is added to the name of each origin that has a namesake.

        A bare name means what it meant in the last spec, so that code which picks runs by name gets that
        spec's, and otherwise the built-in. A plug-in beside a built-in becomes "exp3 (plug-in)". Another
        version, which only another folder can hold, takes that folder's name.
        """
        homes = {origin: part.folder for part in self._stored[::-1] for origin in part.origins.items()}
        meant = {what: True for what, version in homes if is_built_in(what, version)}
        meant |= {what: is_built_in(what, now) for what, now in self.manifest.get("origins", {}).items()}
        suffixes, firsts = {}, dict[tuple[str, bool], Folder]()
        for (what, version), home in sorted(homes.items(), key=lambda each: self.folders.index(each[1])):
            built_in = is_built_in(what, version)
            if firsts.setdefault((what, built_in), home) is not home:
                suffixes[what, version] = str(home)
            elif meant.get(what, built_in) != built_in:
                suffixes[what, version] = "built-in" if built_in else "plug-in"
        return suffixes

    @functools.cached_property
    def _labels(self) -> tuple[dict[str, str], dict[str, str]]:
        """The labels by `cell_id` and by `table_id`, each with whatever tells it from its namesakes."""
        written = {key: text for each in self.manifests[::-1] for key, text in each.get("labels", {}).items()}
        if not written:
            return {}, {}
        held = [self._runs_of(part, CELL_COLUMNS).unique("cell_id") for part in self.parts]
        cells = [cell for some in held for cell in some.to_dicts()]
        # A setting has its label also on the tables that an earlier spec ran without it.
        alike = {
            (c["algorithm"], c["params"]): written[c["cell_id"]] for c in cells if c["cell_id"] in written
        }
        for cell in cells:
            if text := alike.get((cell["algorithm"], cell["params"])):
                written.setdefault(cell["cell_id"], text)
        settings = {cell["cell_id"]: (cell["algorithm"], json.loads(cell["params"])) for cell in cells}
        tables = {
            cell["table_id"]: (cell["losses"], json.loads(cell["loss_params"]) | sizes_of(cell))
            for cell in cells
        }
        return _labelled(settings, written), _labelled(tables, written)


def metric_values(frames: Mapping[str, pl.DataFrame], metric: Metric, recorded: Iterable[str]) -> pl.Series:
    """The metric for each row of `frames["runs"]`. One of the `recorded` fields is read at its last round."""
    runs = frames["runs"]
    if field := recorded_field(metric.name, list(recorded)):
        last = (
            _of_field(frames["records"], *field).group_by("run_id").agg(pl.col("value").sort_by("t").last())
        )
        return runs.select("run_id").join(last, on="run_id", how="left", maintain_order="left")["value"]
    values = pl.col(metric.name).cast(REAL) if metric.name in runs else pl.lit(None, REAL)
    # Runs on a log make different numbers of decisions, so their totals cannot be compared.
    return runs.select(
        pl.when((pl.col("source") != "log") | (metric.name in OF_A_LOG)).then(values)
    ).to_series()


def is_reward(loss_params: str) -> bool:
    """Whether higher outcomes are better in the file that has these options."""
    return json.loads(loss_params).get("values") == "reward"


def differing(alike: Sequence[Mapping[str, Any]]) -> set[str]:
    """The keys whose values are not the same in all of these."""
    return {key for key in set().union(*alike) if any(each.get(key) != alike[0].get(key) for each in alike)}


def _labelled(things: Mapping[str, tuple[str, dict[str, Any]]], written: Mapping[str, str]) -> dict[str, str]:
    """`things` are names with their parameters. Under one label, each shows what differs among them."""
    by_label = defaultdict(list)
    for key in things.keys() & written.keys():
        by_label[written[key]].append(key)
    found = {}
    for text, keys in by_label.items():
        varied = differing([things[key][1] for key in keys])
        is_shared = len({things[key][0] for key in keys}) > 1
        for key in keys:
            name, params = things[key]
            shown = {each: value for each, value in params.items() if each in varied}
            found[key] = label(f"{text} ({name})" if is_shared else text, shown)
    return found


def _looked_up(column: str, texts: Mapping[str, str]) -> pl.Expr:
    if not texts:
        return pl.lit(None, TEXT)
    return pl.col(column).replace_strict(texts, default=None, return_dtype=TEXT)


def _of_field(records: pl.DataFrame, name: str, arm: int | None) -> pl.DataFrame:
    return records.filter(pl.col("name") == name, pl.col("arm").eq_missing(arm))


def _asked_runs(manifest: Mapping[str, Any], runs: pl.DataFrame) -> pl.DataFrame:
    """Those that a manifest asks for. It gives seeds and tables as a spec does: by a count, or as a list."""

    def among(column: str, seeds: int | list[int]) -> pl.Expr:
        return pl.col(column) < seeds if isinstance(seeds, int) else pl.col(column).is_in(seeds)

    if "searches" in manifest:  # which asks each cell for a number of `runs`
        return runs.filter(pl.col("cell_id").is_in([cell["cell_id"] for cell in manifest["cells"]]))
    by_tables = defaultdict(list)
    for cell in manifest["cells"]:
        by_tables[json.dumps(cell["tables"])].append(cell["cell_id"])
    runs = runs.filter(among("seed", manifest["seeds"]))
    asked = (
        runs.filter(pl.col("cell_id").is_in(ids), among("table_seed", json.loads(tables)))
        for tables, ids in by_tables.items()
    )
    return pl.concat([runs.clear(), *asked])


def _runs_left(manifest: Mapping[str, Any], done: pl.DataFrame) -> pl.DataFrame:
    """The cells of a manifest, each with the number of runs that are `left` after these."""

    def count(seeds: int | list[int]) -> int:
        return seeds if isinstance(seeds, int) else len(seeds)

    cells, counts = manifest["cells"], dict(done.group_by("cell_id").len().iter_rows())
    asked = (cell.get("runs") or count(cell["tables"]) * count(manifest["seeds"]) for cell in cells)
    left = [max(runs - counts.get(cell["cell_id"], 0), 0) for cell, runs in zip(cells, asked, strict=True)]
    return pl.DataFrame(cells, schema=CELL_SCHEMA).with_columns(left=pl.Series(left, dtype=WHOLE))
