"""Counts the reports that a scan lost, and says so."""

import numpy as np

from fastfuse.model import checks
from fastfuse.numerics.arrays import Bools, Ints
from fastfuse.recordings.sensors import Sensors

_NOT_FINITE, _ZEROS = 0, 1  # the columns of the counts of `Sensors.energies`
_CAUSES = {
    _NOT_FINITE: "hold NaN or infinite samples",
    _ZEROS: "hold runs of zeros, from padding or dropouts",
}
_SILENT = 0.1  # a share of zeros from which they may be all the silence that there is
_LISTED = 8  # channels in one warning


class Gaps:
    """Takes chunks in their order.

    Attributes:
        skipped: The windows that no sensor reported on.
    """

    def __init__(self, sensors: Sensors) -> None:
        self._sensors, self.skipped = sensors, 0
        self._first_skipped: dict[int, str] = {}  # a place in words, by cause
        self._missed = np.zeros(sensors.count, int)  # windows on which the others decided
        self._first_missed: dict[int, int] = {}  # by sensor
        self._named: set[int] = set()

    def add(self, first: int, lost: Bools, counts: Ints) -> None:
        """Take lost[sensor, window], from the window `first` on, and its counts by cause."""
        sensors, everywhere = self._sensors, lost.all(axis=0)
        if everywhere.any():
            self.skipped += int(everywhere.sum())
            sample = (first + int(np.argmax(everywhere))) * sensors.samples
            for cause in np.flatnonzero(counts.any(axis=0)).tolist():
                name = sensors.name(int(np.argmax(counts[:, cause] > 0)))
                self._first_skipped.setdefault(cause, f"{name} near sample {sample:,}")
        missed = lost & ~everywhere
        self._missed += np.count_nonzero(missed, axis=1)
        for sensor in np.flatnonzero(missed.any(axis=1)).tolist():
            self._first_missed.setdefault(sensor, first + int(np.argmax(missed[sensor])))

    def _describe(self, sensor: int) -> str:
        label = self._sensors.label(sensor)
        if self._sensors.dead[sensor]:
            return f"{label} is dead where the noise was measured, and is left out"
        so_far = " so far" if self._sensors.wait else ""
        sample = self._first_missed[sensor] * self._sensors.samples
        windows = f"{self._missed[sensor]:,} windows{so_far}"
        return f"{label} is dead in {windows}, from near sample {sample:,}"

    def warn_of_dead_channels(self) -> None:
        """Name those that have not been named yet."""
        if not (new := sorted(self._first_missed.keys() - self._named)):
            return
        self._named.update(new)
        parts = [self._describe(sensor) for sensor in new[:_LISTED]]
        if len(new) > _LISTED:
            parts.append(f"{len(new) - _LISTED:,} more channels lose reports too")
        checks.warn(
            f"{'; '.join(parts)}. A dead channel holds zeros, NaN or one value, and the others "
            "decide without it, at the same Pfa. --channels picks those to use"
        )

    def warn_of_skipped(self, windows: int, searched: bool) -> None:
        """Of all `windows`. If the noise was `searched` for, zeros may have stood in its place."""
        if not self.skipped:
            return
        places = self._first_skipped.items()
        causes = ". Others ".join(f"{_CAUSES[cause]}; the first is in {at}" for cause, at in places)
        message = f"no decision was made on {self.skipped:,} of the windows, which {causes}"
        if searched and _ZEROS in self._first_skipped and self.skipped > _SILENT * windows:
            message += (
                ". If the zeros are digital silence between signals, no noise was seen, and the "
                "signals were taken for it: give --noise-var, a power well under theirs"
            )
        checks.warn(message)
