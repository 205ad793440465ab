"""Energy laws that differ only by a scale and an SNR, and so share one native density.

That is the density of u = ln X, where X is the energy over its mean in the nominal noise alone, as
a function of u and of t = ln ξ. ext/laws/ works it out, and holds it in tables that grow as needed.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fastfuse._ext import density as native
from fastfuse.laws.cache import remembered
from fastfuse.laws.log_gain import LogLaw
from fastfuse.laws.signals import Signal
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.rules import native_rules

LEVEL_ERROR = 1e-8  # relative, of one integral with its table; well above what either aims for
_LEAST_ESTIMATE = -120.0  # of ln(σ̂²/σ²). A likelihood ratio asks for H0 far beyond its own tails
_LEAST_REACH = 1e-9
# A surface costs as much as some thirty lines, but also serves the next points of a study. Under
# an estimate of the noise it needs a wide surface beneath it, where a line needs only a line.
_MANY_SNRS, _MANY_SNRS_WITH_AN_ESTIMATE = 8, 64
# Where a faded law's upper tail has so low a log density, nothing needs its digits, and the end of
# the gain's law would cost many patches. A table must be true well beyond any that is made from it.
_DEPTH_IN_KNOWN_NOISE, _DEPTH_IN_RANDOM_NOISE, _DEPTH_OVER_ATOMS = 300.0, 170.0, 150.0


class NoiseLaw(Protocol):
    """A random noise power, or a random error in its estimate."""

    def mean_of(self, known: native.Density) -> native.Density:
        """The mean over it of a density in known noise."""

    def extremes(self, tail: float) -> list[tuple[float, float]]:
        """What multiplies the energy and the SNR at its two ends, beyond which lies `tail`."""


@dataclass(frozen=True)
class UncertainPower:
    """The noise power is U times the nominal one, with ln U uniform on ±`reach`.

    The energy is then U times that of a signal which is U times weaker.
    """

    reach: float

    def mean_of(self, known: native.Density) -> native.Density:
        reach = max(self.reach, _LEAST_REACH)
        weight = native.uniform_log(native_rules(), reach).as_gain([-reach, reach], [0.0], reach)
        return known.mean_over(weight, along_u=-1, along_t=-1)

    def extremes(self, tail: float) -> list[tuple[float, float]]:
        most = math.exp(self.reach)
        return [(1 / most, most), (most, 1 / most)]


@remembered(64)
def _estimate_law(dof: float) -> LogLaw:
    return LogLaw.gamma(dof / 2)


@dataclass(frozen=True)
class EstimatedPower:
    """The energy is divided by σ̂²/σ², where σ̂² is the mean square of `dof` samples of noise."""

    dof: float

    def mean_of(self, known: native.Density) -> native.Density:
        law = _estimate_law(self.dof)
        weight = law.function.as_gain(np.union1d(law.knots, _LEAST_ESTIMATE), law.peaks, law.width)
        return known.mean_over(weight, along_u=1, along_t=0)

    def extremes(self, tail: float) -> list[tuple[float, float]]:
        return [(math.exp(-end), 1.0) for end in _estimate_law(self.dof).support(tail)]


@dataclass(frozen=True)
class Family:
    """A kind of signal with `dof` degrees, in continuous fading and in random noise, if any."""

    signal: type[Signal]
    dof: float
    fading: LogLaw | None
    noise: NoiseLaw | None

    @property
    def relative_error(self) -> float:
        """That of a probability."""
        by_fading = LEVEL_ERROR + self.fading.error if self.fading else 0.0
        return by_fading + (LEVEL_ERROR if self.noise else 0.0)

    @property
    def depth(self) -> float:
        """How far down its tables are true. A likelihood ratio needs all of an unfaded law."""
        if not self.fading:
            return math.inf
        return _DEPTH_IN_RANDOM_NOISE if self.noise else _DEPTH_IN_KNOWN_NOISE

    def wants_a_surface(self, snrs: int) -> bool:
        """Whether so many SNRs are better served by one `surface` than by a `line` each."""
        if self.fading and isinstance(self.noise, EstimatedPower):
            return snrs >= _MANY_SNRS_WITH_AN_ESTIMATE
        return bool(self.fading or self.noise) and snrs >= _MANY_SNRS

    def gains(self, tail: float) -> tuple[float, float, float]:
        """A typical gain, between two that leave less than `tail` on either side."""
        if not self.fading:
            return 1.0, 1.0, 1.0
        low, high = self.fading.support(tail)
        return math.exp(low), math.exp(self.fading.middle), math.exp(high)

    def extremes(self, tail: float) -> list[tuple[float, float]]:
        """As for `NoiseLaw`."""
        return self.noise.extremes(tail) if self.noise else [(1.0, 1.0)] * 2


def _integral(family: Family, t: float | None) -> native.Density:
    """The family's density as an integral, for one t or for any.

    The noise is the outer level. An integral at each of its nodes would be slow, so the fading
    under it is read from a table.
    """
    if family.noise is None:
        steady = family.signal.native(family.dof)
        return steady.mean_over(family.fading.function, 0, 1) if family.fading else steady
    known = replace(family, noise=None)
    if not family.fading:
        return family.noise.mean_of(_integral(known, t))
    keeps_snr = isinstance(family.noise, EstimatedPower)
    return family.noise.mean_of(line(known, t) if t is not None and keeps_snr else surface(known))


@remembered(256)
def surface(family: Family) -> native.Density:
    """A table for all SNRs, or the closed form if there is one."""
    if family.fading is None and family.noise is None:
        return _integral(family, None)
    return _integral(family, None).surface(family.fading is None, family.depth)


@remembered(1024)
def line(family: Family, t: float) -> native.Density:
    """A table for one SNR."""
    return _integral(family, t).line(t, family.depth)


def line_over_atoms(family: Family, t: float, logs: Floats, weights: Floats) -> native.Density:
    """A table for an SNR that is also multiplied by a discrete gain, whose `logs` rise."""
    depth = _DEPTH_OVER_ATOMS if family.fading else math.inf
    return surface(family).mean_over_atoms(logs, np.log(weights)).line(t, depth)
