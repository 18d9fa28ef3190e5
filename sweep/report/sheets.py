"""Panels, laid out on sheets of a journal's width and saved as PDF and PNG."""

import contextlib
import functools
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sweep.messages.labels import printable
from sweep.report.style import figure_style
from sweep.report.wording import MARKS

Item = TypeVar("Item")
Legend = dict[str, Artist]
ROWS, MOST_PANELS, LABEL_LETTERS = 4, 8, 64
MEANINGS = {mark: f"{mark} {text}" + " (hollow markers)" * (mark == "*") for mark, text in MARKS.items()}
# In inches. Laying figures out by measuring their text would cost another drawing of each.
WIDTH, ALONE = 7.0, (4.4, 2.5)
LEFT, RIGHT, BELOW, ABOVE, LINE, LETTER = 0.62, 0.38, 0.42, 0.1, 0.145, 0.062


@dataclass(frozen=True)
class Panel:
    title: str
    draw: Callable[[Axes], Legend]


@dataclass(frozen=True)
class Sheet:
    name: str
    titles: list[str]
    inches: float
    png: bytes
    pdf: bytes
    lacks_glyphs: bool


@dataclass(frozen=True)
class Gallery:
    """The figures of one kind. `possible` panels could have been drawn; `thinned` ones lack some lines."""

    name: str
    panels: list[Panel]
    possible: int
    thinned: bool = False
    columns: int = 2

    @property
    def drawn(self) -> int:
        return len(self.panels)

    @functools.cached_property
    def sheets(self) -> list[Sheet]:
        return draw_sheets(self.name, self.panels, self.columns)


def spread(items: Sequence[Item], most: int = MOST_PANELS) -> list[Item]:
    """All the items, or so many of them from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(i * (len(items) - 1) / (most - 1))] for i in range(most)]


def shortened(text: str, letters: int) -> str:
    """On one line. The middle goes, since the parameters at the end are what tells labels apart."""
    text = printable(" ".join(text.split()))
    return text if len(text) <= letters else f"{text[: letters // 2 - 1]}…{text[-(letters // 2) :]}"


def draw_sheets(name: str, panels: Sequence[Panel], columns: int = 2) -> list[Sheet]:
    size = ROWS * columns
    return [
        _sheet(f"{name}-{first // size + 1}", panels[first : first + size], columns)
        for first in range(0, len(panels), size)
    ]


@contextlib.contextmanager
def drawing() -> Iterator[None]:
    # A `$` in a user's name is a dollar sign.
    with figure_style(), matplotlib.rc_context({"text.parse_math": False}):
        yield


def _sheet(name: str, panels: Sequence[Panel], columns: int) -> Sheet:
    with drawing(), warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure, png, pdf = lay_out(Figure(), panels, columns), io.BytesIO(), io.BytesIO()
        figure.savefig(png, format="png")
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    lacks_glyphs = any(str(warning.message).startswith("Glyph") for warning in caught)
    titles = [panel.title for panel in panels]
    return Sheet(name, titles, figure.get_figwidth(), png.getvalue(), pdf.getvalue(), lacks_glyphs)


def lay_out(figure: Figure, panels: Sequence[Panel], columns: int) -> Figure:
    """A grid of panels over one legend, or a single panel with its legend beside it."""
    alone = len(panels) == 1
    column_width, panel_height = ALONE if alone else (WIDTH / columns, 2.9 / columns)
    letters = int((column_width - LEFT) / LETTER)
    titles = [textwrap.wrap(shortened(panel.title, 3 * letters), letters) for panel in panels]
    legend: Legend = {}
    for panel, title in zip(panels, titles, strict=True):
        axes = figure.add_axes((0, 0, 1, 1))
        axes.set_title("\n".join(title), loc="left", y=1)  # a given y spares a search for the place
        legend |= panel.draw(axes)
    used = {word for text in legend for word in text.split()[-3:]}
    legend |= {meaning: Line2D([], [], linestyle="") for mark, meaning in MEANINGS.items() if mark in used}

    labels = [shortened(text, LABEL_LETTERS) for text in legend]
    entry_width = 0.5 + 0.9 * LETTER * max(map(len, labels))
    across = 1 if alone else max(1, int(WIDTH / (entry_width + 0.1)))
    legend_height = 0.1 + LINE * math.ceil(len(labels) / across)
    row_height = BELOW + panel_height + ABOVE + LINE * max(map(len, titles))
    if alone:
        width, height = column_width + entry_width, max(row_height, legend_height)
    else:
        width, height = WIDTH, row_height * math.ceil(len(panels) / columns) + legend_height
    figure.set_size_inches(width, height)
    for position, axes in enumerate(figure.axes):
        row, column = divmod(position, columns)
        left, bottom = column * column_width + LEFT, height - (row + 1) * row_height + BELOW
        size = (column_width - LEFT - RIGHT) / width, panel_height / height
        axes.set_position((left / width, bottom / height, *size))
    where: Literal["center right", "lower center"] = "center right" if alone else "lower center"
    figure.legend(list(legend.values()), labels, loc=where, ncols=across, handlelength=3.2)
    return figure
