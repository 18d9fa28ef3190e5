"""Makes a compiled copy of the loop for each algorithm, and of a source's side for each family."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any

from actors.algorithm import layout_of
from actors.algorithms.index_policy import IndexPolicy
from actors.engine.sums import Sums
from actors.engine.tally import Tally
from actors.family import family_layout
from actors.fingerprint import classes_digest, digest
from actors.kernels import Kernel
from actors.lanes.arms import arms_view
from actors.lanes.pointers import ARGUMENTS, arms_at, state_in
from actors.lanes.state import state_view


@functools.cache
def kernel(
    entry_point: Callable[..., Any], algorithm: Any, width: int, shared: bool = False, delayed: bool = False
) -> Kernel:
    """An entry point of `loop` or `single_steps`, for one algorithm and `width` runs side by side."""
    names = {
        "run_view": state_view(layout_of(algorithm), width),
        "tally_view": state_view(layout_of(Tally), width),
        "sums_view": state_view(layout_of(Sums), width),
        "rows_view": arms_view(width),
        "rows_at": arms_at(width),
        "SHARED": shared,
        "DELAYED": delayed,
        "SAMPLED": algorithm.sampled is True,
        "CERTAIN": algorithm.probability is IndexPolicy.probability,
    }
    return _bound(entry_point, names, [algorithm], width, shared, delayed)


@functools.cache
def hook(entry_point: Callable[..., Any], family: type, width: int, opponent: type | None = None) -> int:
    """The address of an entry point of `offers`, for one family and `width` tables side by side."""
    names = {
        "rows_at": arms_at(width),
        "sums_in": state_in(layout_of(Sums), width),
        "source_in": state_in(family_layout(family), width),
        "run_in": opponent and state_in(layout_of(opponent), width),
    }
    return _bound(entry_point, names, [family, *filter(None, [opponent])], width).address(ARGUMENTS)


def _bound(entry_point: Callable[..., Any], names: dict[str, Any], owners: list[type], *more: Any) -> Kernel:
    code = classes_digest(*owners)
    bound = FunctionType(entry_point.__code__, entry_point.__globals__ | names)
    bound.__qualname__ = f"{entry_point.__name__}_{digest(code, *more)}"  # becomes the machine code's name
    return Kernel(bound)
