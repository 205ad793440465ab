"""Tails with bounds, from a tilted characteristic function."""

import numpy as np

from fastfuse._ext.paths cimport ff_path, find_path


cdef extern from "exact/series.h" nogil:
    enum:
        FF_SERIES, FF_BLOCK

    ctypedef struct ff_block:
        pass

    ctypedef struct ff_tail:
        const ff_path *kernels
        size_t blocks, atom_count
        ff_block *series[3]
        double step, mean, theta, log_total
        const double *atoms
        const double *above

    void ff_make_series(ff_tail *t, const double *phi, double share)
    double ff_scale(const ff_tail *t, double level)
    double ff_estimate(const ff_tail *t, double level, double blur)
    double ff_error(const ff_tail *t, double level)
    double ff_roughness(const ff_tail *t, double level)
    double ff_quantile(const ff_tail *t, double chance, double aim, double stride, double reach)


cdef class Series:
    """An `ff_tail`. `phi` is [(real, imaginary), k], and unless `damped` it has died out."""

    cdef ff_tail tail
    cdef tuple held

    def __cinit__(self, str path, const double[:, ::1] phi not None, double share, bint damped,
                  double step, double mean, double theta, double log_total,
                  const double[::1] atoms not None, const double[::1] above not None):
        if phi.shape[0] != 2 or phi.shape[1] % FF_BLOCK or above.shape[0] != atoms.shape[0] + 1:
            raise ValueError("φ needs two rows of whole blocks, and the atoms one more tail")
        cdef double[:, ::1] room = np.empty((FF_SERIES if damped else 1, 2 * phi.shape[1]))
        cdef Py_ssize_t i
        self.held, self.tail.kernels = (room, atoms, above), find_path(path)
        for i in range(room.shape[0]):
            self.tail.series[i] = <ff_block *>&room[i, 0]
        self.tail.blocks, self.tail.atom_count = phi.shape[1] // FF_BLOCK, atoms.shape[0]
        self.tail.step, self.tail.mean, self.tail.theta = step, mean, theta
        self.tail.log_total, self.tail.atoms, self.tail.above = log_total, &atoms[0], &above[0]
        with nogil:
            ff_make_series(&self.tail, &phi[0, 0], share)

    def at(self, double level, double blur):
        """The least that the tail is up to `blur` above a level, its estimate, the most that it
        is down to `blur` below, its likely error, and exp(log_total − θ·level)."""
        cdef const ff_tail *t = &self.tail
        cdef double low, estimate, high, rough, error
        with nogil:
            estimate, rough = ff_estimate(t, level, 0), ff_roughness(t, level)
            if blur:
                low = ff_estimate(t, level, blur) - ff_error(t, level + blur)
                high = ff_estimate(t, level, -blur) + ff_error(t, level - blur)
            else:
                error = ff_error(t, level)
                low, high = estimate - error, estimate + error
        return low, estimate, high, rough, ff_scale(t, level)

    def quantile(self, double chance, double aim, double stride, double reach):
        """`ff_quantile`. `stride` is about how far the tail takes to fall by e."""
        cdef double level
        if not (stride > 0 and aim + stride / 100 > aim):
            stride = max(reach / 4, abs(aim) * 1e-13, 1e-300)
        with nogil:
            level = ff_quantile(&self.tail, chance, aim, stride, reach)
        return level
