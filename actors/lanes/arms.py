"""Teaches Numba an array with one number per arm and run.

`x[i]` with an integer reads the same arm in every run. `x[arm]` with lanes reads each run's own arm;
where that is no arm, such as the -1 before the first round, it reads 0 and writes nothing.
"""

import functools
import operator
from typing import Annotated, Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_builtin
from numba.extending import intrinsic, models, register_model

from actors.lanes.rows import Rows, advance
from actors.lanes.vector import INT32, INT64, LanesType, constant, declare, inline, like, where

Arms = Annotated[Any, "one number per arm and run"]

# Up to this many arms, visiting each of them is faster than visiting each lane.
FEW_SHARED, FEW = 16, 4


class ArmsType(types.Type):
    """`shared` arms hold one number for all the runs: a row of a table that they all play."""

    def __init__(self, width: int, shared: bool = False) -> None:
        self.width, self.shared = width, shared
        super().__init__(f"{'Shared' * shared}Arms[{width}]")


@register_model(ArmsType)
class ArmsModel(models.StructModel):
    def __init__(self, manager: Any, kind: ArmsType) -> None:
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), ("K", types.int64)])


def pack(context: Any, builder: Any, kind: types.Type, *members: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, members, context.get_value_type(kind))


def item_address(context: Any, builder: Any, kind: types.Array, array: Any, index: Any) -> Any:
    """Where `array[index]` starts."""
    array = context.make_array(kind)(context, builder, array)
    stride = builder.udiv(builder.extract_value(array.strides, 0), INT64(8))
    return advance(builder, array.data, builder.mul(index, stride))


def _open(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Rows, Any]:
    kind, K = signature.args[0], builder.extract_value(args[0], 1)
    if isinstance(signature.args[1], types.Integer):
        with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", args[1], K)):
            context.call_conv.return_user_exc(builder, IndexError, ("arms count from 0 to K - 1",))
    return Rows(builder, builder.extract_value(args[0], 0), kind.width, kind.shared), K


def _few(rows: Rows, K: Any) -> Any:
    limit = 0 if rows.width == 1 else FEW_SHARED if rows.shared else FEW
    return rows.builder.icmp_signed("<=", K, INT64(limit))


@lower_builtin(operator.getitem, ArmsType, types.Integer)
def _get_row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _open(context, builder, signature, args)[0].load(args[1])


@lower_builtin(operator.setitem, ArmsType, types.Integer, LanesType)
def _set_row(context: Any, builder: Any, signature: Any, args: Any) -> None:
    _open(context, builder, signature, args)[0].store(args[1], args[2])


@lower_builtin(operator.getitem, ArmsType, LanesType)
def _get_each(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (rows, K), arm = _open(context, builder, signature, args), args[1]
    zero = constant(arm, 0.0)
    result = cgutils.alloca_once_value(builder, zero)
    with builder.if_else(_few(rows, K)) as (few, many):
        with few:
            if rows.shared and rows.width % 8 == 0 and "+avx512f" in context.codegen().magic_tuple()[2]:
                builder.store(rows.permuted(arm, K), result)
            else:
                with cgutils.for_range(builder, K) as loop:
                    here = rows.is_row(arm, loop.index)
                    builder.store(builder.select(here, rows.load(loop.index), builder.load(result)), result)
        with many:
            inside, found = rows.inside(arm, K), zero
            for lane, address in enumerate(rows.lane_addresses(builder.select(inside, arm, zero))):
                found = builder.insert_element(found, builder.load(address), INT32(lane))
            builder.store(builder.select(inside, found, zero), result)
    return builder.load(result)


@lower_builtin(operator.setitem, ArmsType, LanesType, LanesType)
def _set_each(context: Any, builder: Any, signature: Any, args: Any) -> None:
    (rows, K), (arm, value) = _open(context, builder, signature, args), args[1:]
    with builder.if_else(_few(rows, K)) as (few, many):
        with few, cgutils.for_range(builder, K) as loop:
            rows.store(loop.index, builder.select(rows.is_row(arm, loop.index), value, rows.load(loop.index)))
        with many:
            inside = rows.inside(arm, K)  # the other lanes write the first arm back as it is
            arm = builder.select(inside, arm, constant(arm, 0.0))
            value = builder.select(inside, value, rows.load(INT64(0)))
            for address, number in zip(rows.lane_addresses(arm), rows.one_by_one(value), strict=True):
                builder.store(number, address)


def _count(typing: Any, counts: ArmsType, arm: LanesType) -> Any:
    """Add 1 at each lane's arm, in `Arms` whose bits are integers: those leave the vector units free."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (rows, K), whole = _open(context, builder, signature, args), like(args[1], INT64)
        with builder.if_else(_few(rows, K)) as (few, many):
            with few, cgutils.for_range(builder, K) as loop:
                before = builder.bitcast(rows.load(loop.index), whole)
                after = builder.add(before, builder.zext(rows.is_row(args[1], loop.index), whole))
                rows.store(loop.index, builder.bitcast(after, rows.vector))
            with many:
                for address in rows.lane_addresses(args[1]):
                    cell = builder.bitcast(address, INT64.as_pointer())
                    builder.store(builder.add(builder.load(cell), INT64(1)), cell)
        return context.get_dummy_value()

    return types.void(counts, arm), lower


count: Any = intrinsic(_count)


@lower_builtin(len, ArmsType)
def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], 1)


def _type_get(arms: types.Type, index: types.Type) -> Any:
    if not isinstance(arms, ArmsType) or not isinstance(index, (types.Integer, LanesType)):
        return None
    return LanesType(arms.width)(arms, index if isinstance(index, LanesType) else types.int64)


def _type_set(arms: types.Type, index: types.Type, value: types.Type) -> Any:
    get = _type_get(arms, index)
    return types.void(*get.args, get.return_type) if get and not get.args[0].shared else None


declare(operator.getitem, _type_get)
declare(operator.setitem, _type_set)
declare(len, lambda arms: types.int64(arms) if isinstance(arms, ArmsType) else None)


def _part(typing: Any, rows: ArmsType, first: Any, count: Any) -> Any:
    """`count` of the rows, from `first` on. Nothing checks that they are there."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = Rows(builder, builder.extract_value(args[0], 0), rows.width, rows.shared).address(args[1])
        return pack(context, builder, rows, start, args[2])

    return rows(rows, types.int64, types.int64), lower


part: Any = intrinsic(_part)


def _copy(typing: Any, source: ArmsType, target: ArmsType) -> Any:
    """Copy as many rows as `target` has. `source` must have them."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        origin, destination = (builder.extract_value(rows, 0) for rows in args)
        cgutils.raw_memmove(builder, destination, origin, builder.extract_value(args[1], 1), 8 * target.width)
        return context.get_dummy_value()

    return (types.void(source, target), lower) if source == target and not source.shared else None


copy: Any = intrinsic(_copy)


@inline
def blend(condition: Any, source: Arms, target: Arms) -> None:
    """Copy as many rows as `target` has, in the runs where the condition holds."""
    for row in range(len(target)):
        target[row] = where(condition, source[row], target[row])


@functools.cache
def arms_view(width: int) -> Any:
    """A compiled function that gives `array[index]` as `Arms`: shared if that is flat, else K by width."""

    @intrinsic
    def view(typing: Any, array: types.Array, index: types.Integer) -> Any:
        kind = ArmsType(width, shared=array.ndim == 2)

        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            K = builder.extract_value(context.make_array(array)(context, builder, args[0]).shape, 1)
            return pack(context, builder, kind, item_address(context, builder, array, *args), K)

        return kind(array, types.int64), lower

    return view
