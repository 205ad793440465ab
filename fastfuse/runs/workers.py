"""Where tasks run, and how long they should be there: local threads, or any executor."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

from fastfuse._ext.sampler import Stop
from fastfuse.kernels.machine import thread_count
from fastfuse.numerics.threads import stop_with
from fastfuse.runs import remote
from fastfuse.simulation.plan import Plan

Call = tuple[Callable[..., Any], tuple[Any, ...]]


@dataclass(frozen=True)
class Task:
    """A call to make on a worker, and what to do with its result here, while that is wanted."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    take: Callable[[Any], None]
    wanted: Callable[[], bool] = lambda: True


class Workers:
    """Any executor. A task uses one core, so a worker keeps to the cores that it was given.

    Work is measured in `Plan.draws`, each of about a nanosecond.
    """

    task_draws = 1 << 25, 1 << 29  # the least and the most for a task, on a few workers
    task_cost, entry_cost = 2e6, 20.0  # to this process: of a task, and of each entry of its result
    ahead = 4  # tasks in flight for each slot

    def __init__(self, executor: Any, slots: int | None) -> None:
        self.executor, self._slots = executor, slots

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        # The standard pools, and mpi4py's, have no common name for their size.
        sizes = (getattr(self.executor, name, None) for name in ("_max_workers", "num_workers"))
        return self._slots or next(filter(None, sizes), None) or thread_count()

    def task_size(self, left: float, whole: float, entries: int = 0) -> float:
        """The draws for the next task, when `left` of a run's `whole` are not yet handed out.

        One process hands out all tasks, at a cost c each, and is half busy if they last
        2·c·slots. Towards the end they shrink, so that workers finish together, but only as far as
        it can keep up. A run too short to give every worker such a task ends soonest with tasks of
        √(c·whole).
        """
        cost = self.task_cost + self.entry_cost * entries
        least = max(self.task_draws[0], min(cost * self.slots, math.sqrt(cost * whole)))
        most = max(self.task_draws[1], 2 * cost * self.slots)
        return min(max(left / (2 * self.slots - 1), least), most)

    def counter(self, plan: Plan, seed: int, once: bool) -> Call:
        """A function and its first arguments, which count the trials from `start` to `end`.

        `once` tells that it will make a single task.
        """
        return remote.count, (plan, remote.RELEASE, seed, None)

    def _submit(self, task: Task) -> Any:
        return self.executor.submit(task.function, *task.arguments)

    def _results(self, futures: Iterator[Any]) -> list[Any]:
        """The first future's result, and those of as many more as come cheaper along with it."""
        return [next(futures).result()]

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def run(self, tasks: Iterable[Task]) -> None:
        """Take the results in the order of the tasks, with a bounded number in flight."""
        pending: deque[tuple[Task, Any]] = deque()

        def collect(leave: int) -> None:
            while pending and (len(pending) > leave or pending[0][1].done()):
                for result in self._results(future for _, future in pending):
                    pending.popleft()[0].take(result)
                unwanted = []
                while pending and not pending[0][0].wanted():
                    unwanted.append(pending.popleft()[1])
                self._cancel(unwanted)

        try:
            for task in tasks:
                pending.append((task, self._submit(task)))
                collect(self.ahead * self.slots)
            collect(0)
        finally:
            self._cancel([future for _, future in pending])


class Threads(Workers):
    """The calling thread only waits, so it sees Ctrl-C at once, and then stops the kernels."""

    task_draws = 1 << 21, 1 << 26
    task_cost = entry_cost = 0.0
    ahead = 2

    def __init__(self, executor: Executor, slots: int) -> None:
        super().__init__(executor, slots)
        self._stop = Stop()

    def counter(self, plan: Plan, seed: int, once: bool) -> Call:
        return lambda start, end: plan.count(seed, start, end, self._stop), ()

    def _call(self, task: Task) -> Any:
        stop_with(self._stop.is_set)
        return task.function(*task.arguments)

    def _submit(self, task: Task) -> Any:
        return self.executor.submit(self._call, task)

    def run(self, tasks: Iterable[Task]) -> None:
        try:
            super().run(tasks)
        finally:
            self._stop.set()
