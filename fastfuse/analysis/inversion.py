"""Tails with bounds, from a tilted characteristic function, by Vaaler's theorem.

With the period P and ωₖ = 2πk/P, the function exp(−θx)·1(x > 0), wrapped round P, has the Fourier
coefficients f̂ₖ = 1/(P(θ + iωₖ)). Vaaler (Bull. AMS 12, 1985) shows that with u = k/(n + 1), the sum
of J(u)·f̂ₖ·exp(iωₖx) over |k| ≤ n differs from it by at most that of
(1 − |u|)(1 + θP·f̂ₖ)·exp(iωₖx)/(2n + 2). Both hold for every x, and so for the mean over any law.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.transform import GRAIN
from fastfuse.analysis.enumeration import Atoms, heaviest
from fastfuse.analysis.sums import Spectrum, waves_of
from fastfuse.analysis.tilt import Period, Tilt
from fastfuse.laws.roots import crossing
from fastfuse.model.checks import Bools, Floats

# Where φ has died out, n is taken as 1e14. The terms beyond those computed then add at most
# 2 + ln(n)/π times the envelope.
_UNSEEN = 13.0
_TURNS = np.arange(1, GRAIN + 1)[:, None]


@lru_cache(maxsize=4)
def _damping(count: int) -> Floats:
    """Rows J(u) and 1 − u, and a window on the upper frequencies."""
    u = np.arange(1, count + 1) / (count + 1)
    window = np.sin(np.pi * np.maximum(1.5 * u - 0.5, 0)) ** 2
    return np.stack([np.pi * u * (1 - u) / np.tan(np.pi * u) + u, 1 - u, window])


class Tail:
    """P(S > t) for t near the level aimed at.

    With `resolve`, the likeliest values of S are taken out of φ, and counted exactly.
    """

    def __init__(self, tilt: Tilt, period: Period, spectrum: Spectrum, resolve: bool) -> None:
        self.tilt, self.period, self.spectrum = tilt, period, spectrum
        phi, count, rest = spectrum.values, spectrum.values.size, 1.0
        self.step = 2 * np.pi / period.length
        self.heavy: Atoms | None = None
        if resolve and (terms := tilt.part.atoms()):
            heavy = heaviest(terms, tilt.theta, tilt.value)
            phi = phi - waves_of(heavy.values - spectrum.mean, heavy.mass, self.step, count)
            rest -= heavy.mass.sum()
            self.heavy = Atoms(heavy.values, heavy.mass * tilt.scale(heavy.values))
        first = 1 / (tilt.theta * period.length)
        shape = tilt.theta / (tilt.theta + 1j * self.step * np.arange(1, count + 1))
        self.rounding = 1e-13 + 1e-16 * count + 1e-9 * (spectrum.blur > 0 and spectrum.left_out > 0)
        # Rows: the estimate, Vaaler's bound on its error, and its finest detail.
        self.series = np.zeros((3, count), complex)
        self.series[0] = 2 * first * shape * phi
        if self.heavy is None and _UNSEEN * spectrum.envelope < 1 / count:
            self.constants = np.array([first, _UNSEEN * spectrum.envelope])
        else:
            self.series[1], self.series[2] = (1 + shape) * phi / (count + 1), self.series[0]
            self.series *= _damping(count)
            self.constants = np.array([first, 1 / (count + 1)]) * rest

    def _exact(self, level: Floats) -> Floats:
        return self.heavy.tails(level)[0] if self.heavy else np.zeros(level.shape)

    def _waves(self, level: Floats, rows: slice) -> NDArray[np.complex128]:
        """Some series at each level, as polynomials in exp(i·GRAIN·x) of ones in exp(ix)."""
        angle = 1j * self.step * np.fmod(self.spectrum.mean - level, self.period.length)
        blocks = self.series[rows].reshape(-1, self.series.shape[1] // GRAIN, GRAIN)
        powers = np.exp(_TURNS * angle)
        outer = np.repeat(powers[-1:], blocks.shape[1], axis=0)
        outer[0] = 1
        return np.asarray(((blocks @ powers) * np.cumprod(outer, axis=0)).sum(axis=1))

    def _sums(self, level: Floats, rows: int = 2) -> Floats:
        sums = self._waves(level, slice(rows)).real + self.constants[:rows, None]
        return np.asarray(sums * self.tilt.scale(level))

    def _roughness(self, level: Floats) -> Floats:
        """The likely error: scattered atoms put as much beyond the last frequency as before it."""
        around = level + self.period.length / self.series.shape[1] * np.array([[-3], [0], [3]])
        detail = np.abs(self._waves(around.ravel(), slice(2, 3))).reshape(around.shape)
        return np.asarray(2 * detail.max(axis=0))

    def near(self, level: Floats) -> Bools:
        """Whether each level is within the period around the aim."""
        close = np.abs(level - self.tilt.level) <= self.period.length / 2
        return np.asarray(close & (level < self.tilt.part.ceiling))

    def at(self, level: Floats) -> tuple[Floats, Floats, Floats]:
        """Rows low, estimate and high; the error that only another aim mends; the likely error."""
        part, blur = self.tilt.part, self.spectrum.blur
        levels = level + blur * np.array([[1], [0], [-1]]) if blur else level[None]
        sums = self._sums(levels.ravel()).reshape(2, *levels.shape)
        estimate, scale = sums[0] + self._exact(levels), self.tilt.scale(level)
        error = np.abs(sums[1]) + self.rounding * scale
        wrapped, lost = self.period.wrapped(level), part.lost + self.spectrum.left_out * scale
        low, high = (estimate - error)[0] - wrapped, (estimate + error)[-1] + lost
        rates = np.clip([low, estimate[len(levels) // 2], high], 0, 1)
        past = levels[-1] >= part.top
        rates[:, past] = [[0], [0], [part.lost]]
        return (
            rates,
            np.where(past, part.lost, wrapped + lost),
            self._roughness(level) * scale * ~past,
        )

    def grid(self) -> tuple[Floats, Floats, Floats]:
        """Even levels across the period, with the smooth part of the tail and its error."""
        size = max(4 * self.series.shape[1], 256)
        spacing, rows = self.period.length / size, np.pad(self.series[:2], ((0, 0), (1, 0)))
        index = (
            round((self.tilt.level - self.spectrum.mean) / spacing) + np.arange(size) - size // 2
        )
        sums = np.fft.irfft(rows.conj(), size).take(index, axis=1, mode="wrap") * (size / 2)
        levels = self.spectrum.mean + spacing * index
        estimate, error = (sums + self.constants[:, None]) * self.tilt.scale(levels)
        return levels, estimate, np.abs(error)

    def quantiles(self, chance: Floats) -> tuple[Floats, Floats]:
        """Levels before and after the tail falls to each chance. They differ at a likely value."""
        levels, estimate, _ = self.grid()
        spacing, jumps = levels[1] - levels[0], np.zeros(levels.size)
        if self.heavy:
            inside = self.near(self.heavy.values)
            order = np.argsort(merged := np.r_[levels, self.heavy.values[inside]], kind="stable")
            estimate = np.interp(merged[order], levels, estimate) + self._exact(merged[order])
            levels, jumps = merged[order], np.r_[jumps, self.heavy.mass[inside]][order]
        # Far from the aim the estimate is noise, so the first crossing on either side counts.
        aim = int(np.searchsorted(levels, self.tilt.level))
        left = np.maximum.accumulate(estimate[aim::-1])[:0:-1]
        falling = np.concatenate([left, np.minimum.accumulate(estimate[aim:])])
        index = np.clip(np.searchsorted(-falling, -chance), 1, levels.size - 1)
        jumped = (jumps[index] > 0) & (estimate[index] + jumps[index] > chance)
        smooth = crossing(
            lambda t: 1 - (self._sums(t, 1)[0] + self._exact(t)) / chance,
            np.where(jumped, levels[index], levels[index - 1]),
            levels[index],
            1e-10,
        )
        if not (self.heavy and jumped.any()):
            return smooth, smooth
        value = levels[index]
        before = (value + self.heavy.neighbours(np.nextafter(value, -np.inf))[0]) / 2
        after = (value + self.heavy.neighbours(value)[1]) / 2
        return (
            np.where(jumped, np.maximum(before, value - spacing / 2), smooth),
            np.where(jumped, np.minimum(after, value + spacing / 2), smooth),
        )

    def clear_of(self, level: float, direction: int, rtol: float) -> float:
        """The nearest level in a direction at which no likely value spoils the bounds, or NaN."""
        levels, estimate, error = self.grid()
        good = (4 * error < rtol * (estimate + self._exact(levels))) | (levels > self.tilt.part.top)
        found = levels[good & (direction * (levels - level) > 0)][::direction]
        return float(found[0]) if found.size else math.nan
