"""Vectors across the arms of one run, for work that only a few of a block's runs need."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from actors.lanes.arms import ArmsType
from actors.lanes.rows import Rows, advance
from actors.lanes.vector import DOUBLE, INT32, INT64, LanesType, MaskType, broadcast, call


def _places(builder: Any, kind: ArmsType, rows: Any, lane: Any, first: Any) -> list[Any]:
    """The addresses of one run's numbers in a vector's worth of rows. Past the end, the last one repeats."""
    start, last = (
        advance(builder, builder.extract_value(rows, 0), lane),
        builder.sub(builder.extract_value(rows, 1), INT64(1)),
    )
    wanted = (builder.add(first, INT64(n)) for n in range(kind.width))
    return [
        Rows(builder, start, kind.width).address(call(builder, "llvm.smin.i64", INT64, row, last))
        for row in wanted
    ]


def _read_across(typing: Any, rows: ArmsType, lane: Any, first: Any) -> Any:
    """One run's numbers in the rows from `first` on, one to each lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(DOUBLE, rows.width)(None)
        for n, place in enumerate(_places(builder, rows, *args)):
            vector = builder.insert_element(vector, builder.load(place, typ=DOUBLE), INT32(n))
        return vector

    return LanesType(rows.width)(rows, types.int64, types.int64), lower


def _write_across(typing: Any, rows: ArmsType, lane: Any, first: Any, values: LanesType) -> Any:
    """The inverse of `read_across`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = Rows(builder, None, rows.width).one_by_one(args[3])
        for place, number in zip(_places(builder, rows, *args[:3]), numbers, strict=True):
            builder.store(number, place)
        return context.get_dummy_value()

    return types.void(rows, types.int64, types.int64, values), lower


def _of_lane(typing: Any, values: LanesType, lane: Any) -> Any:
    """One run's number, in every lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(builder, builder.extract_element(*args), values.width)

    return values(values, types.int64), lower


def _lane_bits(typing: Any, condition: MaskType) -> Any:
    """The number of lanes, and an integer whose bit n says whether the condition holds in lane n."""
    result = types.UniTuple(types.int64, 2)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.zext(builder.bitcast(args[0], ir.IntType(condition.width)), INT64)
        return context.make_tuple(builder, result, [INT64(condition.width), bits])

    return result(condition), lower


read_across: Any = intrinsic(_read_across)
write_across: Any = intrinsic(_write_across)
of_lane: Any = intrinsic(_of_lane)
lane_bits: Any = intrinsic(_lane_bits)
