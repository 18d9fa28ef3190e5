"""Makes the compiled loop for each algorithm, a learner's steps, and a source's side for each family."""

import functools
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np

from actors.engine import loop
from actors.engine.sums import LossSums
from actors.engine.tally import Tally
from actors.family import family_layout
from actors.fingerprint import classes_digest, digest
from actors.kernels import Kernel, cached_bytes
from actors.lanes import inline
from actors.lanes.arms import arms_view
from actors.lanes.linking import closed, open_bitcode
from actors.lanes.pointers import arms_at, call_at, state_in
from actors.lanes.state import state_view
from actors.round import Scratch
from actors.traits import ANY_RULE, layout_of, rules_in

HOOK_ARGUMENTS = (numba.int64,) * 5
linked_play: Any = None  # `loop.play` with one algorithm's methods


class LoopVariant(NamedTuple):
    """The width, and the flags of `loop`."""

    width: int
    SHARED: bool
    PLAYED_ONLY: bool
    WITHHOLDS: bool
    FORECASTS: bool
    DELAYED: bool
    CONCLUDES: bool
    REJECTS: bool


class CompiledLoop:
    """Call it as `loop.play`. The arrays must be contiguous, since nothing checks them."""

    def __init__(self, algorithm: type, variant: LoopVariant) -> None:
        bitcode = functools.partial(cached_bytes, digest(*variant), functools.partial(_open_loop, variant))
        names = {"linked_play": closed(bitcode, layout_of(algorithm), variant.width)}
        self.kernel = _bound(_play, names, rules_in(algorithm), variant)

    @functools.cached_property
    def address(self) -> int:
        return self.kernel.address(_play_arguments())

    def __call__(self, *arguments: Any) -> int:
        return _caller()(self.address, *arguments)


compiled_loop = functools.cache(CompiledLoop)


def _play(runs: Any, source: Any, output: Any, span: Any) -> int:
    return linked_play((runs, source, output, span))


def _call_play(address: int, runs: Any, source: Any, output: Any, span: Any) -> int:
    return call_at(address, (runs, source, output, span))


@functools.cache
def _caller() -> Callable[..., int]:
    """The way in from Python, which all loops share: it is much of the code that each would have."""
    return Kernel(_call_play).direct((numba.int64, *_play_arguments()))


@functools.cache
def _play_arguments() -> tuple[Any, ...]:
    blocks, whole = np.empty((2, 2, 2)), np.empty(2, np.int64)
    source, output = (
        loop.SourceArrays(blocks, blocks, whole, blocks[0]),
        loop.OutputArrays(whole, blocks, blocks),
    )
    return tuple(map(numba.typeof, (loop.RunArrays(*[blocks] * 5), source, output, (0, 0, 0, 0))))


def _open_loop(variant: LoopVariant) -> bytes:
    """`loop.play` for any rule. Each function of that module is copied, to see the bound names."""
    layouts = {
        "run_in": ANY_RULE,
        "tally_in": layout_of(Tally),
        "sums_in": layout_of(LossSums),
        "scratch_in": layout_of(Scratch),
    }
    names = vars(loop) | {name: state_in(layout, variant.width) for name, layout in layouts.items()}
    names |= {"rows_view": arms_view(variant.width), **variant._asdict()}
    for name, member in vars(loop).items():
        if hasattr(member, "py_func") and member.__module__ == loop.__name__:
            names[name] = inline(FunctionType(member.py_func.__code__, names))
    return open_bitcode(names["play"], _play_arguments())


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
    return _bound(entry_point, names, owners, width).address(HOOK_ARGUMENTS)


def _bound(entry_point: Callable[..., Any], names: dict[str, Any], owners: list[type], *more: Any) -> Kernel:
    code = classes_digest(*owners)
    bound = FunctionType(entry_point.__code__, entry_point.__globals__ | names)
    bound.__qualname__ = f"{entry_point.__name__}_{digest(code, *more)}"  # becomes the machine code's name
    return Kernel(bound)
