"""The cells that keep two laws furthest apart, among some given edges, by dynamic programming."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

cdef double LEAST_COST = 1e-304  # above the slow subnormal numbers


cdef inline double root_between(const double *below, Py_ssize_t bounds, Py_ssize_t start,
                                Py_ssize_t end) noexcept nogil:
    """√P(start < X ≤ end) from the roots of the tails, subtracting within the nearer one."""
    cdef const double *above = below + bounds
    cdef bint upper = above[start] < below[start]
    cdef double larger = above[start] if upper else below[end]
    cdef double ratio = (above[end] if upper else below[start]) / max(larger, LEAST_COST)
    return larger * sqrt(max((1 - ratio) * (1 + ratio), 0))


def best_cells(const double[:, :, :, ::1] roots not None, Py_ssize_t cells):
    """[sensor, edge]: the inner bounds of the cells that minimise Σ √(p₀·p₁).

    They are the shortest path of `cells` hops from the first bound to the last, where a hop costs
    its √(p₀·p₁). `roots` [sensor, hypothesis, (below, above), bound] has the roots of the tails.
    """
    cdef Py_ssize_t bounds = roots.shape[3], sensor, start, end, hop
    if not (roots.shape[1] == roots.shape[2] == 2 and 1 <= cells < bounds):
        raise ValueError("two laws need two tails each, and more bounds than there are cells")
    cdef int64_t[:, ::1] found = np.empty((roots.shape[0], cells - 1), np.int64)
    cdef int64_t[:, ::1] came_from = np.zeros((cells, bounds), np.int64)
    cdef double[:, ::1] shortest = np.empty((cells, bounds))  # with one more hop than the row
    cdef double[::1] cost = np.empty(bounds)  # of the hops to one end
    cdef double null, signal, least, length
    with nogil:
        for sensor in range(roots.shape[0]):
            shortest[:, 0] = INFINITY
            for end in range(1, bounds):
                for start in range(end):
                    null = root_between(&roots[sensor, 0, 0, 0], bounds, start, end)
                    signal = root_between(&roots[sensor, 1, 0, 0], bounds, start, end)
                    cost[start] = max(null * signal, LEAST_COST)
                shortest[0, end] = cost[0]
                for hop in range(1, cells):
                    least = INFINITY
                    for start in range(end):
                        length = shortest[hop - 1, start] + cost[start]
                        if length < least:
                            least, came_from[hop, end] = length, start
                    shortest[hop, end] = least
            end = bounds - 1
            for hop in range(cells - 1, 0, -1):
                found[sensor, hop - 1] = end = came_from[hop, end]
    return found.base
