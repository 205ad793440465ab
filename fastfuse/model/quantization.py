"""How an energy is reported: through a real quantizer, or the paper's model of one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.record import Parameters
from fastfuse.numerics.arrays import Bools, Floats, Ints

MAX_BITS = 24
MAX_ADDITIVE_BITS = 256
MAX_FITTED_BITS = 12
MAX_EDGES = 2**16 - 1  # of one sensor


def _same_length(**arguments: Floats) -> None:
    sensors = max(values.size for values in arguments.values())
    for name, values in arguments.items():
        checks.per_sensor(name, values, sensors)


def _columns(quantizer: Parameters, sensors: int) -> list[Floats]:
    return [checks.per_sensor(k, np.asarray(v), sensors) for k, v in quantizer._items().items()]


def _followed(energy: Any, mean: Any, growth: float) -> Any:
    """The energy that is as many deviations from the mean noise energy, once N has grown."""
    return mean * growth + (energy - mean) * math.sqrt(growth)


class QuantizerModel(Parameters):
    """What a user passes as a `quantizer`. `model` is its name in files, flags and `ENCODERS`."""

    model: ClassVar[str]


@dataclass(frozen=True, eq=False, repr=False, init=False)
class UniformQuantizer(QuantizerModel):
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
    model: ClassVar[str] = "uniform"

    def __init__(self, bits: ArrayLike, half_range: ArrayLike = 0.5, low: ArrayLike = 0.0) -> None:
        bits = checks.bounded("bits", bits, 0, MAX_BITS)
        checks.require("bits", bits, bits == np.floor(bits), "whole in a real quantizer")
        half_range = checks.positive("half_range", half_range)
        low = checks.bounded("low", low, -checks.MAX_SCALE, checks.MAX_SCALE)
        _same_length(bits=bits, half_range=half_range, low=low)
        self._set(bits=bits.astype(np.int64), half_range=half_range, low=low)

    def _moved(self, mean: Floats, growth: float) -> Self:
        """For an N that is `growth` times as large, where the mean noise energy was `mean`."""
        half_range = self.half_range * math.sqrt(growth)
        return type(self)(self.bits, half_range, _followed(self.low, mean, growth))

    def _spread(self, sensors: int) -> "Reporting":
        bits, half_range, low = _columns(self, sensors)
        return Reporting(step_of(bits, half_range), low, np.exp2(bits) - 1, bits > 0)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class AdditiveNoise(QuantizerModel):
    """The paper's model: the energy plus independent noise, uniform on ±B/2ᴸ.

    Args:
        bits: L, any real number from 0. A sensor with 0 bits is still heard.
        half_range: B, in units of energy.
    """

    bits: float | Floats
    half_range: float | Floats
    model: ClassVar[str] = "additive"

    def __init__(self, bits: ArrayLike, half_range: ArrayLike = 0.5) -> None:
        bits = checks.bounded("bits", bits, 0, MAX_ADDITIVE_BITS)
        half_range = checks.positive("half_range", half_range)
        _same_length(bits=bits, half_range=half_range)
        self._set(bits=bits, half_range=half_range)

    def _moved(self, mean: Floats, growth: float) -> Self:
        return type(self)(self.bits, self.half_range * math.sqrt(growth))

    def _spread(self, sensors: int) -> "Reporting":
        zero, step = np.zeros(sensors), step_of(*_columns(self, sensors))
        return Reporting(step, zero, zero, np.ones(sensors, dtype=bool))


Lists = Floats | tuple[Floats, ...]  # one for all sensors, or one for each


def _lists(name: str, value: Any) -> Lists:
    def one(label: str, entries: Any) -> Floats:
        if isinstance(entries, Sequence | np.ndarray) and checks.shape_of(entries) == (0,):
            return np.empty(0)
        values = np.atleast_1d(checks.vector(label, entries, MAX_EDGES + (name == "levels")))
        valid = np.abs(values) <= checks.MAX_SCALE
        checks.require(label, values, valid, f"within ±{checks.MAX_SCALE:g}", "entry")
        return values

    rows = checks.shape_of(value)[:1]
    checks.check_size(name, rows, checks.MAX_SENSORS)
    if rows and any(checks.shape_of(row) for row in value):
        return tuple(one(f"{name} of sensor {i}", row) for i, row in enumerate(value))
    return one(name, value)


def _each(name: str, lists: Lists, sensors: int) -> tuple[Floats, ...]:
    if isinstance(lists, tuple) and len(lists) != sensors:
        raise InputError(
            f"{name} must be one list, or a list for each of the {sensors} sensors; "
            f"got {len(lists)} lists"
        )
    return lists if isinstance(lists, tuple) else (lists,) * sensors


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ListedEdges(QuantizerModel):
    """The data of a `ThresholdQuantizer`, whose constructors need the laws and so stand above."""

    edges: Lists
    levels: Lists | None
    model: ClassVar[str] = "threshold"

    def __init__(self, edges: Any, levels: Any = None) -> None:
        self._set(edges=_lists("edges", edges))
        self._set(levels=None if levels is None else _lists("levels", levels))
        counts = self.sensor_counts()
        spread = self._spread(max(counts.values(), default=1))
        for sensor, own in enumerate(spread.edges):
            where = f" of sensor {sensor}" if counts else ""
            if (falls := np.flatnonzero(own[1:] <= own[:-1])).size:
                before, after = own[falls[0] : falls[0] + 2]
                raise InputError(f"edges{where} must rise; got {after:.15g} after {before:.15g}")
            if spread.levels and own.size and spread.levels[sensor].size != own.size + 1:
                raise InputError(
                    f"levels{where} must have {own.size + 1} entries, one more than the edges; "
                    f"got {spread.levels[sensor].size}"
                )

    @classmethod
    def one_each(cls, edges: Floats) -> Self:
        """One edge for each sensor. It spares a large network the constructor's checks."""
        quantizer = cls.__new__(cls)
        vars(quantizer).update(edges=tuple(edges[:, None]), levels=None)
        return quantizer

    @property
    def bits(self) -> int | Ints:
        """The fewest bits that hold a code."""
        if isinstance(self.edges, tuple):
            return np.array([own.size.bit_length() for own in self.edges])
        return self.edges.size.bit_length()

    def sensor_counts(self) -> dict[str, int]:
        return {k: len(v) for k, v in self._items().items() if isinstance(v, tuple)}

    def _resized(self, sensors: int) -> Self:
        lists = {name: getattr(self, name) for name in self.sensor_counts()}
        return self._replaced(
            **{k: [v[i % len(v)] for i in range(sensors)] for k, v in lists.items()}
        )

    def _moved(self, mean: Floats, growth: float) -> Self:
        spread = self._spread(mean.size)
        edges, levels = (
            [_followed(own, m, growth) for own, m in zip(lists, mean, strict=False)]
            for lists in (spread.edges, spread.levels)
        )
        return type(self)(edges, levels or None)

    def _spread(self, sensors: int) -> "Reporting":
        edges, zero = _each("edges", self.edges, sensors), np.zeros(sensors)
        levels = () if self.levels is None else _each("levels", self.levels, sensors)
        top = np.array([own.size for own in edges], np.float64)
        return Reporting(zero, zero, top, top > 0, edges, levels)


Quantizer = UniformQuantizer | AdditiveNoise | ListedEdges | None


def check_quantizer(quantizer: object) -> None:
    """Refuse anything but a quantizer or None."""
    if quantizer is not None and not isinstance(quantizer, QuantizerModel):
        raise InputError(
            "quantizer must be a UniformQuantizer, a ThresholdQuantizer, an AdditiveNoise or "
            f"None; got {checks.show(quantizer)}"
        )


def step_of(bits: Any, half_range: Any) -> Floats:
    """Δ, the width of a cell."""
    return np.asarray(2 * half_range / np.exp2(bits))


def noise_of(step: Floats) -> Floats:
    """q, the nominal variance of the quantization error."""
    return step**2 / 12


@dataclass(frozen=True)
class Reporting:
    """A quantizer spelled out sensor by sensor."""

    step: Floats  # 0 where the rules take no quantization noise
    low: Floats
    top: Floats  # the highest code
    heard: Bools
    edges: tuple[Floats, ...] = ()
    levels: tuple[Floats, ...] = ()

    @classmethod
    def of(cls, quantizer: Quantizer, sensors: int) -> "Reporting":
        """Spread `quantizer` over a number of sensors."""
        if quantizer is None:
            zero = np.zeros(sensors)
            return cls(zero, zero, zero, np.ones(sensors, dtype=bool))
        check_quantizer(quantizer)
        return quantizer._spread(sensors)

    @property
    def in_energy(self) -> bool:
        """Whether a report stands for an energy, as most weights suppose, or is a bare code."""
        return bool(self.levels or not self.edges)
