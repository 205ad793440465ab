"""Importance sampling: each operating point draws from laws that make its tails likely."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfuse._ext.sampler import Sampler, Stop, Stream
from fastfuse._ext.tilted import Tilted
from fastfuse.laws.statistic import TIE, Statistic
from fastfuse.laws.voting import Voting
from fastfuse.model.performance import Request
from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.grid import ASKEW, WEIGHT_PARTS, WeightedGrid
from fastfuse.simulation.law import Law
from fastfuse.simulation.proposal import Proposal, Tilter
from fastfuse.simulation.streams import blocks, cached_block, pilot_stream, stream

_PILOTS = 1 << 11, 1 << 11, 1 << 11, 1 << 13  # trials in each round of the search for a level
_WINDOW, _EDGES = 3.0, 4096  # thresholds are sought from 3·pfa to pfa/3, in steps of 0.05%
_DRAW_COST = 32


@dataclass(frozen=True)
class Untilted:
    """Plain trials, of weight 1: for terms that depend on each other, or are all 0."""

    law: Law
    side: int = 1
    bound: float = 1.0


def _trials(
    proposal: Proposal | Untilted, source: Stream, start: int, end: int
) -> Iterator[Floats]:
    """Rows of side·S and its log weight, a block at a time."""
    if isinstance(proposal, Untilted):
        plain, size = Sampler(proposal.law), proposal.law.block
        for block, part in blocks(start, end, size):
            rows = np.zeros((2, size))
            plain.draw(source, block * size, rows[0], Stop())
            yield rows[:, part]
        return
    sampler, sensors = Tilted(proposal), proposal.first.size
    size = cached_block(sensors)
    for block, part in blocks(start, end, size):
        bits = source.words(block, 4 * sensors * size).view(np.uint64)
        yield sampler.draw(bits.reshape(sensors, size, 2))[:, part]


def _gap(pilot: Floats, chance: float) -> tuple[float, float]:
    """The value at which a pilot's tail passes `chance`, and the next greater one if it has any."""
    values, log_weights = pilot[:, np.argsort(-pilot[0], kind="stable")]
    tail = np.cumsum(np.exp(np.minimum(log_weights, 100))) / values.size
    value = values[min(int(np.searchsorted(tail, chance)), values.size - 1)]
    greater = values[values > value + TIE * np.abs(values).max()]
    return value, greater[-1] if greater.size else value


def _seek(tilter: Tilter, pfa: float) -> tuple[Proposal, float, Floats]:
    """A proposal for a rate, its threshold roughly, and edges on both sides of that."""
    side, chance = (1, pfa) if pfa <= 0.5 else (-1, 1 - pfa)
    level = tilter.guess(side, chance)
    for trials in _PILOTS:
        pilot = np.hstack([*_trials(tilter.proposal(side, level), pilot_stream(), 0, trials)])
        level = sum(_gap(pilot, chance)) / 2
    low, high = _gap(pilot, _WINDOW * chance)[0], _gap(pilot, chance / _WINDOW)[1]
    step = max((high - low) / (_EDGES - 4), 1e4 * TIE * abs(high), 1e-300)
    edges = low + step * (np.arange(_EDGES) - 1 - ASKEW)
    return tilter.proposal(side, level), side * level, np.sort(side * edges)


def _towards(statistic: Statistic, hypothesis: int, threshold: float) -> Proposal | Untilted:
    if not statistic.active.size or (hypothesis and not statistic.gains.independent):
        return Untilted(Law.of(statistic, hypothesis))
    tilter = Tilter(statistic, hypothesis)
    side = 1 if threshold >= tilter.mean else -1
    return tilter.proposal(side, side * threshold)


@dataclass(frozen=True)
class ImportancePlan:
    """A `Plan` with a proposal for each operating point and law."""

    proposals: list[list[Proposal | Untilted]]
    sensors: int
    grid: WeightedGrid

    @classmethod
    def of(
        cls, statistic: Statistic, request: Request, assumed: Statistic | None = None
    ) -> "ImportancePlan":
        """Plan from the scenario alone, as `Plan` does. No point's plan depends on another's."""
        proposals, edges = [], []
        for value in request.values.tolist():
            if request.by_pfa:
                null, threshold, window = _seek(Tilter(assumed or statistic, 0), value)
                own = [null, _towards(statistic, 1, threshold)]
                if assumed:
                    own = [_towards(statistic, 0, threshold), own[1], null]
            else:
                own = [_towards(statistic, hypothesis, value) for hypothesis in (0, 1)]
                window = statistic.untied(np.array([value]))
            proposals.append(own)
            edges.append(window)
        sides = np.array([[each.side for each in own] for own in proposals])
        scales = np.array([[each.bound for each in own] for own in proposals])
        ties = request.randomize and statistic.discrete
        grid = WeightedGrid(np.array(edges), sides, scales, ties)
        return cls(proposals, statistic.active.size, grid)

    @classmethod
    def of_votes(cls, voting: Voting, levels: Floats) -> "ImportancePlan":
        """At each local threshold, the plan for the number of votes."""
        count = Request.of(None, voting.k - 0.5)
        plans = [cls.of(voting.statistic(level), count) for level in levels.tolist()]
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(plan.grid, name) for plan in plans])
            for name in ("edges", "sides", "scales")
        }
        grid = replace(plans[0].grid, **columns, levels=levels)
        return cls([plan.proposals[0] for plan in plans], plans[0].sensors, grid)

    @property
    def block(self) -> int:
        """As for `Plan`."""
        return cached_block(self.sensors)

    @property
    def draws(self) -> int:
        """As for `Plan`."""
        return _DRAW_COST * self.grid.sides.size * (self.sensors + 2)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> Floats:
        """The sums of `WeightedGrid`, which are whole numbers."""
        sums = np.zeros(self.grid.shape)
        for point, hypothesis in np.ndindex(self.grid.sides.shape):
            proposal, edges = self.proposals[point][hypothesis], self.grid.edges[point]
            log_scale = np.log(self.grid.scales[point, hypothesis])
            unweighed = 0 if self.grid.sides[point, hypothesis] > 0 else edges.size
            for values, log_weights in _trials(proposal, stream(seed, hypothesis), start, end):
                if stop.is_set():
                    return sums
                bins = np.searchsorted(edges, proposal.side * values)
                weights = np.exp(np.minimum(log_weights - log_scale, 300)) * (bins != unweighed)
                for row, powers in enumerate((weights, weights * weights)):
                    parts = np.rint(powers * WEIGHT_PARTS)
                    sums[point, hypothesis, row] += np.bincount(bins, parts, edges.size + 1)
        return sums
