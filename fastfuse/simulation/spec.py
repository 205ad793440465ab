"""What the native sampler is told to draw: the cheapest exact way to S under one hypothesis.

Sensors with few possible reports are drawn from `Tables`. For the others, the sampler takes each
stage's own step, if it has one for all three. Otherwise it draws from the inverse of their law.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastfuse._ext.sampler import MAX_BLOCK, MIN_BLOCK
from fastfuse.laws.native import NativeEncoder, NativeEnergies
from fastfuse.laws.system import System
from fastfuse.model.checks import InputError
from fastfuse.numerics.arrays import Floats, Ints, Records
from fastfuse.numerics.ragged import kinds_of, ranges, starts
from fastfuse.simulation.curves import Curves
from fastfuse.simulation.factors import Factors
from fastfuse.simulation.inverse_curves import inverse_curves
from fastfuse.simulation.ratio_curves import ratio_curves
from fastfuse.simulation.tables import Discrete, Tables, tabled_sums

# Waveform trials of more samples than this come in small blocks, so a short run wastes little.
_LONG_WAVEFORM = 1 << 14
# The struct `ff_sensor`, whose fields are explained in ext/sampling/types.h.
_SENSOR = np.dtype(
    [
        (name, float)
        for name in (
            *("unit", "noncentrality", "low", "step", "top", "weight", "center"),
            *("reach", "estimate", "first", "bit_error", "stuck", "loss"),
        )
    ]
)


def _sensor_records(system: System, drawn: Ints, fields: dict[str, Any]) -> Records:
    """An `ff_sensor` for each sensor that is `drawn`. Fields that are not given are 0."""
    records = np.zeros(system.observation.sensors, _SENSOR)
    for name, values in fields.items():
        records[name] = values
    return records.take(drawn)


@dataclass(frozen=True)
class SamplerSpec:
    """The arrays of the native `ff_law`. S is a draw from each table, plus a term for each sensor.

    Attributes:
        sensors: An `ff_sensor` for each sensor that is drawn by itself.
        signal, report, term: The sampler's names for its steps.
        curves: One for each of those sensors, if the `term` is "curve".
        lows, terms: The lower edge and the term of each code, if the `term` is "by code".
        waveform: Whether each of the `dof` samples of an energy is drawn.
        block: Trials that share a random stream.
    """

    tables: Tables
    sensors: Records
    fading: Factors
    signal: str = "fixed"
    report: str = "none"
    term: str = "linear"
    curves: Curves = field(default_factory=lambda: Curves.of([]))
    lows: Floats = field(default_factory=lambda: np.empty(0))
    terms: Floats = field(default_factory=lambda: np.empty(0))
    dof: int = 1
    waveform: bool = False
    block: int = MAX_BLOCK

    @classmethod
    def of(
        cls, system: System, hypothesis: int, waveform: bool = False, summed: bool = True
    ) -> "SamplerSpec":
        """Unless only the `summed` terms are wanted, each active sensor is drawn by itself."""
        independent = hypothesis == 0 or system.observation.independent
        sums, drawn = list[Discrete](), system.active
        if summed and independent and not waveform:
            sums, drawn = tabled_sums(system, hypothesis)
        if not drawn.size:
            return cls(Tables.of(sums), np.empty(0, _SENSOR), Factors.steady(0), waveform=waveform)
        energies = system.observation.native(hypothesis, waveform)
        encoder, link = system.encoder.native(), system.link.native()
        if energies is not None and encoder is not None and link is not None:
            spec = _step_by_step(system, hypothesis, sums, drawn, energies, encoder, link)
            spec = replace(spec, waveform=waveform)
            return (
                replace(spec, block=MIN_BLOCK) if waveform and spec.draws > _LONG_WAVEFORM else spec
            )
        if waveform or not independent:
            raise InputError(
                "this observation, quantizer or link is drawn from its law, which serves neither "
                "method 'waveform' nor shared fading; use method 'auto', or analyze"
            )
        return _from_inverse(system, hypothesis, sums, drawn)

    @property
    def heavy_tailed(self) -> bool:
        """Whether a term may have no variance, as an energy that is divided by an estimate has."""
        return self.signal == "score" or bool(self.sensors["estimate"].any())

    @property
    def draws(self) -> int:
        """Random draws in a trial, counting one for its histogram: a measure of its cost.

        For a waveform it counts the samples alone.
        """
        if self.waveform:
            return self.sensors.size * self.dof + int(self.sensors["estimate"].sum()) or 1
        # A gamma variable and a normal one, each of a sensor's own gains, and a noise estimate.
        each: int = 2 + self.fading.own.shape[1] + self.heavy_tailed
        return len(self.tables.layout) + self.sensors.size * each


def _listed_by_code(
    system: System, drawn: Ints, encoder: NativeEncoder
) -> tuple[Floats, Floats, Floats]:
    """Where each sensor's codes start, their lower edges, and their terms. Equal sensors share."""
    traits = [*system.encoder.traits, *system.term.traits]
    chosen, kind = kinds_of([column[drawn] for column in traits])
    sensors = drawn[chosen]
    top, first = system.laws[0].greatest[sensors], np.zeros(system.observation.sensors)
    first[drawn] = starts(top + 1)[kind]
    owner, codes = ranges(np.zeros(top.size), top)
    lows = np.zeros(codes.size)  # even cells need none
    if encoder.edges:
        lows = np.concatenate([np.r_[-np.inf, encoder.edges[sensor]] for sensor in sensors])
    return first, lows, system.term.at(sensors[owner], codes)


def _step_by_step(
    system: System,
    hypothesis: int,
    sums: list[Discrete],
    drawn: Ints,
    energies: NativeEnergies,
    encoder: NativeEncoder,
    link: dict[str, Any],
) -> SamplerSpec:
    """Draw each energy, encode it, pass it over its link, and work out its term."""
    term = system.term
    fields = energies.fields | encoder.fields | link | {"weight": term.weights}
    if term.centers is not None:
        fields["center"] = term.centers
    of_term: dict[str, Any] = {"term": term.shape}
    if not term.smooth:
        fields["first"], lows, terms = _listed_by_code(system, drawn, encoder)
        of_term = {"term": "by code", "lows": lows, "terms": terms}
    elif term.shape == "curve":
        of_term["curves"] = ratio_curves(system, drawn, hypothesis)
    gains, dof = energies.gains, energies.dof
    fading = Factors.of(gains, dof, drawn) if gains else Factors.steady(drawn.size)
    sensors = _sensor_records(system, drawn, fields)
    return SamplerSpec(
        Tables.of(sums), sensors, fading, energies.signal, encoder.kind, dof=dof, **of_term
    )


def _from_inverse(
    system: System, hypothesis: int, sums: list[Discrete], drawn: Ints
) -> SamplerSpec:
    """Draw a normal score for each sensor, and turn it into the term."""
    fields = {"unit": 1.0, "loss": system.laws[hypothesis].missing}
    if constant := system.term.if_missing[drawn].sum():  # from which the curves are measured
        sums = [*sums, Discrete(np.ones(1), np.array([constant]))]
    return SamplerSpec(
        Tables.of(sums),
        _sensor_records(system, drawn, fields),
        Factors.steady(drawn.size),
        signal="score",
        term="curve",
        curves=inverse_curves(system, drawn, hypothesis),
    )
