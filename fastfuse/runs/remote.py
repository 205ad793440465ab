"""What a worker in another process runs."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse import __version__
from fastfuse._ext.sampler import Stop
from fastfuse.model.checks import InputError
from fastfuse.model.performance import Performance
from fastfuse.runs.job import Job
from fastfuse.simulation.plan import Plan
from fastfuse.simulation.streams import STREAM_VERSION

RELEASE = f"fastfuse {__version__} with stream version {STREAM_VERSION}"

_SLICE = 1 << 29  # draws: about half a second


def count(
    plan: Plan, release: str, seed: int, check: Callable[[], None] | None, start: int, end: int
) -> NDArray[Any]:
    """The counts of a range of trials, in the narrowest type. `check` may raise to abandon them."""
    if release != RELEASE:
        raise InputError(f"a worker has {RELEASE}, not {release}; install the same everywhere")
    step = max(_SLICE // (plan.draws * plan.block), 1) * plan.block
    cuts = itertools.chain(
        [start], range(start // plan.block * plan.block + step, end, step), [end]
    )
    total: Any = 0
    for first, last in itertools.pairwise(cuts):
        if check:
            check()
        total += plan.count(seed, first, last, Stop())
    counts: NDArray[Any] = total
    return counts.astype(np.min_scalar_type(counts.max())) if counts.dtype.kind == "i" else counts


def analyze(jobs: list[Job], rtol: float) -> tuple[list[Performance], float]:
    """The jobs' results, and the seconds that they took."""
    started = time.perf_counter()
    return [job.analyze(rtol) for job in jobs], time.perf_counter() - started


def same(value: Any) -> Any:
    """As a task, puts a value on a worker."""
    return value


def leave_if_cancelled() -> None:
    """Dask cannot stop a task that has begun, so a long one asks whether it is still wanted."""
    import distributed

    dask: Any = distributed
    worker = dask.get_worker()
    if getattr(worker.state.tasks.get(worker.get_current_task()), "state", None) == "cancelled":
        raise dask.Reschedule  # not a result, since the scheduler may yet ask for it again
