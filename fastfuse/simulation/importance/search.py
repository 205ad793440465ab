"""Finds about where the threshold for a rate lies, from short pilot runs that no seed changes."""

import math
from typing import NamedTuple

import numpy as np

from fastfuse._ext.tilting import bracketed_newton
from fastfuse.laws.system import TIE
from fastfuse.numerics.arrays import TINY, Floats
from fastfuse.simulation.grid import IRRATIONAL_SHARE
from fastfuse.simulation.importance.proposal import proposal_for
from fastfuse.simulation.importance.tilt import Aim, Tilter
from fastfuse.simulation.streams import pilot_stream

# Chernoff's bound overstates a tail, so the first guess asks it for the rate to this power.
_BOUND_POWER, _BOUND_TOLERANCE, _GROWTH = 0.85, 0.5, 8
_PILOT_TRIALS = 1 << 11, 1 << 11, 1 << 11, 1 << 13  # in each round, which aims where the last found
_FEWEST_HITS = 30  # in a pilot's tail, counted by their effective number, for it to be believed
_FINEST_BRACKET = 1e-3  # of the bisection, as a share of the distance from the middle
_CANCELLATION = 1e4  # how many times larger than a sum its terms may be
_WIDEST_RANGE = 250  # ln of the rate over the bound, with room under the heaviest weight counted
_HEAVIEST = 100  # ln of a weight. One trial of it passes any rate, and its square is finite
_DOUBT = 1.25  # the factor by which a pilot and a run may differ on a rate
# The run's thresholds reach from 3 times the rate to a third of it, in steps of about 0.05%. Two
# more lie outside each end, and a step is far above rounding.
_WINDOW, _EDGES, _SPARE_EDGES, _LEAST_STEP = 3.0, 4096, 4, 1e4 * TIE


class Found(NamedTuple):
    """About where the threshold for a rate lies.

    Attributes:
        aim: At that threshold, under the law that was searched.
        edges: Rising thresholds on both sides of it, among which a run will choose.
        lowest, highest: The thresholds that it may plausibly choose.
        lowest_tie: The lowest value that a randomised test may then take.
    """

    aim: Aim
    threshold: float
    edges: Floats
    lowest: float
    highest: float
    lowest_tie: float


class _Pilot:
    """A short run that is aimed at a level, and the upper tail that it shows."""

    def __init__(self, tilter: Tilter, sign: int, level: float, trials: int) -> None:
        drawn = list(proposal_for(tilter.aim(sign, level)).trials(pilot_stream(), 0, trials))
        values, log_weights = np.hstack(drawn)
        falling = np.argsort(-values, kind="stable")
        self.level, self.values = level, values[falling]
        self.weights = np.exp(np.minimum(log_weights[falling], _HEAVIEST))
        self.tail = np.cumsum(self.weights) / trials  # from each value up
        self._largest, self._middle = np.abs(values).max(), abs(tilter.middle)

    def rounding(self, value: float) -> float:
        """How far sums of equal terms can lie from a value. Huge, rare values have no say."""
        return float(TIE * min(self._largest, _CANCELLATION * (abs(value) + self._middle)))

    def gap(self, rate: float) -> tuple[float, float]:
        """The value at which the tail passes a rate, and the next greater one, if it drew any."""
        value = self.values[min(int(np.searchsorted(self.tail, rate)), self.values.size - 1)]
        greater = self.values[self.values > value + self.rounding(value)]
        return value, greater[-1] if greater.size else value

    def gap_of_s(self, rate: float, sign: int) -> tuple[float, float]:
        """`gap` for S itself, not sign·S: the value at the rate, and the next greater one."""
        value, greater = self.gap(rate)
        if sign > 0:
            return value, greater
        smaller = self.values[self.values < value - self.rounding(value)]
        return -value, -(smaller[0] if smaller.size else value)

    def window(self, rate: float) -> tuple[float, float]:
        """The levels between which a long run will find the threshold."""
        return self.gap(_WINDOW * rate)[0], self.gap(rate / _WINDOW)[1]

    def tail_at_aim(self) -> float:
        """P(sign·S > level), which the pilot estimates well wherever the level is."""
        return float(self.weights[self.values > self.level].sum() / self.values.size)

    def saw_the_rate(self, rate: float) -> bool:
        """Whether many of its trials make up the rate.

        Aimed too high, it draws too few of the lower values that count towards it.
        """
        value, _ = self.gap(rate)
        weights = self.weights[self.values >= value - self.rounding(value)]
        if weights.sum() < rate * self.values.size:
            return False
        # Kish's effective number of trials, in units that keep the squares from underflowing.
        weights = weights / weights.max()
        return bool(weights.sum() ** 2 >= _FEWEST_HITS * (weights @ weights))

    def saw_beyond(self, rate: float) -> bool:
        """Whether it drew enough higher values to show that the tail has fallen to the rate."""
        value, _ = self.gap(rate)
        higher = self.values > value + self.rounding(value)
        return bool(np.count_nonzero(higher) >= _FEWEST_HITS)


def _guess(tilter: Tilter, sign: int, rate: float) -> float:
    """A level at which Chernoff's bound is about the rate. Its tail is usually within decades."""
    mean, wanted = sign * tilter.mean, _BOUND_POWER * math.log(rate)

    def step_from(distance: float) -> float | None:
        excess = tilter.aim_by_moments(sign, mean + distance).log_bound - wanted
        if abs(excess) < _BOUND_TOLERANCE:
            return None
        # An infinite step back leaves the bracket, and so asks for a bisection.
        return (_GROWTH - 1) * distance if excess > 0 else -math.inf

    return mean + bracketed_newton(step_from, max(tilter.deviation, TINY), 0.0, math.inf)


def _bisected(tilter: Tilter, sign: int, rate: float) -> _Pilot:
    """A pilot at the threshold, by a bisection that relies on each pilot only at its own aim.

    Levels are spread by the arcsinh of their distance from the middle, which suits any scale.
    """
    (least, greatest), middle = tilter.extent(sign), sign * tilter.middle
    unit = max(_LEAST_STEP * (abs(middle) + tilter.spread()), TINY)
    low, high = (math.asinh((end - middle) / unit) for end in (least, greatest))
    below = _Pilot(tilter, sign, least, _PILOT_TRIALS[-1])  # the last whose tail passed the rate
    while high - low > _FINEST_BRACKET:
        point = (low + high) / 2
        pilot = _Pilot(tilter, sign, middle + unit * math.sinh(point), _PILOT_TRIALS[-1])
        if pilot.saw_the_rate(rate) and pilot.saw_beyond(rate):
            return pilot
        if pilot.tail_at_aim() > rate:
            low, below = point, pilot
        else:
            high = point
            # Where nothing lies beyond, a pilot that is aimed too high still shows the last value.
            below = pilot if pilot.saw_the_rate(rate) else below
    return below


def _search(tilter: Tilter, sign: int, rate: float) -> tuple[_Pilot, float]:
    """The pilot that shows the threshold, and the level at which to aim the run.

    Each of a few pilots is aimed where the last one put the threshold. That can settle far off
    where the tail falls like a cliff, as it does beside a likely value. So unless the last pilot
    saw both sides of the rate, a bisection checks it.
    """
    level = _guess(tilter, sign, rate)
    for trials in _PILOT_TRIALS:
        pilot = _Pilot(tilter, sign, level, trials)
        level = sum(pilot.gap(rate)) / 2
    value, _ = pilot.gap(rate)
    nothing_beyond = value + pilot.rounding(value) >= tilter.extent(sign)[1]
    if pilot.saw_the_rate(rate) and (nothing_beyond or pilot.saw_beyond(rate)):
        return pilot, level
    check, (low, high) = _bisected(tilter, sign, rate), pilot.window(rate)
    confirmed = low - pilot.rounding(low) <= check.gap(rate)[0] <= high + pilot.rounding(high)
    return (pilot, level) if confirmed and pilot.saw_the_rate(rate) else (check, check.level)


def find_threshold(tilter: Tilter, rate: float) -> Found:
    """For P(S > threshold) = rate. The smaller of the two tails is the one that is tilted."""
    sign, tail = (1, rate) if rate <= 0.5 else (-1, 1 - rate)
    pilot, level = _search(tilter, sign, tail)
    low, high = pilot.window(tail)
    step = max((high - low) / (_EDGES - _SPARE_EDGES), _LEAST_STEP * abs(high), TINY)
    edges = np.sort(sign * (low + step * (np.arange(_EDGES) - 1 - IRRATIONAL_SHARE)))
    gaps = sorted(pilot.gap_of_s(tail * factor, sign) for factor in (_DOUBT, 1 / _DOUBT))
    lowest, highest = (sum(gap) / 2 for gap in gaps)
    aim = tilter.aim(sign, level)
    # Weights are counted as multiples of the bound, and those of the rate's own value must fit.
    aim = aim._replace(log_bound=max(aim.log_bound, math.log(tail) - _WIDEST_RANGE))
    return Found(aim, sign * level, edges, lowest, highest, gaps[0][0])
