"""Gets hold of Ray: the caller's own, a cluster's, or a private one that keeps to this machine."""

import contextlib
import logging
import os
import secrets
import site
import socket
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from urllib.parse import urlsplit

from actors.cache import cache_folder
from actors.catalogue import Reference
from sweep.messages.errors import InputError, SweepError
from sweep.messages.notices import notice
from sweep.schedule.pool import InProcessPool, Pool

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "file:///dev/null",  # or Ray posts that statistics are off
}
# What Ray does if a setting cannot be turned off, and the variable that would have done it
LISTENS_WIDELY = "listen beyond this machine", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
UPLOADS = "upload this folder and build an environment, under `uv run`", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"
MAX_TEMP_PATH = 20  # Ray's sockets go below it, and a socket's path has 107 bytes


@contextlib.contextmanager
def open_pool(workers: int | None, address: str | None, plugins: Iterable[Reference] = ()) -> Iterator[Pool]:
    """Each worker must find the same values in `plugins` as the driver did."""
    if workers == 0:
        yield InProcessPool()
        return
    with contextlib.ExitStack() as stack:
        debugger = {"PYTHONBREAKPOINT": os.environ.get("PYTHONBREAKPOINT", "")}  # Ray would leave its own
        stack.enter_context(_environment(QUIET | debugger))
        import ray

        from sweep.schedule.ray_pool import RayPool

        uploads = UPLOADS if "UV_RUN_RECURSION_DEPTH" in os.environ else None
        stack.enter_context(_turned_off(ray, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", uploads))
        address = address or os.environ.get("RAY_ADDRESS")
        private = not ray.is_initialized() and address in (None, "", "local")
        if private:
            stack.enter_context(_private_ray(ray, workers))
        elif not ray.is_initialized():
            _connect(ray, str(address))
            stack.callback(ray.shutdown)
        pool = RayPool(
            workers, can_grow=not private, plugins=[each.plugin for each in plugins if each.plugin]
        )
        stack.callback(pool.close)
        yield pool


@contextlib.contextmanager
def _private_ray(ray: Any, workers: int | None) -> Iterator[None]:
    """Listens on loopback, contacts nothing, and has a throw-away home folder."""
    too_long = os.name == "posix" and len(os.fsencode(tempfile.gettempdir())) > MAX_TEMP_PATH
    short = "/tmp" if too_long else None
    with tempfile.TemporaryDirectory(prefix="ray", dir=short, ignore_cleanup_errors=True) as home:
        # With this file, Ray asks no cloud who it is.
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        private = {
            "HOME": home,
            "USERPROFILE": home,  # its name on Windows
            "PYTHONUSERBASE": site.getuserbase(),
            "BANDIT_SWEEP_CACHE": str(cache_folder("kernels").parent),
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # loopback only, on Linux too
            "RAY_AUTH_TOKEN": secrets.token_hex(32),
        }
        try:
            with _environment(private), _turned_off(ray, "ENABLE_RAY_CLUSTER", LISTENS_WIDELY):
                _forget_token(ray)
                _init(ray, "local", num_cpus=workers, num_gpus=0, include_dashboard=False, _temp_dir=home)
            yield
        finally:
            ray.shutdown(wait_for_processes=True)
            _forget_token(ray)


def _connect(ray: Any, address: str) -> None:
    cure = "Give the head's HOST:PORT as `ray start` printed it, or `auto` on a node of the cluster."
    if "://" in address:
        raise InputError(f"--address {address}: a sweep's driver runs inside the cluster. {cure}")
    if address != "auto":
        try:  # Ray itself would try for minutes
            place = urlsplit(f"//{address}")
            socket.create_connection((place.hostname, place.port or 0), timeout=10).close()
        except (OSError, ValueError) as error:
            raise InputError(f"--address {address}: no Ray answers there ({error}). {cure}") from None
    _init(ray, address)


def _init(ray: Any, address: str, **options: Any) -> None:
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
    except SystemExit:  # from the handler of SIGTERM that Ray installs as it starts
        raise KeyboardInterrupt from None
    except Exception as error:
        if address == "local":
            raise SweepError(f"Ray did not start: {error} With --workers 0, a sweep needs no Ray.") from None
        raise InputError(f"--address {address}: {error}") from None


def _forget_token(ray: Any) -> None:
    """Ray keeps the first token that it reads, and the user's own Ray may come before or after ours."""
    with contextlib.suppress(AttributeError):  # a private name, which a later Ray may lack
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _turned_off(ray: Any, setting: str, risk: tuple[str, str] | None) -> Iterator[None]:
    """For a setting that Ray takes from the environment once, as it is imported."""
    try:
        constants = ray._private.ray_constants
        usual = getattr(constants, setting)
    except AttributeError:  # private names, which a later Ray may lack
        constants, usual = SimpleNamespace(), None
        if risk:
            notice(f"Warning: this version of Ray may {risk[0]}, unless {risk[1]}=0 is set beforehand.")
    setattr(constants, setting, False)
    try:
        yield
    finally:
        setattr(constants, setting, usual)


@contextlib.contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
