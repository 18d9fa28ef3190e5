"""Compiles functions once per machine, and keeps them in the cache folder."""

import contextlib
import functools
import logging
import re
import shutil
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from actors.cache import cache_folder
from actors.fingerprint import code_digest, engine_digest
from actors.lanes.compiling import KernelCompiler
from actors.lanes.vector import BRANCH_ON_LANES
from actors.values import digest

KEEP_SECONDS = 30 * 86400
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
}
CHECKSUM = ".crc32"
_configuring = threading.Lock()
_called_by_address: list[Any] = []


class CompileError(Exception):
    """An update rule uses something that compiled code cannot."""


class Kernel:
    """A function that is compiled at its first call with each kind of arguments.

    Numba's own cache misses changes in other files, is not safe under concurrent writers, and aborts the
    process on a damaged file. So each kernel has a folder named after all that it depends on, a lock, and
    checksums.
    """

    def __init__(self, function: Callable[..., Any], only_arithmetic: bool = False, **options: Any) -> None:
        """`only_arithmetic` code makes no array and calls no library, so it loads and is called faster."""
        self.only_arithmetic, options = (
            only_arithmetic,
            options | ({"_nrt": False} if only_arithmetic else {}),
        )
        self.function, self.options = function, OPTIONS | options
        self.ready: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def __call__(self, *args: Any) -> Any:
        kinds = tuple(getattr(arg, "ndim", None) for arg in args)
        if kinds not in self.ready:
            self.ready[kinds] = self._compile(tuple(map(numba.typeof, args)))
        return self.ready[kinds](*args)

    def direct(self, signature: tuple[Any, ...]) -> Callable[..., Any]:
        """The machine code for these Numba types. Nothing checks the arrays that it is then given."""
        dispatcher: Any = self._compile(signature)
        return dispatcher.overloads[signature].entry_point

    def address(self, signature: tuple[Any, ...]) -> int:
        """Where its machine code lies, for other compiled code to call. It stays until the process ends."""
        self.options["no_cpython_wrapper"] = True
        dispatcher: Any = self._compile(signature)
        _called_by_address.append(dispatcher)
        self.ready[signature] = dispatcher
        compiled = dispatcher.overloads[signature]
        return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)

    def is_cached(self) -> bool:
        with contextlib.suppress(OSError):
            return bool(self.ready) or any(self._folder().rglob("*.nbc"))
        return False

    def _folder(self) -> Path:
        code = engine_digest(), code_digest(self.function.__module__)
        return cache_folder("kernels") / digest(*code, self.function.__qualname__)

    def _compile(self, signature: tuple[Any, ...]) -> Callable[..., Any]:
        try:
            folder = self._folder()
        except OSError:  # nowhere to write
            return self._build(signature, None)
        try:
            if not folder.exists():
                _remove_unused(folder.parent)
            with FileLock(folder / "lock"):
                folder.touch()
                before = _verified_checksums(folder)
                dispatcher = self._build(signature, folder)
                for path, checksum in _checksums(folder).items() - before.items():
                    Path(f"{path}{CHECKSUM}").write_bytes(checksum)
                return dispatcher
        except CompileError:
            raise
        except Exception:  # A damaged cache or a full disk costs only time.
            shutil.rmtree(folder, ignore_errors=True)
            return self._build(signature, None)

    def _build(self, signature: tuple[Any, ...], folder: Path | None) -> Callable[..., Any]:
        dispatcher: Any = numba.njit(**self.options)(self.function)
        if folder:
            with _configuring:
                usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)  # type: ignore
                try:
                    dispatcher.enable_caching()
                finally:
                    numba.config.CACHE_DIR = usual  # type: ignore
            if self.only_arithmetic:
                _load_lightly(dispatcher, signature)
        try:
            dispatcher.compile(signature)
        except (NumbaError, UnsupportedBytecodeError) as error:
            raise CompileError(_cause(str(error))) from error
        return dispatcher


@functools.cache
def _machine() -> str:
    return digest(numba.__version__, cpu_target.target_context.codegen().magic_tuple())


def cached_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` gives, once for this engine on this machine. A damaged file is made again."""
    try:
        path = cache_folder("kernels") / digest(engine_digest(), _machine()) / name
        path.parent.mkdir(exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            path.parent.touch()
            stored = path.read_bytes() if path.exists() else b""
            if stored[:8] != b"%08x" % zlib.crc32(stored[8:]):
                made = make()
                stored = b"%08x" % zlib.crc32(made) + made
                with contextlib.suppress(OSError):
                    path.write_bytes(stored)
            return stored[8:]
    except OSError:  # nowhere to write
        return make()


@global_compiler_lock
def _load_lightly(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Before Numba looks in its cache it imports all of its compiler, which doubles a learner's start."""
    with contextlib.suppress(AttributeError):  # these names are Numba's own, and may move
        rtsys.initialize(dispatcher.targetctx)
        if found := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            dispatcher.add_overload(found)


def _checksums(folder: Path) -> dict[Path, bytes]:
    """Of the indexes and the machine code that Numba has written there."""
    return {path: b"%08x" % zlib.crc32(path.read_bytes()) for path in folder.rglob("*.nb[ic]")}


def _verified_checksums(folder: Path) -> dict[Path, bytes]:
    """The folder's checksums. It is emptied first if one of them is not as it was written."""
    checksums = _checksums(folder)
    for path, checksum in checksums.items():
        written = Path(f"{path}{CHECKSUM}")
        if not written.exists() or written.read_bytes() != checksum:
            if written.exists():  # or else its writer was killed
                logging.getLogger("sweep").info("%s is damaged, so that kernel is compiled again.", path)
            for each in folder.rglob("*.nb[ic]*"):
                each.unlink()
            return {}
    return checksums


def _remove_unused(root: Path) -> None:
    for folder in root.iterdir():
        with contextlib.suppress(OSError):
            if time.time() - folder.stat().st_mtime > KEEP_SECONDS:
                shutil.rmtree(folder)


def _cause(report: str) -> str:
    """The one line of Numba's long report that helps, and the innermost place that it names."""
    report = re.sub(r"\x1b\[[0-9;]*m", "", report)
    lines = [line.strip() for line in report.splitlines()]
    cause = next((line for line in lines if line and not line.startswith("Failed in")), "")
    if BRANCH_ON_LANES in report:
        cause = BRANCH_ON_LANES
    elif call := re.search(r">>> (.*)", report):
        cause = f"compiled code has no {call[1]}; exp, log, sqrt and where come from actors.lanes"
    places = re.findall(r'File "(.*?)", line (\d+):', report)
    place = next((f" ({Path(file).name}, line {line})" for file, line in places), "")
    return f"it does not compile{place}: {cause}"
