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
        reporting, term = statistic.quantizer.reporting, statistic.term
        energy = statistic.laws[hypothesis].energy
        if (
            (form := energy.chi_square()) is None
            or statistic.link.flips
            or statistic.link.loss.any()
        ):
            raise NotImplementedError("the sampler draws only a scaled χ², over a clean link")
        columns = [*form, reporting.low, reporting.step, reporting.top, term.weights]
        columns.append(np.zeros_like(energy.unit) if term.centers is None else term.centers)
        dof = int(energy.dof[0])
        long = waveform and drawn.size * dof > _LONG_WAVEFORM
        curved = term.shape == "curve"
        return cls(
            Tables.of(laws),
            sensors=np.column_stack(columns)[drawn],
            curves=fit_curves(statistic, drawn, hypothesis) if curved else Curves.of([]),
            report=reporting.kind,
            term=term.shape,
            dof=dof,
            waveform=waveform,
            block=MIN_BLOCK if long else MAX_BLOCK,
        )

    @property
    def draws(self) -> int:
        """Random draws in a trial, counting one for its histogram: a measure of its cost."""
        return len(self.tables.layout) + len(self.sensors) * (self.dof if self.waveform else 2)
