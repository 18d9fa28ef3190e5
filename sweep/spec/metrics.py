"""The numbers that results can be judged by, and which way is better."""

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
    "error": "error rate",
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


def refuse_unknown_metric(metric: Metric, recorded: Collection[str] = ()) -> None:
    if metric.name not in TITLES and metric.name not in recorded:
        raise ValueError(f"unknown metric {metric.name!r}. {suggest(metric.name, [*TITLES, *recorded])}")
