"""Which metrics and records a cell can give, so that asking for another is refused before any work."""

from collections.abc import Sequence
from typing import Any

from actors.plain import Plain
from actors.traits import has_own, layout_of
from sweep.messages.errors import suggest
from sweep.plan.grid import Cell
from sweep.spec.metrics import NEED_EVERY_ARM, OF_A_LOG, Metric, recorded_field, refuse_unknown_metric


def fields_to_record(rule: type, written: Any) -> tuple[str, ...]:
    """The names that a section gives under `record`, sorted. Raises ValueError if the rule lacks one.

    A plain policy declares no fields, so its attributes can be checked only as it plays.
    """
    names = written if isinstance(written, list | tuple) else [written]
    known = [name for name in (*_single_fields(rule), *_array_fields(rule)) if not name.startswith("_")]
    for name in names:
        if not (isinstance(name, str) and name.isidentifier()):
            raise ValueError(f'{name!r:.60} is not the name of a field. Give a list such as ["eta", "w"].')
        if name not in known and not issubclass(rule, Plain):
            raise ValueError(f"the rule has no field {name!r}. {suggest(name, known)}")
    return tuple(sorted(set(names)))


def default_metric(cells: Sequence[Cell]) -> Metric:
    """Regret. Under `lean` it is the stochastic regret if every table has one, and else the loss."""
    lean = [cell for cell in cells if cell.detail.lean]
    if not lean:
        return Metric()
    return Metric("stochastic_regret" if all(cell.losses.has_means for cell in lean) else "loss")


def check_metric(metric: Metric, cells: Sequence[Cell]) -> None:
    """Raise ValueError unless some cell can give the metric."""
    recorded = sorted({name for cell in cells for name in cell.detail.record})
    try:
        refuse_unknown_metric(metric, recorded)
    except ValueError as error:
        raise ValueError(f"{error} A rule's own field must be named under its `record`.") from None
    field = recorded_field(metric.name, recorded)
    causes = [_why_no_field(cell, *field) if field else why_lacking(cell, metric.name) for cell in cells]
    if all(causes):
        raise ValueError(f"no run would have {metric.name}. {max(map(str, causes), key=len)}")


def why_lacking(cell: Cell, name: str) -> str | None:
    """Why a cell's runs cannot have this column, with the cure, or None if they can."""
    losses, rule = cell.losses, cell.algorithm.load()
    if losses.is_replayed != (name in ("outcome", "decisions")) and not (
        losses.is_replayed and name in OF_A_LOG
    ):
        return 'A log goes by "outcome".' if losses.is_replayed else "Only a replayed log has it."
    if cell.detail.lean and name in NEED_EVERY_ARM:
        return 'It needs the losses of unplayed arms. Drop `lean`, or go by "stochastic_regret" or "loss".'
    if name == "stochastic_regret" and not losses.has_means:
        return 'It needs a family whose arms have means, such as stationary. Go by "regret" or "loss".'
    if name in ("error", "simple_regret") and not losses.has_means and (cell.detail.lean or losses.reacts):
        return "It needs a family whose arms have means, or a fixed table without `lean`."
    if name.endswith("duality_gap") and not losses.is_game:
        return "Only a game has it."
    if name == "stopped_at" and not (has_own(rule, "stops") or issubclass(rule, Plain)):
        return "It needs a rule that defines stops()."
    return None


def _why_no_field(cell: Cell, name: str, arm: int | None) -> str | None:
    rule = cell.algorithm.load()
    if name not in cell.detail.record:
        return "It is not recorded."
    if issubclass(rule, Plain):
        return None
    if name in _single_fields(rule):
        return None if arm is None else f"{name} is one number, so leave out the brackets."
    if arm is None or (name in layout_of(rule).arrays and arm >= cell.losses.K):
        return f"{name} has a number for each arm. Name one, from {name}[0] to {name}[{cell.losses.K - 1}]."
    return None


def _single_fields(rule: type) -> Sequence[str]:
    return layout_of(rule).numbers


def _array_fields(rule: type) -> Sequence[str]:
    return [*layout_of(rule).arrays, *layout_of(rule).shaped]
