# One tail that is asked for, and whether a reading of it is good enough.

from libc.math cimport INFINITY, NAN, fabs

# A tail up to this size also gives its complement well enough. A larger one is worked out again
# from the other side.
cdef double LARGEST_TAIL = 0.65
cdef double WIDTH_MARGIN = 1.02  # the bounds are widened a little more afterwards
# The estimate is to be far closer than its bounds are. So its likely error, and the error of the
# aim, which pulls it one way, must be under rtol by these factors.
cdef double LIKELY_ERROR_MARGIN = 30, AIM_ERROR_MARGIN = 200
cdef double TIE_MARGIN = 100  # the same for the rates from which a randomised test's tie comes
cdef double WORST = 1e9  # no relative error counts as more, so that a tail of 0 has one too
cdef double RATE_TOLERANCE = 1e-6  # relative, of the estimate at a level that was sought for a rate
cdef double LEAST_FALL = 30  # a tail whose aim is off is taken to be so far under its upper bound


cdef struct Accuracy:
    double rtol  # the bounds are to lie within this share of each other,
    double floor  # unless both are under this
    double planned_error  # what an aim may add to the tail, as a share of it


cdef double error_ratio_of(Reading found, Accuracy accuracy) noexcept:
    """How many times too large the errors of a reading are. Up to 1, it is good enough."""
    if found.high <= accuracy.floor:
        return 0
    # The complement of a tail a little over ½ is the smaller, and must meet rtol too.
    cdef double smaller = min(found.low, max(1 - found.high, 1 - LARGEST_TAIL))
    cdef double width = WIDTH_MARGIN * (found.high - found.low)
    cdef double error = max(LIKELY_ERROR_MARGIN * found.likely_error,
                            AIM_ERROR_MARGIN * found.aim_error)
    width /= max(smaller, found.high / WORST + TINY)
    error /= max(found.estimate, error / WORST + accuracy.floor)
    return max(width, error) / accuracy.rtol


cdef struct Verdict:  # what one series showed of a target
    double level, error_ratio  # where it was read, and how good that reading was
    bint aim_is_off  # so that no frequencies would help
    double better_rate  # in that case about how large the tail is, or ∞ if that is unknown


cdef class Target:
    """The upper tail of sign·S at a level, with the best reading of it so far."""

    cdef int sign
    cdef double level
    cdef double rate  # unless it is 0, the level is still sought at which the tail falls to this
    cdef bint movable  # whether the level may be moved clear of values that cannot be resolved
    cdef bint close  # whether a level beside a listed value must be close, for a randomised test
    cdef double other_side  # if the level was put beside such a value, one beyond it; or else NaN
    cdef Reading found
    cdef double error_ratio

    def __cinit__(self, int sign, double level, double rate, bint movable, bint close):
        self.fix_at(level)
        self.sign, self.rate, self.movable, self.close = sign, rate, movable, close
        self.other_side = NAN

    cdef bint settled(self) noexcept:
        """Whether the best reading is good enough."""
        return self.error_ratio <= 1

    cdef void fix_at(self, double level) noexcept:
        """From now on, ask for the tail at this level."""
        self.level, self.rate, self.error_ratio = level, 0, INFINITY
        self.found = Reading(0, 0, 1, 0, 0)

    cdef Verdict read(self, TailSeries series, Accuracy accuracy) noexcept:
        """Take a reading from a series, and keep it if it is the best so far."""
        cdef double rate = self.rate, level = self.level, other_side = level, before, after, errors
        if rate:
            # The threshold lies above the value at which the tail steps. For −S that is before it.
            before, after = series.quantile(rate, self.close)
            level, other_side = (after, before) if self.sign > 0 else (before, after)
        if not series.serves(level):
            return Verdict(level, INFINITY, True, INFINITY)

        cdef Reading found = series.at(level)
        cdef bint at_a_step = other_side != level
        cdef bint off_rate = rate != 0 and fabs(found.estimate - rate) > RATE_TOLERANCE * rate
        cdef bint missed = off_rate and not at_a_step
        cdef double error_ratio = INFINITY if missed else error_ratio_of(found, accuracy)
        if at_a_step and self.close:
            # The tie makes up the rest, so the errors count beside the rate, not beside this tail.
            errors = found.high - found.low + found.likely_error
            error_ratio = min(error_ratio, TIE_MARGIN * errors / (accuracy.rtol * rate + TINY))
        if at_a_step and (found.high <= rate if self.sign > 0 else found.low >= rate):
            self.fix_at(level)  # the threshold is known to keep to the rate, so the search is over
            self.movable = not self.close
        if error_ratio < self.error_ratio:
            self.level, self.found, self.error_ratio = level, found, error_ratio
            if rate:
                self.other_side = other_side if at_a_step else NAN

        cdef double other_errors = found.high - found.low - found.aim_error
        cdef double size = max(found.estimate, other_errors, accuracy.floor, rate if missed else 0)
        cdef bint aim_is_off = AIM_ERROR_MARGIN * found.aim_error > accuracy.rtol * size
        return Verdict(level, error_ratio, aim_is_off, max(found.low, found.high / LEAST_FALL))
