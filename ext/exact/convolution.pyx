"""Adds independent laws on one lattice."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

# Scaled up, products of tiny masses stay clear of the slow subnormal numbers.
cdef double SCALE = 1e150, LEAST = 1e-130


cdef void add_all(const double *masses, const int64_t *first, const int64_t *order,
                  Py_ssize_t count, double *total, double *room) noexcept nogil:
    cdef Py_ssize_t low = 0, high = 1, i, j, k, size
    cdef double mass
    total[0] = SCALE
    for i in range(count):
        size = first[order[i] + 1] - first[order[i]]
        memcpy(room + low, total + low, (high - low) * sizeof(double))
        memset(total + low, 0, (high - low) * sizeof(double))
        for j in range(size):
            mass = masses[first[order[i]] + j]
            if mass != 0:
                for k in range(low, high):
                    total[k + j] += mass * room[k]
        high += size - 1
        while high - low > 1 and total[low] < LEAST:
            total[low] = 0
            low += 1
        while high - low > 1 and total[high - 1] < LEAST:
            high -= 1
            total[high] = 0


def convolve(const double[:, ::1] masses not None, const int64_t[::1] first not None,
             const int64_t[::1] order not None):
    """For each row, the law of the sum of the laws that `order` lists.

    Law i has the masses from first[i] to first[i + 1]. Only positive numbers are added, so the
    smallest tails keep their precision, down to 1e-280.
    """
    sizes, listed = np.diff(first), np.asarray(order)
    if (
        sizes.size == 0 or sizes.min() < 1 or first[0] != 0
        or first[first.shape[0] - 1] != masses.shape[1]
        or listed.size == 0 or listed.min() < 0 or listed.max() >= sizes.size
    ):
        raise ValueError("the laws do not fit their masses")
    cdef double[:, ::1] total = np.zeros((masses.shape[0], (sizes[listed] - 1).sum() + 1))
    cdef double[::1] room = np.empty(total.shape[1])
    cdef Py_ssize_t row
    with nogil:
        for row in range(masses.shape[0]):
            add_all(&masses[row, 0], &first[0], &order[0], order.shape[0], &total[row, 0],
                    &room[0])
    return np.asarray(total) / SCALE
