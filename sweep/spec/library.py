"""The algorithms and families that a spec can name: the built-in ones and its plug-ins'."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path

from actors import released
from actors.catalogue import Kind, Plugin, Reference, contents, plugin_of_file
from actors.engine.job import describe
from sweep.messages.errors import InputError, suggest
from sweep.messages.notices import notice
from sweep.tables.formats.encoding import decode

Given = str | os.PathLike[str] | type  # a plug-in: a file, or a class


class Library:
    def __init__(self, plugins: Given | Iterable[Given] = ()) -> None:
        self.references = {(found.kind, found.name): found for found in contents()}
        several = isinstance(plugins, Iterable) and not isinstance(plugins, str | type)
        for plugin in plugins if several else [plugins]:  # type: ignore[union-attr]
            self.add(plugin)

    def add(self, plugin: object) -> list[Reference]:
        """Take in a plug-in, and return what it defines."""
        if isinstance(plugin, type):
            place, defined = plugin.__name__, _from_class(plugin)
        elif isinstance(plugin, str | os.PathLike):
            place, defined = os.fspath(plugin), _from_file(Path(plugin))
        else:
            raise InputError(
                f"A plug-in is a file's path, or a class and not an instance. {plugin!r:.60} is neither."
            )
        for found in defined:
            self._add(found, place)
        return defined

    def _add(self, found: Reference, place: str) -> None:
        """A plug-in wins over a built-in, or each new built-in would break those who had used its name."""
        earlier = self.references.get((found.kind, found.name), found)
        if earlier != found and earlier.plugin:
            raise InputError(f"{place}: the {found.kind} name {found.name!r} is taken. Set another `name`.")
        if earlier != found:
            notice(f"{place}: this plug-in's {found.name} is used in place of the built-in {found.kind}.")
        self.references[found.kind, found.name] = found

    def all(self, kind: Kind) -> list[Reference]:
        return [found for found in self.references.values() if found.kind == kind]

    def find(self, kind: Kind, name: object) -> Reference:
        if isinstance(name, type):
            raise ValueError(f"list the class {name.__name__} under `plugins`, and give its name here.")
        if not isinstance(name, str):
            raise ValueError(f"must be one name, but is {name!r}. Give each {kind} a section of its own.")
        if (kind, name) not in self.references and kind == "family" and Path(name).suffix:
            raise ValueError(f"unknown family {name!r}. A table's path goes under the key `file`.")
        if (kind, name) not in self.references:
            raise ValueError(
                f"unknown {kind} {name!r}. {suggest(name, (found.name for found in self.all(kind)))}"
            )
        return self.references[kind, name]

    def find_saved(self, name: str, is_plugin: bool | None) -> Reference:
        """The algorithm of a saved learner, and never its namesake.

        A file of version 0.1.0 does not say which it was, but a plug-in could not have a built-in's name.
        """
        if is_plugin is None:
            is_plugin = f"algorithm {name}" not in released.VERSIONS
        if not is_plugin:
            return Library().find("algorithm", name)
        found = self.references.get(("algorithm", name))
        if not (found and found.plugin):
            raise ValueError(f"its algorithm {name!r} is a plug-in. Pass that as `plugins`")
        return found


def _from_file(path: Path) -> list[Reference]:
    try:
        source = decode(path.read_bytes(), str(path))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Plug-ins' paths start from the spec's folder.") from None
    return _defined(lambda: plugin_of_file(str(path.absolute()), source), str(path))


def _from_class(owner: type) -> list[Reference]:
    from sweep.spec.classes.packing import plugin_of_class  # which most services need not import

    built_in = [found for found, each in contents().items() if each is owner]
    return built_in or _defined(lambda: plugin_of_class(owner), owner.__name__)


def _defined(open_plugin: Callable[[], Plugin], place: str) -> list[Reference]:
    try:
        found = list(contents(open_plugin()))
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{place}: the plug-in cannot be loaded: {describe(error)}") from None
    if not found:
        raise InputError(
            f"{place}: the plug-in defines nothing to run. It needs a subclass of Algorithm or Family with a "
            "`name` of its own, or a plain class with `probabilities` and `update`."
        )
    return found
