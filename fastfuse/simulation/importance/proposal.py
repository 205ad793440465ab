"""The law that importance sampling draws from: each term's own, times exp(θ·min(term, cap)).

A squared energy has no exponential moment, and a far tail of their sum is the work of one large
sensor. The cap makes that event likely, and leaves a light-tailed term as it is.

Only upper tails are aimed at. A lower tail of S is an upper tail of −S, so a proposal has a sign,
and a `level` is a value of sign·S.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from fastfuse._ext.sampler import Sampler, Stop, Stream
from fastfuse._ext.tilted import Tilted
from fastfuse.laws.law import TailSizes
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import NEGLIGIBLE
from fastfuse.numerics.arrays import Floats, Ints, Records, as_rows
from fastfuse.numerics.tilting import LEAST_DEVIATION, Cumulants, find_tilt
from fastfuse.simulation.importance.cells import ATOM, SPAN, Cells, cells_of
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import blocks, cached_block

# The struct `ff_tilted_cell`.
_TILTED_CELL = np.dtype(
    [("span", SPAN), *((name, float) for name in ("slope", "growth", "offset", "piece", "atom"))]
)
_TICKETS = 1 << 52  # among which a sensor's cells are shared out
_SPARE_TICKETS = 1e-9  # the share that is held back, so that even the rarest cell can have one
_LEFT_OUT = 1e-9  # reports too rare to draw, as a share of Chernoff's bound on the tail
_SPARE_DEPTH = 1e3  # laws that must reach further go this much beyond, to serve the next aim too
_LEAST_LOG_BOUND = -600.0  # a tail that is smaller would underflow once it is squared or scaled
_HEADROOM = 1.1  # of the cap over what one term needs to take the sum to the level
_NEAR_ENOUGH, _GROWTH = 0.05, 3.0  # see `find_tilt`; the first in deviations
# All weight is on the greatest values once θ times the distance to them, and times the deviation,
# are under these.
_AT_THE_TOP, _NO_SPREAD = 1e-3, 1e-2
_FURTHEST = 1e100  # of a level from the greatest value, so that its product with θ is finite
_STEEPEST, _FLATTEST = 30, 1e-6  # of a log density across a cell, for which expm1 is precise


class WeightedTrials(NamedTuple):
    """Values of sign·S, and ln of the ratio of the true law to the one they were drawn from."""

    values: Floats
    log_weights: Floats


@dataclass(frozen=True)
class Proposal:
    """The arrays of the native `ff_add_tilted`, which draw `sign`·S.

    Attributes:
        cells, below: An `ff_tilted_cell` for each cell, and the tickets of those before it.
        first, size: Each sensor's range of `cells`.
        bound: Chernoff's bound on the tail aimed at, which is about the greatest weight in it.
    """

    cells: Floats
    below: Ints
    pieces: Floats
    first: Ints
    size: Ints
    sign: int
    bound: float

    def trials(self, source: Stream, start: int, end: int) -> Iterator[WeightedTrials]:
        """Those from `start` to `end`, a block at a time."""
        sampler, sensors = Tilted(self), self.first.size
        size = cached_block(sensors)
        for block, part in blocks(start, end, size):
            bits = source.words(block, 4 * sensors * size).view(np.uint64)  # two for each term
            yield WeightedTrials(*sampler.draw(bits.reshape(sensors, size, 2))[:, part])


@dataclass(frozen=True)
class Untilted:
    """Plain trials, of weight 1: for terms that depend on each other, or are all 0."""

    spec: SamplerSpec
    sign: int = 1
    bound: float = 1.0

    def trials(self, source: Stream, start: int, end: int) -> Iterator[WeightedTrials]:
        """As for `Proposal`."""
        sampler, size = Sampler(self.spec), self.spec.block
        for block, part in blocks(start, end, size):
            values = np.empty(size)
            sampler.draw(source, block * size, values, Stop())
            yield WeightedTrials(values[part], np.zeros(size)[part])


class _CappedSum:
    """The sum of the capped terms, with each cell at its mean.

    It is measured from its `greatest` value, so that no exponential overflows.
    """

    def __init__(self, cells: Cells, cap: Floats, copies: Ints) -> None:
        self.owner, self.mass, self.copies = cells.owner, cells.mass, copies
        self.first = np.searchsorted(cells.owner, np.arange(copies.size))
        capped = np.minimum(cells.mean, cap)
        greatest = np.maximum.reduceat(capped, self.first)
        self.depth, self.greatest = capped - greatest[cells.owner], float(copies @ greatest)

    def cumulants(self, theta: float) -> Cumulants:
        weight = self.mass * np.exp(theta * self.depth)
        total = np.add.reduceat(weight, self.first)
        weight /= total[self.owner]
        mean = np.add.reduceat(weight * self.depth, self.first)
        variance = np.add.reduceat(weight * (self.depth - mean[self.owner]) ** 2, self.first)
        log_mgf, deviation = float(self.copies @ np.log(total)), math.sqrt(self.copies @ variance)
        return Cumulants(theta, log_mgf, float(self.copies @ mean), deviation)

    def saddlepoint(self, depth: float) -> Cumulants:
        """The tilt that moves the mean to a level, which is measured from the greatest value."""

        def shortfall(at: Cumulants) -> float | None:
            deviations = (depth - at.mean) / max(at.deviation, LEAST_DEVIATION)
            on_top = -at.theta * at.mean < _AT_THE_TOP and at.theta * at.deviation < _NO_SPREAD
            if abs(deviations) < _NEAR_ENOUGH or (deviations > 0 and at.theta > 0 and on_top):
                return None
            return deviations

        return find_tilt(self.cumulants, shortfall, _GROWTH)


class Aim(NamedTuple):
    """A tilt, the cap of each cell's term, and ln of Chernoff's bound on the tail."""

    theta: float
    cap: Floats
    log_bound: float


class Tilter:
    """Makes proposals for one hypothesis.

    Attributes:
        mean, deviation: Those of S.
    """

    def __init__(self, system: System, hypothesis: int) -> None:
        self.system, self.hypothesis = system, hypothesis
        self.sensors, self.copies = system.kinds
        self._cut_down_to(NEGLIGIBLE)
        cells = self._cells[1]
        self._term_means = np.bincount(cells.owner, cells.mass * cells.mean)
        self.mean = float(self.copies @ self._term_means)
        squares = cells.mass * (cells.mean - self._term_means[cells.owner]) ** 2
        self.deviation = float(np.sqrt(self.copies[cells.owner] @ squares))

    def _cut_down_to(self, tail: float) -> None:
        """Make the cells, by sign, of laws that leave out so much at each end."""
        deepest = self.system.laws[self.hypothesis].deepest_tails()
        tails = TailSizes(max(tail, deepest.low), max(tail, deepest.high))
        cells = cells_of(self.system, self.sensors, self.hypothesis, tails)
        self._tail, self._cells = tail, {1: cells, -1: cells.negated()}

    def extent(self, sign: int) -> tuple[float, float]:
        """The least and the greatest value of sign·S that can be drawn so far."""
        cells = self._cells[sign]
        first = np.searchsorted(cells.owner, np.arange(self.copies.size))
        least, greatest = (
            np.minimum.reduceat(cells.low, first),
            np.maximum.reduceat(cells.high, first),
        )
        return float(self.copies @ least), float(self.copies @ greatest)

    def aim(self, sign: int, level: float) -> Aim:
        """The tilt under which sign·S is about `level`. A level under the mean needs none."""
        while True:
            cells, excess = self._cells[sign], level - sign * self.mean
            cap = cells.high
            if excess > 0:
                room = _HEADROOM * excess + self.deviation
                cap = np.asarray(sign * self._term_means[cells.owner] + room)
            total = _CappedSum(cells, cap, self.copies)
            depth = min(max(level - total.greatest, -_FURTHEST), _FURTHEST)
            at = total.saddlepoint(depth) if excess > 0 else total.cumulants(0.0)
            log_bound = min(max(at.log_chernoff(depth), _LEAST_LOG_BOUND), 0.0)
            negligible = _LEFT_OUT * math.exp(log_bound) / self.copies.sum()
            if negligible >= self._tail:
                return Aim(at.theta, cap, log_bound)
            # The bound is only that of the cells so far, so the tail is at most squared at a time.
            self._cut_down_to(max(negligible / _SPARE_DEPTH, self._tail**2))

    def proposal(self, sign: int, level: float) -> Proposal:
        """A law under which sign·S is about `level`."""
        aim = self.aim(sign, level)
        cells = self._cells[sign]
        records, log_mass = _tilted_cells(cells, aim)
        first = np.searchsorted(cells.owner, np.arange(self.copies.size))
        share = np.exp(log_mass - np.maximum.reduceat(log_mass, first)[cells.owner])
        share /= np.add.reduceat(share, first)[cells.owner]
        # Every cell gets a ticket, and a weight is exact for the tickets that its cell got.
        tickets = np.maximum((share * (1 - _SPARE_TICKETS) * _TICKETS).astype(np.int64), 1)
        by_kind = np.split(tickets, first[1:])
        for own in by_kind:
            own[own.argmax()] += _TICKETS - own.sum()
        records["offset"] -= np.log(tickets / _TICKETS)
        below = np.concatenate([np.cumsum(own) - own for own in by_kind])
        kind, size = np.repeat(np.arange(first.size), self.copies), np.bincount(cells.owner)
        bound = math.exp(aim.log_bound)
        return Proposal(as_rows(records), below, cells.pieces, first[kind], size[kind], sign, bound)


def _tilted_cells(cells: Cells, aim: Aim) -> tuple[Records, Floats]:
    """An `ff_tilted_cell` for each cell, as if it were always chosen, and ln of its tilted mass.

    Within a cell, the place u from 0 to 1 is drawn with a density proportional to exp(slope·u),
    the line through the tilted log density at its two ends. That has the integral
    width·expm1(slope)/slope, and the log weight of a draw is offset + ln f − slope·u.
    """
    slope, offset = np.ones(cells.mass.size), np.log(cells.mass)  # as they stay for an atom
    log_mass = offset + aim.theta * np.minimum(cells.mean, aim.cap)
    ranged = np.flatnonzero(cells.piece != ATOM)
    left, width, codes = (cells.span[name][ranged] for name in ("left", "width", "codes"))
    polynomials = cells.pieces[cells.piece[ranged]].T

    def tilted_logpdf(position: Floats) -> Floats:
        logpdf, term = polynomial.polyval(position, polynomials, tensor=False)
        return np.asarray(logpdf + aim.theta * np.minimum(term, aim.cap[ranged]))

    at_left, at_right = tilted_logpdf(left), tilted_logpdf(left + width)
    rise = np.clip(at_right - at_left, -_STEEPEST, _STEEPEST)
    rise = slope[ranged] = np.where(np.abs(rise) < _FLATTEST, _FLATTEST, rise)
    log_integral = np.log(width * np.expm1(rise) / rise)
    # Where the slope was held back, the line goes through the higher end.
    log_mass[ranged] = np.where(rise > 0, at_right - rise, at_left) + log_integral
    # A code takes all the places of its step, over which the line rises by a share of the whole.
    step_rise = rise / np.maximum(codes, 1)
    offset[ranged] = log_integral - (codes > 0) * np.log(np.expm1(step_rise) / step_rise)

    records = np.empty(slope.size, _TILTED_CELL)
    records["span"], records["piece"], records["atom"] = cells.span, cells.piece, cells.mean
    records["slope"], records["growth"], records["offset"] = slope, np.expm1(slope), offset
    return records, log_mass
