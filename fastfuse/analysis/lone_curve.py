"""One sensor whose term may rise and fall, as a likelihood ratio does in unknown noise.

S > t is then a union of intervals of the outcome, at most one in each monotone piece of the term.
An inversion would need very many frequencies, since the law of S has a pole at every turn.
"""

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse.analysis.solver import Crossing, Solver
from fastfuse.laws.cases import Cases
from fastfuse.laws.term_laws import TERM, term_laws
from fastfuse.numerics.arrays import TINY, Floats
from fastfuse.numerics.bounds import OUTWARDS, Bounds, Tails
from fastfuse.numerics.roots import crossing

_ERROR_MARGIN = 3  # times the error of a law, or the last coefficient of a fit
_ROUNDING = 4e-15  # of a term, as a share of its size
_TOLERANCE = 1e-10  # of ln of a rate


class LoneCurve(Solver):
    """For a system that `is_lone`."""

    def __init__(self, cases: Cases) -> None:
        self.law, self.count = cases.law, cases.count
        sensors, self.left_out = cases.of(cases.system.active)[:, 0], self.law.deepest_tails()
        self.pieces = pieces = term_laws(cases.system, sensors, self.law, self.left_out).pieces
        self.sensor, self.series = sensors[pieces.owner], pieces.series[:, TERM]
        self.width = pieces.right - pieces.left
        self.mass = np.exp(self.law.log_between(self.sensor, pieces.left, self.width))
        self.first, self.last = chebyshev.chebval([-1, 1], self.series.T).T  # terms at the ends
        size = np.maximum(np.abs(self.first), np.abs(self.last))
        self.term_error = _ERROR_MARGIN * pieces.error[:, TERM] + _ROUNDING * size

    def _above_and_below(self, level: Floats) -> Floats:
        """[(above, below), threshold, piece], for a level [threshold, piece] in each piece."""
        first_above, last_above = self.first > level, self.last > level
        found: Floats = np.array([first_above, ~first_above]) * self.mass
        index, piece = (first_above != last_above).nonzero()
        if not piece.size:
            return found
        rises, series, own = last_above[index, piece], self.series[piece].T, level[index, piece]
        scale = np.where(rises, 1, -1) / np.abs(self.last - self.first)[piece]

        def excess(position: Floats) -> Floats:
            return np.asarray((chebyshev.chebval(position, series, tensor=False) - own) * scale)

        position = crossing(excess, np.full(piece.size, -1), np.ones(piece.size), 1e-15)
        left, half = self.pieces.left[piece], self.width[piece] / 2
        widths = np.array([1 + position, 1 - position]) * half
        starts = np.array([left, left + widths[0]])
        before, after = np.exp(self.law.log_between(self.sensor[piece], starts, widths))
        found[:, index, piece] = np.where(rises, [after, before], [before, after])
        return found

    def tails(self, threshold: Floats) -> Tails:
        levels = (threshold - OUTWARDS * self.term_error[:, None, None]).reshape(self.mass.size, -1)
        by_case = np.zeros((self.count, 2, levels.shape[1]))
        np.add.at(by_case, self.pieces.owner, self._above_and_below(levels.T).transpose(2, 0, 1))
        above, below = by_case.reshape(self.count, 2, 3, -1).transpose(1, 2, 0, 3).reshape(2, 3, -1)
        relative, absolute = _ERROR_MARGIN * self.law.relative_error, 2 * sum(self.left_out)
        found = (Bounds(rows).widened(relative, absolute) for rows in (above, below[::-1]))
        return Tails(*found).from_smaller()

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        def excess(level: Floats) -> Floats:
            in_pieces = self._above_and_below(np.repeat(level[:, None], self.mass.size, axis=1))
            above, below = np.log(np.maximum(in_pieces.sum(axis=2), TINY))
            return np.asarray(np.log(rates) - np.log1p(-rates) - above + below)

        # A first look, at the terms between the pieces, leaves a short stretch to search.
        ends = np.unique([self.first, self.last])
        least, greatest = np.minimum(self.first, self.last), np.maximum(self.first, self.last)
        surely_above, maybe_above = ((own > ends[:, None]) @ self.mass for own in (least, greatest))
        low = ends[np.maximum((surely_above > rates[:, None]).sum(axis=1) - 1, 0)]
        high = ends[np.minimum((maybe_above > rates[:, None]).sum(axis=1), ends.size - 1)]
        threshold = crossing(excess, low, high, _TOLERANCE)
        return Crossing(threshold, threshold)
