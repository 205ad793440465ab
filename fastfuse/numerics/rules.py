"""The constants of the native laws: the struct `ff_rules` of ext/laws/types.h."""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from fastfuse._ext.special import CELL_NODES, DEBYE_TERMS, PANEL, TAIL_NODES
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.piecewise import interpolation
from fastfuse.numerics.quadrature import gauss_legendre, lobatto


def _debye_polynomials() -> Floats:
    """uₖ(p)/pᵏ as polynomials in p², by the recurrence of DLMF 10.41.9."""
    u, terms = np.ones(1), np.zeros((DEBYE_TERMS, DEBYE_TERMS + 1))
    for k in range(1, DEBYE_TERMS + 1):
        by_slope = np.convolve([0, 0, 1 / 2, 0, -1 / 2], polynomial.polyder(u))
        by_integral = polynomial.polyint(np.convolve([1 / 8, 0, -5 / 8], u))
        u = np.asarray(polynomial.polyadd(by_slope, by_integral), np.float64)
        terms[k - 1, : k + 1] = u[k::2]
    return terms


@cache
def native_rules() -> Floats:
    """The fields of the struct, end to end."""
    (cell_nodes, cell_weights), spare = gauss_legendre(CELL_NODES), (0, PANEL - CELL_NODES)
    lobatto_nodes, to_legendre = lobatto(PANEL)
    chebyshev_nodes, to_chebyshev = interpolation(PANEL, with_ends=True)
    fields = [
        _debye_polynomials(),
        *gauss_legendre(TAIL_NODES),
        np.pad(cell_nodes, spare, mode="edge"),
        np.pad(cell_weights, spare),
        lobatto_nodes,
        to_legendre[[0, -2, -1]],
        chebyshev_nodes,
        to_chebyshev.T,
    ]
    return np.concatenate([field.ravel() for field in fields])
