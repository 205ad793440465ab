"""The `executor` and `threads` arguments."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from fastfuse.kernels.machine import thread_count
from fastfuse.model.checks import InputError, show, whole
from fastfuse.runs.cluster import Dask
from fastfuse.runs.workers import Threads, Workers

_MAX_SLOTS = 10**6


@contextmanager
def open_workers(executor: Any, threads: int | None) -> Iterator[Workers]:
    """With an executor, `threads` overrides its size. The executor is left open."""
    if executor is None:
        threads = thread_count(threads)
        with ThreadPoolExecutor(threads, "fastfuse") as pool:
            yield Threads(pool, threads)
        return
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor must be a Dask Client or a concurrent.futures.Executor; got {show(executor)}"
        )
    slots = None if threads is None else whole("threads", threads, 1, _MAX_SLOTS)
    yield (Dask if hasattr(executor, "nthreads") else Workers)(executor, slots)
