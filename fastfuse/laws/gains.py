"""The law of a sensor's power gain G, from those of its factors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from fastfuse.laws.cache import remembered
from fastfuse.laws.log_gain import LogLaw
from fastfuse.model.checks import InputError
from fastfuse.model.fading import MAX_ROWS, RandomGain
from fastfuse.numerics.arrays import Floats, Ints

_MAX_LEFT_OUT = 1e-12  # of a discrete distribution, beyond the values that are listed
_RAREST = 1e-102  # of the values that are listed
_MAX_MISSED = 1e-4  # of a distribution's total probability, by its density or its listed values
_MAX_PRODUCTS = 100 * MAX_ROWS  # of the values of discrete factors


def _check_total(total: float) -> None:
    if not abs(total - 1) <= _MAX_MISSED:
        raise InputError(
            f"the fading's distribution cannot be used: its pdf or pmf adds up to {total:.6g}, "
            "not to 1. It may have a peak too narrow to find, or atoms beside a density"
        )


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
    def continuous(cls, density: LogLaw) -> "GainLaw":
        """Without atoms."""
        return cls(np.empty(0), np.empty(0), density, density.left_out)

    @classmethod
    def of(cls, distribution: Any) -> "GainLaw":
        """The law of a frozen SciPy distribution."""
        if hasattr(distribution, "pmf"):
            return cls._of_discrete(distribution)
        density = LogLaw.of_distribution(distribution)
        # `left_out` is only a bound, so it may excuse a shortfall, but cannot make an excess.
        _check_total(max(density.total, min(density.total + density.left_out, 1)))
        return cls.continuous(density)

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
        weights = unshifted.pmf(first + steps)
        _check_total(weights.sum())
        if weights[-1] < _RAREST:
            left_out += _RAREST
        return replace(cls.listed(least + steps, weights * (weights > _RAREST)), left_out=left_out)

    @property
    def middle(self) -> float:
        """The median of a gain that has atoms alone."""
        return float(self.values[np.argmax(np.cumsum(self.weights) >= 0.5)])


def _product_of_atoms(first: GainLaw, second: GainLaw) -> GainLaw:
    if first.values.size * second.values.size > _MAX_PRODUCTS:
        raise InputError("fading has too many combinations of discrete gains")
    values, weights = np.outer(first.values, second.values), np.outer(first.weights, second.weights)
    return GainLaw.listed(values.ravel(), weights.ravel())


@remembered(256)
def _product_of_densities(densities: tuple[LogLaw, ...]) -> LogLaw:
    return reduce(LogLaw.times, densities)


class Factored(NamedTuple):
    """G as the product of a discrete gain and a continuous one. Either may be absent."""

    atoms: GainLaw | None = None
    density: LogLaw | None = None
    left_out: float = 0.0

    @classmethod
    def of(cls, factors: list[GainLaw]) -> "Factored":
        """The product of independent gains, each of which has atoms or a density alone."""
        discrete = [law for law in factors if not law.density]
        continuous = tuple(law.density for law in factors if law.density)
        atoms = reduce(_product_of_atoms, discrete) if discrete else None
        density = _product_of_densities(continuous) if continuous else None
        left_out = sum(law.left_out for law in discrete) + (density.left_out if density else 0)
        return cls(atoms, density, left_out)

    def multiplied(self) -> GainLaw:
        """The law of G itself. Beside a density, only a gain of 0 is still an atom."""
        atoms, density = self.atoms or GainLaw(np.ones(1), np.ones(1)), self.density
        if not density or not atoms.values.any():
            return replace(atoms, left_out=self.left_out)
        zero, left_out = atoms.values == 0, self.left_out
        if self.atoms:
            density = density.times_atoms(atoms.values[~zero], atoms.weights[~zero])
            left_out += density.left_out
        return GainLaw(atoms.values[zero], atoms.weights[zero], density, left_out)


# By a factor's `generator`. Any other kind is fitted to its SciPy distribution.
_CLOSED_FORMS: dict[str, Callable[[float], LogLaw]] = {
    "gamma": LogLaw.gamma,
    "rice": LogLaw.rice,
    "log-normal": LogLaw.log_normal,
}


@remembered(1024)
def law_of(factor: RandomGain, parameter: float) -> GainLaw | None:
    """The law of a factor at one sensor, or None if it is always 1."""
    if not factor.varies(parameter):
        return None
    if closed_form := _CLOSED_FORMS.get(factor.generator()):
        return GainLaw.continuous(closed_form(parameter))
    return GainLaw.of(factor.law(parameter))


def laws_by_sensor(
    factors: tuple[RandomGain, ...], rows: Floats | None, dof: Floats
) -> tuple[list[Factored], Ints]:
    """The distinct laws of the product of `factors` and a random row, and each sensor's index."""
    parameters = [np.broadcast_to(factor.parameter(dof), dof.shape) for factor in factors]
    if not parameters and rows is None:
        return [Factored()], np.zeros(dof.size, np.int64)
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
        laws.append(Factored.of([part for part in parts if part]))
    return laws, index.ravel()
