"""Adds frequencies under one tilt, until a tail is known well enough or needs another aim."""

import math
from typing import NamedTuple

import numpy as np

from fastfuse._ext.transform import GRAIN
from fastfuse.analysis.inversion.series import TailSeries
from fastfuse.analysis.inversion.target import Accuracy, Target, Verdict
from fastfuse.analysis.inversion.tilt import Period, Tilt
from fastfuse.numerics.arrays import TINY

# The limits of one pass: a few seconds.
_MAX_FREQUENCIES, _MAX_MULTIPLICATIONS = 1 << 21, 5e9
# After so many frequencies, a threshold that may move steps over the values that spoil its bounds.
_PATIENCE = 1 << 16

# The first pass. The φ of a density dies out within some multiples of one over its deviation, more
# of them in a longer sum, whose terms are each bounded apart. For atoms the bounds lie about two
# periods over the count apart, and a little more is taken. A pass costs a fixed amount too, so
# fewer than the least count would save nothing.
_MULTIPLES_PER_ROOT_TERM, _MOST_MULTIPLES, _MOST_FOR_A_DENSITY = 1.5, 8, 1024
_WIDTH_IN_PERIODS, _LEAST_FOR_ATOMS = 2.3, 2048

# Later passes have so many times the frequencies: what the error asks for with a margin, within
# limits. A pass with less than the last factor is not worth making.
_MARGIN, _LEAST_GROWTH, _MOST_FOR_DENSITY, _MOST_FOR_ATOMS, _WORTHWHILE = 1.2, 1.5, 4, 8, 1.2
_FALLING = 0.1  # a truncation error under this shows how fast φ falls

# Listing the likely values is slow, so frequencies come first unless one of them stands out.
_STANDS_OUT, _FEWEST_BEFORE_LISTING, _WORTH_LISTING = 1e-3, 1024, 2.0
# The share of the planned error that goes to aliasing: for one tail, and where the same series is
# offered to others, at which the aliasing is larger. A hundredth of that goes to slices left out.
_ALIASING_ALONE, _ALIASING_SHARED, _SLICES_LEFT_OUT = 0.5, 1e-3, 0.01
_SAME_AIM = 0.01  # a change of ln of the tail that is too small to aim again for
_LEAST_SLOPE = 0.8  # as a share of θ, which may have been raised above the slope of the log tail


class Aim(NamedTuple):
    """A level, and about how large the tail is there."""

    level: float
    rate: float


class Refinement:
    """Passes over one target with one tilt. The `others` are offered every series too.

    Args:
        rate: About how large the tail is.
        planned_error: What the aim may add to the tail, as a share of it.
        terms: How many the sum has.
    """

    def __init__(
        self,
        tilt: Tilt,
        rate: float,
        target: Target,
        others: list[Target],
        accuracy: Accuracy,
        planned_error: float,
        terms: int,
    ) -> None:
        self.tilt, self.rate, self.target, self.others = tilt, rate, target, others
        self.accuracy, self.terms = accuracy, terms
        tolerance = planned_error * rate * (_ALIASING_SHARED if others else _ALIASING_ALONE)
        self.period, scale = Period(tilt, tolerance), float(tilt.scale(np.array(tilt.level)))
        self.tilted_tail, self.negligible = rate / scale, _SLICES_LEFT_OUT * tolerance / scale
        self.listing = False

    def _first_count(self) -> float:
        tilt, length = self.tilt, self.period.length
        if tilt.total.has_density:
            multiples = min(_MULTIPLES_PER_ROOT_TERM * math.sqrt(self.terms), _MOST_MULTIPLES)
            return min(multiples * length / tilt.deviation, _MOST_FOR_A_DENSITY)
        slope = max(tilt.slope, _LEAST_SLOPE * tilt.theta)
        needed = _WIDTH_IN_PERIODS * length * slope / self.accuracy.rtol
        return min(max(needed, _LEAST_FOR_ATOMS), _PATIENCE)

    def _growth(self, series: TailSeries, error_ratio: float) -> float:
        """How many times the frequencies to try next. Vaaler's bounds close as one over them."""
        spectrum, growth = series.spectrum, max(_MARGIN * error_ratio, _LEAST_GROWTH)
        if spectrum.truncation_error < _FALLING:
            # φ may die out sooner. It falls as a power of the frequency, and the further it has
            # fallen, the higher that power is. The constants of this guess are empirical.
            wanted = min(self.accuracy.rtol * self.tilted_tail / 4, 0.1 / series.count)
            power = 0.5 - math.log(max(spectrum.truncation_error, TINY)) / 2.5
            needed = (spectrum.truncation_error / wanted) ** (1 / power)
            growth = min(growth, max(needed, _LEAST_GROWTH))
        affordable = _MAX_MULTIPLICATIONS / (
            spectrum.work + series.listed.values.size * series.count
        )
        if spectrum.fit_error:  # the nodes of a fitted piece grow with the frequencies too
            affordable = math.sqrt(affordable)
        most = _MOST_FOR_DENSITY if self.tilt.total.has_density else _MOST_FOR_ATOMS
        return min(growth, most, affordable, _MAX_FREQUENCIES / series.count)

    def _should_list(self, series: TailSeries, verdict: Verdict) -> bool:
        """Whether to take the likeliest values out of φ, and read the same frequencies again."""
        # A search for a rate that an atom steps over would aim again and again, ever closer to it.
        aims_again = bool(self.target.rate) and verdict.better_rate is not None
        tried_enough = series.count >= _FEWEST_BEFORE_LISTING or aims_again
        poor = verdict.error_ratio > _WORTH_LISTING and tried_enough
        if self.listing or not (poor and self.tilt.total.atoms):
            return False
        running_late = series.count >= _PATIENCE / 2 and verdict.better_rate is None
        return running_late or self.tilt.likeliest_share() > _STANDS_OUT

    def _aim_again(self, level: float, better_rate: float) -> Aim | None:
        """The aim that a reading suggests, unless that is the present one."""
        rate = self.rate if self.target.rate else min(self.rate, better_rate)
        same_level = abs(level - self.tilt.level) * self.tilt.slope < _SAME_AIM
        return None if same_level and rate > self.rate / 2 else Aim(level, rate)

    def _step_aside(self, series: TailSeries, level: float) -> bool:
        """Move a threshold clear of the values that spoil its bounds. It gets one such chance."""
        target = self.target
        target.movable = False
        if (clear := series.clear_level(level, target.sign, self.accuracy.rtol)) is None:
            return False
        target.fix_at(clear)
        target.other_side = None
        return True

    def run(self) -> Aim | None:
        """Refine until the target is settled or the limits are reached, or return a better aim."""
        tilt, total, target = self.tilt, self.tilt.total, self.target
        count, step, spectrum = self._first_count(), 2 * math.pi / self.period.length, None
        while True:
            if spectrum is None:
                count = GRAIN * math.ceil(count / GRAIN)
                spectrum = total.spectrum(tilt.theta, step, count, self.negligible)
            series = TailSeries(tilt, self.period, spectrum, self.listing)
            for other in self.others:
                if not other.settled:
                    other.read(series, self.accuracy)
            verdict = target.read(series, self.accuracy)
            if target.settled:
                return None
            if self._should_list(series, verdict):
                self.listing = True
                continue
            if target.rate and verdict.level >= total.valid_below:
                # The caps hide how much further the level lies, so try twice as far from the least.
                return Aim(total.least + 2 * (verdict.level - total.least), self.rate)
            if verdict.better_rate is not None:
                return self._aim_again(verdict.level, verdict.better_rate)
            growth = self._growth(series, verdict.error_ratio)
            stalled = self.listing and (count >= _PATIENCE or growth < _WORTHWHILE)
            if stalled and target.movable and self._step_aside(series, verdict.level):
                continue
            if growth < _WORTHWHILE:
                return None
            count, spectrum = count * growth, None
