"""Polynomials that stand for any density of Y = ln G, such as that of a user's distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fastfuse._ext import density as native
from fastfuse._ext.special import PANEL
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.piecewise import fit
from fastfuse.numerics.quadrature import log_sum
from fastfuse.numerics.rules import native_rules

LOG_ZERO = -1000.0  # stands for the logarithm of 0, which no polynomial could fit

_TOLERANCE = 1e-10
_MISSED = 1e-8  # a fit that lacks more probability than this has passed over something
_SHARP = 1e-6  # a fit has pieces this narrow only around a jump, a pole or a kink
_CLEAR_OF_A_JUMP = 1e-11  # a knot so far from it lies on one side, however it is rounded
_LEAST_RISE = 1e-6  # of the log density up to a peak, which the fit's error cannot make up

LogDensity = Callable[[Floats], Floats]


def at_one_t(density: native.Density, y: Floats, *width: Floats) -> Floats:
    """The log density at each y, or with a `width` the log probability from there on."""
    alone = native.Densities([density], [0], [0.0])
    function: Any = alone.log_mass if width else alone.logpdf
    flat = (np.ascontiguousarray(each, np.float64).ravel() for each in (y, *width))
    return np.asarray(function(np.zeros(np.size(y), np.int64), *flat).reshape(np.shape(y)))


def finite(logpdf: LogDensity) -> LogDensity:
    """The same function, with `LOG_ZERO` wherever it is less, infinite or undefined."""

    def finite_logpdf(y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            logs = logpdf(y)
        return np.where(np.abs(logs) < -LOG_ZERO, logs, LOG_ZERO)

    return finite_logpdf


class FittedDensity:
    """A `finite` log density, fitted from the first of some `knots` to the last.

    The `tolerance` must be above the noise of its values. No piece of the width `finest` or less
    is halved.

    Attributes:
        log_total: ln of its integral.
        error: The relative error of a probability, once the density is scaled to integrate to 1.
    """

    def __init__(
        self, logpdf: LogDensity, knots: Floats, tolerance: float = _TOLERANCE, finest: float = 0.0
    ) -> None:
        self.knots, self._tolerance, owner = knots, tolerance, np.zeros(1, np.int64)
        self._pieces = pieces = fit(
            lambda _, y: [logpdf(y)],
            owner,
            knots[:, None],
            PANEL - 1,
            lambda moves: np.full(moves.shape, tolerance),
            finest,
            jumps=native.MAX_KNOTS // 2,
            rounding=float(np.spacing(1.0)),  # that of the gain, eʸ
        ).in_order()
        self._edges, self._widths = np.r_[pieces.left, pieces.right[-1]], pieces.right - pieces.left
        self._series, self._errors = pieces.series[:, 0].copy(), pieces.error[:, 0]
        # No polynomial fits the sliver around a jump or a pole, so it counts for nothing. Its
        # last coefficient may be small by chance, but not all of the upper half.
        wild = np.abs(self._series[:, PANEL // 2 :]).sum(axis=1) + self._errors > 1
        self._series[wild] = np.r_[LOG_ZERO, np.zeros(PANEL - 1)]
        unscaled = native.from_pieces(native_rules(), self._edges, self._series)
        self._log_masses = at_one_t(unscaled, pieces.left, self._widths)
        self.log_total = max(float(log_sum(self._log_masses)), LOG_ZERO)
        shares = np.exp(self._log_masses - self.log_total)
        # What the total is off by may lie anywhere, and the scaling moves the rest by as much.
        self.error = 2 * abs(self.log_total) + float(shares @ self._errors.clip(0, 1))

    def scaled(self) -> native.Density:
        """The native table, which integrates to 1."""
        series = self._series - np.r_[self.log_total, np.zeros(PANEL - 1)]
        return native.from_pieces(native_rules(), self._edges, series)

    def missed_places(self, distribution: Any) -> Floats:
        """The median of G's `distribution` in each piece, or beyond an end, that lacks probability.

        A histogram's last bins may lie beyond empty ones, where no search of the density looks.
        """
        if abs(self.log_total) < _MISSED:
            return np.empty(0)
        passed = np.r_[0, distribution.cdf(np.exp(self._edges)), 1]
        lacking = np.abs(np.diff(passed) - np.r_[0, np.exp(self._log_masses), 0]) > _MISSED
        with np.errstate(divide="ignore"):
            places = np.log(distribution.ppf((passed[1:] + passed[:-1])[lacking] / 2))
        return np.setdiff1d(places[np.isfinite(places)], self.knots)

    def peaks_and_breaks(self) -> tuple[Floats, Floats]:
        """Its maxima, and points around each jump and kink and after each unresolved piece."""
        left, right, widths = self._pieces.left, self._pieces.right, self._widths
        places = np.array([-0.75, -0.25, 0.25, 0.75])
        wide = widths >= min(_SHARP, widths.max() / 1e3)
        y = (left[wide, None] + widths[wide, None] * (places + 1) / 2).ravel()
        logs = chebyshev.chebval(places, self._series[wide].T).ravel()
        padded = np.r_[-np.inf, logs, -np.inf]
        is_peak = (logs > padded[:-2] + _LEAST_RISE) & (logs >= padded[2:] - _LEAST_RISE)
        peaks = np.r_[y[is_peak & (logs > LOG_ZERO / 2)], y[logs.argmax()]]
        # Of the two narrowest pieces around a break, the one that holds it has the larger error.
        # Widths differ by powers of 2, so one within 1.5 times another is not the wider.
        errors, beside = np.r_[0, self._errors, 0], np.r_[np.inf, widths, np.inf]
        narrowest = ~wide & (widths < 1.5 * np.minimum(beside[:-2], beside[2:]))
        broken = narrowest & (self._errors >= np.maximum(errors[:-2], errors[2:]))
        unresolved = wide & (self._errors > 100 * self._tolerance)
        before, after = left[broken] - _CLEAR_OF_A_JUMP, right[broken] + _CLEAR_OF_A_JUMP
        return peaks, np.r_[before, after, right[unresolved]]
