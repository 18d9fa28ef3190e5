"""The signs that a file is a log, and which of its columns seem to be what."""

from collections import Counter
from collections.abc import Set
from dataclasses import dataclass

import polars as pl

from sweep.tables.grid import Chunk, Grid, listing
from sweep.tables.shapes.roles import Role
from sweep.tables.values.cells import Kind, is_yes_or_no, kinds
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
# These may pick a column, or raise a question. Unlike those above, they never get a table refused.
_LIKELY_ARM_WORDS = _ARM_WORDS | word_set(
    "experiment test promotion promo condition cohort cell design layout algorithm method provider"
)
_LIKELY_REWARD_WORDS = _REWARD_WORDS | word_set(
    "sale interaction order open opened install lead subscribed subscription yes gain income rating"
)
_LIKELY_OUTCOME_WORDS = _OUTCOME_WORDS | _LIKELY_REWARD_WORDS | word_set("duration amount bounce churn")
_METRIC_WORDS = (
    _LIKELY_OUTCOME_WORDS | _TRIAL_WORDS | word_set("spend spent reach price age count quantity cpc cpm")
)
_AVERAGE_WORDS = word_set("avg average mean median rate ratio per ctr pct percent")
_FILLERS = word_set("# n no nr num number of count total unique daily page ad email mail emails all")
_FREQUENCY_WORDS = word_set("count counts cnt n freq frequency number")


@dataclass(frozen=True)
class Signs:
    """The columns that a log would be read by, and how far their names can be trusted."""

    columns: dict[str, str]  # option -> column
    other_outcomes: list[str]
    is_sure: bool  # that the file is a log
    candidates: dict[str, list[int]]  # option -> the columns that it may be, if no name says which

    def __str__(self) -> str:
        parts = {"arm": "arm", "value": "outcome", "propensity": "propensity", "trials": "trials"}
        named = [f"the {parts[option]} in {column!r}" for option, column in self.columns.items()]
        others = f" (other outcomes: {listing(self.other_outcomes, 4)})" * bool(self.other_outcomes)
        return f"{', '.join(named[:-1])} and {named[-1]}{others}"

    @property
    def is_reward(self) -> bool:
        value = self.columns["value"]
        return _says(value, _REWARD_WORDS) or (
            _says(value, _LIKELY_REWARD_WORDS) and not _says(value, _LOSS_WORDS)
        )


def is_learners_log(names: list[str]) -> bool:
    """Whether these are the columns of `Learner.log`, which has more if it was given users or contexts."""
    return set(LEARNER_COLUMNS) <= set(map(fold, names))


def find_signs(grid: Grid, head: Chunk, roles: list[Role], context: list[int]) -> Signs | None:
    """None unless some column, or the files' names, could name each row's arm, and another its outcome."""
    names = grid.names
    measures = [column for column in _measures(names, head, roles) if column not in context]
    propensity = propensity_column(names, head, measures)
    measures = [column for column in measures if column != propensity]
    outcomes = [column for column in measures if _says(names[column], _OUTCOME_WORDS)]
    likely = [column for column in measures if _says(names[column], _LIKELY_OUTCOME_WORDS)]
    trials = trials_column(names, head, [column for column in measures if column not in outcomes])
    others = [column for column in range(len(names)) if column not in (propensity, trials, *likely, *context)]
    arms = _arm_columns(names, head, roles, others, may_be_unnamed=bool(outcomes) and len(measures) <= 3)
    measures = [column for column in measures if column not in arms[:1]]
    if not measures or not (arms or len(grid.paths) > 1):
        return None

    def likelihood(column: int) -> tuple[bool, ...]:
        name, has_trials = names[column], trials is not None
        is_total = has_trials and not _says(name, _AVERAGE_WORDS)
        is_count = is_total and _says(name, _LIKELY_REWARD_WORDS)
        return is_count, is_total, _says(name, _REWARD_WORDS | _LOSS_WORDS), column in outcomes

    value = max([column for column in likely if column != trials] or measures, key=likelihood)
    columns = {"arm": names[arms[0]] if arms else "file", "value": names[value]}
    if propensity is not None:
        columns["propensity"] = names[propensity]
    if (
        trials is not None
        and trials != value
        and value in likely
        and _are_totals(names, head, roles, value, trials)
    ):
        columns["trials"] = names[trials]
    is_sure = len(columns) > 2 and bool(outcomes)
    candidates = {"value": measures} if value not in likely and measures[1:] else {}
    if arms:
        name, cells = names[arms[0]], head.columns[arms[0]]
        # Columns such as clicks_a and clicks_b, with no other numbers beside them, are arms.
        are_alike = measures[1:] and len({_OUTCOME_WORDS & _words(names[one]) for one in measures}) == 1
        is_named = (_says(name, _ARM_WORDS) and bool(outcomes) and not are_alike) or fold(name) in (
            "arm",
            "action",
        )
        is_sure |= is_named and 2 * cells.n_unique() <= len(cells)
        # A file that is sorted by arm may begin with just one, and then has the arms first.
        if not is_sure and arms[0] > 0 and cells.n_unique() < 2 and len(grid.paths) < 2:
            return None
        if arms[1:] and not _says(name, _LIKELY_ARM_WORDS):
            candidates["arm"] = arms
    unused = [names[column] for column in likely if column not in (value, trials)]
    return Signs(columns, unused, is_sure and bool(arms), candidates)


def _measures(names: list[str], head: Chunk, roles: list[Role]) -> list[int]:
    """The columns that could hold outcomes."""
    found = [
        column
        for column, role in enumerate(roles)
        if role in (Role.NUMBERS, Role.FLAG)
        or (role is Role.TEXT and _says(names[column], _OUTCOME_WORDS) and is_yes_or_no(head.columns[column]))
    ]
    # If nothing else is measured, numbers called "time" are durations.
    times = [
        column for column, role in enumerate(roles) if role is Role.TIME and _says(names[column], {"time"})
    ]
    return found or [column for column in times if (kinds(head.columns[column]) == Kind.NUMBER).any()]


def _are_totals(names: list[str], head: Chunk, roles: list[Role], value: int, trials: int) -> bool:
    """Whether an outcome is a total over these trials. A yes or no beside a user's visits is not."""
    cells = head.columns[value]
    if roles[value] is not Role.NUMBERS or _is_rate(cells) or _says(names[value], _AVERAGE_WORDS):
        return False
    is_flag = len(cells) >= 20 and _rough(cells).max() == 1
    return not is_flag or _says(names[trials], word_set("impression impr trial pull exposure sent"))


def _arm_columns(
    names: list[str], head: Chunk, roles: list[Role], candidates: list[int], may_be_unnamed: bool
) -> list[int]:
    """The columns that could name the arms, the likeliest first.

    Text may name arms under any heading. Numbers, and versions such as 1.2.10, need a reason to.
    """
    words = {column: _LIKELY_ARM_WORDS & _words(names[column]) for column in candidates}
    uses = Counter(words[column] for column in candidates if roles[column] in (Role.NUMBERS, Role.FLAG))
    has_control = "control" in map(fold, names)

    def is_possible(column: int) -> bool:
        role, is_named = roles[column], bool(words[column])
        if role in (Role.NUMBERS, Role.FLAG) and is_named and uses[words[column]] > 1:
            return False  # "ad 1" and "ad 2" are the arms of a wide table
        if role in (Role.NUMBERS, Role.FLAG) and has_control and words[column] == {"test"}:
            return False  # and so are "control" and "test"
        has_reason = role is Role.TEXT or is_named or (may_be_unnamed and role is not Role.TIME)
        return has_reason and _could_name_arms(head.columns[column], role, is_named)

    def likelihood(column: int) -> tuple[bool, ...]:
        name = names[column]
        # "Campaign name" is a campaign, and "Campaign status" a status.
        noun = " ".join(
            [token for token in tokens_of(name) if token not in ("name", "id", "label", "key")][-1:]
        )
        is_arm, varies = _says(noun, _LIKELY_ARM_WORDS), head.columns[column].n_unique() > 1
        return (
            _says(name, _SURE_ARM_WORDS),
            is_arm,
            varies,
            _says(name, _ARM_WORDS),
            roles[column] is Role.TEXT,
        )

    return sorted(filter(is_possible, candidates), key=likelihood, reverse=True)


def look_like_metrics(arms: list[str], signs: Signs | None) -> bool:
    """Whether the arms of a wide table may be different measures of one row, as views and clicks are."""
    if set.intersection(*map(_words, arms)) or any(_says(arm, {"control", "baseline"}) for arm in arms):
        return False  # clicks_a and clicks_b
    metrics = [found for arm in arms if (found := _METRIC_WORDS & _words(arm))]
    if len(set(metrics)) > 1 and 2 * len(metrics) >= len(arms):
        return True
    if signs is None:
        return False
    return _says(signs.columns["arm"], _LIKELY_ARM_WORDS) or (len(metrics) == 1 and len(arms) <= 20)


def tally_columns(names: list[str], head: Chunk) -> tuple[int, int] | None:
    """A column of two outcomes and one of how often each came, if the rows are such a tally."""
    counts = [column for column, name in enumerate(names) if fold(name) in _FREQUENCY_WORDS]
    if len(counts) != 1 or _rough(head.columns[counts[0]]).fill_null(0).le(1).all():
        return None
    labels = {str(column): cells for column, cells in enumerate(head.columns) if column != counts[0]}
    if not labels or pl.DataFrame(labels).n_unique() < len(head.lines):
        return None
    for column, cells in enumerate(head.columns):
        is_even = cells.n_unique() == 2 and cells.unique_counts().n_unique() == 1 and len(cells) >= 4
        is_outcome = _says(names[column], _LIKELY_OUTCOME_WORDS) or (is_even and is_yes_or_no(cells))
        if is_even and is_outcome and _rough(cells).fill_null(0).le(1).all():
            return column, counts[0]
    return None


def propensity_column(names: list[str], head: Chunk, candidates: list[int]) -> int | None:
    """The one column that is named like a propensity and holds chances."""
    found = [column for column in candidates if _says(names[column], _PROPENSITY_WORDS)]
    return found[0] if len(found) == 1 and _is_rate(head.columns[found[0]]) else None


def trials_column(names: list[str], head: Chunk, candidates: list[int]) -> int | None:
    """The first column that is named like a number of trials and holds counts. `user_age` is none."""

    def is_trials(column: int) -> bool:
        noun = " ".join([token for token in tokens_of(names[column]) if token not in _FILLERS][-1:])
        if not (_says(noun, _TRIAL_WORDS) or _says(names[column], {"impression"})):
            return False
        counts = _rough(head.columns[column]).drop_nulls()
        return counts.is_empty() or bool((counts > 1).any())

    return next(filter(is_trials, candidates), None)


def names_a_measure(name: str) -> bool:
    """Whether a column is named like an outcome, a propensity or a number of trials."""
    return _says(name, _OUTCOME_WORDS | _PROPENSITY_WORDS | _TRIAL_WORDS - {"user", "visitor"})


def _words(name: str) -> set[str]:
    """The words of a name, and their singulars."""
    return {token.removesuffix(end) for token in tokens_of(name) for end in ("", "s", "es")}


def _says(name: str, words: Set[str]) -> bool:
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
