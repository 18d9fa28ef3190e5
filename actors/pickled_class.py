"""A class from a notebook or a script, pickled with the helpers and constants that it uses."""

import pickle
import pkgutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType, ModuleType
from typing import Any

from numba.extending import overload


@dataclass(frozen=True)
class PickledClass:
    pickled: bytes
    python: tuple[int, int]
    transcript: str  # for people to read

    def unpack(self, module: ModuleType) -> type:
        """The class, with all that came along made members of `module`, as if a file had defined them.

        That names their kernels after their own code, and lets a policy's state be pickled.
        """
        if self.python != sys.version_info[:2]:
            raise ValueError("a class that Python {}.{} packed runs only there".format(*self.python))
        owner, members, annotations, *overloads = pickle.loads(self.pickled)
        vars(module).update(annotations)
        for member in members:
            member.__module__, member.__qualname__ = module.__name__, member.__name__
            while vars(module).setdefault(member.__qualname__, member) is not member:
                member.__qualname__ += "_"
        for function, implementation, options in overloads:
            overload(function, **options)(implementation)
        return owner


# These are called as a class is unpickled.


def decorated(decorator: str, options: Mapping[str, Any], function: Any) -> Any:
    return pkgutil.resolve_name(decorator)(**options)(function)


def read_only(mapping: Mapping[Any, Any]) -> Mapping[Any, Any]:
    return MappingProxyType(mapping)
