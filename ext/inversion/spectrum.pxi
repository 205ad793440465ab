# A characteristic function at evenly spaced frequencies, and how a term's atoms enter it.

import numpy as np

from libc.stdint cimport int64_t
from libc.stdlib cimport free, malloc

from fastfuse._ext.paths cimport FF_BLOCK, FF_SPREAD, ff_path, tuned_path

# Work is counted in complex multiplications. Summed one by one, an atom costs one for each
# frequency and some to start. On a grid, the two cost apart, and the transform costs a call.
cdef double WORK_TO_START = 1000, WORK_OF_SPREADING = 250, WORK_OF_GRIDDING = 250
cdef double WORK_OF_A_CALL = 3e5
cdef double GRID_ERROR = 2e-14  # that one gridded term can add to a tilted mean


cdef class Memory:
    """Some bytes, which live as long as this does. It costs far less than an array."""

    cdef void *start

    def __dealloc__(self):
        free(self.start)


cdef void *allocate(list keeper, size_t size) except NULL:
    cdef Memory memory = Memory.__new__(Memory)
    memory.start = malloc(size + 1)
    if memory.start == NULL:
        raise MemoryError
    keeper.append(memory)
    return memory.start


cdef class Spectrum:
    """The tilted characteristic function φ(ω) = E exp(iω(S − mean)), at ω = step, 2·step, ….

    The errors are those that it leaves in a tilted mean, such as the tail's.
    """

    cdef list held
    cdef const ff_path *kernels
    cdef size_t count
    cdef double *values  # the real parts, and then the imaginary ones
    cdef double mean
    cdef double left_out  # the share of the tilted law that it misses
    cdef double truncation_error  # a bound on what the frequencies after the last would add
    cdef double quadrature_error  # what quadrature and rounding can add
    cdef double fit_error  # how far the fits of the terms may have moved S
    cdef double work  # the complex multiplications that it took

    cdef int multiply(self, const double *phases, const double *masses, size_t atoms,
                      int64_t copies, double *room) except -1 nogil:
        """By so many `copies` of Σ mass·exp(ik·phase). `room` is as large as the values."""
        cdef double one_by_one = (atoms + 2.0) * (self.count + WORK_TO_START)
        cdef double gridded = WORK_OF_SPREADING * atoms + WORK_OF_GRIDDING * self.count
        self.work += min(one_by_one, gridded + WORK_OF_A_CALL) + WORK_TO_START * atoms
        if one_by_one < gridded + WORK_OF_A_CALL:
            self.kernels.multiply_waves(phases, masses, atoms, copies, self.count, room,
                                        self.values)
            return 0
        with gil:
            return self.multiply_on_a_grid(phases, masses, atoms, copies)

    cdef int multiply_on_a_grid(self, const double *phases, const double *masses, size_t atoms,
                                int64_t copies) except -1:
        cdef size_t size = 4 * FF_BLOCK
        while size < 4 * self.count:  # the transform is quickest for 2ⁿ or 3·2ⁿ points
            size = size // 3 * 4 if size % 3 == 0 else size // 2 * 3
        cdef double[::1] circle = np.empty(size + FF_SPREAD)
        with nogil:
            self.kernels.spread_atoms(phases, masses, atoms, size, &circle[0])
        cdef const double[::1] transform = np.fft.rfft(circle.base[:size]).view(np.float64)
        with nogil:
            self.kernels.multiply_transform(&transform[0], size, copies, self.count, self.values)
        self.quadrature_error += GRID_ERROR * copies
        return 0


cdef Spectrum empty_sum(size_t count):
    """φ = 1, at a whole number of blocks of frequencies."""
    cdef Spectrum made = Spectrum.__new__(Spectrum)
    cdef size_t k
    made.held, made.kernels, made.count = [], tuned_path(), count
    made.values = <double *>allocate(made.held, 2 * count * sizeof(double))
    for k in range(count):
        made.values[k], made.values[count + k] = 1, 0
    return made
