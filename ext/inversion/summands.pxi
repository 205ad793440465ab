# The terms of S in each of some cases, from which a sum is made for each tail that is asked for.

from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from fastfuse._ext.paths cimport FF_NODES, FF_RULES, ff_rule

NODES, RULES = FF_NODES, FF_RULES  # the sizes of the quadrature rules

# Laws that must reach further go this much beyond, to serve the next aim too.
cdef double SPARE_DEPTH = 1e-6
cdef double ROUGHLY = 0.03  # of the law may be left out in looking for its body


cdef class Summands:
    """The terms of a sum, whose laws differ from case to case."""

    cdef Py_ssize_t cases

    cdef SignedSum signed_sum(self, Py_ssize_t case, int sign, double level, double negligible):
        """The law of sign·S for its tail at about `level`, less a `negligible` probability."""
        raise NotImplementedError

    cdef double rough_mean(self, Py_ssize_t case) except? -1:
        """A value in the body of the law of S."""
        return self.signed_sum(case, 1, INFINITY, ROUGHLY).cumulants(0).mean


cdef class ChiSquares(Summands):
    """Terms [case, term, (a, ν, λ)] with the laws a·χ²(ν, λ), where a is positive."""

    cdef const double[:, :, ::1] terms

    def __cinit__(self, const double[:, :, ::1] terms not None):
        if not (terms.shape[1] and terms.shape[2] * sizeof(double) == sizeof(ChiSquare)):
            raise ValueError("a sum needs terms, and a χ² term three numbers")
        self.cases, self.terms = terms.shape[0], terms

    cdef SignedSum signed_sum(self, Py_ssize_t case, int sign, double level, double negligible):
        return chi_square_sum(<const ChiSquare *>&self.terms[case, 0, 0], self.terms.shape[1], sign)


cdef class FittedTerms(Summands):
    """Fits the terms' laws once, and again only for a case whose tail needs them to reach further.

    Args:
        copies: How many terms there are of each kind.
        fit: Takes the first of some cases, their end and the probabilities that may be left out at
            the low and the high end of a law. It gives the `TermLaws` of every kind, case by case.
        tails, deepest: Those two probabilities at first, and the least that they can be.
        rules: Rows of `ff_rule`.
    """

    cdef const int64_t[::1] copies
    cdef const double[:, ::1] rules
    cdef double term_count
    cdef int threads
    cdef object fit
    cdef (double, double) tails, deepest, own_tails
    cdef TermLaws laws, own_laws  # those of all cases, and those of the `own_case`
    cdef Py_ssize_t own_case

    def __cinit__(self, Py_ssize_t cases, copies, fit, tails, deepest, rules, int threads):
        self.cases, self.copies, self.term_count, self.fit = cases, copies, copies.sum(), fit
        self.tails, self.deepest, self.rules, self.threads = (*tails,), (*deepest,), rules, threads
        if rules.shape != (FF_RULES, sizeof(ff_rule) // sizeof(double)) or copies.min() < 1:
            raise ValueError("the rules have the wrong shape, or a kind has no term")
        self.laws, self.own_case = self.fitted(0, cases, self.tails), -1

    cdef TermLaws fitted(self, Py_ssize_t first, Py_ssize_t end, (double, double) tails):
        cdef TermLaws laws = self.fit(first, end, tails[0], tails[1])
        if laws is None or laws.count != (end - first) * self.copies.shape[0]:
            raise ValueError("the laws do not fit their cases")
        return laws

    cdef SignedSum signed_sum(self, Py_ssize_t case, int sign, double level, double negligible):
        cdef TrimmedSum found
        cdef double low, high
        cdef bint is_own
        negligible /= self.term_count
        while True:
            found, is_own = TrimmedSum.__new__(TrimmedSum), case == self.own_case
            found.held.append(self)
            found.copies, found.kinds = &self.copies[0], self.copies.shape[0]
            found.rules, found.threads = <const ff_rule *>&self.rules[0, 0], self.threads
            found.trim(self.own_laws if is_own else self.laws, 0 if is_own else case * found.kinds,
                       sign, level, negligible)
            low, high = before = self.own_tails if is_own else self.tails
            if found.needs_lower_end:
                low = max(min(SPARE_DEPTH * negligible, low), self.deepest[0])
            if found.needs_upper_end:
                high = max(min(SPARE_DEPTH * negligible, high), self.deepest[1])
            if low == before[0] and high == before[1]:
                return found
            self.own_laws = self.fitted(case, case + 1, (low, high))
            self.own_case, self.own_tails = case, (low, high)
