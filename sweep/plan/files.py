"""A section of `losses` that names a user's file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.messages.labels import counted
from sweep.plan.grid import Losses
from sweep.spec.problems import KeyProblem, about, refuse_unknown
from sweep.spec.schema import SpecDocument, rounds_axis, validated
from sweep.spec.settings import label_of
from sweep.tables.options import LIST_OPTIONS, TableOptions

if TYPE_CHECKING:
    from sweep.encoder import Encoder
    from sweep.plan.replay import LogReplay
    from sweep.tables.table import Log, Table

LIST_KEYS = {"T", "file", "scale", *LIST_OPTIONS}
MAX_NAMED = 8


class FileSection:
    table_seeds: Sequence[int] = range(1)

    def __init__(self, document: SpecDocument, section: Mapping[str, Any]) -> None:
        # Polars is slow to import, and families need none
        from sweep.plan.contexts import ContextLogReplay, ContextTable
        from sweep.plan.replay import LogReplay, Replay
        from sweep.tables.read import Log, read_table

        refuse_unknown(section, ["file", "name", "label", "T", *TableOptions.model_fields])
        self.label = label_of(section)
        options = {key: value for key, value in section.items() if key in TableOptions.model_fields}
        self.shard_rows = document.spec.shard_rows
        if any(isinstance(value, list) for key, value in section.items() if key not in LIST_KEYS):
            raise ValueError("a file's options take one value each. Give each reading a section of its own.")
        checked = validated(TableOptions, options)
        self.written = checked.model_dump(mode="json", exclude_defaults=True)
        self.table: Any = section["file"]
        if isinstance(self.table, Replay):  # from `advise`, which has said how it was read
            self.name, self.notices = self.table.name, []
        else:
            reading = read_table(_located(document, section["file"]), checked)
            self.name = str(section.get("name") or _file_name(document, section["file"], reading.name))
            notices = [account(reading), *reading.notices]
            if reading.context is None and not reading.shuffle:
                self.table = LogReplay(reading) if isinstance(reading, Log) else reading
            else:
                self.table = ContextLogReplay(reading) if isinstance(reading, Log) else ContextTable(reading)
                notices += _context(self.table.contexts.encoder)
            if reading.shuffle:
                self.table_seeds = document.spec.tables
            notices += [_support(self.table), *self.table.assumptions()] if isinstance(reading, Log) else []
            self.notices = [f"{self.name}: {notice}" for notice in notices]
        with about("T"):
            self.axes = {"T": rounds_axis(section.get("T", self.table.T))}
            if isinstance(self.table, LogReplay):
                if max(self.axes["T"]) > max(self.table.supported, self.table.T):
                    raise ValueError(
                        f"{self.name} supports only {self.table.supported:,} decisions in a run."
                    )
            elif max(self.axes["T"]) > self.table.T:
                raise ValueError(f"{self.name} has only {self.table.T:,} rounds.")

    def at(self, written: dict[str, Any]) -> Losses:
        return Losses(
            self.name,
            self.written,
            self.table.K,
            written["T"],
            self.shard_rows,
            self.table_seeds,
            file=self.table,
            label=self.label,
        )


def _located(document: SpecDocument, file: Any) -> Any:
    """A path, or a list of paths, from the spec's folder. Anything else is in memory."""
    if isinstance(file, list | tuple) and all(isinstance(one, str | os.PathLike) for one in file):
        return [_located(document, one) for one in file]
    if not isinstance(file, str | os.PathLike):
        return file
    if not (path := document.path(file)).exists():
        raise KeyProblem(f"there is no file {path}. In a spec, paths start from its folder.", "file")
    return path


def account(reading: "Table | Log") -> str:
    """What will be played, in a line."""
    from sweep.tables.table import Log

    size = (
        f"a log of {reading.decisions:,} decisions among"
        if isinstance(reading, Log)
        else f"{reading.T:,} rounds of"
    )
    text = f"{size} {reading.K:,} arms: {_some(list(map(repr, reading.arms)))}."
    if reading.left_out:
        text += f" Left out: {_some([f'{name!r} ({why})' for name, why in reading.left_out.items()])}."
    # A direction that was assumed has a notice of its own.
    return f"{text} {reading.direction}" if reading.is_direction_given else text


def _context(encoder: "Encoder | None") -> list[str]:
    if not encoder:
        return []
    return [f"Its context is {_some(list(map(repr, encoder.columns)))}: {counted(encoder.d, 'feature')}."]


def _support(replay: "LogReplay") -> str:
    text = f"It supports a replay of about {counted(replay.supported, 'decision')}"
    if replay.supported < 10 * replay.K:
        return f"{text}. That is too few to learn from: some arm was seldom tried."
    return (
        f"{text}. Unless T is set, a run makes {replay.T:,}." if replay.supported > replay.T else f"{text}."
    )


def _some(items: list[str]) -> str:
    return ", ".join(items[:MAX_NAMED]) + f" and {len(items) - MAX_NAMED:,} more" * (len(items) > MAX_NAMED)


def _file_name(document: SpecDocument, file: Any, usual: str) -> str:
    """A file goes by its last name, unless another in the spec has the same."""
    files = [section.get("file") for section in document.spec.losses]
    if isinstance(file, str | os.PathLike):
        namesakes = {
            str(f) for f in files if isinstance(f, str | os.PathLike) and Path(f).name == Path(file).name
        }
        return usual if len(namesakes) == 1 else str(file)
    if isinstance(file, list | tuple):
        groups = {tuple(map(str, f)) for f in files if isinstance(f, list | tuple)}
        return usual if len(groups) == 1 else " + ".join(map(str, file))
    in_memory = list(dict.fromkeys(id(f) for f in files if hasattr(f, "shape")))
    return usual if len(in_memory) <= 1 else f"{usual} {in_memory.index(id(file))}"
