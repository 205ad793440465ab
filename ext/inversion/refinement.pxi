# Adds frequencies under one tilt, until a tail is known well enough or needs another aim.

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport M_PI, NAN, ceil, exp, fabs, log, sqrt

from fastfuse._ext.paths cimport FF_BLOCK

# The limits of one pass: a few seconds.
cdef double MAX_FREQUENCIES = 1 << 21, MAX_MULTIPLICATIONS = 5e9
# After so many frequencies, a threshold that may move steps over the values that spoil its bounds.
cdef double PATIENCE = 1 << 16

# The first pass. The φ of a density dies out within some multiples of one over its deviation, more
# of them in a longer sum, whose terms are each bounded apart. For atoms the bounds lie about two
# periods over the count apart, and a little more is taken. A pass costs a fixed amount too, so
# fewer than the least count would save nothing.
cdef double MULTIPLES_PER_ROOT_TERM = 1.5, MOST_MULTIPLES = 8, MOST_FOR_A_DENSITY = 1024
cdef double WIDTH_IN_PERIODS = 2.4, LEAST_FOR_ATOMS = 512
cdef double LEAST_SHARE = 0.35, UNBALANCED = 0.7  # a lowered θ lies between these shares of it

# Later passes have so many times the frequencies: what the error asks for with a margin, within
# limits. A pass with less than the last factor is not worth making.
cdef double MARGIN = 1.2, LEAST_GROWTH = 1.5, MOST_FOR_DENSITY = 4, MOST_FOR_ATOMS = 8
cdef double WORTHWHILE = 1.2
cdef double FALLING = 0.1  # a truncation error under this shows how fast φ falls

# Listing the likely values is slow, so frequencies come first unless one of them stands out.
cdef double STANDS_OUT = 1e-3, FEWEST_BEFORE_LISTING = 1024, WORTH_LISTING = 2
# The share of the planned error that goes to aliasing: for one tail, and where the same series is
# offered to others, at which the aliasing is larger. A hundredth of that goes to slices left out.
cdef double ALIASING_ALONE = 0.5, ALIASING_SHARED = 1e-3, SLICES_LEFT_OUT = 0.01
cdef double SAME_AIM = 0.01  # a change of ln of the tail that is too small to aim again for
cdef double LEAST_SLOPE = 0.8  # as a share of θ, which may lie above the slope of the log tail


cdef class Aim:
    """A level, and about how large the tail is there."""

    cdef double level, rate

    def __cinit__(self, double level, double rate):
        self.level, self.rate = level, rate


cdef class Refinement:
    """Passes over one target with one tilt. The `others` are offered every series too.

    Args:
        rate: About how large the tail is.
        terms: How many the sum has.
        likeliest: Takes the terms' atoms, θ and K(θ), and lists the likeliest values of the sum.
    """

    cdef Tilt tilt
    cdef Period period
    cdef Target target
    cdef list others
    cdef Accuracy accuracy
    cdef double rate, terms, tilted_tail, negligible
    cdef object likeliest, listed

    def __cinit__(self, Tilt tilt, double rate, Target target, list others, double terms,
                  likeliest):
        self.tilt, self.rate, self.target, self.others = tilt, rate, target, others
        self.terms, self.likeliest = terms, likeliest

    cdef double first_count(self) noexcept:
        cdef double length = self.period.length, multiples, slope, needed
        if self.tilt.total.has_density:
            multiples = min(MULTIPLES_PER_ROOT_TERM * sqrt(self.terms), MOST_MULTIPLES)
            return min(multiples * length / self.tilt.deviation, MOST_FOR_A_DENSITY)
        slope = max(self.tilt.slope, LEAST_SLOPE * self.tilt.theta)
        needed = WIDTH_IN_PERIODS * length * slope / self.accuracy.rtol
        return min(max(needed, LEAST_FOR_ATOMS), PATIENCE)

    cdef balance(self, double tolerance):
        """Lower a raised tilt, if rare large values make its period far longer above than below."""
        cdef Tilt tilt = self.tilt
        cdef Period period = self.period
        cdef double count = self.first_count(), share = period.sides[0].period / period.length
        cdef double theta = max(tilt.theta * max(share, LEAST_SHARE), tilt.saddle)
        if theta < UNBALANCED * tilt.theta:
            self.tilt = tilt.moved_to(theta)
            self.period = Period(self.tilt, tolerance)
            if not self.first_count() < count:
                self.tilt, self.period = tilt, period

    cdef double growth(self, TailSeries series, double error_ratio) noexcept:
        """How many times the frequencies to try next. Vaaler's bounds close as one over them."""
        cdef Spectrum spectrum = series.spectrum
        cdef double growth = max(MARGIN * error_ratio, LEAST_GROWTH), count = spectrum.count
        cdef double wanted, power, needed
        if spectrum.truncation_error < FALLING:
            # φ may die out sooner. It falls as a power of the frequency, and the further it has
            # fallen, the higher that power is. The constants of this guess are empirical.
            wanted = min(self.accuracy.rtol * self.tilted_tail / 4, 0.1 / count)
            power = 0.5 - log(max(spectrum.truncation_error, TINY)) / 2.5
            needed = exp(log(spectrum.truncation_error / wanted) / power)
            growth = min(growth, max(needed, LEAST_GROWTH))
        cdef double most = MOST_FOR_DENSITY if self.tilt.total.has_density else MOST_FOR_ATOMS
        return min(growth, most, MAX_MULTIPLICATIONS / spectrum.work, MAX_FREQUENCIES / count)

    cdef bint should_list(self, double count, Verdict verdict) except -1:
        """Whether to take the likeliest values out of φ, and read the same frequencies again."""
        # A search for a rate that an atom steps over would aim again and again, ever closer to it.
        cdef bint aims_again = self.target.rate != 0 and verdict.aim_is_off
        cdef bint tried_enough = count >= FEWEST_BEFORE_LISTING or aims_again
        cdef bint poor = verdict.error_ratio > WORTH_LISTING and tried_enough
        if self.listed is not None or not (poor and self.tilt.total.has_atoms):
            return False
        cdef bint running_late = count >= PATIENCE / 2 and not verdict.aim_is_off
        return running_late or self.tilt.likeliest_share() > STANDS_OUT

    cdef Aim aim_again(self, Verdict verdict):
        """The aim that a reading suggests, unless that is the present one."""
        cdef double rate = self.rate if self.target.rate else min(self.rate, verdict.better_rate)
        cdef bint same_level = fabs(verdict.level - self.tilt.level) * self.tilt.slope < SAME_AIM
        return None if same_level and rate > self.rate / 2 else Aim(verdict.level, rate)

    cdef bint step_aside(self, TailSeries series, double level) noexcept:
        """Move a threshold clear of the values that spoil its bounds. It gets one such chance."""
        cdef double clear = series.clear_level(level, self.target.sign, self.accuracy.rtol)
        self.target.movable = False
        if clear != clear:
            return False
        self.target.fix_at(clear)
        self.target.other_side = NAN
        return True

    cdef Spectrum spectrum(self, double count):
        """φ at about so many frequencies."""
        if not 0 < count < 2 * MAX_FREQUENCIES:
            raise FloatingPointError("the law of S has no scale that a double can hold")
        PyErr_CheckSignals()
        return self.tilt.total.spectrum(self.tilt.theta, 2 * M_PI / self.period.length,
                                        FF_BLOCK * <size_t>ceil(count / FF_BLOCK), self.negligible)

    cdef Aim run(self, Accuracy accuracy):
        """Refine until the target is settled or the limits are reached, or return a better aim."""
        cdef double share = ALIASING_SHARED if self.others else ALIASING_ALONE
        cdef double tolerance = accuracy.planned_error * self.rate * share
        self.accuracy, self.period = accuracy, Period(self.tilt, tolerance)
        if not self.tilt.total.has_density:
            self.balance(tolerance)
        cdef Tilt tilt = self.tilt
        cdef Target target = self.target, other
        cdef double scale = tilt.scale(tilt.level), growth, least = tilt.total.least
        self.tilted_tail, self.negligible = self.rate / scale, SLICES_LEFT_OUT * tolerance / scale

        cdef Spectrum spectrum = self.spectrum(self.first_count())
        cdef TailSeries series
        cdef Verdict verdict
        while True:
            series = TailSeries(tilt, self.period, spectrum, self.listed)
            for other in self.others:
                if not other.settled():
                    other.read(series, accuracy)
            verdict = target.read(series, accuracy)
            if target.settled():
                return None
            if self.should_list(spectrum.count, verdict):
                self.listed = self.likeliest(tilt.total.atoms(), tilt.theta, tilt.log_mgf)
                continue
            if target.rate and verdict.level >= tilt.total.valid_below:
                # The caps hide how much further the level lies, so try twice as far from the least.
                return Aim(least + 2 * (verdict.level - least), self.rate)
            if verdict.aim_is_off:
                return self.aim_again(verdict)
            growth = self.growth(series, verdict.error_ratio)
            stalled = spectrum.count >= PATIENCE or growth < WORTHWHILE
            may_move = target.movable and self.listed is not None
            if stalled and may_move and self.step_aside(series, verdict.level):
                continue
            if not growth >= WORTHWHILE:
                return None
            spectrum = self.spectrum(spectrum.count * growth)
