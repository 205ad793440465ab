"""The plan of importance sampling. Each test has proposals of its own, aimed at its threshold."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import Stop
from fastfuse.laws.system import System
from fastfuse.model.criteria import Criterion
from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.grid import WEIGHT_PARTS, WeightedGrid
from fastfuse.simulation.importance.proposal import Proposal, Tilter, Untilted
from fastfuse.simulation.importance.search import find_threshold
from fastfuse.simulation.plan import Plan, laws_to_draw, placing_law
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import cached_block, stream

_COST_PER_TERM = 32  # in plain draws. Binning a trial costs as much as two terms
_HEAVIEST = 300  # ln of a scaled weight, whose square is still finite


def _aimed_at(system: System, hypothesis: int, threshold: float) -> Proposal | Untilted:
    """A proposal for the tail that lies beyond the threshold, as seen from the mean."""
    if not system.active.size or (hypothesis and not system.observation.independent):
        return Untilted(SamplerSpec.of(system, hypothesis))
    tilter = Tilter(system, hypothesis)
    sign = 1 if threshold >= tilter.mean else -1
    return tilter.proposal(sign, sign * threshold)


@dataclass(frozen=True)
class ImportancePlan(Plan):
    """`proposals` has one for each [test, law], of a sum of so many `terms`."""

    grid: WeightedGrid
    proposals: list[list[Proposal | Untilted]]
    terms: int

    @classmethod
    def of(cls, system: System, criterion: Criterion) -> "ImportancePlan":
        """No test's plan depends on another's."""
        laws, proposals, edges = laws_to_draw(system, criterion), [], []
        for value in criterion.values.tolist():
            if criterion.thresholds is not None:
                own = [_aimed_at(*law, value) for law in laws]
                edges.append(system.untied(np.array([value])))
            else:
                found = find_threshold(Tilter(system.designed, 0), value)
                own = [
                    found.proposal
                    if i == placing_law(len(laws))
                    else _aimed_at(*law, found.threshold)
                    for i, law in enumerate(laws)
                ]
                edges.append(found.edges)
            proposals.append(own)
        sides = np.array([[each.sign for each in own] for own in proposals])
        scales = np.array([[each.bound for each in own] for own in proposals])
        grid = WeightedGrid(np.array(edges), sides, scales, criterion.randomize and system.discrete)
        return cls(grid, proposals, system.active.size)

    @classmethod
    def joined(cls, plans: list["ImportancePlan"], levels: Floats) -> "ImportancePlan":
        """The plans of the number of votes at some local thresholds, as one."""
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(plan.grid, name) for plan in plans])
            for name in ("edges", "sides", "scales")
        }
        proposals = [own for plan in plans for own in plan.proposals]
        return cls(replace(plans[0].grid, **columns, levels=levels), proposals, plans[0].terms)

    @property
    def block(self) -> int:
        return cached_block(self.terms)

    @property
    def draws(self) -> int:
        return _COST_PER_TERM * self.grid.sides.size * (self.terms + 2)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> NDArray[Any]:
        """The sums of `WeightedGrid`, which are whole numbers."""
        grid, sums = self.grid, np.zeros(self.grid.shape)
        for point, law in np.ndindex(grid.sides.shape):
            proposal, edges = self.proposals[point][law], grid.edges[point]
            log_scale = np.log(grid.scales[point, law])
            # The bin on the near side of all edges is in no tail, and its weights may be huge.
            unweighed = 0 if grid.sides[point, law] > 0 else edges.size
            for values, log_weights in proposal.trials(stream(seed, law), start, end):
                if stop.is_set():
                    return sums
                bins = np.searchsorted(edges, proposal.sign * values)
                weights = np.exp(np.minimum(log_weights - log_scale, _HEAVIEST)) * (
                    bins != unweighed
                )
                for row, powers in enumerate((weights, weights * weights)):
                    parts = np.rint(powers * WEIGHT_PARTS)
                    sums[point, law, row] += np.bincount(bins, parts, edges.size + 1)
        return sums
