"""The paper's model of a quantizer: the observation plus noise that is uniform over one step."""

import numpy as np

from fastfuse.laws.encoder import Encoder
from fastfuse.laws.law import Derived, Law, TailSizes
from fastfuse.laws.native import NativeEncoder
from fastfuse.model.checks import InputError
from fastfuse.model.quantization import AdditiveNoise, Reporting
from fastfuse.numerics.arrays import Floats, Ints


class Dithered(Derived):
    """The outcome is Y = X + U, with U uniform from 0 to Δ, and its value is Y − Δ/2.

    Its density is P(y − Δ < X ≤ y)/Δ. Y has the same least outcome as X, so the outcomes that lie
    just above that one stay apart, as the values would not.
    """

    def __init__(self, source: Law, step: Floats) -> None:
        super().__init__(source, [step])
        self.step, self.greatest = step, source.greatest + step

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        step, least = self.step[sensor], self.least[sensor]
        low, width = np.maximum(outcome - step, least), np.minimum(outcome - least, step)
        return np.asarray(self.source.log_between(sensor, low, width) - np.log(step))

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        low, high = self.source.support(sensor, tail)
        return low, high + self.step[sensor]

    def knots(self, sensor: Ints, tails: TailSizes) -> list[Floats]:
        # The density rises where y crosses the bulk of X, and falls where y − Δ does. Knots
        # only say where to start a fit, which halves its pieces further where it must.
        (low, high, *inner), step = self.source.knots(sensor, tails), self.step[sensor]
        rising = [np.minimum(knot, high) for knot in inner]
        return [low, high + step, *rising, high, self.least[sensor] + step, low + step]

    def value(self, sensor: Ints, outcome: Floats) -> Floats:
        return outcome - self.step[sensor] / 2

    def outcome(self, sensor: Ints, value: Floats) -> Floats:
        return value + self.step[sensor] / 2


class Dither(Encoder):
    """The encoder of `AdditiveNoise`."""

    def __init__(self, quantizer: AdditiveNoise, sensors: int) -> None:
        super().__init__(sensors)
        self.step = Reporting.of(quantizer, sensors).step
        self.traits = [self.step]

    def law(self, observed: Law) -> Law:
        return Dithered(observed, self.step)

    def encode(self, sensor: Ints, observations: Floats) -> Floats:
        raise InputError("AdditiveNoise is a model and quantizes no data; use UniformQuantizer")

    def native(self) -> NativeEncoder:
        return NativeEncoder("additive", {"step": self.step})
