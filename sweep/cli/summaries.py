"""A sweep's summary and status, for a terminal, a spreadsheet, a program or a paper."""

import sys

import polars as pl
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from sweep.messages.labels import cell_label, counted, printable
from sweep.report.latex import latex_table
from sweep.report.tables import BRIEF_ROWS, text_table
from sweep.results import Results


def print_summary(results: Results, form: str, metric: str | None = None, spread: str = "interval") -> None:
    """`form` is "table", "csv", "json" or "latex". Only the last has a choice of `spread`."""
    if form == "table":
        print_table(results, metric)
    elif form == "latex":
        print(latex_table(results._reader, results._reader.metric(metric), spread), end="")
    elif form == "json":
        print(results.summary(metric).write_json())
    else:  # A spreadsheet would run a text that starts like a formula, so that gets an apostrophe.
        texts = pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'${1}")
        print(results.summary(metric).with_columns(texts).write_csv(), end="")


def print_table(results: Results, metric: str | None = None, brief: bool = False) -> None:
    """A block for each table, best first. `brief` leaves out what would scroll away."""
    console = Console(highlight=False, width=None if sys.stdout.isatty() else 200)
    shown = text_table(results._reader, results._reader.metric(metric), brief)
    for title, rows in shown.blocks:
        kept = _fitting_columns(shown.headings, rows, console.width)
        name, *numbers = (Text(printable(shown.headings[n])) for n in kept)
        columns = (Column(heading, justify="right", no_wrap=True) for heading in numbers)
        table = Table(Column(name, overflow="fold"), *columns, box=None, header_style="dim")
        for row in rows:
            table.add_row(*(Text(printable(row[n])) for n in kept))
        console.print(Text(f"\n{printable(title)}", style="bold"), table)
    if shown.notes:
        console.print(Text(printable("\n".join(["", *shown.notes])), style="dim"))
    if shown.hidden:
        print(f"… and {counted(shown.hidden, 'more cell')}, which `sweep summary` shows.")


def _fitting_columns(headings: list[str], rows: list[list[str]], width: int) -> list[int]:
    """The positions of the columns that are not empty. On a narrow terminal the spread gives way."""
    columns = zip(headings, *rows, strict=True)
    widths = {n: 2 + max(map(len, texts)) for n, texts in enumerate(columns) if any(texts[1:])}
    for heading in ("sd", "q05", "q95", "median"):
        if sum(widths.values()) > width and heading in headings:
            widths.pop(headings.index(heading), None)
    return list(widths)


def print_status(results: Results) -> None:
    status, progress = results.status(), results._reader.progress[0]
    done, failed, pending = status.select("done", "failed", "pending").sum().row(0)
    if progress.get("state") == "running" and results._reader.folder.has_writer():
        state = f"running, {progress['fraction']:.0%} through what it set out to do"
    elif results._reader.searches and (pending or progress.get("state") != "finished"):
        state = "stopped; the same `sweep search` does the rest"
    elif pending:
        state = "stopped; the same `sweep run` does the rest"
    else:
        state = "finished"
    print(printable(f"{results.manifest['name']}: {state}"))
    print(f"{counted(done + failed + pending, 'run')}: {done:,} done, {failed:,} failed, {pending:,} pending")
    for row in status.filter(pl.col("error").is_not_null()).iter_rows(named=True):
        print(printable(f"Failed: {cell_label(row)}: {row['error']}"))
    waiting = status.filter(pl.col("pending") > 0)
    for row in waiting.head(BRIEF_ROWS).iter_rows(named=True):
        print(printable(f"Pending: {cell_label(row)}: {counted(row['pending'], 'run')}"))
    if len(waiting) > BRIEF_ROWS:
        print(f"… and {counted(len(waiting) - BRIEF_ROWS, 'more cell')}.")
