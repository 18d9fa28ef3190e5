"""What a folder's searches found. It is read from the record of them in its manifest."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from sweep.analysis.summary import LABELS, interval_of, named_after, summarise
from sweep.messages.errors import InputError
from sweep.messages.labels import label
from sweep.spec.metrics import Metric
from sweep.store.reader import CELL_SCHEMA, ResultsReader
from sweep.store.schema import REAL, TEXT, WHOLE

SearchRecord = Mapping[str, Any]

NAMING = ["algorithm", "params", "losses", "loss_params", "K", "T", "delay"]
TRIAL_SCHEMA = {"search": WHOLE, "of": TEXT, "trial": WHOLE, "point": TEXT, "cell_id": TEXT}
TRIAL_SCHEMA |= {"state": TEXT, "runs": WHOLE, "score": REAL}

FRESH = "These are a search's winners, measured again on tables and seeds that no trial saw."
WORST_FOUND = "A worst case is the worst that was found in these ranges. There may be worse ones."
ONE_TABLE = "The trials had one table, so a winner may suit that draw alone. Raise `tables`."
ONE_FILE = (
    "A file is one table, so only its seeds are fresh, and the figure may flatter the winner on new data. "
    "`sweep advise` holds rows out."
)
WIDEN = "Where the parameter allows it, try a wider range."
MOST_EDGES = 5
UNFINISHED = "The search is not finished, so it has no winner yet. The same `sweep search` goes on with it."


def winners_afresh(results: ResultsReader, metric: Metric) -> pl.DataFrame:
    """A row per search, with the summary of its winner's fresh runs. That is null if it has none."""
    searches = _searches_of(results)
    about = pl.DataFrame(
        [
            {name: each[name] for name in (*NAMING, "goal")}
            | {"cell_id": each["result"], "trials": _count(each), "at_edge": at_edge(each)}
            for each in searches
        ],
        schema={name: CELL_SCHEMA[name] for name in (*NAMING, "cell_id")}
        | {"goal": TEXT, "trials": WHOLE, "at_edge": pl.List(TEXT)},
    )
    cells = summarise(results.scores(metric), metric)
    found = about.join(cells, on="cell_id", how="left", maintain_order="left", suffix=" found")
    return found.with_columns(pl.coalesce(f"{name} found", name).alias(name) for name in NAMING)


def best(results: ResultsReader, metric: Metric) -> pl.DataFrame:
    """What `Results.best` returns."""
    columns = [*NAMING, "goal", *interval_of("score"), "runs", "trials", "at_edge", "in_theorem", "censored"]
    return named_after(metric, winners_afresh(results, metric).select(*columns, *LABELS, "cell_id"))


def trials(results: ResultsReader) -> pl.DataFrame:
    """What `Results.trials` returns."""
    rows = [
        trial | {"search": position, "point": json.dumps(trial["point"])}
        for position, each in enumerate(_searches_of(results))
        for trial in each["trials"]
    ]
    return pl.DataFrame(rows, schema=TRIAL_SCHEMA)


def search_notes(results: ResultsReader) -> list[str]:
    """What a reader of the winners' figures must know. Nothing for a folder without a search."""
    searches = [each for each in results.searches if each["goal"]]
    if not any(each["result"] for each in searches):
        return [UNFINISHED] * any(
            status.get("state") != "finished" for status in results.progress if searches
        )
    notes = [FRESH] + [WORST_FOUND] * any("worst" in each["goal"] for each in searches)
    notes += [ONE_TABLE] * any(each["tables"] == 1 for each in searches)
    return notes + [ONE_FILE] * any(each["tables"] is None for each in searches) + _edge_notes(searches)


def _edge_notes(searches: Sequence[SearchRecord]) -> list[str]:
    notes = []
    for search in searches:
        if values := {each["name"]: each["value"] for each in search["ranges"] if each["at_edge"]}:
            notes.append(
                label(f"At the edge of its range, for {search['algorithm']} on {search['losses']}:", values)
                + "."
            )
    notes = list(dict.fromkeys(notes))
    more = [f"… and {len(notes) - MOST_EDGES:,} more, which best() and the report have."] * (
        len(notes) > MOST_EDGES
    )
    return notes[:MOST_EDGES] + more + [WIDEN] * bool(notes)


def _searches_of(results: ResultsReader) -> list[dict[str, Any]]:
    if not results.searches:
        raise InputError(
            f"The last spec in {results} was not a search. For a grid, see summary() and winners(). "
            "To search, give a parameter a range and use sweep.search."
        )
    return results.searches


def _count(search: SearchRecord) -> int:
    """Of the algorithm's trials, or of the family's if only that is searched."""
    return sum(trial["of"] == search["trials"][0]["of"] for trial in search["trials"])


def at_edge(search: SearchRecord) -> list[str]:
    """The parameters whose winning value is at the edge of its range. A family's start with "losses."."""
    prefixes = {"algorithm": "", "losses": "losses."}
    return [prefixes[each["of"]] + each["name"] for each in search["ranges"] if each["at_edge"]]
