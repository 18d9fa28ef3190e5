"""The options that say how to read a table: the same in a spec, as flags and in Python."""

import codecs
import json
import math
import re
import shlex
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}

LIST_OPTIONS = ("columns", "context", "na")
SWITCHES = ("cumulative", "shuffle")

Scale = Literal["auto", "none", "minmax"] | tuple[float, float]


class TableOptions(BaseModel):
    """How to read a table. What is left unset is detected, and reported in the table's notices."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    form: Literal["wide", "long", "log"] | None = Field(
        default=None,
        description="A row per round (wide), per time and arm (long), or per decision (log). "
        "Default: detected.",
    )
    columns: tuple[str, ...] = Field(
        default=(),
        description="The arms, by name or by a pattern with * and ?. "
        "Default: the numeric columns that are not times or row counters.",
    )
    time: str | None = Field(
        default=None,
        description="Sort the rounds by this column, or by several: year,month,day. Default: file order; "
        "a log goes by its time, unless this is none.",
    )
    arm: str | None = Field(
        default=None,
        description="Long form or log: the column that names each row's arm. "
        "With file or sheet, the arm is the name of the row's file or sheet.",
    )
    value: str | None = Field(
        default=None, description="Long form or log: the column that holds each row's value."
    )
    propensity: str | None = Field(
        default=None, description="Log: the column with the chance that the arm had of being chosen."
    )
    trials: str | None = Field(
        default=None,
        description="Log of counts: the column with each row's number of decisions. value is their total.",
    )
    cumulative: bool | None = Field(
        default=None, description="Log of counts: trials and value are totals so far. Default: detected."
    )
    user: str | None = Field(
        default=None,
        description="Log: the column that says whose row it is, or none. Default: a column of user ids.",
    )
    context: tuple[str, ...] = Field(
        default=(), description="The columns that are known before the decision, by name or by a pattern."
    )
    classes: str | None = Field(
        default=None,
        description="Labelled data: the column with the right answer. Each class is an arm, "
        "and the other columns are the context.",
    )
    shuffle: bool = Field(default=False, description="Play the rows in an order of its own for each table.")
    target: str | None = Field(
        default=None, description="Forecasts: the column of true values. Each arm's loss is its error."
    )
    error: Literal["absolute", "squared"] = Field(
        default="absolute", description="With target: absolute or squared."
    )
    sheet: str | None = Field(
        default=None, description="A workbook's sheet. Default: the only one with a table."
    )
    values: Literal["loss", "reward"] = Field(
        default="loss", description="loss if lower is better, reward if higher is."
    )
    scale: Scale = Field(
        default="auto",
        description="One map to [0, 1] for the whole table: auto, none, minmax, or a range such as 0,100.",
    )
    missing: Literal["error", "drop", "fill", "zero"] = Field(
        default="error",
        description="On a missing value: error, drop the round, fill in the last value, or take it as zero.",
    )
    na: tuple[str, ...] = Field(default=(), description='More spellings of "missing", such as -200.')
    encoding: str | None = Field(
        default=None, description="A text file's encoding, such as cp1251. Default: detected."
    )
    separator: str | None = Field(
        default=None, description="What separates fields: one character, tab or space. Default: detected."
    )
    decimal: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark: point or comma. Default: detected."
    )
    header: int | None = Field(
        default=None, ge=0, description="The line that names the columns, or none. Default: detected."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="How to read a date like 01/02/03: dmy, mdy or ymd. Default: detected."
    )

    @field_validator(*LIST_OPTIONS, mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        if given is None:
            return ()
        return (given,) if isinstance(given, str | int | float) else given

    @field_validator("scale", mode="before")
    @classmethod
    def _word_or_range(cls, given: Any) -> Any:
        if given in ("auto", "none", "minmax"):
            return given
        ends = re.split(r"[,\s]+", given.strip("[]() ")) if isinstance(given, str) else given
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            raise ValueError("give auto, none, minmax or two numbers, such as [0, 100]") from None
        if not 0 < high - low < math.inf:
            raise ValueError("give two finite numbers, the lower one first")
        return low, high

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        if given is None:
            return None
        try:
            "a".encode(given)  # unlike a look-up, this rejects codecs that are not for text
        except (LookupError, UnicodeError):
            raise ValueError(f"unknown encoding {given!r}; try utf-8, utf-16 or cp1252") from None
        return codecs.lookup(given).name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        mark = {**SEPARATORS, r"\t": "\t"}.get(given.lower(), given)
        if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
            raise ValueError(f"give one punctuation mark, or one of: {', '.join(SEPARATORS)}")
        return mark

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, given: Any) -> Any:
        return {"point": ".", "comma": ","}.get(str(given).lower(), given)

    @field_validator("header", mode="before")
    @classmethod
    def _line_or_none(cls, given: Any) -> Any:
        return given if given is None else {"none": 0, "false": 0, "true": 1}.get(str(given).lower(), given)

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        of_a_log = "propensity" if self.propensity else "trials" if self.trials else None
        if (self.arm is None) != (self.value is None):
            raise ValueError("a log, or a table in long form, needs both arm and value")
        if self.arm is None and (of_a_log or self.form == "long"):
            raise ValueError(f"{of_a_log or 'a table in long form'} needs arm and value too")
        if self.form == "wide" and self.arm is not None:
            raise ValueError("a table in wide form has a column per arm, so it takes no arm or value")
        if self.form == "long" and of_a_log:
            raise ValueError(f"{of_a_log} is for a log, and form says that this is a table")
        if self.form in ("wide", "long") and self.is_for_a_log:
            raise ValueError("user and cumulative are for a log, and form says that this is a table")
        if self.classes is not None and (self.arm or self.target or self.is_for_a_log or self.form == "long"):
            raise ValueError("classes makes the arms and their losses, so it takes no target or log options")
        if self.target is not None and self.missing == "zero":
            raise ValueError('with target, missing = "zero" would make a missing forecast a perfect one')
        if self.target is None and self.error != "absolute":
            raise ValueError("error needs target, the column of true values")
        if self.target is not None and (self.values == "reward" or self.trials):
            raise ValueError("with target, each value becomes one error. Leave out values and trials")
        return self

    @property
    def is_direction_given(self) -> bool:
        return "values" in self.model_fields_set or self.target is not None or self.classes is not None

    @property
    def is_for_a_log(self) -> bool:
        has_log_column = self.propensity is not None or self.trials is not None
        return (
            self.form == "log" or has_log_column or self.user not in (None, "none") or bool(self.cumulative)
        )

    @property
    def drops_rows(self) -> bool:
        """Whether a row that lacks a field, its time or its arm may be left out."""
        return self.missing in ("drop", "fill")

    @property
    def number_options(self) -> list[str]:
        """Those options that are set and name a column of numbers in each row."""
        return [option for option in ("value", "propensity", "trials") if getattr(self, option) is not None]


def setting(option: str, value: str | int) -> str:
    """An option as a message proposes it: for a spec, and as a flag."""
    return f"{option} = {json.dumps(value, ensure_ascii=False)} ({shlex.join(as_flag(option, value))})"


def as_flag(option: str, value: object) -> list[str]:
    """The words that set an option on the command line."""
    name = option.replace("_", "-")
    if option in SWITCHES:
        return [f"--{name}" if value else f"--no-{name}"]
    return [f"--{name}", str(value)]


def if_missing(word: str, options: TableOptions) -> str:
    """The sentence that says how to read a word as a gap. Where gaps are errors, it takes two options."""
    if len(word) > 500:
        return "Correct it."
    cure = {"na": word} if options.missing != "error" else {"na": word, "missing": "drop"}
    in_spec = " and ".join(
        f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in cure.items()
    )
    flags = shlex.join(part for name, value in cure.items() for part in as_flag(name, value))
    return f'If it means "missing", add {in_spec} ({flags}).'
