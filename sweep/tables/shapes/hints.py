"""What to do with a file that may be a log: read it as one, refuse it, or say how it could be read."""

import functools
import shlex
from collections.abc import Callable
from typing import Any

import polars as pl
from pydantic import ValidationError

from sweep.messages.errors import InputError
from sweep.tables.grid import Chunk, Grid, listing
from sweep.tables.options import TableOptions, as_flag, setting
from sweep.tables.shapes.signs import Signs, is_learners_log, look_like_metrics, tally_columns
from sweep.tables.table import Dataset, Log

Trial = Callable[[TableOptions], Dataset]  # reads the start of the same source with other options

_LEARNERS_OPTIONS = {
    "form": "log",
    "time": "time",
    "arm": "arm",
    "value": "value",
    "propensity": "probability",
}
_IF_A_LOG = "If each row holds one arm's outcome"
_IF_WIDE = f"If it has a row per round and a column per arm, add {setting('form', 'wide')}."


class LogHints:
    """A command is printed only if it has read the file. For a weak guess, the candidates are listed."""

    def __init__(
        self, grid: Grid, head: Chunk, signs: Signs | None, options: TableOptions, trial: Trial
    ) -> None:
        self.grid, self.head, self.signs, self.options, self.trial = grid, head, signs, options, trial

    def completed_options(self) -> TableOptions:
        """The options, with a log's columns filled in where that is safe. Refuses a log that lacks them."""
        grid, signs, options = self.grid, self.signs, self.options
        if options.classes is not None or options.arm is not None or options.form == "wide":
            return options
        if own := _LEARNERS_OPTIONS if is_learners_log(grid.names) else grid.log_options:
            given = options.model_dump(exclude_unset=True, exclude_none=True)
            return options.model_copy(update={name: own[name] for name in own if name not in given})
        if options.is_for_a_log and signs and signs.columns["arm"] in grid.names:
            guess = f"The log was read with {signs}. To choose others, add --arm and --value."
            (grid.doubt if signs.candidates else grid.notices.append)(guess + self._candidates())
            return options.model_copy(update=signs.columns)
        if options.is_for_a_log:
            raise InputError(
                f"{grid.name}: name the log's columns with arm (--arm) and value (--value). "
                + (self.advice or f"It has {listing(grid.names, 20)}.")
            )
        if len(grid.paths) > 1 and not (signs and signs.is_sure):
            problem = f"{grid.name}: several files make one log, which needs arm and value."
            raise InputError(f"{problem} {_IF_WIDE} {self.advice}".strip())
        if len(grid.paths) > 1 or (signs and signs.is_sure and not options.columns and not options.target):
            raise InputError(f"{grid.name}: this looks like a log. {_IF_WIDE} {self.advice}")
        return options

    def question(self, arms: list[str]) -> str:
        """What must be settled before anyone is told to use one of these columns, or "" if nothing."""
        options = self.options
        if options.form or options.columns or options.target or not look_like_metrics(arms, self.signs):
            return ""
        advice = self.advice or (
            "Else name the arms with columns (--columns). If this is one arm's log, name the others' files "
            f"too, and add {setting('arm', 'file')} and value (--value)."
        )
        return (
            f"Are {listing(arms, 5)} arms? They look like different measures of one row. {_IF_WIDE} {advice}"
        )

    @functools.cached_property
    def advice(self) -> str:
        """How to read the file as a log, or "" if nothing suggests that it is one."""
        if self.signs is None:
            return ""
        if tally := tally_advice(self.grid, self.head):
            return tally
        if self.signs.candidates:
            return f"{_IF_A_LOG}, name arm (--arm) and value (--value).{self._candidates()}"
        chosen, lead = self._first_options(self.signs), f"{_IF_A_LOG}, with {self.signs}"
        first = self._outcome(chosen)
        if isinstance(first, Dataset):
            return f"{lead}, read it like this:\n  {self._command(chosen)}"
        for repair in ({"missing": "drop"}, {"form": "log"}, {"form": "log", "missing": "drop"}):
            if not isinstance(found := self._outcome(chosen | repair), Dataset):
                continue
            gaps = ""
            if "missing" in repair and isinstance(found, Log):
                gaps = " (if a gap means 0, take it as zero instead)"
                zero = repair | {"missing": "zero"}
                # An export that leaves out its zeros has none.
                if (
                    self.signs.is_reward
                    and found.values.all()
                    and isinstance(self._outcome(chosen | zero), Log)
                ):
                    repair, gaps = zero, " (if a gap means unknown and not 0, drop it instead)"
            return f"{lead}, read it like this{gaps}:\n  {self._command(chosen | repair)}"
        return f"{lead}, name those columns, and settle this: {first}"

    def _outcome(self, options: dict[str, Any]) -> Dataset | str:
        """What these options read, or why they do not."""
        try:
            return self.trial(TableOptions(**options))
        except InputError as error:
            return str(error)
        except ValidationError as error:
            return error.errors()[0]["msg"].removeprefix("Value error, ") + "."

    def _first_options(self, signs: Signs) -> dict[str, Any]:
        """The guessed columns, with the options that were given already."""
        given = self.options.model_dump(
            mode="json", exclude_unset=True, exclude_none=True, exclude={"columns", "missing"}
        )
        if isinstance(given.get("scale"), list):
            given["scale"] = ",".join(map(str, given["scale"]))
        if not self.options.is_direction_given and signs.is_reward:
            given["values"] = "reward"
        return signs.columns | given

    def _command(self, options: dict[str, Any]) -> str:
        if not self.grid.paths:
            return ", ".join(f"{name}={value!r}" for name, value in options.items())
        words = ["sweep", "inspect", *(f"./{path}" if path[0] == "-" else path for path in self.grid.paths)]
        for name, value in options.items():
            for entry in value if isinstance(value, list) else [value]:
                words += as_flag(name, entry)
        return shlex.join(words)

    def _candidates(self) -> str:
        """The columns that the arm and the outcome may be, each with a few of its values."""
        assert self.signs is not None
        lines = []
        for option in ("arm", "value") if self.signs.candidates else ():
            guess = [
                column for column, name in enumerate(self.grid.names) if name == self.signs.columns[option]
            ]
            columns = self.signs.candidates.get(option, guess)
            for column in columns[:6]:
                values = self.head.columns[column].drop_nulls().unique(maintain_order=True).cast(pl.String)
                shown = ", ".join(values[:4].str.slice(0, 20)) + ", ..." * (len(values) > 4)
                lines.append(f"{shlex.join(as_flag(option, self.grid.names[column]))}  ({shown})")
            lines += [f"and {len(columns) - 6:,} more"] * (len(columns) > 6)
            lines += [] if columns else ["--arm file  (the files' names)"]
        return "".join(f"\n  {line}" for line in lines)


def tally_advice(grid: Grid, head: Chunk) -> str:
    """How to reshape rows that each count one outcome of one arm, or "" if the rows are not such."""
    if not (columns := tally_columns(grid.names, head)):
        return ""
    outcome, count = (grid.names[column] for column in columns)
    return (
        f"{count!r} seems to count how often each {outcome!r} came, and no option reads such rows. Reshape "
        "them to one row for each arm, with its successes in one column (--value) and the sum of its counts "
        "in another (--trials)."
    )
