"""A summary as a table for a paper: a row per setting, a column per problem, and the best in bold."""

import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from sweep.analysis.comparisons import comparisons
from sweep.analysis.searches import search_notes
from sweep.analysis.summary import RATE, summarise
from sweep.messages.labels import algorithm_label, counted, label, printable, sizes_of
from sweep.report.tables import by_outcome, notes_on, shown_runs
from sweep.report.wording import Row, is_centred, marks_of
from sweep.spec.metrics import Metric
from sweep.store.reader import ResultsReader, differing

LINE_LETTERS, HEADING_LETTERS, GAP_LETTERS = 66, 16, 3  # a line is about the article class's width
SPREADS = {
    "interval": "with its 95% interval",
    "sd": "± the standard deviation of single runs",
    "quantiles": "with the 5% and 95% quantiles of single runs",
}
# By their names in Unicode, which are LaTeX's but for "lamda"
GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθικλμνξπρστυφχψω"}
GREEK |= {"λ": "lambda"}
GREEK |= {letter: GREEK[letter.lower()].capitalize() for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"}
ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{letter: f"$\\{name}$" for letter, name in GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "…": r"\dots{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    "–": "--",
    "−": "$-$",
    "±": r"$\pm$",
    "×": r"$\times$",
    "√": r"$\surd$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    **{raised: f"$^{{{plain}}}$" for raised, plain in zip("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789", strict=True)},
    **{lowered: f"$_{digit}$" for digit, lowered in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}


def latex_table(results: ResultsReader, metric: Metric, spread: str = "interval") -> str:
    """A `tabular` with a note under it. Problems that would not fit the page's width go into further ones.

    `spread` is one of `SPREADS`, and says what stands beside each mean.
    """
    runs = shown_runs(results, metric)
    if runs.is_empty():
        return "% No run has finished.\n"
    standing = comparisons(runs, metric).select("cell_id", "rank", "significant")
    cells = summarise(runs, metric).join(standing, on="cell_id", how="left", maintain_order="left")
    if metric.name == "regret":  # which wins no game
        cells = cells.with_columns(pl.when(pl.col("source") != "game").then(pl.col("rank", "significant")))
    tables = [table.to_dicts() for table in cells.partition_by("table_id")]
    headings, shared = _headings([table[0] for table in tables])
    marks: dict[str, dict[str, None]] = {}
    for cell in cells.to_dicts():
        marks.setdefault(algorithm_label(cell), {}).update(dict.fromkeys(marks_of(cell, plugins=True)))
    names = {
        name: " ".join([_with_symbols(name), *(mark for mark in found if mark != "¶")])
        for name, found in marks.items()
    }
    columns = list(zip(headings, (_entries(table, spread) for table in tables), strict=True))
    first = max(map(len, names.values()))
    tabulars = [_tabular(names, some) for some in _fitting(columns, LINE_LETTERS - first)]
    notes = [_caption(cells, metric, spread, shared), *notes_on(cells, metric), *search_notes(results)]
    note = " ".join(notes).replace("`", "")
    parts = [*tabulars, rf"\noindent\parbox{{\linewidth}}{{\centering\footnotesize {escaped(note)}}}"]
    return "% needs \\usepackage{booktabs}\n" + "\n\\par\\medskip\n".join(parts) + "\n"


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is, on one line."""
    text = printable(unicodedata.normalize("NFC", " ".join(text.split())))
    return re.sub(".", lambda found: ESCAPES.get(found[0], found[0]), text)


Column = tuple[list[str], dict[str, tuple[str, str]]]  # a heading's lines, and each entry with its command


def _headings(tables: list[Row]) -> tuple[list[list[str]], str]:
    """The lines of each table's heading, and the sizes that all share, which the headings leave out."""
    varied = differing([sizes_of(table) for table in tables])
    headings = []
    for table in tables:
        own = {name: size for name, size in sizes_of(table).items() if name in varied}
        text = table["loss_label"] or label(table["losses"], json.loads(table["loss_params"]), **own)
        headings.append(
            textwrap.wrap(
                _with_symbols(text), HEADING_LETTERS, break_long_words=False, break_on_hyphens=False
            )
        )
    shared = (f"{name} = {size:,}" for name, size in sizes_of(tables[0]).items() if name not in varied)
    return headings, ", ".join(shared)


def _entries(table: Sequence[Row], spread: str) -> dict[str, tuple[str, str]]:
    """The text of each setting on one table, with the command that marks it. All have the same decimals."""
    ends = {"interval": ("low", "high"), "sd": ("sd",), "quantiles": ("q05", "q95")}[spread]
    numbers = [[cell[f"score_{part}"] for part in ("mean", *ends)] for cell in table]
    widths = [
        rest[0] if spread == "sd" else (rest[1] - rest[0]) / 2 for _, *rest in numbers if None not in rest
    ]
    size = max(abs(mean or 0) for mean, *_ in numbers)
    widths = [width for width in widths if width > 1e-6 * size] or [size / 10 or 10]
    # Two digits of the widest spread, and at least one of the narrowest
    decimals = max(0, 1 - math.floor(math.log10(max(widths))), -math.floor(math.log10(min(widths))))

    def shown(value: float | None) -> str:
        return "> T" if value is None else f"{value:z,.{decimals}f}".replace("-", "−")

    def text(mean: float | None, *rest: Any) -> str:
        if mean is None:
            return "–"
        if spread != "quantiles" and None in rest:
            return shown(mean)
        if spread == "sd":
            return f"{shown(mean)} ± {shown(rest[0])}"
        if spread == "interval" and is_centred(mean, *rest):
            return f"{shown(mean)} ± {shown(rest[1] - mean)}"
        return f"{shown(mean)} [{shown(rest[0])}, {shown(rest[1])}]"

    return {
        algorithm_label(cell): (text(*own) + " ¶" * cell["censored"], _emphasis(cell, table))
        for cell, own in zip(table, numbers, strict=True)
    }


def _with_symbols(text: str) -> str:
    """`gamma=0.1` becomes `γ=0.1`."""
    letters = {name: letter for letter, name in GREEK.items()}
    return re.sub(r"(?<= )[a-z]+(?==)", lambda found: letters.get(found[0], found[0]), text)


def _emphasis(cell: Row, table: Sequence[Row]) -> str:
    if not cell["rank"] or len(table) == 1:
        return ""
    return r"\textbf" if cell["rank"] == 1 else "" if cell["significant"] else r"\underline"


def _fitting(columns: list[Column], letters: int) -> Iterator[list[Column]]:
    """The columns, in groups that are about so many letters wide at most."""
    group: list[Column] = []
    used = 0
    for heading, entries in columns:
        width = GAP_LETTERS + max(map(len, [*heading, *(text for text, _ in entries.values())]))
        if group and used + width > letters:
            yield group
            group, used = [], 0
        group.append((heading, entries))
        used += width
    yield group


def _tabular(names: dict[str, str], columns: list[Column]) -> str:
    def stacked(lines: list[str]) -> str:
        text = r" \\ ".join(map(escaped, lines))
        return rf"\begin{{tabular}}[b]{{@{{}}r@{{}}}}{text}\end{{tabular}}" if lines[1:] else text

    def entry(text: str, command: str) -> str:
        return f"{command}{{{escaped(text)}}}" if command else escaped(text)

    rows = [
        [escaped(shown), *(entry(*entries.get(name, ("–", ""))) for _, entries in columns)]
        for name, shown in names.items()
        if any(name in entries for _, entries in columns)
    ]
    head, *body = (
        " & ".join(row) + r" \\" for row in [["Algorithm", *(stacked(h) for h, _ in columns)], *rows]
    )
    start = rf"\begin{{tabular}}{{l{'r' * len(columns)}}}"
    return "\n".join([start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"])


def _caption(cells: pl.DataFrame, metric: Metric, spread: str, sizes: str) -> str:
    logs = cells["source"] == "log" if by_outcome(metric) else pl.Series([False])
    what = "mean outcome" if logs.all() else metric.mean_title + " (on a log, mean outcome)" * logs.any()
    least, most = cells["runs"].to_numpy().min(), cells["runs"].to_numpy().max()
    runs = f"{least:,} to " * int(least < most) + counted(int(most), "run")
    how = "with its exact 95% interval" if (spread, metric.name) == ("interval", RATE) else SPREADS[spread]
    text = f"{what[0].upper()}{what[1:]} {how}, over {runs}{f' with {sizes}' * bool(sizes)}."
    if cells["maximize"].any():
        text += " Higher is better." if cells["maximize"].all() else " On a log of rewards, higher is better."
    if (cells["rank"] > 1).any():
        text += " The best is bold."
    if ((cells["rank"] > 1) & ~cells["significant"].fill_null(False)).any():
        text += " Underlined: not significantly worse (paired, at 5%)."
    return text
