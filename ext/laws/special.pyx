"""The χ² law and piecewise series, over flat arrays."""

import numpy as np

from libc.math cimport NAN, lgamma
from libc.stdint cimport int64_t


cdef extern from "laws/chisquare.h" nogil:
    enum:
        FF_DEBYE_TERMS, FF_TAIL_NODES, FF_CELL_NODES

    ctypedef double ff_debye_row[9]

    ctypedef struct ff_chi_square:
        const ff_debye_row *debye
        const double *tail_rule
        const double *cell_rule
        double dof, nc, log_gamma

    double ff_log_chi_square(const ff_debye_row *debye, double x, double dof, double nc,
                             double log_gamma)
    void ff_log_tails(const ff_chi_square *law, double x, double *tails)
    double ff_log_interval(const ff_chi_square *law, double low, double width)

cdef extern from "laws/chebyshev.h" nogil:
    double ff_chebyshev(const double *series, size_t size, double t)

DEBYE_TERMS, TAIL_NODES, CELL_NODES = FF_DEBYE_TERMS, FF_TAIL_NODES, FF_CELL_NODES
FUNCTIONS = ["density", "tails", "interval"]


def chi_square(str function, const double[::1] tables not None, const double[:, ::1] rows not None):
    """Logarithms of one of `FUNCTIONS`, for the rows dof, nc, x and, for an interval, its width.

    `tables` has Debye's polynomials, and then the rules for a tail and for a cell.
    """
    cdef int which = FUNCTIONS.index(function)
    cdef Py_ssize_t rules = FF_DEBYE_TERMS * (FF_DEBYE_TERMS + 1), i
    if tables.shape[0] != rules + 2 * (FF_TAIL_NODES + FF_CELL_NODES):
        raise ValueError("the tables have the wrong length")
    if rows.shape[0] != 3 + (which == 2):
        raise ValueError(f"got {rows.shape[0]} arguments for the {function}")
    cdef double[:, ::1] out = np.empty((rows.shape[1], 1 + (which == 1)))
    cdef const double *rule = &tables[rules]
    cdef ff_chi_square law = ff_chi_square(
        <const ff_debye_row *>&tables[0], rule, rule + 2 * FF_TAIL_NODES, NAN, 0, 0
    )
    with nogil:
        for i in range(rows.shape[1]):
            if rows[0, i] != law.dof:
                law.dof, law.log_gamma = rows[0, i], lgamma(rows[0, i] / 2)
            law.nc = rows[1, i]
            if not (law.dof > 0 and law.nc >= 0):
                out[i, 0] = out[i, which == 1] = NAN
            elif which == 0:
                out[i, 0] = ff_log_chi_square(law.debye, rows[2, i], law.dof, law.nc, law.log_gamma)
            elif which == 1:
                ff_log_tails(&law, rows[2, i], &out[i, 0])
            else:
                out[i, 0] = ff_log_interval(&law, rows[2, i], rows[3, i])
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
