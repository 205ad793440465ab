"""`Detection`."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from fastfuse.io.files import check_target
from fastfuse.io.results import SUFFIXES, Row
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats
from fastfuse.recordings.annotations import write_annotations
from fastfuse.recordings.bursts import Bursts, write_bursts
from fastfuse.recordings.detector import Detector
from fastfuse.recordings.recording import Description
from fastfuse.recordings.sigmf import META

SAVED_AS = [*SUFFIXES, META]


@dataclass(frozen=True, repr=False)
class Detection:
    """What `detect` found.

    Attributes:
        bursts: A table with the columns `start`, `end` and `peak`.
        detector: What decided. With `track`, it saw energies scaled to a steady noise level.
        windows, windows_above, windows_skipped: All, those in bursts before any were joined or
            left out, and those with NaN or dropouts in all channels, which got no decision.
        rate, frequency, band: In Hz, where they are known.
        notes: In words, how the recordings were read and the noise was found.
    """

    bursts: Bursts
    detector: Detector
    windows: int
    windows_above: int
    windows_skipped: int
    rate: float | None
    frequency: float | None
    band: tuple[float, float] | None
    notes: tuple[str, ...]
    _recordings: tuple[Description, ...] = field(compare=False)
    _trace: Floats | None = field(compare=False)

    def __repr__(self) -> str:
        return "\n".join([title(self), repr(self.bursts), *remarks(self)[1:]])

    def _target(self, path: str | os.PathLike[str]) -> Path:
        sources = [source for about in self._recordings for source in about.sources]
        kept = [source for source in sources if source.suffix.lower() != META]  # that is added to
        check_target("path", Path(path), kept)
        return Path(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV or JSON, or add annotations to a `.sigmf-meta` file, by the suffix."""
        target = self._target(path)
        if checks.choice("suffix", target.suffix.lower(), SAVED_AS) != META:
            write_bursts(target, self.bursts, summary(self))
            return
        own = (
            about
            for about in self._recordings
            if target.resolve() in map(Path.resolve, about.sources)
        )
        write_annotations(target, next(own, self._recordings[0]), self.rate, self.band, self.bursts)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw S and the threshold against time, as PNG, SVG or PDF."""
        from fastfuse.recordings.timeline import draw_statistic

        if self._trace is None:
            raise InputError("plot needs the statistic, which detect keeps with trace=True")
        starts, low, high, gains = self._trace
        times = np.r_[starts, self.windows] * self.detector.network.samples / (self.rate or 1)
        unit, thresholds = "s" if self.rate else "samples", self.detector.threshold * gains
        draw_statistic(self._target(path), title(self), times, unit, low, high, thresholds)


def title(found: Detection) -> str:
    """The sensors, the window and the rule."""
    net = found.detector.network
    kind = "complex" if net.complex_samples else "real"
    return f"M = {net.sensors:,}, N = {net.samples:,} {kind} samples, rule {found.detector.rule}"


def remarks(found: Detection) -> list[str]:
    """The lines under the table."""
    return [
        f"Bursts: {len(found.bursts):,}. Above the threshold: {found.windows_above:,} of "
        f"{found.windows:,} windows.",
        f"Threshold {found.detector.threshold:.6g}, for Pfa {found.detector.pfa:.3g} a window.",
        *found.notes,
    ]


def summary(found: Detection) -> Row:
    """What holds for all bursts, in JSON."""
    detector, net = found.detector, found.detector.network
    return {
        "recordings": [about.name for about in found._recordings],
        **{key: getattr(net, key) for key in ("sensors", "samples", "complex_samples")},
        **{key: getattr(found, key) for key in ("rate", "frequency", "band")},
        "rule": str(detector.rule),
        **{key: getattr(detector, key) for key in ("threshold", "pfa", "degrees")},
        "noise_var": net.noise_var,
        **{key: getattr(found, key) for key in ("windows", "windows_above", "windows_skipped")},
        "notes": found.notes,
    }
