"""`Vote`, with the constructor that searches for its best k."""

from typing import Self

from fastfuse.analysis.voting import best_k
from fastfuse.model.network import Network
from fastfuse.model.performance import DEFAULT_PFA
from fastfuse.model.voting import KOutOfM


class Vote(KOutOfM):
    """A sensor votes when T/(Nσ²) > threshold. The decision is H1 when at least `k` votes arrive.

    >>> str(Vote(3))
    '3-of-m'
    """

    @classmethod
    def best(cls, net: Network, pfa: float = DEFAULT_PFA) -> Self:
        """The vote with the highest exact Pd at that false-alarm rate."""
        return cls(best_k(net, pfa))
