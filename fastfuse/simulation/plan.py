"""Everything that is fixed before the first trial, and the count of any range of trials."""

from dataclasses import dataclass

import numpy as np

from fastfuse._ext.sampler import MAX_BLOCK, Sampler, Stop, Stream
from fastfuse.kernels.machine import simd_path
from fastfuse.model.checks import Floats, Ints
from fastfuse.model.performance import Request
from fastfuse.model.statistic import Statistic
from fastfuse.simulation.grid import FineGrid, Grid, ThresholdGrid
from fastfuse.simulation.law import Law

_PILOT_FAMILY = 2  # the families 0 and 1 are the hypotheses


def _pilot(law: Law) -> Floats:
    """H0 trials from a fixed stream, about a millisecond's worth."""
    values = np.empty(np.clip((1 << 18) // law.draws, MAX_BLOCK, 1 << 16))
    Sampler(law).draw(Stream(simd_path(), (0, 0), _PILOT_FAMILY), 0, values, Stop())
    return values


@dataclass(frozen=True)
class Plan:
    """The laws of S under H0 and H1, and the histogram that answers a request."""

    laws: tuple[Law, Law]
    grid: Grid

    @classmethod
    def of(cls, statistic: Statistic, request: Request, waveform: bool) -> "Plan":
        """Plan from the scenario alone."""
        null = Law.of(statistic, 0)
        laws = Law.of(statistic, 0, True) if waveform else null, Law.of(statistic, 1, waveform)
        if request.by_pfa:
            grid: Grid = FineGrid.of(_pilot(null), null.span, statistic.discrete)
        else:
            grid = ThresholdGrid(statistic.untied(np.unique(request.values)))
        return cls(laws, grid)

    @property
    def block(self) -> int:
        """Trials that share a random stream. A range that splits a block draws all of it."""
        return self.laws[0].block

    def count(self, seed: int, start: int, end: int, stop: Stop) -> Ints:
        """The histograms, one a hypothesis, of the trials from `start` to `end`."""
        key = np.random.SeedSequence(seed).generate_state(2, np.uint64).tolist()
        counts = np.zeros((2, self.grid.size), np.int64)
        bins = self.grid.native()
        for hypothesis, law in enumerate(self.laws):
            stream = Stream(simd_path(), key, hypothesis)
            if not Sampler(law).count(stream, start, end, bins, counts[hypothesis], stop):
                raise InterruptedError("the run was stopped")
        return counts
