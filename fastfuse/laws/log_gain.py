"""The law of Y = ln G, for a power gain G that has a density."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from fastfuse._ext import density as native
from fastfuse.laws.fitted_density import LOG_ZERO, FittedDensity, LogDensity, at_one_t, finite
from fastfuse.numerics import chisquare
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.quadrature import condensed, log_sum
from fastfuse.numerics.rules import native_rules

# A law ends where its log density has fallen to a depth. That of a SciPy distribution may underflow
# soon after the first. A closed form goes on, since an end is a kink in the energy's law, however
# far out, and kinks are costly to tabulate.
_DEPTH, _DEPTH_OF_A_CLOSED_FORM = -650.0, -1e6
_DEPTH_OF_A_JUMP = -300.0  # an end or a break at a lower log density does not count as a jump
_SHARE_OF_DEPTH = 0.85  # nearer its own ends, a product would show that its factors have ends
_WIDEST = -500.0, 120.0  # of ln G. Beyond the second, a squared energy would overflow
_KNOTS = np.array([-np.inf, -16, -3, 0, 3, 9, np.inf])  # in widths from the middle
_ONE_DEVIATION = np.array([0.16, 0.5, 0.84])  # the quantiles at a normal's −σ, 0 and σ
_TABLE_ERROR = 2e-9  # relative; five times that of a native table
_SEARCHES = 12  # for parts of a distribution that its fit has missed
_MOST_LANDMARKS = native.MAX_KNOTS // 2  # from which the fit of a product starts
_SAME_PLACE, _SAME_KINK = 1e-13, 1e-9  # the second takes in the knots on both sides of a jump
_SLIVER = 5e-11  # between the knots around a kink, where a product needs no closer look
_LACKING = 1e-6  # more than the slivers around a product's jumps can hold
# A density with jumps is multiplied by each of up to so many atoms. More are merged in groups.
_EXACT_COPIES, _GROUPS_OF_COPIES = 256, 32
_FIRST_LOOK, _SECOND_LOOK = np.r_[0, np.geomspace(1e-12, 1, 41)], np.linspace(0, 1, 17)
_GRID_POINTS = 256  # at which the tails are known


def _last_above(log_f: LogDensity, start: float, end: float, depth: float) -> float:
    """A point just past the last one, from `start` towards `end`, at which log_f exceeds depth."""
    y = start + (end - start) * _FIRST_LOOK
    for _ in range(2):  # a look on a logarithmic scale, and then a finer one
        last = np.append(True, log_f(y[1:]) > depth).nonzero()[0][-1]
        y = y[last] * (1 - _SECOND_LOOK) + y[min(last + 1, y.size - 1)] * _SECOND_LOOK
    return float(y[-1])


def _outline(
    logpdf: LogDensity,
    middle: float,
    width: float,
    support: tuple[float, float],
    depth: float,
    inside: tuple[float, float] | None = None,
) -> tuple[Floats, float]:
    """Knots from one end of a law to the other, and a bound on the probability beyond them.

    The ends are sought from the middle, or where the law may have gaps, from two points `inside`.
    """
    searches = zip(inside or (middle, middle), np.clip(support, *_WIDEST).tolist(), strict=True)
    low, high = ends = np.array([_last_above(logpdf, *search, depth) for search in searches])
    # What lies beyond an end that is not the support's is at most about the density there.
    beyond = np.exp(logpdf(ends))[~np.isclose(ends, support)].sum() * max(1.0, 10 * width)
    return np.unique(np.clip(middle + width * _KNOTS, low, high)), float(beyond)


def _thinned(values: Floats, count: int, gap: float = _SAME_PLACE) -> Floats:
    """At most `count` of some values, in rising order: the first and the last in each cell.

    The cells are `gap` wide, or as much wider as they must be. So an isolated peak keeps its ends.
    """
    values = np.unique(values)
    while True:
        new_cell = np.diff(np.floor((values - values[0]) / gap)) > 0
        values, gap = values[np.append(True, new_cell) | np.append(new_cell, True)], 2 * gap
        if values.size <= count:
            return np.asarray(values)


@dataclass(frozen=True, eq=False)
class LogLaw:
    """The law of ln G.

    Attributes:
        function, table: Its native density in the form that is quickest to evaluate, and as a
            table, which also has the probabilities of intervals.
        knots: Where an integral over it should start its panels. The first and last are its ends.
        peaks: Its likeliest values.
        middle, width: About its median and its standard deviation.
        depth: The log density at its ends, unless those are the ends of its support.
        error: The relative error of a probability.
        left_out: The probability beyond the ends.
        total: What the density that it was made from integrated to, before it was scaled to 1.
        jumps: Whether the density has jumps or kinks, at its ends or between them.
    """

    function: native.Density
    table: native.Density
    knots: Floats
    peaks: Floats
    middle: float
    width: float
    depth: float
    error: float
    left_out: float
    total: float = 1.0
    jumps: bool = False

    @classmethod
    def _of_closed_form(cls, density: native.Density, middle: float, width: float) -> "LogLaw":
        """For a density with one peak, at about 0."""
        whole_line, depth, peaks = (-math.inf, math.inf), _DEPTH_OF_A_CLOSED_FORM, np.zeros(1)
        knots, beyond = _outline(lambda y: at_one_t(density, y), middle, width, whole_line, depth)
        function = density.as_gain(knots, peaks, width)
        table = function.line()
        return cls(function, table, knots, peaks, middle, width, depth, _TABLE_ERROR, beyond)

    @classmethod
    def gamma(cls, shape: float) -> "LogLaw":
        """G is a gamma variable of mean 1."""
        return cls._of_closed_form(gamma_variable(shape), *_gamma_bulk(shape))

    @classmethod
    def rice(cls, k: float) -> "LogLaw":
        """G is the power of a Rice variable, of mean 1."""
        like_gamma = _gamma_bulk((k + 1) ** 2 / (2 * k + 1))  # the shape of the same variance
        return cls._of_closed_form(native.rice_power(native_rules(), k), *like_gamma)

    @classmethod
    def log_normal(cls, deviation: float) -> "LogLaw":
        """ln G is normal, with the mean 0."""
        return cls._of_closed_form(native.normal_log(native_rules(), deviation), 0.0, deviation)

    @classmethod
    def of_distribution(cls, distribution: Any) -> "LogLaw":
        """G has a frozen, continuous SciPy distribution."""
        with np.errstate(divide="ignore"):
            middle, width = _middle_and_width(distribution.ppf(_ONE_DEVIATION))
            least, greatest = np.log(distribution.support())
        logpdf = finite(lambda y: distribution.logpdf(np.exp(y)) + y)
        knots, beyond = _outline(logpdf, middle, width, (least, greatest), _DEPTH)
        fitted = FittedDensity(logpdf, knots)
        for _ in range(_SEARCHES):
            if not (missed := fitted.missed_places(distribution).clip(*_WIDEST)).size:
                break
            # What lies beyond a gap may reach on to the end of the support.
            low = _last_above(logpdf, missed.min(), max(least, _WIDEST[0]), _DEPTH)
            high = _last_above(logpdf, missed.max(), min(greatest, _WIDEST[1]), _DEPTH)
            knots = np.union1d(knots, [low, *missed, high])
            fitted = FittedDensity(logpdf, knots)
        return cls._of_fit(fitted, middle, width, _DEPTH, beyond)

    @classmethod
    def _of_fit(
        cls, fitted: FittedDensity, middle: float, width: float, depth: float, beyond: float
    ) -> "LogLaw":
        peaks, breaks = fitted.peaks_and_breaks()
        knots = np.r_[fitted.knots, peaks, breaks].clip(*fitted.knots[[0, -1]])
        knots, peaks = _thinned(knots, native.MAX_KNOTS), _thinned(peaks, native.MAX_PEAKS)
        table, error = fitted.scaled().as_gain(knots, peaks, width), fitted.error + _TABLE_ERROR
        total = math.exp(fitted.log_total)
        jumps = bool(at_one_t(table, np.append(breaks, knots[[0, -1]])).max() > _DEPTH_OF_A_JUMP)
        return cls(table, table, knots, peaks, middle, width, depth, error, beyond, total, jumps)

    def logpdf(self, y: Floats) -> Floats:
        """ln of the density."""
        return at_one_t(self.function, y)

    def log_between(self, low: Floats, high: Floats) -> Floats:
        """ln P(low < Y ≤ high), between the ends."""
        return at_one_t(self.table, low, high - low)

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats]:
        """Points from end to end, closest in the middle, and ln of the tails on their two sides."""
        low, high = np.arcsinh((self.knots[[0, -1]] - self.middle) / self.width)
        y = self.middle + self.width * np.sinh(np.linspace(low, high, _GRID_POINTS)[1:-1])
        y = np.union1d(y, self.knots)
        masses = self.log_between(y[:-1], y[1:])
        below = np.logaddexp.accumulate(np.append(-np.inf, masses))
        return y, below, np.logaddexp.accumulate(np.append(-np.inf, masses[::-1]))[::-1]

    def log_tails(self, y: Floats) -> tuple[Floats, Floats]:
        """ln P(Y ≤ y) and ln P(Y > y), or `LOG_ZERO` if that is greater."""
        points, below, above = self._grid
        y = np.clip(y, points[0], points[-1])
        after = np.minimum(points.searchsorted(y, side="right"), points.size - 1)
        to_before, to_after = (at_one_t(self.table, y, points[k] - y) for k in (after - 1, after))
        lower = np.logaddexp(below[after - 1], to_before)
        upper = np.logaddexp(above[after], to_after)
        return lower.clip(LOG_ZERO, 0), upper.clip(LOG_ZERO, 0)

    def support(self, tail: float) -> tuple[float, float]:
        """Values of y that leave no more than `tail` on either side, or else the ends."""
        y, below, above = self._grid
        depth = math.log(tail)
        first, from_end = (tails.searchsorted(depth, "right") for tails in (below, above[::-1]))
        return y[first - 1], y[-from_end]

    @property
    def is_plain(self) -> bool:
        """Whether it has one peak and no jumps, so that its middle and its width describe it."""
        return self.peaks.size == 1 and not self.jumps

    @property
    def _blur(self) -> float:
        """A product has no narrower feature than this, since a plain factor smooths them out."""
        return self.width if self.is_plain else _SAME_KINK

    def _landmarks(self) -> Floats:
        return np.union1d(_thinned(self.knots, _MOST_LANDMARKS), self.peaks)

    @classmethod
    def _through(
        cls, logpdf: LogDensity, places: Floats, middle: float, width: float, depth: float
    ) -> "LogLaw":
        """Fit a product that may have gaps. Rising `places` mark its ends, peaks and jumps."""
        logpdf, support = finite(logpdf), (places[0], places[-1])
        tried = np.union1d(places, (places[1:] + places[:-1]) / 2).clip(*_WIDEST)
        inside = tried[logpdf(tried) > depth][[0, -1]]
        knots, beyond = _outline(logpdf, middle, width, support, depth, tuple(inside))
        knots = np.union1d(knots, places.clip(*knots[[0, -1]]))
        fitted = FittedDensity(logpdf, knots, _TABLE_ERROR, _SLIVER)
        # Probability that the fit lacks may belong anywhere, even in a far tail.
        lacking = -math.expm1(fitted.log_total)
        return cls._of_fit(fitted, middle, width, depth, beyond + lacking * (lacking > _LACKING))

    def times(self, other: "LogLaw") -> "LogLaw":
        """The law of the product of two independent gains: f(y) = ∫ f₁(y − x)·f₂(x) dx."""
        exact = self.function.mean_over(other.function, along_u=-1, along_t=0)
        logpdf = partial(at_one_t, exact)
        middle, width = self.middle + other.middle, math.hypot(self.width, other.width)
        depth = _SHARE_OF_DEPTH * max(self.depth, other.depth)
        if self.is_plain and other.is_plain:
            low, high = self.knots[[0, -1]] + other.knots[[0, -1]]
            knots, beyond = _outline(logpdf, middle, width, (low, high), depth)
            peaks = self.peaks + other.peaks
            table = exact.line().as_gain(knots, peaks, width)
            law = LogLaw(table, table, knots, peaks, middle, width, depth, _TABLE_ERROR, beyond)
        else:
            sums = np.add.outer(self._landmarks(), other._landmarks())
            places = _thinned(sums, _MOST_LANDMARKS, max(self._blur, other._blur))
            law = LogLaw._through(logpdf, places, middle, width, depth)
        error, left_out = self.error + other.error, self.left_out + other.left_out
        return replace(law, error=law.error + error, left_out=law.left_out + left_out)

    def _groups_of(self, shifts: Floats) -> Floats:
        """Numbers rising shifts by groups, each of which may be merged into a few.

        A density is smooth over a quarter of its width, unless it jumps.
        """
        quarter = np.floor(4 * shifts / self.width)
        if not self.jumps:
            return quarter
        if shifts.size <= _EXACT_COPIES:
            return np.arange(shifts.size, dtype=np.float64)
        share_of_span = (shifts - shifts[0]) / np.ptp(shifts)
        return np.asarray(quarter + np.floor(_GROUPS_OF_COPIES * share_of_span))

    def times_atoms(self, values: Floats, weights: Floats) -> "LogLaw":
        """The law of the product with a gain that takes rising, positive `values`.

        It is a mixture of shifted copies: f(y) = Σ weight·f₁(y − ln value).
        """
        shifts = np.log(values)
        shifts, weights = condensed(shifts, weights / weights.sum(), self._groups_of(shifts))

        def logpdf(points: Floats) -> Floats:
            y = points[..., None] - shifts
            inside = (y >= self.knots[0]) & (y <= self.knots[-1])
            return log_sum(np.where(inside, self.logpdf(y), -np.inf) + np.log(weights))

        mean = float(weights @ shifts)
        width = math.sqrt(self.width**2 + weights @ (shifts - mean) ** 2)
        # A copy that is narrow beside the distance to the next could otherwise be passed over.
        places = _thinned(np.add.outer(self._landmarks(), shifts), _MOST_LANDMARKS, self._blur)
        law = LogLaw._through(logpdf, places, self.middle + mean, width, _SHARE_OF_DEPTH * _DEPTH)
        return replace(law, error=law.error + self.error, left_out=law.left_out + self.left_out)


def gamma_variable(shape: float, is_energy: bool = False) -> native.Density:
    """The native density of ln X for a gamma variable of mean 1, or for a Gaussian signal."""
    dof = 2 * shape  # X is χ²(dof)/dof, whose density at 1 needs care where dof is large
    log_peak = math.log(dof) + float(chisquare.logpdf(dof, dof, 0)[0])
    return native.gamma_variable(native_rules(), shape, log_peak, is_energy)


def _middle_and_width(gains_at_one_deviation: Floats) -> tuple[float, float]:
    low, middle, high = np.log(gains_at_one_deviation).tolist()
    return middle, (high - low) / 2


def _gamma_bulk(shape: float) -> tuple[float, float]:
    return _middle_and_width(np.asarray(special.gammaincinv(shape, _ONE_DEVIATION) / shape, float))
