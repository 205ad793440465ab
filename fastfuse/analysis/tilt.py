"""Chooses the tilt θ that makes a far tail the body of the law, and the period that holds it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fastfuse.analysis.parts import Part
from fastfuse.numerics.arrays import Floats

_LEAST_EXPONENT = 2.0  # Chernoff's exponent is raised towards this, since θ = 0 has no period


def _solve(
    part: Part, level: float | None, rate: float, theta: float
) -> tuple[float, float, float, float]:
    """The θ ≥ 0 that moves the mean to `level`, or else gives Chernoff's exponent that `rate`.

    It comes with its cumulants.
    """
    low, high = 0.0, part.pole
    for _ in range(200):
        value, mean, variance = part.cumulants(theta)
        deviation, exponent = math.sqrt(variance), max(theta * mean - value, 0)
        if level is None:  # in standard deviations still to go, as for a Gaussian
            ahead = math.sqrt(2 * rate) - math.sqrt(2 * exponent)
        else:
            # Near the top, a heavy tail on the far side makes the deviation a poor measure.
            room = max(part.top - level, deviation / 1e12) if mean < level else math.inf
            ahead = (level - mean) / max(min(deviation, room), 1e-150)
        if ahead > 0:  # all weight may be on the top already, or the tail beyond any double
            settled = not part.smooth or theta * abs(part.top) > 1e6
            on_top = settled and 0 < theta * (part.top - mean + deviation) < 0.05
            stuck = on_top or deviation == 0 or exponent > 700
        else:
            stuck = theta == 0 or (level is not None and theta * (mean - level + deviation) < 0.05)
        if stuck or abs(ahead) < 0.15:
            break
        low, high = (theta, high) if ahead > 0 else (low, theta)
        if level is None and theta * deviation > 0.1:  # Newton's step; the factor is 1 if Gaussian
            ahead *= min(math.sqrt(2 * exponent) / (theta * deviation), 1)
        # Rare, large values can take over long before the tilt has moved the rest.
        step = min(ahead / deviation, max(7 * theta, 1 / deviation)) if deviation else -theta
        theta = theta + step if low < theta + step < high else (low + high) / 2
    return theta, value, mean, deviation


def guess_level(part: Part, chance: float, start: float = 0.0) -> tuple[float, float]:
    """About the level whose tail is `chance`, as for a Gaussian of the same exponent; and θ."""
    theta, _, mean, deviation = _solve(part, None, min(float(ndtri(chance)), 0) ** 2 / 2, start)
    return min(
        mean, part.top - max(deviation / 8, 0.1 / theta if theta else 0, 1e-9 * abs(mean))
    ), theta


@dataclass(frozen=True)
class Tilt:
    """P(S > t) = exp(value − θ·t)·E exp(−θ(S − t))·1(S > t), with the mean over the tilted law.

    Attributes:
        log_bound: ln of Chernoff's bound on the tail at `level`.
        slope: About how fast ln of the tail falls there.
    """

    part: Part
    level: float
    theta: float
    value: float
    deviation: float
    log_bound: float
    slope: float

    @classmethod
    def of(cls, part: Part, level: float, start: float) -> "Tilt":
        """Aim at a level below the top, searching from the θ `start`."""
        theta, value, mean, deviation = _solve(part, level, 0, start)
        log_bound = value - theta * level
        deviation = max(
            deviation, min(part.top - level, abs(mean - level)) / 4, 1e-9 * abs(level), 1e-150
        )
        slope, wanted = theta + 0.8 / deviation, _LEAST_EXPONENT + 2 * log_bound
        low, high, step = theta, part.pole, math.sqrt(2 * max(wanted - log_bound, 0)) / deviation
        for _ in range(60 * (wanted > log_bound + 0.3)):
            theta = theta + step if low < theta + step < high else (low + high) / 2
            value, mean, variance = part.cumulants(theta)
            excess = value - theta * level - wanted
            if abs(excess) < 0.3 or (excess < 0 and theta * deviation > 4):
                deviation = max(math.sqrt(variance), 1 / (4 * theta))
                break
            low, high = (low, theta) if excess > 0 else (theta, high)
            step = min(-excess / max(mean - level, 1e-300), 3 * theta)
        return cls(part, level, theta, value, deviation, log_bound, slope)

    def likeliest(self) -> float:
        """The tilted probability that every term takes its likeliest atom."""
        logs = [(own[:, 1] + self.theta * own[:, 0]).max() for own in self.part.atoms]
        return math.exp(min(sum(logs) - self.value, 0)) if logs else 0.0

    def scale(self, level: Floats) -> Floats:
        """exp(value − θ·level)."""
        return np.exp(np.minimum(self.value - self.theta * level, 300))


class Period:
    """A period so long that what wraps round it adds under `tolerance` to the tail aimed at.

    By Chernoff's bound at another tilt θ′, the periods on its side add at most
    exp(K(θ′) − θ′·t)·r/(1 − r) to the tail at t, with r = exp(−|θ − θ′|·period).
    """

    def __init__(self, tilt: Tilt, tolerance: float) -> None:
        theta, level, part = tilt.theta, tilt.level, tilt.part
        log_tolerance = math.log(tolerance)
        reach = math.sqrt(2 * max(tilt.value - theta * level - log_tolerance, 1)) / tilt.deviation
        self.sides, self.length = [], 0.0
        for gap in (-min(reach, theta), min(reach, 0.8 * (part.pole - theta))):
            tried = []
            for _ in range(40):
                value, mean, _ = part.cumulants(theta + gap)
                length = (value - (theta + gap) * level - log_tolerance) / abs(gap)
                tried.append((length, theta + gap, value))
                # The least length is where the mean under θ′ lies that far from the level.
                if abs(mean - level) < 2 * length or (len(tried) > 1 and length > tried[-2][0]):
                    break
                gap /= 2
            length, other, value = min(tried)
            self.sides.append((abs(other - theta), other, value))
            self.length = max(self.length, length, 1 / theta)

    def wrapped(self, level: float) -> float:
        """A bound on what wraps round, for the tail at a level."""
        return sum(
            math.exp(min(value - other * level - gap * self.length, 300))
            / -math.expm1(-gap * self.length)
            for gap, other, value in self.sides
        )
