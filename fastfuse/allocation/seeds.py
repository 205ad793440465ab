"""Bits and edges from which to start improving a design.

They make the sum of the codes' Rényi divergences, of H1 from H0, large. Order 1/2 weighs both
kinds of error alike, and higher orders favour the upper tail, as a small Pfa does.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from fastfuse.allocation.problem import Problem, solve
from fastfuse.allocation.sensors import Sensors
from fastfuse.laws.digital import flipped
from fastfuse.laws.edges import bennett_density
from fastfuse.numerics.arrays import Bools, Floats, Ints

# The divergence is only a guide, so a rough optimum of it will do.
_GAP, _SECONDS = 1e-4, 1.0
_MAX_NEIGHBOURS = 24  # sensors whose bits are changed, in a search around one choice


def _placed(sensors: Sensors, order: float, shares: Floats) -> Floats:
    """[sensor, share]: energies at these shares of Bennett's density of edges.

    Its weight is the law of the noise tilted by L to the power of the order.
    """
    profiles = sensors.profiles
    middle = (profiles.log_ratio[:, 1:] + profiles.log_ratio[:, :-1]) / 2
    tilted = np.log(profiles.mass[:, 1:-1, 0] + 1e-300) + order * middle
    # However heavy the tail of L, an edge is of no use where the noise passes it far too rarely.
    rare = profiles.scores[:, 0, :-1] > max(1 - special.ndtri(sensors.pfa), 2.5)
    tilted = np.where(rare, -np.inf, tilted)
    density = bennett_density(tilted, np.abs(np.diff(profiles.log_ratio)) + 1e-12)
    passed = np.cumsum(density / density.sum(axis=1, keepdims=True) + 1e-9, axis=1)
    rows = zip(passed / passed[:, -1:], profiles.ends, strict=True)
    return np.array([np.interp(shares, np.r_[0, share], ends) for share, ends in rows])


def _divergence(sensors: Sensors, edges: Floats, order: float) -> Floats:
    """Of what arrives from each sensor, with a row of edges each."""
    (energy, tails), (bit_error, loss) = sensors.profiles.knots, sensors.link
    logs = []
    for h in (0, 1):
        above = np.array(list(map(np.interp, edges, energy, tails[:, h])))
        sent = np.log(np.maximum(-np.diff(above, prepend=1, append=0), 1e-300))
        logs.append(flipped(sent, bit_error) if bit_error.any() else sent)
    heard = np.logaddexp.reduce((1 - order) * logs[0] + order * logs[1], axis=1) + np.log1p(-loss)
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp(heard, np.log(loss)) / (order - 1))


@dataclass(frozen=True)
class Seeds:
    """For one order, and every budget.

    Attributes:
        edges: By bits, [sensor, edge].
        worth: [sensor, bits]: the divergence. It is 0 for a sensor that is of no use.
    """

    sensors: Sensors
    edges: list[Floats]
    worth: Floats

    @classmethod
    def of(
        cls, sensors: Sensors, usable: Bools, order: float, max_bits: int, even: bool
    ) -> "Seeds":
        """`even` spaces each sensor's edges evenly."""
        finest = _placed(sensors, order, np.arange(2**max_bits) / 2**max_bits)
        edges = [finest[:, :: 2 ** (max_bits - bits)][:, 1:] for bits in range(max_bits + 1)]
        if even:
            edges[2:] = [np.linspace(e[:, 0], e[:, -1], e.shape[1], axis=1) for e in edges[2:]]
        worth = np.zeros((usable.size, max_bits + 1))
        for bits in range(1, max_bits + 1):
            worth[:, bits] = usable * np.maximum(_divergence(sensors, edges[bits], order), 1e-30)
        return cls(sensors, edges, worth)

    def edges_for(self, bits: Ints) -> list[Floats]:
        """Each sensor's."""
        return [self.edges[own][sensor] for sensor, own in enumerate(bits.tolist())]

    def total(self, bits: Ints) -> float:
        """The summed divergence."""
        return float(self.worth[np.arange(bits.size), bits].sum())

    def best(self, budget: float) -> Ints:
        """The bits of greatest divergence."""
        costs, most = self.sensors.costs[:, : len(self.edges)], self.worth.argmax(axis=1)
        if self.sensors.afford(most, budget):
            return np.asarray(most)
        # With the divergence for all three moments, the paper's β is minus its root.
        table = np.repeat(np.maximum(self.worth[..., None] / self.worth.max(), 1e-100), 3, axis=2)
        table[:, 0] = 0
        problem = Problem.of(costs, table, self.worth[:, 1] > 0)
        levels = solve(problem, len(costs), 0.0, budget, _GAP, _SECONDS).levels
        return self.fitted(levels.astype(np.int64), budget)

    def fitted(self, bits: Ints, budget: float, keep: int | None = None) -> Ints:
        """Drop the bits that pay least until the budget holds, then buy those that pay most.

        The sensor `keep` stays as it is, if it can.
        """
        sensor, top = np.arange(bits.size), len(self.edges) - 1
        bits = np.minimum(bits, top).astype(np.int64) * (self.worth[:, 1] > 0)
        with np.errstate(invalid="ignore"):  # inf − inf, for a sensor without a channel
            price = np.nan_to_num(np.diff(self.sensors.costs[:, : top + 1]), nan=np.inf)
        pays = np.diff(self.worth) / price
        while not self.sensors.afford(bits, budget):
            last = np.where(sensor == keep, 1e300, pays[sensor, bits - 1])
            bits[np.argmin(np.where(bits > 0, last, np.inf))] -= 1
        while True:
            step, spare = np.minimum(bits, top - 1), budget - self.sensors.power(bits).sum()
            possible = (
                (bits < top) & (sensor != keep) & (price[sensor, step] < spare - 1e-9 * budget)
            )
            offers = np.where(possible, pays[sensor, step], 0)
            if offers.max() <= 0:
                return bits
            bits[np.argmax(offers)] += 1

    def neighbours(self, bits: Ints, budget: float) -> Iterator[Ints]:
        """What giving one of the strongest sensors a bit more, or less, leads to."""
        for sensor in np.argsort(-self.worth[:, 1])[:_MAX_NEIGHBOURS].tolist():
            for own in (bits[sensor] - 1, bits[sensor] + 1):
                if 0 <= own < len(self.edges) and self.sensors.costs[sensor, own] <= budget:
                    changed = np.where(np.arange(bits.size) == sensor, own, bits)
                    if (found := self.fitted(changed, budget, sensor)).any():
                        yield found


def orders(sensors: Sensors) -> list[float]:
    """The orders that are worth trying.

    The threshold lies where H0, tilted by L to the power z/deflection, has its mean. The orders
    that serve best are a little lower, since a tail's codes are skewed.
    """
    z = -float(special.ndtri(sensors.pfa))
    power = min(z / math.sqrt(sensors.profiles.distance.sum()), 100)
    return [0.5, 1.1, 1.6] if power < 2 else [0.5, 1.1, 0.6 * power, 0.9 * power]
