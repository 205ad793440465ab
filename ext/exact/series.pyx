"""Tails with bounds, from a tilted characteristic function."""

import numpy as np


cdef extern from "exact/series.h" nogil:
    enum:
        FF_SERIES, FF_BLOCK

    ctypedef struct ff_block:
        pass

    ctypedef struct ff_tail:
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

    def __cinit__(self, const double[:, ::1] phi not None, double share, bint damped, double step,
                  double mean, double theta, double log_total, const double[::1] atoms not None,
                  const double[::1] above not None):
        if phi.shape[0] != 2 or phi.shape[1] % FF_BLOCK or above.shape[0] != atoms.shape[0] + 1:
            raise ValueError("φ needs two rows of whole blocks, and the atoms one more tail")
        cdef double[:, ::1] room = np.empty((FF_SERIES if damped else 1, 2 * phi.shape[1]))
        cdef Py_ssize_t i
        self.held = (room, atoms, above)
        for i in range(room.shape[0]):
            self.tail.series[i] = <ff_block *>&room[i, 0]
        self.tail.blocks, self.tail.atom_count = phi.shape[1] // FF_BLOCK, atoms.shape[0]
        self.tail.step, self.tail.mean, self.tail.theta = step, mean, theta
        self.tail.log_total, self.tail.atoms, self.tail.above = log_total, &atoms[0], &above[0]
        with nogil:
            ff_make_series(&self.tail, &phi[0, 0], share)

    def at(self, const double[::1] levels not None, double blur):
        """Rows: the least that the tail is up to `blur` above each level, its estimate, the most
        that it is down to `blur` below, its likely error, and exp(log_total − θ·level)."""
        cdef double[:, ::1] out = np.empty((5, levels.shape[0]))
        cdef const ff_tail *t = &self.tail
        cdef double x, error
        cdef Py_ssize_t i
        with nogil:
            for i in range(levels.shape[0]):
                x = levels[i]
                out[1, i], error = ff_estimate(t, x, 0), ff_error(t, x)
                out[0, i], out[2, i] = out[1, i] - error, out[1, i] + error
                if blur:
                    out[0, i] = ff_estimate(t, x, blur) - ff_error(t, x + blur)
                    out[2, i] = ff_estimate(t, x, -blur) + ff_error(t, x - blur)
                out[3, i], out[4, i] = ff_roughness(t, x), ff_scale(t, x)
        return np.asarray(out)

    def quantiles(self, const double[::1] chances not None, double aim, double stride,
                  double reach):
        """`ff_quantile` of each chance. `stride` is about how far the tail takes to fall by e."""
        cdef double[::1] out = np.empty(chances.shape[0])
        cdef Py_ssize_t i
        if not (stride > 0 and aim + stride / 100 > aim):
            stride = max(reach / 4, abs(aim) * 1e-13, 1e-300)
        with nogil:
            for i in range(chances.shape[0]):
                out[i] = ff_quantile(&self.tail, chances[i], aim, stride, reach)
        return np.asarray(out)
