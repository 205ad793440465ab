"""Chooses the tilt θ that makes a far tail the body of the law, and the period that holds it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fastfuse.analysis.inversion.signed_sum import SignedSum
from fastfuse.numerics.arrays import TINY, Floats
from fastfuse.numerics.roots import bracketed_newton
from fastfuse.numerics.tilting import LEAST_DEVIATION, Cumulants, find_tilt

MAX_EXPONENT = 300  # an exponential is held to this, far above any probability and still finite

_NEAR_ENOUGH = 0.15  # deviations between the tilted mean and its aim. Any tilt gives true bounds
_GROWTH = 7.0  # see `find_tilt`
_NO_EFFECT = 0.05  # θ times a distance that is less than this changes no weight that matters
_UNDERFLOW = 700.0  # Chernoff's exponent, from which the tail is no longer a double
# A density that ends at its greatest value needs ever more tilt as the level nears that. It counts
# as an atom there once θ times that value is this large.
_AS_AN_ATOM = 1e6
# In the body of the law the saddlepoint is near 0, where exp(−θx) does not die out over any period.
# θ is then raised until ln of Chernoff's bound is this, plus twice its least value.
_RAISED_LOG_BOUND, _RAISED_TOLERANCE = 2.0, 0.3
_AMPLE_TILT = 4.0  # θ times the deviation, which is enough whatever the bound
_HAZARD_AT_MEAN = 0.8  # √(2/π): the slope of ln of a standard normal tail at its mean
_SHORT_OF_POLE = 0.8  # of the way from θ to the pole, where a second tilt may lie
_MAX_HALVINGS = 40


def _can_rise(total: SignedSum, at: Cumulants) -> bool:
    """Whether more tilt can still raise the mean, towards a tail that a double holds."""
    is_atom = not total.has_density or at.theta * abs(total.greatest) > _AS_AN_ATOM
    all_on_top = is_atom and 0 < at.theta * (total.greatest - at.mean + at.deviation) < _NO_EFFECT
    return not all_on_top and -at.log_chernoff(at.mean) <= _UNDERFLOW


def _saddlepoint(total: SignedSum, level: float, start: float) -> Cumulants:
    """The tilt that moves the mean to `level`."""

    def shortfall(at: Cumulants) -> float | None:
        unit = at.deviation
        if at.mean < level:
            # Near the top, a heavy tail on the far side makes the deviation a poor measure.
            unit = min(unit, max(total.greatest - level, at.deviation / 1e12))
            done = not _can_rise(total, at)
        else:
            done = at.theta * (at.mean - level + at.deviation) < _NO_EFFECT
        deviations = (level - at.mean) / max(unit, LEAST_DEVIATION)
        return None if done or abs(deviations) < _NEAR_ENOUGH else deviations

    return find_tilt(total.cumulants, shortfall, _GROWTH, start, total.pole)


def guess_level(total: SignedSum, rate: float, start: float = 0.0) -> tuple[float, float]:
    """About the level whose tail is `rate`, and its θ.

    A normal tail z deviations out has Chernoff's exponent θ·mean − K(θ) = z²/2. The guess is the
    level at which this law's exponent is the same.
    """
    wanted = max(-float(ndtri(rate)), 0)

    def shortfall(at: Cumulants) -> float | None:
        score = math.sqrt(2 * max(-at.log_chernoff(at.mean), 0))
        deviations = wanted - score
        if abs(deviations) < _NEAR_ENOUGH or (deviations > 0 and not _can_rise(total, at)):
            return None
        if at.theta * at.deviation > 0.1:  # Newton's factor, which is 1 if normal, and 0/0 at θ = 0
            deviations *= min(max(score, TINY) / (at.theta * at.deviation), 1)
        return deviations

    at = find_tilt(total.cumulants, shortfall, _GROWTH, start, total.pole)
    # A level needs room above it, on the scale of the law, of the tilt and of rounding.
    room = max(at.deviation / 8, 0.1 / at.theta if at.theta else 0, 1e-9 * abs(at.mean))
    return min(at.mean, total.greatest - room), at.theta


@dataclass(frozen=True)
class Tilt:
    """P(S > t) = exp(K(θ) − θt)·E exp(−θ(S − t))·1(S > t), with the mean over the tilted law.

    Attributes:
        level: The t that it is aimed at.
        log_mgf, deviation: K(θ), and about the tilted law's standard deviation.
        log_bound: ln of Chernoff's best bound on the tail at `level`.
        slope: About how fast ln of the tail falls there.
    """

    total: SignedSum
    level: float
    theta: float
    log_mgf: float
    deviation: float
    log_bound: float
    slope: float

    @classmethod
    def of(cls, total: SignedSum, level: float, start: float) -> "Tilt":
        """Aim at a level below the greatest value, searching from the θ `start`."""
        at = saddle = _saddlepoint(total, level, start)
        log_bound = saddle.log_chernoff(level)
        # Where the weight is all on one value, the distance to it or rounding gives the scale.
        distance = min(total.greatest - level, abs(saddle.mean - level))
        deviation = max(saddle.deviation, distance / 4, 1e-9 * abs(level), LEAST_DEVIATION)
        slope = saddle.theta + _HAZARD_AT_MEAN / deviation
        wanted = _RAISED_LOG_BOUND + 2 * log_bound
        if wanted > log_bound + _RAISED_TOLERANCE:
            at, reached = _raised(total, level, saddle, deviation, wanted)
            if reached:
                deviation = max(at.deviation, 1 / (_AMPLE_TILT * at.theta))
        return cls(total, level, at.theta, at.log_mgf, deviation, log_bound, slope)

    def likeliest_share(self) -> float:
        """The tilted probability that every term takes its likeliest atom."""
        logs = [(log_mass + self.theta * values).max() for values, log_mass in self.total.atoms]
        return math.exp(min(sum(logs) - self.log_mgf, 0)) if logs else 0.0

    def scale(self, level: Floats) -> Floats:
        """exp(K(θ) − θ·level), which turns a tilted probability at a level into a true one."""
        return np.exp(np.minimum(self.log_mgf - self.theta * level, MAX_EXPONENT))


def _raised(
    total: SignedSum, level: float, saddle: Cumulants, deviation: float, wanted: float
) -> tuple[Cumulants, bool]:
    """A tilt beyond the saddlepoint at which K(θ) − θ·level is `wanted`, and if one was reached."""
    at, reached = saddle, False

    def step_from(theta: float) -> float | None:
        nonlocal at, reached
        if theta == saddle.theta:  # the slope is 0 here, so the first step follows the parabola
            return math.sqrt(2 * (wanted - saddle.log_chernoff(level))) / deviation
        at = total.cumulants(theta)
        excess = at.log_chernoff(level) - wanted
        reached = abs(excess) < _RAISED_TOLERANCE or (
            excess < 0 and theta * deviation > _AMPLE_TILT
        )
        return None if reached else min(-excess / max(at.mean - level, TINY), 3 * theta)

    bracketed_newton(step_from, saddle.theta, saddle.theta, total.pole)
    return at, reached


class _SecondTilt(NamedTuple):
    """A tilt θ′ on one side of θ, and the period that Chernoff's bound at θ′ asks for."""

    period: float
    gap: float  # |θ − θ′|
    at: Cumulants


class Period:
    """A period so long that what wraps round it from each side adds about `tolerance` to the tail.

    By Chernoff's bound at another tilt θ′, the periods on its side add at most
    exp(K(θ′) − θ′·t)·r/(1 − r) to the tail at t, with r = exp(−|θ − θ′|·period).
    `aliasing_error` gives that bound.
    """

    def __init__(self, tilt: Tilt, tolerance: float) -> None:
        self._tilt, self._log_tolerance = tilt, math.log(tolerance)
        # For a normal law, this distance from θ would give the shortest period.
        exponent = max(tilt.log_mgf - tilt.theta * tilt.level - self._log_tolerance, 1)
        gap = math.sqrt(2 * exponent) / tilt.deviation
        down, up = min(gap, tilt.theta), min(gap, _SHORT_OF_POLE * (tilt.total.pole - tilt.theta))
        self._sides = self._best_within(-down), self._best_within(up)
        self.length = max(1 / tilt.theta, *(side.period for side in self._sides))

    def _best_within(self, offset: float) -> _SecondTilt:
        """Halve the offset from θ for as long as that may shorten the period."""
        tilt, tried = self._tilt, list[_SecondTilt]()
        for _ in range(_MAX_HALVINGS):
            at = tilt.total.cumulants(tilt.theta + offset)
            period = (at.log_chernoff(tilt.level) - self._log_tolerance) / abs(offset)
            lengthened = bool(tried) and period > tried[-1].period
            tried.append(_SecondTilt(period, abs(offset), at))
            # The period is shortest where the mean under θ′ lies one period from the level.
            if lengthened or abs(at.mean - tilt.level) < 2 * period:
                break
            offset /= 2
        return min(tried)

    def aliasing_error(self, level: float) -> float:
        """A bound on what wraps round, for the tail at a level."""
        return sum(
            math.exp(min(side.at.log_chernoff(level) - side.gap * self.length, MAX_EXPONENT))
            / -math.expm1(-side.gap * self.length)
            for side in self._sides
        )
