"""The χ² density and piecewise series, over flat arrays."""

import numpy as np

from libc.math cimport NAN, lgamma
from libc.stdint cimport int64_t


cdef extern from "laws/special.h" nogil:
    enum:
        FF_DEBYE_TERMS

    ctypedef double ff_debye_row[9]

    double ff_log_chi_square(const ff_debye_row *debye, double x, double dof, double nc,
                             double log_gamma)
    double ff_chebyshev(const double *series, size_t size, double t)

DEBYE_TERMS = FF_DEBYE_TERMS


def log_chi_square(const double[:, ::1] debye not None, const double[:] x not None,
                   const double[:] dof not None, const double[:] nc not None):
    """ln of the density of χ²(dof, nc) at x."""
    if debye.shape[0] != FF_DEBYE_TERMS or debye.shape[1] != FF_DEBYE_TERMS + 1:
        raise ValueError("Debye's polynomials have the wrong shape")
    if not x.shape[0] == dof.shape[0] == nc.shape[0]:
        raise ValueError("x, dof and nc must have one length")
    cdef double[::1] out = np.empty(x.shape[0])
    cdef double last = NAN, log_gamma = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(x.shape[0]):
            if dof[i] != last:
                last, log_gamma = dof[i], lgamma(dof[i] / 2)
            out[i] = NAN if not (last > 0 and nc[i] >= 0) else ff_log_chi_square(
                <const ff_debye_row *>&debye[0, 0], x[i], last, nc[i], log_gamma
            )
    return np.asarray(out)


def evaluate(const int64_t[::1] first not None, const double[::1] left not None,
             const double[::1] right not None, const double[:, ::1] series not None,
             const int64_t[:] owner not None, const double[:] x not None):
    """Each owner's piecewise Chebyshev series. Beyond its ends it keeps its value there."""
    cdef Py_ssize_t i, low, high, middle, owners = first.shape[0] - 1
    cdef double t
    if not (
        left.shape[0] == right.shape[0] == series.shape[0]
        and series.shape[1] > 0
        and owner.shape[0] == x.shape[0]
    ):
        raise ValueError("the arrays of the series do not fit each other")
    for i in range(owner.shape[0]):
        if not (0 <= owner[i] < owners
                and 0 <= first[owner[i]] < first[owner[i] + 1] <= left.shape[0]):
            raise ValueError(f"owner {owner[i]} has no pieces")
    cdef double[::1] out = np.empty(x.shape[0])
    with nogil:
        for i in range(x.shape[0]):
            low, high = first[owner[i]], first[owner[i] + 1]
            while high - low > 1:
                middle = (low + high) // 2
                if left[middle] <= x[i]:
                    low = middle
                else:
                    high = middle
            t = 2 * (x[i] - left[low]) / (right[low] - left[low]) - 1
            t = (t if t < 1 else 1) if t > -1 else -1
            out[i] = ff_chebyshev(&series[low, 0], series.shape[1], t)
    return np.asarray(out)
