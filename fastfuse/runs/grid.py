"""The jobs of a sweep, made as they are needed, since each holds a network of its own."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastfuse.model.checks import InputError
from fastfuse.runs.job import Job, place_of

# A study checks every job before it runs one. The first so many are kept in between, with their
# compiled systems, within a limit on their sensors in all.
_KEPT_JOBS, _KEPT_SENSORS = 256, 4096


@contextmanager
def located(point: dict[str, Any]) -> Iterator[None]:
    """Prefix an error with the grid point that caused it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"at {place_of(point)}: {error}") from None


class GridJobs:
    """A job for every combination of the axes' values. The last axis runs fastest."""

    def __init__(self, axes: dict[str, list[Any]], make: Callable[[dict[str, Any]], Job]) -> None:
        self._axes, self._make = axes, make
        self._shape = [len(values) for values in axes.values()]
        self._kept: dict[int, Job] = {}
        self._sensors = 0

    def __len__(self) -> int:
        return math.prod(self._shape)

    def __getitem__(self, index: int) -> Job:
        if index in self._kept:
            return self._kept[index]
        places = zip(self._axes.items(), np.unravel_index(index, self._shape), strict=True)
        point = {axis: values[place] for (axis, values), place in places}
        with located(dict(point)):
            job = self._make(point)
        if len(self._kept) < _KEPT_JOBS and self._sensors + job.net.sensors <= _KEPT_SENSORS:
            self._kept[index], self._sensors = job, self._sensors + job.net.sensors
        return job
