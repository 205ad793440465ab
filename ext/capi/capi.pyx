"""The functions that capi.pxd declares."""

from libc.math cimport fabs, ldexp
from libc.stdint cimport int32_t

from fastfuse._ext.paths cimport (
    FF_F32, FF_F64, FF_I32, ff_array, ff_cells, ff_path, ff_rows, find_path
)

from fastfuse.kernels.machine import simd_path
from fastfuse.model.checks import MAX_SCALE, MIN_SCALE
from fastfuse.model.quantization import MAX_BITS, UniformQuantizer

cdef enum:
    PERIOD = 64

cdef const ff_path *path = find_path(simd_path())
cdef int most_bits = MAX_BITS
cdef double least_scale = MIN_SCALE, most_scale = MAX_SCALE


cdef void sum_rows(ff_array x, size_t rows, size_t length, const double *weights,
                   const double *centers, double *out) noexcept nogil:
    cdef ff_rows job = ff_rows(x, ff_array(out, FF_F64), rows, length, weights, centers)
    cdef size_t row
    if length:
        path.sum_rows(&job)
    else:
        for row in range(rows):
            out[row] = 0


cdef void energy_f32(const float *x, size_t rows, size_t length, double *out) noexcept nogil:
    sum_rows(ff_array(<void *>x, FF_F32), rows, length, NULL, NULL, out)


cdef void energy_f64(const double *x, size_t rows, size_t length, double *out) noexcept nogil:
    sum_rows(ff_array(<void *>x, FF_F64), rows, length, NULL, NULL, out)


cdef void fuse(const double *t, size_t rows, size_t sensors, const double *weights,
               const double *centers, double *out) noexcept nogil:
    sum_rows(ff_array(<void *>t, FF_F64), rows, sensors, weights, centers, out)


cdef int to_cells(const double *t, size_t size, int bits, double half_range, double low,
                  ff_array out) except -1 nogil:
    cdef double rows[3][PERIOD]
    cdef ff_cells cells = ff_cells(&rows[0][0], &rows[1][0], &rows[2][0], PERIOD)
    cdef int i
    if not (0 <= bits <= most_bits and least_scale <= half_range <= most_scale
            and fabs(low) <= most_scale):
        with gil:
            UniformQuantizer(bits, half_range, low)  # raises, and names the cause
    cdef double step = ldexp(half_range, 1 - bits)
    for i in range(PERIOD):
        rows[0][i], rows[1][i], rows[2][i] = low, step, (1 << bits) - 1
    path.quantize(ff_array(<void *>t, FF_F64), size, &cells, out)
    return 0


cdef int digitize(const double *t, size_t size, int bits, double half_range, double low,
                  int32_t *codes) except -1 nogil:
    return to_cells(t, size, bits, half_range, low, ff_array(codes, FF_I32))


cdef int quantize(const double *t, size_t size, int bits, double half_range, double low,
                  double *out) except -1 nogil:
    return to_cells(t, size, bits, half_range, low, ff_array(out, FF_F64))
