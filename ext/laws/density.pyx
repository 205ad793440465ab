"""The densities of ext/laws/types.h as objects, which keep their parts alive and free their tables.

X is an energy over the mean noise energy, or a gain. A density is that of u = ln X, at t = ln ξ.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, isfinite, isnan, lgamma, log
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from fastfuse._ext.paths cimport (
    FF_FIXED_SIGNAL,
    FF_GAMMA_VARIABLE,
    FF_LEAF,
    FF_NORMAL_LOG,
    FF_OVER_ATOMS,
    FF_OVER_GAIN,
    FF_RICE_POWER,
    FF_TABLE,
    FF_U,
    FF_UNIFORM_LOG,
    ff_density,
    ff_form,
    ff_patch,
    ff_path,
    ff_rules,
    tuned_path,
)


cdef extern from "simd/path.h":
    enum:
        FF_PANEL, FF_MAX_KNOTS, FF_MAX_PEAKS

MAX_KNOTS, MAX_PEAKS = FF_MAX_KNOTS, FF_MAX_PEAKS

cdef enum:
    POINTS_AT_ONCE = 256  # between looks at Ctrl-C. Each may have to fit a few patches

cdef size_t all_bytes = 0, all_failures = 0


cdef extern from * nogil:
    """
    static void ff_forget(size_t *bytes, size_t size)
    {
        __atomic_fetch_sub(bytes, size, __ATOMIC_RELAXED);
    }
    """
    void ff_forget(size_t *bytes, size_t size)


def table_bytes():
    """The memory of all tables that are alive."""
    return all_bytes


cdef size_t free_patches(ff_patch *patch, size_t series_bytes) noexcept:
    if patch == NULL:
        return 0
    cdef size_t size = sizeof(ff_patch) + (series_bytes if patch.axis == FF_LEAF else 0)
    size += free_patches(patch.halves[0], series_bytes)
    size += free_patches(patch.halves[1], series_bytes)
    free(patch)
    return size


cdef const double[::1] checked(values, str name, Py_ssize_t least, Py_ssize_t most):
    """A private copy of finite, rising numbers."""
    cdef const double[::1] own = np.array(values, np.float64, ndmin=1)
    cdef Py_ssize_t i
    if not least <= own.shape[0] <= most:
        raise ValueError(f"got {own.shape[0]} {name}")
    for i in range(own.shape[0]):
        if not isfinite(own[i]) or (i and own[i] < own[i - 1]):
            raise ValueError(f"the {name} must be finite, and rise")
    return own


cdef class Density:
    """An `ff_density`. The functions of this module make them."""

    cdef ff_density own
    cdef ff_patch *root
    cdef list held

    def __init__(self):
        raise TypeError("a Density is made by a function of its module")

    def __dealloc__(self):
        cdef size_t rows = 1 if self.own.is_line else FF_PANEL
        ff_forget(&all_bytes, free_patches(self.root, rows * FF_PANEL * sizeof(double)))

    cdef Density derived(self, ff_form form):
        """A density of another form, with this one inside it and the same landmarks."""
        cdef Density made = Density.__new__(Density)
        made.held, made.own.form, made.own.inner = [self], form, &self.own
        made.own.rules, made.own.dof, made.own.width = self.own.rules, self.own.dof, self.own.width
        made.own.knots, made.own.knot_count = self.own.knots, self.own.knot_count
        made.own.peaks, made.own.peak_count = self.own.peaks, self.own.peak_count
        return made

    cdef set_peaks(self, peaks):
        cdef const double[::1] own = checked(peaks, "peaks", 1, FF_MAX_PEAKS)
        self.held.append(own)
        self.own.peaks, self.own.peak_count = &own[0], own.shape[0]

    def as_gain(self, knots, peaks, double width):
        """The same function, with the landmarks that a gain needs to be a `weight` or a factor."""
        cdef const double[::1] own = checked(knots, "knots", 2, FF_MAX_KNOTS)
        cdef Density made = Density.__new__(Density)
        made.held, made.own = [self, own], self.own
        made.own.knots, made.own.knot_count, made.own.width = &own[0], own.shape[0], width
        made.set_peaks(peaks)
        return made

    def mean_over(self, Density weight not None, double along_u, double along_t):
        """The mean of this at (u + along_u·y, t + along_t·y), where y has the density `weight`."""
        if not (weight.own.knot_count and (self.own.dof or self.own.knot_count)):
            raise ValueError("a gain needs its knots before it is integrated over")
        cdef Density made = self.derived(FF_OVER_GAIN)
        made.held.append(weight)
        made.own.weight, made.own.along_u, made.own.along_t = &weight.own, along_u, along_t
        if not along_u:
            made.own.peaks, made.own.peak_count = weight.own.peaks, weight.own.peak_count
        return made

    def mean_over_atoms(self, log_atoms, log_weights):
        """The mean of this at (u, t + y), where y takes rising values with some probabilities."""
        count = len(checked(log_atoms, "atoms", 1, 1 << 40))
        if np.shape(log_weights) != (count,):
            raise ValueError("each atom needs a weight")
        cdef double[:, ::1] padded = np.empty((2, count + -count % FF_PANEL))
        rows = np.asarray(padded)
        rows[:, :count] = log_atoms, log_weights
        rows[:, count:] = [log_atoms[count - 1]], [-1e300]  # atoms without weight
        cdef Density made = self.derived(FF_OVER_ATOMS)
        made.held.append(padded)
        made.own.log_atoms, made.own.log_weights = &padded[0, 0], &padded[1, 0]
        made.own.atom_count = padded.shape[1]
        lowest, highest = self.own.peaks[0], self.own.peaks[self.own.peak_count - 1]
        made.set_peaks([lowest + log_atoms[0], highest + log_atoms[count - 1]])
        return made

    def line(self, double t=0, double depth=INFINITY):
        """A table of this at one t, which then stands for any."""
        cdef Density made = self.surface(False, depth)
        made.own.is_line, made.own.pinned = True, t
        return made

    def surface(self, bint scales=False, double depth=INFINITY):
        """A table of this. If it `scales`, its patches follow a peak that lies at X = 1 + ξ."""
        cdef Density made = self.derived(FF_TABLE)
        made.own.root, made.own.bytes, made.own.scales = &made.root, &all_bytes, scales
        made.own.depth, made.own.failures = depth, &all_failures
        return made


cdef Density closed_form(const double[::1] rules, ff_form form, double shape, double constant):
    if rules.shape[0] * sizeof(double) != sizeof(ff_rules):
        raise ValueError("the rules have the wrong length")
    if not (0 <= shape < INFINITY and isfinite(constant)):
        raise ValueError(f"a density cannot have the parameter {shape}")
    cdef Density made = Density.__new__(Density)
    made.held, made.own.rules = [rules], <const ff_rules *>&rules[0]
    made.own.form, made.own.shape, made.own.constant = form, shape, constant
    made.set_peaks(0)
    return made


def fixed_signal(rules, double dof):
    """X = χ²(dof, dof·ξ)/dof."""
    cdef Density made = closed_form(rules, FF_FIXED_SIGNAL, dof / 2, lgamma(dof / 2))
    made.own.dof = dof
    return made


def gamma_variable(rules, double shape, double log_peak, bint is_energy=False):
    """X is a gamma variable of mean 1, whose density there is exp(log_peak); an energy 1 + ξ times
    that."""
    cdef Density made = closed_form(rules, FF_GAMMA_VARIABLE, shape, log_peak)
    made.own.scales, made.own.dof = is_energy, 2 * shape * is_energy
    return made


def rice_power(rules, double k):
    """X = χ²(2, 2k)/(2 + 2k)."""
    return closed_form(rules, FF_RICE_POWER, k, 0)


def normal_log(rules, double deviation):
    """ln X is normal, with the mean 0."""
    return closed_form(rules, FF_NORMAL_LOG, deviation, -log(2 * M_PI) / 2 - log(deviation))


def uniform_log(rules, double reach):
    """ln X is uniform over ±reach, which must be the ends of its knots."""
    return closed_form(rules, FF_UNIFORM_LOG, reach, -log(2 * reach))


cdef grow_tree(ff_patch **place, const double[::1] edges, const double[:, ::1] series):
    """Patches for some pieces, each pair of halves with as many pieces as each other."""
    global all_bytes
    cdef Py_ssize_t count = series.shape[0], half = count // 2
    cdef size_t size = sizeof(ff_patch) + (FF_PANEL * sizeof(double) if count == 1 else 0)
    cdef ff_patch *patch = <ff_patch *>calloc(1, size)
    if patch == NULL:
        raise MemoryError
    place[0] = patch
    ff_forget(&all_bytes, -size)
    patch.low[FF_U], patch.high[FF_U], patch.cut = edges[0], edges[count], edges[half]
    patch.axis = FF_LEAF if count == 1 else FF_U
    if count == 1:
        memcpy(patch.series, &series[0, 0], FF_PANEL * sizeof(double))
    else:
        grow_tree(&patch.halves[0], edges[: half + 1], series[:half])
        grow_tree(&patch.halves[1], edges[half:], series[half:])


def from_pieces(rules, edges, const double[:, ::1] series not None):
    """A table of given Chebyshev series between `edges`. Beyond its ends it keeps their values."""
    cdef const double[::1] own = checked(edges, "edges", 2, 1 << 40)
    if not (series.shape[0] == own.shape[0] - 1 and series.shape[1] == FF_PANEL):
        raise ValueError("the series do not fit their edges")
    cdef Density made = closed_form(rules, FF_TABLE, 0, 0)
    made.own.is_line, made.own.root = True, &made.root
    grow_tree(&made.root, own, series)
    return made


cdef class Densities:
    """Some densities, each at its own t. A row of the arrays that it is given names one of them."""

    cdef list held
    cdef const double[::1] t
    cdef const size_t[::1] addresses

    def __cinit__(self, densities, index, t):
        """Entry i is `densities[index[i]]` at `t[i]`."""
        self.held, self.t = list(densities), np.array(t, np.float64)
        own = np.array([<size_t>&(<Density?>each).own for each in self.held], np.uintp)
        self.addresses = own[index]
        if self.addresses.shape[0] != self.t.shape[0] or not np.isfinite(self.t).all():
            raise ValueError("each entry needs a finite t")

    cdef check(self, const int64_t[::1] entry, const double[::1] u):
        cdef Py_ssize_t i
        if entry.shape[0] != u.shape[0]:
            raise ValueError("each point needs an entry")
        for i in range(entry.shape[0]):
            if not (0 <= entry[i] < self.t.shape[0] and isfinite(u[i])):
                raise ValueError(f"there is no entry {entry[i]}, or its point is not finite")

    cdef object filled(self, double[::1] out, size_t earlier_failures):
        cdef Py_ssize_t i
        if all_failures != earlier_failures:
            raise MemoryError("no room for the table of a law")
        for i in range(out.shape[0]):
            if isnan(out[i]):
                raise FloatingPointError("the density of a law came out as NaN")
            if out[i] < -1e299:
                out[i] = -INFINITY
        return out.base

    def logpdf(self, const int64_t[::1] entry not None, const double[::1] u not None):
        """ln of the density at each point."""
        self.check(entry, u)
        cdef const ff_path *kernels = tuned_path()
        cdef double[::1] out = np.empty(u.shape[0])
        cdef Py_ssize_t first = 0, end, stop
        cdef size_t failures = all_failures
        while first < u.shape[0]:
            stop = min(first + POINTS_AT_ONCE, u.shape[0])
            with nogil:
                while first < stop:
                    end = first + 1
                    while end < stop and entry[end] == entry[first]:
                        end += 1
                    kernels.log_densities(<const ff_density *>self.addresses[entry[first]],
                                          self.t[entry[first]], &u[first], end - first, &out[first])
                    first = end
            PyErr_CheckSignals()
        return self.filled(out, failures)

    def log_mass(self, const int64_t[::1] entry not None, const double[::1] start not None,
                 const double[::1] width not None):
        """ln P(u lies between start and start + width), for tables. A width may be ±∞."""
        self.check(entry, start)
        if width.shape[0] != start.shape[0]:
            raise ValueError("each start needs a width")
        if any((<Density>each).own.form != FF_TABLE for each in self.held):
            raise ValueError("only a table has the probability of an interval")
        cdef const ff_path *kernels = tuned_path()
        cdef double[::1] out = np.empty(start.shape[0])
        cdef Py_ssize_t first, i
        cdef size_t failures = all_failures
        for first in range(0, start.shape[0], POINTS_AT_ONCE):
            with nogil:
                for i in range(first, min(first + POINTS_AT_ONCE, start.shape[0])):
                    out[i] = kernels.table_mass(<const ff_density *>self.addresses[entry[i]],
                                                self.t[entry[i]], start[i], width[i])
            PyErr_CheckSignals()
        return self.filled(out, failures)
