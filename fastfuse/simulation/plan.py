"""Everything that is fixed before the first trial, and the count of any range of trials."""

from dataclasses import dataclass, replace

import numpy as np

from fastfuse._ext.sampler import MAX_BLOCK, Sampler, Stop
from fastfuse.laws.statistic import Statistic
from fastfuse.model.performance import Request
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.grid import FineGrid, Grid, ThresholdGrid
from fastfuse.simulation.law import Law
from fastfuse.simulation.streams import pilot_stream, stream


def pilot_trials(law: Law) -> int:
    """About a millisecond's worth."""
    return int(np.clip((1 << 18) // law.draws, MAX_BLOCK, 1 << 16))


def _pilot(law: Law) -> Floats:
    values = np.empty(pilot_trials(law))
    Sampler(law).draw(pilot_stream(), 0, values, Stop())
    return values


@dataclass(frozen=True)
class Plan:
    """The laws of S under H0 and H1, and the histogram that answers a request.

    Where a designer assumes another H0, that is a third law, and places the thresholds.
    """

    laws: tuple[Law, ...]
    grid: Grid

    @classmethod
    def of(
        cls,
        statistic: Statistic,
        request: Request,
        waveform: bool,
        assumed: Statistic | None = None,
    ) -> "Plan":
        """Plan from the scenario alone. `assumed` has the designer's H0, if that is another."""
        laws = [Law.of(statistic, hypothesis, waveform) for hypothesis in (0, 1)]
        if not request.by_pfa:
            return cls(tuple(laws), ThresholdGrid(statistic.untied(np.unique(request.values))))
        if assumed:
            laws.append(Law.of(assumed, 0, waveform))
        null = Law.of(assumed or statistic, 0) if waveform else laws[2 if assumed else 0]
        grid = FineGrid.of(_pilot(null), null.tables.span, statistic.discrete, null.heavy)
        ties = request.randomize and statistic.discrete
        return cls(tuple(laws), replace(grid, laws=len(laws), ties=ties))

    @property
    def block(self) -> int:
        """Trials that share a random stream. A range that splits a block draws all of it."""
        return self.laws[0].block

    @property
    def draws(self) -> int:
        """The cost of a trial of each hypothesis, in units of about a nanosecond."""
        return sum(law.draws for law in self.laws)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> Ints:
        """The histograms, one a law, of the trials from `start` to `end`.

        They are unfinished once `stop` is set.
        """
        counts, bins = np.zeros(self.grid.shape, np.int64), self.grid.native()
        for hypothesis, law in enumerate(self.laws):
            Sampler(law).count(stream(seed, hypothesis), start, end, bins, counts[hypothesis], stop)
        return counts
