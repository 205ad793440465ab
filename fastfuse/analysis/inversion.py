"""One tilt's tails with all their errors. The series themselves are in ext/exact/series.h."""

import math

import numpy as np

from fastfuse._ext.series import Series
from fastfuse.analysis.enumeration import NOTHING, Atoms, heaviest
from fastfuse.analysis.parts import Spectrum
from fastfuse.analysis.tilt import Period, Tilt
from fastfuse.analysis.trimmed import waves_of
from fastfuse.model.checks import Bools, Floats

# Where φ has died out, Vaaler's n is taken as 1e14. The terms beyond those computed then add at
# most 2 + ln(n)/π times the envelope.
UNSEEN = 13.0


class Tail:
    """P(S > t) for t near the level aimed at.

    With `resolve`, the likeliest values of S are taken out of φ, and counted exactly.
    """

    def __init__(self, tilt: Tilt, period: Period, spectrum: Spectrum, resolve: bool) -> None:
        self.tilt, self.period, self.spectrum, self.heavy = tilt, period, spectrum, NOTHING
        phi, step, share = spectrum.values, 2 * math.pi / period.length, 1.0
        self.count = phi.shape[1]
        if resolve:
            heavy = heaviest(tilt.part.atoms(), tilt.theta, tilt.value)
            phi = phi - waves_of(heavy.values - spectrum.mean, heavy.mass, step, self.count)
            share, self._tilted = share - heavy.mass.sum(), heavy.mass
            self.heavy = Atoms(heavy.values, heavy.mass * tilt.scale(heavy.values))
        damped = resolve or UNSEEN * spectrum.envelope > 0.3 / self.count
        self.error = spectrum.error + 1e-19 * self.count + UNSEEN * spectrum.envelope * (not damped)
        law = step, spectrum.mean, tilt.theta, tilt.value
        self.series = Series(phi, share, damped, *law, self.heavy.values, self.heavy.sums[0])

    def near(self, level: Floats) -> Bools:
        """Whether each level is within the period around the aim."""
        close = np.abs(level - self.tilt.level) <= self.period.length / 2
        return np.asarray(close & (level < self.tilt.part.ceiling))

    def _residue(self, level: Floats) -> Floats:
        """What a likely value leaves in φ, since rounding puts it a little off its place there."""
        fineness = self.count / self.period.length
        off = 2e-15 * (abs(self.spectrum.mean) + self.period.length) * fineness
        away = np.minimum(np.abs(level[:, None] - self.heavy.values) * fineness, 1e100)
        return np.asarray(off / (1 + away * away) @ self._tilted)

    def at(self, level: Floats) -> tuple[Floats, Floats, Floats]:
        """Rows low, estimate and high; the error that only another aim mends; the likely error."""
        part, found = self.tilt.part, self.series.at(level, self.spectrum.blur)
        wrapped, lost = self.period.wrapped(level), part.lost + self.spectrum.left_out * found[4]
        # The exponents of the tilt are rounded too.
        error = self.error * found[4] + 2e-15 * np.abs(self.tilt.theta * level * found[1])
        if self.heavy is not NOTHING:
            error += self._residue(level) * found[4]
        found[0] -= wrapped + error
        found[2] += lost + error
        doubt = wrapped + lost
        if (past := level - self.spectrum.blur >= part.top).any():
            found[:4, past], found[2, past], doubt[past] = 0, part.lost, part.lost
        return found[:3].clip(0, 1), doubt, found[3]

    def quantiles(self, chance: Floats, close: bool) -> tuple[Floats, Floats]:
        """Levels before and after the tail falls to each chance. They differ at a likely value.

        If `close`, no unlisted value lies between, which a randomised test would take instead.
        """
        length = self.period.length
        level = self.series.quantiles(chance, self.tilt.level, 1 / self.tilt.slope, length / 2)
        if self.heavy is NOTHING:
            return level, level
        # Between few, likely values the tail is flat, and the aim may be far off. They show where.
        if (far := ~self.near(level)).any():
            index = np.searchsorted(-self.heavy.sums[0], -chance[far]) - 1
            level[far] = np.where(index >= 0, self.heavy.values[index], level[far])
        value, after = self.heavy.neighbours(level)
        before = self.heavy.neighbours(np.nextafter(level, -np.inf))[0]
        most = 1e-10 * np.maximum(np.abs(level), length) if close else length / self.count
        gaps = np.minimum([level - before, after - level], most) * (value == level)
        return level - gaps[0] / 2, level + gaps[1] / 2

    def clear_of(self, level: float, direction: int, rtol: float) -> float:
        """A near level in a direction at which no likely value spoils the bounds, or NaN."""
        levels = level + direction * self.period.length * np.geomspace(1 / self.count, 0.4, 48)
        (low, estimate, high), _, rough = self.at(levels)
        good = np.maximum(2 * (high - low), 40 * rough) <= rtol * estimate
        good |= levels > self.tilt.part.top
        return float(levels[good][0]) if good.any() else math.nan
