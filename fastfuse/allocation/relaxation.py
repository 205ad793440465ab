"""Bounds on the true Pd of sets of designs, and how to split such a set.

The relaxation lets each sensor listen to those before it. What that is worth falls as a sensor's
choices narrow, and as the sensors with narrow choices move to the end of the order.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.bound import EDGES, MANY, Programme
from fastfuse.allocation.problem import MEMORY_LIMIT
from fastfuse.allocation.sensors import COARSE, FINE, Sensors, fineness
from fastfuse.kernels.machine import simd_path
from fastfuse.numerics.arrays import Bools, Floats

Small = NDArray[np.int32]
Part = tuple[Small, Small]  # the `ranges` and `boxes` of a node

# These steer the search, and no bound depends on their being right.
# By bits: the share of a weak signal's information that the best code loses.
_LOST = np.array([0, 0.36, 0.12, 0.035, 0])
# By bits and edge: how much of what a code gains by listening is lost if that edge is held.
_HOLD = np.zeros((MANY + 1, EDGES))
_HOLD[1, :1], _HOLD[2, :3], _HOLD[3] = 1, [0.2, 0.45, 0.35], np.array([1, 2, 3, 4, 4, 3, 2]) / 19
_DEVIATIONS = 5.0  # that a sensor's atoms would span, were all as close as the middle ones
_OPEN_BITS = 8.0  # the worth of settling bits, beside `_LOST`. It also makes a node far quicker
_WIDEST = 10.0  # in ln L. What a lattice leaves out beyond this adds at most e⁻¹⁰ to a bound


@dataclass(frozen=True)
class Node:
    """A set of designs, a bound on their Pd, and the relaxation's own choice among them.

    Attributes:
        ranges: [sensor, (least, most)] bits, where `MANY` stands for any more too.
        boxes: [sensor, edge, (first, last)] places, which hold once a sensor's bits are settled.
            An edge may lie anywhere between two places, so neighbouring boxes share one.
        bits, edges: The choice.
    """

    ranges: Small
    boxes: Small
    bound: float
    bits: Small
    edges: Small


class Relaxation:
    """For independent sensors and one budget. `heard` is a guess at who will have bits.

    Attributes:
        bins: The steps of the budget that suit `gap`.
    """

    def __init__(self, sensors: Sensors, budget: float, heard: Bools, gap: float) -> None:
        profiles, count, finer = sensors.profiles, int(heard.sum()), fineness(gap)
        # Each speaker blurs ln L by a step of the lattice, and rounds its cost by a bin.
        points = min(round(max(160, 26 * count**0.5) * finer), 4096)
        lattice = profiles.lattice(heard, sensors.pfa, points, _WIDEST)
        room = MEMORY_LIMIT // (8 * lattice.points * heard.size)
        self.bins = max(2, min(round(max(64, 12 * count) * finer**2), room, 2**14))
        self.budget, self.costs = budget, np.minimum(sensors.costs[:, : MANY + 1], 1e302)
        self.atoms = profiles.upgraded(FINE), profiles.upgraded(COARSE)
        self.programme = Programme(
            lattice, *self.atoms, self.costs, *sensors.link, sensors.pfa, simd_path()
        )
        fine, coarse = (atoms.shape[1] for atoms in self.atoms)
        self.places = np.array([0, fine, coarse, coarse, 0])  # by bits
        self.sensor, self.distance = np.arange(heard.size), profiles.distance
        # How far an edge moves as it listens, in deviations.
        self.sway = np.sqrt(np.minimum(self.distance / self.distance[heard].sum(), 1))

    def everything(self) -> Node:
        """The node of all designs, not yet bounded."""
        ranges = np.tile(np.array([0, MANY], np.int32), (self.sensor.size, 1))
        boxes = np.zeros((self.sensor.size, EDGES, 2), np.int32)
        self._settle(ranges, boxes, ranges[:, 0] < ranges[:, 1])
        return Node(ranges, boxes, 1.0, np.minimum(ranges[:, 1], 1), boxes[..., 0])

    def _settle(self, ranges: Small, boxes: Small, was_open: Bools) -> bool:
        """Narrow the bits to those of designs that can afford no further bit, if there are any.

        The others need no bound, since a code can leave a bit unused.
        """
        least = self.costs[self.sensor, ranges[:, 0]]
        spare = self.budget * (1 + 1e-9) - least.sum()
        if spare < 0:
            return False
        affordable = (self.costs <= least[:, None] + spare).sum(axis=1) - 1
        ranges[:, 1] = np.minimum(affordable, ranges[:, 1])
        most = self.costs[self.sensor, ranges[:, 1]]
        # With the others at their most, each sensor can still afford so many.
        left = self.budget * (1 - 1e-9) - most.sum() * (1 + 1e-10)
        assured = (self.costs <= most[:, None] + left).sum(axis=1) - 1
        if (assured > ranges[:, 1]).any():
            return False
        ranges[:, 0] = np.maximum(ranges[:, 0], assured)
        settled = was_open & (ranges[:, 0] == ranges[:, 1])
        boxes[settled, :, 1] = self.places[ranges[settled, 0], None]
        return True

    def _freedom(self, ranges: Small, boxes: Small, bits: Small) -> Floats:
        """[sensor, edge]: roughly the share of its gain from listening that each edge keeps."""
        span = _DEVIATIONS / np.maximum(self.places[bits], 1) / self.sway
        width = np.maximum(boxes[..., 1] - boxes[..., 0] - 1, 0) * span[:, None]
        loose = np.where(ranges[:, :1] < ranges[:, 1:], 1, width / (width + 2))
        return np.asarray(_HOLD[bits] * loose)

    def bounded(
        self, part: Part, parent: Node, stop: Callable[[], bool], bins: int | None = None
    ) -> Node | None:
        """A part of `parent`, or None if the work was stopped."""
        bits = np.clip(parent.bits, *part[0].T)
        # Those who gain most for what they give away speak first, and so hear least.
        gain = self.distance * _LOST[bits] * self._freedom(*part, bits).sum(axis=1) ** 0.3
        gain = np.where(bits == 0, self.distance * _LOST[1] / 8, gain)
        order = np.argsort(-gain).astype(np.int32)
        found = self.programme.relax(self.budget, bins or self.bins, order, *part, stop)
        return found and Node(*part, min(found[0], parent.bound), found[1], found[2])

    def pinned(self, node: Node) -> float:
        """The bound of a node's choice alone, or 0 if that overspends. No splitting gets lower."""
        return self._alone(node.bits, node.edges, self.budget)

    def unquantized(self) -> float:
        """A bound for any budget."""
        bits = np.full(self.sensor.size, MANY, np.int32)
        return self._alone(bits, np.zeros((bits.size, EDGES), np.int32), np.inf)

    def _alone(self, bits: Small, edges: Small, budget: float) -> float:
        part = np.stack([bits] * 2, axis=-1), np.stack([edges] * 2, axis=-1)
        order = self.sensor.astype(np.int32)
        found = self.programme.relax(budget, 1, order, *part, lambda: False)
        return found[0] if found else 1.0

    def parts(self, node: Node) -> list[Part] | None:
        """Parts that cover a node between them, or None if it cannot be split."""
        freedom = self._freedom(node.ranges, node.boxes, node.bits)
        open_bits = node.ranges[:, 0] < node.ranges[:, 1]
        worth = np.where(open_bits, _OPEN_BITS, _LOST[node.bits] * freedom.max(axis=1))
        sensor = int(np.argmax(worth * self.distance**2))
        if open_bits[sensor]:
            return list(self._by_bits(node, sensor))
        if worth[sensor] == 0:
            return None
        edge = int(np.argmax(freedom[sensor]))
        first, last = node.boxes[sensor, edge].tolist()
        reach = self.sway[sensor] * self.places[node.bits[sensor]] / _DEVIATIONS
        least = max(1, min((last - first) // 3, round(reach)))
        place = min(max(int(node.edges[sensor, edge]), first + least), last - least)
        lower, upper = node.boxes.copy(), node.boxes.copy()
        lower[sensor, : edge + 1, 1] = np.minimum(lower[sensor, : edge + 1, 1], place)
        upper[sensor, edge:, 0] = np.maximum(upper[sensor, edge:, 0], place)
        return [(node.ranges, lower), (node.ranges, upper)]

    def _by_bits(self, node: Node, sensor: int) -> Iterator[Part]:
        least, most = node.ranges[sensor].tolist()
        for bits in range(least, most + 1):
            ranges, boxes = node.ranges.copy(), node.boxes.copy()
            ranges[sensor] = bits
            if self._settle(ranges, boxes, node.ranges[:, 0] < node.ranges[:, 1]):
                yield ranges, boxes

    def tails(self, node: Node, sensor: int) -> Floats:
        """For each edge that a node chose, the chance that the noise passes it."""
        bits = int(node.bits[sensor])
        above = np.r_[np.cumsum(self.atoms[bits > 1][sensor, ::-1, 0])[::-1], 0]
        return np.asarray(above[node.edges[sensor, : 2**bits - 1]])
