"""Exponential tilting, which makes a far tail of a sum S the body of another law.

The law tilted by θ is that of S weighed by exp(θS − K(θ)), where K(θ) = ln E exp(θS) is the
cumulant function. Its mean is K′(θ) and its variance K″(θ). The θ at which that mean is a level t
is the saddlepoint. It gives Chernoff's bound, P(S ≥ t) ≤ exp(K(θ) − θt), its least value.
"""

from libc.math cimport INFINITY

# Stands for a deviation of 0. A distance divided by it twice is still a finite number.
LEAST_DEVIATION = 1e-150

cdef int MAX_STEPS = 200  # bisection alone narrows a bracket by 2⁻⁵⁰ in a quarter of them


cdef class Cumulants:
    """K(θ), and the mean and the standard deviation of the law tilted by θ."""

    def __init__(self, double theta, double log_mgf, double mean, double deviation):
        self.theta, self.log_mgf, self.mean, self.deviation = theta, log_mgf, mean, deviation

    cpdef double log_chernoff(self, double level) noexcept:
        """ln of Chernoff's bound on P(S ≥ level), which holds for any θ ≥ 0."""
        return self.log_mgf - self.theta * level


cdef Cumulants new_cumulants(double theta, double log_mgf, double mean, double deviation):
    """The constructor, without the cost of a Python call."""
    cdef Cumulants made = Cumulants.__new__(Cumulants)
    made.theta, made.log_mgf, made.mean, made.deviation = theta, log_mgf, mean, deviation
    return made


cpdef double bracketed_newton(step_from, double start, double low, double high) except? -1:
    """Follow the steps that `step_from` proposes, until it accepts a point by returning None.

    The sign of a step says on which side the root lies, so each one narrows the bracket from `low`
    to `high`. A step that would leave the bracket gives way to a bisection. The result is the last
    point that `step_from` saw.
    """
    cdef double point = start, step, following
    cdef int remaining
    for remaining in reversed(range(MAX_STEPS)):
        proposed = step_from(point)
        if proposed is None or not remaining:
            break
        step = proposed
        low, high = (point, high) if step > 0 else (low, point)
        following = point + step if low < point + step < high else (low + high) / 2
        if not low < following < high:  # the bracket has closed on a jump
            break
        point = following
    return point


cdef class NewtonSteps:
    """The steps of `find_tilt`, and the cumulants that they saw last."""

    cdef object cumulants, shortfall
    cdef double growth
    cdef Cumulants found

    def __call__(self, double theta):
        self.found = <Cumulants?>self.cumulants(theta)
        deviations = self.shortfall(self.found)
        if deviations is None or (<double>deviations < 0 and theta == 0):
            return None
        cdef double deviation = self.found.deviation
        if deviation == 0:  # all the weight is on one value, which only less tilt can change
            return None if deviations > 0 else -theta
        return min(<double>deviations / deviation, max(self.growth * theta, 1 / deviation))


cpdef Cumulants find_tilt(cumulants, shortfall, double growth, double start=0,
                          double pole=INFINITY):
    """The `cumulants` at a θ from 0 to `pole` that `shortfall` accepts, by Newton's method.

    Args:
        shortfall: By how many deviations the tilted mean should still rise, or None to accept it.
            The mean's slope in θ is the variance, so Newton's step is this over the deviation.
        growth: A step up is at most the larger of `growth`·θ and one over the deviation. Rare,
            large values can take all the weight long before the tilt has moved the others.
    """
    cdef NewtonSteps steps = NewtonSteps.__new__(NewtonSteps)
    steps.cumulants, steps.shortfall, steps.growth = cumulants, shortfall, growth
    bracketed_newton(steps, start, 0, pole)
    return steps.found
