"""Runs of consecutive windows above the threshold, and the table of them."""

import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.io.files import write_atomically
from fastfuse.io.results import SUFFIXES, Row, to_csv, to_json
from fastfuse.io.table import Table
from fastfuse.model import checks
from fastfuse.numerics.arrays import Floats, Ints

BURST = np.dtype([("start", "i8"), ("end", "i8"), ("peak", "f8")])  # `end` is past it
Runs = NDArray[Any]

_IN_MEMORY = 1 << 22  # bytes of bursts; more go to a temporary file
_BATCH = 4096
# A gap's S over the threshold, and its weaker and stronger neighbours' over its own.
_NEAR, _DEEP = 10, (10, 1000)


def _merged(starts: Ints, ends: Ints, peaks: Floats, gap: int, cuts: Ints) -> Runs:
    """Join the runs that have at most `gap` windows, and no cut, between them."""
    apart = starts[1:] - ends[:-1] > gap
    if cuts.size:
        apart |= np.searchsorted(cuts, ends[:-1]) != np.searchsorted(cuts, starts[1:], "right")
    heads = np.flatnonzero(np.append(True, apart))[: starts.size]
    runs = np.empty(heads.size, BURST)
    runs["start"], runs["end"] = starts[heads], ends[np.roll(heads, -1) - 1]
    runs["peak"] = np.maximum.reduceat(peaks, heads)
    return runs


def find_runs(statistic: Floats, level: float, first: int, cuts: Ints) -> Runs:
    """The runs in windows that are numbered from `first`. The two outermost are only neighbours.

    A window just above the level and far under both its neighbours is no part of a run: it is
    the gap between two pulses, which has caught the skirt of one.
    """
    above = np.flatnonzero(statistic[1:-1] > level) + 1
    values = statistic[above]
    if level > 0 and (near := np.flatnonzero(values < _NEAR * level)).size:
        beside = statistic[above[near] - 1], statistic[above[near] + 1]
        deep = np.minimum(*beside) > _DEEP[0] * values[near]
        if (gaps := near[deep & (np.maximum(*beside) > _DEEP[1] * values[near])]).size:
            above, values = np.delete(above, gaps), np.delete(values, gaps)
    return _merged(first + above, first + above + 1, values, 0, cuts)


class Store:
    """Any number of bursts, in samples, in bounded memory. It yields the cells of their table."""

    def __init__(self, rate: float | None, data: bytes = b"") -> None:
        self.rate, self._size = rate, 0
        self.columns = ("start", "end", "peak", "start_seconds", "end_seconds")[: 5 if rate else 3]
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self.add(np.frombuffer(data, BURST))

    def add(self, runs: Runs) -> None:
        """After those that it has."""
        self._file.seek(self._size)
        self._size += self._file.write(runs.tobytes())

    def runs(self, first: int = 0, count: int | None = None) -> Runs:
        """Some of them, or all."""
        self._file.seek(first * BURST.itemsize)
        return np.frombuffer(self._file.read(count * BURST.itemsize if count else -1), BURST)

    def column(self, runs: Runs, name: str) -> np.ndarray:
        """One of `columns`."""
        field = name.removesuffix("_seconds")
        return runs[field].copy() if field == name else runs[field] / (self.rate or 1)

    def cells(self, runs: Runs) -> Iterator[tuple[Any, ...]]:
        """A tuple for each."""
        return zip(*(self.column(runs, name).tolist() for name in self.columns), strict=True)

    def __len__(self) -> int:
        return self._size // BURST.itemsize

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        for first in range(0, len(self), _BATCH):
            yield from self.cells(self.runs(first, _BATCH))

    def __contains__(self, cells: object) -> bool:
        return any(cells == own for own in self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self.rate, self.runs().tobytes())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Store) and self.__reduce__() == other.__reduce__()

    def __hash__(self) -> int:
        return hash(self.__reduce__())


class Bursts(Table):
    """A row for each burst: `start` and `end` (one past it) in samples, and its `peak` statistic.
    Where the rate is known, there are `start_seconds` and `end_seconds` too."""

    _cells: Store

    def __getitem__(self, column: str) -> np.ndarray:
        return self._cells.column(self._cells.runs(), checks.choice("column", column, self.columns))

    def _printed(self) -> tuple[str, tuple[str, ...]]:
        return f"Bursts: {len(self):,}", self.columns

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV or JSON, by the suffix."""
        write_bursts(Path(path), self, {})


def write_bursts(path: Path, bursts: Bursts, summary: Row) -> None:
    """A row at a time, since there may be millions."""
    table = checks.choice("suffix", path.suffix.lower(), SUFFIXES) == ".csv"
    text = to_csv(bursts, list(bursts.columns)) if table else to_json(bursts, summary)
    write_atomically(path, map(str.encode, text))


class Joiner:
    """Makes bursts of the runs of consecutive chunks, and stores each once it has ended.

    Attributes:
        cuts: The windows before which a burst must end: those nearest to the `breaks`.
        windows: How many were in runs.
    """

    def __init__(
        self,
        store: Store,
        samples: int,
        join: int,
        shortest: int,
        breaks: Iterable[int],
        on_burst: Callable[[Row], object] | None,
    ) -> None:
        self._store, self._samples, self._on_burst = store, samples, on_burst
        self._gap, self._shortest, self.windows = join // samples, shortest, 0
        places = np.array(sorted(breaks), np.int64)
        self.cuts, first = np.unique((places + samples // 2) // samples, return_index=True)
        self._breaks = places[first]
        self._open = np.empty(0, BURST)

    def _in_samples(self, windows: Ints) -> Ints:
        samples = windows * self._samples
        if self.cuts.size:
            nearest = np.minimum(np.searchsorted(self.cuts, windows), self.cuts.size - 1)
            samples = np.where(self.cuts[nearest] == windows, self._breaks[nearest], samples)
        return samples

    def _keep(self, runs: Runs) -> None:
        runs = runs[runs["end"] - runs["start"] >= self._shortest]
        runs["start"], runs["end"] = self._in_samples(runs["start"]), self._in_samples(runs["end"])
        self._store.add(runs)
        if self._on_burst:
            for cells in self._store.cells(runs):
                self._on_burst(dict(zip(self._store.columns, cells, strict=True)))

    def add(self, parts: list[Runs], decided: float) -> None:
        """Take the next runs, which are all that there are in the first `decided` windows."""
        self.windows += sum(int((part["end"] - part["start"]).sum()) for part in parts)
        fields = (
            np.concatenate([p[name] for p in (self._open, *parts)]) for name in BURST.fields or ()
        )
        starts, ends, peaks = fields
        runs = _merged(starts, ends, peaks, self._gap, self.cuts)
        ended = np.count_nonzero(runs["end"] + self._gap < decided)
        self._keep(runs[:ended])
        self._open = runs[ended:]
