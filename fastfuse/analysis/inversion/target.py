"""One tail that is asked for, and whether a reading of it is good enough."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from fastfuse.analysis.inversion.series import Reading, TailSeries
from fastfuse.numerics.arrays import TINY

# A tail up to this size also gives its complement well enough. A larger one is worked out again
# from the other side.
LARGEST_TAIL = 0.65

_WIDTH_MARGIN = 1.02  # the bounds are widened a little more afterwards
# The estimate is to be far closer than its bounds are. So its likely error, and the error of the
# aim, which pulls it one way, must be under rtol by these factors.
_LIKELY_ERROR_MARGIN, _AIM_ERROR_MARGIN = 30, 200
_TIE_MARGIN = 100  # the same for the rates from which a randomised test's tie is worked out
_WORST = 1e9  # no relative error is counted as more than this, so that a tail of 0 has one too
_RATE_TOLERANCE = 1e-6  # relative, of the estimate at a level that was sought for a rate
_LEAST_FALL = 30  # a tail whose aim is off is taken to be this many times under its upper bound
_UNKNOWN = Reading(0.0, 0.0, 1.0)


class Accuracy(NamedTuple):
    """The bounds are to lie within a share `rtol` of each other, unless both are under `floor`."""

    rtol: float
    floor: float

    def error_ratio(self, found: Reading) -> float:
        """How many times too large the errors of a reading are. Up to 1, it is good enough."""
        if found.high <= self.floor:
            return 0.0
        # The complement of a tail a little over ½ is the smaller, and must meet rtol too.
        smaller = min(found.low, max(1 - found.high, 1 - LARGEST_TAIL))
        width = _WIDTH_MARGIN * (found.high - found.low) / max(smaller, found.high / _WORST + TINY)
        error = max(_LIKELY_ERROR_MARGIN * found.likely_error, _AIM_ERROR_MARGIN * found.aim_error)
        error /= max(found.estimate, error / _WORST + self.floor)
        return max(width, error) / self.rtol


class Verdict(NamedTuple):
    """What one series showed of a target.

    Attributes:
        level, error_ratio: Where it was read, and how good that reading was.
        better_rate: If the aim is off, so that no frequencies would help: about how large the tail
            is, or ∞ if that is unknown.
    """

    level: float
    error_ratio: float
    better_rate: float | None


@dataclass
class Target:
    """The upper tail of sign·S at a level, with the best reading of it so far.

    Attributes:
        rate: If it is not 0, the level is still sought at which the tail falls to this.
        movable: Whether the level may be moved clear of values that cannot be resolved.
        close: Whether a level beside a listed value must be close to it, for a randomised test.
        other_side: If the level was put beside such a value, one on the other side of it.
    """

    sign: int
    level: float
    rate: float
    movable: bool
    close: bool = False
    other_side: float | None = None
    found: Reading = _UNKNOWN
    error_ratio: float = math.inf

    @property
    def settled(self) -> bool:
        """Whether the best reading is good enough."""
        return self.error_ratio <= 1

    def fix_at(self, level: float) -> None:
        """From now on, ask for the tail at this level."""
        self.level, self.rate, self.found, self.error_ratio = level, 0.0, _UNKNOWN, math.inf

    def read(self, series: TailSeries, accuracy: Accuracy) -> Verdict:
        """Take a reading from a series, and keep it if it is the best so far."""
        rate, level, other_side = self.rate, self.level, self.level
        if rate:
            # The threshold lies above the value at which the tail steps. For −S that is before it.
            before, after = series.quantile(rate, self.close)
            level, other_side = (after, before) if self.sign > 0 else (before, after)
        if not series.serves(level):
            return Verdict(level, math.inf, better_rate=math.inf)

        found, at_a_step = series.at(level), other_side != level
        missed = (
            bool(rate) and not at_a_step and abs(found.estimate - rate) > _RATE_TOLERANCE * rate
        )
        error_ratio = math.inf if missed else accuracy.error_ratio(found)
        if at_a_step and self.close:
            # The tie makes up the rest, so the errors count beside the rate, not beside this tail.
            errors = found.high - found.low + found.likely_error
            error_ratio = min(error_ratio, _TIE_MARGIN * errors / (accuracy.rtol * rate + TINY))
        if at_a_step and (found.high <= rate if self.sign > 0 else found.low >= rate):
            self.fix_at(level)  # the threshold is known to keep to the rate, so the search is over
            self.movable = not self.close
        if error_ratio < self.error_ratio:
            self.level, self.found, self.error_ratio = level, found, error_ratio
            if rate:
                self.other_side = other_side if at_a_step else None

        other_errors = found.high - found.low - found.aim_error
        size = max(found.estimate, other_errors, accuracy.floor, rate if missed else 0)
        if _AIM_ERROR_MARGIN * found.aim_error > accuracy.rtol * size:
            return Verdict(level, error_ratio, max(found.low, found.high / _LEAST_FALL))
        return Verdict(level, error_ratio, None)
