# Aims a tilt at each tail that is asked for, and aims again until it is known well enough.

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, fabs, log, nextafter
from libc.string cimport memcpy

from fastfuse.numerics.threads import yield_if_stopped

# What is planned for each of aliasing and leaving reports out, as a share of rtol. Both pull the
# estimate one way, so they are kept small even where rtol is larger than the second number.
cdef double PLANNED_ERROR = 6e-4, LOOSEST_RTOL = 0.02
cdef int MAX_AIMS = 8
cdef double FIRST_GUESS = 0.05  # at the size of a tail of which only the level is known
# Where the tail may consist of what was left out, the next guess is that probability times this, or
# times the last guess if that is smaller.
cdef double UNDER_LEFT_OUT = 1e-3
cdef double RESTART = 0.8  # a search for θ starts a little under the last one, safe from a pole
cdef double FURTHEST_LEVEL = 1e150  # its square is still a double

COLUMNS = ["sign", "level", "other_side", "low", "estimate", "high"]  # of the results


def planned_error(double rtol):
    """The share of a tail that may be lost to the reports which are left out."""
    return PLANNED_ERROR * min(rtol, LOOSEST_RTOL)


def farthest_first(Target target):
    return target.rate or -target.level


cdef class Solver:
    """Works out tails, and gives a row of `COLUMNS` for each: P(sign·S > level), with its bounds.

    Where the level lies beside a likely value, `other_side` is a threshold beyond that; else NaN.

    Args:
        terms: How many the sum has.
        are_squares: Whether no term is ever negative.
        have_atoms: Whether some single value of the sum may be likely.
        rtol, floor: As in `Accuracy`.
        likeliest: As for `Refinement`.
    """

    cdef Summands summands
    cdef Py_ssize_t case  # the one in hand
    cdef double terms
    cdef bint are_squares, have_atoms
    cdef Accuracy accuracy
    cdef object likeliest

    def __cinit__(self, Summands summands not None, double terms, bint are_squares, bint have_atoms,
                  double rtol, double floor, likeliest):
        self.summands, self.terms, self.likeliest = summands, terms, likeliest
        self.are_squares, self.have_atoms = are_squares, have_atoms
        self.accuracy = Accuracy(rtol, floor, planned_error(rtol))

    cdef SignedSum signed_sum(self, int sign, double level, double rate):
        """The sum for a tail of about this size."""
        cdef SignedSum never_above
        if self.are_squares and sign < 0 <= level:
            never_above = SignedSum()  # a sum of squares is never negative, though its fits may be
            never_above.greatest = 0
            return never_above
        return self.summands.signed_sum(self.case, sign, level, self.accuracy.planned_error * rate)

    cdef Tilt tilt_for_rate(self, int sign, Aim aim, double theta):
        """A tilt for a tail of known size, whose level is only guessed."""
        cdef double level = min(aim.level, -TINY) if sign < 0 and self.are_squares else aim.level
        cdef SignedSum total = self.signed_sum(sign, level, aim.rate)
        if level >= total.greatest:  # a tilt needs a level below the greatest value, by a little
            level = total.greatest - (1e-7 * fabs(total.greatest) or 1e-30)
        cdef Tilt tilt = tilt_at(total, level, theta)
        if tilt.log_bound < log(aim.rate):
            # Even Chernoff's bound is under the rate. The level lies lower, where these caps still
            # hold, so the same sum serves for another guess.
            level, theta = guess_level(total, aim.rate, RESTART * tilt.theta)
            return tilt_at(total, level, theta)
        return tilt

    cdef Tilt tilt_for_level(self, int sign, Aim aim):
        """A tilt for a tail at a known level. The aim gets a better guess at its size.

        What may be left out of the terms depends on that size, so the guess is lowered until the
        two agree. For a tail under the floor there is no tilt, and the guess is a bound on it.
        """
        cdef double theta = 0, floor = self.accuracy.floor, bound, guess
        cdef SignedSum total
        cdef Tilt tilt
        while True:
            total, tilt, bound, guess = self.signed_sum(sign, aim.level, aim.rate), None, 0, floor
            if aim.level < total.greatest:
                tilt = tilt_at(total, aim.level, theta)
                bound, theta = exp(min(tilt.log_bound, 0)), RESTART * tilt.theta  # on what is kept
                # A normal tail is about Chernoff's bound over 2 + √(2π)·θσ. The guess errs low.
                guess = max(bound / (2 + 3 * tilt.theta * tilt.deviation), floor)
            if bound + total.left_out <= floor or (aim.rate <= floor and tilt is None):
                aim.rate = bound + total.left_out
                return None
            if total.left_out <= 3 * self.accuracy.planned_error * guess or not aim.rate > guess:
                aim.rate = min(aim.rate, guess)
                return tilt
            if bound < total.left_out:  # the tail may be made of what was left out
                guess = max(guess, total.left_out * min(aim.rate, UNDER_LEFT_OUT))
            aim.rate, theta = guess, 0 if tilt is None else theta
            PyErr_CheckSignals()

    cdef settle(self, Target target, list others):
        """Aim at one target, and offer each series to the others."""
        cdef Aim aim = Aim(target.level, FIRST_GUESS)
        cdef double theta = 0
        cdef Tilt tilt
        if target.rate:
            aim.rate = max(target.rate, self.accuracy.floor)
            uncapped = self.summands.signed_sum(self.case, target.sign, INFINITY, aim.rate / 8)
            aim.level, theta = guess_level(uncapped, aim.rate, 0)
        for _ in range(MAX_AIMS):
            if target.rate:
                tilt = self.tilt_for_rate(target.sign, aim, theta)
            else:
                tilt = self.tilt_for_level(target.sign, aim)
            if tilt is None:
                target.found, target.error_ratio = Reading(0, 0, aim.rate, 0, 0), 0
                return
            unsettled = [other for other in others if not (<Target>other).settled()]
            passes = Refinement(tilt, aim.rate, target, unsettled, self.terms, self.likeliest)
            aim = (<Refinement>passes).run(self.accuracy)
            if aim is None:
                return

    cdef settle_all(self, list targets):
        """The farthest tail on each side comes first, since its series often serves the nearer."""
        cdef Target target
        cdef int sign
        for sign in (1, -1):
            own = [each for each in targets if (<Target>each).sign == sign]
            own.sort(key=farthest_first)
            for done, target in enumerate(own, 1):
                if not target.settled():
                    self.settle(target, own[done:])

    cdef Target target_at(self, double threshold, int sign, bint movable):
        cdef double level = sign * threshold
        if sign < 0 and self.have_atoms:  # P(S ≤ t) is P(−S > −t) plus the atom at t
            level = nextafter(level, -INFINITY)
        return Target(sign, level, 0, movable, False)

    cdef solve(self, list targets, bint movable_if_redone, double[:, :, ::1] out):
        """A target whose tail turns out to be the larger one is redone from the other side."""
        cdef Target target
        cdef Py_ssize_t index
        cdef list redone = []
        yield_if_stopped()
        PyErr_CheckSignals()
        self.settle_all(targets)
        for index, target in enumerate(targets):
            out[self.case, index, 2] = target.sign * target.other_side
            if target.found.low > LARGEST_TAIL:
                target = self.target_at(target.sign * target.level, -target.sign, movable_if_redone)
                targets[index] = target
                redone.append(target)
        if redone:
            self.settle_all(redone)
        cdef double *row
        for index, target in enumerate(targets):
            row = &out[self.case, index, 0]
            row[0], row[1] = target.sign, target.level
            memcpy(row + 3, &target.found, 3 * sizeof(double))

    def at_rates(self, const double[::1] rates not None, bint close):
        """[case, rate, column]: where P(S > t) falls to each."""
        cdef double[:, :, ::1] out = np.empty((self.summands.cases, rates.shape[0], len(COLUMNS)))
        cdef Py_ssize_t case
        for case in range(self.summands.cases):
            self.case = case
            targets = [
                Target(1 if rate <= 0.5 else -1, 0, min(rate, 1 - rate), True, close)
                for rate in rates
            ]
            self.solve(targets, False, out)
        return out.base

    def at_thresholds(self, const double[::1] thresholds not None, bint movable):
        """[case, threshold, column]: the smaller tail at each, or near it if it is `movable`."""
        cdef Py_ssize_t count = thresholds.shape[0], case, index
        cdef double[:, :, ::1] out = np.empty((self.summands.cases, count, len(COLUMNS)))
        cdef double mean, level
        for case in range(self.summands.cases):
            self.case, mean, targets = case, self.summands.rough_mean(case), []
            for index in range(count):
                level = min(max(thresholds[index], -FURTHEST_LEVEL), FURTHEST_LEVEL)
                targets.append(self.target_at(level, 1 if level >= mean else -1, movable))
            self.solve(targets, movable, out)
        return out.base
