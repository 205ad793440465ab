"""The law that importance sampling draws from: each term's own, times exp(θ·min(term, cap)).

A squared energy has no exponential moment, and a far tail of their sum is the work of one large
sensor. The cap makes that event likely, and leaves a light-tailed term as it is.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from fastfuse.laws.pieces import deepest_tails
from fastfuse.laws.statistic import NEGLIGIBLE, Statistic
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.cells import Cells, cells_of
from fastfuse.simulation.tilt import Cumulants

_TICKETS = 1 << 52
_LEFT_OUT = 1e-9  # reports too rare to draw, as a share of Chernoff's bound on the tail
_LEAST_LOG_BOUND = -600.0


@dataclass(frozen=True)
class Proposal:
    """The arrays of the native `ff_add_tilted`, which draw `side`·S.

    Attributes:
        first, size: Each sensor's range of `cells`.
        bound: Chernoff's bound on the tail aimed at, which is about the greatest weight in it.
    """

    cells: Floats
    below: Ints
    pieces: Floats
    first: Ints
    size: Ints
    side: int
    bound: float


class Tilter:
    """Makes proposals for one hypothesis. A `level` is a value of `side`·S."""

    def __init__(self, statistic: Statistic, hypothesis: int) -> None:
        self.statistic, self.hypothesis = statistic, hypothesis
        self.sensors, self.copies = statistic.kinds()
        self._reach(NEGLIGIBLE)
        cells = self.cells[1]
        self.means = np.bincount(cells.owner, cells.mass * cells.mean)
        self.mean = float(self.copies @ self.means)
        squares = cells.mass * (cells.mean - self.means[cells.owner]) ** 2
        self.deviation = float(np.sqrt(self.copies[cells.owner] @ squares))

    def _reach(self, tail: float) -> None:
        low, high = (max(tail, least) for least in deepest_tails(self.statistic, self.hypothesis))
        cells = cells_of(self.statistic, self.sensors, self.hypothesis, (low, high))
        self.tail, self.cells = tail, {1: cells, -1: cells.mirrored()}

    def _aim(self, side: int, level: float) -> tuple[float, Floats, float]:
        """θ, the cap of each cell, and ln of Chernoff's bound."""
        while True:
            cells = self.cells[side]
            room = 1.1 * max(level - side * self.mean, 0) + self.deviation
            cap = side * self.means[cells.owner] + room if level > side * self.mean else cells.high
            cumulants = Cumulants(replace(cells, mean=np.minimum(cells.mean, cap)), self.copies)
            theta = cumulants.solve(level) if level > side * self.mean else 0.0
            distance = float(np.clip(level - self.copies @ cumulants.top, -1e100, 1e100))
            log_bound = float(self.copies @ cumulants.at(theta)[0]) - theta * distance
            log_bound = float(np.clip(log_bound, _LEAST_LOG_BOUND, 0))
            wanted = _LEFT_OUT * np.exp(log_bound) / self.copies.sum()
            if wanted >= self.tail:
                return theta, np.asarray(cap), log_bound
            self._reach(max(wanted / 1e3, self.tail**2))

    def guess(self, side: int, chance: float) -> float:
        """A level whose tail is within a few decades of `chance`."""
        wanted, low, high = 0.85 * np.log(chance), 0.0, np.inf
        distance = max(self.deviation, 1e-300)
        for _ in range(200):
            excess = self._aim(side, side * self.mean + distance)[2] - wanted
            low, high = (distance, high) if excess > 0 else (low, distance)
            if abs(excess) < 0.5 or low > high * (1 - 1e-12):
                break
            distance = min(8 * distance, (low + high) / 2)
        return side * self.mean + distance

    def proposal(self, side: int, level: float) -> Proposal:
        """A law under which `side`·S is about `level`."""
        theta, cap, log_bound = self._aim(side, level)
        cells = self.cells[side]
        rows, log_share = _cell_rows(cells, theta, cap)
        first = np.searchsorted(cells.owner, np.arange(self.copies.size))
        share = np.exp(log_share - np.maximum.reduceat(log_share, first)[cells.owner])
        share /= np.add.reduceat(share, first)[cells.owner]
        # Every cell gets a ticket, and a weight is exact for the tickets that its cell got.
        tickets = np.maximum((share * (1 - 1e-9) * _TICKETS).astype(np.int64), 1)
        parts = np.split(tickets, first[1:])
        for own in parts:
            own[own.argmax()] += _TICKETS - own.sum()
        rows[:, 5] -= np.log(tickets / _TICKETS)
        below = np.concatenate([np.cumsum(own) - own for own in parts])
        kind, size = np.repeat(np.arange(first.size), self.copies), np.bincount(cells.owner)
        bound = float(np.exp(log_bound))
        return Proposal(rows, below, cells.pieces, first[kind], size[kind], side, bound)


def _cell_rows(cells: Cells, theta: float, cap: Floats) -> tuple[Floats, Floats]:
    """Rows of `ff_tilted_cell`, for cells that are always chosen, and ln of their tilted mass."""
    slope, offset = np.ones(cells.mass.size), np.log(cells.mass)
    log_share = offset + theta * np.minimum(cells.mean, cap)
    smooth = np.flatnonzero(cells.piece >= 0)
    left, width, codes = cells.span[smooth].T
    ends = []
    for x in (left, left + width):
        log_density, term = polynomial.polyval(x, cells.pieces[cells.piece[smooth]].T, tensor=False)
        ends.append(log_density + theta * np.minimum(term, cap[smooth]))
    rise = np.clip(ends[1] - ends[0], -30, 30)
    rise = slope[smooth] = np.where(np.abs(rise) < 1e-6, 1e-6, rise)
    area = np.log(width * np.expm1(rise) / rise)
    log_share[smooth] = np.where(rise > 0, ends[1] - rise, ends[0]) + area
    each = rise / np.maximum(codes, 1)
    offset[smooth] = area - (codes > 0) * np.log(np.expm1(each) / each)
    columns = [cells.span, slope, np.expm1(slope), offset, cells.piece, cells.mean]
    return np.column_stack(columns), log_share
