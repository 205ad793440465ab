"""Runs a detector over recordings, a chunk at a time."""

import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fastfuse.model import checks
from fastfuse.numerics.arrays import Bools, Floats, Ints
from fastfuse.numerics.threads import ordered_map
from fastfuse.recordings.bursts import Joiner, Runs, find_runs
from fastfuse.recordings.credibility import is_over_dip
from fastfuse.recordings.detector import Detector, firing_level
from fastfuse.recordings.gaps import Gaps
from fastfuse.recordings.lost import LostReports
from fastfuse.recordings.noise import Noise
from fastfuse.recordings.overview import Overview
from fastfuse.recordings.sensors import Sensors

_DRIFT_CHECKS = 1 << 12  # windows of a pipe before the first; each next comes at twice as many
_RISE = (
    "a lasting rise that varies as noise does was taken for a new noise level, and a burst ends "
    "there. If it is a signal, raise track"
)
_DIP = (
    "{:.0%} of the windows pass the threshold, so the noise may have been measured in a dip, such "
    "as a receiver's start or a change of gain. Give a span of the usual noise with --noise, or "
    "follow its level with --track"
)
_DRIFT = (
    "the noise level drifts by {:.2g} dB, or a weak signal comes and goes, so no fixed threshold "
    "holds the Pfa. Follow it with --track"
)


class _Chunk(NamedTuple):
    """Windows to decide on. Its turn with the tracker comes when `before` is set."""

    first: int
    size: int
    before: threading.Event
    after: threading.Event


class _Decided(NamedTuple):
    """A chunk's inner runs, S at its two ends, and its lost reports with their counts by cause."""

    chunk: _Chunk
    runs: Runs
    head: Floats
    tail: Floats
    lost: Bools | None
    counts: Ints


class Scan:
    """One pass over the recordings.

    Attributes:
        windows: All of them.
        gaps: Those in which reports were lost.
    """

    def __init__(
        self, sensors: Sensors, detector: Detector, noise: Noise, joiner: Joiner, trace: bool
    ) -> None:
        self._sensors, self._detector, self._noise = sensors, detector, noise
        self._joiner, self._trace, self._level = joiner, trace, firing_level(detector)
        self.overview = Overview(sensors.length // sensors.samples, noise.law.means)
        self.windows, self.gaps = 0, Gaps(sensors)
        self._without = LostReports(detector, noise)
        self._own = threading.local()
        self._warned = False

    def _chunks(self) -> Iterator[_Chunk]:
        sensors, first, before = self._sensors, 0, threading.Event()
        before.set()
        while True:
            start, length = first * sensors.samples, sensors.length
            if sensors.wait:
                length = sensors.wait(start, start + sensors.samples)
            if not (size := min(length // sensors.samples - first, sensors.chunk)):
                return
            yield (chunk := _Chunk(first, size, before, threading.Event()))
            first, before = first + size, chunk.after

    def _decide(self, chunk: _Chunk) -> _Decided:
        sensors, tracker, own = self._sensors, self._noise.tracker, self._own
        try:
            if not hasattr(
                own, "room"
            ):  # fresh pages for each chunk would cost as much as its work
                own.room = np.empty((sensors.count + 1, sensors.chunk))
            energies, statistic = own.room[1:, : chunk.size], own.room[0, : chunk.size]
            usual = self._noise.usual * (tracker.gains[:, None] if tracker else 1)
            counts = sensors.energies(chunk.first * sensors.samples, energies, usual)
            self.overview.add_energies(chunk.first, energies)
            untracked = self.overview.pooled(energies) if tracker and self._trace else None
            if tracker:
                chunk.before.wait()
                tracker.follow(energies)
        finally:
            chunk.after.set()
        lost = np.isnan(energies) if counts.any() else None
        if sensors.count == 1 and untracked is None:  # in place, which halves the memory's work
            statistic = energies[0]
        if lost is None or sensors.count == 1:
            self._detector.fuse(energies.T, out=statistic, threads=1)
        else:
            self._without.fuse(energies, lost, statistic)
        if self._trace:
            with np.errstate(invalid="ignore"):
                gains = None if untracked is None else untracked / self.overview.pooled(energies)
            self.overview.add_statistic(chunk.first, statistic, gains)
        runs = find_runs(statistic, self._level, chunk.first, self._joiner.cuts)
        return _Decided(chunk, runs, statistic[:2].copy(), statistic[-2:].copy(), lost, counts)

    def _seam(self, before: Floats, after: Floats) -> Runs:
        """The runs in the outermost windows of the chunks that meet at `self.windows`."""
        first = self.windows - before.size
        return find_runs(np.append(before, after), self._level, first, self._joiner.cuts)

    def _doubt_of_level(self) -> str | None:
        """Why the noise level that the threshold rests on may not hold, if there is a reason."""
        noise, white = self._noise, self._sensors.white * self._sensors.count
        if noise.tracker:
            return _RISE if noise.tracker.rises else None
        passed = self._joiner.windows / max(self.windows - self.gaps.skipped, 1)
        if is_over_dip(self.overview.energies(), noise.law, white, passed):
            return _DIP.format(passed)
        # Pauses are measured with their drift, and a signal that varies would pose as more of it.
        drift = 0 if noise.in_pauses else self.overview.drift(white)
        return _DRIFT.format(drift) if drift else None

    def _warn_of_level(self) -> None:
        if not self._warned and (doubt := self._doubt_of_level()):
            self._warned = True
            checks.warn(doubt)

    def run(self, threads: int, advance: Callable[[int], None]) -> None:
        """Decide on every whole window."""
        live, check = self._sensors.wait is not None, _DRIFT_CHECKS
        last: Floats = np.array([np.nan])
        for done in ordered_map(self._decide, self._chunks(), 1 if live else threads):
            seam = self._seam(last, done.head)
            self.windows += done.chunk.size
            if done.lost is not None:
                self.gaps.add(done.chunk.first, done.lost, done.counts)
                if live:
                    self.gaps.warn_of_dead_channels()
            self._joiner.add([seam, done.runs], self.windows - 1)
            last = np.append(last, done.tail)[-2:]
            advance(done.chunk.size)
            if live and self.windows >= check:
                check = 2 * self.windows
                self._warn_of_level()
        self._joiner.add([self._seam(last, np.array([np.nan]))], np.inf)
        self._warn_of_level()
        self.gaps.warn_of_dead_channels()
        self.gaps.warn_of_skipped(self.windows, self._noise.searched)
