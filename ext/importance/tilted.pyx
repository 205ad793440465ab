"""Draws trials of S from a `fastfuse.simulation.importance.proposal.Proposal`."""

import numpy as np

from libc.stdint cimport int64_t, uint64_t


cdef extern from "importance/tilted.h" nogil:
    ctypedef struct ff_piece:
        pass

    ctypedef struct ff_tilted_cell:
        double piece

    void ff_add_tilted(const ff_tilted_cell *cells, const int64_t *below, size_t length,
                       const ff_piece *pieces, const uint64_t *bits, size_t count, double *sums,
                       double *log_weights)


cdef class Tilted:
    """A proposal, checked and laid out for the kernel."""

    cdef const double[:, ::1] cells
    cdef const double[:, :, ::1] pieces
    cdef const int64_t[::1] below, first, size

    def __cinit__(self, proposal):
        self.cells, self.pieces, self.below = proposal.cells, proposal.pieces, proposal.below
        self.first, self.size = proposal.first, proposal.size
        if (
            self.cells.shape[1] * sizeof(double) != sizeof(ff_tilted_cell)
            or self.pieces.shape[1] * self.pieces.shape[2] * sizeof(double) != sizeof(ff_piece)
            or self.below.shape[0] != self.cells.shape[0]
            or self.first.shape[0] != self.size.shape[0]
            or not np.all((proposal.first >= 0) & (proposal.size > 0))
            or not np.all(proposal.size <= self.cells.shape[0] - proposal.first)
        ):
            raise ValueError("the arrays of the proposal do not fit each other")
        cdef const ff_tilted_cell *cells = <const ff_tilted_cell *>&self.cells[0, 0]
        cdef Py_ssize_t i
        for i in range(self.cells.shape[0]):
            if not cells[i].piece < self.pieces.shape[0]:
                raise ValueError(f"cell {i} has no piece")

    def draw(self, const uint64_t[:, :, ::1] bits not None):
        """Rows of S and of its log weight, from random bits [sensor, trial, 2]."""
        if bits.shape[0] != self.first.shape[0] or bits.shape[2] != 2:
            raise ValueError("each sensor needs two words for each trial")
        cdef double[:, ::1] out = np.zeros((2, bits.shape[1]))
        cdef Py_ssize_t sensor, first
        with nogil:
            for sensor in range(bits.shape[0]):
                first = self.first[sensor]
                ff_add_tilted(<const ff_tilted_cell *>&self.cells[first, 0], &self.below[first],
                              self.size[sensor], <const ff_piece *>&self.pieces[0, 0, 0],
                              &bits[sensor, 0, 0], bits.shape[1], &out[0, 0], &out[1, 0])
        return np.asarray(out)
