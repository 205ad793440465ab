"""One tilt's tails with all their errors. The series themselves are in ext/exact/series.h."""

import math
from typing import NamedTuple

import numpy as np

from fastfuse._ext.series import Series
from fastfuse.analysis.enumeration import NOTHING, Atoms, heaviest
from fastfuse.analysis.parts import Spectrum
from fastfuse.analysis.tilt import Period, Tilt
from fastfuse.analysis.trimmed import waves_of
from fastfuse.kernels.machine import simd_path


class Reading(NamedTuple):
    """A tail; the error that only another aim mends; and the estimate's likely error."""

    low: float
    estimate: float
    high: float
    doubt: float = 0.0
    rough: float = 0.0


class Tail:
    """P(S > t) for t near the level aimed at.

    With `resolve`, the likeliest values of S are taken out of φ, and counted exactly.
    """

    def __init__(self, tilt: Tilt, period: Period, spectrum: Spectrum, resolve: bool) -> None:
        self.tilt, self.period, self.spectrum, self.heavy = tilt, period, spectrum, NOTHING
        phi, step, share = spectrum.values, 2 * math.pi / period.length, 1.0
        self.count = phi.shape[1]
        if resolve:
            heavy = heaviest(tilt.part.atoms, tilt.theta, tilt.value)
            phi = phi - waves_of(heavy.values - spectrum.mean, heavy.mass, step, self.count)
            share, self._tilted = share - heavy.mass.sum(), heavy.mass
            self.heavy = Atoms(heavy.values, heavy.mass * tilt.scale(heavy.values))
        damped = resolve or spectrum.unseen > 0.3 / self.count
        self.error = spectrum.error + 1e-19 * self.count + spectrum.unseen * (not damped)
        law = step, spectrum.mean, tilt.theta, tilt.value, self.heavy.values, self.heavy.sums[0]
        self.series = Series(simd_path(), phi, share, damped, *law)

    def near(self, level: float) -> bool:
        """Whether a level is within the period around the aim."""
        close = abs(level - self.tilt.level) <= self.period.length / 2
        return close and level < self.tilt.part.ceiling

    def _residue(self, level: float) -> float:
        """What likely values leave in φ, since rounding puts them a little off their places."""
        if self.heavy is NOTHING:
            return 0.0
        fineness = self.count / self.period.length
        off = 2e-15 * (abs(self.spectrum.mean) + self.period.length) * fineness
        away = np.minimum(np.abs(level - self.heavy.values) * fineness, 1e100)
        return float(off / (1 + away * away) @ self._tilted)

    def at(self, level: float) -> Reading:
        """The tail at a level that is `near`."""
        part = self.tilt.part
        if level - self.spectrum.blur >= part.top:
            return Reading(0.0, 0.0, min(part.lost, 1), part.lost)
        low, estimate, high, rough, scale = self.series.at(level, self.spectrum.blur)
        # φ is that of what was kept, scaled up to 1, so what was left out can err either way.
        wrapped, left_out = self.period.wrapped(level), 2 * self.spectrum.left_out * scale
        error = (self.error + self._residue(level)) * scale + left_out
        error += 2e-15 * abs(self.tilt.theta * level * estimate)  # the tilt's exponent is rounded
        rates = low - wrapped - error, estimate, high + part.lost + error
        low, estimate, high = (min(max(rate, 0.0), 1.0) for rate in rates)
        return Reading(low, estimate, high, wrapped + part.lost + left_out, rough)

    def quantile(self, chance: float, close: bool) -> tuple[float, float]:
        """Levels before and after the tail falls to a chance. They differ at a likely value.

        If `close`, no unlisted value lies between, which a randomised test would take instead.
        """
        length, heavy = self.period.length, self.heavy
        level = self.series.quantile(chance, self.tilt.level, 1 / self.tilt.slope, length / 2)
        if heavy is NOTHING:
            return level, level
        # Between few, likely values the tail is flat, and the aim may be far off. They show where.
        if not self.near(level) and (index := np.searchsorted(-heavy.sums[0], -chance)):
            level = float(heavy.values[index - 1])
        (value, before), (after, _) = heavy.neighbours(np.nextafter(level, [level, -np.inf]))
        if value != level:
            return level, level
        most = 1e-10 * max(abs(level), length) if close else length / self.count
        return level - min(level - before, most) / 2, level + min(after - level, most) / 2

    def clear_of(self, level: float, direction: int, rtol: float) -> float | None:
        """A near level in a direction at which no likely value spoils the bounds."""
        for share in np.geomspace(1 / self.count, 0.4, 48).tolist():
            moved = level + direction * share * self.period.length
            low, estimate, high, _, rough = self.at(moved)
            if max(2 * (high - low), 40 * rough) <= rtol * estimate or moved > self.tilt.part.top:
                return float(moved)
        return None
