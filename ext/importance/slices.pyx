"""The mass and the terms of the cells that importance sampling draws from."""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "importance/slices.h" nogil:
    enum:
        FF_COEFFICIENTS

    ctypedef struct ff_piece:
        pass

    ctypedef struct ff_span:
        pass

    ctypedef struct ff_slice:
        pass

    ff_slice ff_summarise(const ff_piece *piece, ff_span span)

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
