"""The numbers that results can be judged by, and which way is better."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from sweep.messages.errors import suggest

# The numeric columns of `runs` that vary from run to run, each with its name in a sentence
TITLES = {
    "regret": "regret",
    "pseudo_regret": "pseudo-regret",
    "dynamic_regret": "dynamic regret",
    "stochastic_regret": "stochastic regret",
    "loss": "loss",
    "error": "error",
    "simple_regret": "simple regret",
    "stopped_at": "stopping time",
    "duality_gap": "duality gap",
    "last_duality_gap": "last duality gap",
    "outcome": "outcome",
    "decisions": "decisions",
    "phases": "phases",
    "best_loss": "best arm's loss",
    "bound": "bound",
    "eta": "eta",
    "q1": "Q1",
    "q2": "Q2",
    "q11": "Q11",
    "best_arm": "best arm",
    "recommended": "recommended arm",
}
# What is null under `lean`, and on a log, since it needs the losses of the arms that were not played
NEED_EVERY_ARM = ("regret", "pseudo_regret", "dynamic_regret", "best_arm", "best_loss", "q1", "q2", "q11")
OF_A_LOG = ("outcome", "decisions", "phases", "eta", "recommended", "stopped_at")
DIRECTIONS = ("minimize", "maximize")

WrittenMetric = str | Mapping[str, str]


@dataclass(frozen=True)
class Metric:
    """A numeric column of `runs`, or a recorded field. Lower is better, unless `maximize`."""

    name: str = "regret"
    maximize: bool = False

    @property
    def title(self) -> str:
        return TITLES.get(self.name, self.name)

    @property
    def mean_title(self) -> str:
        return "error rate" if self.name == "error" else f"mean {self.title}"

    @property
    def written(self) -> WrittenMetric:
        return {"maximize": self.name} if self.maximize else self.name


def parse_metric(written: Any) -> Metric:
    """From a name, or from `{ maximize = name }` or `{ minimize = name }`. Raises ValueError."""
    if isinstance(written, Metric):
        return written
    if isinstance(written, str):
        return Metric(written)
    if isinstance(written, Mapping) and len(written) == 1:
        ((direction, name),) = written.items()
        if direction in DIRECTIONS and isinstance(name, str):
            return Metric(name, direction == "maximize")
    raise ValueError(
        'give one name, such as "stochastic_regret". If higher is better: { maximize = "NAME" }.'
    )


def recorded_field(name: str, recorded: Collection[str]) -> tuple[str, int | None] | None:
    """The field and the arm that a metric such as "w[0]" stands for, or None if it is no recorded field.

    A column of `runs` hides a field of its name, which is then "self.loss". But "eta" means the field,
    since the column has only the rate at the start.
    """
    found = re.fullmatch(r"(?:self\.)?(\w+)(?:\[(\d{1,9})\])?", name)
    if not found or found[1] not in recorded or (name in TITLES and name != "eta"):
        return None
    return found[1], None if found[2] is None else int(found[2])


def metric_of_field(field: str) -> str:
    """The name under which `recorded_field` finds a field."""
    return field if recorded_field(field, [field]) else f"self.{field}"


def refuse_unknown_metric(metric: Metric, recorded: Collection[str] = ()) -> None:
    if metric.name not in TITLES and not recorded_field(metric.name, recorded):
        raise ValueError(f"unknown metric {metric.name!r}. {suggest(metric.name, [*TITLES, *recorded])}")
