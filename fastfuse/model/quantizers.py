"""How an energy is reported: through a real quantizer, or the paper's model of one."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import Bools, Floats, InputError, Ints
from fastfuse.model.record import Record

MAX_BITS = 24
MAX_ADDITIVE_BITS = 256


def _same_length(**arguments: Floats) -> None:
    sensors = max(values.size for values in arguments.values())
    for name, values in arguments.items():
        checks.per_sensor(name, values, sensors)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class UniformQuantizer(Record):
    """2ᴸ equal cells from `low` to `low + 2B`. The end cells take what lies outside.

    Args:
        bits: L, whole, 0 to 24. A sensor with 0 bits is censored.
        half_range: B, in units of energy.
        low: Where the range starts.

    >>> UniformQuantizer(bits=[3, 0], half_range=0.5)
    UniformQuantizer(bits=[3, 0], half_range=0.5, low=0)
    """

    bits: int | Ints
    half_range: float | Floats
    low: float | Floats

    def __init__(self, bits: ArrayLike, half_range: ArrayLike = 0.5, low: ArrayLike = 0.0) -> None:
        bits = checks.bounded("bits", bits, 0, MAX_BITS)
        checks.require("bits", bits, bits == np.floor(bits), "whole in a real quantizer")
        half_range = checks.positive("half_range", half_range)
        low = checks.bounded("low", low, -checks.MAX_SCALE, checks.MAX_SCALE)
        _same_length(bits=bits, half_range=half_range, low=low)
        self._set(bits=bits.astype(np.int64), half_range=half_range, low=low)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class AdditiveNoise(Record):
    """The paper's model: the energy plus independent noise, uniform on ±B/2ᴸ.

    Args:
        bits: L, any real number from 0. A sensor with 0 bits is still heard.
        half_range: B, in units of energy.
    """

    bits: float | Floats
    half_range: float | Floats

    def __init__(self, bits: ArrayLike, half_range: ArrayLike = 0.5) -> None:
        bits = checks.bounded("bits", bits, 0, MAX_ADDITIVE_BITS)
        half_range = checks.positive("half_range", half_range)
        _same_length(bits=bits, half_range=half_range)
        self._set(bits=bits, half_range=half_range)


Quantizer = UniformQuantizer | AdditiveNoise | None


def step_of(bits: Any, half_range: Any) -> Floats:
    """Δ, the width of a cell."""
    return np.asarray(2 * half_range / np.exp2(bits))


def noise_of(step: Floats) -> Floats:
    """q, the nominal variance of the quantization error."""
    return step**2 / 12


@dataclass(frozen=True)
class Reporting:
    """A quantizer spelled out sensor by sensor."""

    kind: Literal["none", "additive", "uniform"]
    step: Floats
    low: Floats
    top: Floats  # the highest code
    heard: Bools

    @classmethod
    def of(cls, quantizer: Quantizer, sensors: int) -> "Reporting":
        """Spread `quantizer` over a number of sensors."""
        zero, everyone = np.zeros(sensors), np.ones(sensors, dtype=bool)
        if quantizer is None:
            return cls("none", zero, zero, zero, everyone)
        if not isinstance(quantizer, UniformQuantizer | AdditiveNoise):
            raise InputError(
                "quantizer must be a UniformQuantizer, an AdditiveNoise or None; "
                f"got {checks.show(quantizer)}"
            )
        given = {
            name: checks.per_sensor(name, np.asarray(value), sensors)
            for name, value in vars(quantizer).items()
        }
        bits = given["bits"]
        step = step_of(bits, given["half_range"])
        if isinstance(quantizer, AdditiveNoise):
            return cls("additive", step, zero, zero, everyone)
        return cls("uniform", step, given["low"], np.exp2(bits) - 1, bits > 0)

    def code(self, sensor: Ints, energy: Floats) -> Floats:
        """The cell that an energy falls in."""
        cell = np.floor((energy - self.low[sensor]) / self.step[sensor])
        return np.clip(cell, 0, self.top[sensor])

    def level(self, sensor: Ints, code: Floats) -> Floats:
        """The midpoint of a cell."""
        return self.low[sensor] + (code + 0.5) * self.step[sensor]
