"""A plan is all that is fixed before the first trial. It counts any range of trials."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse._ext.sampler import MAX_BLOCK, Sampler, Stop
from fastfuse.laws.system import System
from fastfuse.model.criteria import Criterion
from fastfuse.numerics.arrays import Floats
from fastfuse.simulation.grid import AnyGrid, FineGrid, Grid, ThresholdGrid
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import pilot_stream, stream

_PILOT_DRAWS, _MOST_PILOT_TRIALS = 1 << 18, 1 << 16  # about a millisecond's worth


@dataclass(frozen=True)
class Plan:
    """It depends on the system and the criterion alone, and can be sent to another process."""

    grid: AnyGrid

    @property
    def block(self) -> int:
        """Trials that share a random stream. A range that splits a block draws all of it."""
        raise NotImplementedError

    @property
    def draws(self) -> int:
        """The cost of one trial of every law, in units of about a nanosecond."""
        raise NotImplementedError

    def count(self, seed: int, start: int, end: int, stop: Stop) -> NDArray[Any]:
        """The grid's counts of the trials from `start` to `end`; unfinished once `stop` is set."""
        raise NotImplementedError

    def fingerprint(self) -> str | None:
        """What tells a user's rule from others, in a checkpoint. A named rule needs none."""
        return None


def laws_to_draw(system: System, criterion: Criterion) -> list[tuple[System, int]]:
    """H0 and H1, each as a system and a hypothesis, and a third law if the criterion needs it.

    That is the H0 that the designer assumes, where it is another and has thresholds to place.
    """
    laws = [(system, 0), (system, 1)]
    if criterion.thresholds is None and system.assumed is not None:
        laws.append((system.designed, 0))
    return laws


def placing_law(laws: int) -> int:
    """Which of so many `laws_to_draw` is the designer's H0."""
    return 2 if laws == 3 else 0


def pilot_trials(spec: SamplerSpec) -> int:
    """How many trials are drawn to lay out a histogram."""
    return int(np.clip(_PILOT_DRAWS // spec.draws, MAX_BLOCK, _MOST_PILOT_TRIALS))


def _pilot(spec: SamplerSpec) -> Floats:
    values = np.empty(pilot_trials(spec))
    Sampler(spec).draw(pilot_stream(), 0, values, Stop())
    return values


@dataclass(frozen=True)
class SumPlan(Plan):
    """Plain trials of a sum of terms, in a histogram for each law."""

    grid: Grid
    specs: tuple[SamplerSpec, ...]

    @classmethod
    def of(cls, system: System, criterion: Criterion, waveform: bool) -> "SumPlan":
        """With bins at the criterion's thresholds, or else fine enough to place any."""
        laws = laws_to_draw(system, criterion)
        specs = tuple(SamplerSpec.of(own, hypothesis, waveform) for own, hypothesis in laws)
        if criterion.thresholds is not None:
            return cls(ThresholdGrid(system.untied(np.unique(criterion.thresholds))), specs)
        # A waveform's pilot would be slow, and the direct draws have the same law.
        null = SamplerSpec.of(system.designed, 0) if waveform else specs[placing_law(len(laws))]
        grid = FineGrid.of(_pilot(null), null.tables.span, system.discrete, null.heavy_tailed)
        return cls(
            replace(grid, laws=len(laws), ties=criterion.randomize and system.discrete), specs
        )

    @property
    def block(self) -> int:
        return self.specs[0].block

    @property
    def draws(self) -> int:
        return sum(spec.draws for spec in self.specs)

    def count(self, seed: int, start: int, end: int, stop: Stop) -> NDArray[Any]:
        counts, bins = np.zeros(self.grid.shape, np.int64), self.grid.native()
        for law, spec in enumerate(self.specs):
            Sampler(spec).count(stream(seed, law), start, end, bins, counts[law], stop)
        return counts
