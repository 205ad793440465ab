# cython: boundscheck=False
"""The kernels inside your own Cython code. docs/extending.md shows how to build it."""

import numpy as np

from libc.stdint cimport int32_t

from fastfuse cimport capi


def statistic(const float[:, ::1] x, int bits, double half_range, const double[::1] weights):
    """The codes and the linear statistic of one trial, x[sensor, sample]."""
    cdef size_t sensors = x.shape[0]
    if x.size == 0 or weights.shape[0] != x.shape[0]:
        raise ValueError("x needs samples, and a weight for each sensor")
    cdef double[::1] reports = np.empty(sensors)
    cdef int32_t[::1] codes = np.empty(sensors, np.int32)
    cdef double fused
    with nogil:
        capi.energy_f32(&x[0, 0], sensors, x.shape[1], &reports[0])
        capi.digitize(&reports[0], sensors, bits, half_range, 0, &codes[0])
        capi.quantize(&reports[0], sensors, bits, half_range, 0, &reports[0])
        capi.fuse(&reports[0], 1, sensors, &weights[0], NULL, &fused)
    return np.asarray(codes), fused
