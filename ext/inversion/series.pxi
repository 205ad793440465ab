# The tails under one tilt, with all their errors. The series are summed in series.h.

from libc.math cimport INFINITY, M_PI, NAN, exp, fabs, log

from fastfuse._ext.paths cimport FF_BLOCK, ff_block, ff_path, tuned_path

cdef extern from "inversion/series.h" nogil:
    enum:
        FF_SERIES

    ctypedef struct ff_tail:
        const ff_path *kernels
        size_t blocks, atom_count
        ff_block *series[3]
        double step, mean, theta, log_total
        const double *atoms
        const double *above

    void ff_make_series(ff_tail *t, const double *phi, double share)
    size_t ff_atoms_up_to(const ff_tail *t, double level)
    double ff_estimate(const ff_tail *t, double level, double blur)
    double ff_error(const ff_tail *t, double level)
    double ff_roughness(const ff_tail *t, double level)
    double ff_quantile(const ff_tail *t, double chance, double aim, double stride, double reach)

# Vaaler's bounds lie about 1/n apart with n frequencies. The plain Fourier series is used instead
# where what it leaves out is less than this share of that.
cdef double DIED_OUT = 0.3
cdef double ROUNDING = 2e-15, ROUNDING_PER_FREQUENCY = 1e-19  # of a phase or exponent; of the sum
cdef double CLOSE = 1e-10  # how near to a value of S a close threshold lies, as a share of its size
# A level is clear of likely values where the bounds and the likely error, times these, meet rtol.
cdef double CLEAR_WIDTH_MARGIN = 2, CLEAR_ERROR_MARGIN = 40
cdef double FURTHEST_MOVE = 0.4  # as a share of the period
cdef int MOVES_TRIED = 48


cdef struct Reading:  # a tail with its bounds
    double low, estimate, high
    double aim_error  # the part of their width that only another tilt, period or cap can remove
    double likely_error  # about how far off the estimate is, judged from the highest frequencies


cdef inline double probability(double number) noexcept:
    return min(max(number, 0), 1)


cdef class TailSeries:
    """P(S > t) for t near the level that a tilt is aimed at.

    A likely single value of S keeps the bounds wide near it. Values that are `listed`, rising and
    with their tilted probabilities, are taken out of φ and counted exactly.
    """

    cdef list held
    cdef Tilt tilt
    cdef Period period
    cdef Spectrum spectrum
    cdef ff_tail tail
    cdef const double *tilted_masses  # of the listed values
    cdef double error  # of a tilted mean

    def __cinit__(self, Tilt tilt, Period period, Spectrum spectrum, listed):
        cdef size_t count = spectrum.count
        cdef int i
        cdef bint by_vaaler = listed is not None or spectrum.truncation_error > DIED_OUT / count
        self.held, self.tilt, self.period, self.spectrum = [], tilt, period, spectrum
        self.error = spectrum.quadrature_error + ROUNDING_PER_FREQUENCY * count
        if not by_vaaler:
            self.error += spectrum.truncation_error
        cdef ff_tail *tail = &self.tail
        tail.kernels, tail.blocks, tail.step = tuned_path(), count // FF_BLOCK, self.step()
        tail.mean, tail.theta, tail.log_total = spectrum.mean, tilt.theta, tilt.log_mgf
        for i in range(FF_SERIES if by_vaaler else 1):
            tail.series[i] = <ff_block *>allocate(self.held, tail.blocks * sizeof(ff_block))
        cdef Spectrum rest = spectrum
        cdef double share = 1
        tail.above = &NOTHING_ABOVE
        if listed is not None:
            rest, share = self.take_out(listed[0], listed[1])
        with nogil:
            ff_make_series(tail, rest.values, share)

    cdef double step(self) noexcept:
        return 2 * M_PI / self.period.length

    cdef tuple take_out(self, const double[::1] values, const double[::1] masses):
        """List some values. It returns the φ of all others, and their tilted probability."""
        if values.shape[0] != masses.shape[0]:
            raise ValueError("each listed value needs a probability")
        cdef size_t size = values.shape[0], count = self.spectrum.count, i
        cdef double *phases = <double *>allocate(self.held, size * sizeof(double))
        cdef double *above = <double *>allocate(self.held, (size + 1) * sizeof(double))
        cdef double share = 0
        above[size] = 0
        for i in reversed(range(size)):
            phases[i] = (values[i] - self.spectrum.mean) * self.step()
            above[i] = above[i + 1] + masses[i] * self.tilt.scale(values[i])
            share += masses[i]
        self.held += [values, masses]
        self.tail.atom_count, self.tail.atoms, self.tail.above = size, &values[0], above
        self.tilted_masses = &masses[0]

        cdef Spectrum rest = empty_sum(count)
        cdef double *room = <double *>allocate(rest.held, 2 * count * sizeof(double))
        with nogil:
            rest.multiply(phases, &masses[0], size, 1, room)
            for i in range(2 * count):
                rest.values[i] = self.spectrum.values[i] - rest.values[i]
        self.error += rest.quadrature_error
        return rest, 1 - share

    cdef bint serves(self, double level) noexcept:
        """Whether a level is within the period around the aim, and under the terms' caps."""
        cdef bint in_period = fabs(level - self.tilt.level) <= self.period.length / 2
        return in_period and level < self.tilt.total.valid_below

    cdef double listing_error(self, double level) noexcept:
        """What the listed values leave in φ, since rounding puts them a little off their places.

        It falls as the square of their distance from the level, in units of the finest wave.
        """
        cdef double waves_per_unit = self.spectrum.count / self.period.length, total = 0, distance
        cdef size_t i
        for i in range(self.tail.atom_count):
            distance = min(fabs(level - self.tail.atoms[i]) * waves_per_unit, 1e100)
            total += self.tilted_masses[i] / (1 + distance * distance)
        return total * ROUNDING * (fabs(self.spectrum.mean) + self.period.length) * waves_per_unit

    cdef Reading at(self, double level) noexcept:
        """The tail at a level that it `serves`."""
        cdef double lacking = self.tilt.total.left_out, blur = self.spectrum.fit_error
        if level - blur >= self.tilt.total.greatest:
            return Reading(0, 0, min(lacking, 1), lacking, 0)
        cdef const ff_tail *tail = &self.tail
        cdef double low, estimate, high, likely_error, error
        with nogil:
            estimate, likely_error = ff_estimate(tail, level, 0), ff_roughness(tail, level)
            if blur:
                low = ff_estimate(tail, level, blur) - ff_error(tail, level + blur)
                high = ff_estimate(tail, level, -blur) + ff_error(tail, level - blur)
            else:
                error = ff_error(tail, level)
                low, high = estimate - error, estimate + error
        # φ is that of what was kept, scaled up to 1, so what it left out can err either way.
        cdef double scale = self.tilt.scale(level), left_out = 2 * self.spectrum.left_out * scale
        error = (self.error + self.listing_error(level)) * scale + left_out
        error += ROUNDING * fabs(self.tilt.theta * level * estimate)  # that of the tilt's exponent
        # What wraps round can only add to the series, and what the sum lacks only to the truth.
        cdef double aliasing = self.period.aliasing_error(level)
        low, high = probability(low - aliasing - error), probability(high + lacking + error)
        cdef double aim_error = aliasing + lacking + left_out
        return Reading(low, probability(estimate), high, aim_error, likely_error)

    cdef double listed_step(self, double rate, double far_level) noexcept:
        """The listed value at which the tail seems to fall to a rate, or else `far_level`.

        Between few, likely values the tail is flat, and the aim may be far off. They show where to
        go, unless the series says that the tail is made of other values.
        """
        cdef size_t index = 0
        while index < self.tail.atom_count and self.tail.above[index] > rate:
            index += 1
        if not index:
            return far_level
        cdef double value = self.tail.atoms[index - 1], aim = self.tilt.level
        if value < aim < far_level or (self.serves(value) and self.at(value).low > rate):
            return far_level
        return value

    cdef (double, double) quantile(self, double rate, bint close) noexcept:
        """Levels just before and just after the tail falls to a rate.

        They differ where it steps there, at a listed value. If `close`, they are so near that
        value that no unlisted one lies between, which a randomised test would take for the tie.
        """
        cdef const ff_tail *tail = &self.tail
        cdef double length = self.period.length, aim = self.tilt.level, level
        cdef double stride = 1 / self.tilt.slope  # about how far the tail takes to fall by e
        if not (stride > 0 and aim + stride / 100 > aim):
            stride = max(length / 8, fabs(aim) * 1e-13, 1e-300)
        with nogil:
            level = ff_quantile(tail, rate, aim, stride, length / 2)
        if not self.serves(level):
            level = self.listed_step(rate, level)
        cdef size_t index = ff_atoms_up_to(tail, level)
        if not index or tail.atoms[index - 1] != level:
            return level, level
        cdef double before = tail.atoms[index - 2] if index > 1 else -INFINITY
        cdef double after = tail.atoms[index] if index < tail.atom_count else INFINITY
        cdef double widest = length / self.spectrum.count
        if close or self.tilt.total.has_density:  # a wider gap would give away some of its rate
            widest = CLOSE * max(fabs(level), length)
        return level - min(level - before, widest) / 2, level + min(after - level, widest) / 2

    cdef double clear_level(self, double level, int direction, double rtol) noexcept:
        """The nearest level in a direction at which no likely value spoils the bounds; or NaN."""
        cdef double share = 1.0 / self.spectrum.count, moved, error
        cdef double growth = exp(log(FURTHEST_MOVE / share) / (MOVES_TRIED - 1))
        cdef Reading found
        for _ in range(MOVES_TRIED):
            moved, share = level + direction * share * self.period.length, share * growth
            found = self.at(moved)
            error = max(CLEAR_WIDTH_MARGIN * (found.high - found.low),
                        CLEAR_ERROR_MARGIN * found.likely_error)
            if error <= rtol * found.estimate or moved > self.tilt.total.greatest:
                return moved
        return NAN


cdef double NOTHING_ABOVE = 0  # the probability of the listed values, where there are none
