"""Runs GIL-free work on threads.

The threads live for one call. A lasting pool, like OpenMP's, would be dead after `fork`.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


_worker = threading.local()


def stop_with(is_set: Callable[[], bool]) -> None:
    """Tell the calling thread how to see that its work is no longer wanted."""
    _worker.stopped = is_set


def yield_if_stopped() -> None:
    """A point at which long work ends, on a thread that Ctrl-C does not reach."""
    if getattr(_worker, "stopped", bool)():
        raise CancelledError


def ordered_map(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> Iterator[Result]:
    """`map`, on threads, with a bounded number of results waiting."""
    if threads == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(threads, "fastfuse")
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
