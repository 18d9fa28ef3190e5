"""How a learner meets its service: the keywords of `sweep.learner` that are not the rule's."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from actors.algorithm import FullInformation
from actors.traits import reads_context
from sweep.encoder import EXAMPLE, Encoder
from sweep.messages.errors import InputError, suggest
from sweep.online.decisions import logged_as
from sweep.online.values import Scale, as_number
from sweep.spec.axes import is_list, whole_number
from sweep.spec.problems import KeyProblem, about, refuse_unknown


@dataclass(frozen=True)
class Options:
    values: str = "loss"
    scale: tuple[float, float] = (0.0, 1.0)
    outside: str = "refuse"  # but "clip" if a scale is given
    explore: float = 0.0
    draws: int | None = None
    max_pending: int = 100_000
    max_age: float | None = None
    expire_to: float | None = None
    max_log: int = 1_000_000
    order: str = "decision"
    context: Encoder | None = None
    floors: dict[str, float] = field(default_factory=dict)  # by the arm's name as text

    def to_losses(self) -> Scale:
        return Scale(*self.scale, is_reward=self.values == "reward", clips=self.outside == "clip")

    def features_for(self, rule: type) -> int:
        """The length of the context that the rule gets. One that reads none has its contexts only logged."""
        return self.context.d if self.context and reads_context(rule) else 0

    def floors_of(self, arms: Sequence[Any]) -> list[float]:
        names = list(map(str, arms))
        for name in sorted(self.floors.keys() - set(names)):
            raise KeyProblem(f"there is no arm {name!r:.60}. {suggest(name, names):.300}", "floors")
        return [self.floors.get(name, 0.0) for name in names]


OPTIONS = tuple(vars(Options()))


def options_of(written: Mapping[str, Any], rule: type) -> Options:
    """Checked options. None stands for the default."""
    refuse_unknown(written, OPTIONS)
    given = {key: value for key, value in written.items() if value is not None}
    checked: dict[str, Any] = {"outside": "clip"} if "scale" in given else {}
    for key, value in given.items():
        with about(key):
            checked[key] = _checked(key, value)
    options = Options(**checked)
    low, high = options.scale
    if options.expire_to is not None and not low <= options.expire_to <= high:
        raise KeyProblem(f"must be within the scale, [{low:g}, {high:g}].", "expire_to")
    if options.expire_to is not None and issubclass(rule, FullInformation):
        raise KeyProblem("this rule needs every arm's value, so it cannot learn from one.", "expire_to")
    if options.context is None and reads_context(rule):
        raise KeyProblem(
            f"this rule needs one. Give each column's categories or range: {EXAMPLE}.", "context"
        )
    return options


def _encoder(given: Any) -> Encoder:
    """From an encoder, a frame to fit one on, or each column's categories or range."""
    try:
        if hasattr(given, "get_columns"):
            given = Encoder.fit(given)
        encoder = given if isinstance(given, Encoder) else Encoder.declared(given)
    except InputError as error:
        raise ValueError(str(error).removeprefix("context: ")) from None
    if not 0 < len(set(map(logged_as, encoder.columns))) == len(encoder.columns):
        raise ValueError("it needs a column, and no two may have one name in the log.")
    return encoder


def _checked(key: str, value: Any) -> Any:
    match key:
        case "values":
            return _one_of(value, "loss", "reward")
        case "outside":
            return _one_of(value, "clip", "refuse")
        case "order":
            return _one_of(value, "decision", "arrival")
        case "scale":
            ends = tuple(map(as_number, value)) if is_list(value) else ()
            if len(ends) != 2 or not 0 < ends[1] - ends[0] < math.inf:
                raise ValueError(
                    f"must be the least and the greatest value, as in [0, 250], but is {value!r}."
                )
            return ends
        case "context":
            return _encoder(value)
        case "floors":
            if not isinstance(value, Mapping):
                raise ValueError(
                    f'must give arms their least shares, as in {{"control": 0.1}}, but is {value!r}.'
                )
            floors = {
                str.__str__(arm) if isinstance(arm, str) else str(arm): as_number(share)
                for arm, share in value.items()
            }
            if min(floors.values(), default=0) < 0 or math.fsum(floors.values()) > 1 + 1e-12:
                raise ValueError(
                    f"must be shares of at least 0 whose sum is at most 1, but is {value!r:.200}."
                )
            return floors
        case "explore":
            if not 0 <= as_number(value) <= 1:
                raise ValueError(f"must be a share from 0 to 1, but is {value!r}.")
        case "max_age":
            value = value.total_seconds() if isinstance(value, datetime.timedelta) else value
            if not as_number(value) > 0:
                raise ValueError(f"must be a number of seconds above 0, but is {value!r}.")
        case "draws":
            return whole_number(value, 0, 10**6)
        case "max_pending" | "max_log":
            return whole_number(value, int(key == "max_pending"), 10**12)
    return as_number(value)


def _one_of(value: Any, *words: str) -> str:
    if value not in words:
        raise ValueError(f"unknown choice {value!r}. {suggest(str(value), words)}")
    return value
