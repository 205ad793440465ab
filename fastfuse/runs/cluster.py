"""Workers on a Dask cluster, which may come and go, or lack the right fastfuse."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from itertools import islice, takewhile
from typing import Any

from fastfuse.model.checks import InputError
from fastfuse.runs import remote
from fastfuse.runs.workers import Call, Task, Workers
from fastfuse.simulation.plan import Plan

_LOOK_SECONDS = 2.0
_GATHER = 64  # results in one round trip
# Text for `eval`, since a process without fastfuse could not unpickle a function of ours.
_ASK_RELEASE = eval, f"__import__('importlib').import_module('{remote.__name__}').RELEASE"

_log = logging.getLogger("fastfuse")


class ClusterError(ConnectionError):
    """The scheduler is gone, or a task's workers keep dying."""


def _check_release(who: str, answer: object) -> None:
    if isinstance(answer, ImportError):
        absent = answer.name == "fastfuse"
        has = "no fastfuse" if absent else f"another or a broken fastfuse ({answer})"
    elif isinstance(answer, str) and answer != remote.RELEASE:
        has = answer
    else:  # any other error is that of a worker that has just left
        return
    raise InputError(f"{who} has {has}; install {remote.RELEASE} there, as here")


class Dask(Workers):
    """`executor` is a `distributed.Client`. The costs are the client's and the scheduler's sum."""

    task_cost, entry_cost = 8e6, 40.0

    def __init__(self, executor: Any, slots: int | None) -> None:
        super().__init__(executor, slots)
        self._threads: dict[str, int] = {}
        self._total, self._looked = 0, -math.inf

    @property
    def slots(self) -> int:
        self._look()
        return self._slots or self._total or 1

    def _look(self) -> None:
        """Count the workers now and then, and check the new ones."""
        if time.monotonic() < self._looked + _LOOK_SECONDS:
            return
        threads = self.executor.nthreads()
        if new := [address for address in threads if address not in self._threads]:
            answers = self.executor.run(*_ASK_RELEASE, workers=new, on_error="return")
            for address, answer in answers.items():
                _check_release(f"the Dask worker at {address}", answer)
        if not threads and self._threads:
            _log.warning("No Dask worker is left; waiting for one.")
        elif not threads and self._looked == -math.inf:
            _log.warning("The Dask scheduler has no workers yet; waiting for one.")
        self._threads, self._total, self._looked = threads, sum(threads.values()), time.monotonic()

    def _prepare(self) -> None:
        """Send nothing of ours before it is known to be understood."""
        try:  # the scheduler unpickles tasks too
            answer = self.executor.run_on_scheduler(*_ASK_RELEASE)
        except ImportError as error:
            answer = error
        _check_release("the Dask scheduler", answer)
        self._look()
        if not self._threads:
            # An adaptive cluster starts workers only when it has a task.
            self._results(iter([self.executor.submit(int, pure=False)]))
            self._looked = 0
            self._look()

    def counter(self, plan: Plan, seed: int, once: bool) -> Call:
        # Sent once. Unlike scattered data, a task's result comes back if its worker dies.
        held = plan if once else self.executor.submit(remote.same, plan, pure=False)
        return remote.count, (held, remote.RELEASE, seed, remote.leave_if_cancelled)

    def _submit(self, task: Task) -> Any:
        # Results are taken in order, and Dask would shuffle the tasks of each 100 ms.
        return self.executor.submit(task.function, *task.arguments, pure=False, fifo_timeout=0)

    def _results(self, futures: Iterator[Any]) -> list[Any]:
        future = next(futures)
        while not future.done():
            try:
                future.exception(timeout=_LOOK_SECONDS)
            except TimeoutError:
                self._look()
        # A round trip for each would cap the tasks a second, however idle the scheduler is.
        ready = takewhile(lambda other: other.status == "finished", islice(futures, _GATHER - 1))
        return list(self.executor.gather([future, *ready]))

    def _cancel(self, futures: list[Any]) -> None:
        if futures and self.executor.status == "running":
            self.executor.cancel(futures)

    def run(self, tasks: Iterable[Task]) -> None:
        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        address = getattr(self.executor.scheduler, "address", "an address that is closed")
        try:
            self._prepare()
            super().run(tasks)
        except KilledWorker:
            raise ClusterError(
                "every Dask worker that took one task died; see whether they have fastfuse and "
                "enough memory"
            ) from None
        except (InputError, Warning):
            raise
        except Exception as error:  # a lost connection comes as any of several kinds
            if self.executor.status != "running" or isinstance(error, CommClosedError):
                raise ClusterError(f"lost the Dask scheduler at {address}") from None
            if isinstance(error, CancelledError):
                raise ClusterError(f"the Dask scheduler at {address} dropped the tasks") from None
            raise
