"""The sensors that a design can use, with all that it and its bound need to know of them."""

import math
from dataclasses import dataclass

import numpy as np

from fastfuse._ext.bound import MANY, MAX_ATOMS
from fastfuse.allocation.problem import overspent
from fastfuse.allocation.profiles import Laws, Profiles
from fastfuse.model.channel import Channels
from fastfuse.model.network import Network
from fastfuse.numerics.arrays import Bools, Floats, Ints

FINE, COARSE = 2, 4  # cells between the atoms that serve one bit, and more


def fineness(gap: float) -> float:
    """How much finer than for a gap of 0.01 a grid must be. Its error goes as its step squared."""
    return min(max(math.sqrt(0.01 / max(gap, 1e-9)), 0.7), 4)


def audible(net: Network) -> Bools:
    """The sensors whose links let something through."""
    return np.asarray((net.loss < 1) & (net.bit_error != 0.5))


@dataclass(frozen=True)
class Sensors:
    """Those of a network that are `audible`. Every array has a row for each of them.

    Attributes:
        index: Their places in the network.
        costs: [sensor, bits]: the power that so many bits need.
    """

    net: Network
    pfa: float
    index: Ints
    costs: Floats
    profiles: Profiles

    @classmethod
    def of(cls, net: Network, laws: Laws, pfa: float, max_bits: int, gap: float) -> "Sensors":
        """With cells that are fine enough for `gap`."""
        index = np.flatnonzero(audible(net))
        # A strong sensor's cells have two laws to cover. A large network's sensors are weak.
        atoms = round((24 if index.size > 50 else 36) * fineness(gap))
        profiles = Profiles.of(laws, index, pfa, COARSE * min(atoms, MAX_ATOMS // 4))
        return cls(net, pfa, index, Channels(net).costs(max(max_bits, MANY))[index], profiles)

    @property
    def link(self) -> tuple[Floats, Floats]:
        """`bit_error` and `loss`."""
        return self.net.bit_error[self.index], self.net.loss[self.index]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Values for the whole network, with 0 for the other sensors."""
        result = np.zeros(self.net.sensors, values.dtype)
        result[self.index] = values
        return result

    def power(self, bits: Ints) -> Floats:
        """What each sensor of the network pays."""
        return self.spread(self.costs[np.arange(bits.size), bits])

    def afford(self, bits: Ints, budget: float) -> bool:
        """Whether the budget buys these bits."""
        return not overspent(self.power(bits), budget)
