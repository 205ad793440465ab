"""The χ²(dof, nc) law of a standardised energy, in logarithms so that no tail underflows.

A likelihood ratio needs the H0 probability of cells where only H1 has mass, such as e⁻⁴⁰⁰⁰⁰.
The functions themselves are in ext/laws/chisquare.h.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse._ext.special import chi_square
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.rules import native_rules


def _call(function: str, *arguments: Any) -> Floats:
    shape = np.broadcast(*arguments).shape or (1,)
    rows = np.empty((len(arguments), *shape))
    for index, argument in enumerate(arguments):
        rows[index] = argument
    results = chi_square(function, native_rules(), rows.reshape(len(rows), -1)).T
    return results.reshape(len(results), *shape)


def logpdf(x: ArrayLike, dof: ArrayLike, nc: ArrayLike) -> Floats:
    """ln f(x), for x ≥ 0."""
    return np.asarray(_call("density", dof, nc, x)[0])


def log_tails(x: ArrayLike, dof: ArrayLike, nc: ArrayLike) -> tuple[Floats, Floats]:
    """ln P(X ≤ x) and ln P(X > x), each to full relative precision."""
    below, above = _call("tails", dof, nc, x)
    return below, above


def log_interval(low: ArrayLike, width: ArrayLike, dof: ArrayLike, nc: ArrayLike) -> Floats:
    """ln P(low < X ≤ low + width). The width stands apart, since it may be below an ulp."""
    return np.asarray(_call("interval", dof, nc, low, width)[0])


def support(dof: Any, nc: Floats, tail: float) -> tuple[Floats, Floats]:
    """A range with less than `tail` of the law on either side, by Birgé's inequalities."""
    t = -np.log(tail)
    reach = 2 * np.sqrt((dof + 2 * nc) * t)
    # Near 0, the central law's density without its exponential gives a closer limit: half of it.
    near_zero = np.exp((special.gammaln(dof / 2 + 1) - t) * 2 / dof)
    return np.maximum(dof + nc - reach, near_zero), dof + nc + reach + 2 * t
