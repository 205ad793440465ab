"""The exact rates of votes, and the best k."""

from functools import cache

import numpy as np

from fastfuse.analysis.averaging import averaged
from fastfuse.analysis.enumeration import bounded
from fastfuse.analysis.exact import DEFAULT_RTOL, FLOOR, answer, met, monotone
from fastfuse.laws.energy import Gains, energy_law
from fastfuse.laws.signals import EnergyLaw
from fastfuse.laws.voting import Voting
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.model.performance import Performance, Request
from fastfuse.model.voting import KOutOfM
from fastfuse.numerics.arrays import Floats

_AT_ONCE = 32  # values of k; a larger range is narrowed down around the best of so many


class VoteCounts:
    """As `Exact`, for a vote. Its local threshold meets any Pfa, so no test is randomised."""

    def __init__(self, voting: Voting, rtol: float = DEFAULT_RTOL) -> None:
        self.voting, self.rtol, self.gains = voting, rtol, Gains.of(voting.net)
        self._null = energy_law(voting.net, 0)

    def _rates(self, law: EnergyLaw, level: Floats) -> Floats:
        count = self.voting.net.sensors
        tails = self.voting.tails(self.voting.net, law, level)
        return bounded(tails, law.error * (count + 10), law.lost * count)

    def test(self, request: Request) -> tuple[Floats, Floats]:
        """As for `Exact`."""
        level = self.voting.levels(request.values) if request.by_pfa else request.values
        pfa = met(request, self._rates(self._null, level)[0])
        return np.array([level, level, np.zeros(level.size)]), pfa

    def detections(self, test: Floats, gains: Gains, floor: float = FLOOR) -> Floats:
        """As for `Exact`."""

        def rates(known: Gains, floor: float) -> Floats:
            return self._rates(energy_law(self.voting.net, 1, known), test[0])

        return averaged(rates, gains, self._null.dof, self.rtol / 8, floor)

    def performance(self, request: Request) -> Performance:
        """As for `Exact`."""
        test, pfa = self.test(request)
        return answer(request, test, monotone(test, pfa, self.detections(test, self.gains)))

    def warn_if_saturated(self) -> None:
        """As for `Exact`. A vote has no range to miss."""


def best_k(net: Network, pfa: float) -> int:
    """The k of the highest Pd, among those that can meet `pfa`."""
    check_network(net)
    known_snr(net, "the best vote")
    request, refusals = Request.of(checks.probability("pfa", pfa), None), []

    @cache
    def rank(k: int) -> tuple[float, float, int]:
        counts = VoteCounts(Voting(net, KOutOfM(k)))
        try:
            test = counts.test(request)[0]
        except InputError as refusal:
            refusals.append(refusal)
            return np.inf, np.inf, k
        pd, pmiss = counts.detections(test, counts.gains)[:, 1, 0]
        return -pd, pmiss, k

    low, high = 1, net.sensors
    while True:
        tried = np.unique(np.linspace(low, high, _AT_ONCE).round().astype(int)).tolist()
        best = tried.index(min(tried, key=rank))
        if high - low < _AT_ONCE:
            break
        low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    if rank(tried[best])[0] == np.inf:
        raise InputError(f"no k meets that pfa. For instance, {refusals[-1]}")
    return int(tried[best])
