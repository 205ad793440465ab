"""What every law of an energy offers, and the laws of a signal of known power in known noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fastfuse._ext.density import Density, fixed_signal
from fastfuse.laws.law import ChiSquare, Law, TailSizes
from fastfuse.laws.log_gain import gamma_variable
from fastfuse.numerics import chisquare
from fastfuse.numerics.arrays import TINY, Floats, Ints
from fastfuse.numerics.roots import crossing
from fastfuse.numerics.rules import native_rules

# Near 0 the lower tail goes as energy^(dof/2). At this tail to the power of dof, the energy is
# therefore 1e-270, which is about the least that a double holds.
_DEEPEST_PER_DEGREE = 1e-135
_ADDED_DEGREES = 16


class EnergyLaw(Law):
    """The law of each sensor's energy T.

    Attributes:
        dof, unit: Noise alone has the law unit·χ²(dof). The first of the `traits` is `unit`.
    """

    quick_tails = True

    def __init__(self, dof: Floats, unit: Floats, traits: list[Any]) -> None:
        super().__init__(traits)
        self.dof, self.unit, self.least = dof, unit, np.zeros(unit.size)

    def typical(self, sensor: Ints) -> Floats:
        """An energy that leaves a fair share of the law on either side."""
        raise NotImplementedError

    def deepest_tails(self) -> TailSizes:
        low, high = super().deepest_tails()
        return TailSizes(max(low, _DEEPEST_PER_DEGREE ** float(self.dof.min())), high)

    def bulk(self, sensor: Ints) -> tuple[Floats, Floats]:
        middle = self.typical(sensor)
        return middle, middle * np.sqrt(2 / self.dof[sensor])  # as for noise alone

    def traits_over(self, scale: Floats) -> list[Any]:
        # Rounded, since equal ratios of unequal noise powers differ in their last bits.
        units = np.round(self.unit / scale * scale[0] / self.unit[0], 14)
        return [units, *self.traits[1:]]

    def knots(self, sensor: Ints, tails: TailSizes) -> list[Floats]:
        # Near 0 the density is a power of the energy, which a polynomial follows for an octave.
        low, high = self.ends(sensor, tails)
        octaves = int((np.log2(high) - np.log2(low)).max())
        return [low, high, *(low * 2.0**k for k in range(1, octaves + 1))]

    def search(
        self, excess: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float
    ) -> Floats:
        # Energies that matter span hundreds of decades, so the search is over their logarithm.
        ends = np.log(np.maximum(low, TINY)), np.log(high)
        return np.exp(crossing(lambda u: excess(np.exp(u)), *ends, tolerance))


class Signal(EnergyLaw):
    """A signal of the SNR `snr` in noise of known power. Its energy is a scaled χ²."""

    def __init__(self, dof: Floats, unit: Floats, snr: Floats) -> None:
        super().__init__(dof, unit, [unit, snr, dof])
        self.snr = snr

    def parameters(self, sensor: Any, snr: Floats) -> ChiSquare:
        """Those of the χ² at any SNR."""
        raise NotImplementedError

    @staticmethod
    def native(dof: float) -> Density:
        """The density of ln(T/its mean in noise alone), for native code to average."""
        raise NotImplementedError

    @staticmethod
    def in_deviations(dof: float, snr: Floats) -> Floats:
        """The SNR, on a scale on which a step of 1 moves the energy by its standard deviation."""
        raise NotImplementedError

    def chi_square(self) -> ChiSquare:
        return self.parameters(slice(None), self.snr)

    def logpdf(self, sensor: Ints, outcome: Floats) -> Floats:
        scale, dof, noncentrality = self.parameters(sensor, self.snr[sensor])
        return np.asarray(chisquare.logpdf(outcome / scale, dof, noncentrality) - np.log(scale))

    def log_tails(self, sensor: Ints, outcome: Floats) -> tuple[Floats, Floats]:
        scale, dof, noncentrality = self.parameters(sensor, self.snr[sensor])
        return chisquare.log_tails(outcome / scale, dof, noncentrality)

    def log_between(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        scale, dof, noncentrality = self.parameters(sensor, self.snr[sensor])
        return chisquare.log_interval(low / scale, width / scale, dof, noncentrality)

    def support_at(self, sensor: Ints, snr: Floats, tail: float) -> tuple[Floats, Floats]:
        """`support` at any SNR."""
        scale, dof, noncentrality = self.parameters(sensor, snr)
        low, high = chisquare.support(dof, noncentrality, tail)
        return low * scale, high * scale

    def support(self, sensor: Ints, tail: float) -> tuple[Floats, Floats]:
        return self.support_at(sensor, self.snr[sensor], tail)

    def typical(self, sensor: Ints) -> Floats:
        return np.asarray(self.unit[sensor] * self.dof[sensor] * (1 + self.snr[sensor]))

    def isf(self, sensor: Ints, chance: Floats) -> Floats:
        scale, dof, noncentrality = self.parameters(sensor, self.snr[sensor])
        if noncentrality.any():
            return super().isf(sensor, chance)
        return np.asarray(scale * special.chdtri(dof, chance))


class FixedSignal(Signal):
    """An unknown waveform of fixed power: T = unit·χ²(ν, νξ)."""

    def parameters(self, sensor: Any, snr: Floats) -> ChiSquare:
        dof = self.dof[sensor]
        return ChiSquare(self.unit[sensor], dof, dof * snr)

    @staticmethod
    def native(dof: float) -> Density:
        return fixed_signal(native_rules(), dof)

    @staticmethod
    def in_deviations(dof: float, snr: Floats) -> Floats:
        # √(T/unit − ν/2) is nearly normal, with the mean √(νξ + ν/2) and the deviation 1.
        return np.sqrt(dof * snr + dof / 2)


class GaussianSignal(Signal):
    """A random waveform: T = unit·(1 + ξ)·χ²(ν)."""

    def parameters(self, sensor: Any, snr: Floats) -> ChiSquare:
        scale = self.unit[sensor] * (1 + snr)
        return ChiSquare(scale, self.dof[sensor], np.zeros(scale.shape))

    @staticmethod
    def native(dof: float) -> Density:
        return gamma_variable(dof / 2, is_energy=True)

    @staticmethod
    def in_deviations(dof: float, snr: Floats) -> Floats:
        # ln T has a deviation of about √(2/ν). With few degrees its density falls far more steeply
        # on one side than that says, so some are added.
        return np.asarray(math.sqrt((dof + _ADDED_DEGREES) / 2) * np.log1p(snr))


SIGNALS: dict[str, type[Signal]] = {"fixed": FixedSignal, "gaussian": GaussianSignal}
