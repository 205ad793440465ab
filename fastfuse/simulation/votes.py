"""Plans for votes. Their local thresholds are known before the first trial."""

from dataclasses import dataclass, replace

import numpy as np

from fastfuse._ext.sampler import Sampler, Stop
from fastfuse.kernels.machine import simd_path
from fastfuse.laws.statistic import Statistic
from fastfuse.laws.voting import Voting
from fastfuse.model.performance import Request
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.grid import ThresholdGrid, VoteGrid
from fastfuse.simulation.law import Law
from fastfuse.simulation.plan import Plan
from fastfuse.simulation.streams import PADDING, blocks, cached_block, stream

_BLOCK = 1024  # trials, whose energies stay in the second-level cache


@dataclass(frozen=True)
class CountingPlan:
    """A `Plan` of the number of votes for each level, all on the same random streams."""

    plans: list[Plan]
    grid: VoteGrid

    @property
    def block(self) -> int:
        """As for `Plan`."""
        return self.plans[0].block

    @property
    def draws(self) -> int:
        """As for `Plan`."""
        return sum(plan.draws for plan in self.plans)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> Ints:
        """As for `Plan`."""
        counts = [plan.count(seed, start, end, stop) for plan in self.plans]
        return np.stack(counts, axis=1).reshape(self.grid.shape)


@dataclass(frozen=True)
class RankingPlan:
    """A `Plan` that holds the k-th greatest T/(Nσ²) against all levels at once.

    A link that flips with probability e ≤ ½ has the law of one that is stuck at 1 with probability
    e, and at 0 as often. So its sensor has the value ∞ or 0 in those trials, at every level.
    """

    laws: tuple[Law, ...]
    k: int
    grid: VoteGrid

    @classmethod
    def of(cls, voting: Voting, levels: Floats, waveform: bool) -> "RankingPlan":
        """For links that flip at most half of the votes."""
        energies = Statistic(voting.net.replace(bit_error=0), "linear-equal", None)
        heard = energies.active
        flips, loss = voting.net.bit_error[heard], voting.net.loss[heard]
        link = {"stuck": flips / (1 - flips), "loss": loss + flips * (1 - loss)}
        laws = [
            Law.of(energies, h, waveform).changed(weight=1 / voting.unit[heard], **link)
            for h in (0, 1)
        ]
        block = min(laws[0].block, cached_block(heard.size), _BLOCK)
        return cls(tuple(replace(law, block=block) for law in laws), voting.k, VoteGrid(levels))

    @property
    def block(self) -> int:
        """As for `Plan`."""
        return self.laws[0].block

    @property
    def draws(self) -> int:
        """As for `Plan`."""
        return sum(law.draws + len(law.sensors) for law in self.laws)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> Ints:
        """As for `Plan`."""
        # A lost vote has the value 0, which must pass no level.
        levels, place = np.unique(np.maximum(self.grid.levels, 0), return_inverse=True)
        grid, path = ThresholdGrid(levels), simd_path()
        bins, counts = grid.native(), np.zeros(grid.shape, np.int64)
        values = np.empty((len(self.laws[0].sensors), self.block + PADDING))
        for hypothesis, law in enumerate(self.laws):
            sampler, source = Sampler(law), stream(seed, hypothesis)
            for block, part in blocks(start, end, self.block):
                if not sampler.terms(source, block, values, stop):
                    break
                bins.count_votes(path, values, self.k, part.start, part.stop, counts[hypothesis])
        below = np.cumsum(counts, axis=1)[:, place].ravel()
        return np.column_stack([below, end - start - below])


def vote_plan(voting: Voting, levels: Floats, waveform: bool) -> CountingPlan | RankingPlan:
    """Tables for one level, and one ranking for many, unless the flips must really be drawn."""
    if levels.size > 1 and voting.net.bit_error.max() <= (0 if waveform else 0.5):
        return RankingPlan.of(voting, levels, waveform)
    count = Request.of(None, voting.k - 0.5)
    plans = [Plan.of(voting.statistic(level), count, waveform) for level in levels.tolist()]
    return CountingPlan(plans, VoteGrid(levels))
