"""The cumulants and the characteristic function of a tilted sum of independent terms."""

import numpy as np

from libc.math cimport INFINITY, log
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset

from fastfuse._ext.paths cimport ff_path, find_path


cdef extern from "simd/path.h" nogil:
    enum:
        FF_BLOCK


cdef extern from "exact/nodes.h" nogil:
    enum:
        FF_POWERS, FF_NODES, FF_RULES, FF_FURTHER

    ctypedef struct ff_segment:
        double left, right, codes

    ctypedef struct ff_rule:
        pass

    ctypedef struct ff_nodes:
        const ff_rule *rules
        double theta, frequency, least, left_out, error
        size_t count
        double *values
        double *weights
        double *slopes
        int failed

    void ff_place_nodes(ff_nodes *n, const double *atoms, size_t atom_count,
                        const ff_segment *segments, size_t segment_count)
    void ff_normalise(ff_nodes *n, double *moments)
    void ff_log_envelopes(const ff_nodes *n, double variance, double *logs)

NODES, RULES, FURTHER, GRAIN = FF_NODES, FF_RULES, FF_FURTHER, FF_BLOCK


cdef bint covers(const int64_t[::1] first, Py_ssize_t kinds, Py_ssize_t rows) noexcept:
    cdef Py_ssize_t i
    if first.shape[0] != kinds + 1 or first[0] != 0 or first[kinds] != rows:
        return False
    for i in range(kinds):
        if first[i] > first[i + 1]:
            return False
    return True


cdef release(ff_nodes *nodes):
    free(nodes.values)
    free(nodes.weights)
    free(nodes.slopes)
    if nodes.failed:
        raise MemoryError


cdef class Terms:
    """So many `copies` of each kind of term, whose rows start at `first_atom` and `first_segment`.

    An atom is its value and ln of its mass, a segment an `ff_segment`, and a rule an `ff_rule`.
    """

    cdef const int64_t[::1] copies, first_atom, first_segment
    cdef const double[:, ::1] atoms, segments, rules

    def __cinit__(self, copies, atoms, first_atom, segments, first_segment, rules):
        self.copies, self.atoms, self.first_atom = copies, atoms, first_atom
        self.segments, self.first_segment, self.rules = segments, first_segment, rules
        cdef Py_ssize_t kinds = self.copies.shape[0], i
        if not (
            self.atoms.shape[1] == 2
            and self.segments.shape[1] * sizeof(double) == sizeof(ff_segment)
            and self.rules.shape[0] == FF_RULES
            and self.rules.shape[1] * sizeof(double) == sizeof(ff_rule)
            and covers(self.first_atom, kinds, self.atoms.shape[0])
            and covers(self.first_segment, kinds, self.segments.shape[0])
            and copies.min() > 0
        ):
            raise ValueError("the arrays of the terms do not fit each other")
        cdef const ff_segment *each = <const ff_segment *>&self.segments[0, 0]
        for i in range(self.segments.shape[0]):
            if not (0 <= each[i].codes < 1 << FF_RULES and -2 < each[i].left < each[i].right < 2):
                raise ValueError(f"segment {i} has an impossible range or number of codes")

    cdef void place(self, ff_nodes *nodes, Py_ssize_t kind, double frequency, double least,
                    double *moments) noexcept nogil:
        cdef int64_t atom = self.first_atom[kind], segment = self.first_segment[kind]
        nodes.rules = <const ff_rule *>&self.rules[0, 0]
        nodes.frequency, nodes.least = frequency, least
        ff_place_nodes(nodes, &self.atoms[atom, 0], self.first_atom[kind + 1] - atom,
                       <const ff_segment *>&self.segments[segment, 0],
                       self.first_segment[kind + 1] - segment)
        ff_normalise(nodes, moments)

    def cumulants(self, double theta):
        """ln E exp(θ·S), and the mean and the variance of S when tilted by it."""
        cdef ff_nodes nodes
        cdef double own[3]
        cdef double value = 0, mean = 0, variance = 0
        cdef Py_ssize_t kind
        memset(&nodes, 0, sizeof(nodes))
        nodes.theta = theta
        with nogil:
            for kind in range(self.copies.shape[0]):
                self.place(&nodes, kind, 0, -INFINITY, own)
                value += self.copies[kind] * own[0]
                mean += self.copies[kind] * own[1]
                variance += self.copies[kind] * own[2]
        release(&nodes)
        return value, mean, variance

    def multiply(self, str path, double theta, double step, double drop, Py_ssize_t first,
                 Py_ssize_t end, double work, double[:, ::1] product not None):
        """Multiply `product` [(real, imaginary), k] by the tilted φ((k + 1)·step) of some kinds.

        Each is measured from its mean, and leaves out slices under `drop` of it. This stops after
        about `work` multiplications, and returns the next kind and, for those done: their mean,
        the share left out, ln of bounds on |φ| from the last frequency on and from `FURTHER` times
        that, their error, and the work.
        """
        cdef const ff_path *kernels = find_path(path)
        cdef size_t frequencies = product.shape[1], j
        cdef Py_ssize_t kinds = self.copies.shape[0]
        if product.shape[0] != 2 or frequencies % GRAIN or not 0 <= first <= end <= kinds:
            raise ValueError("the product needs two rows of whole grains, and kinds that exist")
        cdef double[::1] room = np.empty(2 * frequencies)
        cdef ff_nodes nodes
        cdef double own[3]
        cdef double logs[2]
        cdef double mean = 0, left_out = 0, near = 0, far = 0, error = 0, done = 0, copies
        memset(&nodes, 0, sizeof(nodes))
        nodes.theta = theta
        with nogil:
            while first < end and done < work and not nodes.failed:
                copies = self.copies[first]
                self.place(&nodes, first, 0, -INFINITY, own)
                if self.first_segment[first + 1] > self.first_segment[first]:
                    self.place(&nodes, first, step * frequencies, own[0] + log(drop), own)
                    left_out += copies * nodes.left_out * drop
                    ff_log_envelopes(&nodes, own[2], logs)
                    near, far = near + copies * logs[0], far + copies * logs[1]
                    error += copies * nodes.error
                mean += copies * own[1]
                for j in range(nodes.count):
                    nodes.values[j] = (nodes.values[j] - own[1]) * step
                kernels.multiply_waves(nodes.values, nodes.weights, nodes.count, self.copies[first],
                                       frequencies, &room[0], &product[0, 0])
                done += (nodes.count + 2.0) * (frequencies + 1000.0)
                first += 1
        release(&nodes)
        return first, (mean, left_out, near, far, error, done)
