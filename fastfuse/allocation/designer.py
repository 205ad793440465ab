"""Finds good designs: improves seeds on the network's Pd, and has the exact engine judge them."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from fastfuse._ext.bound import MANY, ascend
from fastfuse.allocation.relaxation import Node, Relaxation
from fastfuse.allocation.seeds import Seeds, orders
from fastfuse.allocation.sensors import Sensors
from fastfuse.analysis.exact import ExactRoc
from fastfuse.laws.compile import encoder_of
from fastfuse.laws.system import System
from fastfuse.laws.threshold_quantizer import ThresholdQuantizer
from fastfuse.model.criteria import criterion_of
from fastfuse.model.network import real_form
from fastfuse.model.performance import Performance
from fastfuse.model.quantization import UniformQuantizer
from fastfuse.numerics.arrays import Bools, Floats, Ints

RULE = "lrt"

_POINTS, _WIDEST = 512, 40.0  # of the lattice on which edges are improved
_SWEEPS, _SWEPT_CODES = 40, 30_000  # at most, and codes over all sweeps
_FEW_BITS = 12  # in all. With so few, different edges suit different fusion rules
_STARTS = -1.0, -0.5, 0.5, 1.0  # shifts of their edges, in deviations of the noise energy
_NEIGHBOURS, _JUDGED = 8, 4  # choices of bits that are tried around the best, and plans judged
_NO_MISS = 1e-16  # a Pd rounds to 1 from here
_SPENT = 0.999  # a design with this share of the Pfa leaves nothing worth having


@dataclass(frozen=True)
class Plan:
    """Bits, all sensors' edges in one row, and about the miss probability of randomised fusion."""

    bits: Ints
    edges: Floats
    miss: float


@dataclass(frozen=True)
class Judged:
    """A plan as a quantizer, with its exact performance."""

    bits: Ints
    quantizer: UniformQuantizer | ThresholdQuantizer
    power: Floats
    performance: Performance

    @property
    def rank(self) -> tuple[float, ...]:
        """Less for the better one."""
        return -self.performance.pd, self.performance.pmiss, float(self.power.sum())


def _uniform(edges: list[Floats]) -> UniformQuantizer:
    """Of evenly spaced edges. One bit's range starts at 0."""
    cells = np.array([own.size + 1 for own in edges])
    first, last = np.array([own[[0, -1]] if own.size else [0.5, 0.5] for own in edges]).T
    step = np.where(cells > 2, (last - first) / np.maximum(cells - 2, 1), first)
    return UniformQuantizer(np.log2(cells).round(), step * np.maximum(cells, 2) / 2, first - step)


class Designer:
    """What it learns for one budget serves the others.

    Args:
        system: The network under `RULE`, with any quantizer.
        usable: The sensors that may have bits.
        even: Whether the cells are uniform.
    """

    def __init__(
        self,
        system: System,
        sensors: Sensors,
        usable: Bools,
        max_bits: int,
        even: bool,
        threads: int,
    ) -> None:
        self.system, self.sensors, self.even, self.threads = system, sensors, even, threads
        self.seeds = [Seeds.of(sensors, usable, each, max_bits, even) for each in orders(sensors)]
        self.deviation = min(math.sqrt(2 / real_form(sensors.net)[0]), 0.5)  # of ln energy
        # Averaging over shared fading makes each judgement far slower.
        self._count = _JUDGED if system.observation.independent else 2
        self._plans: dict[tuple[bytes, bytes], Plan] = {}
        self._judged: dict[int, Judged] = {}  # by the id of the plan

    def _improved(self, bits: Ints, start: list[Floats], shift: float = 0) -> Plan:
        edges = np.concatenate(start) * math.exp(shift * self.deviation)
        if (key := (bits.tobytes(), edges.tobytes())) not in self._plans:
            profiles, pfa = self.sensors.profiles, self.sensors.pfa
            lattice = profiles.lattice(bits > 0, pfa, _POINTS, _WIDEST)
            sweeps = min(max(_SWEPT_CODES // (20 * edges.size), 4), _SWEEPS)
            miss, edges = ascend(
                lattice, *profiles.knots, *self.sensors.link, bits, edges, pfa, self.even, sweeps
            )
            self._plans[key] = Plan(bits, edges, miss)
        return self._plans[key]

    def _plans_for(self, seeds: Seeds, bits: Ints) -> list[Plan]:
        shifts = (0, *_STARTS) if bits.sum() <= _FEW_BITS else (0,)
        return [self._improved(bits, seeds.edges_for(bits), shift) for shift in shifts]

    def _quantizer(self, plan: Plan, shift: float) -> UniformQuantizer | ThresholdQuantizer:
        moved = plan.edges * math.exp(shift * self.deviation)
        edges = np.split(moved, np.cumsum(2 ** self.sensors.spread(plan.bits) - 1)[:-1])
        return _uniform(edges) if self.even else ThresholdQuantizer(edges)

    def _landed(self, plan: Plan) -> Judged:
        """Move all edges together until a test that is not randomised spends the whole Pfa.

        As they fall, the Pfa of a fusion rule rises until it passes the limit and the next rule
        takes over. So approach the limit with this rule, and then with the one before it.
        """
        sensors, limit = self.sensors, self.sensors.pfa
        criterion = criterion_of(limit)

        def exact(shift: float) -> ExactRoc:
            encoder = encoder_of(self._quantizer(plan, shift), sensors.net.sensors)
            stages = self.system.stages._replace(encoder=encoder)
            return ExactRoc(System.of(stages, self.system.rule), threads=self.threads)

        @cache
        def rate(shift: float) -> float:
            roc = exact(shift)
            pfa = roc.false_alarms(criterion.choose(roc))
            return float(criterion.rounded_pfa(roc, pfa).estimate[0])

        def approach(shift: float) -> float:
            step = 1e-3
            for _ in range(6):
                if not 0 < rate(shift) < limit * (1 - 1e-6):
                    break
                if rate(shift - step) <= rate(shift):
                    step /= 3
                    continue
                slope = math.log(rate(shift - step) / rate(shift)) / step
                shift -= step
                step = min(math.log(limit * (1 - 1e-7) / rate(shift)) / slope, 1.0)
            return shift

        def judged(shift: float) -> Judged:
            bits, power = sensors.spread(plan.bits), sensors.power(plan.bits)
            quantizer = self._quantizer(plan, shift)
            return Judged(bits, quantizer, power, criterion.answer(exact(shift)))

        if plan.miss < _NO_MISS and (sure := judged(0)).performance.pd == 1:
            return sure
        short = rate(0) < _SPENT * limit
        shifts = [approach(0) if short or plan.bits.sum() <= _FEW_BITS else 0]
        for last, shift in pairwise([0, *0.005 * 4.0 ** np.arange(6)] if short else []):
            if rate(shift) > rate(last):
                shifts.append(approach(shift))
                break
        return min(map(judged, shifts), key=lambda each: each.rank)

    def _judge(self, plans: list[Plan], budget: float) -> None:
        """The most promising, while one may still beat the best that is known."""
        distinct = {(plan.bits.tobytes(), f"{plan.miss:.4e}"): plan for plan in plans}
        for plan in sorted(distinct.values(), key=lambda plan: plan.miss)[: self._count]:
            if (best := self.best(budget)) is not None:
                miss = best.performance.pmiss
                if best.performance.pd == 1 or plan.miss > miss - 3e-4 * min(miss, 1 - miss):
                    return
            if id(plan) not in self._judged:
                self._judged[id(plan)] = self._landed(plan)
            spent = self._judged[id(plan)].performance.pfa >= _SPENT * self.sensors.pfa
            if spent and plan.bits.sum() > 2 * _FEW_BITS:  # then plans rank as their designs do
                return

    def known(self) -> list[Judged]:
        """Every design that was judged."""
        return list(self._judged.values())

    def best(self, budget: float) -> Judged | None:
        """The best of those within a budget."""
        paid = [j for j in self.known() if self.sensors.afford(j.bits[self.sensors.index], budget)]
        return min(paid, key=lambda judged: judged.rank, default=None)

    def within(self, budget: float) -> Judged:
        """Search for the best design that a budget buys."""
        found = [(p, s) for s in self.seeds for p in self._plans_for(s, s.best(budget))]
        first, seeds = min(found, key=lambda pair: pair[0].miss)
        near = {bits.tobytes(): bits for bits in seeds.neighbours(first.bits, budget)}
        plans = [plan for plan, _ in found]
        for bits in sorted(near.values(), key=seeds.total, reverse=True)[:_NEIGHBOURS]:
            plans += self._plans_for(seeds, bits)
        self._judge(plans, budget)
        best = self.best(budget)
        assert best is not None
        return best

    def consider(self, relaxation: Relaxation, node: Node) -> None:
        """Try the choice that the bound made."""
        seeds, profiles = self.seeds[1], self.sensors.profiles
        if not (bits := seeds.fitted(node.bits.astype(np.int64), relaxation.budget)).any():
            return
        edges = seeds.edges_for(bits)
        for sensor in np.flatnonzero((bits == node.bits) & (bits > 0) & (bits < MANY)).tolist():
            own = profiles.passed_at(sensor, relaxation.tails(node, sensor))
            if (np.diff(own) > 0).all():
                edges[sensor] = np.linspace(own[0], own[-1], own.size) if self.even else own
        plan = self._improved(bits, edges)
        if plan.miss < min(self._promised(relaxation.budget), default=1):
            self._judge([plan], relaxation.budget)

    def _promised(self, budget: float) -> list[float]:
        """A little under the miss probability that each judged plan seemed to have."""
        return [
            plan.miss - 1e-3 * min(plan.miss, 1 - plan.miss)
            for plan in self._plans.values()
            if id(plan) in self._judged and self.sensors.afford(plan.bits, budget)
        ]
