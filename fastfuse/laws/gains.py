"""The law of a sensor's power gain: atoms, and a density of its logarithm held as a table."""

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

# A table ends where the log density has fallen to this, or at these values of ln G. Beyond the
# upper one a squared energy would overflow.
_DEPTH, _REACH = -235.0, (-500.0, 120.0)
_NEVER = -1000.0  # stands for the logarithm of 0
_KNOTS = np.array([-np.inf, -16, -3, 0, 3, 9, np.inf])  # in widths from the middle


def _row(log_f: Callable[[Floats], Floats]) -> Callable[[Ints, Floats], Floats]:
    return lambda _, y: log_f(y)


@dataclass(frozen=True)
class LogLaw:
    """The law of y = ln G, where that has a density.

    Attributes:
        table: ln of the density, of P(Y ≤ y) and of P(Y > y).
        knots: Where an integral over it should start its panels. The first and last are its ends.
        middle, width: About its median and its deviation.
        error, lost: The relative error of a probability, and what lies beyond the ends.
    """

    table: Table
    knots: Floats
    middle: float
    width: float
    error: float
    lost: float

    @classmethod
    def of(
        cls,
        log_density: Callable[[Floats], Floats],
        middle: float,
        width: float,
        support: tuple[float, float],
        depth: float = _DEPTH,
    ) -> "LogLaw":
        """Tabulate a density of y, out to `depth` on both sides."""

        def floored(y: Floats) -> Floats:
            with np.errstate(all="ignore"):
                logs = log_density(y)
            return np.where(np.abs(logs) < -_NEVER, logs, _NEVER)

        def end(limit: float) -> float:
            y = middle + (limit - middle) * np.r_[0, np.geomspace(1e-12, 1, 41)]
            for _ in range(2):
                last = np.flatnonzero(np.r_[True, floored(y[1:]) > depth])[-1]
                y = np.linspace(y[last], y[min(last + 1, y.size - 1)], 17)
            return float(y[-1])

        ends = [end(float(np.clip(limit, *_REACH))) for limit in support]
        knots = np.clip(middle + width * _KNOTS, ends[0], ends[1])
        pdf = tabulate(lambda _, y: [floored(y)], knots[:, None], _NEVER)
        # What lies beyond an end that is not the support's is at most about the density there.
        beyond = np.where(np.isclose(ends, support), -np.inf, pdf(0, np.array(ends)))
        masses = log_integral(_row(lambda y: pdf(0, y)), np.column_stack([pdf.left, pdf.right]))
        before = np.logaddexp.accumulate(np.r_[beyond[0], masses])
        after = np.logaddexp.accumulate(np.r_[beyond[1], masses[::-1]])[::-1]
        total = float(log_sum(masses))

        def all_three(_: Ints, y: Floats) -> list[Floats]:
            flat = y.ravel()
            piece = np.maximum(np.searchsorted(pdf.left, flat, side="right") - 1, 0)
            below, above = (
                log_integral(_row(lambda u: pdf(0, u)), np.column_stack([flat, side[piece]]))
                for side in (pdf.left, pdf.right)
            )
            tails = np.logaddexp(before[piece], below), np.logaddexp(after[piece + 1], above)
            logs = pdf(0, flat), *tails
            return [np.maximum(each - total, _NEVER).reshape(y.shape) for each in logs]

        table = tabulate(all_three, np.r_[pdf.left, ends[1]][:, None], _NEVER)
        lost = float(np.exp(beyond).sum() * max(1.0, 10 * width))
        return cls(table, knots, middle, width, 2 * abs(total) + 1e-9, lost)

    def times(self, other: "LogLaw") -> "LogLaw":
        """The law of the product of two independent gains."""

        def log_density(y: Floats) -> Floats:
            flat = y.reshape(-1, 1)
            knots = np.hstack([np.tile(self.knots, (y.size, 1)), flat - other.knots])
            low = np.maximum(self.knots[0], flat - other.knots[-1])
            high = np.maximum(np.minimum(self.knots[-1], flat - other.knots[0]), low)
            return log_integral(
                lambda i, u: self.table(0, u) + other.table(0, flat[i, 0] - u),
                np.clip(knots, low, high),
            ).reshape(y.shape)

        low, high = self.knots[[0, -1]] + other.knots[[0, -1]]
        width = math.hypot(self.width, other.width)
        # Nearer its own ends than this depth, the product would show that the factors have ends.
        law = LogLaw.of(log_density, self.middle + other.middle, width, (low, high), 0.85 * _DEPTH)
        return replace(law, lost=law.lost + self.lost + other.lost)

    def shifted(self, values: Floats, weights: Floats) -> "LogLaw":
        """The law of the product with a gain that takes rising, positive `values`."""
        y = np.log(values)
        y, weights = condensed(y, weights / weights.sum(), np.floor(4 * y / self.width))

        def log_density(points: Floats) -> Floats:
            own = points[..., None] - y
            inside = (own >= self.knots[0]) & (own <= self.knots[-1])
            return log_sum(np.where(inside, self.table(0, own), -np.inf) + np.log(weights))

        mean = float(weights @ y)
        width = math.sqrt(self.width**2 + weights @ (y - mean) ** 2)
        support = self.knots[0] + y.min(), self.knots[-1] + y.max()
        law = LogLaw.of(log_density, self.middle + mean, width, support, 0.85 * _DEPTH)
        return replace(law, lost=law.lost + self.lost)

    def reach(self, tail: float) -> tuple[float, float]:
        """Values of y that leave less than `tail` on either side, or the ends."""
        edges = np.r_[self.table.left, self.knots[-1]]
        y = np.interp(np.arange(8 * edges.size - 7) / 8, np.arange(edges.size), edges)
        below, above = (self.table(0, y, which) < math.log(tail) for which in (1, 2))
        return y[below].max(initial=y[0]), y[above].min(initial=y[-1])


@dataclass(frozen=True, eq=False)
class GainLaw:
    """G takes rising `values` with probabilities `weights`, and otherwise follows `smooth`."""

    values: Floats
    weights: Floats
    smooth: LogLaw | None = None
    lost: float = 0.0

    @classmethod
    def listed(cls, values: Floats, weights: Floats) -> "GainLaw":
        """Atoms in any order."""
        distinct, index = np.unique(values[weights > 0], return_inverse=True)
        return cls(distinct, np.bincount(index, weights[weights > 0]).astype(np.float64))

    @classmethod
    def of(cls, distribution: Any) -> "GainLaw":
        """The law of a frozen SciPy distribution."""
        least, most = distribution.support()
        if hasattr(distribution, "pmf"):
            if hasattr(distribution.dist, "xk"):
                values = distribution.dist.xk + (least - distribution.dist.xk[0])
                return cls.listed(values.astype(np.float64), distribution.dist.pk)
            values = least + np.arange(min(most - least + 1, MAX_ROWS), dtype=np.float64)
            if (lost := float(distribution.sf(values[-1]))) > 1e-12:
                raise InputError(f"a discrete distribution may take at most {MAX_ROWS:,} values")
            weights = distribution.pmf(values)
            law = cls.listed(values, weights * (weights > math.exp(_DEPTH)))
            return replace(law, lost=lost + math.exp(_DEPTH) * (weights[-1] < math.exp(_DEPTH)))
        with np.errstate(divide="ignore"):
            low, middle, high, *ends = np.log([*distribution.ppf([0.16, 0.5, 0.84]), least, most])
        smooth = LogLaw.of(
            lambda y: distribution.logpdf(np.exp(y)) + y, middle, (high - low) / 2, tuple(ends)
        )
        return cls(np.empty(0), np.empty(0), smooth, smooth.lost)

    @property
    def middle(self) -> float:
        """About the median."""
        if self.smooth and self.weights.sum() < 0.5:
            return math.exp(self.smooth.middle)
        return float(self.values[np.argmax(np.cumsum(self.weights) >= 0.5)])

    def reach(self, tail: float) -> tuple[float, float]:
        """Gains that leave less than `tail` on either side, or the ends."""
        ends = np.r_[self.values, np.exp(self.smooth.reach(tail)) if self.smooth else []]
        return ends.min(), ends.max()


def product(laws: list[GainLaw]) -> GainLaw:
    """The law of the product of independent gains, each of which has atoms or a density alone."""

    def both(a: GainLaw, b: GainLaw) -> GainLaw:
        if a.values.size * b.values.size > 100 * MAX_ROWS:
            raise InputError("fading has too many combinations of discrete gains")
        values, weights = np.outer(a.values, b.values), np.outer(a.weights, b.weights)
        return GainLaw.listed(values.ravel(), weights.ravel())

    lost = sum(law.lost for law in laws)
    atoms = reduce(both, [law for law in laws if not law.smooth], ONE)
    dense = tuple(law for law in laws if law.smooth)
    if not dense or not atoms.values[-1]:
        return replace(atoms, lost=lost)
    smooth, zero = _smooth_product(dense), atoms.values == 0
    if atoms is not ONE:
        smooth = smooth.shifted(atoms.values[~zero], atoms.weights[~zero])
    return GainLaw(atoms.values[zero], atoms.weights[zero], smooth, lost + smooth.lost)


ONE = GainLaw(np.ones(1), np.ones(1))


@lru_cache(maxsize=256)
def _smooth_product(laws: tuple[GainLaw, ...]) -> LogLaw:
    return reduce(LogLaw.times, [law.smooth for law in laws if law.smooth])


@lru_cache(maxsize=1024)
def law_of(factor: RandomGain, parameter: float) -> GainLaw | None:
    """The law of a factor at one sensor, or None if it is always 1."""
    distribution = factor.law(parameter)
    return None if distribution is None else GainLaw.of(distribution)


def laws_by_sensor(
    factors: tuple[RandomGain, ...], rows: Floats | None, dof: Floats
) -> tuple[list[GainLaw], Ints]:
    """The distinct laws of the product of `factors` and a random row, and each sensor's."""
    parameters = [np.broadcast_to(factor.parameter(dof), dof.shape) for factor in factors]
    table = np.vstack([*parameters, *([] if rows is None else [rows])]).T
    if (table == table[0]).all():
        distinct, index = table[:1], np.zeros(dof.size, np.int64)
    else:
        distinct, index = np.unique(table, axis=0, return_inverse=True)
    laws = []
    for own in distinct:
        parts = [law_of(f, float(p)) for f, p in zip(factors, own, strict=False)]
        if rows is not None:
            parts.append(GainLaw.listed(own[len(factors) :], np.full(len(rows), 1 / len(rows))))
        laws.append(product([part for part in parts if part]))
    return laws, index.ravel()
