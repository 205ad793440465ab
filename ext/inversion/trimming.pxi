# Trims a polynomial piece of a term of sign·S, and caps it, which gives up to two segments.
#
# A position runs from −1 to 1 along a piece. A segment is the part between two positions.

from libc.math cimport ceil
from libc.string cimport memset

from fastfuse._ext.paths cimport FF_POWERS, FF_SLICES, ff_segment, ff_slices


cdef struct Trimmed:
    int first, last  # the ends of the slices that are kept. If they are equal, none is
    double first_term, last_term  # the terms there
    double left_out  # a bound on the probability of the other slices


cdef inline double position_of(double slices) noexcept:
    return slices * (2.0 / FF_SLICES) - 1


cdef Trimmed trimmed(const ff_slices *slices, int sign, double negligible) noexcept:
    """A piece, less the slices at its ends that hold under their share of `negligible`."""
    cdef Trimmed kept = Trimmed(0, 0, 0, 0, 0)
    cdef int i
    for i in range(FF_SLICES):
        if slices.masses[i] > negligible * (1.0 / FF_SLICES):
            kept.first, kept.last = kept.first if kept.last else i, i + 1
        else:
            kept.left_out += 2 * slices.masses[i]  # twice, since the density may peak inside it
    kept.first_term = sign * slices.terms[kept.first]
    kept.last_term = sign * slices.terms[kept.last]
    return kept


cdef double position_at(const ff_slices *slices, const Trimmed *kept, int sign,
                        double cap) noexcept:
    """About where the term reaches `cap`, by interpolating within a slice."""
    cdef bint rising = kept.last_term >= kept.first_term
    cdef int end = 0, i
    for i in range(FF_SLICES + 1):
        end += (sign * slices.terms[i] < cap) == rising
    end = min(max(end, 1), <int>FF_SLICES)
    cdef double before = sign * slices.terms[end - 1], after = sign * slices.terms[end]
    cdef double share = min(max((cap - before) / (after - before or 1), 0), 1)
    return position_of(min(max(end - 1 + share, <double>kept.first), <double>kept.last))


cdef double term_at(const ff_segment *piece, double position) noexcept:
    cdef double term = 0
    cdef int power
    for power in reversed(range(FF_POWERS)):
        term = term * position + piece.term[power]
    return term


cdef (double, double) between_codes(const ff_segment *piece, double position) noexcept:
    """A position moved to halfway between two codes, and the first code after it."""
    cdef double half = (piece.right - piece.left) / 2
    cdef double code = ceil(piece.right if position == 1 else piece.left + (position + 1) * half)
    return (code - 0.5 - piece.left) / half - 1, code


cdef bint make_segment(const ff_segment *piece, bint discrete, int sign, double left, double right,
                       ff_segment *out) noexcept:
    """Write the part of a piece between two positions, and return whether there is any."""
    cdef double first_code = 0, end_code = 0
    cdef int power
    if discrete:
        left, first_code = between_codes(piece, left)
        right, end_code = between_codes(piece, right)
    if not right > left:
        return False
    out[0] = piece[0]
    out.left, out.right, out.codes = left, right, end_code - first_code
    for power in range(FF_POWERS):
        out.term[power] *= sign
    return True


cdef (int, double) cap_piece(const ff_segment *piece, const ff_slices *slices, const Trimmed *kept,
                             bint discrete, int sign, double cap, ff_segment *out) noexcept:
    """Cut a trimmed piece in two where its term reaches `cap`. Beyond the cut, the term is `cap`.

    Returns the number of segments that it wrote, and the value at which it was really cut.
    """
    cdef bint rising = kept.last_term >= kept.first_term
    cdef int ends_over = (kept.first_term >= cap) + (kept.last_term >= cap), count = 0, part
    cdef double first = position_of(kept.first), last = position_of(kept.last), cut_at = cap
    # A piece that lies on one side of the cap is cut at an end, which leaves it whole.
    cdef double cut = last if (ends_over == 0) == rising else first
    if ends_over == 1:
        cut = position_at(slices, kept, sign, cap)
        cut_at = sign * term_at(piece, cut)
    for part in range(2):
        if make_segment(piece, discrete, sign, cut if part else first, last if part else cut,
                        out + count):
            if part == rising:
                memset(out[count].term, 0, sizeof(out.term))
                out[count].term[0], out[count].error = cap, 0
            count += 1
    return count, cut_at
