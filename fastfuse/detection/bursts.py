"""Runs of consecutive windows above the threshold."""

import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.model.checks import Floats

BURST = np.dtype([("start", "i8"), ("end", "i8"), ("peak", "f8")])  # in windows; `end` is past it

_IN_MEMORY = 1 << 22  # bytes of bursts; more go to a temporary file


def find_runs(statistic: Floats, level: float, first: int) -> NDArray[Any]:
    """The bursts in windows that are numbered from `first`."""
    above = np.flatnonzero(statistic > level)
    heads = np.flatnonzero(np.diff(above, prepend=-2) > 1)
    runs = np.empty(heads.size, BURST)
    runs["start"] = first + above[heads]
    runs["end"] = runs["start"] + np.diff(heads, append=above.size)
    runs["peak"] = np.maximum.reduceat(statistic[above], heads)
    return runs


class Bursts:
    """Joins the runs of consecutive chunks, and holds any number of them in bounded memory."""

    def __init__(self, shortest: int) -> None:
        self.shortest, self.count, self.windows = shortest, 0, 0
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._open = np.empty(0, BURST)

    def _keep(self, runs: NDArray[Any]) -> None:
        runs = runs[runs["end"] - runs["start"] >= self.shortest]
        self._file.write(runs.tobytes())
        self.count += runs.size

    def add(self, runs: NDArray[Any]) -> None:
        """Take the next chunk's runs."""
        if not runs.size:
            return
        self.windows += int((runs["end"] - runs["start"]).sum())
        if self._open.size and self._open["end"][0] == runs["start"][0]:
            runs["start"][0] = self._open["start"][0]
            runs["peak"][0] = max(runs["peak"][0], self._open["peak"][0])
        else:
            self._keep(self._open)
        self._keep(runs[:-1])
        self._open = runs[-1:]

    def finish(self) -> None:
        """No chunk follows."""
        self._keep(self._open)

    def close(self) -> None:
        """Free the file."""
        self._file.close()

    def __iter__(self) -> Iterator[tuple[int, int, float]]:
        self._file.seek(0)
        while data := self._file.read(4096 * BURST.itemsize):
            yield from np.frombuffer(data, BURST).tolist()
