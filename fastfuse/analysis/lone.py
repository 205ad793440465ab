"""One sensor that reports a continuous outcome: the tails of S are those of the outcome."""

import numpy as np

from fastfuse.analysis.solver import Crossing, Solver
from fastfuse.laws.cases import Cases
from fastfuse.laws.system import System
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.bounds import Tails
from fastfuse.numerics.roots import crossing

# The law's own error enters in a tail, and again in the outcome at which a ratio reaches a level.
_ERROR_MARGIN = 20
# That outcome is also rounded. This moves a tail by so much for each deviation that it is from 0.
_ROUNDING = 1.5e-13


def is_lone(system: System) -> bool:
    """Whether S is a function of one continuous outcome that always arrives, with known tails."""
    sensor = system.active
    if sensor.size != 1 or system.discrete or not system.laws[0].quick_tails:
        return False
    return not any(law.missing[sensor[0]] for law in system.laws)


class Lone(Solver):
    """For a system that `is_lone` and whose term `rises`, S ≤ t is one interval of the outcome."""

    def __init__(self, cases: Cases) -> None:
        self.sensor, self.term, self.law = cases.system.active, cases.system.term, cases.law
        self._in_cases = cases.of(self.sensor)

    def _above_and_below(self, threshold: Floats) -> tuple[Floats, Floats]:
        low, high = self.term.not_above(self.sensor, threshold)
        below, above = np.exp(self.law.log_tails(self._in_cases, high))
        if (two_sided := low > self.law.least[self.sensor]).any():
            low, high = low[two_sided], high[two_sided]
            above[:, two_sided] += np.exp(self.law.log_tails(self._in_cases, low)[0])
            below[:, two_sided] = np.exp(self.law.log_between(self._in_cases, low, high - low))
        return above.ravel(), below.ravel()

    def tails(self, threshold: Floats) -> Tails:
        middle, deviation = self.law.bulk(self._in_cases[:, 0])
        rounding = _ROUNDING * float(np.max(np.abs(middle) / deviation))
        error = _ERROR_MARGIN * self.law.relative_error + rounding
        return Tails.within(*self._above_and_below(threshold), error, self.law.absolute_error)

    def crossing(self, rates: Floats, randomize: bool) -> Crossing:
        threshold = self.term.at(self.sensor, self.law.isf(self.sensor, rates))
        if self.term.centers is not None:
            # Low outcomes pass a quadratic term's threshold too, unless even the least does not.
            lowest = self.law.support(self.sensor, self.law.deepest_tails().low)[0]
            least = np.where(np.isfinite(self.law.least), self.law.least, lowest)[self.sensor]
            highest = np.maximum(threshold, self.term.at(self.sensor, least))

            def excess(level: Floats) -> Floats:
                return np.asarray(1 - self._above_and_below(level)[0] / rates)

            if (highest > threshold).any():
                threshold = crossing(excess, np.zeros(rates.size), highest)
        return Crossing(threshold, threshold)
