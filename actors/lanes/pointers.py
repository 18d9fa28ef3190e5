"""Lets separately compiled pieces call each other, and share memory, by address.

So the loop is compiled once for each algorithm and a source of losses once for each family, and not once for
every pair of them. One call serves all the lanes of a block.
"""

import functools
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from actors.lanes.arms import ArmsType, pack
from actors.lanes.layout import Layout
from actors.lanes.state import StateType
from actors.lanes.vector import DOUBLE, INT64


def _address_of(typing: Any, rows: ArmsType) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(args[0], 0), INT64)

    return types.int64(rows), lower


address_of: Any = intrinsic(_address_of)


@functools.cache
def arms_at(width: int) -> Any:
    """A compiled function that gives some rows at an address as `Arms`."""
    kind = ArmsType(width)

    @intrinsic
    def view(typing: Any, address: Any, rows: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return pack(context, builder, kind, builder.inttoptr(args[0], DOUBLE.as_pointer()), args[1])

        return kind(types.int64, types.int64), lower

    return view


@functools.cache
def state_in(layout: Layout, width: int) -> Any:
    """A compiled function that gives some rows as the `self` of the layout's class, at this `CLOCK`."""
    kind = StateType(layout, width)

    @intrinsic
    def view(typing: Any, rows: ArmsType, K: Any, T: Any, t: Any, draw: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data, height = (builder.extract_value(args[0], n) for n in (0, 1))
            return pack(context, builder, kind, data, *args[1:], height)

        return kind(rows, *[types.int64] * 4), lower

    return view


def _call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call the function at `Kernel.address` with a tuple of arguments. What it raises is raised here.

    Gives what it returns, if that is an integer.
    """
    kinds = tuple(map(types.unliteral, arguments))

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        convention, values = context.call_conv, cgutils.unpack_tuple(builder, args[1])
        function = builder.inttoptr(args[0], convention.get_function_type(types.int64, kinds).as_pointer())
        status, result = convention.call_function(builder, function, types.int64, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, types.Tuple(kinds)), lower


call_at: Any = intrinsic(_call_at)
