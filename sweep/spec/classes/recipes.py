"""How to rebuild the objects that `pickle` would get wrong."""

import functools
import pkgutil
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any

from numba.core.dispatcher import Dispatcher

from actors import pickled_class
from actors.kernels import Kernel
from actors.values import address


def recipe(value: Any) -> tuple[Any, ...] | None:
    """As from `__reduce__`. What compiles or caches is made anew, or it would remember old constants."""
    if found := address(value):
        return (
            None
            if isinstance(value, type | FunctionType | ModuleType)
            else (pkgutil.resolve_name, (":".join(found),))
        )
    if isinstance(value, ModuleType):
        return (
            ModuleType,
            (value.__name__,),
            {k: v for k, v in vars(value).items() if k.isidentifier() and k[:2] != "__"},
        )
    if isinstance(value, Dispatcher):
        options = value.targetoptions | {"locals": value.locals}
        if not getattr(value, "_can_compile", True):  # It has signatures, to which it converts its numbers.
            options["signature_or_function"] = [
                (each.return_type(*each.args)) for each in value.nopython_signatures
            ]
        return pickled_class.decorated, ("numba:jit", options, value.py_func)
    if isinstance(value, type(functools.cache(print))):
        return pickled_class.decorated, ("functools:lru_cache", value.cache_parameters(), value.__wrapped__)
    if isinstance(value, Kernel):
        return functools.partial(Kernel, **value.options), (value.function,)
    if isinstance(value, functools.cached_property):
        return functools.cached_property, (value.func,), {"attrname": value.attrname}
    if isinstance(value, staticmethod | classmethod):
        return type(value), (value.__func__,)
    if isinstance(value, property):
        return property, (value.fget, value.fset, value.fdel)
    if isinstance(value, MappingProxyType):
        return pickled_class.read_only, (dict(value),)
    return None
