"""Chooses the tilt: each term is drawn from its own law times exp(θ·min(term, cap)).

A squared energy has no exponential moment, and a far tail of their sum is the work of one large
sensor. The cap makes that event likely, and leaves a light-tailed term as it is.

Only upper tails are aimed at. A lower tail of S is an upper tail of −S, so a tilt has a sign, and a
`level` is a value of sign·S.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastfuse._ext.tilting import LEAST_DEVIATION, Cumulants, find_tilt
from fastfuse.laws.law import TailSizes
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import NEGLIGIBLE
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.importance.cells import Cells, cells_of

_LEFT_OUT = 1e-9  # reports too rare to draw, as a share of Chernoff's bound on the tail
_SPARE_DEPTH = 1e3  # laws that must reach further go this much beyond, to serve the next aim too
_LEAST_LOG_BOUND = -600.0  # a tail that is smaller would underflow once it is scaled
_HEADROOM = 1.1  # of the cap over what one term needs to take the sum to the level
_GROWTH = 3.0  # see `find_tilt`
# How near the tilted mean must come to the level: in deviations, or where those may mislead, as a
# share of the way that it has to go.
_NEAR_ENOUGH, _SHARE_OF_THE_WAY = 0.05, 1e-3
_NEAR_THE_MEAN = 3.0  # deviations, within which a rare tail shows that the deviation misleads
_FAR_BETTER = math.log(100)  # a bound that is so much lower is worth another kind of tilt
# The caps matter where terms pass them with this share of the bound. The other terms then fall
# below their centres by about the root of the sum of the squares of their falls to a low quantile,
# times a margin. A tilt that weighs such a fall down by more than this exponent is too steep.
_CAPS_MATTER, _LOW_SHARE, _FALLS_TOGETHER, _STEEP = 1e-3, 1e-3, 1.5, 10.0
# All weight is on the greatest values once θ times the distance to them, and times the deviation,
# are under these.
_AT_THE_TOP, _NO_SPREAD = 1e-3, 1e-2
_FURTHEST = 1e100  # of a level from the greatest value, so that its product with θ is finite


class Aim(NamedTuple):
    """A tilt of so many `copies` of each term of sign·S, for its tail at a `level`.

    Attributes:
        cap: For each of the `cells`.
        log_bound: ln of Chernoff's bound on the tail, about the greatest weight of a trial in it.
    """

    cells: Cells
    copies: Ints
    sign: int
    level: float
    theta: float
    cap: Floats
    log_bound: float


class _CappedSum:
    """The sum of the capped terms, with each cell at its mean.

    It is measured from its `greatest` value, so that no exponential overflows.
    """

    def __init__(self, cells: Cells, cap: Floats, copies: Ints) -> None:
        self.cells, self.copies = cells, copies
        capped = np.minimum(cells.mean, cap)
        greatest = np.maximum.reduceat(capped, cells.first)
        self.depth, self.greatest = capped - greatest[cells.owner], float(copies @ greatest)

    def cumulants(self, theta: float) -> Cumulants:
        owner, first = self.cells.owner, self.cells.first
        weight = self.cells.mass * np.exp(theta * self.depth)
        total = np.add.reduceat(weight, first)
        weight /= total[owner]
        mean = np.add.reduceat(weight * self.depth, first)
        variance = np.add.reduceat(weight * (self.depth - mean[owner]) ** 2, first)
        log_mgf, deviation = float(self.copies @ np.log(total)), math.sqrt(self.copies @ variance)
        return Cumulants(theta, log_mgf, float(self.copies @ mean), deviation)

    def saddlepoint(self, level: float, within: float | None) -> tuple[float, float]:
        """The θ that moves the mean to a level, and ln of Chernoff's bound with it.

        The mean must come `within` a distance of the level, or by default a share of a deviation.
        """
        depth = min(max(level - self.greatest, -_FURTHEST), _FURTHEST)

        def shortfall(at: Cumulants) -> float | None:
            deviations = (depth - at.mean) / max(at.deviation, LEAST_DEVIATION)
            on_top = -at.theta * at.mean < _AT_THE_TOP and at.theta * at.deviation < _NO_SPREAD
            if within is not None and depth < 0:
                return None if abs(depth - at.mean) < within else deviations
            if abs(deviations) < _NEAR_ENOUGH or (deviations > 0 and at.theta > 0 and on_top):
                return None
            return deviations

        at = find_tilt(self.cumulants, shortfall, _GROWTH)
        return at.theta, min(max(at.log_chernoff(depth), _LEAST_LOG_BOUND), 0.0)


class Tilter:
    """Aims at the tails of S under one hypothesis.

    Attributes:
        mean, deviation: Those of S.
    """

    def __init__(self, system: System, hypothesis: int) -> None:
        self.system, self.hypothesis = system, hypothesis
        self.sensors, self.copies = system.kinds
        self._cut_down_to(NEGLIGIBLE)
        cells = self._cells[1]
        self._means = np.add.reduceat(cells.mass * cells.mean, cells.first)
        self.mean = float(self.copies @ self._means)
        squares = cells.mass * (cells.mean - self._means[cells.owner]) ** 2
        self.deviation = float(np.sqrt(self.copies[cells.owner] @ squares))

    def _cut_down_to(self, tail: float) -> None:
        """Make the cells, by sign, of laws that leave out so much at each end.

        Laws of fading and unknown noise leave out at least the smallest tail that they resolve.
        """
        deepest = self.system.laws[self.hypothesis].deepest_tails()
        tails = TailSizes(max(tail, deepest.low), max(tail, deepest.high))
        cells = cells_of(self.system, self.sensors, self.hypothesis, tails)
        self._tail, self._cells = tail, {1: cells, -1: cells.negated()}

    @cached_property
    def _medians(self) -> Floats:
        return self._cells[1].quantiles(0.5)

    @property
    def middle(self) -> float:
        """The sum of the terms' medians. Unlike the mean, no rare value moves it."""
        return float(self.copies @ self._medians)

    def spread(self) -> float:
        """About how far the likely values of S range, or the deviation if only one is likely."""
        low, high = (self._cells[1].quantiles(share) for share in (_LOW_SHARE, 1 - _LOW_SHARE))
        return float(self.copies @ (high - low)) or self.deviation

    def extent(self, sign: int) -> tuple[float, float]:
        """The least and the greatest value of sign·S that can be drawn so far."""
        cells = self._cells[sign]
        least = np.minimum.reduceat(cells.low, cells.first)
        greatest = np.maximum.reduceat(cells.high, cells.first)
        return float(self.copies @ least), float(self.copies @ greatest)

    def untilted(self, sign: int, level: float) -> Aim:
        """The true law, for a tail that is not rare."""
        cells = self._cells[sign]
        return Aim(cells, self.copies, sign, level, 0.0, cells.high, 0.0)

    def _capped_at(
        self, sign: int, level: float, centres: Floats, spare: float, robust: bool
    ) -> Aim:
        """Cap each term `spare` above where it takes the sum past the level from `centres`.

        The cells are made anew, further into the tails, until what they omit is negligible beside
        the bound. If `robust`, θ is solved to a share of the excess over the centres, not to a
        share of a deviation.
        """
        excess = level - sign * float(self.copies @ centres)
        if excess <= 0:
            return self.untilted(sign, level)
        while True:
            cells = self._cells[sign]
            cap = np.asarray(sign * centres[cells.owner] + (_HEADROOM * excess + spare))
            within = _SHARE_OF_THE_WAY * excess if robust else None
            theta, log_bound = _CappedSum(cells, cap, self.copies).saddlepoint(level, within)
            negligible = _LEFT_OUT * math.exp(log_bound) / self.copies.sum()
            if negligible >= self._tail:
                return Aim(cells, self.copies, sign, level, theta, cap, log_bound)
            # Cells that stop short can understate the bound, so they go deeper in steps: from one
            # tail to no less than its square.
            self._cut_down_to(max(negligible / _SPARE_DEPTH, self._tail**2))

    def _aim_from(
        self, sign: int, level: float, centres: Floats, spare: float, robust: bool
    ) -> Aim:
        """`_capped_at`, with more to spare if the caps would hide a part of the tail.

        A term far above its cap takes S past the level even while the others are below their
        centres. The capped sum is then short of the level, so a steep tilt hardly ever draws it.
        """
        aim = self._capped_at(sign, level, centres, spare, robust)
        cells, excess = aim.cells, level - sign * float(self.copies @ centres)
        over_cap = float(self.copies[cells.owner] @ (cells.mass * (cells.mean > aim.cap)))
        if over_cap < _CAPS_MATTER * math.exp(aim.log_bound):
            return aim
        falls = np.maximum(sign * centres - cells.quantiles(_LOW_SHARE), 0)
        fall = min(float(self.copies @ falls), _FALLS_TOGETHER * math.sqrt(self.copies @ falls**2))
        if aim.theta * (fall - spare - (_HEADROOM - 1) * excess) < _STEEP:
            return aim
        return self._capped_at(sign, level, centres, fall, robust)

    def aim_by_moments(self, sign: int, level: float) -> Aim:
        """The tilt that the mean and the deviation of S suggest."""
        return self._aim_from(sign, level, self._means, self.deviation, robust=False)

    def aim(self, sign: int, level: float) -> Aim:
        """The tilt under which sign·S is about `level`.

        Rare, huge values can make up the mean and the deviation. A level may then seem near the
        mean, and yet have a rare tail. There the terms' medians are tried as centres too.
        """
        usual = self.aim_by_moments(sign, level)
        if level - sign * self.mean > _NEAR_THE_MEAN * self.deviation:
            return usual
        robust = self._aim_from(sign, level, self._medians, 0.0, robust=True)
        return robust if robust.log_bound < usual.log_bound - _FAR_BETTER else usual

    def aim_at(self, threshold: float) -> Aim:
        """The tilt for the rarer of the two tails at a threshold."""
        sign = 1 if threshold >= self.mean else -1
        usual = self.aim(sign, sign * threshold)
        if sign * threshold >= sign * self.middle:
            return usual
        other = self.aim(-sign, -sign * threshold)  # the mean and the medians disagree on the side
        return other if other.log_bound < usual.log_bound - _FAR_BETTER else usual
