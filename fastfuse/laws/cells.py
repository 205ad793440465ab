"""Real quantizers: a sensor sends the code of the cell in which its observation lies."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fastfuse.kernels import api as kernels
from fastfuse.laws.encoder import Encoder
from fastfuse.laws.law import Derived, Law
from fastfuse.laws.native import NativeEncoder
from fastfuse.laws.observation import Observation
from fastfuse.model.checks import warn
from fastfuse.model.quantization import ListedEdges, Reporting, UniformQuantizer
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import kinds_of, numbered, ranges, starts

_FEW_CODES = 1 << 12  # over all sensors. Up to this many are worked out once, and looked up


class Cells(Encoder):
    """Cells with the codes 0 to `top`, of which the first and the last are unbounded.

    Attributes:
        even: Whether they have one width, so that a code need not be whole to have a cell.
    """

    even: bool

    def __init__(self, reporting: Reporting) -> None:
        self.heard, self.step, self.top = reporting.heard, reporting.step, reporting.top
        self.in_units = reporting.in_energy

    def law(self, observed: Law) -> Law:
        return Codes(observed, self)

    def cell(self, sensor: Ints, code: Floats, least: Floats) -> tuple[Floats, Floats]:
        """The lower edge and the width of each cell. The first starts at a finite `least`."""
        raise NotImplementedError

    def level(self, sensor: Ints, code: Floats) -> Floats:
        """The report that a code stands for."""
        raise NotImplementedError

    def code_of(self, sensor: Ints, level: Floats) -> Floats:
        """The inverse of `level`, for `even` cells."""
        raise NotImplementedError


class CodeTable:
    """ln of the probability of every code, worked out once for each kind of sensor.

    Attributes:
        sensors: One of each kind.
        first: Where each kind's codes start in `logs`, and where the last one's end.
    """

    def __init__(self, law: Law) -> None:
        self.sensors, kind = kinds_of(law.traits)
        self.top = law.greatest[self.sensors]
        self.first = starts(self.top + 1)
        self._first_of_sensor, self.logs = self.first[kind], np.empty(0)

    def fill(self, logpdf: Callable[[Ints, Floats], Floats]) -> "CodeTable":
        """Work the probabilities out."""
        kind, code = ranges(np.zeros(self.top.size), self.top)
        self.logs = logpdf(self.sensors[kind], code)
        return self

    def __call__(self, sensor: Ints, code: Floats) -> Floats:
        return self.logs[self._first_of_sensor[sensor] + np.asarray(code, np.int64)]


class Codes(Derived):
    """The law of the code. Its probability is that of its cell under the source."""

    def __init__(self, source: Law, cells: Cells) -> None:
        super().__init__(source, cells.traits)
        self.cells, self.discrete = cells, np.ones(cells.top.size, bool)
        self.least, self.greatest = np.zeros(cells.top.size), cells.top
        self.smooth = self.linear_values = cells.even
        self._few = (cells.top + 1).sum() <= _FEW_CODES

    @cached_property
    def _table(self) -> CodeTable:
        return CodeTable(self).fill(self._log_cells)

    def _log_cells(self, sensor: Ints, code: Floats) -> Floats:
        source = self.source
        if np.isfinite(source.least).all():
            return source.log_between(sensor, *self.cells.cell(sensor, code, source.least[sensor]))
        # On the whole line the first cell has no lower edge. It is the tail below the second.
        low, width = self.cells.cell(sensor, np.maximum(code, 1), source.least[sensor])
        first = np.where(self.greatest[sensor] > 0, source.log_tails(sensor, low)[0], 0)
        return np.where(code == 0, first, source.log_between(sensor, low, width))

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        if self._few and (outcome == np.floor(outcome)).all():
            return self._table(sensor, outcome)
        return self._log_cells(sensor, outcome)

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        low, high = self.source.support(sensor, tail)
        return self.cells.encode(sensor, low), self.cells.encode(sensor, high)

    def value(self, sensor: Ints, outcome: Floats) -> Floats:
        return self.cells.level(sensor, outcome)

    def outcome(self, sensor: Ints, value: Floats) -> Floats:
        return self.cells.code_of(sensor, value)


class UniformCells(Cells):
    """Cells of one width from `low` on. A code stands for the midpoint of its cell."""

    even = True

    def __init__(self, quantizer: UniformQuantizer, sensors: int) -> None:
        reporting = Reporting.of(quantizer, sensors)
        super().__init__(reporting)
        self.low = reporting.low
        self.traits = [self.low, self.step, self.top]

    def cell(self, sensor: Ints, code: Floats, least: Floats) -> tuple[Floats, Floats]:
        step, first = self.step[sensor], code == 0
        low = self.low[sensor] + code * step
        width = np.where(first, low + step - least, step)
        return np.where(first, least, low), np.where(code == self.top[sensor], np.inf, width)

    def encode(self, sensor: Ints, observations: Floats) -> Floats:
        cell = np.floor((observations - self.low[sensor]) / self.step[sensor])
        return np.clip(cell, 0, self.top[sensor])

    def level(self, sensor: Ints, code: Floats) -> Floats:
        return self.low[sensor] + (code + 0.5) * self.step[sensor]

    def code_of(self, sensor: Ints, level: Floats) -> Floats:
        return (level - self.low[sensor]) / self.step[sensor] - 0.5

    def reports(self, sensor: Ints, observations: Floats, threads: int | None) -> Floats:
        cells = self.top[sensor] + 1
        bits, half_range, low = np.log2(cells), self.step[sensor] * cells / 2, self.low[sensor]
        return np.asarray(kernels.quantize(observations, bits, half_range, low, threads=threads))

    def native(self) -> NativeEncoder:
        return NativeEncoder("uniform", {"low": self.low, "step": self.step, "top": self.top})

    def warn_if_saturated(self, observation: Observation, sensor: Ints, where: str) -> bool:
        low, span = self.low[sensor], self.step[sensor] * (self.top[sensor] + 1)
        inside = np.zeros(sensor.size)  # the chance of the range, under the law that suits it best
        for hypothesis in (0, 1):
            if (missed := inside < 0.5).any():
                law = observation.law(hypothesis)
                chance = np.exp(law.log_between(sensor[missed], low[missed], span[missed]))
                inside[missed] = np.maximum(inside[missed], chance)
        if count := np.count_nonzero(inside < 0.5):
            worst = int(np.argmin(inside))
            warn(
                f"the quantizer saturates on most trials at {count} of {sensor.size} sensors"
                f"{where}: sensor {sensor[worst]} has {1 - inside[worst]:.0%} of its energies "
                f"outside [{low[worst]:.3g}, {low[worst] + span[worst]:.3g}]. Use a fitted "
                "quantizer (ThresholdQuantizer.fitted, or the model 'fitted'), or change "
                "half_range or low so that the range covers its mean noise energy, "
                f"{observation.scale[sensor[worst]]:.3g}"
            )
        return bool(count)


class ListedCells(Cells):
    """Cells between any edges. A code is the number of edges below the observation."""

    even = False

    def __init__(self, quantizer: ListedEdges, sensors: int) -> None:
        reporting = Reporting.of(quantizer, sensors)
        super().__init__(reporting)
        self.edges = reporting.edges
        # Every sensor's codes, end to end from `_first` on: their lower edges, and their levels.
        self._first = starts(self.top + 1)[:-1]
        self._lows = np.insert(np.concatenate(self.edges), starts(self.top)[:-1], -np.inf)
        if reporting.levels:
            lists = zip(reporting.levels, self.heard, strict=True)
            self._levels = np.concatenate([own if heard else [0.0] for own, heard in lists])
        else:
            self._levels = ranges(np.zeros(sensors), self.top)[1]
        own_codes = map(slice, self._first, self._first + self.top.astype(np.int64) + 1)
        keys = (self._lows[own].tobytes() + self._levels[own].tobytes() for own in own_codes)
        self.traits = [numbered(keys)]

    def cell(self, sensor: Ints, code: Floats, least: Floats) -> tuple[Floats, Floats]:
        index = self._first[sensor] + np.asarray(code, np.int64)
        low = np.maximum(self._lows.take(index, mode="clip"), least)
        high = np.where(code >= self.top[sensor], np.inf, self._lows.take(index + 1, mode="clip"))
        return low, np.maximum(high - low, 0)

    def encode(self, sensor: Ints, observations: Floats) -> Floats:
        sensor, observations = np.broadcast_arrays(sensor, observations)
        first, top = self._first[sensor], self.top[sensor]
        code = np.zeros(observations.shape, np.int64)
        # A binary search of all the sensors' lists at once, which fixes one bit of the code a pass.
        for bit in reversed(range(int(self.top.max()).bit_length())):
            tried = code + (1 << bit)
            passed = (tried <= top) & (self._lows.take(first + tried, mode="clip") < observations)
            code = np.where(passed, tried, code)
        return np.where(np.isnan(observations), np.nan, code)

    def level(self, sensor: Ints, code: Floats) -> Floats:
        return self._levels[self._first[sensor] + np.asarray(code, np.int64)]

    def reports(self, sensor: Ints, observations: Floats, threads: int | None) -> Floats:
        levels = self.level(sensor, np.nan_to_num(self.encode(sensor, observations)))
        return np.where(np.isnan(observations), np.nan, levels)

    def native(self) -> NativeEncoder:
        return NativeEncoder("threshold", {"top": self.top}, self.edges)
