"""Packs a class with all that it uses."""

import io
import marshal
import sys
from types import CodeType
from typing import Any

import cloudpickle

from actors.catalogue import Plugin
from actors.fingerprint import is_followed
from actors.parameter import own_annotations
from actors.pickled_class import PickledClass
from actors.values import is_library
from sweep.messages.errors import InputError
from sweep.spec.classes.recipes import recipe
from sweep.spec.classes.transcript import transcript
from sweep.spec.classes.uses import LAZY_ANNOTATIONS, Uses


def plugin_of_class(owner: type) -> Plugin:
    """A copy of the class as it is now. Its `source` names what it uses, as a file's own imports would."""
    try:
        uses = Uses(owner)
        pickled = PickledClass(_pickled(uses), sys.version_info[:2], transcript(owner))
    except InputError:
        raise
    except Exception as error:
        cure = "Put it in a file, and name that in `plugins`."
        raise InputError(f"{owner.__name__} cannot be sent to a worker: {error}. {cure}") from None
    imports = [f"import {name}" for name in sorted(uses.libraries) if is_followed(name)]
    return Plugin(owner.__name__, "\n".join([*imports, f"digest = {uses.digest!r}"]), pickled)


def _pickled(uses: Uses) -> bytes:
    homes = {each.__module__ for each in uses.own} - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in homes if name in sys.modules and not is_library(name)]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        _Pickler(buffer := io.BytesIO()).dump((uses.root, uses.own, uses.annotations, *uses.overloads))
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return buffer.getvalue()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # cloudpickle drops the file's name, which errors point to
            return marshal.loads, (marshal.dumps(value),)
        made = recipe(value) or super().reducer_override(value)
        if isinstance(value, type) and made is not NotImplemented and len(made) > 2:
            # Given its id for the class, cloudpickle would load the user's own back, and not a copy.
            build, (*arguments, _id, extra), (members, slots), *rest = made
            # From Python 3.14 on, a function makes the annotations, and cloudpickle leaves that out.
            members = {name: member for name, member in members.items() if name not in LAZY_ANNOTATIONS}
            members |= {"__annotations__": annotations} if (annotations := own_annotations(value)) else {}
            return (build, (*arguments, None, extra), (members, slots), *rest)
        return made
