"""Shares a run's trials among threads. How they are shared cannot change the counts."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from fastfuse._ext.sampler import Stop
from fastfuse.model.checks import Ints
from fastfuse.simulation.plan import Plan

# Random draws in a task, about a tenth of a second: long beside the merging of its histogram.
_TASK_DRAWS = 1 << 26
_MIN_TASK_DRAWS = 1 << 21


def _tasks(plan: Plan, trials: int, workers: int) -> Iterator[tuple[int, int]]:
    """Ranges of whole blocks. They shrink towards the end, so that all workers finish together."""
    draws = sum(law.draws for law in plan.laws)
    start = 0
    while start < trials:
        share = (trials - start) // (2 * workers - 1) + plan.block
        size = min(max(share, _MIN_TASK_DRAWS // draws), _TASK_DRAWS // draws)
        end = min(start + max(size // plan.block, 1) * plan.block, trials)
        yield start, end
        start = end


def run(plan: Plan, seed: int, trials: int, threads: int, report: Callable[[int], None]) -> Ints:
    """Count `trials` trials of each hypothesis, calling `report` with the number done."""
    total = np.zeros((2, plan.grid.size), np.int64)
    stop = Stop()
    pending: deque[tuple[int, Future[Ints]]] = deque()

    def collect() -> None:
        end, future = pending.popleft()
        np.add(total, future.result(), out=total)
        report(end)

    # The calling thread only waits, so it sees Ctrl-C at once, and then stops the kernels.
    with ThreadPoolExecutor(threads, "fastfuse") as pool:
        try:
            for start, end in _tasks(plan, trials, threads):
                pending.append((end, pool.submit(plan.count, seed, start, end, stop)))
                if len(pending) > 2 * threads:
                    collect()
            while pending:
                collect()
        finally:
            stop.set()
    return total
