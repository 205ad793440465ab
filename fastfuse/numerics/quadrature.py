"""Integrals of positive functions, many at a time, in logarithms so that no tail underflows."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.threads import yield_if_stopped

RTOL = 1e-11

_NODES = 16
_MAX_ROUNDS = 50  # only a jump needs so many halvings, and its panel is then 1e-15 wide
_MAX_PANELS = 600  # in one integral; with more it is following rounding noise
_BATCH = 2048  # integrals at a time, to bound memory
_RULE_NODES = 5


@cache
def gauss_legendre(nodes: int) -> tuple[Floats, Floats]:
    """Quadrature nodes and weights on (0, 1)."""
    x, w = legendre.leggauss(nodes)
    return (x + 1) / 2, w / 2


@cache
def lobatto(nodes: int) -> tuple[Floats, Floats]:
    """Gauss–Lobatto nodes on [0, 1], and the matrix from values there to a Legendre series.

    Its first row is the weights. The ends are nodes, so no steep rise hides beside one.
    """
    x = np.r_[-1, np.sort(legendre.Legendre.basis(nodes - 1).deriv().roots().real), 1]
    return (x + 1) / 2, np.asarray(np.linalg.inv(legendre.legvander(x, nodes - 1)))


def log_sum(logs: Floats) -> Floats:
    """ln Σ exp, over the last axis."""
    peak = np.maximum(logs.max(axis=-1, initial=-np.inf), -1e300)
    with np.errstate(divide="ignore"):
        return np.asarray(peak + np.log(np.exp(logs - peak[..., None]).sum(axis=-1)))


def log_complement(log_p: Floats) -> Floats:
    """ln(1 − p)."""
    with np.errstate(divide="ignore"):
        log_p = np.minimum(log_p, 0)
        return np.where(log_p < -1, np.log1p(-np.exp(log_p)), np.log(-np.expm1(log_p)))


def _panels(
    log_f: Callable[[Ints, Floats], Floats], owner: Ints, left: Floats, right: Floats
) -> Floats:
    """Rows: the ends of each panel, and ln of its integral and of that one's error."""
    nodes, to_series = lobatto(_NODES)
    logs = log_f(owner[:, None], left[:, None] + (right - left)[:, None] * nodes)
    peak = np.maximum(logs.max(axis=1), -1e300)
    series = np.exp(logs - peak[:, None]) @ to_series[[0, -2, -1]].T
    mean = np.maximum(series[:, 0], 1e-300)
    # The rule is exact to twice the degree of the series, so its error is nearly the square of
    # the last coefficients'. Those that are down to the rounding of the logarithms count as 0.
    rough = np.abs(series[:, 1:]).sum(axis=1) / mean - 3e-14 * np.abs(peak)
    with np.errstate(divide="ignore"):
        value = peak + np.log(mean) + np.log(right - left)
    return np.stack([left, right, value, value + 1.6 * np.log(np.clip(rough, 1e-100, 1))])


def _integrate(log_f: Callable[[Ints, Floats], Floats], knots: Floats, first: int) -> Floats:
    owner, column = np.nonzero(knots[:, 1:] > knots[:, :-1])
    panels = _panels(log_f, owner + first, knots[owner, column], knots[owner, column + 1])
    for _ in range(_MAX_ROUNDS):
        yield_if_stopped()
        peak = np.full(len(knots), -1e300)
        np.maximum.at(peak, owner, panels[2])
        with np.errstate(divide="ignore"):
            total = peak + np.log(np.bincount(owner, np.exp(panels[2] - peak[owner]), len(knots)))
        halve = (panels[3] > total[owner] + np.log(RTOL)) & (panels[2] > -1e299)
        halve &= np.bincount(owner, minlength=1)[owner] < _MAX_PANELS
        if not halve.any():
            break
        left, right = panels[:2, halve]
        middle, twice = (left + right) / 2, np.tile(owner[halve], 2)
        ends = np.concatenate([left, middle]), np.concatenate([middle, right])
        panels = np.hstack([panels[:, ~halve], _panels(log_f, twice + first, *ends)])
        owner = np.concatenate([owner[~halve], twice])
    return np.where(total > -1e299, total, -np.inf)


def log_integral(log_f: Callable[[Ints, Floats], Floats], knots: Floats) -> Floats:
    """ln ∫ exp(log_f(row, x)) dx across each row of `knots`, to a relative `RTOL`.

    The knots come in any order. They must lie near any peak that is narrow beside the whole.
    """
    knots = np.sort(knots, axis=1)
    parts = [_integrate(log_f, knots[i : i + _BATCH], i) for i in range(0, len(knots), _BATCH)]
    return np.concatenate([np.empty(0), *parts])


def jacobi_rule(diagonal: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """Gauss nodes and weights from rows of recurrence coefficients, after Golub and Welsch."""
    size = diagonal.shape[1]
    matrix, index = np.zeros((len(diagonal), size, size)), np.arange(size)
    matrix[:, index, index], matrix[:, index[1:], index[:-1]] = diagonal, np.sqrt(squares)
    nodes, vectors = np.linalg.eigh(matrix)
    return nodes, vectors[:, 0] ** 2


def condensed(values: Floats, weights: Floats, group: Floats) -> tuple[Floats, Floats]:
    """Fewer atoms with the same first nine moments in each group, by Stieltjes' procedure.

    `values` rise, and `group` does not fall.
    """
    _, index, sizes = np.unique(group, return_inverse=True, return_counts=True)
    crowded = sizes[index] > 2 * _RULE_NODES
    if not crowded.any():
        return values, weights
    _, first, index = np.unique(index[crowded], return_index=True, return_inverse=True)
    x, w = values[crowded], weights[crowded]
    low, width = x[first], np.maximum.reduceat(x, first) - x[first]
    x, mass = (x - low[index]) / width[index], np.bincount(index, w)
    before, here, last = np.zeros(x.size), np.ones(x.size), mass
    diagonal, squares = [], []
    for _ in range(_RULE_NODES):
        norm = np.maximum(np.bincount(index, w * here * here), 1e-300)
        diagonal.append(np.bincount(index, w * here * here * x) / norm)
        squares.append(norm / last)
        before, here = here, (x - diagonal[-1][index]) * here - squares[-1][index] * before
        last = norm
    nodes, shares = jacobi_rule(np.transpose(diagonal), np.transpose(squares[1:]))
    nodes = low[:, None] + width[:, None] * np.clip(nodes, 0, 1)
    return (
        np.r_[values[~crowded], nodes.ravel()],
        np.r_[weights[~crowded], (mass[:, None] * shares).ravel()],
    )
