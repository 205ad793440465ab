"""Stage 2, the quantizer: from an energy to what a sensor sends.

What is sent has a **place**: its code, or for a continuous report its height above the least one,
so that reports near that one stay apart.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastfuse.kernels import api as kernels
from fastfuse.laws.signals import EnergyLaw
from fastfuse.model.checks import warn
from fastfuse.model.quantization import Reporting
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.ragged import starts

_MANY_CELLS = 128  # so many cost less as integrals of a tabled density than from their tails


class Quantizing:
    """The energy itself is sent. Other kinds override what differs.

    Attributes:
        discrete: Whether places are whole codes, from 0 to `top`.
        smooth: Whether probabilities and reports follow a smooth curve through the inner places.
        exact: Whether the report is the energy.
        traits: Columns that are equal for sensors with equal quantizers.
    """

    discrete, smooth, exact = False, True, True

    def __init__(self, reporting: Reporting) -> None:
        self.reporting, self.step, self.top = reporting, reporting.step, reporting.top
        self.traits: list[Any] = [reporting.low, reporting.step, reporting.top]

    def _cells(self, energy: EnergyLaw) -> Callable[[Ints, Floats, Floats], Floats]:
        return energy.log_among_many if self.top.max() >= _MANY_CELLS else energy.log_between

    def log_law(self, energy: EnergyLaw, sensor: Ints, place: Floats) -> Floats:
        """ln of the probability of a code, or of the density of a continuous report."""
        return energy.log_density(sensor, place)

    def place(self, sensor: Ints, energy: Floats) -> Floats:
        """Where an energy goes, before any noise is added."""
        return energy

    def reach(self, sensor: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest place of the energies from `low` to `high`."""
        return self.place(sensor, low), self.place(sensor, high)

    def report(self, sensor: Ints, place: Floats) -> Floats:
        """The number that a place stands for."""
        return place

    def reports(self, sensor: Ints, energies: Floats, threads: int | None) -> Floats:
        """The reports of measured energies [..., sensor]. NaN stays NaN."""
        return energies

    def place_of(self, sensor: Ints, report: Floats) -> Floats:
        """The inverse of `report`, for a kind that is `smooth`."""
        return report

    def warn_if_saturated(self, laws: tuple[EnergyLaw, ...], sensor: Ints, where: str) -> bool:
        """Warn where most energies miss the range under every one of `laws`."""
        return False


class Dithered(Quantizing):
    """The energy plus noise that is uniform over a step."""

    exact = False

    def log_law(self, energy: EnergyLaw, sensor: Ints, place: Floats) -> Floats:
        step = self.step[sensor]
        low, width = np.maximum(place - step, 0), np.minimum(place, step)
        return np.asarray(energy.log_among_many(sensor, low, width) - np.log(step))

    def reach(self, sensor: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return low, high + self.step[sensor]

    def report(self, sensor: Ints, place: Floats) -> Floats:
        return place - self.step[sensor] / 2

    def place_of(self, sensor: Ints, report: Floats) -> Floats:
        return report + self.step[sensor] / 2


class UniformCells(Quantizing):
    """Equal cells, of which the first and the last are unbounded."""

    discrete, exact = True, False

    def log_law(self, energy: EnergyLaw, sensor: Ints, place: Floats) -> Floats:
        step = self.step[sensor]
        low = self.reporting.low[sensor] + place * step
        width = np.where(place == 0, low + step, step)
        width = np.where(place == self.top[sensor], np.inf, width)
        return self._cells(energy)(sensor, np.where(place == 0, 0, low), width)

    def place(self, sensor: Ints, energy: Floats) -> Floats:
        cell = np.floor((energy - self.reporting.low[sensor]) / self.step[sensor])
        return np.clip(cell, 0, self.top[sensor])

    def report(self, sensor: Ints, place: Floats) -> Floats:
        return self.reporting.low[sensor] + (place + 0.5) * self.step[sensor]

    def reports(self, sensor: Ints, energies: Floats, threads: int | None) -> Floats:
        cells, low = self.top[sensor] + 1, self.reporting.low[sensor]
        half_range = self.step[sensor] * cells / 2
        return np.asarray(
            kernels.quantize(energies, np.log2(cells), half_range, low, threads=threads)
        )

    def place_of(self, sensor: Ints, report: Floats) -> Floats:
        return (report - self.reporting.low[sensor]) / self.step[sensor] - 0.5

    def warn_if_saturated(self, laws: tuple[EnergyLaw, ...], sensor: Ints, where: str) -> bool:
        low, span = self.reporting.low[sensor], self.step[sensor] * (self.top[sensor] + 1)
        inside = np.zeros(sensor.size)
        for law in laws:
            if (few := inside < 0.5).any():
                chance = np.exp(law.log_between(sensor[few], low[few], span[few]))
                inside[few] = np.maximum(inside[few], chance)
        if count := np.count_nonzero(inside < 0.5):
            worst = int(np.argmin(inside))
            mean = laws[0].dof[sensor[worst]] * laws[0].unit[sensor[worst]]
            warn(
                f"the quantizer saturates on most trials at {count} of {sensor.size} sensors"
                f"{where}: sensor {sensor[worst]} has {1 - inside[worst]:.0%} of its energies "
                f"outside [{low[worst]:.3g}, {low[worst] + span[worst]:.3g}]. Use a fitted "
                "quantizer (ThresholdQuantizer.fitted, or the model 'fitted'), or change "
                f"half_range or low so that the range covers its mean noise energy, {mean:.3g}"
            )
        return bool(count)


class ListedCells(Quantizing):
    """Cells between any edges.

    Attributes:
        first: Where each sensor's codes start in `lows` and `levels`, and where the last ends.
        lows, levels: The lower edge and the report of each code.
    """

    discrete, smooth, exact = True, False, False

    def __init__(self, reporting: Reporting) -> None:
        super().__init__(reporting)
        self.first = starts(self.top + 1)
        self.lows = np.insert(np.concatenate(reporting.edges), starts(self.top)[:-1], -np.inf)
        if reporting.levels:
            lists = zip(reporting.levels, reporting.heard, strict=True)
            self.levels = np.concatenate([own if heard else [0.0] for own, heard in lists])
        else:
            self.levels = np.arange(self.lows.size, dtype=np.float64)
            self.levels -= np.repeat(self.first[:-1], np.diff(self.first))
        kinds: dict[bytes, int] = {}
        own = map(slice, self.first[:-1], self.first[1:])
        keys = (self.lows[part].tobytes() + self.levels[part].tobytes() for part in own)
        self.traits = [np.array([kinds.setdefault(key, len(kinds)) for key in keys])]

    def log_law(self, energy: EnergyLaw, sensor: Ints, place: Floats) -> Floats:
        index = self.first[sensor] + np.asarray(place, np.int64)
        high = np.where(place == self.top[sensor], np.inf, self.lows.take(index + 1, mode="clip"))
        low = np.maximum(self.lows[index], 0)
        return self._cells(energy)(sensor, low, np.maximum(high - low, 0))

    def place(self, sensor: Ints, energy: Floats) -> Floats:
        sensor, energy = np.broadcast_arrays(sensor, energy)
        first, top = self.first[sensor], self.top[sensor]
        code = np.zeros(energy.shape, np.int64)
        for bit in reversed(range(int(self.top.max()).bit_length())):
            tried = code + (1 << bit)
            passed = (tried <= top) & (self.lows.take(first + tried, mode="clip") < energy)
            code = np.where(passed, tried, code)
        return np.where(np.isnan(energy), np.nan, code)

    def report(self, sensor: Ints, place: Floats) -> Floats:
        return self.levels[self.first[sensor] + np.asarray(place, np.int64)]

    def reports(self, sensor: Ints, energies: Floats, threads: int | None) -> Floats:
        levels = self.report(sensor, np.nan_to_num(self.place(sensor, energies)))
        return np.where(np.isnan(energies), np.nan, levels)


_KINDS = {
    "none": Quantizing,
    "additive": Dithered,
    "uniform": UniformCells,
    "threshold": ListedCells,
}


def quantizing(reporting: Reporting) -> Quantizing:
    """The stage for a quantizer that is spelled out."""
    return _KINDS[reporting.kind](reporting)
