"""The terms of S under one hypothesis, from which a sum is made for each tail that is asked for."""

import math
from functools import cached_property

from fastfuse.analysis.inversion.segments import SlicedPieces
from fastfuse.analysis.inversion.signed_sum import ChiSquareSum, SignedSum
from fastfuse.analysis.inversion.trimmed import TrimmedSum
from fastfuse.laws.law import ChiSquare, TailSizes
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import FIT_ERROR, TermLaws, term_laws

# The laws are first fitted so far, which serves a Pfa down to about 1e-15. Upper tails matter more.
_FIRST_TAILS = TailSizes(low=1e-13, high=1e-24)
_WHOLE_LAW = TailSizes(0.0, 0.0)
_FEW_CODES = 32  # of a sensor. Up to this many are all listed, however rare
_SPARE_DEPTH = 1e-6  # laws that must reach further go this much beyond, to serve the next aim too
_ROUGHLY = 0.03  # of the law may be left out in looking for its body


class Summands:
    """Fits the terms' laws once, and again only where a tail needs them to reach further.

    Attributes:
        count: The number of terms.
        relative_error, absolute_error: Those that the terms' laws give a probability of the sum.
        are_squares: Whether no term is ever negative, being a square.
        have_atoms: Whether some single value of the sum may be likely.
    """

    def __init__(self, system: System, hypothesis: int, threads: int) -> None:
        self.system, self.hypothesis, self.threads = system, hypothesis, threads
        self.sensors, self.copies = system.kinds
        self.law, self.count = system.laws[hypothesis], system.active.size
        few_codes = system.discrete and self.law.greatest.max() < _FEW_CODES
        self._tails = _WHOLE_LAW if few_codes else _FIRST_TAILS
        go_missing = bool(self.law.missing[self.sensors].any())
        self._chi_squares = None if go_missing else self._as_chi_squares()
        fit_error = 0 if self._chi_squares else 3 * FIT_ERROR  # a fit's last coefficient, thrice
        self.relative_error = self.count * (self.law.relative_error + fit_error)
        self.absolute_error = self.count * self.law.absolute_error
        self.are_squares = system.term.centers is not None
        self.have_atoms = system.discrete or go_missing

    def _as_chi_squares(self) -> ChiSquare | None:
        """The sum of each kind's terms, if those are weighted χ² variables. They add in ν and λ."""
        form, term = self.law.chi_square(), self.system.term
        if form is None or term.shape != "linear":
            return None
        scale, dof, noncentrality = (column[self.sensors] for column in form)
        weights = term.weights[self.sensors]
        if weights.min() < 0:
            return None
        return ChiSquare(weights * scale, self.copies * dof, self.copies * noncentrality)

    @cached_property
    def _laws(self) -> tuple[TermLaws, SlicedPieces | None]:
        laws = term_laws(self.system, self.sensors, self.hypothesis, self._tails)
        return laws, SlicedPieces(laws) if laws.pieces.owner.size else None

    def rough_mean(self) -> float:
        """A value in the body of the law of S."""
        if self._tails is not _WHOLE_LAW:
            return self.signed_sum(1, math.inf, _ROUGHLY).cumulants(0).mean
        atoms = self._laws[0].atoms
        return float(self.copies[atoms.owner] @ (atoms.mass * atoms.value))

    def signed_sum(self, sign: int, level: float, negligible: float) -> SignedSum:
        """The law of sign·S for its tail at about `level`, less a `negligible` probability."""
        if form := self._chi_squares:
            return ChiSquareSum(form._replace(scale=sign * form.scale))
        if self.are_squares and sign < 0 <= level < math.inf:
            never_above = SignedSum()  # a sum of squares is never negative, though its fits may be
            never_above.greatest = 0.0
            return never_above
        negligible, deepest = negligible / self.count, self.law.deepest_tails()
        while True:
            found = TrimmedSum(*self._laws, self.copies, sign, level, negligible, self.threads)
            low, high = self._tails
            if found.needs_lower_end:
                low = max(min(_SPARE_DEPTH * negligible, low), deepest.low)
            if found.needs_upper_end:
                high = max(min(_SPARE_DEPTH * negligible, high), deepest.high)
            if (low, high) == self._tails:
                return found
            self._tails = TailSizes(low, high)
            del self._laws
