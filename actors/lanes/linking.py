"""Compiles a function once for any class of `self`, and joins it to each class later, in LLVM.

The function's calls of `self`'s methods are left open, as a linker's undefined symbols are. Closing them
takes no more of Numba's time than the methods themselves do. LLVM then inlines them, so the machine code is
as good as if all had been compiled together.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.extending import intrinsic, register_model

from actors.lanes.arms import ArmsType
from actors.lanes.compiling import LINKED, optimise
from actors.lanes.layout import Layout
from actors.lanes.state import StateModel, StateType, attribute_type
from actors.lanes.vector import LanesType, MaskType

ENTRY = f"{LINKED}entry"


def _kinds(width: int) -> dict[str, types.Type]:
    """The types that an open method may take and give, by the names that its symbol has for them."""
    lanes = {"lanes": LanesType(width), "mask": MaskType(width), "arms": ArmsType(width)}
    return lanes | {
        "shared": ArmsType(width, True),
        "int": types.int64,
        "bool": types.boolean,
        "none": types.none,
    }


class OpenMethod:
    """Stands in a layout's `methods` for one that each class will supply. `result` is a key of `_kinds`."""

    def __init__(self, name: str, result: str = "none") -> None:
        self.name, self.result = name, result
        lower_builtin(self, types.VarArg(types.Any))(self._lower)

    def bound_type(self, state: StateType) -> types.Type:
        return OpenMethodType(state, self)

    def _lower(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        names = {kind: name for name, kind in _kinds(signature.args[0].width).items()}
        symbol = LINKED + " ".join([self.name, self.result, *(names[kind] for kind in signature.args[1:])])
        return _call(context, builder, symbol, signature, args)


class OpenMethodType(types.Callable):
    def __init__(self, state: StateType, method: OpenMethod) -> None:
        self.state, self.method = state, method
        super().__init__(f"{state}.{method.name}")

    @property
    def key(self) -> Any:
        return self.state, self.method

    def get_call_type(self, context: Any, args: Any, keywords: Any) -> Any:
        return _kinds(self.state.width)[self.method.result](*map(types.unliteral, args)).replace(
            recvr=self.state
        )

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return self.method


register_model(OpenMethodType)(StateModel)


def _declare(context: Any, module: Any, symbol: str, signature: Any) -> Any:
    kind = context.call_conv.get_function_type(signature.return_type, signature.args)
    return cgutils.get_or_insert_function(module, kind, symbol)


def _call(context: Any, builder: Any, symbol: str, signature: Any, args: Any) -> Any:
    function, convention = _declare(context, builder.module, symbol, signature), context.call_conv
    status, result = convention.call_function(builder, function, signature.return_type, signature.args, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


@global_compiler_lock
def open_bitcode(function: Any, arguments: tuple[types.Type, ...]) -> bytes:
    """The optimised LLVM of an `inline` function that calls open methods."""
    function.compile(arguments)
    compiled = function.overloads[arguments]
    compiled.library._ensure_finalized()
    module = compiled.library._final_module.clone()
    module.get_function(compiled.fndesc.llvm_func_name).name = ENTRY
    optimise(module, compiled.library.codegen)
    return module.as_bitcode()


def closed(bitcode: Callable[[], bytes], layout: Layout, width: int) -> Any:
    """A compiled function that calls the one in `bitcode()`, with the methods of the layout's class.

    It takes that function's arguments as one tuple, and gives an integer.
    """
    state = StateType(layout, width)

    @intrinsic
    def call(typing: Any, arguments: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            module = llvm.parse_bitcode(bitcode())
            for function in module.functions:
                if function.is_declaration and function.name.startswith(LINKED):
                    _define(context, builder.module, function.name, state)
            context.active_code_library.add_llvm_module(module)
            unpacked = cgutils.unpack_tuple(builder, args[0])
            return _call(context, builder, ENTRY, types.int64(*arguments), unpacked)

        return types.int64(arguments), lower

    return call


def _define(context: Any, module: Any, symbol: str, state: StateType) -> None:
    """Give an open symbol a body, which calls the class's method."""
    (name, *names), kinds = symbol.removeprefix(LINKED).split(), _kinds(state.width)
    result, *arguments = (kinds[each] for each in names)
    method = attribute_type(context.typing_context, state, name)
    own = method.get_call_type(context.typing_context, tuple(arguments), {})
    function = _declare(context, module, symbol, result(state, *arguments))
    function.attributes.add("alwaysinline")
    builder = cgutils.ir.IRBuilder(function.append_basic_block())
    this, *values = context.call_conv.decode_arguments(builder, (state, *arguments), function)
    values = [context.cast(builder, *each) for each in zip(values, arguments, own.args, strict=False)]
    values += [context.get_constant_null(kind) for kind in own.args[len(values) :]]  # its defaults
    value = context.get_function(method, own)(builder, [this] * bool(own.recvr) + values)
    if result == types.none:
        context.call_conv.return_native_none(builder)
    else:
        value = context.cast(builder, value, own.return_type, result)
        context.call_conv.return_value(builder, context.get_return_value(builder, result, value))
