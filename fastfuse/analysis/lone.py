"""One sensor that reports its energy: the tails of S are those of the energy."""

import numpy as np

from fastfuse.analysis.enumeration import bounded
from fastfuse.laws.statistic import Statistic
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.roots import crossing


class Lone:
    """A `Solver` for a statistic that it `suits`."""

    def __init__(self, statistic: Statistic, hypothesis: int) -> None:
        self.sensor, self.term = statistic.active, statistic.term
        self.law = statistic.laws[hypothesis].energy

    @staticmethod
    def suits(statistic: Statistic) -> bool:
        """Whether S is a rising function of one energy, or falls and then rises."""
        plain = statistic.quantizer.exact and statistic.term.rises
        return plain and statistic.active.size == 1 and not statistic.link.loss[statistic.active[0]]

    def _tails(self, threshold: Floats) -> Floats:
        low, high = self.term.under(self.sensor, threshold)
        below, above = self.law.log_tails(self.sensor, high)
        if not (turned := low > 0).any():
            return np.exp([above, below])
        tails, low, high = np.exp([above, below]), low[turned], high[turned]
        tails[0, turned] += np.exp(self.law.log_tails(self.sensor, low)[0])
        tails[1, turned] = np.exp(self.law.log_between(self.sensor, low, high - low))
        return tails

    def thresholds(self, pfa: Floats, randomize: bool) -> tuple[Floats, Floats, Floats]:
        """As for `Solver`."""
        energy = self.law.passed_at(self.sensor, pfa)
        threshold = self.term.at(self.sensor, energy)
        if self.term.centers is not None:  # low energies may pass the threshold too

            def excess(level: Floats) -> Floats:
                return np.asarray(1 - self._tails(level)[0] / pfa)

            most = np.maximum(threshold, self.term.at(self.sensor, 0 * energy))
            if (most > threshold).any():
                threshold = crossing(excess, 0 * most, most)
        return threshold, threshold, self.rates(threshold)[1][0]

    def rates(self, threshold: Floats, movable: bool = False) -> tuple[Floats, Floats]:
        """As for `Solver`."""
        # The energy at a threshold is rounded, which moves it by a share of its deviation.
        error = 20 * self.law.error + 1e-13 * float(np.sqrt(self.law.dof[self.sensor[0]]))
        return threshold, bounded(self._tails(threshold), error, self.law.lost)
