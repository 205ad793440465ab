"""The tails under one tilt, with all their errors. The series are summed in ext/exact/series.h."""

import math
from typing import NamedTuple

import numpy as np

from fastfuse._ext.series import Series
from fastfuse.analysis.atoms import NO_ATOMS, ZERO, SortedAtoms
from fastfuse.analysis.inversion.signed_sum import Spectrum
from fastfuse.analysis.inversion.tilt import Period, Tilt
from fastfuse.analysis.inversion.trimmed import spectrum_of_atoms
from fastfuse.kernels.machine import simd_path

# The search for the likeliest values of S keeps a beam of partial sums, of a width within these
# limits and such that width times terms is the third. It tries so many atoms of each term.
_NARROWEST_BEAM, _WIDEST_BEAM, _BEAM_WORK, _ATOMS_TRIED = 16, 1 << 12, 1 << 17, 64
# Vaaler's bounds lie about 1/n apart with n frequencies. The plain Fourier series is used instead
# where what it leaves out is less than this share of that.
_DIED_OUT = 0.3
_ROUNDING, _ROUNDING_PER_FREQUENCY = 2e-15, 1e-19  # of a phase or an exponent, and of the sum
_CLOSE = 1e-10  # how near to a value of S a close threshold lies, as a share of the size of S
# A level is clear of likely values where the bounds and the likely error, times these, meet rtol.
_WIDTH_MARGIN, _ERROR_MARGIN = 2, 40
_FURTHEST_MOVE, _MOVES_TRIED = 0.4, 48  # the first as a share of the period


class Reading(NamedTuple):
    """A tail with its bounds.

    Attributes:
        aim_error: The part of their width that only another tilt, period or cap can remove.
        likely_error: About how far off the estimate is, judged from the highest frequencies.
    """

    low: float
    estimate: float
    high: float
    aim_error: float = 0.0
    likely_error: float = 0.0


def _likeliest_values(tilt: Tilt) -> SortedAtoms:
    """The values of S that are likeliest when tilted, by a beam search over its terms.

    Each has the tilted probability of those ways to reach it that stayed in the beam.
    """
    terms, sums, log_scale = tilt.total.atoms, ZERO, -tilt.log_mgf
    width = min(max(_BEAM_WORK // len(terms), _NARROWEST_BEAM), _WIDEST_BEAM)
    for values, log_mass in terms:
        logs = log_mass + tilt.theta * values
        tried = np.argsort(-logs)[:_ATOMS_TRIED]
        sums = sums.plus(SortedAtoms(values[tried], np.exp(logs[tried] - logs.max())))
        # The masses are kept near 1, and their common factor as a logarithm.
        kept, peak = np.sort(np.argsort(-sums.mass)[:width]), sums.mass.max()
        sums = SortedAtoms(sums.values[kept], sums.mass[kept] / peak)
        log_scale += logs.max() + math.log(peak)
    return SortedAtoms(sums.values, sums.mass * math.exp(log_scale))


class TailSeries:
    """P(S > t) for t near the level that a tilt is aimed at.

    A likely single value of S keeps the bounds wide near it. With `list_atoms`, the likeliest are
    taken out of φ and counted exactly.

    Attributes:
        count: The number of frequencies.
        listed: The values that were taken out, with their true probabilities.
    """

    def __init__(self, tilt: Tilt, period: Period, spectrum: Spectrum, list_atoms: bool) -> None:
        self.tilt, self.period, self.spectrum = tilt, period, spectrum
        phi, step = spectrum.values, 2 * math.pi / period.length
        self.count, self.listed, self._tilted = phi.shape[1], NO_ATOMS, NO_ATOMS
        if list_atoms:
            self._tilted = tilted = _likeliest_values(tilt)
            phi = phi - spectrum_of_atoms(
                tilted.values - spectrum.mean, tilted.mass, step, self.count
            )
            self.listed = SortedAtoms(tilted.values, tilted.mass * tilt.scale(tilted.values))
        by_vaaler = list_atoms or spectrum.truncation_error > _DIED_OUT / self.count
        self._error = spectrum.quadrature_error + _ROUNDING_PER_FREQUENCY * self.count
        if not by_vaaler:
            self._error += spectrum.truncation_error
        self._series = Series(
            simd_path(),
            phi,
            1 - self._tilted.mass.sum() if list_atoms else 1.0,
            by_vaaler,
            step,
            spectrum.mean,
            tilt.theta,
            tilt.log_mgf,
            self.listed.values,
            self.listed.mass_from,
        )

    def serves(self, level: float) -> bool:
        """Whether a level is within the period around the aim, and under the terms' caps."""
        in_period = abs(level - self.tilt.level) <= self.period.length / 2
        return in_period and level < self.tilt.total.valid_below

    def _listing_error(self, level: float) -> float:
        """What the listed values leave in φ, since rounding puts them a little off their places.

        It falls as the square of their distance from the level, in units of the finest wave.
        """
        if self.listed is NO_ATOMS:
            return 0.0
        waves_per_unit = self.count / self.period.length
        offset = _ROUNDING * (abs(self.spectrum.mean) + self.period.length) * waves_per_unit
        distance = np.minimum(np.abs(level - self.listed.values) * waves_per_unit, 1e100)
        return float(offset / (1 + distance * distance) @ self._tilted.mass)

    def at(self, level: float) -> Reading:
        """The tail at a level that it `serves`."""
        total, spectrum = self.tilt.total, self.spectrum
        if level - spectrum.fit_error >= total.greatest:
            return Reading(0.0, 0.0, min(total.left_out, 1), aim_error=total.left_out)
        low, estimate, high, likely_error, scale = self._series.at(level, spectrum.fit_error)
        # φ is that of what was kept, scaled up to 1, so what it left out can err either way.
        left_out = 2 * spectrum.left_out * scale
        error = (self._error + self._listing_error(level)) * scale + left_out
        error += _ROUNDING * abs(self.tilt.theta * level * estimate)  # that of the tilt's exponent
        # What wraps round can only add to the series, and what the sum lacks only to the truth.
        aliasing = self.period.aliasing_error(level)
        rates = low - aliasing - error, estimate, high + total.left_out + error
        low, estimate, high = (min(max(rate, 0.0), 1.0) for rate in rates)
        return Reading(low, estimate, high, aliasing + total.left_out + left_out, likely_error)

    def quantile(self, rate: float, close: bool) -> tuple[float, float]:
        """Levels just before and just after the tail falls to a rate.

        They differ where it steps there, at a listed value. If `close`, they are so near that
        value that no unlisted one lies between, which a randomised test would take for the tie.
        """
        length, listed = self.period.length, self.listed
        level = self._series.quantile(rate, self.tilt.level, 1 / self.tilt.slope, length / 2)
        if listed is NO_ATOMS:
            return level, level
        # Between few, likely values the tail is flat, and the aim may be far off. They show where.
        if not self.serves(level) and (index := np.searchsorted(-listed.mass_from, -rate)):
            level = float(listed.values[index - 1])
        at_or_below, after = listed.neighbours(np.array(level))
        if at_or_below != level:
            return level, level
        before, _ = listed.neighbours(np.nextafter(level, -np.inf))
        close = close or self.tilt.total.has_density  # a wider gap would give away some of its rate
        widest = _CLOSE * max(abs(level), length) if close else length / self.count
        gap_before, gap_after = (
            min(float(level - before), widest),
            min(float(after - level), widest),
        )
        return level - gap_before / 2, level + gap_after / 2

    def clear_level(self, level: float, direction: int, rtol: float) -> float | None:
        """The nearest level in a direction at which no likely value spoils the bounds, if any."""
        for share in np.geomspace(1 / self.count, _FURTHEST_MOVE, _MOVES_TRIED).tolist():
            moved = float(level + direction * share * self.period.length)
            found = self.at(moved)
            error = max(
                _WIDTH_MARGIN * (found.high - found.low), _ERROR_MARGIN * found.likely_error
            )
            if error <= rtol * found.estimate or moved > self.tilt.total.greatest:
                return moved
        return None
