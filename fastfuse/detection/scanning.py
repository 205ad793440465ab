"""Runs a detector over recordings, a chunk at a time."""

import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastfuse.detection.bursts import Bursts, find_runs
from fastfuse.detection.calibration import from_energies, quiet_windows
from fastfuse.detection.detector import Detector, firing_level
from fastfuse.detection.windows import nominal_zero, window_energies
from fastfuse.io.recording import Recording
from fastfuse.kernels.pool import ordered_map
from fastfuse.model import checks
from fastfuse.model.checks import Floats, InputError
from fastfuse.model.network import Network
from fastfuse.model.quantizers import UniformQuantizer

MAX_WINDOW_BYTES = 1 << 26  # over all sensors

_CHUNK_BYTES, _CHUNK_ENERGIES = 1 << 25, 1 << 19
# The most energies to calibrate on, in a quiet span and without one, and the most bytes to read.
_NOISE_ENERGIES, _GUESS_ENERGIES, _GUESS_BYTES = 1 << 21, 1 << 16, 1 << 25
_PROBES = 64  # places that a long span is sampled at
_PROBE_SAMPLES = 1 << 13  # for the DC offset
_BUCKETS = 2000  # of windows, in a plot


class Sensors:
    """Recordings side by side, a channel to a sensor, cut into windows."""

    def __init__(self, recordings: Sequence[Recording], samples: float, rate: float | None) -> None:
        self.recordings, first = recordings, recordings[0]
        self.count = sum(each.channels for each in recordings)
        self.frame = sum(each.frame for each in recordings)
        self.samples = checks.whole("samples", samples, 1, MAX_WINDOW_BYTES // self.frame)
        self.is_complex = first.components == 2
        rates = {"--rate": None if rate is None else checks.number("rate", rate, 1e-30, 1e30)}
        for each in recordings:
            if each.components != first.components:
                raise InputError(f"of {first.path} and {each.path}, one is real and one complex")
            rates[str(each.path)] = each.rate
        known = {name: value for name, value in rates.items() if value}
        if len(set(known.values())) > 1:
            listed = ", ".join(f"{name} has {value:.12g}" for name, value in known.items())
            raise InputError(f"the sample rates differ: {listed}")
        self.rate = next(iter(known.values()), None)
        shortest, longest = (pick(recordings, key=lambda r: r.length) for pick in (min, max))
        self.length = shortest.length
        if self.length < self.samples:
            raise InputError(f"{shortest.path} has {self.length:,} samples, less than one window")
        if longest.length > self.length:
            checks.warn(
                f"the lengths differ: {shortest.path} has {self.length:,} samples and "
                f"{longest.path} {longest.length:,}. Only the first {self.length:,} are read"
            )
        self.zeros = [
            np.full((r.channels, r.components), nominal_zero(r.dtype)) for r in recordings
        ]
        self.chunk = max(
            min(_CHUNK_BYTES // (self.frame * self.samples), _CHUNK_ENERGIES // self.count), 1
        )

    def remove_dc(self, span: range) -> None:
        """Take each channel's zero from the median of its means at places all over `span`."""
        size = max(min(len(span) // _PROBES, _PROBE_SAMPLES, _CHUNK_BYTES // self.frame), 1)
        places = np.linspace(span.start, span.stop - size, _PROBES).astype(int).tolist()
        for recording, zero in zip(self.recordings, self.zeros, strict=True):
            with np.errstate(invalid="ignore", over="ignore"):
                means = [recording.read(place, size).mean(axis=1, dtype=float) for place in places]
            usable = np.isfinite(means)
            zero[:] = np.nanmedian(np.where(usable, means, np.where(usable.any(0), np.nan, 0)), 0)

    def energies(self, start: int, out: Floats) -> Floats:
        """Fill out[sensor, window], from the sample `start` on, and return it transposed."""
        rows = iter(out)
        for recording, zeros in zip(self.recordings, self.zeros, strict=True):
            for raw, zero in zip(
                recording.read(start, out.shape[1] * self.samples), zeros, strict=True
            ):
                with np.errstate(invalid="ignore", over="ignore"):
                    window_energies(raw, self.samples, zero, next(rows))
        return out.T

    def path(self, sensor: int) -> str:
        """The file that holds a sensor."""
        return [str(each.path) for each in self.recordings for _ in range(each.channels)][sensor]

    def sampled(self, span: range, most: int) -> Floats:
        """The energies of `span`, or of about `most` windows from all over it."""
        windows = len(span) // self.samples
        size = min(self.chunk, max(most // _PROBES, 1))
        firsts = range(0, windows, size * max(-(-windows // most), 1))
        parts = [
            self.energies(
                span.start + i * self.samples, np.empty((self.count, min(size, windows - i)))
            )
            for i in firsts
        ]
        return np.concatenate([np.empty((0, self.count)), *parts])


def calibrated(
    sensors: Sensors,
    span: range | None,
    net: Network,
    rule: str,
    quantizer: UniformQuantizer | None,
    pfa: float,
) -> Detector:
    """Calibrate on a quiet span, or else on the quiet windows of the whole recording."""
    if span is None:
        most = min(
            _GUESS_ENERGIES // sensors.count, _GUESS_BYTES // (sensors.frame * sensors.samples)
        )
        energies = sensors.sampled(range(sensors.length), max(most, 256))
        # Dropouts are no evidence of the noise; the scan reports those that are NaN.
        energies = energies[np.isfinite(energies).all(axis=1)]
        energies = energies[quiet_windows(energies)] if len(energies) else energies
    else:
        energies = sensors.sampled(span, max(_NOISE_ENERGIES // sensors.count, 256))
        if (bad := np.argwhere(~np.isfinite(energies))).size:
            raise InputError(
                f"{sensors.path(bad[0, 1])} has NaN or infinite samples in the quiet span"
            )
    return from_energies(energies, net, rule, quantizer, pfa)


@dataclass
class Scan:
    """What a pass over the recordings found.

    Attributes:
        envelope: The least and the greatest S in each bucket of `bucket` windows, if asked for.
        skipped: The windows that had NaN or infinite samples.
    """

    windows: int
    bursts: Bursts
    bucket: int
    envelope: Floats
    skipped: int = 0


def _envelope(statistic: Floats, first: int, bucket: int) -> tuple[slice, Floats]:
    cuts = np.r_[0, np.arange(bucket - first % bucket, statistic.size, bucket)]
    extremes = [pick.reduceat(statistic, cuts) for pick in (np.fmin, np.fmax)]
    return slice(first // bucket, first // bucket + cuts.size), np.array(extremes)


def scan(
    sensors: Sensors,
    detector: Detector,
    bursts: Bursts,
    threads: int,
    envelope: bool,
    advance: Callable[[int], None],
) -> Scan:
    """Decide on every whole window."""
    windows, level = sensors.length // sensors.samples, firing_level(detector)
    bucket = -(-windows // _BUCKETS)
    result = Scan(windows, bursts, bucket, np.full((2, -(-windows // bucket)), np.nan))
    floats = any(each.dtype.kind == "f" for each in sensors.recordings)
    own = threading.local()

    def work(first: int) -> tuple[Any, ...]:
        if not hasattr(own, "room"):  # fresh pages for each chunk would cost as much as its work
            own.room = np.empty((sensors.count + 1, sensors.chunk))
        room = own.room[:, : windows - first]
        energies = sensors.energies(first * sensors.samples, room[1:])
        bad = np.argwhere(~np.isfinite(energies)) if floats else np.empty((0, 2), int)
        energies[bad[:, 0]] = np.nan
        statistic = detector.fuse(energies, out=room[0], threads=1)
        extremes = _envelope(statistic, first, bucket) if envelope else None
        return (
            find_runs(statistic, level, first),
            extremes,
            bad + np.array([first, 0]),
            statistic.size,
        )

    where = ""
    chunks: Iterator[tuple[Any, ...]] = ordered_map(work, range(0, windows, sensors.chunk), threads)
    for runs, extremes, bad, size in chunks:
        bursts.add(runs)
        if extremes:
            seen, (low, high) = result.envelope[:, extremes[0]], extremes[1]
            seen[:] = np.fmin(seen[0], low), np.fmax(seen[1], high)
        if bad.size:
            where = (
                where or f"{sensors.path(bad[0, 1])} near sample {bad[0, 0] * sensors.samples:,}"
            )
            result.skipped += np.unique(bad[:, 0]).size
        advance(size)
    bursts.finish()
    if where:
        checks.warn(
            f"no decision was made on {result.skipped:,} of the windows, which hold NaN or "
            f"infinite samples; the first is in {where}"
        )
    return result
