"""Lets separately compiled pieces call each other, and share memory, by address.

So the loop is compiled once for each algorithm and a source of losses once for each family, and not once for
every pair of them. One call serves all the lanes of a block.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from actors.lanes.arms import ArmsType, pack
from actors.lanes.layout import Layout
from actors.lanes.state import StateType
from actors.lanes.vector import DOUBLE, inline

ARGUMENTS = (types.int64,) * 5  # of every function that is called by address


@inline
def address_of(memory: np.ndarray, block: int) -> int:
    return np.int64(memory.ctypes.data) + block * memory.strides[0]  # type: ignore[return-value]


def arms_at(width: int) -> Any:
    """A compiled function that gives some rows at an address as `Arms`."""
    kind = ArmsType(width)

    @intrinsic
    def view(typing: Any, address: Any, rows: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return pack(context, builder, kind, builder.inttoptr(args[0], DOUBLE.as_pointer()), args[1])

        return kind(types.int64, types.int64), lower

    return view


def state_in(layout: Layout, width: int) -> Any:
    """A compiled function that gives the rows of some `Arms` as the `self` of the layout's class."""
    kind = StateType(layout, width)

    @intrinsic
    def view(typing: Any, rows: ArmsType, K: Any, T: Any, t: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data, height = (builder.extract_value(args[0], n) for n in (0, 1))
            return pack(context, builder, kind, data, *args[1:], args[-1], height)

        return kind(rows, *[types.int64] * 3), lower

    return view


def _call_at(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Call the function at `Kernel.address`. What it raises is raised here."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention = context.call_conv
        function = builder.inttoptr(args[0], convention.get_function_type(types.none, ARGUMENTS).as_pointer())
        status, _ = convention.call_function(builder, function, types.none, ARGUMENTS, args[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.void(types.int64, *ARGUMENTS), lower


call_at: Any = intrinsic(_call_at)
