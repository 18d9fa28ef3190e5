"""Numba's compiler, less the work that lane code does not need.

Numba optimises each function that it compiles and turns it into machine code, and then does both again in
every caller. An `inline` function is only ever part of a kernel, so here it stays unoptimised LLVM, and
the kernel is optimised once. That is about half of the time that a rule takes to compile.
"""

import gc
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import codegen
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.typed_passes import NativeLowering

# Code that calls into Python, as `print` does, needs the environment that comes with its machine code.
CALLS_PYTHON = "numba_gil_ensure"
LINKED = "linked."  # begins the symbols by which `linking` joins two pieces of one kernel


def optimise(module: Any, generator: Any) -> None:
    """One run of LLVM's pipeline. The code is in vectors already, so no loop is to be vectorised."""
    passes, builder = generator._module_pass_manager(opt=2, loop_vectorize=False, slp_vectorize=False)
    passes.run(module, builder)


class KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name.startswith(LINKED):
                function.linkage = "internal"
        optimise(self._final_module, self._codegen)


class InlineLibrary(KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        if self.calls_python():
            super()._finalize_final_module()
        self._finalized = True

    def calls_python(self) -> bool:
        return any(function.name == CALLS_PYTHON for function in self._final_module.functions)


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(NativeLowering):
    _name = "kernel_lowering"

    def run_pass(self, state: Any) -> bool:
        state.library = KernelLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().run_pass(state)


@register_pass(mutates_CFG=True, analysis_only=False)
class InlineLowering(NativeLowering):
    _name = "inline_lowering"

    def run_pass(self, state: Any) -> bool:
        context, name = state.targetctx, state.func_id.func_qualname
        state.library, state.flags.no_compile = InlineLibrary(context.codegen(), name), True
        super().run_pass(state)
        lowered, state.flags.no_compile = state["cr"], False

        # Numba knows a compiled function by a built-in method, which must be of no other. This one takes
        # its arguments as Numba's own do, so a call from Python is an error and not a crash.
        entry_point = dict[str, str]().update
        if state.library.calls_python():
            context.get_executable(state.library, lowered.fndesc, lowered.env)
        context.insert_user_function(entry_point, lowered.fndesc, [state.library])
        state["cr"] = lowered._replace(cfunc=entry_point)
        return True


class KernelCompiler(Compiler):
    lowering: type = KernelLowering

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (self.lowering if each is NativeLowering else each, text) for each, text in pipeline.passes
            ]
            pipeline.finalize()
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        """The compiler makes many objects and frees few, so looking for garbage meanwhile is a waste."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class InlineCompiler(KernelCompiler):
    lowering = InlineLowering


# For `njit` and for `overload`'s `jit_options`. Their order is part of the version of a class from a notebook
INLINE: Any = {
    "forceinline": True,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": InlineCompiler,
}


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function that update rules call, so that it becomes part of the simulation loop."""
    return njit(**INLINE)(function)
