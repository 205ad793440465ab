"""Quantizers that are worth the exact engine's judgement, for any budget."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from fastfuse.allocation.allocate import allocate
from fastfuse.allocation.problem import Problem, solve
from fastfuse.allocation.ranges import best_edges, range_of, renyi
from fastfuse.laws.statistic import Statistic
from fastfuse.model.channel import Channels
from fastfuse.model.checks import Floats, InputError, Ints
from fastfuse.model.network import Network, known_snr, real_form
from fastfuse.model.quantizers import UniformQuantizer

# The Gaussian objective is only a guide, so a rough optimum of it will do.
_GAP, _SECONDS = 1e-4, 3.0


@dataclass(frozen=True)
class _Family:
    """Edges for each sensor and bit count, and the true moments of the `lrt` term with them."""

    edges: Floats
    moments: Floats  # [sensor, bits, (V0, V1, Ψ)]
    divergence: Floats  # [sensor, bits]

    @classmethod
    def of(cls, net: Network, order: float, max_bits: int) -> "_Family":
        (dof, unit), snr = real_form(net), known_snr(net, "design")
        edges = best_edges(dof, dof * snr, order, max_bits) * unit[:, None, None]
        shape = net.sensors, max_bits + 1
        family = cls(edges, np.zeros((*shape, 3)), np.zeros(shape))
        sensor = np.arange(net.sensors)[:, None]
        for bits in range(1, max_bits + 1):
            statistic = Statistic(net, "lrt", family.quantizer(np.full(net.sensors, bits)))
            logs = [law.log_law(sensor, np.arange(2.0**bits)) for law in statistic.laws]
            term, mass = statistic.term.at(sensor, np.arange(2.0**bits)), np.exp(logs)
            mean = (mass * term).sum(axis=2)
            variance = (mass * (term - mean[..., None]) ** 2).sum(axis=2)
            # A code that is all but certain has a variance that would underflow.
            variance = np.maximum(variance, 1e-12 * (mean[1] - mean[0]) ** 2)
            family.moments[:, bits] = np.maximum([*variance, mean[1] - mean[0]], 1e-100).T
            family.divergence[:, bits] = np.maximum(renyi(logs[0], term, order), 1e-100)
        return family

    def quantizer(self, bits: Ints) -> UniformQuantizer:
        edges = self.edges[np.arange(bits.size), np.clip(bits, 1, self.edges.shape[1]) - 1]
        return UniformQuantizer(bits, *range_of(edges, bits))


class Candidates:
    """The tables are made once, and serve every budget."""

    def __init__(self, net: Network, pfa: float, max_bits: int) -> None:
        self.net, self.pfa, self.max_bits = net, pfa, max_bits
        self.snr, (self.dof, self.unit) = known_snr(net, "design"), real_form(net)
        self.costs = Channels(net).costs(max_bits)
        self.usable = (self.snr > 0) & np.isfinite(self.costs[:, 1])
        self.z = -float(ndtri(pfa))
        # The threshold lies where H0, tilted by the likelihood ratio to about this power, has its
        # mean. The orders that serve best are a little lower, since a tail's codes are skewed.
        deflection = math.sqrt(self.dof * (self.snr**2 / (2 + 4 * self.snr)).sum())
        power = min(self.z / max(deflection, 1e-9), 100)
        orders = [0.5, 1.1] if power < 2 else [1.1, 0.55 * power, 0.75 * power]
        self.families = [_Family.of(net, order, max_bits) for order in orders]

    def _optima(self, budget: float) -> Iterator[UniformQuantizer]:
        for family in self.families:
            # At a small Pfa the Gaussian objective misleads, and the summed divergence does not.
            # With that for all three moments, β is minus its root.
            summed = np.repeat(family.divergence[..., None] / family.divergence.max(), 3, axis=2)
            for table, z in ((family.moments, self.z), (summed, 0.0)):
                problem = Problem.of(self.costs, table, self.usable)
                levels = solve(problem, self.net.sensors, z, budget, _GAP, _SECONDS).levels
                yield family.quantizer(levels.astype(np.int64))

    def _alone(self, budget: float) -> UniformQuantizer:
        """The best sensor that the budget reaches, deciding by itself and sending one bit."""
        reached = np.where(self.usable & (self.costs[:, 1] <= budget), self.snr, -1)
        bits = np.arange(reached.size) == np.lexsort((self.costs[:, 1], -reached))[0]
        return UniformQuantizer(1 * bits, self.unit * chdtri(self.dof, self.pfa * (1 - 1e-9)))

    def _papers(self, budget: float) -> Iterator[UniformQuantizer]:
        """The paper's allocation rounded down, so that no design is worse."""
        try:
            bits = allocate(self.net, budget, self.pfa, time_limit=_SECONDS).quantizer.bits
        except InputError:  # its fixed range does not suit the network's units
            return
        bits = np.minimum(bits, self.max_bits) * self.usable
        if bits.any():
            yield UniformQuantizer(bits)
            yield self.families[0].quantizer(bits)

    def within(self, budget: float) -> list[UniformQuantizer]:
        """Different quantizers whose bits the budget buys."""
        spent = self.costs[self.usable, -1].sum()
        if budget >= spent * (1 + 1e-9):
            found = [family.quantizer(self.usable * self.max_bits) for family in self.families]
        else:
            found = [*self._optima(budget), *self._papers(budget)]
        return list(dict.fromkeys([*found, self._alone(budget)]))

    def shifted(self, quantizer: UniformQuantizer, shift: float) -> UniformQuantizer:
        """The quantizer with its edges moved up by about `shift` deviations of the noise energy."""
        factor = math.exp(shift * min(math.sqrt(2 / self.dof), 0.5))
        return UniformQuantizer(
            quantizer.bits, quantizer.half_range * factor, quantizer.low * factor
        )

    def power(self, quantizer: UniformQuantizer) -> Floats:
        """What each sensor pays for its bits."""
        return np.asarray(self.costs[np.arange(self.net.sensors), quantizer.bits])
