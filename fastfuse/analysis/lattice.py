"""The law of a sum whose terms all lie on one lattice, by direct convolution."""

import math
from dataclasses import dataclass

import numpy as np

from fastfuse._ext.convolution import convolve
from fastfuse.analysis.atoms import MERGED, SortedAtoms
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import greatest_of, least_of, starts

_MAX_POINTS = 1 << 22  # of the sum's lattice: 32 MB
_MAX_PRODUCTS = 4e9  # in the convolution: a second or two
_MAX_DIVISOR = 16  # the step may be this many times smaller than the least gap between values
_SAMPLE = 16  # gaps on which the candidate steps are tried first, since most fail at once
# A normal law underflows 38 deviations out, and the convolution skips what does. No term's
# deviation is over half its length, so the window is at most 38 times the root of Σ length².
_UNDERFLOW_DEVIATIONS = 38


def _common_step(gaps: Floats, rounding: float) -> float | None:
    """The greatest step of which all gaps are multiples, if it is a fair share of the least."""
    gaps = gaps[gaps > rounding]
    if not gaps.size:
        return math.inf
    # The greatest gap, divided by a whole number, gives the step to full precision.
    steps = gaps.max() / np.rint(gaps.max() / gaps.min() * np.arange(1, _MAX_DIVISOR + 1))
    for tried in (gaps[:: gaps.size // _SAMPLE + 1, None], gaps[:, None]):
        off_lattice = np.abs(tried - np.rint(tried / steps) * steps).max(axis=0)
        steps = steps[off_lattice <= 4 * rounding]
        if not steps.size:
            return None
    return float(steps[0])


@dataclass(frozen=True)
class Lattice:
    """So many `copies` of each of some terms, whose values lie whole steps from their least.

    Attributes:
        least, step, size: The least value of the sum, and the step and the number of its values.
        first, place: Where each term's points start when all are end to end, and each atom's point.
    """

    copies: Ints
    least: float
    step: float
    size: int
    first: Ints
    place: Ints

    @classmethod
    def of(cls, owner: Ints, values: Floats, copies: Ints) -> "Lattice | None":
        """That of some atoms, or None if they have no lattice or too large a one."""
        least = least_of(owner, values, copies.size)
        gaps = values - least[owner]
        if (step := _common_step(gaps, MERGED * np.abs(values).max())) is None:
            return None
        points = np.round(gaps / step)  # all 0 if every term is a constant, and the step infinite
        lengths = greatest_of(owner, points, copies.size) + 1
        size = int(copies @ lengths)
        window = min(size, _UNDERFLOW_DEVIATIONS * math.sqrt(copies @ lengths**2))
        if window * copies[owner].sum() > _MAX_PRODUCTS or size > _MAX_POINTS:
            return None
        first = starts(lengths)
        place = first[owner] + points.astype(np.int64)
        return cls(copies, float(copies @ least), step, size, first, place)

    def sum_of(self, mass: Floats) -> SortedAtoms:
        """The values of the sum whose probabilities do not underflow, from [atom, case]."""
        if self.step == math.inf:
            return SortedAtoms(np.array([self.least]), np.ones((1, mass.shape[1])))
        cases, points = mass.shape[1], self.first[-1]
        index = self.place[:, None] + points * np.arange(cases)
        dense = np.bincount(index.ravel(), mass.ravel(), cases * points).astype(np.float64)
        order = np.repeat(np.arange(self.copies.size), self.copies)
        total = convolve(dense.reshape(cases, points), self.first, order).T
        taken = np.flatnonzero(total.any(axis=1))
        return SortedAtoms(self.least + self.step * taken, total[taken])
