"""What every law of an energy offers, and the laws of a signal of known power in known noise."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fastfuse.laws.law import ChiSquare, Law, TailSizes
from fastfuse.numerics import chisquare
from fastfuse.numerics.arrays import TINY, Floats, Ints
from fastfuse.numerics.quadrature import gauss_legendre, log_sum
from fastfuse.numerics.roots import crossing

_AROUND = np.array([-9.0, -3, 0, 3, 9])  # deviations from a peak, where quadrature starts panels
_LEAST_SNR = 1e-200  # stands for 0 in a divisor
# Near 0 the lower tail goes as energy^(dof/2). At this tail to the power of dof, the energy is
# therefore 1e-270, which is about the least that a double holds.
_DEEPEST_PER_DEGREE = 1e-135
# A density bends over about 1/√dof of the energy. The tails at the two ends of a cell that is far
# narrower agree to many digits, so Gauss's rule on the density is more precise than subtracting.
_NARROW_SHARE, _FEWEST_DEGREES, _NARROW_NODES = 0.03, 1e3, 4
# ln χ²(ν) has a deviation of about √(2/ν), which is too coarse a step for few degrees. So ν is
# raised by these, where gains are placed around an energy and where they are counted in deviations.
_PAD_AROUND, _PAD_DEVIATION = 8, 16


class EnergyLaw(Law):
    """The law of each sensor's energy T.

    Some methods also take a `gain`, which multiplies the SNR, so that a mixture can average them.

    Attributes:
        dof, unit: Noise alone has the law unit·χ²(dof). The first of the `traits` is `unit`.
    """

    quick_tails = True

    def __init__(self, dof: Floats, unit: Floats, traits: list[Any]) -> None:
        super().__init__(traits)
        self.dof, self.unit, self.least = dof, unit, np.zeros(unit.size)

    def logpdf(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        raise NotImplementedError

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def typical(self, sensor: Ints, gain: Any = 1.0) -> Floats:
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

    def log_between(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        if (form := self.chi_square()) is not None:
            scale, dof, noncentrality = (column[sensor] for column in form)
            return chisquare.log_interval(low / scale, width / scale, dof, noncentrality)
        sensor, low, width = np.broadcast_arrays(sensor, np.atleast_1d(low), width)
        low, width = np.maximum(low, 0), np.maximum(width + np.minimum(low, 0), 0)
        logs = np.full(low.shape, -np.inf)
        narrow = width * np.sqrt(self.dof[sensor] + _FEWEST_DEGREES) < _NARROW_SHARE * low
        if (own := (width > 0) & narrow).any():
            nodes, weights = gauss_legendre(_NARROW_NODES)
            start, length = low[own, None], width[own, None]
            densities = self.logpdf(sensor[own, None], start + length * nodes)
            logs[own] = log_sum(densities + np.log(weights * length))
        if (own := (width > 0) & ~narrow).any():
            logs[own] = super().log_between(sensor[own], low[own], width[own])
        return logs

    def search(
        self, excess: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float
    ) -> Floats:
        # Energies that matter span hundreds of decades, so the search is over their logarithm.
        ends = np.log(np.maximum(low, TINY)), np.log(high)
        return np.exp(crossing(lambda u: excess(np.exp(u)), *ends, tolerance))

    def isf(self, sensor: Ints, chance: Floats) -> Floats:
        form = self.chi_square()
        if form is None or form.noncentrality[sensor].any():
            return super().isf(sensor, chance)
        return np.asarray(form.scale[sensor] * special.chdtri(form.dof[sensor], chance))


class Family(EnergyLaw):
    """A law whose energy rises with `gain`, so that it can be averaged over a random one."""

    def log_tail_slope(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        """ln of ∂P(T > energy)/∂ ln gain."""
        raise NotImplementedError

    def gains_around(self, sensor: Ints, energy: Floats) -> Floats:
        """Along a new last axis, the gain that makes `energy` typical, amid some around it.

        They mark the peak of an integrand over the gain. Some may be 0 or negative.
        """
        raise NotImplementedError

    def gain_in_deviations(self, sensor: Any, gain: Floats) -> Floats:
        """The gain, on a scale on which a step of 1 moves the energy by its standard deviation."""
        raise NotImplementedError


class Signal(Family):
    """A signal of the SNR `snr` in noise of known power. Its energy is a scaled χ²."""

    def __init__(self, dof: Floats, unit: Floats, snr: Floats) -> None:
        super().__init__(dof, unit, [unit, snr, dof])
        self.snr = snr

    def parameters(self, sensor: Any, gain: Any) -> ChiSquare:
        """Those of the χ² at a gain."""
        raise NotImplementedError

    def chi_square(self) -> ChiSquare:
        return self.parameters(slice(None), 1.0)

    def logpdf(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        scale, dof, noncentrality = self.parameters(sensor, gain)
        return np.asarray(chisquare.logpdf(energy / scale, dof, noncentrality) - np.log(scale))

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        scale, dof, noncentrality = self.parameters(sensor, gain)
        return chisquare.log_tails(energy / scale, dof, noncentrality)

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        scale, dof, noncentrality = self.parameters(sensor, gain)
        low, high = chisquare.support(dof, noncentrality, tail)
        return low * scale, high * scale

    def typical(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        return np.asarray(self.unit[sensor] * self.dof[sensor] * (1 + self.snr[sensor] * gain))


class FixedSignal(Signal):
    """An unknown waveform of fixed power: T = unit·χ²(ν, νξG)."""

    def parameters(self, sensor: Any, gain: Any) -> ChiSquare:
        dof = self.dof[sensor]
        return ChiSquare(self.unit[sensor], dof, dof * self.snr[sensor] * gain)

    def log_tail_slope(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        # The slope of the tail in the noncentrality is the density with two more degrees.
        scale, dof, noncentrality = self.parameters(sensor, gain)
        with np.errstate(divide="ignore"):
            density = chisquare.logpdf(energy / scale, dof + 2, noncentrality)
            return np.asarray(density + np.log(noncentrality))

    def gains_around(self, sensor: Ints, energy: Floats) -> Floats:
        # √(T/unit − ν/2) is nearly normal, with the mean √(νξG + ν/2) and the deviation 1.
        dof, snr = self.dof[sensor, None], np.maximum(self.snr[sensor, None], _LEAST_SNR)
        root = np.sqrt(np.maximum(energy[..., None] / self.unit[sensor, None] - dof / 2, dof / 2))
        return np.asarray((np.maximum(root + _AROUND, 0) ** 2 - dof / 2) / (dof * snr))

    def gain_in_deviations(self, sensor: Any, gain: Floats) -> Floats:
        _, dof, noncentrality = self.parameters(sensor, gain)
        return np.asarray(np.sqrt(noncentrality + dof / 2))


class GaussianSignal(Signal):
    """A random waveform: T = unit·(1 + ξG)·χ²(ν).

    ln T has a deviation of about √(2/ν). The formulas below add a few degrees to ν, since with
    few the density falls far more steeply on one side than that deviation says.
    """

    def parameters(self, sensor: Any, gain: Any) -> ChiSquare:
        scale = self.unit[sensor] * (1 + self.snr[sensor] * gain)
        return ChiSquare(scale, self.dof[sensor], np.zeros(scale.shape))

    def log_tail_slope(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        snr = self.snr[sensor] * gain
        with np.errstate(divide="ignore"):
            return np.asarray(
                self.logpdf(sensor, energy, gain) + np.log(energy * (snr / (1 + snr)))
            )

    def gains_around(self, sensor: Ints, energy: Floats) -> Floats:
        dof, snr = self.dof[sensor, None], np.maximum(self.snr[sensor, None], _LEAST_SNR)
        scale = np.maximum(energy[..., None] / (self.unit[sensor, None] * dof), 1)
        return np.asarray((scale * np.exp(_AROUND * np.sqrt(2 / (dof + _PAD_AROUND))) - 1) / snr)

    def gain_in_deviations(self, sensor: Any, gain: Floats) -> Floats:
        return np.asarray(
            math.sqrt((self.dof[sensor] + _PAD_DEVIATION) / 2) * np.log1p(self.snr[sensor] * gain)
        )


SIGNALS: dict[str, type[Signal]] = {"fixed": FixedSignal, "gaussian": GaussianSignal}
