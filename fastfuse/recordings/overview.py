"""A summary of fixed size of a scan of any length, for the plot and for the warning of drift."""

import threading

import numpy as np

from fastfuse.numerics.arrays import Floats
from fastfuse.recordings.noise_law import MIN_WINDOWS
from fastfuse.recordings.quiet import mean_of_present, quiet_windows, scatter

_BUCKETS, _PARTS = 2048, 8
_LOW, _HIGH, _GAIN, _FIRST = range(4)


class Overview:
    """Buckets of windows, which grow with a pipe. Chunks may come in any order."""

    def __init__(self, windows: int, means: Floats) -> None:
        self.bucket, self.windows, self._means = max(-(-windows // _BUCKETS), 1), 0, means
        self._rows = np.full((4, _BUCKETS), np.nan)
        self._lock = threading.Lock()

    def _cover(self, windows: int) -> None:
        self.windows = max(self.windows, windows)
        while self.windows > self.bucket * _BUCKETS:
            even, odd = self._rows[:, ::2], self._rows[:, 1::2]
            halved = [
                np.fmin(even[_LOW], odd[_LOW]),
                np.fmax(even[_HIGH], odd[_HIGH]),
                *even[_GAIN:],
            ]
            self._rows = np.hstack([np.array(halved), np.full_like(even, np.nan)])
            self.bucket *= 2

    def pooled(self, energies: Floats) -> Floats:
        """The sensors' average of energies [sensor, window] over the noise's."""
        return mean_of_present(energies.T / self._means)

    def add_energies(self, first: int, energies: Floats) -> None:
        """Keep that of each bucket's first window."""
        with self._lock:
            self._cover(first + energies.shape[1])
            values = self.pooled(energies[:, -first % self.bucket :: self.bucket])
            self._rows[_FIRST, -(-first // self.bucket) :][: values.size] = values

    def add_statistic(self, first: int, statistic: Floats, gains: Floats | None) -> None:
        """Keep the range of S in each bucket, on the scale of the tracked noise level `gains`."""
        with self._lock:
            cuts = np.r_[
                0, np.arange(self.bucket - first % self.bucket, statistic.size, self.bucket)
            ]
            rows = self._rows[:, first // self.bucket :][:, : cuts.size]
            shown = statistic if gains is None else statistic * gains
            rows[_LOW] = np.fmin(rows[_LOW], np.fmin.reduceat(shown, cuts))
            rows[_HIGH] = np.fmax(rows[_HIGH], np.fmax.reduceat(shown, cuts))
            rows[_GAIN] = 1 if gains is None else np.fmax.reduceat(gains, cuts)

    def trace(self) -> Floats:
        """Rows of each bucket's first window, its least and greatest S, and its noise level."""
        used = -(-self.windows // self.bucket)
        return np.vstack([np.arange(used) * self.bucket, self._rows[:_FIRST, :used]])

    def energies(self) -> Floats:
        """The pooled energies of windows from all over the scan, in their order."""
        return np.asarray(self._rows[_FIRST][~np.isnan(self._rows[_FIRST])])

    def drift(self, white: float) -> float:
        """By how many dB the noise level moves, if that is enough to spoil the Pfa, or else 0."""
        energy = self.energies()
        if energy.size < _PARTS * MIN_WINDOWS:
            return 0
        roots, quiet = np.cbrt(energy), quiet_windows(energy, white)[1]
        parts = np.array_split(np.arange(roots.size), _PARTS)
        groups = [roots[part][quiet[part]] for part in parts]
        groups = [group for group in groups if group.size >= MIN_WINDOWS // 2]
        if not groups or not (spread := np.median([scatter(group) for group in groups])):
            return 0
        # A step up in gain looks like a burst that never ends, but varies as noise does.
        if not quiet[last := parts[-1]].any() and 0.8 < scatter(roots[last]) / spread < 1.25:
            groups.append(roots[last])
        levels = np.log([max(group.mean(), 1e-100) for group in groups])
        errors = 2.5 * spread / np.sqrt([group.size for group in groups])
        sure = (levels - errors).max() - (levels + errors).min()
        return float(np.ptp(levels) * 30 / np.log(10)) if sure > spread else 0
