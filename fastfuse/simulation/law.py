"""The cheapest exact way to draw S under one hypothesis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastfuse._ext.sampler import MAX_BLOCK, MIN_BLOCK
from fastfuse.laws.statistic import Statistic
from fastfuse.model.network import known_snr, real_form
from fastfuse.model.noise import Noise
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import kinds_of, ranges, starts
from fastfuse.simulation.curves import Curves, fit_curves
from fastfuse.simulation.factors import Factors
from fastfuse.simulation.tables import Discrete, Tables, joint_laws

# Waveform trials of more samples than this come in small blocks, so a short run wastes little.
_LONG_WAVEFORM = 1 << 14
# The fields of `ff_sensor`.
_COLUMNS = [
    *("unit", "noncentrality", "low", "step", "top", "weight", "center"),
    *("reach", "estimate", "first", "bit_error", "stuck", "loss"),
]


def _energies(
    statistic: Statistic, hypothesis: int, drawn: Ints, waveform: bool
) -> tuple[dict[str, Any], str, Factors]:
    """The columns that describe the energies, the kind of signal, and the fading to draw."""
    net, gains, steady = statistic.net, statistic.gains, Factors.none(drawn.size)
    form = statistic.laws[hypothesis].energy.chi_square()
    if form is not None and not waveform:
        return {"unit": form[0], "noncentrality": form[1]}, "fixed", steady
    (dof, unit), noise = real_form(net), net.noise or Noise()
    power, reach = noise.power(hypothesis)
    estimate = noise.further_samples() * (dof // net.samples)
    columns = {"unit": unit * power, "reach": reach, "estimate": estimate}
    if not hypothesis:
        return columns, "fixed", steady
    snr = known_snr(net, "a simulation") * (gains.rows[0] if len(gains.rows) == 1 else 1)
    columns["noncentrality"] = dof * (snr / power)
    return columns, net.signal, Factors.of(gains, dof, drawn) if drawn.size else steady


def _by_code(statistic: Statistic, drawn: Ints) -> tuple[Floats, Floats, Floats]:
    """Where each sensor's codes start, their lower edges and their terms. Equal sensors share."""
    quantizer, first = statistic.quantizer, np.zeros(statistic.net.sensors)
    chosen, kind = kinds_of([own[drawn] for own in (*quantizer.traits, *statistic.term.traits)])
    sensors, edges = drawn[chosen], quantizer.reporting.edges
    top = quantizer.top[sensors]
    owner, codes = ranges(0 * top, top)
    first[drawn] = starts(top + 1)[kind]
    lows = np.concatenate([np.r_[-np.inf, edges[i]] for i in sensors]) if edges else 0 * codes
    return first, lows, statistic.term.at(sensors[owner], codes)


@dataclass(frozen=True)
class Law:
    """The arrays of the native `ff_law`."""

    tables: Tables
    sensors: Floats  # a row of `ff_sensor` for each sensor whose energy is drawn
    signal: str
    fading: Factors
    report: str
    term: str
    curves: Curves
    lows: Floats
    terms: Floats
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
        independent = statistic.gains.independent or not hypothesis
        if statistic.discrete and independent and tabled and not waveform:
            laws, drawn = joint_laws(statistic, hypothesis)
        reporting, term, link = statistic.quantizer.reporting, statistic.term, statistic.link
        columns, signal, fading = _energies(statistic, hypothesis, drawn, waveform)
        columns |= {"low": reporting.low, "step": reporting.step, "top": reporting.top}
        columns |= {"weight": term.weights, "center": 0 if term.centers is None else term.centers}
        columns |= {"bit_error": link.bit_error, "loss": link.loss}
        lows = terms = np.empty(0)
        if drawn.size and not term.smooth:
            columns["first"], lows, terms = _by_code(statistic, drawn)
        shape = term.shape if term.smooth else "by code"
        sensors = np.zeros((statistic.net.sensors, len(_COLUMNS)))
        for name, column in columns.items():
            sensors[:, _COLUMNS.index(name)] = column
        law = cls(
            Tables.of(laws),
            sensors[drawn],
            signal,
            fading,
            report=reporting.kind,
            term=shape,
            curves=fit_curves(statistic, drawn, hypothesis) if shape == "curve" else Curves.of([]),
            lows=lows,
            terms=terms,
            dof=real_form(statistic.net)[0],
            waveform=waveform,
            block=MAX_BLOCK,
        )
        return replace(law, block=MIN_BLOCK) if waveform and law.draws > _LONG_WAVEFORM else law

    def changed(self, **columns: Floats) -> "Law":
        """With other values in some fields of `ff_sensor`."""
        sensors = self.sensors.copy()
        sensors[:, list(map(_COLUMNS.index, columns))] = np.column_stack(list(columns.values()))
        return replace(self, sensors=sensors)

    @property
    def heavy(self) -> bool:
        """Whether an energy is divided by an estimate, which gives it a power-law tail."""
        return bool(self.sensors[:, _COLUMNS.index("estimate")].any())

    @property
    def draws(self) -> int:
        """Random draws in a trial, counting one for its histogram: a measure of its cost.

        For a waveform it counts the samples alone.
        """
        estimates = self.sensors[:, _COLUMNS.index("estimate")]
        if self.waveform:
            return len(self.sensors) * self.dof + int(estimates.sum()) or 1
        each: int = 2 + self.fading.own.shape[1] + self.heavy
        return len(self.tables.layout) + len(self.sensors) * each
