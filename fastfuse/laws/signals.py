"""Stage 1, the energy: what every law of it offers, and the laws of a signal of known power."""

import math
from typing import Any

import numpy as np
from scipy import special

from fastfuse.numerics import chisquare
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.quadrature import gauss_legendre, log_complement, log_sum
from fastfuse.numerics.roots import crossing

_AROUND = np.array([-9.0, -3, 0, 3, 9])  # deviations from a peak, where quadrature starts panels


class EnergyLaw:
    """The law of each sensor's energy under one hypothesis.

    Methods take an array of sensor indices that broadcasts against their other arguments, and a
    `gain` that multiplies the SNR. A kind supplies the first four, and the rest follow.

    Attributes:
        dof, unit: Noise alone, of the nominal power, has the law unit·χ²(dof).
        traits: Columns that are equal for sensors with equal laws. The first is `unit`.
        error, lost: The relative error of a probability, and its absolute error.
    """

    dof: Floats
    unit: Floats
    traits: list[Any]
    error = 1e-11
    lost = 0.0

    def log_density(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        """ln of the density."""
        raise NotImplementedError

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        """ln P(T ≤ energy) and ln P(T > energy), each to full relative precision."""
        raise NotImplementedError

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        """Energies that leave less than `tail` on either side."""
        raise NotImplementedError

    def middle(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        """An energy that leaves a fair share on either side."""
        raise NotImplementedError

    def chi_square(self) -> tuple[Floats, Floats] | None:
        """The scale and noncentrality of each energy, if it is a scaled χ²(dof)."""
        return None

    def log_between(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        """ln P(low < T ≤ low + width). The width stands apart, since it may be below an ulp."""
        if (form := self.chi_square()) is not None:
            scale, nc = form[0][sensor], form[1][sensor]
            return chisquare.log_interval(low / scale, width / scale, self.dof[sensor], nc)
        sensor, low, width = np.broadcast_arrays(sensor, np.atleast_1d(low), width)
        low, width = np.maximum(low, 0), np.maximum(width + np.minimum(low, 0), 0)
        result = np.full(low.shape, -np.inf)
        # The tails of a cell that is narrow beside any bend of the density agree to many digits.
        narrow = (width > 0) & (width * np.sqrt(self.dof[sensor] + 1e3) < 0.03 * low)
        if narrow.any():
            nodes, weights = gauss_legendre(4)
            own, start, length = sensor[narrow, None], low[narrow, None], width[narrow, None]
            logs = self.log_density(own, start + length * nodes) + np.log(weights * length)
            result[narrow] = log_sum(logs)
        if (wide := (width > 0) & ~narrow).any():
            # Neighbouring cells share an edge.
            ends = np.stack([low[wide], (low + width)[wide]])
            pairs, index = np.unique(
                sensor[wide] + 1j * np.minimum(ends, 1e300), return_inverse=True
            )
            tails = self.log_tails(pairs.real.astype(np.int64), pairs.imag)
            below, above = (tail[index].reshape(ends.shape) for tail in tails)
            # Subtract within the nearer tail: 1 − cdf is 0 beyond 1e-16.
            outer, inner = np.where(above[0] < below[0], above, below[::-1])
            result[wide] = outer + log_complement(
                np.minimum(inner, outer) - np.maximum(outer, -1e300)
            )
        return result

    def log_among_many(self, sensor: Ints, low: Floats, width: Floats) -> Floats:
        """`log_between`, where so many cells will be asked for that a table may pay."""
        return self.log_between(sensor, low, width)

    def passed_at(self, sensor: Ints, chance: Floats) -> Floats:
        """The energy that T exceeds with each probability."""
        sensor, chance = np.broadcast_arrays(sensor, chance)
        form = self.chi_square()
        if form is not None and not form[1][sensor].any():
            return np.asarray(form[0][sensor] * special.chdtri(self.dof[sensor], chance))
        odds = np.log(chance) - np.log1p(-chance)

        def excess(log_energy: Floats) -> Floats:
            below, above = self.log_tails(sensor, np.exp(log_energy))
            return np.asarray(np.arcsinh(below - above) + np.arcsinh(odds))

        low, high = self.support(sensor, float(np.minimum(chance, 1 - chance).min()))
        return np.exp(crossing(excess, np.log(np.maximum(low, 1e-300)), np.log(high), 1e-11))


class Family(EnergyLaw):
    """A law whose energy rises with `gain`, so that it can be averaged over a random one."""

    def log_flow(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        """ln of the slope of P(T > energy) in ln gain."""
        raise NotImplementedError

    def turns(self, sensor: Ints, energy: Floats) -> Floats:
        """The gain that makes `energy` typical, amid others around it. Some may be ≤ 0."""
        raise NotImplementedError

    def deviations(self, sensor: Any, gain: Floats) -> Floats:
        """A scale of gains on which one step moves the energy by its standard deviation."""
        raise NotImplementedError


class Signal(Family):
    """A signal of the SNR `snr` in noise of known power: a scaled χ²."""

    def __init__(self, dof: Floats, unit: Floats, snr: Floats) -> None:
        self.dof, self.unit, self.snr, self.traits = dof, unit, snr, [unit, snr, dof]

    def form(self, sensor: Any, gain: Any) -> tuple[Floats, Floats]:
        """The scale and the noncentrality."""
        raise NotImplementedError

    def chi_square(self) -> tuple[Floats, Floats]:
        return self.form(slice(None), 1.0)

    def log_density(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> Floats:
        scale, nc = self.form(sensor, gain)
        return np.asarray(
            chisquare.log_density(energy / scale, self.dof[sensor], nc) - np.log(scale)
        )

    def log_tails(self, sensor: Ints, energy: Floats, gain: Any = 1.0) -> tuple[Floats, Floats]:
        scale, nc = self.form(sensor, gain)
        return chisquare.log_tails(energy / scale, self.dof[sensor], nc)

    def support(self, sensor: Ints, tail: float, gain: Any = 1.0) -> tuple[Floats, Floats]:
        scale, nc = self.form(sensor, gain)
        low, high = chisquare.support(self.dof[sensor], nc, tail)
        return low * scale, high * scale

    def middle(self, sensor: Ints, gain: Any = 1.0) -> Floats:
        return np.asarray(self.unit[sensor] * self.dof[sensor] * (1 + self.snr[sensor] * gain))


class FixedSignal(Signal):
    """unit·χ²(ν, νξG)."""

    def form(self, sensor: Any, gain: Any) -> tuple[Floats, Floats]:
        return self.unit[sensor], self.dof[sensor] * self.snr[sensor] * gain

    def log_flow(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        # The slope of the tail in the noncentrality is the density with two more degrees.
        scale, nc = self.form(sensor, gain)
        with np.errstate(divide="ignore"):
            density = chisquare.log_density(energy / scale, self.dof[sensor] + 2, nc)
            return np.asarray(density + np.log(nc))

    def turns(self, sensor: Ints, energy: Floats) -> Floats:
        dof, snr = self.dof[sensor, None], np.maximum(self.snr[sensor, None], 1e-200)
        root = np.sqrt(np.maximum(energy[..., None] / self.unit[sensor, None] - dof / 2, dof / 2))
        return np.asarray((np.maximum(root + _AROUND, 0) ** 2 - dof / 2) / (dof * snr))

    def deviations(self, sensor: Any, gain: Floats) -> Floats:
        return np.asarray(np.sqrt(self.form(sensor, gain)[1] + self.dof[sensor] / 2))


class GaussianSignal(Signal):
    """unit·(1 + ξG)·χ²(ν)."""

    def form(self, sensor: Any, gain: Any) -> tuple[Floats, Floats]:
        scale = self.unit[sensor] * (1 + self.snr[sensor] * gain)
        return scale, np.zeros(scale.shape)

    def log_flow(self, sensor: Ints, energy: Floats, gain: Any) -> Floats:
        snr = self.snr[sensor] * gain
        with np.errstate(divide="ignore"):
            return np.asarray(
                self.log_density(sensor, energy, gain) + np.log(energy * (snr / (1 + snr)))
            )

    def turns(self, sensor: Ints, energy: Floats) -> Floats:
        dof, snr = self.dof[sensor, None], np.maximum(self.snr[sensor, None], 1e-200)
        scale = np.maximum(energy[..., None] / (self.unit[sensor, None] * dof), 1)
        return np.asarray((scale * np.exp(_AROUND * np.sqrt(2 / (dof + 8))) - 1) / snr)

    def deviations(self, sensor: Any, gain: Floats) -> Floats:
        return np.asarray(math.sqrt(self.dof[sensor] / 2 + 8) * np.log1p(self.snr[sensor] * gain))


SIGNALS: dict[str, type[Signal]] = {"fixed": FixedSignal, "gaussian": GaussianSignal}
