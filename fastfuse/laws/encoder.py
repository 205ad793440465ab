"""Stage 2, the encoder: from what a sensor observes to what it sends."""

from typing import Any

import numpy as np

from fastfuse.laws.law import Law
from fastfuse.laws.native import NativeEncoder
from fastfuse.laws.observation import Observation
from fastfuse.numerics.arrays import Bools, Floats, Ints


class Encoder:
    """Maps the law of the observations to that of the reports, and observations to reports.

    A kind supplies `law` and `encode`.

    Attributes:
        heard: The sensors that send anything.
        step: The width of a cell, from which the paper's weights take a quantization noise; or 0.
        in_units: Whether a report stands for an observation, as weights suppose, or is a bare code.
        traits: Columns that are equal for sensors with equal encoders.
    """

    in_units = True

    def __init__(self, sensors: int) -> None:
        self.heard: Bools = np.ones(sensors, bool)
        self.step: Floats = np.zeros(sensors)
        self.traits: list[Any] = []

    def law(self, observed: Law) -> Law:
        """The law of what is sent."""
        raise NotImplementedError

    def encode(self, sensor: Ints, observations: Floats) -> Floats:
        """The outcomes, under that law, of measured observations. NaN stays NaN."""
        raise NotImplementedError

    def reports(self, sensor: Ints, observations: Floats, threads: int | None) -> Floats:
        """The values of those outcomes, for observations [..., sensor]. NaN stays NaN."""
        return self.encode(sensor, observations)

    def native(self) -> NativeEncoder | None:
        """How the native sampler encodes its draws."""
        return None

    def warn_if_saturated(self, observation: Observation, sensor: Ints, where: str) -> bool:
        """Warn, and return True, if most observations of some sensor miss the encoder's range."""
        return False


class Unquantized(Encoder):
    """The observation itself is sent."""

    def __init__(self, quantizer: None, sensors: int) -> None:
        super().__init__(sensors)

    def law(self, observed: Law) -> Law:
        return observed

    def encode(self, sensor: Ints, observations: Floats) -> Floats:
        return observations

    def native(self) -> NativeEncoder:
        return NativeEncoder("none")
