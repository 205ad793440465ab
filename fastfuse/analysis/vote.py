"""`Vote`, with the constructor that searches for its best k."""

from dataclasses import replace
from functools import cache
from typing import Self

import numpy as np

from fastfuse.analysis.exact import ExactRoc
from fastfuse.laws.compile import compile_system
from fastfuse.laws.rules import KOutOfMVote
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.criteria import criterion_of
from fastfuse.model.network import Network, check_network, known_snr
from fastfuse.model.performance import DEFAULT_PFA
from fastfuse.model.voting import KOutOfM

_TRIED_AT_ONCE = 32  # values of k. A larger range is narrowed down around the best of so many


class Vote(KOutOfM):
    """A sensor votes when T/(Nσ²) > threshold. The decision is H1 when at least `k` votes arrive.

    >>> str(Vote(3))
    '3-of-m'
    """

    @classmethod
    def best(cls, net: Network, pfa: float = DEFAULT_PFA) -> Self:
        """The vote with the highest exact Pd at that false-alarm rate.

        With more than 32 sensors, not every k is tried: Pd is taken to have one peak in k.
        """
        check_network(net)
        known_snr(net, "the best vote")
        pfa = checks.probability("pfa", pfa)
        criterion = criterion_of(pfa)
        system, refusals = compile_system(net, "or"), []

        @cache
        def rank(k: int) -> tuple[float, float, int]:
            """Less for the better vote. Where Pd rounds to 1, the miss probability decides."""
            rule = KOutOfMVote(str(cls(k)), k, system.observation.scale)
            roc = ExactRoc(replace(system, rule=rule))
            try:
                tests = criterion.choose(roc)
            except InputError as refusal:  # the links put this Pfa out of reach
                refusals.append(refusal)
                # Under the floor a greater k is nearer to it, and over the ceiling a smaller one.
                return np.inf, np.inf, -k if roc.reach()[0] > pfa else k
            tails = roc.detections(tests)
            return -tails.above.estimate[0], tails.below.estimate[0], k

        low, high = 1, net.sensors
        while True:
            tried = np.unique(np.linspace(low, high, _TRIED_AT_ONCE).round().astype(int)).tolist()
            best = tried.index(min(tried, key=rank))
            if high - low < _TRIED_AT_ONCE:
                break
            low, high = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
        if rank(tried[best])[0] == np.inf:
            raise InputError(f"no k meets that pfa. For instance, {refusals[-1]}")
        return cls(tried[best])
