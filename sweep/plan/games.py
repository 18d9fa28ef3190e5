"""A section of `losses` that is a game: its matrix may be a file, and its opponent an algorithm."""

import csv
import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from actors.fingerprint import digest
from sweep.plan.families import FamilySection
from sweep.plan.grid import Losses, Player
from sweep.spec.bases import with_bases
from sweep.spec.library import Library
from sweep.spec.problems import about
from sweep.spec.schema import SpecDocument
from sweep.spec.settings import axes_of
from sweep.tables.formats.encoding import decode

MAX_MATRIX_BYTES = 2**22
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
NUMBERING = (
    "0 and 1 may be the {what}' numbers, as pandas writes them. "
    "If so, delete the {edge}. If they are losses, write 0.0 and 1.0."
)


class GameSection(FamilySection):
    def __init__(self, document: SpecDocument, section: Mapping[str, Any], library: Library) -> None:
        super().__init__(
            document, {key: value for key, value in section.items() if key != "opponent"}, library
        )
        with about("matrix"):
            named = (
                each for each in self.axes.get("matrix", ()) if isinstance(each, str) and each != "random"
            )
            self.files = {name: read_matrix(document.path(name)) for name in named}
        if "opponent" in section:
            with about("opponent"):
                written = (
                    section["opponent"] if isinstance(section["opponent"], list) else [section["opponent"]]
                )
                self.axes["opponent"] = [player for each in written for player in _players(each, library)]
                if not written:
                    raise ValueError("this axis is empty. Give at least one value.")

    def at(self, written: dict[str, Any]) -> Losses:
        opponent, file = written.pop("opponent", None), written.get("matrix")
        losses = super().at(written | {"matrix": self.files[file]} if file in self.files else written)
        if file in self.files:
            contents = (f"file {file}", digest(self.files[file]))
            losses = replace(losses, written={**losses.written, "matrix": file}, matrix_file=contents)
        return replace(losses, opponent=opponent)


def _players(written: Any, library: Library) -> list[Player | None]:
    """None stands for the algorithm itself."""
    if written == "self":
        return [None]
    section = written if isinstance(written, Mapping) else {"name": written}
    if "name" not in section:
        raise ValueError('give "self", or an algorithm as in { name = "exp3", eta = 0.01 }.')
    algorithm = library.find("algorithm", section["name"])
    axes = axes_of(algorithm.load(), section, ("name",))
    return [
        Player(*with_bases(algorithm, dict(zip(axes, each, strict=True)), library))
        for each in itertools.product(*axes.values())
    ]


def read_matrix(path: Path) -> tuple[tuple[float, ...], ...]:
    """Rows of numbers, taken as they are. Empty columns, and a first row and column of names, go."""
    try:
        if path.stat().st_size > MAX_MATRIX_BYTES:
            raise ValueError(
                f"{path} has over {MAX_MATRIX_BYTES // 2**20} MB, which is too much for a matrix."
            )
        text = decode(path.read_bytes(), str(path))
    except OSError as error:
        raise ValueError(f'{path}: {error.strerror}. Give a file, a list of rows, or "random".') from None
    delimiter = next((mark for mark in "\t;," if mark in text), " ")
    lines = csv.reader(
        map(str.strip, text.splitlines(), itertools.repeat(" ")), delimiter=delimiter, skipinitialspace=True
    )
    rows = [(lines.line_num, [cell.strip() for cell in row]) for row in lines if "".join(row).strip()]
    used = {place for _, row in rows for place, cell in enumerate(row) if cell}
    rows = [(line, [cell for place, cell in enumerate(row) if place in used]) for line, row in rows]
    headed = bool(rows) and not any(NUMBER.fullmatch(cell) for cell in rows[0][1])
    rows = rows[headed:]
    named = not any(NUMBER.fullmatch(row[0]) for _, row in rows)
    for line, row in rows:
        if len(row) != len(rows[0][1]):
            raise ValueError(f"{path}, line {line}: there are {len(row)} cells, and {len(rows[0][1])} above.")
        for cell in row[named:]:
            if not (NUMBER.fullmatch(cell) and 0 <= float(cell.replace(",", ".")) <= 1):
                raise ValueError(f"{path}, line {line}: {cell!r} is no loss. Give numbers between 0 and 1.")
    if len(rows) < 2:
        raise ValueError(f"{path}: a matrix needs at least two rows of numbers.")
    cells = [row[named:] for _, row in rows]
    if not headed and _may_be_numbering(cells):
        raise ValueError(f"{path}, line {rows[0][0]}: " + NUMBERING.format(what="columns", edge="line"))
    if not named and _may_be_numbering(list(zip(*cells, strict=True))):
        raise ValueError(f"{path}, first column: " + NUMBERING.format(what="rows", edge="column"))
    return tuple(tuple(float(cell.replace(",", ".")) for cell in row) for row in cells)


def _may_be_numbering(rows: Sequence[Sequence[str]]) -> bool:
    """Whether a game is left without a first row of 0 and 1. A longer numbering has a 2, which is no loss."""
    return len(rows) > 2 and list(rows[0]) == ["0", "1"]
