"""Feeds a pool of workers, a turn of about a second at a time.

After each turn a job's state is back on the driver. That one fact gives the progress bar, the checkpoints,
the quick stop and the recovery from a dead worker, and leaves workers with nothing to lose.
"""

import heapq
import itertools
from collections.abc import Callable
from typing import Any

from actors.engine.job import Failed, Paused
from sweep.schedule.pool import Pool
from sweep.schedule.work import Task, Work

MAX_DEATHS = 4
MAX_TASKS_PER_TURN = 200
TURNS_PER_SECOND = 50  # that the driver is asked to handle; a large pool gets longer turns
MIN_TURN_SECONDS, MAX_TURN_SECONDS = 1, 25


class Queue:
    """Profiles first, since batches wait for them. Then started work, and then the longest."""

    def __init__(self) -> None:
        self.heaps: dict[bool, list[tuple[bool, float, int, Task]]] = {True: [], False: []}
        self.order, self.seconds = itertools.count(), 0.0

    def __len__(self) -> int:
        return sum(map(len, self.heaps.values()))

    def push(self, task: Task) -> None:
        entry = (task.runs is not None, -task.seconds_left, next(self.order), task)
        heapq.heappush(self.heaps[task.paused is not None], entry)
        self.seconds += task.seconds_left

    def next(self, critical: float) -> list[tuple[bool, float, int, Task]]:
        """The heap to take from. Unstarted work that needs `critical` seconds decides when the sweep ends."""
        started, fresh = self.heaps[True], self.heaps[False]
        if not (started and fresh):
            return started or fresh
        urgent = not fresh[0][0] or fresh[0][-1].seconds_left >= critical
        return fresh if urgent and fresh[0] < started[0] else started

    def take(self, critical: float, seconds: float) -> list[Task]:
        """One task, or as many short ones as fit in `seconds`. A suspect of killing workers goes alone."""
        tasks: list[Task] = []
        while (heap := self.next(critical)) and len(tasks) < MAX_TASKS_PER_TURN:
            task = heap[0][-1]
            if tasks and (task.seconds_left > seconds or task.deaths or tasks[0].deaths):
                break
            tasks.append(heapq.heappop(heap)[-1])
            seconds -= task.seconds_left
            self.seconds -= task.seconds_left
        return tasks


class Coordinator:
    def __init__(self, work: Work, pool: Pool) -> None:
        self.work, self.pool, self.queue = work, pool, Queue()
        self.busy: dict[Any, list[Task]] = {}
        self.busy_seconds = self.seconds_done = 0.0

    @property
    def fraction(self) -> float:
        """Of this invocation's work, by the estimates."""
        left = self.queue.seconds + self.busy_seconds
        if self.work.waiting:  # some batches are not made yet
            left = max(left, self.work.seconds - self.seconds_done)
        return min(self.seconds_done / max(self.seconds_done + left, 1e-9), 1)

    def start(self) -> list[Task]:
        """Queue the first tasks, cut to the pool's size, and return them."""
        self.work.workers = self.pool.resize(0, more_to_come=True)
        for task in (tasks := self.work.first_tasks()):
            self.queue.push(task)
        return tasks

    def run(self, go_on: Callable[[], bool]) -> None:
        """Until the work is done, or `go_on`, which is asked several times a second, says no."""
        while (self.queue or self.busy) and go_on():
            # Workers that are wanted only after the profiles can start meanwhile.
            self.work.workers = self.pool.resize(len(self.queue) + len(self.busy), bool(self.work.waiting))
            self._send()
            for worker, answers in self.pool.collect():
                self._receive(self.busy.pop(worker), answers)

    def _send(self) -> None:
        workers = self.work.workers
        turn = min(max(workers / TURNS_PER_SECOND, MIN_TURN_SECONDS), MAX_TURN_SECONDS)
        while self.queue and (worker := self.pool.idle_worker()) is not None:
            each = (self.queue.seconds + self.busy_seconds) / workers
            tasks = self.busy[worker] = self.queue.take(critical=each, seconds=min(turn, each) / 2)
            self.busy_seconds += sum(task.seconds_left for task in tasks)
            self.pool.send(worker, tasks, turn)

    def _receive(self, tasks: list[Task], answers: list[Any] | None) -> None:
        """`answers` is None if the worker died, and short if its turn ended first."""
        for task, answer in itertools.zip_longest(tasks, answers or []):
            left, following = task.seconds_left, [task]
            self.busy_seconds -= left
            if answers is None:
                task.deaths += 1
                if task.deaths == MAX_DEATHS:
                    answer = Failed(f"{MAX_DEATHS} workers in a row died on it: by a crash, or out of memory")
            if isinstance(answer, Paused):
                self.work.pause(task, answer)
                task.deaths = 0
                self.seconds_done += left - task.seconds_left
            elif answer is not None:
                failed = isinstance(answer, Failed)
                following = self.work.fail(task, answer.error) if failed else self.work.finish(task, answer)
                task.paused = None  # Its state may be large, and others may still hold the task.
                self.seconds_done += left
            for next_task in following:
                self.queue.push(next_task)
