"""The χ²(dof, nc) law of a standardised energy, in logarithms so that no tail underflows.

A likelihood ratio needs the H0 probability of cells where only H1 has mass, such as e⁻⁴⁰⁰⁰⁰.
SciPy serves the body of the law; beyond it, tails are integrals of the log density.
"""

from functools import cache

import numpy as np
from numpy.polynomial import Polynomial, legendre, polynomial
from numpy.typing import ArrayLike
from scipy import special

from fastfuse.model.checks import Floats

# From this value of √(order² + nc·x) on, nine terms of Debye's series give 1e-14.
_DEBYE_FROM = 50.0
# SciPy's series slow down and lose digits for larger parameters and smaller tails.
_SCIPY_MEAN, _SCIPY_TAIL = 1e4, 1e-30
_TINY = 1e-300
_BATCH = 8192  # integrals at a time, which keeps their nodes in the cache


def _arrays(*values: ArrayLike) -> list[Floats]:
    return list(np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, np.float64)) for v in values)))


@cache
def _debye_terms() -> list[Floats]:
    """uₖ(p)/pᵏ as polynomials in p², by the recurrence of DLMF 10.41.9."""
    p, u, terms = Polynomial([0, 1]), Polynomial([1]), []
    for k in range(1, 9):
        u = p**2 * (1 - p**2) * u.deriv() / 2 + ((1 - 5 * p**2) * u).integ() / 8
        terms.append(np.asarray(u.coef[k::2], np.float64))
    return terms


@cache
def gauss_legendre(nodes: int) -> tuple[Floats, Floats]:
    """Quadrature nodes and weights on (0, 1)."""
    x, w = legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


def _debye_density(x: Floats, order: float, nc: Floats, radius: Floats) -> Floats:
    # In w, which solves x = 2·order·w + nc·w², the large terms of the exponent cancel on paper.
    w = x / (order + radius)
    excess = (x - 2 * order - nc) / (2 * order + nc * (w + 1))
    log_w = np.where(w < 0.5, np.log(np.maximum(w, 5e-324)), np.log1p(np.maximum(excess, -0.5)))
    series, p2 = np.zeros_like(x), (order / radius) ** 2
    for term in reversed(_debye_terms()):
        series = (series + polynomial.polyval(p2, term)) / radius
    exponent = -nc * excess * excess / 2 - order * (excess - log_w)
    return np.asarray(exponent - np.log(8 * np.pi * radius) / 2 + np.log1p(series))


def log_density(x: ArrayLike, dof: int, nc: ArrayLike) -> Floats:
    """ln f(x), for x ≥ 0."""
    x, nc = _arrays(np.maximum(x, _TINY), nc)
    order = dof / 2 - 1
    radius = np.sqrt(order * order + nc * x)
    far = radius >= _DEBYE_FROM
    result = np.empty(x.shape)
    if far.any():
        result[far] = _debye_density(x[far], order, nc[far], radius[far])
    x, nc = x[~far], nc[~far]
    central = order * np.log(x / 2) - x / 2 - special.gammaln(dof / 2) - np.log(2)
    result[~far] = central - nc / 2 + np.log(special.hyp0f1(dof / 2, nc * x / 4))
    return result


def _decay(root: Floats, dof: int, nc: Floats) -> Floats:
    """Roughly |d ln g / d root|, where g is the density of root = √x."""
    half = (dof - 1) / 2
    root = np.maximum(root, 1e-150)
    return np.asarray(np.abs((half + np.sqrt(half * half + nc * root * root)) / root - root))


def _log_integral(start: Floats, length: Floats, dof: int, nc: Floats, nodes: int) -> Floats:
    """ln P(start < √x < start + length). The density of √x is smooth and about 1 wide."""
    t, weights = gauss_legendre(nodes)
    result = np.empty(start.shape)
    for first in range(0, start.size, _BATCH):
        part = slice(first, first + _BATCH)
        root = np.maximum(start[part, None] + length[part, None] * t, 1e-150)
        logs = log_density(root * root, dof, nc[part, None]) + np.log(2 * root)
        peak = logs.max(axis=1)
        total = (np.exp(logs - peak[:, None]) * weights).sum(axis=1)
        result[part] = peak + np.log(total) + np.log(length[part])
    return result


def _scipy_tail(x: Floats, dof: int, nc: Floats, upper: bool) -> Floats:
    result = special.chdtrc(dof, x) if upper else special.chdtr(dof, x)
    if (shifted := nc > 0).any():
        from scipy.stats import ncx2  # slow to import

        result[shifted] = (ncx2.sf if upper else ncx2.cdf)(x[shifted], dof, nc[shifted])
    return result


def _log_near_tail(x: Floats, dof: int, nc: Floats) -> Floats:
    """ln P(X > x) above the mean and ln P(X ≤ x) below it."""
    upper, root = x > dof + nc, np.sqrt(np.maximum(x, 0))
    inside = (x > 0) & (x < np.inf)
    # SciPy raises where its series overflow, so it is not asked far from the mean.
    body = inside & (dof + nc < _SCIPY_MEAN) & (np.abs(root - np.sqrt(dof + nc)) < 12) & (x > 1e-4)
    tail = np.zeros(x.shape)
    for side in (False, True):
        if (ask := body & (upper == side)).any():
            tail[ask] = _scipy_tail(x[ask], dof, nc[ask], side)
    with np.errstate(divide="ignore"):
        result = np.log(tail)
    if (rest := inside & ~(tail > _SCIPY_TAIL)).any():
        root, upper, nc = root[rest], upper[rest], nc[rest]
        decay = _decay(root, dof, nc)
        # The density falls at least as exp(−decay·t − t²/2): by e⁻⁴⁰ within this length.
        length = 80 / (decay + np.hypot(decay, np.sqrt(80)))
        length = np.where(upper, length, np.minimum(length, root))
        result[rest] = _log_integral(np.where(upper, root, root - length), length, dof, nc, 32)
    return result


def _log_complement(log_p: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        log_p = np.minimum(log_p, 0)
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def log_tails(x: ArrayLike, dof: int, nc: ArrayLike) -> tuple[Floats, Floats]:
    """ln P(X ≤ x) and ln P(X > x), each to full relative precision."""
    x, nc = _arrays(x, nc)
    near = _log_near_tail(x, dof, nc)
    other, upper = _log_complement(near), x > dof + nc
    return np.where(upper, other, near), np.where(upper, near, other)


def log_interval(low: ArrayLike, width: ArrayLike, dof: int, nc: ArrayLike) -> Floats:
    """ln P(low < X ≤ low + width). The width stands apart, since it may be below an ulp."""
    low, width, nc = _arrays(low, width, nc)
    low, width = np.maximum(low, 0), np.maximum(width + np.minimum(low, 0), 0)
    start, result = np.sqrt(low), np.full(low.shape, -np.inf)
    with np.errstate(invalid="ignore", over="ignore"):
        length = width / (start + np.sqrt(low + width))
        # Tails of a narrow cell agree to many digits; four nodes integrate it to 1e-15.
        narrow = length * (1 + _decay(start, dof, nc)) < 0.02
    if narrow.any():
        result[narrow] = _log_integral(start[narrow], length[narrow], dof, nc[narrow], 4)
    if (wide := (width > 0) & ~narrow).any():
        low, nc = low[wide], nc[wide]
        below, above = log_tails(np.stack([low, low + width[wide]]), dof, nc)
        # Subtract within the nearer tail: 1 − cdf is 0 beyond 1e-16.
        outer, inner = np.where(low > dof + nc, above, below[::-1])
        result[wide] = outer + _log_complement(np.where(inner < outer, inner - outer, -np.inf))
    return result


def support(dof: int, nc: Floats, tail: float) -> tuple[Floats, Floats]:
    """A range with less than `tail` of the law on either side, by Birgé's inequalities."""
    t = -np.log(tail)
    reach = 2 * np.sqrt((dof + 2 * nc) * t)
    # Near 0, the central law's density without its exponential gives a closer limit: half of it.
    near_zero = np.exp((special.gammaln(dof / 2 + 1) - t) * 2 / dof)
    return np.maximum(dof + nc - reach, near_zero), dof + nc + reach + 2 * t
