"""Where tasks run: on local threads, on a Dask cluster, or on any other executor."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import Stop
from fastfuse.kernels.machine import thread_count
from fastfuse.model.checks import InputError, show
from fastfuse.runs.job import AnyPlan
from fastfuse.simulation.streams import STREAM_VERSION

_RECOUNT_SECONDS = 2.0  # a cluster may grow and shrink


@dataclass(frozen=True)
class Task:
    """A call to make on a worker, and what to do with its result here."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    take: Callable[[Any], None]


def _count_remotely(plan: AnyPlan, version: int, seed: int, start: int, end: int) -> NDArray[Any]:
    if version != STREAM_VERSION:
        raise InputError(
            f"a worker has stream version {STREAM_VERSION}, not {version}; install the same "
            "fastfuse everywhere"
        )
    counts = plan.count(seed, start, end, Stop())
    return counts.astype(np.min_scalar_type(counts.max())) if counts.dtype.kind == "i" else counts


def _same(value: Any) -> Any:
    return value


class Workers:
    """Any executor. A task uses one core, so a worker keeps to the cores that it was given."""

    # The cost of a task, from `Plan.draws`: long beside its overhead, and at most about a second.
    task_draws = 1 << 25, 1 << 29
    ahead = 4  # tasks in flight for each slot

    def __init__(self, executor: Any, slots: int | None) -> None:
        self.executor, self._slots = executor, slots

    @property
    def slots(self) -> int:
        """How many tasks run at once."""
        # The standard pools, and mpi4py's, have no common name for their size.
        sizes = (getattr(self.executor, name, None) for name in ("_max_workers", "num_workers"))
        return self._slots or next(filter(None, sizes), None) or thread_count()

    def counter(self, plan: AnyPlan, seed: int) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        """A function and its first arguments, which count the trials from `start` to `end`."""
        return _count_remotely, (plan, STREAM_VERSION, seed)

    def _submit(self, task: Task) -> Any:
        return self.executor.submit(task.function, *task.arguments)

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()

    def run(self, tasks: Iterable[Task]) -> None:
        """Take the results in the order of the tasks, with a bounded number in flight."""
        pending: deque[tuple[Task, Any]] = deque()

        def collect(leave: int) -> None:
            while len(pending) > leave:
                task, future = pending[0]
                task.take(future.result())
                pending.popleft()

        try:
            for task in tasks:
                pending.append((task, self._submit(task)))
                collect(self.ahead * self.slots)
            collect(0)
        finally:
            self._cancel([future for _, future in pending])


class _Threads(Workers):
    """The calling thread only waits, so it sees Ctrl-C at once, and then stops the kernels."""

    task_draws = 1 << 21, 1 << 26
    ahead = 2

    def __init__(self, executor: Executor, slots: int) -> None:
        super().__init__(executor, slots)
        self.stop = Stop()

    def counter(self, plan: AnyPlan, seed: int) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return lambda start, end: plan.count(seed, start, end, self.stop), ()

    def _cancel(self, futures: list[Any]) -> None:
        super()._cancel(futures)
        self.stop.set()


class _Dask(Workers):
    _seen, _threads = -np.inf, 1

    @property
    def slots(self) -> int:
        if time.monotonic() > self._seen + _RECOUNT_SECONDS:
            self._threads = self._slots or max(sum(self.executor.nthreads().values()), 1)
            self._seen = time.monotonic()
        return self._threads

    def counter(self, plan: AnyPlan, seed: int) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        # Sent once. Unlike scattered data, a task's result comes back if its worker dies.
        held = self.executor.submit(_same, plan, pure=False)
        return _count_remotely, (held, STREAM_VERSION, seed)

    def _submit(self, task: Task) -> Any:
        return self.executor.submit(task.function, *task.arguments, pure=False)

    def _cancel(self, futures: list[Any]) -> None:
        if futures and self.executor.status == "running":
            self.executor.cancel(futures)


@contextmanager
def open_workers(executor: Any, threads: int | None) -> Iterator[Workers]:
    """With an executor, `threads` overrides its size. The executor is left open."""
    slots = None if threads is None else thread_count(threads)
    if executor is None:
        slots = thread_count(threads)
        with ThreadPoolExecutor(slots, "fastfuse") as pool:
            yield _Threads(pool, slots)
    elif hasattr(executor, "submit") and hasattr(executor, "nthreads"):
        yield _Dask(executor, slots)
    elif callable(getattr(executor, "submit", None)) and not isinstance(executor, type):
        yield Workers(executor, slots)
    else:
        raise InputError(
            f"executor must be a Dask Client or a concurrent.futures.Executor; got {show(executor)}"
        )
