"""Learning from rounds that someone else drew."""

import contextlib
import itertools
import os
import warnings
from collections import Counter
from typing import Any

from actors.algorithm import FullInformation
from actors.algorithms.by_segment import BySegment
from actors.algorithms.index_policy import IndexPolicy
from actors.algorithms.ridge import RidgePolicy
from actors.round import SUM_TOLERANCE
from actors.traits import bases_of
from sweep.encoder import Encoder
from sweep.messages.errors import InputError
from sweep.messages.labels import counted
from sweep.online.arms import ArmNames
from sweep.online.decisions import as_text, logged_as
from sweep.online.run import Run
from sweep.online.values import Scale, as_number

NOT_ITS_OWN_DRAW = (
    "This arm is not the one that the learner drew, so its loss is weighed by the wrong chance, and a worse "
    "arm can come out ahead. Pass `probability=`, the chance that the arm had where it was really played."
)


def needs_probabilities(rule: type) -> bool:
    """Whether it divides losses by them, as far as one can tell."""
    if issubclass(rule, BySegment):
        return needs_probabilities(bases_of(rule)["base"][0])
    return not issubclass(rule, IndexPolicy | RidgePolicy | FullInformation)


def as_probability(given: Any) -> float:
    if not 0 < (probability := as_number(given)) <= 1 + SUM_TOLERANCE:  # a rule's own may be rounded up
        raise InputError(f"A played arm's probability must be above 0 and at most 1, but is {given}.")
    return probability


def replay(log: Any, run: Run, arms: ArmNames, scale: Scale, encoder: Encoder | None) -> int:
    """Teach the run each row that has a value. Returns how many were clipped."""
    if issubclass(run.rule, FullInformation):
        raise InputError(f"{run.rule.name} needs every arm's value in each round, and a log has only one.")
    weighs = needs_probabilities(run.rule)
    positions = {spell(name): at for spell in (as_text, str) for name, at in arms.positions.items()}
    columns = list(encoder.columns) if encoder and run.d else []
    rows = [row for row in _rows(log, weighs, list(map(logged_as, columns))) if row[2] is not None]
    known = [row for row in rows if str(row[1]) in positions]
    if len(known) < len(rows):
        other = next(row[1] for row in rows if str(row[1]) not in positions)
        if not known:
            raise InputError(f"The log has none of this learner's arms, but others such as {other!r:.60}.")
        left_out = counted(len(rows) - len(known), "row")
        warnings.warn(
            f"Left out {left_out} of arms that this learner lacks, such as {other!r:.60}.", stacklevel=3
        )
    if weighs and len(known) > 1 and all(row[3] == 1 for row in known):
        raise InputError(
            f"Every probability in the log is 1, so {run.rule.name} would count an arm's plays against it. "
            "Log with `explore`, or replay into a rule that goes by means, such as thompson."
        )
    if _is_sorted_by_value([row[2] for row in known]):
        warnings.warn(
            "The log is sorted by its values, which misleads a rule that forgets or leans on the last one. "
            "Give it a column `time`, or put it in the order of the decisions.",
            stacklevel=3,
        )
    clipped = 0
    for number, arm, value, probability, *cells in known:
        try:
            if weighs and probability is None:
                raise InputError(f"it has no probability, which {run.rule.name} needs. thompson does not.")
            _, loss, was_clipped = scale.read(value)
            x = encoder.encode(dict(zip(columns, cells, strict=True))) if encoder and columns else None
            run.play(positions[str(arm)], loss, as_probability(probability) if weighs else 1.0, x)
        except InputError as error:
            raise InputError(f"The log was not replayed, because of its row {number:,}: {error}") from None
        clipped += was_clipped
    return clipped


def _is_sorted_by_value(values: list[Any]) -> bool:
    with contextlib.suppress(TypeError):  # such values are refused later
        steps = [later > earlier for earlier, later in itertools.pairwise(values) if later != earlier]
        return len(set(steps)) == 1 and len(values) - max(Counter(values).values()) >= 20
    return False


def _rows(log: Any, with_probability: bool, context: list[str]) -> list[tuple[Any, ...]]:
    """Each row's number, arm, value, probability and context. It takes none of Polars' threads."""
    import polars as pl  # only here, so that a learner starts without it

    try:
        if isinstance(log, str | os.PathLike):
            raise TypeError("it is a path")
        frame = log.collect() if isinstance(log, pl.LazyFrame) else log
        frame = frame if isinstance(frame, pl.DataFrame) else pl.DataFrame(frame)
    except (TypeError, ValueError) as error:
        raise InputError(f"The log must be a frame, as pl.read_parquet gives, but {error}.") from None
    for column in ["arm", "value", "probability"][: 2 + with_probability] + context:
        if column not in frame.columns:
            raise InputError(
                f"The log has no column {column!r}. Rename one of: {', '.join(frame.columns):.300}."
            )
    chances = frame["probability"].to_list() if with_probability else [None] * len(frame)
    arms, values, *cells = (frame[name].to_list() for name in ("arm", "value", *context))
    rows = list(zip(itertools.count(1), arms, values, chances, *cells))
    times = frame.get_column("time", default=None)
    if times is not None and (times.dtype.is_numeric() or times.dtype in (pl.Datetime, pl.Date)):
        moments = times.to_physical().to_list()
        if None not in moments:
            rows.sort(key=lambda row: moments[row[0] - 1])
    return rows
