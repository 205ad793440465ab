"""The branch and bound, behind checks of its arguments."""

import numpy as np

from libc.stdint cimport int64_t, uint8_t


cdef extern from "bnb/problem.h" nogil:
    enum:
        FF_MOMENTS

    ctypedef struct ff_problem:
        size_t sensors, levels, factors
        double z, budget, gap
        const uint8_t *follows
        const double *cost
        const double *values
        const double *price
        const double *ratio
        const double *scale
        const double *offset
        const int64_t *power

    ctypedef struct ff_limits:
        double seconds
        size_t bytes
        int (*interrupted)() noexcept nogil

    ctypedef struct ff_answer:
        double *levels
        double bound
        int64_t nodes

    int ff_search(const ff_problem *problem, ff_limits limits, ff_answer *answer)

cdef extern from "bnb/interval.h" nogil:
    ctypedef struct ff_interval:
        double lo, hi

    ff_interval iv_add(ff_interval a, ff_interval b)
    ff_interval iv_sub(ff_interval a, ff_interval b)
    ff_interval iv_mul(ff_interval a, ff_interval b)
    ff_interval iv_div(ff_interval a, ff_interval b)
    ff_interval iv_scale(double factor, ff_interval a)
    ff_interval iv_sqrt(ff_interval a)

cdef extern from "Python.h":
    # Declared without `except`, so that the exception stays set until the search has returned.
    int check_signals "PyErr_CheckSignals"() noexcept
    void *raise_pending "PyErr_Occurred"() except *

# In the order of ff_status, less the interruption, which raises.
cdef list STATUSES = ["closed", "time_limit", "memory_limit", None, "overflow"]


cdef int interrupted() noexcept nogil:
    with gil:
        return check_signals()


cdef const double *doubles(list held, array, tuple shape) except NULL:
    if array.shape != shape or not array.min() >= 0:
        raise ValueError(f"expected shape {shape} and no negative value; got shape {array.shape}")
    cdef const double[::1] flat = np.ascontiguousarray(array, np.float64).reshape(-1)
    held.append(flat)
    return &flat[0]


def search(problem, double z, double budget, double gap, double seconds, size_t memory):
    """Solve a `fastfuse.allocation.problem.Problem`. Returns (levels, bound, nodes, status)."""
    cdef const uint8_t[::1] follows = problem.follows.view(np.uint8)
    cdef const int64_t[:, ::1] power
    cdef const double[:, :] cost
    cdef size_t sensors = follows.shape[0], cheapest = 0, sensor
    cdef double[::1] levels = np.zeros(sensors)
    cdef list held = []
    cdef ff_problem p = ff_problem(
        sensors, 0, 0, z, budget, gap, &follows[0], NULL, NULL, NULL, NULL, NULL, NULL, NULL
    )
    if not (sensors and abs(z) < 1e3 and 0 <= budget < 1e301 and gap >= 0):
        raise ValueError("a problem needs sensors, and z, budget and gap within range")

    if problem.cost.ndim == 1:
        p.price = doubles(held, problem.cost, (sensors,))
    else:
        p.levels = min(max(problem.cost.shape[1], 2), 256)
        p.cost = doubles(held, problem.cost, (sensors, p.levels))
        cost = problem.cost
        for sensor in range(sensors):
            if cost[sensor, 1] < cost[cheapest, 1]:
                cheapest = sensor
        if not cost[cheapest, 1] <= budget:
            raise ValueError("the budget must buy a bit")
        levels[cheapest] = 1

    if isinstance(problem.moments, np.ndarray):
        p.values = doubles(held, problem.moments, (sensors, p.levels, FF_MOMENTS))
    else:
        ratio, scale, offset, power = problem.moments
        if power.shape[0] != FF_MOMENTS:
            raise ValueError(f"expected the powers of {FF_MOMENTS} moments")
        p.factors, p.power = power.shape[1], &power[0, 0]
        p.ratio = doubles(held, ratio, (sensors,))
        p.scale = doubles(held, scale, (FF_MOMENTS, sensors))
        p.offset = doubles(held, offset, (p.factors, sensors))

    cdef ff_answer answer = ff_answer(&levels[0], 0, 0)
    cdef ff_limits limits
    limits.seconds, limits.bytes = seconds, memory
    limits.interrupted = interrupted
    with nogil:
        status = ff_search(&p, limits, &answer)
    raise_pending()
    return np.asarray(levels), answer.bound, answer.nodes, STATUSES[status]


def interval(str operation, a, b) -> tuple[float, float]:
    """One interval operation on pairs (lo, hi), as the search does it."""
    cdef ff_interval x = ff_interval(a[0], a[1]), y = ff_interval(b[0], b[1])
    result = {
        "add": iv_add(x, y),
        "sub": iv_sub(x, y),
        "mul": iv_mul(x, y),
        "div": iv_div(x, y),
        "scale": iv_scale(x.lo, y),
        "sqrt": iv_sqrt(y),
    }[operation]
    return result["lo"], result["hi"]
