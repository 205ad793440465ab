"""The law of a sensor's power gain G: atoms, and a density of ln G that is held as a table."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from fastfuse.model.checks import InputError
from fastfuse.model.fading import MAX_ROWS, RandomGain
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.piecewise import Table, tabulate
from fastfuse.numerics.quadrature import condensed, log_integral, log_sum

LOGPDF, LOGCDF, LOGSF = range(3)  # the functions in the table of a `LogLaw`

_DEPTH = -235.0  # a table ends where the log density has fallen to this, about 1e-102
# Nearer its own ends than this depth, a product would show that its factors' tables have ends.
_PRODUCT_DEPTH = 0.85 * _DEPTH
_WIDEST = -500.0, 120.0  # of ln G in a table. Beyond the second, a squared energy would overflow
_LOG_ZERO = -1000.0  # stands for the logarithm of 0, which no polynomial could fit
_KNOTS = np.array([-np.inf, -16, -3, 0, 3, 9, np.inf])  # in widths from the middle
_TABLE_ERROR = 1e-9  # relative; ten times what the fits aim for
_MAX_LEFT_OUT = 1e-12  # of a discrete distribution, beyond the values that are listed
_MAX_MISSED = 1e-4  # of a distribution's total probability, by its density or its listed values
_MAX_PRODUCTS = 100 * MAX_ROWS  # of the values of discrete factors


def _check_total(total: float) -> None:
    if not abs(total - 1) <= _MAX_MISSED:
        raise InputError(
            f"the fading's distribution cannot be used: its pdf or pmf adds up to {total:.6g}, "
            "not to 1. It may have a peak too narrow to find, or atoms beside a density"
        )


def _last_above(log_f: Callable[[Floats], Floats], start: float, end: float, depth: float) -> float:
    """A point just past the last one, from `start` towards `end`, at which log_f exceeds depth."""
    y = start + (end - start) * np.r_[0, np.geomspace(1e-12, 1, 41)]
    for _ in range(2):  # a look on a logarithmic scale, and then a finer one
        last = np.flatnonzero(np.r_[True, log_f(y[1:]) > depth])[-1]
        y = np.linspace(y[last], y[min(last + 1, y.size - 1)], 17)
    return float(y[-1])


@dataclass(frozen=True)
class LogLaw:
    """The law of Y = ln G, where that has a density.

    Attributes:
        table: `LOGPDF`, `LOGCDF` and `LOGSF` as functions of y.
        knots: Where an integral over it should start its panels. The first and last are its ends.
        middle, width: About its median and its standard deviation.
        error: The relative error of a probability.
        left_out: The probability beyond the ends.
        total: What the density that it was made from integrated to, before it was scaled to 1.
    """

    table: Table
    knots: Floats
    middle: float
    width: float
    error: float
    left_out: float
    total: float

    @classmethod
    def of(
        cls,
        logpdf: Callable[[Floats], Floats],
        middle: float,
        width: float,
        support: tuple[float, float],
        depth: float = _DEPTH,
    ) -> "LogLaw":
        """Tabulate a density of y, out to `depth` on both sides, and its two integrals."""

        def finite_logpdf(y: Floats) -> Floats:
            with np.errstate(all="ignore"):
                logs = logpdf(y)
            return np.where(np.abs(logs) < -_LOG_ZERO, logs, _LOG_ZERO)

        limits = np.clip(support, *_WIDEST).tolist()
        ends = [_last_above(finite_logpdf, middle, limit, depth) for limit in limits]
        knots = np.clip(middle + width * _KNOTS, ends[0], ends[1])
        pdf = tabulate(lambda _, y: [finite_logpdf(y)], knots[:, None], _LOG_ZERO)

        def log_mass(start: Floats, end: Floats) -> Floats:
            return log_integral(lambda _, y: pdf(0, y), np.column_stack([start, end]))

        # What lies beyond an end that is not the support's is at most about the density there.
        beyond = np.where(np.isclose(ends, support), -np.inf, pdf(0, np.array(ends)))
        masses = log_mass(pdf.left, pdf.right)
        before_piece = np.logaddexp.accumulate(np.r_[beyond[0], masses])
        from_piece_on = np.logaddexp.accumulate(np.r_[beyond[1], masses[::-1]])[::-1]
        log_total = float(log_sum(masses))

        def functions(_: Ints, points: Floats) -> list[Floats]:
            y = points.ravel()
            piece = np.maximum(np.searchsorted(pdf.left, y, side="right") - 1, 0)
            below = np.logaddexp(before_piece[piece], log_mass(pdf.left[piece], y))
            above = np.logaddexp(from_piece_on[piece + 1], log_mass(y, pdf.right[piece]))
            return [
                np.maximum(logs - log_total, _LOG_ZERO).reshape(points.shape)
                for logs in (pdf(0, y), below, above)
            ]

        table = tabulate(functions, np.r_[pdf.left, ends[1]][:, None], _LOG_ZERO)
        left_out = float(np.exp(beyond).sum() * max(1.0, 10 * width))
        error = 2 * abs(log_total) + _TABLE_ERROR
        return cls(table, knots, middle, width, error, left_out, math.exp(log_total))

    def logpdf(self, y: Floats) -> Floats:
        """ln of the density."""
        return self.table(0, y, LOGPDF)

    def logcdf(self, y: Floats) -> Floats:
        """ln P(Y ≤ y)."""
        return self.table(0, y, LOGCDF)

    def logsf(self, y: Floats) -> Floats:
        """ln P(Y > y)."""
        return self.table(0, y, LOGSF)

    def times(self, other: "LogLaw") -> "LogLaw":
        """The law of the product of two independent gains: f(y) = ∫ f₁(u)·f₂(y − u) du."""

        def logpdf(points: Floats) -> Floats:
            y = points.reshape(-1, 1)
            knots = np.hstack([np.tile(self.knots, (y.size, 1)), y - other.knots])
            low = np.maximum(self.knots[0], y - other.knots[-1])
            high = np.maximum(np.minimum(self.knots[-1], y - other.knots[0]), low)
            return log_integral(
                lambda row, u: self.logpdf(u) + other.logpdf(y[row, 0] - u),
                np.clip(knots, low, high),
            ).reshape(points.shape)

        low, high = self.knots[[0, -1]] + other.knots[[0, -1]]
        width = math.hypot(self.width, other.width)
        law = LogLaw.of(logpdf, self.middle + other.middle, width, (low, high), _PRODUCT_DEPTH)
        return replace(law, left_out=law.left_out + self.left_out + other.left_out)

    def times_atoms(self, values: Floats, weights: Floats) -> "LogLaw":
        """The law of the product with a gain that takes rising, positive `values`.

        It is a mixture of shifted copies: f(y) = Σ weight·f₁(y − ln value).
        """
        shifts = np.log(values)
        # The density is smooth over a quarter of its width, so the shifts in each quarter are
        # merged into a few.
        quarter = np.floor(4 * shifts / self.width)
        shifts, weights = condensed(shifts, weights / weights.sum(), quarter)

        def logpdf(points: Floats) -> Floats:
            y = points[..., None] - shifts
            inside = (y >= self.knots[0]) & (y <= self.knots[-1])
            return log_sum(np.where(inside, self.logpdf(y), -np.inf) + np.log(weights))

        mean = float(weights @ shifts)
        width = math.sqrt(self.width**2 + weights @ (shifts - mean) ** 2)
        support = self.knots[0] + shifts.min(), self.knots[-1] + shifts.max()
        law = LogLaw.of(logpdf, self.middle + mean, width, support, _PRODUCT_DEPTH)
        return replace(law, left_out=law.left_out + self.left_out)

    def support(self, tail: float) -> tuple[float, float]:
        """Values of y that leave less than `tail` on either side, or else the table's ends."""
        edges = np.r_[self.table.left, self.knots[-1]]
        eighths_of_pieces = np.arange(8 * edges.size - 7) / 8
        y = np.interp(eighths_of_pieces, np.arange(edges.size), edges)
        far_below, far_above = self.logcdf(y) < math.log(tail), self.logsf(y) < math.log(tail)
        return y[far_below].max(initial=y[0]), y[far_above].min(initial=y[-1])


@dataclass(frozen=True, eq=False)
class GainLaw:
    """G takes rising `values` with probabilities `weights`, and otherwise follows `density`.

    `left_out` is the probability that is in neither.
    """

    values: Floats
    weights: Floats
    density: LogLaw | None = None
    left_out: float = 0.0

    @classmethod
    def listed(cls, values: Floats, weights: Floats) -> "GainLaw":
        """Atoms in any order."""
        distinct, index = np.unique(values[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(index, weights[weights > 0]).astype(np.float64))

    @classmethod
    def of(cls, distribution: Any) -> "GainLaw":
        """The law of a frozen SciPy distribution."""
        if hasattr(distribution, "pmf"):
            return cls._of_discrete(distribution)
        with np.errstate(divide="ignore"):
            low, middle, high = np.log(distribution.ppf([0.16, 0.5, 0.84]))  # a normal's ±1 σ
            least, greatest = np.log(distribution.support())
        density = LogLaw.of(
            lambda y: distribution.logpdf(np.exp(y)) + y,
            middle,
            (high - low) / 2,
            (least, greatest),
        )
        _check_total(density.total + density.left_out if density.total < 1 else density.total)
        return cls(np.empty(0), np.empty(0), density, density.left_out)

    @classmethod
    def _of_discrete(cls, distribution: Any) -> "GainLaw":
        family, least = distribution.dist, distribution.support()[0]
        if hasattr(family, "xk"):  # made from a list of values
            return cls.listed((family.xk + (least - family.xk[0])).astype(np.float64), family.pk)
        # SciPy's pmf(x) is 0 unless x − loc is exactly whole, which rounding often prevents. So
        # the probabilities are those of the same distribution without its shift.
        shapes = {name: value for name, value in distribution.kwds.items() if name != "loc"}
        unshifted = family(*distribution.args[: family.numargs], **shapes)
        first, last = unshifted.support()
        steps = np.arange(min(last - first + 1, MAX_ROWS), dtype=np.float64)
        if (left_out := float(unshifted.sf(first + steps[-1]))) > _MAX_LEFT_OUT:
            raise InputError(f"a discrete distribution may take at most {MAX_ROWS:,} values")
        weights, rarest = unshifted.pmf(first + steps), math.exp(_DEPTH)
        _check_total(weights.sum())
        if weights[-1] < rarest:
            left_out += rarest
        return replace(cls.listed(least + steps, weights * (weights > rarest)), left_out=left_out)

    @property
    def middle(self) -> float:
        """About the median."""
        if self.density and self.weights.sum() < 0.5:
            return math.exp(self.density.middle)
        return float(self.values[np.argmax(np.cumsum(self.weights) >= 0.5)])

    def support(self, tail: float) -> tuple[float, float]:
        """Gains that leave less than `tail` on either side, or else the ends."""
        ends = np.r_[self.values, np.exp(self.density.support(tail)) if self.density else []]
        return ends.min(), ends.max()


_ONE = GainLaw(np.ones(1), np.ones(1))


def _product_of_atoms(first: GainLaw, second: GainLaw) -> GainLaw:
    if first.values.size * second.values.size > _MAX_PRODUCTS:
        raise InputError("fading has too many combinations of discrete gains")
    values, weights = np.outer(first.values, second.values), np.outer(first.weights, second.weights)
    return GainLaw.listed(values.ravel(), weights.ravel())


@lru_cache(maxsize=256)
def _product_of_densities(laws: tuple[GainLaw, ...]) -> LogLaw:
    return reduce(LogLaw.times, [law.density for law in laws if law.density])


def product(laws: list[GainLaw]) -> GainLaw:
    """The law of the product of independent gains, each of which has atoms or a density alone."""
    left_out = sum(law.left_out for law in laws)
    atoms = reduce(_product_of_atoms, [law for law in laws if not law.density], _ONE)
    continuous = tuple(law for law in laws if law.density)
    if not continuous or not atoms.values.any():
        return replace(atoms, left_out=left_out)
    density, zero = _product_of_densities(continuous), atoms.values == 0
    if atoms is not _ONE:
        density = density.times_atoms(atoms.values[~zero], atoms.weights[~zero])
    return GainLaw(atoms.values[zero], atoms.weights[zero], density, left_out + density.left_out)


@lru_cache(maxsize=1024)
def law_of(factor: RandomGain, parameter: float) -> GainLaw | None:
    """The law of a factor at one sensor, or None if it is always 1."""
    distribution = factor.law(parameter)
    return None if distribution is None else GainLaw.of(distribution)


def laws_by_sensor(
    factors: tuple[RandomGain, ...], rows: Floats | None, dof: Floats
) -> tuple[list[GainLaw], Ints]:
    """The distinct laws of the product of `factors` and a random row, and each sensor's index."""
    parameters = [np.broadcast_to(factor.parameter(dof), dof.shape) for factor in factors]
    # A row for each sensor: the parameters of its factors, and then its gains in `rows`.
    table = np.vstack([*parameters, *([] if rows is None else [rows])]).T
    if (table == table[0]).all():
        distinct, index = table[:1], np.zeros(dof.size, np.int64)
    else:
        distinct, index = np.unique(table, axis=0, return_inverse=True)
    laws = []
    for own in distinct:
        parts = [law_of(f, float(parameter)) for f, parameter in zip(factors, own, strict=False)]
        if rows is not None:
            parts.append(GainLaw.listed(own[len(factors) :], np.full(len(rows), 1 / len(rows))))
        laws.append(product([part for part in parts if part]))
    return laws, index.ravel()
