"""The inner loops of the exact engine."""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "lattice/slices.h" nogil:
    enum:
        FF_COEFFICIENTS

    ctypedef struct ff_piece:
        pass

    ctypedef struct ff_span:
        pass

    ctypedef struct ff_slice:
        pass

    ctypedef struct ff_lattice:
        double origin, scale
        size_t size
        double *mass
        double *variance
        double widest

    ff_slice ff_summarise(const ff_piece *piece, ff_span span)
    void ff_round(ff_lattice *lattice, double at, double mass, double variance)
    void ff_deposit(ff_lattice *lattice, const ff_piece *piece, ff_span span, double slices)

DEGREE = FF_COEFFICIENTS - 1


cdef check(const double[:, :, ::1] pieces, const int64_t[::1] piece, const double[:, ::1] spans):
    cdef Py_ssize_t i
    if pieces.shape[1] != 2 or pieces.shape[2] != FF_COEFFICIENTS or spans.shape[1] != 3:
        raise ValueError("a piece needs two polynomials, and a span three numbers")
    if spans.shape[0] != piece.shape[0]:
        raise ValueError(f"got {spans.shape[0]} spans for {piece.shape[0]} cells")
    for i in range(piece.shape[0]):
        if piece[i] >= pieces.shape[0] or not 0 <= spans[i, 2] <= 1 << 30:
            raise ValueError(f"cell {i} has no piece, or an impossible number of codes")


def summarise(const double[:, :, ::1] pieces not None, const int64_t[::1] piece not None,
              const double[:, ::1] spans not None):
    """A row (mass, mean, low, high) for each span of a piece."""
    check(pieces, piece, spans)
    cdef double[:, ::1] rows = np.zeros((piece.shape[0], 4))
    cdef Py_ssize_t i
    with nogil:
        for i in range(piece.shape[0]):
            if piece[i] >= 0:
                (<ff_slice *>&rows[i, 0])[0] = ff_summarise(
                    <const ff_piece *>&pieces[piece[i], 0, 0], (<const ff_span *>&spans[i, 0])[0]
                )
    return np.asarray(rows)


def deposit(const double[:, :, ::1] pieces not None, const int64_t[::1] piece not None,
            const double[:, ::1] spans not None, const double[:, ::1] jobs not None,
            double origin, double scale, size_t size):
    """Round cells to a lattice: (masses, masses times added variance, the widest slice).

    A job is (mass, lattice position, slices). A cell with a negative `piece` is an atom and uses
    the first two; any other uses the third.
    """
    check(pieces, piece, spans)
    if jobs.shape[0] != piece.shape[0] or jobs.shape[1] != 3 or size < 2:
        raise ValueError("each cell needs a job of three numbers, and the lattice two points")
    cdef double[::1] mass = np.zeros(size), variance = np.zeros(size)
    cdef ff_lattice lattice = ff_lattice(origin, scale, size, &mass[0], &variance[0], 0)
    cdef Py_ssize_t i
    with nogil:
        for i in range(piece.shape[0]):
            if piece[i] < 0:
                ff_round(&lattice, jobs[i, 1], jobs[i, 0], 0)
            else:
                ff_deposit(
                    &lattice, <const ff_piece *>&pieces[piece[i], 0, 0],
                    (<const ff_span *>&spans[i, 0])[0], jobs[i, 2]
                )
    return np.asarray(mass), np.asarray(variance), lattice.widest


def decayed_tails(const double[::1] mass not None, double decay):
    """For each point k, the sum over j ≥ k of mass[j]·decay^(j − k)."""
    cdef double[::1] tails = np.empty(mass.shape[0])
    cdef double total = 0
    cdef Py_ssize_t k
    with nogil:
        for k in range(mass.shape[0] - 1, -1, -1):
            total = total * decay + mass[k]
            tails[k] = total
    return np.asarray(tails)
