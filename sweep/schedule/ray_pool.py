"""A pool of long-lived Ray actors that follows the cluster as nodes come and go."""

import functools
import time
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from typing import Any

import ray
from ray import exceptions
from ray.exceptions import RayError, RayTaskError

from actors.catalogue import Plugin, plugin_of_file
from actors.runner import CODE, Runner, versions
from sweep.messages.errors import SweepError
from sweep.messages.notices import notice
from sweep.plan.grid import Losses
from sweep.schedule.pool import Answers
from sweep.schedule.search_path import with_search_path
from sweep.schedule.work import Task

TURN_BYTES, TURN_SHARDS = 2**26, 1024  # of a file, sent along with one turn
KEPT_SHARDS = 512
MIN_HEADROOM = 16
IDLE_SECONDS, NOTICE_SECONDS = 30, 30
FREEING_SECONDS = 2  # Ray frees objects in the background
MAX_FAILED_STARTS, MAX_SENDS = 5, 3  # in a row

STORE_FULL = (exceptions.ObjectStoreFullError, exceptions.OutOfDiskError)
# The next actor may well be spared these, unlike an environment that cannot be built.
MISHAPS = (
    exceptions.RayActorError,
    exceptions.NodeDiedError,
    exceptions.LocalRayletDiedError,
    exceptions.ObjectLostError,
    exceptions.OutOfMemoryError,
)


class RayPool:
    """`limit` caps the actors. A cluster that can grow is asked for more than fit: that is its demand."""

    def __init__(self, limit: int | None, can_grow: bool, plugins: Iterable[Plugin] = ()) -> None:
        self.plugins = [plugin for plugin in dict.fromkeys(plugins) if plugin.inputs]
        self.limit, self.can_grow = limit, can_grow
        self.actor_class: Any = ray.remote(num_cpus=1)(with_search_path(Runner, as_driver=not can_grow))
        self.starting: dict[Any, Any] = {}  # actors by the call that they answer next
        self.busy: dict[Any, Any] = {}
        self.idle: deque[tuple[Any, float]] = deque()
        self.cpus, self.counted, self.last_worked = 0, 0.0, time.monotonic()
        self.warned: set[str] = set()
        self.failed_starts: set[int] = set()  # their seconds, so that a node's death counts once
        self.failed_sends: Counter[Any] = Counter()  # by actor
        self.shard = functools.lru_cache(KEPT_SHARDS)(lambda losses, index: ray.put(losses.shard(index)))

    def resize(self, tasks: int, more_to_come: bool) -> int:
        now = time.monotonic()
        if now - self.counted > 2:
            self.cpus, self.counted = int(ray.cluster_resources().get("CPU", 0)), now
        room = self.cpus + self.can_grow * max(self.cpus, MIN_HEADROOM)
        wanted = min(max(tasks, self.cpus * more_to_come), room, self.limit or room)
        surplus = len(self.starting) + len(self.busy) + len(self.idle) - wanted
        for _ in range(-surplus):
            self._greet(self.actor_class.remote())
        for _ in range(surplus):
            if self.starting:
                ray.kill(self.starting.popitem()[1])
            elif self.idle and now - self.idle[0][1] > IDLE_SECONDS:
                ray.kill(self.idle.popleft()[0])
        if self.busy or self.idle:
            self.last_worked = now
        elif now - self.last_worked > NOTICE_SECONDS:
            notice(f"Waiting for a free CPU. The cluster has {self.cpus} in all.")
            self.last_worked = now + 10 * NOTICE_SECONDS
        return max(min(self.cpus, self.limit or self.cpus), 1)

    def _greet(self, actor: Any) -> None:
        """An actor gets work once it has answered."""
        self.starting[actor.versions.remote(self.plugins)] = actor

    def idle_worker(self) -> Any:
        return self.idle.pop()[0] if self.idle else None

    def send(self, worker: Any, tasks: Sequence[Task], seconds: float) -> None:
        try:
            work = [(task.job, task.paused, self._shards(task.losses, task.t)) for task in tasks]
            self.busy[worker.take_turn.remote(work, seconds)] = worker
            return
        except STORE_FULL as error:
            work = []  # or it would hold on to its shards
            self._drop_shards(worker, error)
        time.sleep(FREEING_SECONDS)
        self.send(worker, tasks, seconds)

    def _drop_shards(self, actor: Any, error: RayError) -> None:
        """That makes room in the object store, and a shard that was lost is put there afresh."""
        self.shard.cache_clear()
        self.failed_sends[actor] += 1
        if self.failed_sends[actor] == MAX_SENDS:
            full = isinstance(error, STORE_FULL)
            problem = "is full, and cannot spill to disk" if full else "keeps losing the shards of a table"
            raise SweepError(
                f"Ray's object store {problem} ({type(error).__name__}). Free some memory and disk on the "
                "nodes, or use fewer --workers or a smaller shard_rows. The same command goes on from here."
            ) from None

    def _shards(self, losses: Losses, t: int) -> dict[int, Any]:
        """The shards of a file that follow round t, in the object store. A family makes its own."""
        if not losses.file:
            return {}
        if losses.is_whole:
            return {0: self.shard(losses, 0)}
        rows = losses.table(0).shard_rows
        count = min(max(TURN_BYTES // (8 * rows * losses.K), 1), TURN_SHARDS)
        return {index: self.shard(losses, index) for index in range(t // rows, -(-losses.T // rows))[:count]}

    def collect(self) -> Answers:
        calls, answers = [*self.busy, *self.starting], []
        if ray.wait(calls, timeout=0.2)[0]:
            for call in ray.wait(calls, num_returns=len(calls), timeout=0)[0]:
                if call in self.starting:
                    self._welcome(self.starting.pop(call), call)
                else:
                    answers.append(self._answer(self.busy.pop(call), call))
        return answers

    def _answer(self, actor: Any, call: Any) -> tuple[Any, list[Any] | None]:
        try:
            answers = ray.get(call)
            del self.failed_sends[actor]
        except RayError as error:
            cause = error.cause if isinstance(error, RayTaskError) else None
            if not isinstance(cause, (exceptions.ObjectLostError, *STORE_FULL)):
                self._lose(actor, error)
                return actor, None
            self._drop_shards(actor, cause)
            notice(f"A worker could not get its data ({type(cause).__name__}). They are sent again.")
            answers = []
        self.idle.append((actor, time.monotonic()))
        return actor, answers

    def _lose(self, actor: Any, error: RayError) -> None:
        """It is dead, unreachable or out of memory, or its answer was lost with its node."""
        notice(f"A worker was lost ({type(error).__name__}). Its work goes back in the queue.")
        ray.kill(actor)
        while self.idle:  # They may have died with it, and each would count against the next task.
            self._greet(self.idle.pop()[0])

    def _welcome(self, actor: Any, call: Any) -> None:
        try:
            node, theirs, inputs = ray.get(call)
        except RayError as error:
            ray.kill(actor)
            self._note_failed_start(error)
            return
        self.failed_starts.clear()
        for name, version in _our_versions().items():
            if theirs.get(name) != version:
                difference = f"{name} is {version} on the driver and {theirs.get(name)} on the worker {node}."
                if name == CODE:
                    ray.kill(actor)
                    raise SweepError(f"{difference} Install the same version on every node.")
                self._warn_once(name, difference)
        self.idle.append((actor, time.monotonic()))
        for plugin, found in zip(self.plugins, inputs, strict=True):
            if found is not None and (names := _differing(plugin, dict(found))):
                raise SweepError(
                    f"{plugin.path}: `{names[0]}` has another value on the worker {node} than on the driver. "
                    "Give every node the same files and variables. If they changed after this Python "
                    "imported one of your modules, restart it."
                )

    def _note_failed_start(self, error: RayError) -> None:
        """Stops the sweep if our code failed, or if no worker is at hand and none is likely to come."""
        in_our_code = isinstance(error, RayTaskError) or getattr(error, "actor_init_failed", False)
        lines = str(error).strip().splitlines()
        problem = f"A worker cannot start: {lines[-1] if in_our_code else str(error).strip()}".rstrip(".")
        self.failed_starts.add(int(time.monotonic()))
        lasting = not isinstance(error, MISHAPS) or len(self.failed_starts) >= MAX_FAILED_STARTS
        if in_our_code or (lasting and not (self.busy or self.idle)):
            cure = "Mend that and run the same command again, or do without Ray by --workers 0."
            if "No module named" in problem and self.can_grow and len(ray.nodes()) > 1:
                cure = "Install bandit-sweep on every node."
            raise SweepError(f"{problem}. {cure}") from None
        if lasting:
            self._warn_once("start", f"{problem}. The other workers go on.")

    def _warn_once(self, subject: str, text: str) -> None:
        if subject not in self.warned:
            self.warned.add(subject)
            notice(f"Warning: {text}")

    def close(self) -> None:
        for actor in [*self.starting.values(), *self.busy.values(), *(actor for actor, _ in self.idle)]:
            ray.kill(actor)
        self.shard.cache_clear()


def _differing(plugin: Plugin, theirs: dict[str, str]) -> list[str]:
    """The values on which a worker disagrees, but for those that are new at each import, such as the time."""
    if names := [name for name, value in plugin.inputs if theirs.get(name) != value]:
        ours, again = dict(plugin.inputs), dict(plugin_of_file(plugin.path, plugin.source).inputs)
        return [name for name in names if again.get(name) in (ours[name], theirs.get(name))]
    return []


_our_versions = functools.cache(versions)
