"""The χ²(dof, nc) law of a standardised energy, in logarithms so that no tail underflows.

A likelihood ratio needs the H0 probability of cells where only H1 has mass, such as e⁻⁴⁰⁰⁰⁰.
SciPy serves the body of the law; beyond it, tails are integrals of the log density.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy import special

from fastfuse._ext.special import DEBYE_TERMS, log_chi_square
from fastfuse.laws.quadrature import gauss_legendre, log_complement
from fastfuse.model.checks import Floats

# SciPy's series slow down and lose digits for larger parameters and smaller tails.
_SCIPY_MEAN, _SCIPY_TAIL = 1e4, 1e-30
_BATCH = 8192  # integrals at a time, which keeps their nodes in the cache


def _arrays(*values: ArrayLike) -> list[Floats]:
    return list(np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, np.float64)) for v in values)))


@cache
def _debye_terms() -> Floats:
    """uₖ(p)/pᵏ as polynomials in p², by the recurrence of DLMF 10.41.9."""
    p, u, terms = Polynomial([0, 1]), Polynomial([1]), np.zeros((DEBYE_TERMS, DEBYE_TERMS + 1))
    for k in range(1, DEBYE_TERMS + 1):
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        terms[k - 1, : k + 1] = u.coef[k::2]
    return terms


def log_density(x: ArrayLike, dof: ArrayLike, nc: ArrayLike) -> Floats:
    """ln f(x), for x ≥ 0."""
    arrays = _arrays(x, dof, nc)
    return log_chi_square(_debye_terms(), *(a.reshape(-1) for a in arrays)).reshape(arrays[0].shape)


def _decay(root: Floats, dof: Floats, nc: Floats) -> Floats:
    """Roughly |d ln g / d root|, where g is the density of root = √x."""
    half = (dof - 1) / 2
    root = np.maximum(root, 1e-150)
    return np.asarray(np.abs((half + np.sqrt(half * half + nc * root * root)) / root - root))


def _log_integral(start: Floats, length: Floats, dof: Floats, nc: Floats, nodes: int) -> Floats:
    """ln P(start < √x < start + length). The density of √x is smooth and about 1 wide."""
    t, weights = gauss_legendre(nodes)
    result = np.empty(start.shape)
    for first in range(0, start.size, _BATCH):
        part = slice(first, first + _BATCH)
        root = np.maximum(start[part, None] + length[part, None] * t, 1e-150)
        logs = log_density(root * root, dof[part, None], nc[part, None]) + np.log(2 * root)
        peak = logs.max(axis=1)
        total = (np.exp(logs - peak[:, None]) * weights).sum(axis=1)
        result[part] = peak + np.log(total) + np.log(length[part])
    return result


def _scipy_tail(x: Floats, dof: Floats, nc: Floats, upper: bool) -> Floats:
    result = special.chdtrc(dof, x) if upper else special.chdtr(dof, x)
    if (shifted := nc > 0).any():
        from scipy.stats import ncx2  # slow to import

        result[shifted] = (ncx2.sf if upper else ncx2.cdf)(x[shifted], dof[shifted], nc[shifted])
    return result


def _log_near_tail(x: Floats, dof: Floats, nc: Floats) -> Floats:
    """ln P(X > x) above the mean and ln P(X ≤ x) below it."""
    upper, root = x > dof + nc, np.sqrt(np.maximum(x, 0))
    inside = (x > 0) & (x < np.inf)
    # SciPy raises where its series overflow, so it is not asked far from the mean.
    body = inside & (dof + nc < _SCIPY_MEAN) & (np.abs(root - np.sqrt(dof + nc)) < 12) & (x > 1e-4)
    tail = np.zeros(x.shape)
    for side in (False, True):
        if (ask := body & (upper == side)).any():
            tail[ask] = _scipy_tail(x[ask], dof[ask], nc[ask], side)
    with np.errstate(divide="ignore"):
        result = np.log(tail)
    if (rest := inside & ~(tail > _SCIPY_TAIL)).any():
        root, upper, dof, nc = root[rest], upper[rest], dof[rest], nc[rest]
        decay = _decay(root, dof, nc)
        # The density falls at least as exp(−decay·t − t²/2): by e⁻⁴⁰ within this length.
        length = 80 / (decay + np.hypot(decay, np.sqrt(80)))
        length = np.where(upper, length, np.minimum(length, root))
        result[rest] = _log_integral(np.where(upper, root, root - length), length, dof, nc, 32)
    return result


def both_tails(near: Floats, upper: ArrayLike) -> tuple[Floats, Floats]:
    """ln of the lower and the upper tail, from the one that is the upper wherever `upper`."""
    near, other = np.minimum(near, 0), log_complement(near)
    return np.where(upper, other, near), np.where(upper, near, other)


def log_difference(below: Floats, above: Floats, upper: ArrayLike) -> Floats:
    """ln P(between two points), within the `upper` or the lower tail: 1 − cdf is 0 beyond 1e-16."""
    outer, inner = np.where(upper, above, below[::-1])
    with np.errstate(invalid="ignore"):
        return np.asarray(outer + log_complement(np.where(inner < outer, inner - outer, -np.inf)))


def log_tails(x: ArrayLike, dof: ArrayLike, nc: ArrayLike) -> tuple[Floats, Floats]:
    """ln P(X ≤ x) and ln P(X > x), each to full relative precision."""
    x, dof, nc = _arrays(x, dof, nc)
    return both_tails(_log_near_tail(x, dof, nc), x > dof + nc)


def log_interval(low: ArrayLike, width: ArrayLike, dof: ArrayLike, nc: ArrayLike) -> Floats:
    """ln P(low < X ≤ low + width). The width stands apart, since it may be below an ulp."""
    low, width, dof, nc = _arrays(low, width, dof, nc)
    low, width = np.maximum(low, 0), np.maximum(width + np.minimum(low, 0), 0)
    start, result = np.sqrt(low), np.full(low.shape, -np.inf)
    with np.errstate(invalid="ignore", over="ignore"):
        length = width / (start + np.sqrt(low + width))
        # Tails of a narrow cell agree to many digits; four nodes integrate it to 1e-15.
        narrow = length * (1 + _decay(start, dof, nc)) < 0.02
    if narrow.any():
        result[narrow] = _log_integral(start[narrow], length[narrow], dof[narrow], nc[narrow], 4)
    if (wide := (width > 0) & ~narrow).any():
        low, dof, nc = low[wide], dof[wide], nc[wide]
        below, above = log_tails(np.stack([low, low + width[wide]]), dof, nc)
        result[wide] = log_difference(below, above, low > dof + nc)
    return result


def support(dof: Any, nc: Floats, tail: float) -> tuple[Floats, Floats]:
    """A range with less than `tail` of the law on either side, by Birgé's inequalities."""
    t = -np.log(tail)
    reach = 2 * np.sqrt((dof + 2 * nc) * t)
    # Near 0, the central law's density without its exponential gives a closer limit: half of it.
    near_zero = np.exp((special.gammaln(dof / 2 + 1) - t) * 2 / dof)
    return np.maximum(dof + nc - reach, near_zero), dof + nc + reach + 2 * t
