"""Teaches Numba an array of several dimensions for each run."""

import operator
from dataclasses import dataclass
from typing import Any

from numba import types
from numba.extending import intrinsic, models, overload, register_model

from actors.lanes.arms import ArmsType, part
from actors.lanes.compiling import INLINE, inline


@dataclass(frozen=True, init=False)
class Array:
    """Declares state of any shape, as in `V = Array("K", "d", "d")`. It starts at 0.

    Each dimension is a number, or the name of one: `K`, `T`, `d`, a parameter, or a property of the class.
    Index it as `V[i, j, k]`, with integers or with `Lanes`. Only the array's two ends are checked. Of two
    dimensions, `V[i]` is one row.

    Runs that are played side by side all get the largest shape that one of them asks for. So a loop over a
    dimension that a parameter sets must not let the spare entries count.
    """

    shape: tuple[int | str, ...]

    def __init__(self, *shape: int | str) -> None:
        if not (1 <= len(shape) <= 3 and all(isinstance(size, int | str) for size in shape)):
            raise TypeError('an Array takes one to three numbers or names, as in Array("K", 2)')
        object.__setattr__(self, "shape", shape)

    def __get__(self, instance: object, owner: type) -> Any:
        """Tells type checkers that on an instance the name stands for the numbers."""
        return self


class ArrayType(types.Type):
    """Of two or three dimensions. With one, an `Array` is of `ArmsType`."""

    def __init__(self, width: int, ndim: int) -> None:
        self.width, self.ndim = width, ndim
        super().__init__(f"Array{ndim}[{width}]")


@register_model(ArrayType)
class ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: ArrayType) -> None:
        members = [("rows", ArmsType(kind.width)), ("shape", types.UniTuple(types.int64, kind.ndim))]
        super().__init__(manager, kind, members)


def _open(typing: Any, array: ArrayType) -> Any:
    """Its rows in C's order, and its shape."""
    result = types.Tuple([ArmsType(array.width), types.UniTuple(types.int64, array.ndim)])
    return result(array), lambda context, builder, signature, args: args[0]


_opened: Any = intrinsic(_open)


def _row(shape: Any, index: Any) -> Any:
    """The row of an entry. Only compiled code calls this."""


@overload(_row, jit_options=INLINE)
def _compiled_row(shape, index):  # type: ignore[no-untyped-def]  # Numba wants the same signature twice
    if len(index) == 2:
        return lambda shape, index: index[0] * shape[1] + index[1]
    return lambda shape, index: (index[0] * shape[1] + index[1]) * shape[2] + index[2]


@inline
def _checked(index: int, length: int) -> int:
    if not 0 <= index < length:
        raise IndexError("an Array's index is outside its shape")
    return index


def _fits(array: types.Type, index: types.Type) -> bool:
    return isinstance(array, ArrayType) and isinstance(index, types.BaseTuple) and len(index) == array.ndim


@overload(operator.getitem, jit_options=INLINE)
def _get(array, index):  # type: ignore[no-untyped-def]
    def get(array, index):  # type: ignore[no-untyped-def]
        rows, shape = _opened(array)
        return rows[_row(shape, index)]

    def last_dimension(array, index):  # type: ignore[no-untyped-def]
        rows, shape = _opened(array)
        return part(rows, _checked(index, shape[0]) * shape[1], shape[1])

    if isinstance(array, ArrayType) and array.ndim == 2 and isinstance(index, types.Integer):
        return last_dimension
    return get if _fits(array, index) else None


@overload(operator.setitem, jit_options=INLINE)
def _set(array, index, value):  # type: ignore[no-untyped-def]
    def put(array, index, value):  # type: ignore[no-untyped-def]
        rows, shape = _opened(array)
        rows[_row(shape, index)] = value

    return put if _fits(array, index) else None


@overload(len, jit_options=INLINE)
def _length(array):  # type: ignore[no-untyped-def]
    return (lambda array: _opened(array)[1][0]) if isinstance(array, ArrayType) else None
