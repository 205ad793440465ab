"""The plan of importance sampling. Each test has proposals of its own, aimed at its threshold."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import Stop
from fastfuse.laws.system import System
from fastfuse.model.criteria import Criterion
from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.grid import WEIGHT_PARTS, WeightedGrid
from fastfuse.simulation.importance.proposal import Proposal, Untilted, proposal_for
from fastfuse.simulation.importance.search import Found, find_threshold
from fastfuse.simulation.importance.tilt import Aim, Tilter
from fastfuse.simulation.plan import Plan, laws_to_draw, placing_law
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import cached_block, stream

_COST_PER_TERM = 32  # in plain draws. Binning a trial costs as much as two terms
_TOO_HEAVY = math.log(30)  # a trial with a weight so far above the bound is too rare to count on
_HEAVIEST = 300  # ln of a scaled weight, whose square is still finite


def _covering(tilter: Tilter, aim: Aim, found: Found, randomize: bool) -> Aim:
    """An aim that serves every threshold that the run may choose.

    Short of its level, a tilt's weights grow as exp(θ·distance). A value there may be too rare to
    be drawn, and yet heavy enough to matter. So where the weights at the least extreme of those
    thresholds are far above the bound, the tilt is aimed there instead. A density is drawn well
    enough from nearby, so a continuous S keeps its aim unless the weights are also far above the
    new aim's bound. If the thresholds lie on both sides of the bulk, only plain trials serve all.
    """
    lowest = found.lowest_tie if randomize else found.lowest
    nearest = lowest if aim.sign > 0 else found.highest
    growth = aim.theta * (aim.level - aim.sign * nearest)
    if growth < _TOO_HEAVY:
        return aim
    other = tilter.aim_at(nearest)
    other_bound = other.log_bound if other.sign == aim.sign else 0.0
    covered = not tilter.system.discrete and aim.log_bound + growth - other_bound < _TOO_HEAVY
    if covered:
        return aim
    return other if other.sign == aim.sign else tilter.untilted(aim.sign, aim.level)


def _proposal(
    system: System, hypothesis: int, threshold: float, found: Found | None, randomize: bool
) -> Proposal | Untilted:
    """For the rarer tail at a threshold, which is either given or `found` by a search."""
    if not system.active.size or (hypothesis and not system.observation.independent):
        return Untilted(SamplerSpec.of(system, hypothesis))
    tilter = Tilter(system, hypothesis)
    aim = tilter.aim_at(threshold)
    return proposal_for(_covering(tilter, aim, found, randomize) if found else aim)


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
        randomize = criterion.randomize
        for value in criterion.values.tolist():
            if criterion.thresholds is not None:
                proposals.append([_proposal(*law, value, None, randomize) for law in laws])
                edges.append(system.untied(np.array([value])))
                continue
            found, searched = (
                find_threshold(Tilter(system.designed, 0), value),
                placing_law(len(laws)),
            )
            others = [law for index, law in enumerate(laws) if index != searched]
            own = [_proposal(*law, found.threshold, found, randomize) for law in others]
            own.insert(searched, proposal_for(found.aim))
            proposals.append(own)
            edges.append(found.edges)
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
