"""The χ² law over flat arrays."""

import numpy as np

from fastfuse._ext.paths cimport (
    FF_LOG_INTERVAL,
    FF_LOG_TAILS,
    ff_chi_square_function,
    ff_path,
    ff_rules,
    tuned_path,
)


cdef extern from "simd/path.h":
    enum:
        FF_PANEL, FF_DEBYE_TERMS, FF_TAIL_NODES, FF_CELL_NODES

PANEL, DEBYE_TERMS, TAIL_NODES, CELL_NODES = FF_PANEL, FF_DEBYE_TERMS, FF_TAIL_NODES, FF_CELL_NODES
FUNCTIONS = ["density", "tails", "interval"]


def chi_square(str function, const double[::1] rules not None, const double[:, ::1] rows not None):
    """Logarithms of one of `FUNCTIONS`, for the rows dof, nc, x and, for an interval, its width.

    `rules` is an `ff_rules`.
    """
    cdef ff_chi_square_function which = FUNCTIONS.index(function)
    cdef const ff_path *kernels = tuned_path()
    if rules.shape[0] * sizeof(double) != sizeof(ff_rules):
        raise ValueError("the rules have the wrong length")
    if rows.shape[0] != 3 + (which == FF_LOG_INTERVAL):
        raise ValueError(f"got {rows.shape[0]} arguments for the {function}")
    result = np.empty((rows.shape[1], 1 + (which == FF_LOG_TAILS)))
    cdef double[:, ::1] out = result
    with nogil:
        kernels.chi_square_rows(
            <const ff_rules *>&rules[0], which, &rows[0, 0], rows.shape[1], &out[0, 0]
        )
    return result
