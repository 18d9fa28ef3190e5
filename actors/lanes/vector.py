"""Teaches Numba a vector of doubles, a vector of conditions, and the operators on both."""

import operator
from collections.abc import Callable
from typing import Annotated, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.imputils import lower_builtin, lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import models, register_model

from actors.lanes.compiling import inline as inline

Lanes = Annotated[Any, "one number per run"]

DOUBLE, INT64, INT32, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(32), ir.IntType(1)
BRANCH_ON_LANES = "a condition can differ from run to run, so write where(condition, a, b), & and |"


class VectorType(types.Type):
    element: ir.Type
    scalars: tuple[type, ...]

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"{type(self).__name__.removesuffix('Type')}[{width}]")

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.safe if isinstance(other, self.scalars) else None

    def unify(self, context: Any, other: types.Type) -> Any:
        """Lets a variable start as `0.0` and go on as lanes."""
        return self if isinstance(other, self.scalars) else None


class LanesType(VectorType):
    element, scalars = DOUBLE, (types.Float, types.Integer)


class MaskType(VectorType):
    element, scalars = BIT, (types.Boolean,)


@register_model(LanesType)
@register_model(MaskType)
class VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(kind.element, kind.width))


def like(value: Any, element: ir.Type) -> ir.Type:
    """`element`, in as many lanes as `value` has."""
    return ir.VectorType(element, value.type.count) if isinstance(value.type, ir.VectorType) else element


def constant(value: Any, number: float) -> ir.Constant:
    """`number`, with the type of `value`."""
    kind = value.type
    return kind([number] * kind.count) if isinstance(kind, ir.VectorType) else kind(number)


def broadcast(builder: Any, scalar: Any, width: int) -> Any:
    first = builder.insert_element(ir.VectorType(scalar.type, width)(None), scalar, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, width)(None))


def call(builder: Any, name: str, result: ir.Type, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *args: Any) -> Any:
        kind = args[0].type
        suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
        return call(builder, f"llvm.{name}.{suffix}", kind, *args)

    return emit


@lower_cast(types.Number, LanesType)
@lower_cast(types.Boolean, LanesType)
@lower_cast(types.Boolean, MaskType)
def _spread(context: Any, builder: Any, source: Any, target: VectorType, value: Any) -> Any:
    scalar = types.float64 if isinstance(target, LanesType) else types.boolean
    return broadcast(builder, context.cast(builder, value, source, scalar), target.width)


@lower_cast(MaskType, LanesType)
def _indicator(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return builder.uitofp(value, like(value, DOUBLE))


def declare(function: Any, typer: Callable[..., Any]) -> None:
    """Give `function` one more typing rule. `typer` maps argument types to a signature, or to None."""

    def generic(self: Any, args: Any, keywords: Any) -> Any:
        return None if keywords else typer(*args)

    template = type("Rule", (AbstractTemplate,), {"key": function, "generic": generic})
    infer_global(function, types.Function(template))


def define(function: Any, kinds: str, emit: Callable[..., Any], scalars: bool = False) -> None:
    """Make `function` work on lanes, and with `scalars` on plain numbers too.

    `kinds` spells the arguments and then the result: n for numbers, m for a mask, and i, f and b for
    one integer, one number and one truth value.
    """

    def typer(*args: types.Type) -> Any:
        width = max((arg.width for arg in args if isinstance(arg, VectorType)), default=0)
        if len(args) != len(kinds) - 1 or not (width or scalars):
            return None
        for arg, kind in zip(args, kinds, strict=False):
            allowed = {"n": (VectorType, types.Number, types.Boolean), "m": (MaskType, types.Boolean)}
            if not isinstance(arg, allowed.get(kind, types.Integer)):
                return None
        number, mask = (LanesType(width), MaskType(width)) if width else (types.float64, types.boolean)
        named = {"n": number, "m": mask, "i": types.int64, "f": types.float64, "b": types.boolean}
        *formal, result = (named[kind] for kind in kinds)
        return result(*formal)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *args)

    declare(function, typer)
    for number, mask in [(LanesType, MaskType), (types.Float, types.Boolean)][: 1 + scalars]:
        formal = ({"n": number, "m": mask, "i": types.Integer}[kind] for kind in kinds[:-1])
        lower_builtin(function, *formal)(lower)


def primitive(kinds: str) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function that emits LLVM into one that compiled code can call, on lanes or on numbers."""

    def register(emit: Callable[..., Any]) -> Any:
        def function(*args: Any) -> Any:
            raise TypeError(f"{emit.__name__}() works only inside an update rule; use math or NumPy here")

        function.__name__ = function.__qualname__ = emit.__name__
        function.__doc__ = emit.__doc__
        define(function, kinds, emit, scalars=True)
        return function

    return register


def _compare(symbol: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if symbol == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, symbol, a, b)


for _name, _emit in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    define(getattr(operator, _name), "nnn", getattr(ir.IRBuilder, _emit))
    define(getattr(operator, f"i{_name}"), "nnn", getattr(ir.IRBuilder, _emit))
for _name, _symbol in {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    define(getattr(operator, _name), "nnm", _compare(_symbol))
for _function in (operator.and_, operator.iand):
    define(_function, "mmm", ir.IRBuilder.and_)
for _function in (operator.or_, operator.ior):
    define(_function, "mmm", ir.IRBuilder.or_)
define(operator.invert, "mm", ir.IRBuilder.not_)
define(operator.neg, "nn", ir.IRBuilder.fneg)
define(abs, "nn", _llvm("fabs"))
define(max, "nnn", lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
define(min, "nnn", lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))


def _divmod(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """As Python rounds them: the remainder has the sign of b. Exact while the quotient is below 2**53."""
    quotient = _llvm("floor")(builder, builder.fdiv(a, b))
    rest = _llvm("fma")(builder, builder.fneg(quotient), b, a)
    too_far = builder.fcmp_ordered("<", builder.fmul(rest, b), constant(a, 0.0))  # a/b was rounded up
    return (
        builder.select(too_far, builder.fsub(quotient, constant(a, 1.0)), quotient),
        builder.select(too_far, builder.fadd(rest, b), rest),
    )


for _function in (operator.floordiv, operator.ifloordiv):
    define(_function, "nnn", lambda builder, a, b: _divmod(builder, a, b)[0])
for _function in (operator.mod, operator.imod):
    define(_function, "nnn", lambda builder, a, b: _divmod(builder, a, b)[1])


def _refuse_branch(*args: types.Type) -> None:
    if any(isinstance(arg, VectorType) for arg in args):
        raise TypingError(BRANCH_ON_LANES)


declare(bool, _refuse_branch)
declare(operator.not_, _refuse_branch)


@primitive("mnnn")
def where(builder: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a` in the runs where the condition holds, and `b` in the others."""
    return builder.select(condition, a, b)


@primitive("mb")
def any_lane(builder: Any, condition: Any) -> Any:
    """Whether the condition holds in some run. What it guards must leave the other runs as they are."""
    if not isinstance(condition.type, ir.VectorType):
        return condition
    bits = builder.bitcast(condition, ir.IntType(condition.type.count))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@primitive("nf")
def as_number(builder: Any, x: Any) -> Any:
    """A number that is the same in all runs, as one plain number."""
    return builder.extract_element(x, INT32(0)) if isinstance(x.type, ir.VectorType) else x


@primitive("ni")
def as_integer(builder: Any, x: Any) -> Any:
    """A whole number that is the same in all runs, as one integer that `range` and `if` can take."""
    first = builder.extract_element(x, INT32(0)) if isinstance(x.type, ir.VectorType) else x
    return builder.fptosi(first, INT64)


@primitive("nn")
def least_of_lanes(builder: Any, x: Any) -> Any:
    """The least of all runs' numbers, in each lane. It mixes runs, so it is for the engine alone."""
    least = call(builder, f"llvm.vector.reduce.fmin.v{x.type.count}f64", DOUBLE, x)
    return broadcast(builder, least, x.type.count)


@primitive("nnnn")
def fma(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once."""
    return _llvm("fma")(builder, a, b, c)


@primitive("nn")
def sqrt(builder: Any, x: Any) -> Any:
    """The square root."""
    return _llvm("sqrt")(builder, x)


@primitive("nn")
def floor(builder: Any, x: Any) -> Any:
    """The largest whole number that is not above x."""
    return _llvm("floor")(builder, x)
