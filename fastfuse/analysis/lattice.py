"""The law of a sum whose terms all lie on one lattice, by direct convolution."""

import math
from typing import NamedTuple

import numpy as np

from fastfuse._ext.convolution import convolve
from fastfuse.analysis.atoms import MERGED, SortedAtoms
from fastfuse.laws.term_laws import Atoms
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import greatest_of, least_of, starts

_MAX_POINTS = 1 << 22  # of the sum's lattice: 32 MB
_MAX_PRODUCTS = 4e9  # in the convolution: a second or two
_MAX_DIVISOR = 16  # the step may be this many times smaller than the least gap between values
_SAMPLE = 16  # gaps on which the candidate steps are tried first, since most fail at once
# A normal law underflows 38 deviations out, and the convolution skips what does. No term's
# deviation is over half its length, so the window is at most 38 times the root of Σ length².
_UNDERFLOW_DEVIATIONS = 38


class OnLattice(NamedTuple):
    """The values of a sum whose probabilities do not underflow, and the step of all its values."""

    atoms: SortedAtoms
    step: float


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


def lattice_sum(terms: Atoms, copies: Ints) -> OnLattice | None:
    """The sum of so many `copies` of each term, or None if it has no lattice or too large a one."""
    least = least_of(terms.owner, terms.value, copies.size)
    gaps = terms.value - least[terms.owner]
    if (step := _common_step(gaps, MERGED * np.abs(terms.value).max())) is None:
        return None
    if step == math.inf:  # every term is a constant
        return OnLattice(SortedAtoms(np.array([copies @ least]), np.ones(1)), step)
    points = np.round(gaps / step)
    lengths = greatest_of(terms.owner, points, copies.size) + 1
    window = min(copies @ lengths, _UNDERFLOW_DEVIATIONS * math.sqrt(copies @ lengths**2))
    if window * copies[terms.owner].sum() > _MAX_PRODUCTS or copies @ lengths > _MAX_POINTS:
        return None
    first = starts(lengths)
    dense = np.bincount(first[terms.owner] + points.astype(np.int64), terms.mass, first[-1])
    order = np.repeat(np.arange(copies.size), copies)
    (total,) = convolve(dense[None].astype(np.float64), first, order)
    taken = np.flatnonzero(total)
    return OnLattice(SortedAtoms(copies @ least + step * taken, total[taken]), step)
