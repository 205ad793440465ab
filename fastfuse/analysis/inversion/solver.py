"""The `Solver` that serves any sum."""

import numpy as np

from fastfuse._ext import inversion as native
from fastfuse.analysis.inversion.likeliest import likeliest_values
from fastfuse.analysis.inversion.summands import chi_squares, fitted_terms
from fastfuse.analysis.solver import Crossing, Solver
from fastfuse.laws.cases import Cases
from fastfuse.laws.term_laws import FIT_ERROR
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.bounds import Bounds, Tails

_ABOVE_ABSOLUTE_ERROR = 1e4  # a smaller multiple of the laws' absolute error cannot meet any rtol
_FIT_MARGIN = 3  # times a fit's last coefficient
# The fits of all terms together may use this share of rtol, but only where there are many cases. A
# single one gains too little time for the digits that it would lose.
_SHARE_OF_FITS, _LOOSEST_FIT = 1e-3, 1e-6


class Inversion(Solver):
    """The two tails of any sum. A probability under `floor` may be given as 0."""

    def __init__(self, cases: Cases, rtol: float, floor: float, threads: int) -> None:
        system, law, count = cases.system, cases.law, cases.system.active.size
        go_missing = bool(law.missing[cases.of(cases.kinds.sensors)].any())
        self.relative_error = count * law.relative_error
        self.absolute_error = count * law.absolute_error
        floor = max(floor, _ABOVE_ABSOLUTE_ERROR * self.absolute_error)
        summands: native.Summands | None = None if go_missing else chi_squares(cases)
        if summands is None:
            loosest = _LOOSEST_FIT if cases.count > 1 else FIT_ERROR
            fit_error = min(max(_SHARE_OF_FITS * rtol / count, FIT_ERROR), loosest)
            self.relative_error += count * _FIT_MARGIN * (fit_error + law.roughness)
            least = native.planned_error(rtol / 2) * floor / count
            summands = fitted_terms(cases, fit_error, least, threads)
        self._native = native.Solver(
            summands,
            count,
            are_squares=system.term.centers is not None,
            have_atoms=system.discrete or go_missing,
            rtol=max(rtol - 2 * self.relative_error, rtol / 2),  # what the terms' error leaves
            floor=floor,
            likeliest=likeliest_values,
        )

    def _read(self, table: Floats) -> tuple[Floats, Floats, Tails]:
        """The thresholds, any beyond a likely value beside them, and the tails at the first."""
        columns = table.reshape(-1, len(native.COLUMNS)).T
        sign, level, other_side = columns[:3]
        found = Bounds(columns[3:]).widened(self.relative_error, self.absolute_error)
        other = found.complement()
        tails = Tails(found.where(sign > 0, other), other.where(sign > 0, found))
        return sign * level, other_side, tails

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        table = self._native.at_rates(np.ascontiguousarray(rates), randomize)
        threshold, lower, tails = self._read(table)
        return Crossing(threshold, np.where(np.isnan(lower), threshold, lower), tails.above)

    def tails(self, threshold: Floats) -> Tails:
        return self._read(self._native.at_thresholds(np.ascontiguousarray(threshold), False))[2]

    def tails_near(self, threshold: Floats) -> tuple[Floats, Tails]:
        table = self._native.at_thresholds(np.ascontiguousarray(threshold), True)
        moved, _, tails = self._read(table)
        # A lower tail that has atoms is read one bit beside its threshold, which is no move.
        return np.where(moved > np.nextafter(threshold, np.inf), moved, threshold), tails
