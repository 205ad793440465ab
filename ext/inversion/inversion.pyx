"""The tails of any sum of independent terms, by inverting its characteristic function.

docs/exact.md gives the method in seven steps. Each file below has one part of it, and uses those
before it. They are one module so that a map of thousands of points passes through no Python.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY,
    M_PI,
    NAN,
    ceil,
    exp,
    expm1,
    fabs,
    isfinite,
    log,
    log1p,
    nextafter,
    sqrt,
)
from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from fastfuse._ext.paths cimport (
    FF_BLOCK,
    FF_FURTHER,
    FF_NODES,
    FF_POWERS,
    FF_RULES,
    FF_SLICES,
    FF_SPREAD,
    ff_block,
    ff_nodes,
    ff_path,
    ff_rule,
    ff_segment,
    ff_slices,
    ff_term_law,
    tuned_path,
)
from fastfuse._ext.tilting cimport Cumulants, bracketed_newton, find_tilt, new_cumulants

from scipy.special import ndtri

from fastfuse._ext import tilting
from fastfuse.numerics.threads import ordered_map, yield_if_stopped

NODES, RULES = FF_NODES, FF_RULES

cdef double TINY = np.finfo(np.float64).tiny, LEAST_DEVIATION = tilting.LEAST_DEVIATION

include "spectrum.pxi"  # a characteristic function, and how a term enters it
include "signed_sum.pxi"  # what the method asks of a sum, and the sum that has a closed form
include "term_laws.pxi"  # the terms of any other sum, as they are handed in
include "trimming.pxi"  # cuts those down to what matters for one tail
include "trimmed_sum.pxi"  # their cumulants and their characteristic function
include "tilt.pxi"  # chooses the tilt and the period
include "series.pxi"  # sums the series, with all its errors
include "target.pxi"  # says whether a reading is good enough
include "refinement.pxi"  # adds frequencies until it is
include "summands.pxi"  # makes a sum for each case and tail
include "solver.pxi"  # aims at each tail, and aims again
