"""A summary as rows of text, for a terminal or a notebook."""

from dataclasses import dataclass

import polars as pl

from sweep.analysis.comparisons import badness
from sweep.analysis.searches import search_notes
from sweep.analysis.summary import RATE, STOPPING_TIME, summarise
from sweep.messages.display import Block, html_table
from sweep.messages.labels import algorithm_label, cell_label, counted, table_label
from sweep.report.wording import MARKS, Row, marks_of
from sweep.spec.metrics import OF_A_LOG, TITLES, Metric
from sweep.store.reader import ResultsReader

BRIEF_TABLES, BRIEF_ROWS, MOST_FAILURES = 12, 20, 5
FILES = ("file", "log")
BOUNDED = ("regret", "pseudo_regret")  # the metrics whose mean a proven bound is about
ONE_DRAW = "With one table, ± is about that draw alone. To speak of a random family, raise `tables`."
NO_RESTART = 'With the preset "paper" no restart can realistically fire, so eta stays at eta0.'
OCCURRED = "Regret is against the losses that occurred, not those that a fixed arm would have provoked."
ON_A_LOG = "On a log, ± covers only the seeds. `sweep advise` also allows for the chance in the rows."


@dataclass(frozen=True)
class TextTable:
    """A block of rows for each table of losses, best first. `hidden` counts the cells that are left out."""

    headings: list[str]
    blocks: list[Block]
    notes: list[str]
    hidden: int


def shown_runs(results: ResultsReader, metric: Metric) -> pl.DataFrame:
    """The scored runs, where those on a log go by their outcome if a log cannot have the metric."""
    runs, is_log = results.scores(metric), pl.col("source") == "log"
    if by_outcome(metric) and "log" in runs["source"]:
        return pl.concat([runs.filter(~is_log), results.scores(Metric("outcome")).filter(is_log)])
    return runs


def by_outcome(metric: Metric) -> bool:
    """Whether logs are shown by their outcome, when the rest are shown by this metric."""
    return metric.name == "outcome" or (metric.name in TITLES and metric.name not in OF_A_LOG)


def shown_cells(results: ResultsReader, metric: Metric) -> pl.DataFrame:
    """The summary of `shown_runs`, table by table and best first. A game's regret is no measure of merit."""
    cells = summarise(shown_runs(results, metric), metric).with_row_index("position")
    merit = [pl.col("duality_gap_mean")] * (metric.name == "regret") + [pl.col("censored"), badness()]
    return cells.sort(pl.col("position").min().over("table_id"), *merit, nulls_last=True, maintain_order=True)


def text_table(results: ResultsReader, metric: Metric, brief: bool = False) -> TextTable:
    """`brief` leaves out what would scroll away. A column that would be empty is left out too."""
    cells = shown_cells(results, metric)
    tables = cells.partition_by("table_id")[: BRIEF_TABLES if brief else None]
    shown = [table.head(BRIEF_ROWS) if brief else table for table in tables]
    stops = metric.name == STOPPING_TIME or bool((cells["unstopped"] < cells["runs"]).any())
    texts = [[_texts(cell, metric, stops) for cell in table.to_dicts()] for table in shown]
    rows = [row for some in texts for row in some]
    used = [key for key in (rows[0] if rows else ()) if key == "mean" or any(row[key] for row in rows)]
    titles = (
        "mean outcome" if log and by_outcome(metric) else metric.title for log in cells["source"] == "log"
    )
    names = {
        "mean": " or ".join(dict.fromkeys(titles)),
        "gap ±": "± 95%",
    }
    blocks = [
        (_title(table), [[row[key] for key in used] for row in some])
        for table, some in zip(tables, texts, strict=True)
    ]
    notes = notes_on(pl.concat([cells.clear(), *shown]), metric)
    if metric.name in BOUNDED and cells.filter(algorithm="recent_arm")["bound"].count():
        notes.append("recent_arm's bound has the constants of its proof; the paper states only its order.")
    stuck = cells.filter(algorithm="recent_arm_adaptive", in_theorem=True, phases_mean=1)
    notes += [NO_RESTART] * bool(len(stuck)) + search_notes(results)
    return TextTable(
        [names.get(key, key) for key in used] or ["algorithm"], blocks, notes, len(cells) - len(rows)
    )


def notebook_table(results: ResultsReader) -> str:
    """The brief table as HTML, with what has failed or is pending."""
    table, failures = text_table(results, results.metric(), brief=True), results.failures
    notes = list(table.notes)
    if table.hidden:
        notes.append(f"… and {counted(table.hidden, 'more cell')}, which summary() has.")
    notes += [f"Failed: {cell_label(row)}: {row['error']}" for row in failures[:MOST_FAILURES].to_dicts()]
    if hidden := len(failures[MOST_FAILURES:]):
        notes.append(f"… and {counted(hidden, 'more failed cell')}, which failures has.")
    if pending := int(results.status()["pending"].sum()):
        notes.append(f"This lacks {counted(pending, 'pending run')}.")
    runs = sum(len(part.read("runs", ["seed"])) for part in results.parts)
    title = f"{results.manifest['name']}: {counted(runs, 'run')} in {results}"
    return html_table(title, table.headings, table.blocks, notes)


def notes_on(cells: pl.DataFrame, metric: Metric) -> list[str]:
    """What the marks of these cells mean, and what else a reader of their means must know."""
    marks = {mark for cell in cells.to_dicts() for mark in marks_of(cell, plugins=True)}
    notes = [f"{mark} {meaning}." for mark, meaning in MARKS.items() if mark in marks]
    lacking = (
        cells.filter(pl.col("source") != "log").select(pl.col("runs") - pl.col("score_runs")).sum().item()
    )
    if lacking and metric.name != STOPPING_TIME:
        notes.append(f"The figures leave out {counted(lacking, 'run')} with no {metric.title}.")
    return notes + caveats(cells, metric) + [ON_A_LOG] * ("log" in cells["source"])


def caveats(cells: pl.DataFrame, metric: Metric) -> list[str]:
    """What the intervals and the regret of these cells are about, where that is easily mistaken."""
    one_draw = cells.filter(~pl.col("source").is_in(FILES), tables=1)
    provoked = metric.name.endswith("regret") and cells["source"].is_in(["adversary", "game"]).any()
    return [ONE_DRAW] * bool(len(one_draw)) + [OCCURRED] * provoked


def _title(cells: pl.DataFrame) -> str:
    first, runs = cells.row(0, named=True), "–".join(f"{n:,}" for n in sorted({*cells["runs"]}))
    if first["source"] == "log" or first["maximize"]:
        about = f"{'higher' if first['maximize'] else 'lower'} is better; "
    else:
        about = (
            ""
            if first["source"] in ("adversary", "game") or first["q2"] is None
            else f"Q2 = {first['q2']:.4g}; "
        )
    tables = f", on {counted(first['tables'], 'table')}" * (first["source"] not in FILES)
    return f"{table_label(first)}  ({about}runs per cell: {runs}{tables})"


def _texts(cell: Row, metric: Metric, stops: bool) -> dict[str, str]:
    """A cell's row, by column. It is empty where the cell has no number."""

    def shown(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    def half_width(name: str) -> float | None:
        return None if cell[f"{name}_high"] is None else cell[f"{name}_high"] - cell[f"{name}_mean"]

    mean, half, is_log = cell["score_mean"], half_width("score"), cell["source"] == "log"
    size, is_rate = max(abs(mean or 0), half or 0), metric.name == RATE and not is_log
    if is_log:
        form = "#,.5g"
    elif metric.name.endswith("regret") and metric.name != "simple_regret":
        form = ",.1f" if size >= 1 else ".3f"
    else:
        form = ",.1f" if size >= 100 else ".3g"
    spread = (
        () if is_rate or is_log else ("sd", "median", "q05" if cell["maximize"] else "q95")
    )  # the bad tail
    return {
        "algorithm": " ".join([algorithm_label(cell), *marks_of(cell, plugins=True)]),
        "eta": shown(cell["eta"], ".3g") * (metric.name != "eta"),
        "mean": shown(mean, form),
        "± 95%": shown(half, ",.2g" if "g" in form else form) * (not is_rate),
        "95% interval": f"{cell['score_low']:.2g} to {cell['score_high']:.2g}"
        if is_rate and half is not None
        else "",
        **{
            name: shown(cell[f"score_{name}"], form) * (name in spread)
            for name in ("sd", "q05", "median", "q95")
        },
        "did not stop": f"{cell['unstopped']:,}" * stops,
        "phases": shown(cell["phases_mean"], ".3g") * (metric.name != "phases"),
        "bound": shown(cell["bound"], ",.0f") * (metric.name in BOUNDED),
        "decisions": shown(cell["decisions_mean"], ",.0f"),
        "duality gap": shown(cell["duality_gap_mean"], ".3g"),
        "gap ±": shown(half_width("duality_gap"), ".2g"),
        "last round's": shown(cell["last_duality_gap_mean"], ".3g"),
    }
