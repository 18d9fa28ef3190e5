"""The keys of a spec, and their validation."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from sweep.messages.errors import InputError
from sweep.spec.axes import MAX_K, MAX_SEED, MAX_T, SPACINGS, is_list, whole_axis, whole_number
from sweep.spec.metrics import Metric, parse_metric
from sweep.spec.problems import KeyProblem, refuse_unknown

MAX_DELAY = 100_000  # each run holds the outcomes that are on their way
MAX_CHECKPOINTS = 100_000


@dataclass(frozen=True)
class Checkpoints:
    """The rounds at which curves and records are kept: those `listed`, or `linear` equal steps up to T."""

    listed: tuple[int, ...] = ()
    linear: int = 0

    def within(self, T: int) -> tuple[int, ...]:
        """Those of a run of T rounds, in order. The last is always T."""
        steps = (-(-n * T // self.linear) for n in range(1, self.linear))
        return (*sorted({t for t in (*self.listed, *steps) if t < T}), T)

    @property
    def is_even(self) -> bool:
        """Whether they suit a linear axis better than a logarithmic one."""
        steps = [later - t for t, later in itertools.pairwise(self.listed)]
        return not steps or max(steps) <= 2 * min(steps)


def _checkpoints(written: Any) -> Checkpoints:
    if isinstance(written, Mapping) and list(written) == ["linear"]:
        return Checkpoints(linear=whole_number(written["linear"], 1, MAX_CHECKPOINTS))
    if not (is_list(written) or (isinstance(written, Mapping) and written.keys() & SPACINGS)):
        raise ValueError("give a list of rounds, or { linear = N } for N equal steps up to T.")
    if len(listed := whole_axis(written, 1, MAX_T)) > MAX_CHECKPOINTS:
        raise ValueError(f"there may be {MAX_CHECKPOINTS:,} at most. To keep every round, use `trace`.")
    return Checkpoints(tuple(sorted(listed)))


def arms_axis(written: Any) -> list[int]:
    return whole_axis(written, 2, MAX_K)


def rounds_axis(written: Any) -> list[int]:
    return whole_axis(written, 2, MAX_T)


def _delays(written: Any) -> list[int]:
    return whole_axis(written, 0, MAX_DELAY)


def _count(written: Any) -> int:
    return whole_number(written, 1, MAX_SEED)


def _seeds(written: Any) -> Sequence[int]:
    return sorted(whole_axis(written, 0, MAX_SEED)) if is_list(written) else range(_count(written))


def _listed(written: Any) -> Any:
    if isinstance(written, list | tuple) and not written:
        raise ValueError("this list is empty. Give at least one entry.")
    return written if isinstance(written, list | tuple) else [written]


def _plugins(written: Any) -> list[Any]:
    return list(written) if isinstance(written, list | tuple) else [written]


class Spec(BaseModel):
    """The keys inside `losses` and `algorithms` depend on the names, so the plan checks those."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    name: str
    K: Annotated[list[int], PlainValidator(arms_axis)] = []
    T: Annotated[list[int], PlainValidator(rounds_axis)] = []
    seeds: Annotated[Sequence[int], PlainValidator(_seeds)] = range(32)
    delay: Annotated[list[int], PlainValidator(_delays)] = [0]
    tables: Annotated[Sequence[int], PlainValidator(_seeds)] = range(1)
    metric: Annotated[Metric | None, PlainValidator(parse_metric)] = None
    shard_rows: Annotated[int | None, PlainValidator(_count)] = None
    trace: bool = False
    lean: bool = False
    checkpoints: Annotated[Checkpoints | None, PlainValidator(_checkpoints)] = None
    plugins: Annotated[list[Any], PlainValidator(_plugins)] = []
    losses: Annotated[list[dict[str, Any]], BeforeValidator(_listed)]
    algorithms: Annotated[list[dict[str, Any]], BeforeValidator(_listed)]


class SpecDocument:
    """A spec as it was written, and where: errors point there, and its paths start there."""

    def __init__(self, written: Mapping[str, Any], label: str, folder: Path) -> None:
        self.written, self.label, self.folder = written, label, folder
        with self.at():
            self.spec = validated(Spec, written)

    @contextlib.contextmanager
    def at(self, *place: object) -> Iterator[None]:
        """Turn a ValueError into an InputError that says where in the spec it arose."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            keys = ".".join(map(str, (*place, *getattr(error, "place", ()))))
            raise InputError(f"{self.label}: {keys}{': ' * bool(keys)}{error}") from None

    @property
    def plugins(self) -> list[Any]:
        """Paths, and whatever else was given: the library knows what is a plug-in."""
        return [self.path(p) if isinstance(p, str | os.PathLike) else p for p in self.spec.plugins]

    def path(self, written: object) -> Path:
        path = self.folder / Path(str(written)).expanduser()
        from_windows = self.folder / str(written).replace("\\", "/")
        return from_windows if from_windows.exists() and not path.exists() else path


def validated(model: Any, written: Mapping[str, Any]) -> Any:
    """An instance of a pydantic model, or the first problem in plain words."""
    refuse_unknown(written, list(model.model_fields))
    try:
        return model.model_validate(dict(written))
    except ValidationError as error:
        problem = error.errors()[0]
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "missing":
            message = f"this key is missing. Add a [[{problem['loc'][0]}]] section."
        elif problem["type"] != "value_error":
            message = f"{message[0].lower()}{message[1:]}, but is {problem['input']!r:.60}."
        place = [key for depth, key in enumerate(problem["loc"]) if depth == 0 or isinstance(key, int)]
        raise KeyProblem(message, *place) from None
