# Chooses the tilt θ that makes a far tail the body of the law, and the period that holds it.

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, exp, expm1, fabs, log, sqrt

from fastfuse._ext.tilting cimport Cumulants, bracketed_newton, find_tilt

from scipy.special import ndtri

from fastfuse._ext import tilting

cdef double TINY = DBL_MIN, LEAST_DEVIATION = tilting.LEAST_DEVIATION
cdef double MAX_EXPONENT = 300  # an exponential is held to this: far above 1, and still finite
# Deviations between the tilted mean and its aim. Any tilt gives true bounds.
cdef double NEAR_ENOUGH = 0.15
cdef double GROWTH = 7  # see `find_tilt`
cdef double NO_EFFECT = 0.05  # θ times a distance that is less changes no weight that matters
cdef double UNDERFLOW = 700  # Chernoff's exponent, from which the tail is no longer a double
# A density that ends at its greatest value needs ever more tilt as the level nears that. It counts
# as an atom there once θ times that value is this large.
cdef double AS_AN_ATOM = 1e6
# In the body of the law the saddlepoint is near 0, where exp(−θx) does not die out over any period.
# θ is then raised until ln of Chernoff's bound is this, plus twice its least value.
cdef double RAISED_LOG_BOUND = 2, RAISED_TOLERANCE = 0.3
cdef double AMPLE_TILT = 4  # θ times the deviation, which is enough whatever the bound
cdef double HAZARD_AT_MEAN = 0.8  # √(2/π): the slope of ln of a standard normal tail at its mean
cdef double SHORT_OF_POLE = 0.8  # of the way from θ to the pole, where a second tilt may lie
cdef int MAX_HALVINGS = 40


cdef bint can_rise(SignedSum total, Cumulants at) noexcept:
    """Whether more tilt can still raise the mean, towards a tail that a double holds."""
    cdef bint is_atom = not total.has_density or at.theta * fabs(total.greatest) > AS_AN_ATOM
    if is_atom and 0 < at.theta * (total.greatest - at.mean + at.deviation) < NO_EFFECT:
        return False
    return -at.log_chernoff(at.mean) <= UNDERFLOW


cdef Cumulants saddlepoint(SignedSum total, double level, double start):
    """The tilt that moves the mean to `level`."""

    def shortfall(Cumulants at):
        cdef double unit = at.deviation, deviations
        if at.mean < level:
            # Near the top, a heavy tail on the far side makes the deviation a poor measure.
            unit = min(unit, max(total.greatest - level, at.deviation / 1e12))
            done = not can_rise(total, at)
        else:
            done = at.theta * (at.mean - level + at.deviation) < NO_EFFECT
        deviations = (level - at.mean) / max(unit, LEAST_DEVIATION)
        return None if done or fabs(deviations) < NEAR_ENOUGH else deviations

    return find_tilt(total.cumulants, shortfall, GROWTH, start, total.pole)


cdef (double, double) guess_level(SignedSum total, double rate, double start) except *:
    """About the level whose tail is `rate`, and its θ.

    A normal tail z deviations out has Chernoff's exponent θ·mean − K(θ) = z²/2. The guess is the
    level at which this law's exponent is the same.
    """
    cdef double wanted = max(-<double>ndtri(rate), 0)

    def shortfall(Cumulants at):
        cdef double score = sqrt(2 * max(-at.log_chernoff(at.mean), 0)), deviations = wanted - score
        if fabs(deviations) < NEAR_ENOUGH or (deviations > 0 and not can_rise(total, at)):
            return None
        if at.theta * at.deviation > 0.1:  # Newton's factor, which is 1 if normal, and 0/0 at θ = 0
            deviations *= min(max(score, TINY) / (at.theta * at.deviation), 1)
        return deviations

    cdef Cumulants found = find_tilt(total.cumulants, shortfall, GROWTH, start, total.pole)
    # A level needs room above it, on the scale of the law, of the tilt and of rounding.
    cdef double of_tilt = 0.1 / found.theta if found.theta else 0
    cdef double room = max(found.deviation / 8, of_tilt, 1e-9 * fabs(found.mean))
    return min(found.mean, total.greatest - room), found.theta


cdef class Tilt:
    """P(S > t) = exp(K(θ) − θt)·E exp(−θ(S − t))·1(S > t), with the mean over the tilted law."""

    cdef SignedSum total
    cdef double level  # the t that it is aimed at
    cdef double theta, log_mgf  # θ and K(θ)
    cdef double saddle  # the θ that gives the best bound, which is the least that serves
    cdef double deviation  # about the tilted law's
    cdef double log_bound  # ln of Chernoff's best bound on the tail at `level`
    cdef double slope  # about how fast ln of the tail falls there

    cdef double likeliest_share(self) except? -1:
        """The tilted probability that every term takes its likeliest atom."""
        return exp(min(self.total.log_likeliest(self.theta) - self.log_mgf, 0))

    cdef double scale(self, double level) noexcept:
        """exp(K(θ) − θ·level), which turns a tilted probability at a level into a true one."""
        return exp(min(self.log_mgf - self.theta * level, MAX_EXPONENT))

    cdef Tilt moved_to(self, double theta):
        """The same aim, with another θ."""
        cdef Cumulants at = self.total.cumulants(theta)
        cdef Tilt made = Tilt.__new__(Tilt)
        made.total, made.level, made.saddle = self.total, self.level, self.saddle
        made.log_bound, made.slope = self.log_bound, self.slope
        made.theta, made.log_mgf = theta, at.log_mgf
        made.deviation = max(at.deviation, self.deviation)
        return made

    cdef raise_to(self, double wanted, Cumulants saddle):
        """Go beyond the saddlepoint, to where K(θ) − θ·level is `wanted`."""
        cdef Cumulants at = saddle
        cdef bint reached = False

        def step_from(double theta):
            nonlocal at, reached
            if theta == saddle.theta:  # the slope is 0 here, so the first step follows the parabola
                return sqrt(2 * (wanted - self.log_bound)) / self.deviation
            at = self.total.cumulants(theta)
            cdef double excess = at.log_chernoff(self.level) - wanted
            ample = excess < 0 and theta * self.deviation > AMPLE_TILT
            reached = ample or fabs(excess) < RAISED_TOLERANCE
            return None if reached else min(-excess / max(at.mean - self.level, TINY), 3 * theta)

        bracketed_newton(step_from, saddle.theta, saddle.theta, self.total.pole)
        self.theta, self.log_mgf = at.theta, at.log_mgf
        if reached:
            self.deviation = max(at.deviation, 1 / (AMPLE_TILT * at.theta))


cdef Tilt tilt_at(SignedSum total, double level, double start):
    """Aim at a level below the greatest value, searching from the θ `start`."""
    cdef Cumulants saddle = saddlepoint(total, level, start)
    cdef Tilt tilt = Tilt.__new__(Tilt)
    tilt.total, tilt.level, tilt.theta, tilt.log_mgf = total, level, saddle.theta, saddle.log_mgf
    tilt.saddle, tilt.log_bound = saddle.theta, saddle.log_chernoff(level)
    # Where the weight is all on one value, the distance to it or rounding gives the scale.
    cdef double distance = min(total.greatest - level, fabs(saddle.mean - level))
    tilt.deviation = max(saddle.deviation, distance / 4, 1e-9 * fabs(level), LEAST_DEVIATION)
    tilt.slope = saddle.theta + HAZARD_AT_MEAN / tilt.deviation
    cdef double wanted = RAISED_LOG_BOUND + 2 * tilt.log_bound
    if wanted > tilt.log_bound + RAISED_TOLERANCE:
        tilt.raise_to(wanted, saddle)
    return tilt


cdef struct SecondTilt:  # a tilt θ′ on one side of θ
    double theta, log_mgf
    double gap  # |θ − θ′|
    double period  # the one that Chernoff's bound at θ′ asks for


cdef SecondTilt best_within(Tilt tilt, double offset, double log_tolerance) except *:
    """Halve the offset from θ for as long as that may shorten the period."""
    cdef SecondTilt best = SecondTilt(0, 0, 0, INFINITY)
    cdef Cumulants at
    cdef double period
    for _ in range(MAX_HALVINGS):
        at = tilt.total.cumulants(tilt.theta + offset)
        period = (at.log_chernoff(tilt.level) - log_tolerance) / fabs(offset)
        if period > best.period:
            break
        best = SecondTilt(at.theta, at.log_mgf, fabs(offset), period)
        # The period is shortest where the mean under θ′ lies one period from the level.
        if fabs(at.mean - tilt.level) < 2 * period:
            break
        offset /= 2
    return best


cdef class Period:
    """A period so long that what wraps round it from each side adds about `tolerance` to the tail.

    By Chernoff's bound at another tilt θ′, the periods on its side add at most
    exp(K(θ′) − θ′·t)·r/(1 − r) to the tail at t, with r = exp(−|θ − θ′|·period).
    `aliasing_error` gives that bound.
    """

    cdef double length
    cdef SecondTilt sides[2]

    def __cinit__(self, Tilt tilt, double tolerance):
        # For a normal law, this distance from θ would give the shortest period.
        cdef double exponent = max(tilt.log_mgf - tilt.theta * tilt.level - log(tolerance), 1)
        cdef double gap = sqrt(2 * exponent) / tilt.deviation
        cdef double up = min(gap, SHORT_OF_POLE * (tilt.total.pole - tilt.theta))
        self.sides[0] = best_within(tilt, -min(gap, tilt.theta), log(tolerance))
        self.sides[1] = best_within(tilt, up, log(tolerance))
        self.length = max(1 / tilt.theta, self.sides[0].period, self.sides[1].period)

    cdef double aliasing_error(self, double level) noexcept:
        """A bound on what wraps round, for the tail at a level."""
        cdef double total = 0, log_first
        cdef SecondTilt side
        for side in self.sides:
            log_first = side.log_mgf - side.theta * level - side.gap * self.length
            total += exp(min(log_first, MAX_EXPONENT)) / -expm1(-side.gap * self.length)
        return total
