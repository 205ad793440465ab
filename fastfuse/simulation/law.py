"""The cheapest exact way to draw S under one hypothesis."""

from dataclasses import dataclass

import numpy as np

from fastfuse._ext.sampler import MAX_BLOCK, MIN_BLOCK
from fastfuse.laws.statistic import Statistic
from fastfuse.model.checks import Floats
from fastfuse.simulation.curves import Curves, fit_curves
from fastfuse.simulation.tables import Discrete, Tables, joint_laws

# Waveform trials of more samples than this come in small blocks, so a short run wastes little.
_LONG_WAVEFORM = 1 << 14


@dataclass(frozen=True)
class Law:
    """The arrays of the native `ff_law`."""

    tables: Tables
    sensors: Floats  # a row of `ff_sensor` for each sensor whose energy is drawn
    curves: Curves
    report: str
    term: str
    dof: int
    waveform: bool
    block: int

    @classmethod
    def of(
        cls, statistic: Statistic, hypothesis: int, waveform: bool = False, tabled: bool = True
    ) -> "Law":
        """Tables where they pay, drawn energies elsewhere; or every sample, for `waveform`."""
        laws: list[Discrete] = []
        drawn = statistic.active
        if statistic.discrete and tabled and not waveform:
            laws, drawn = joint_laws(statistic, hypothesis)
        reporting, centers = statistic.reporting, statistic.centers
        columns = [statistic.unit, statistic.noncentrality[hypothesis]]
        columns += [reporting.low, reporting.step, reporting.top, statistic.weights]
        columns.append(np.zeros_like(statistic.unit) if centers is None else centers)
        long = waveform and drawn.size * statistic.dof > _LONG_WAVEFORM
        return cls(
            Tables.of(laws),
            sensors=np.column_stack(columns)[drawn],
            curves=fit_curves(statistic, drawn, hypothesis) if statistic.is_lrt else Curves.of([]),
            report=reporting.kind,
            term="curve" if statistic.is_lrt else "linear" if centers is None else "quadratic",
            dof=statistic.dof,
            waveform=waveform,
            block=MIN_BLOCK if long else MAX_BLOCK,
        )

    @property
    def draws(self) -> int:
        """Random draws in a trial, counting one for its histogram: a measure of its cost."""
        return len(self.tables.layout) + len(self.sensors) * (self.dof if self.waveform else 2)
