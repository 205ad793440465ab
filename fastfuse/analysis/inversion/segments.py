"""Polynomial pieces of terms, trimmed and capped into the segments of ext/exact/nodes.h.

A position x runs from −1 to 1 along a piece. A segment is the part of a piece between two
positions, with the same polynomials.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse.laws.term_laws import DEGREE, LOGPDF, TERM, TermLaws
from fastfuse.numerics.arrays import TINY, Bools, Floats, Ints, Records

# The struct `ff_segment`.
SEGMENT = np.dtype(
    [
        ("log_density", float, DEGREE + 1),
        ("term", float, DEGREE + 1),
        ("left", float),
        ("right", float),
        ("codes", float),
        ("error", float),
    ]
)

_SLICES = 32  # a piece is trimmed at the ends of so many equal slices
_POSITIONS = np.linspace(-1, 1, _SLICES + 1)
_AT_POSITIONS = chebyshev.chebvander(_POSITIONS, DEGREE).T
_ROUNDING = 2e-15  # of a polynomial's value, as a share of the sum of its coefficients' sizes


class SlicedPieces:
    """The pieces of some terms in order, with all that serves any tail.

    Attributes:
        terms: [piece, position]: the term at the ends of the slices.
        slice_mass: [piece, slice]: about the probability of each, from its higher end's density.
        mass, mean: About each piece's probability, and its mean term.
        segments: Each piece as a `SEGMENT`, but for its range.
    """

    def __init__(self, laws: TermLaws) -> None:
        pieces = laws.pieces.in_order()
        self.owner, self.left, self.right = pieces.owner, pieces.left, pieces.right
        self.discrete = laws.discrete[pieces.owner]
        self.half_width = np.maximum((pieces.right - pieces.left) / 2, TINY)
        logs, self.terms = pieces.series.transpose(1, 0, 2) @ _AT_POSITIONS
        slice_width = 2 / _SLICES * self.half_width[:, None]
        self.slice_mass = np.exp(np.maximum(logs[:, 1:], logs[:, :-1])) * slice_width
        self.mass = self.slice_mass.sum(axis=1)
        middles = (self.terms[:, 1:] + self.terms[:, :-1]) / 2
        self.mean = np.einsum("ps,ps->p", self.slice_mass, middles) / (self.mass + TINY)

        powers, self.segments = pieces.powers(-1, 1), np.zeros(self.owner.size, SEGMENT)
        powers[:, LOGPDF, 0] += np.log(self.half_width)  # now the density of the position
        self.segments["log_density"], self.segments["term"] = powers[:, LOGPDF], powers[:, TERM]
        rounding = _ROUNDING * np.abs(powers[:, TERM]).sum(axis=1)
        self.segments["error"] = 2 * pieces.error[:, TERM] + rounding


class Capped(NamedTuple):
    """Segments in the order of their `owner`, and the value at which each piece was really cut."""

    owner: Ints
    segments: Records
    cut_at: Floats


class TrimmedPieces:
    """Each piece, less the slices at its ends that hold under their share of `negligible`.

    The terms are those of sign·S. A piece with no other slice is dropped.

    Attributes:
        left_out: For each of all the pieces, a bound on the probability of its other slices.
        kept, owner: The pieces that have any slice left, and their owners.
        span, end_terms: [(first, last), piece]: the positions that are kept, and the terms there.
    """

    def __init__(self, pieces: SlicedPieces, sign: int, negligible: float) -> None:
        self.pieces, self.sign = pieces, sign
        likely = pieces.slice_mass > negligible / _SLICES
        # Twice the estimate, since the density may peak inside a slice.
        self.left_out = 2 * np.einsum("ps,ps->p", pieces.slice_mass, ~likely)
        self.kept = likely.any(axis=1).nonzero()[0]
        self.owner, likely = pieces.owner[self.kept], likely[self.kept]
        ends = np.array([likely.argmax(axis=1), _SLICES - likely[:, ::-1].argmax(axis=1)])
        self.span, self.end_terms = _POSITIONS[ends], sign * pieces.terms[self.kept, ends]

    def mass_and_mean(self, cap: Floats) -> tuple[Floats, Floats]:
        """About each piece's probability, and its mean term; for a capped piece, its least."""
        under_cap = self.end_terms.max(axis=0) <= cap
        least = np.minimum(self.end_terms.min(axis=0), cap)
        mean = np.where(under_cap, self.sign * self.pieces.mean[self.kept], least)
        return self.pieces.mass[self.kept], mean

    def _position_at(self, index: Ints, cap: Floats, rising: Bools) -> Floats:
        """About where the terms of some pieces reach `cap`, by interpolating within a slice."""
        terms = self.sign * self.pieces.terms[self.kept[index]]
        end = ((terms < cap[:, None]) == rising[:, None]).sum(axis=1).clip(1, _SLICES)
        before, after = terms[np.arange(index.size), [end - 1, end]]
        share = ((cap - before) / np.where(after == before, 1, after - before)).clip(0, 1)
        return np.asarray((_POSITIONS[end - 1] + share * 2 / _SLICES).clip(*self.span[:, index]))

    def _between_codes(self, positions: Floats) -> tuple[Floats, Floats]:
        """Positions moved to halfway between two codes, and the first code after each.

        Those of a continuous piece stay as they are, and count no codes.
        """
        pieces, discrete = self.pieces, self.pieces.discrete[self.kept, None]
        if not discrete.any():
            return positions, np.zeros(positions.shape)
        left, right, half = (
            a[self.kept, None] for a in (pieces.left, pieces.right, pieces.half_width)
        )
        code = np.ceil(np.where(positions == 1, right, left + (positions + 1) * half))
        return np.where(discrete, (code - 0.5 - left) / half - 1, positions), code * discrete

    def capped(self, cap: Floats) -> Capped:
        """Each piece cut in two where its term reaches `cap`. Beyond the cut, the term is `cap`."""
        (first, last), whole = self.span, self.pieces.segments
        rising = self.end_terms[1] >= self.end_terms[0]
        ends_over = (self.end_terms >= cap).sum(axis=0)
        # A piece that lies on one side of the cap is cut at an end, which leaves it whole.
        cut, cut_at = np.where((ends_over == 0) == rising, last, first), cap.copy()
        if (index := (ends_over == 1).nonzero()[0]).size:
            cut[index] = self._position_at(index, cap[index], rising[index])
            powers = cut[index, None] ** np.arange(DEGREE + 1)
            cut_at[index] = self.sign * (whole["term"][self.kept[index]] * powers).sum(axis=1)

        positions, codes = self._between_codes(np.array([first, cut, last]).T)
        piece, part = (positions[:, 1:] > positions[:, :-1]).nonzero()  # part 1 is after the cut
        segments, beyond_cap = whole.take(self.kept[piece]), part == rising[piece]
        term = segments["term"]
        term *= self.sign
        term[beyond_cap] = 0
        term[beyond_cap, 0] = cap[piece[beyond_cap]]
        segments["error"][beyond_cap] = 0
        segments["left"], segments["right"] = positions[piece, part], positions[piece, part + 1]
        segments["codes"] = codes[piece, part + 1] - codes[piece, part]
        return Capped(self.owner[piece], segments, cut_at)
