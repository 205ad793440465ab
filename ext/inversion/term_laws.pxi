# The laws of terms as they are handed in: atoms, polynomial pieces, and the ends that are left out.

import numpy as np

from libc.math cimport isfinite
from libc.stdint cimport int64_t

from fastfuse._ext.paths cimport FF_RULES, ff_path, ff_segment, ff_slices, tuned_path


cdef struct Atom:
    double value, mass


cdef struct End:  # outcomes that were left out: at most their probability, and their terms' range
    double mass, low, high
    double is_upper  # whether they are the highest outcomes, or the lowest


cdef const int64_t[::1] starts_of(owner, Py_ssize_t owners, rows, size_t row_size):
    """Where each owner's rows start, and where the last one's end. The owners must not fall."""
    owner = np.asarray(owner, np.int64)
    if rows.shape != (owner.size, row_size // sizeof(double)):
        raise ValueError("the rows of the terms do not fit their owners")
    if owner.size and (owner[0] < 0 or owner.max() >= owners or (np.diff(owner) < 0).any()):
        raise ValueError("the rows of the terms must be in the order of their owners")
    return owner.searchsorted(np.arange(owners + 1))


cdef class TermLaws:
    """The laws of some terms. Each argument but the first is a pair: owners, and a row for each.

    Args:
        discrete: For each term, whether a piece holds the whole codes from its left end on.
        atoms, ends: Rows of `Atom` and of `End`.
        pieces: Rows of `ff_segment`, whose polynomials are in a position from −1 to 1, and whose
            `left` and `right` are the outcomes there.
    """

    cdef list held
    cdef Py_ssize_t count
    cdef const unsigned char[::1] discrete
    cdef const int64_t[::1] first_atom, first_piece, first_end
    cdef const Atom *atoms
    cdef const End *ends
    cdef const ff_segment *pieces
    cdef ff_slices *slices  # of each piece

    def __cinit__(self, discrete, atoms, pieces, ends):
        self.discrete = np.array(discrete, np.uint8)
        self.held, self.count = [], self.discrete.shape[0]
        self.first_atom = starts_of(atoms[0], self.count, atoms[1], sizeof(Atom))
        self.first_piece = starts_of(pieces[0], self.count, pieces[1], sizeof(ff_segment))
        self.first_end = starts_of(ends[0], self.count, ends[1], sizeof(End))
        self.atoms, self.ends = <const Atom *>self.hold(atoms[1]), <const End *>self.hold(ends[1])
        self.pieces = <const ff_segment *>self.hold(pieces[1])

        cdef const ff_path *kernels = tuned_path()
        cdef Py_ssize_t term, i
        cdef double width
        self.slices = <ff_slices *>allocate(self.held, len(pieces[1]) * sizeof(ff_slices))
        for term in range(self.count):
            for i in range(self.first_piece[term], self.first_piece[term + 1]):
                width = self.pieces[i].right - self.pieces[i].left
                if not isfinite(width) or (self.discrete[term] and not 2 < width < MAX_CODES):
                    raise ValueError(f"piece {i} has an impossible range or number of codes")
                kernels.slice_segment(self.pieces + i, self.slices + i)

    cdef const double *hold(self, const double[:, ::1] rows) except? NULL:
        self.held.append(rows)
        return &rows[0, 0]


cdef double MAX_CODES = (1 << FF_RULES) - 2  # in a piece, since there are no rules for more
