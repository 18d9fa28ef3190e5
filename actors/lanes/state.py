"""Teaches Numba the `self` of an update rule: a class's fields, as its `Layout` places them."""

import dis
import functools
import typing
from collections import defaultdict
from collections.abc import Callable
from types import FunctionType
from typing import Any

from numba import typeof, types
from numba.core import cgutils
from numba.core.errors import NumbaError, TypingError
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from actors.lanes.arms import ArmsType, item_address, pack
from actors.lanes.arrays import ArrayType
from actors.lanes.layout import Buffer, Layout, Linked, Shared
from actors.lanes.rows import Rows
from actors.lanes.vector import DOUBLE, INT64, LanesType, MaskType, constant, inline

__all__ = ["Buffer", "Linked", "Shared"]  # copies of released rules and families import them from here

CLOCK = ("K", "T", "t", "_draw")
MEMBERS = ("data", *CLOCK, "height")

# For each watcher, the attributes of `self` that the code compiled under it has asked for
_asked: dict[Any, set[str]] = defaultdict(set)


class StateType(types.Type):
    """A state with a field `_own_clock` is on a clock of its own, which differs from lane to lane.

    Its `self.t` is then `Lanes`. Or, if `aligned`, it is the first lane's, as an integer.
    """

    def __init__(self, layout: Layout, width: int, watcher: Any = None, aligned: bool = False) -> None:
        self.layout, self.width, self.watcher, self.aligned = layout, width, watcher, aligned
        variant = "".join(
            ["'" * ("_own_clock" in layout.numbers), "'" * aligned, watcher[1] if watcher else ""]
        )
        super().__init__(f"{layout.owner.__module__}.{layout.owner.__qualname__}{variant}[{width}]")

    @property
    def key(self) -> Any:
        return self.layout, self.width, self.watcher, self.aligned


class MethodType(types.Callable):
    """A method bound to a state. Its value is the state itself."""

    def __init__(self, state: StateType, function: Callable[..., Any]) -> None:
        self.state, self.function = state, types.Dispatcher(_compiled(function))
        super().__init__(f"{state}.{function.__qualname__}")

    @property
    def key(self) -> Any:
        return self.state, self.function

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        signature = self.function.get_call_type(context, (self.state, *args), keywords)
        return signature and signature.as_method()

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return self.function.get_impl_key(signature)


_compiled = functools.cache(inline)


class ConstantMethodType(types.Callable):
    """A method that only returns a constant, as most of a rule's optional ones do. It is not compiled."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"method that gives {value!r}")

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        return typeof(self.value)(*args)

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return ConstantMethodType, repr(self.value)


CONSTANTS = {repr(value): value for value in (None, False, True, -1.0)}
for _text, _value in CONSTANTS.items():
    lower_builtin((ConstantMethodType, _text), types.VarArg(types.Any))(
        lambda context, builder, signature, args, value=_value: context.get_constant_generic(
            builder, signature.return_type, value
        )
    )


@functools.cache
def _method_type(state: StateType, function: Any) -> Any:
    steps = list(dis.get_instructions(function)) if isinstance(function, FunctionType) else []
    steps = [step for step in steps if step.opname not in ("RESUME", "NOP", "RETURN_VALUE")]
    if (
        len(steps) == 1
        and steps[0].opname in ("LOAD_CONST", "RETURN_CONST")
        and repr(steps[0].argval) in CONSTANTS
    ):
        return ConstantMethodType(steps[0].argval)
    return MethodType(state, function)


@register_model(ConstantMethodType)
@register_model(StateType)
@register_model(MethodType)
class StateModel(models.StructModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        numbers = [(name, types.int64) for name in MEMBERS[1:]]
        super().__init__(manager, kind, [("data", types.CPointer(types.float64)), *numbers])


@infer_getattr
class StateAttributes(AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> types.Type:  # type: ignore[override]
        if state.watcher:
            _asked[state.watcher].add(name)
        return attribute_type(self.context, state, name)


def attribute_type(context: Any, state: StateType, name: str) -> Any:
    """The type of `self.name`."""
    layout, width = state.layout, state.width
    for names, kind in ((layout.numbers, LanesType), (layout.flags, MaskType), (layout.arrays, ArmsType)):
        if name in names:
            return kind(width)
    if name in (layout.buffer, *layout.shared, *layout.linked, "_rows"):
        return ArmsType(width, name in layout.shared)
    if name in layout.shaped:
        return (
            ArmsType(width) if len(layout.shaped[name]) == 1 else ArrayType(width, len(layout.shaped[name]))
        )
    if name in layout.nested:
        return _nested_type(context, layout.nested[name], width, state.watcher)
    if name in layout.constants:
        return typeof(layout.constants[name]())
    if name == "t" and "_own_clock" in layout.numbers and not state.aligned:
        return LanesType(width)
    if name in CLOCK:
        return types.int64
    if name == "_aligned":
        return types.boolean
    if hasattr(layout.methods.get(name), "bound_type"):
        return layout.methods[name].bound_type(state)
    if callable(function := layout.methods.get(name) or getattr(layout.owner, name, None)):
        return _method_type(state, function)
    if written := typing.get_type_hints(layout.owner).get(name):
        raise TypingError(
            f"self.{name} is declared as {getattr(written, '__name__', written)}, which compiled code cannot "
            "hold: declare it as `Lanes` or `Arms`, or as an `Array` or a `Parameter`"
        )
    raise TypingError(f"self.{name} is not declared: add `{name}: Lanes` or `{name}: Arms` to the class")


@functools.cache
def _nested_type(context: Any, layout: Layout, width: int, watcher: Any) -> StateType:
    """A rule that branches or loops on `self.t` needs one clock for all lanes. Only compiling it tells."""
    state = StateType(layout, width, watcher)
    try:
        for name in ("start", "prepare", "phase_ends", "restart") if "_own_clock" in layout.numbers else ():
            _method_type(state, getattr(layout.owner, name)).get_call_type(context, (), {})
        if "_own_clock" in layout.numbers:
            MethodType(state, layout.methods["_other_steps"]).get_call_type(context, (), {})
    except NumbaError:
        return StateType(layout, width, watcher, aligned=True)
    return state


@lower_getattr_generic(StateType)
def _get(context: Any, builder: Any, state: StateType, value: Any, name: str) -> Any:
    layout, kind = state.layout, attribute_type(context.typing_context, state, name)
    data, K, T, t, draw, height = (builder.extract_value(value, n) for n in range(len(MEMBERS)))
    rows = Rows(builder, data, state.width)

    def first_lane(name: str) -> Any:
        return builder.load(rows.address(INT64(layout.singles.index(name))), typ=DOUBLE)

    def integer(name: str) -> Any:
        return builder.fptosi(first_lane(name), INT64)

    if name == "t" and "_own_clock" in layout.numbers:
        return (
            integer("_own_clock") if state.aligned else rows.load(INT64(layout.singles.index("_own_clock")))
        )
    if name in layout.constants:
        return context.cast(builder, first_lane(name), types.float64, kind)
    if name in layout.shared + layout.linked:
        address, length = (
            builder.bitcast(first_lane(f"{name}.{part}"), INT64) for part in ("address", "length")
        )
        return pack(context, builder, kind, builder.inttoptr(address, DOUBLE.as_pointer()), length)
    if name in layout.singles:
        row = rows.load(INT64(layout.singles.index(name)))
        return builder.fcmp_ordered("!=", row, constant(row, 0.0)) if name in layout.flags else row
    if name in layout.fields:
        arrays_before = layout.fields.index(name) - len(layout.singles)
        first = builder.add(INT64(len(layout.singles)), builder.mul(K, INT64(arrays_before)))
        length = builder.sub(height, first) if name == layout.buffer else K
        return pack(context, builder, kind, rows.address(first), length)
    if f"{name}.start" in layout.directory:
        start = rows.address(integer(f"{name}.start"))
        shape = [integer(f"{name}.{n}") for n in range(getattr(kind, "ndim", 1))]
        if isinstance(kind, StateType):
            return pack(context, builder, kind, start, K, T, t, draw, *shape)
        flat = pack(context, builder, ArmsType(state.width), start, functools.reduce(builder.mul, shape))
        return (
            flat
            if len(shape) == 1
            else pack(context, builder, kind, flat, cgutils.pack_array(builder, shape))
        )
    if name == "_rows":
        return pack(context, builder, kind, data, height)
    if name == "_aligned":
        return context.get_constant(types.boolean, state.aligned)
    return {"K": K, "T": T, "t": t, "_draw": draw}.get(name, value)


@lower_setattr_generic(StateType)
def _set(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    state = signature.args[0]
    if name not in state.layout.numbers:
        raise TypingError(f"self.{name} cannot be assigned to; only `Lanes` fields and single arms can")
    rows = Rows(builder, builder.extract_value(args[0], 0), state.width)
    rows.store(INT64(state.layout.singles.index(name)), args[1])


def state_view(layout: Layout, width: int, watcher: str = "") -> Any:
    """A compiled function that gives `memory[block]` as the `self` of the layout's class, at this `CLOCK`.

    With a `watcher`, which is any name, `asks_for` can tell what the code on this view uses.
    """
    kind = StateType(layout, width, (layout, watcher) if watcher else None)

    @intrinsic
    def view(typing: Any, memory: types.Array, block: Any, K: Any, T: Any, t: Any, draw: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            data = item_address(context, builder, memory, *args[:2])
            height = builder.extract_value(context.make_array(memory)(context, builder, args[0]).shape, 1)
            return pack(context, builder, kind, data, *args[2:], height)

        return kind(memory, *[types.int64] * 5), lower

    return view


def _asks_for(typing: Any, state: StateType, name: Any) -> Any:
    """Whether any code that the caller runs on this watched view, through whatever helper, has `self.name`.

    Numba has typed all of that code before it emits any of the caller's, so the answer is complete.
    """

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.boolean, name.literal_value in _asked[state.watcher])

    return (types.boolean(state, name), lower) if isinstance(name, types.StringLiteral) else None


asks_for: Any = intrinsic(prefer_literal=True)(_asks_for)
