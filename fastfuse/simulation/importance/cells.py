"""Each term's law as cells: atoms, or ranges of outcomes over which the density changes little."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse._ext.slices import DEGREE, summarise
from fastfuse.laws.law import TailSizes
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import LOGPDF, TERM, TermLaws, term_laws
from fastfuse.numerics.arrays import TINY, Floats, Ints, Records, as_rows
from fastfuse.numerics.ragged import ranges

ATOM = -1  # in `Cells.piece`
# The struct `ff_span`: a range of the position, which runs from −1 to 1 along a piece. It holds so
# many evenly spaced codes, or a continuum if that is 0.
SPAN = np.dtype([("left", float), ("width", float), ("codes", float)])

_MOST_CHANGE = 0.5  # of the log density over a cell, so that a straight line follows it closely
_MOST_CELLS = 4096  # of one continuous piece
# From a Chebyshev series to its slopes at five positions.
_TO_SLOPES = chebyshev.chebvander(np.linspace(-1, 1, 5), DEGREE - 1) @ chebyshev.chebder(
    np.eye(DEGREE + 1)
)


@dataclass(frozen=True)
class Cells:
    """Cells in the order of their `owner`, which indexes the kinds of sensor.

    Attributes:
        mass, mean, low, high: A cell's probability, and the mean and the range of its term.
        piece, span: Its index in `pieces`, and its `SPAN` there.
        pieces: [piece, (LOGPDF, TERM), power]: polynomials in the position.
    """

    owner: Ints
    mass: Floats
    mean: Floats
    low: Floats
    high: Floats
    piece: Ints
    span: Records
    pieces: Floats

    @cached_property
    def first(self) -> Ints:
        """Where each owner's cells start."""
        return np.flatnonzero(np.diff(self.owner, prepend=-1))

    def quantiles(self, share: float) -> Floats:
        """About the value of each owner's term under which a `share` of its law lies."""
        order = np.lexsort((self.mean, self.owner))
        passed = np.cumsum(self.mass[order])  # each owner adds 1 to it
        before = np.r_[0, passed][self.first]
        return np.asarray(self.mean[order[np.searchsorted(passed, before + share)]])

    def negated(self) -> "Cells":
        """The cells of −S."""
        pieces = self.pieces.copy()
        pieces[:, TERM] *= -1
        return replace(self, mean=-self.mean, low=-self.high, high=-self.low, pieces=pieces)


def _spans(laws: TermLaws, half_width: Floats) -> tuple[Ints, Records]:
    """Cut each piece evenly, at whole codes if it has codes. Returns each cell's piece and span."""
    pieces, discrete = laws.pieces, laws.discrete[laws.pieces.owner]
    first_code = np.ceil(pieces.left)
    codes = np.ceil(pieces.right) - first_code
    change = 2 * np.abs(pieces.series[:, LOGPDF] @ _TO_SLOPES.T).max(axis=1)
    count = np.minimum(np.ceil(change / _MOST_CHANGE) + 1, np.where(discrete, codes, _MOST_CELLS))
    piece, index = ranges(np.zeros(count.size), count - 1)
    start, end = np.stack([index, index + 1]) / count[piece]  # as shares of the piece

    span = np.zeros(piece.size, SPAN)
    span["left"], span["width"] = 2 * start - 1, 2 / count[piece]
    if (coded := discrete[piece]).any():
        own = piece[coded]
        start, end = np.round(start[coded] * codes[own]), np.round(end[coded] * codes[own])
        # A cell of codes starts half a code before its first.
        left = start + (first_code - 0.5 - pieces.left)[own]
        span["left"][coded] = left / half_width[own] - 1
        span["width"][coded], span["codes"][coded] = (end - start) / half_width[own], end - start
    return piece, span


def cells_of(system: System, sensors: Ints, hypothesis: int, tails: TailSizes) -> Cells:
    """The laws of the terms of `sensors`. Less than `tails` of each is left out."""
    laws = term_laws(system, sensors, system.laws[hypothesis], tails)
    half_width = np.maximum((laws.pieces.right - laws.pieces.left) / 2, TINY)
    piece, span = _spans(laws, half_width)
    pieces = np.ascontiguousarray(laws.pieces.powers(-1, 1))
    pieces[:, LOGPDF, 0] += np.log(half_width)  # now the density of the position
    mass, mean, low, high = summarise(pieces, piece, as_rows(span)).T

    atoms = laws.atoms
    owner, mass = np.r_[atoms.owner, laws.pieces.owner[piece]], np.r_[atoms.mass, mass]
    mean, low, high = (np.concatenate([atoms.value, own]) for own in (mean, low, high))
    piece = np.concatenate([np.full(atoms.owner.size, ATOM), piece])
    span = np.concatenate([np.zeros(atoms.owner.size, SPAN), span])
    order = np.argsort(owner, kind="stable")
    kept = order[mass[order] > 0]
    terms = mean[kept], low[kept], high[kept]
    return Cells(owner[kept], mass[kept], *terms, piece[kept], span[kept], pieces)
