"""Finds about where the threshold for a rate lies, from short pilot runs that no seed changes."""

import math
from typing import NamedTuple

import numpy as np

from fastfuse.laws.system import TIE
from fastfuse.numerics.arrays import TINY, Floats
from fastfuse.numerics.roots import bracketed_newton
from fastfuse.simulation.grid import IRRATIONAL_SHARE
from fastfuse.simulation.importance.proposal import Proposal, Tilter
from fastfuse.simulation.streams import pilot_stream

# Chernoff's bound overstates a tail, so the first guess asks it for the rate to this power.
_BOUND_POWER, _BOUND_TOLERANCE, _GROWTH = 0.85, 0.5, 8
_PILOT_TRIALS = 1 << 11, 1 << 11, 1 << 11, 1 << 13  # in each round, which aims where the last found
_FEWEST_HITS = 30  # in a pilot's tail, counted by their effective number, for it to be believed
_MAX_BISECTIONS = 80
_FINEST_SHARE = 1e-12  # of the range of S, down to which the bisection tells scales apart
_HEAVIEST = 100  # ln of a weight. One trial of it passes any rate, and its square is finite
# The run's thresholds reach from 3 times the rate to a third of it, in steps of about 0.05%. Two
# more lie outside each end, and a step is far above rounding.
_WINDOW, _EDGES, _SPARE_EDGES, _LEAST_STEP = 3.0, 4096, 4, 1e4 * TIE


class Found(NamedTuple):
    """A proposal for a rate, about its threshold, and rising edges on both sides of that."""

    proposal: Proposal
    threshold: float
    edges: Floats


class _Pilot:
    """A short run that is aimed at a level, and the upper tail that it shows."""

    def __init__(self, tilter: Tilter, sign: int, level: float, trials: int) -> None:
        drawn = list(tilter.proposal(sign, level).trials(pilot_stream(), 0, trials))
        values, log_weights = np.hstack(drawn)
        falling = np.argsort(-values, kind="stable")
        self.level, self.values = level, values[falling]
        self.weights = np.exp(np.minimum(log_weights[falling], _HEAVIEST))
        self.tail = np.cumsum(self.weights) / trials  # from each value up
        self.rounding = TIE * np.abs(values).max()

    def gap(self, rate: float) -> tuple[float, float]:
        """The value at which the tail passes a rate, and the next greater one, if it drew any."""
        value = self.values[min(int(np.searchsorted(self.tail, rate)), self.values.size - 1)]
        greater = self.values[self.values > value + self.rounding]
        return value, greater[-1] if greater.size else value

    def window(self, rate: float) -> tuple[float, float]:
        """The levels between which a long run will find the threshold."""
        return self.gap(_WINDOW * rate)[0], self.gap(rate / _WINDOW)[1]

    def tail_at_aim(self) -> float:
        """P(sign·S > level), which the pilot estimates well wherever the level is."""
        return float(self.weights[self.values > self.level].sum() / self.values.size)

    def shows_threshold(self, rate: float) -> bool:
        """Whether it was aimed near the threshold, and saw the tail on both sides of the rate.

        Aimed too high, it draws too few of the lower values that make up the rate. Aimed too low,
        it misses the higher ones.
        """
        value, greater = self.gap(rate)
        weights = self.weights[self.values >= value - self.rounding]
        if weights.sum() < rate * self.values.size:
            return False
        # Kish's effective number of trials, in units that keep the squares from underflowing.
        weights = weights / weights.max()
        low, high = self.window(rate)
        seen = greater > value and weights.sum() ** 2 >= _FEWEST_HITS * (weights @ weights)
        return bool(seen and low <= self.level <= high)


def _guess(tilter: Tilter, sign: int, rate: float) -> float:
    """A level at which Chernoff's bound is about the rate. Its tail is usually within decades."""
    mean, wanted = sign * tilter.mean, _BOUND_POWER * math.log(rate)

    def step_from(distance: float) -> float | None:
        excess = tilter.aim(sign, mean + distance).log_bound - wanted
        if abs(excess) < _BOUND_TOLERANCE:
            return None
        return (_GROWTH - 1) * distance if excess > 0 else -math.inf

    return mean + bracketed_newton(step_from, max(tilter.deviation, TINY), 0.0, math.inf)


def _bisected(tilter: Tilter, sign: int, rate: float) -> tuple[_Pilot, float]:
    """A pilot and a level by bisection, which relies on each pilot only at its own aim.

    The quick search can settle far off where the tail falls like a cliff, as it does beside a
    likely value. Levels are spread by the arcsinh of their distance from the mean.
    """
    least, greatest = tilter.extent(sign)
    mean = sign * tilter.mean
    unit = max(min(tilter.deviation, mean - least) * _FINEST_SHARE, _LEAST_STEP * abs(mean), TINY)
    low, high = (math.asinh((end - mean) / unit) for end in (least, greatest))
    below = None  # the pilot of the highest level whose tail is known to be above the rate
    for _ in range(_MAX_BISECTIONS):
        middle = (low + high) / 2
        pilot = _Pilot(tilter, sign, mean + unit * math.sinh(middle), _PILOT_TRIALS[-1])
        if pilot.shows_threshold(rate):
            return pilot, pilot.level
        if pilot.tail_at_aim() > rate:
            low, below = middle, pilot
        else:
            high = middle
        if high - low < 1e-3:
            break
    pilot = below or pilot
    return pilot, pilot.level


def find_threshold(tilter: Tilter, rate: float) -> Found:
    """For P(S > threshold) = rate. The smaller of the two tails is the one that is tilted."""
    sign, tail = (1, rate) if rate <= 0.5 else (-1, 1 - rate)
    level = _guess(tilter, sign, tail)
    for trials in _PILOT_TRIALS:
        pilot = _Pilot(tilter, sign, level, trials)
        level = sum(pilot.gap(tail)) / 2
    if not pilot.shows_threshold(tail):
        pilot, level = _bisected(tilter, sign, tail)
    low, high = pilot.window(tail)
    step = max((high - low) / (_EDGES - _SPARE_EDGES), _LEAST_STEP * abs(high), TINY)
    edges = low + step * (np.arange(_EDGES) - 1 - IRRATIONAL_SHARE)
    return Found(tilter.proposal(sign, level), sign * level, np.sort(sign * edges))
