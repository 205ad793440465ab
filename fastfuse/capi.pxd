# The SIMD kernels, for other Cython modules: `from fastfuse cimport capi`.
# Arrays are contiguous, and their sizes are the caller's duty. Nothing needs the GIL.

from libc.stdint cimport int32_t

# out[row] = Σ x[row, i]². A complex sample is two reals.
cdef void energy_f32(const float *x, size_t rows, size_t length, double *out) noexcept nogil
cdef void energy_f64(const double *x, size_t rows, size_t length, double *out) noexcept nogil

# As `fastfuse.fuse`, for each row. `centers` is NULL for a linear rule.
cdef void fuse(const double *t, size_t rows, size_t sensors, const double *weights,
               const double *centers, double *out) noexcept nogil

# As `fastfuse.digitize` and `fastfuse.quantize`, with one quantizer for all. A bad one raises.
cdef int digitize(const double *t, size_t size, int bits, double half_range, double low,
                  int32_t *codes) except -1 nogil
cdef int quantize(const double *t, size_t size, int bits, double half_range, double low,
                  double *out) except -1 nogil
