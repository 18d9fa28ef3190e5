"""Makes a compiled copy of the loop for each algorithm, and of a source's side for each family."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

from actors.engine import loop
from actors.engine.sums import LossSums
from actors.engine.tally import Tally
from actors.family import family_layout
from actors.fingerprint import classes_digest, digest
from actors.kernels import Kernel
from actors.lanes.arms import arms_view
from actors.lanes.pointers import ARGUMENTS, arms_at, state_in
from actors.lanes.state import state_view
from actors.memory import has_own, layout_of, rules_in
from actors.round import Scratch


class LoopVariant(NamedTuple):
    """The flags of `loop` that do not follow from the algorithm."""

    SHARED: bool
    PLAYED_ONLY: bool
    WITHHOLDS: bool
    DELAYED: bool


@functools.cache
def compiled_loop(algorithm: Any, width: int, variant: LoopVariant) -> Kernel:
    """`loop.play`, for one algorithm and `width` runs side by side."""
    names = {
        "run_view": state_view(layout_of(algorithm), width),
        "tally_view": state_view(layout_of(Tally), width),
        "sums_view": state_view(layout_of(LossSums), width),
        "scratch_view": state_view(layout_of(Scratch), width),
        "rows_view": arms_view(width),
        "rows_at": arms_at(width),
        "SAMPLED": algorithm.sampled is True,
        "CONCLUDES": has_own(algorithm, "stops") or has_own(algorithm, "recommend"),
    }
    return _bound(loop.play, names | variant._asdict(), rules_in(algorithm), width, variant)


def compiled_step(entry_point: Callable[..., Any], algorithm: type) -> Kernel:
    """An entry point of `learner_steps`, for one algorithm."""
    names = {f"{role}_view": state_view(layout_of(algorithm), 1, role) for role in ("deciding", "learning")}
    return _bound(entry_point, names, rules_in(algorithm))


@functools.cache
def hook(entry_point: Callable[..., Any], family: type, width: int, opponent: type | None = None) -> int:
    """The address of an entry point of `source_hooks`, for one family and `width` tables side by side."""
    names = {
        "rows_at": arms_at(width),
        "sums_in": state_in(layout_of(LossSums), width),
        "source_in": state_in(family_layout(family), width),
        "run_in": opponent and state_in(layout_of(opponent), width),
    }
    owners = [family, *(rules_in(opponent) if opponent else ())]
    return _bound(entry_point, names, owners, width).address(ARGUMENTS)


def _bound(entry_point: Callable[..., Any], names: dict[str, Any], owners: list[type], *more: Any) -> Kernel:
    code = classes_digest(*owners)
    bound = FunctionType(entry_point.__code__, entry_point.__globals__ | names)
    bound.__qualname__ = f"{entry_point.__name__}_{digest(code, *more)}"  # becomes the machine code's name
    return Kernel(bound)
