# What the inversion asks of a sum of independent terms, and the sum that has a closed form.
#
# Only upper tails are worked out. A lower tail of S is an upper tail of −S, so a sum has a sign.

from libc.math cimport INFINITY, exp, fabs, log1p, sqrt

from fastfuse._ext.paths cimport ff_path, tuned_path
from fastfuse._ext.tilting cimport Cumulants, new_cumulants

# Under a constant bound on |φ|, the rest of a Fourier series, Σ|φ|/(πk), diverges. So where φ has
# died out the series is read as Vaaler's of the degree n = 1e14, whose gap is within rounding. Its
# terms from some frequency on then add at most 2 + ln(n)/π times a bound on |φ| there.
cdef double REST_OF_SERIES = 13
cdef double ROUNDING_ERROR = 2e-14  # that summing a series adds to a tilted mean
cdef double WORK_OF_A_CHI_SQUARE = 30  # at one frequency, in complex multiplications


cdef class SignedSum:
    """The law of S or of −S, as far as it matters for one upper tail."""

    cdef list held
    cdef double least, greatest  # the range of its values
    cdef double valid_below  # its terms are capped in a way that changes no tail below this level
    cdef double left_out  # the probability of the reports that it lacks
    cdef double pole  # the θ from which E exp(θ·S) is infinite
    cdef bint has_density  # whether some term has a continuous part, so that φ may die out
    cdef bint has_atoms  # whether every term has some, so that the sum has too

    def __cinit__(self):
        self.held, self.has_density, self.least = [], True, -INFINITY
        self.greatest = self.valid_below = self.pole = INFINITY

    cpdef Cumulants cumulants(self, double theta):
        """Those of the law tilted by θ."""
        raise NotImplementedError

    cdef Spectrum spectrum(self, double theta, double step, size_t count, double negligible):
        """φ at `count` frequencies. It may miss a `negligible` share of the tilted law."""
        raise NotImplementedError

    cdef list atoms(self):
        """If it `has_atoms`, those of each term: their values, and ln of their probabilities."""
        raise NotImplementedError

    cdef double log_likeliest(self, double theta) except? -1:
        """If it `has_atoms`, ln of the greatest probability times exp(θ·S) among their choices."""
        raise NotImplementedError


cdef struct ChiSquare:
    double scale, dof, noncentrality


cdef class ChiSquareSum(SignedSum):
    """Σ a·χ²(ν, λ), with scales a of one sign.

    K(θ) = Σ θaλ/(1 − 2θa) − (ν/2)·ln(1 − 2θa). Tilting keeps the family, and divides a and λ by
    1 − 2θa.
    """

    cdef size_t count
    cdef ChiSquare *terms
    cdef ChiSquare *tilted  # by the latest θ

    cpdef Cumulants cumulants(self, double theta):
        cdef double log_mgf = 0, mean = 0, variance = 0, shift, growth
        cdef ChiSquare own
        cdef size_t i
        for i in range(self.count):
            own, shift = self.terms[i], theta * self.terms[i].scale
            growth = 1 / (1 - 2 * shift)
            own.scale, own.noncentrality = own.scale * growth, own.noncentrality * growth
            log_mgf += shift * own.noncentrality - own.dof * log1p(-2 * shift) / 2
            mean += own.scale * (own.dof + own.noncentrality)
            variance += 2 * own.scale * own.scale * (own.dof + 2 * own.noncentrality)
            self.tilted[i] = own
        return new_cumulants(theta, log_mgf, mean, sqrt(variance))

    cdef Spectrum spectrum(self, double theta, double step, size_t count, double negligible):
        cdef const ff_path *kernels = tuned_path()
        cdef Spectrum found = empty_sum(count)
        cdef double log_last
        found.mean = self.cumulants(theta).mean
        with nogil:
            log_last = kernels.chi_square_waves(&self.tilted.scale, self.count, step, count,
                                                found.values)
        found.truncation_error = REST_OF_SERIES * exp(log_last)  # |φ| only falls
        found.quadrature_error = ROUNDING_ERROR
        found.fit_error = 4e-16 * fabs(found.mean)  # two roundings of the mean
        found.work = WORK_OF_A_CHI_SQUARE * count * self.count
        return found


cdef ChiSquareSum chi_square_sum(const ChiSquare *terms, size_t count, int sign):
    """sign·S, for terms with positive scales."""
    cdef ChiSquareSum made = ChiSquareSum.__new__(ChiSquareSum)
    cdef size_t i
    made.terms = <ChiSquare *>allocate(made.held, 2 * count * sizeof(ChiSquare))
    made.count, made.tilted = count, made.terms + count
    for i in range(count):
        made.terms[i] = terms[i]
        made.terms[i].scale *= sign
        if sign > 0:
            made.pole = min(made.pole, 0.5 / terms[i].scale)
    if sign < 0:
        made.greatest = 0
    return made
