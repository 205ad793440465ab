"""Plans for votes. Their local thresholds are known before the first trial."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import Sampler, Stop
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.encoder import Unquantized
from fastfuse.laws.rules import KOutOfMVote, WeightedSum
from fastfuse.laws.system import Stages, System
from fastfuse.model.criteria import FixedThreshold
from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.grid import ThresholdGrid, VoteGrid
from fastfuse.simulation.importance.plan import ImportancePlan
from fastfuse.simulation.plan import Plan, SumPlan
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import PADDING, blocks, cached_block, stream

_BLOCK = 1024  # trials, whose observations stay in the second-level cache


@dataclass(frozen=True)
class CountingPlan(Plan):
    """A plan of the number of votes at each local threshold, all on the same random streams."""

    grid: VoteGrid
    plans: list[SumPlan]

    @property
    def block(self) -> int:
        return self.plans[0].block

    @property
    def draws(self) -> int:
        return sum(plan.draws for plan in self.plans)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> NDArray[Any]:
        counts = [plan.count(seed, start, end, stop) for plan in self.plans]
        return np.stack(counts, axis=1).reshape(self.grid.shape)


@dataclass(frozen=True)
class RankingPlan(Plan):
    """Holds a trial's k-th greatest observation/scale against all local thresholds at once."""

    grid: VoteGrid
    specs: tuple[SamplerSpec, ...]
    k: int

    @classmethod
    def of(
        cls, system: System, rule: KOutOfMVote, thresholds: Floats, waveform: bool
    ) -> "RankingPlan | None":
        """None where a vote's link must be drawn anew at each threshold, or 0 is no least value."""
        observation, link = system.observation, system.link.for_all_thresholds(waveform)
        # Only the native steps can make a report stick.
        if link is None or observation.native(0, waveform) is None:
            return None
        if (observation.law(0).least < 0).any():
            return None
        stages = Stages(observation, Unquantized(None, observation.sensors), link)
        scaled = System.of(stages, WeightedSum(rule.name, 1 / rule.scale))
        specs = [SamplerSpec.of(scaled, h, waveform, summed=False) for h in (0, 1)]
        block = min(specs[0].block, cached_block(scaled.active.size), _BLOCK)
        return cls(VoteGrid(thresholds), tuple(replace(s, block=block) for s in specs), rule.k)

    @property
    def block(self) -> int:
        return self.specs[0].block

    @property
    def draws(self) -> int:
        return sum(spec.draws + spec.sensors.size for spec in self.specs)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> NDArray[Any]:
        # A lost vote has the value 0, which must pass no threshold.
        thresholds, place = np.unique(np.maximum(self.grid.levels, 0), return_inverse=True)
        grid, path = ThresholdGrid(thresholds), simd_path()
        bins, counts = grid.native(), np.zeros(grid.shape, np.int64)
        values = np.empty((self.specs[0].sensors.size, self.block + PADDING))
        for hypothesis, spec in enumerate(self.specs):
            sampler, source = Sampler(spec), stream(seed, hypothesis)
            for block, part in blocks(start, end, self.block):
                if not sampler.terms(source, block, values, stop):
                    break
                bins.count_votes(path, values, self.k, part.start, part.stop, counts[hypothesis])
        too_few = np.cumsum(counts, axis=1)[:, place].ravel()
        return np.column_stack([too_few, end - start - too_few])


def vote_plan(system: System, rule: KOutOfMVote, thresholds: Floats, method: str) -> Plan:
    """One ranking for many thresholds where that serves, and otherwise a count at each."""
    waveform, tilted = method == "waveform", method == "importance"
    many = thresholds.size > 1 and not tilted
    if many and (ranking := RankingPlan.of(system, rule, thresholds, waveform)):
        return ranking
    counts = [rule.count_at(system, threshold) for threshold in thresholds.tolist()]
    enough = FixedThreshold.at(np.array([rule.k - 0.5]))
    if tilted:
        return ImportancePlan.joined([ImportancePlan.of(own, enough) for own in counts], thresholds)
    return CountingPlan(VoteGrid(thresholds), [SumPlan.of(own, enough, waveform) for own in counts])
