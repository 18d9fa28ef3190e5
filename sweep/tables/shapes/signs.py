"""The signs that a file is a log, and which of its columns seem to be what."""

import shlex
from collections import Counter
from dataclasses import dataclass

import polars as pl

from sweep.messages.errors import InputError
from sweep.tables.grid import Chunk, Grid, listing
from sweep.tables.options import TableOptions, as_flag, setting
from sweep.tables.shapes.roles import Role
from sweep.tables.values.cells import is_yes_or_no
from sweep.tables.values.names import fold, tokens_of, word_set

LEARNER_COLUMNS = ["id", "time", "arm", "probability", "value"]

_ARM_WORDS = word_set(
    "arm action variant variante variation version treatment group gruppe bucket choice chosen option "
    "banner ad creative campaign item offer headline route backend model policy strategy page"
)
_SURE_ARM_WORDS = word_set("arm action variant variation treatment")
_REWARD_WORDS = word_set(
    "reward click clicked klick conversion convert converted success ok retention retained revenue purchase "
    "purchased signup win won correct profit payoff ctr"
)
_LOSS_WORDS = word_set("loss cost latency error failure failed")
_OUTCOME_WORDS = _REWARD_WORDS | _LOSS_WORDS | word_set("outcome result response score value")
_PROPENSITY_WORDS = word_set("propensity pscore probability prob")
_TRIAL_WORDS = word_set("impression impr trial view pageview visit visitor session sent exposure user pull")


@dataclass(frozen=True)
class Signs:
    """The columns that a log would be read by, and whether their names leave little doubt of it."""

    columns: dict[str, str]  # option -> column
    other_outcomes: list[str]
    is_sure: bool

    def __str__(self) -> str:
        parts = {"arm": "arm", "value": "outcome", "propensity": "propensity", "trials": "trials"}
        named = [f"the {parts[option]} in {column!r}" for option, column in self.columns.items()]
        others = f" (other outcomes: {listing(self.other_outcomes, 4)})" * bool(self.other_outcomes)
        return f"{', '.join(named[:-1])} and {named[-1]}{others}"

    def command(self, grid: Grid, options: TableOptions) -> str:
        """What reads the file by these columns, with the options that were given already."""
        given = options.model_dump(
            mode="json", exclude_unset=True, exclude_none=True, exclude={"columns", "missing"}
        )
        if isinstance(given.get("scale"), list):
            given["scale"] = ",".join(map(str, given["scale"]))
        if not options.is_direction_given and _says(self.columns["value"], _REWARD_WORDS):
            given["values"] = "reward"
        chosen = self.columns | given
        if not grid.paths:
            return ", ".join(f"{name}={value!r}" for name, value in chosen.items())
        words = ["sweep", "inspect", *grid.paths]
        for name, value in chosen.items():
            for entry in value if isinstance(value, list) else [value]:
                words += as_flag(name, entry)
        return shlex.join(words)

    def advice(self, grid: Grid, options: TableOptions) -> str:
        return (
            f"If each row holds one arm's outcome, with {self}, read it like this:\n"
            f"  {self.command(grid, options)}"
        )


def is_learners_log(names: list[str]) -> bool:
    """Whether these are the columns of `Learner.log`, which has more if it was given users or contexts."""
    return set(LEARNER_COLUMNS) <= set(map(fold, names))


def with_log_columns(grid: Grid, signs: Signs | None, options: TableOptions) -> TableOptions:
    """The options, with the columns of a log filled in where that is safe. Refuses a log that lacks them."""
    if options.classes is not None:
        return options
    if is_learners_log(grid.names) and options.form in (None, "log") and options.arm is None:
        own = {"form": "log", "time": "time", "arm": "arm", "value": "value", "propensity": "probability"}
        return options.model_copy(update={name: getattr(options, name) or own[name] for name in own})
    if options.arm is not None or options.form == "wide":
        return options
    if options.is_for_a_log and signs:
        grid.notices.append(f"The log was read with {signs}. To choose others, add --arm and --value.")
        return options.model_copy(update=signs.columns)
    if options.is_for_a_log:
        raise InputError(
            f"{grid.name}: name the log's columns with arm (--arm) and value (--value). "
            f"It has {listing(grid.names, 20)}."
        )
    if len(grid.paths) > 1 or (signs and signs.is_sure and not options.columns and not options.target):
        wide = f"If it has a row per round and a column per arm, add {setting('form', 'wide')}."
        if not signs:
            raise InputError(f"{grid.name}: several files make one log, which needs arm and value. {wide}")
        raise InputError(
            f"{grid.name}: this looks like a log, with {signs}. {wide} "
            f"Else read it with these options:\n  {signs.command(grid, options)}"
        )
    return options


def find_signs(grid: Grid, head: Chunk, roles: list[Role], context: list[int]) -> Signs | None:
    """None unless some column could name each row's arm, and another hold its outcome."""
    names = grid.names
    measures = [
        column
        for column, role in enumerate(roles)
        if role in (Role.NUMBERS, Role.FLAG)
        or (role is Role.TEXT and _says(names[column], _OUTCOME_WORDS) and is_yes_or_no(head.columns[column]))
    ]
    measures = [column for column in measures if column not in context]
    propensity = propensity_column(names, head, measures)
    measures = [column for column in measures if column != propensity]
    outcomes = [column for column in measures if _says(names[column], _OUTCOME_WORDS)]
    trials = trials_column(names, [column for column in measures if column not in outcomes])
    others = [
        column for column in range(len(names)) if column not in (propensity, trials, *outcomes, *context)
    ]
    arm = _arm_column(names, head, roles, others, may_be_unnamed=bool(outcomes) and len(measures) <= 3)
    measures = [column for column in measures if column != arm]
    if arm is None or not measures:
        return None
    value = max(outcomes or measures, key=lambda column: _says(names[column], _REWARD_WORDS | _LOSS_WORDS))
    columns = {"arm": arm, "value": value}
    if propensity is not None:
        columns["propensity"] = propensity
    if trials is not None and outcomes and roles[value] is Role.NUMBERS and not _is_rate(head.columns[value]):
        columns["trials"] = trials

    cells = head.columns[arm]
    # Columns such as clicks_a and clicks_b, with no other numbers beside them, are arms.
    are_alike = (
        len(measures) > 1 and len({_OUTCOME_WORDS & _words(names[column]) for column in measures}) == 1
    )
    is_named = _says(names[arm], _ARM_WORDS) and bool(outcomes) and not are_alike
    is_named |= fold(names[arm]) in ("arm", "action")
    is_sure = (is_named and 2 * cells.n_unique() <= len(cells)) or (len(columns) > 2 and bool(outcomes))
    # A file that is sorted by arm may begin with just one, and then has the arms first.
    if not is_sure and arm > 0 and cells.n_unique() < 2:
        return None
    unused = [names[column] for column in outcomes if column != value]
    return Signs({option: names[column] for option, column in columns.items()}, unused, is_sure)


def _arm_column(
    names: list[str], head: Chunk, roles: list[Role], candidates: list[int], may_be_unnamed: bool
) -> int | None:
    """Text may name arms under any heading. Numbers, and versions such as 1.2.10, need a reason to."""
    words = {column: _ARM_WORDS & _words(names[column]) for column in candidates}
    uses = Counter(words[column] for column in candidates if roles[column] in (Role.NUMBERS, Role.FLAG))

    def is_possible(column: int) -> bool:
        role, is_named = roles[column], bool(words[column])
        if role in (Role.NUMBERS, Role.FLAG) and is_named and uses[words[column]] > 1:
            return False  # "ad 1" and "ad 2" are the arms of a wide table
        has_reason = role is Role.TEXT or is_named or (may_be_unnamed and role is not Role.TIME)
        return has_reason and _could_name_arms(head.columns[column], role, is_named)

    def likelihood(column: int) -> tuple[bool, ...]:
        return _says(names[column], _SURE_ARM_WORDS), bool(words[column]), roles[column] is Role.TEXT

    return max(filter(is_possible, candidates), key=likelihood, default=None)


def propensity_column(names: list[str], head: Chunk, candidates: list[int]) -> int | None:
    """The one column that is named like a propensity and holds chances."""
    found = [column for column in candidates if _says(names[column], _PROPENSITY_WORDS)]
    return found[0] if len(found) == 1 and _is_rate(head.columns[found[0]]) else None


def trials_column(names: list[str], candidates: list[int]) -> int | None:
    return next((column for column in candidates if _says(names[column], _TRIAL_WORDS)), None)


def names_a_measure(name: str) -> bool:
    """Whether a column is named like an outcome, a propensity or a number of trials."""
    return _says(name, _OUTCOME_WORDS | _PROPENSITY_WORDS | _TRIAL_WORDS - {"user", "visitor"})


def _words(name: str) -> set[str]:
    """The words of a name, and their singulars."""
    return {token.removesuffix(end) for token in tokens_of(name) for end in ("", "s", "es")}


def _says(name: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(_words(name))


def _rough(cells: pl.Series) -> pl.Series:
    return cells.cast(pl.String).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False)


def _is_rate(cells: pl.Series) -> bool:
    numbers = _rough(cells).drop_nulls().drop_nans()
    in_percent = cells.cast(pl.String).str.contains("%").any()
    return in_percent or (numbers.is_between(0, 1).all() and (numbers % 1 != 0).any())


def _could_name_arms(cells: pl.Series, role: Role, is_named: bool) -> bool:
    """Whether nearly every row has a label, and the labels repeat."""
    if 10 * cells.null_count() > len(cells):
        return False
    if role is Role.TEXT:
        return is_named or 2 * cells.n_unique() <= len(cells)
    return (1 if is_named else 4) * 2 * cells.n_unique() <= len(cells) and not (_rough(cells) % 1 != 0).any()
