"""Measures real noise, whose neighbouring samples are not independent.

A window's energy is then close to a gamma variable with fewer degrees of freedom than samples.
The detector takes fewer still, as many as give that law the tail that the noise may have.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import MAX_SAMPLES, Network
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.recordings import tail
from fastfuse.recordings.detector import MIN_DEGREES
from fastfuse.recordings.quiet import serial_correlation
from fastfuse.recordings.shared import is_shared

MIN_WINDOWS = 20

_UNLIKE = 0.01  # the chance of calling sensors of one colour different
_FAR = 0.01  # false alarms expected in the span, below which a measured tail is a guess
_LASTING, _LOUD = 0.7, 30  # a serial correlation, and a threshold over the median


def _pooled_law(variances: Floats) -> tuple[float, float]:
    """The variance and skew of the mean of independent gamma variables, each of mean 1."""
    total = variances.sum()
    return float(total / variances.size**2), float(2 * (variances**2).sum() / total**1.5)


def _variances(ratios: Floats) -> Floats:
    """Each sensor's own, unless they differ by chance alone."""
    own = np.maximum(ratios.var(axis=0, ddof=1), 1 / MAX_SAMPLES)
    # The logarithm of a gamma sample's variance v has the variance (2 + 2v)/(n − 1).
    scatter = np.log(own).var() * own.size * (len(ratios) - 1) / (2 + 2 * own.mean())
    alike = own.size == 1 or special.chdtrc(own.size - 1, scatter) > _UNLIKE
    return np.full(own.size, own.mean()) if alike else own


@dataclass(frozen=True)
class NoiseLaw:
    """What is known of the noise's energies.

    Attributes:
        means, variances: Each sensor's mean, and its variance over the square of that.
        level: What the sensors' average of energy over mean passes at the rate `pfa`.
        odd: Whether that is by the measured tail, since no gamma law fits.
        shared: Whether the sensors' energies are correlated.
        energies: Those that it was measured on, [window, sensor].
        certain: Whether the user vouches that they hold no signal.
    """

    means: Floats
    variances: Floats
    pfa: float
    level: float
    odd: bool = False
    shared: bool = False
    energies: Floats | None = None
    certain: bool = False

    def taken(self, sensors: Ints) -> "NoiseLaw":
        """With these sensors' columns, which may repeat."""
        energies = None if self.energies is None else self.energies[:, sensors]
        means, variances = self.means[sensors], self.variances[sensors]
        return replace(self, means=means, variances=variances, energies=energies)

    def widened(self) -> tuple[Floats, float]:
        """The degrees of freedom of gamma laws that pass `level` at the rate `pfa`, and what their
        means must be multiplied by where no degrees of freedom do that."""
        if self.shared:  # the threshold then comes from the sensors' joint law
            return np.clip(2 / self.variances, MIN_DEGREES, 2 * MAX_SAMPLES), 1.0
        variance, skew = _pooled_law(self.variances)
        widest = 2 / (MIN_DEGREES * self.variances.max())
        narrowest = min(1 / (MAX_SAMPLES * self.variances.min()), widest)
        # Near the median, a wider law does not reach higher.
        factors = np.geomspace(narrowest, widest, 64) if self.pfa <= 0.1 else np.r_[min(widest, 1)]
        for _ in range(4):
            levels = tail.skewed_quantile(self.pfa, variance * factors, skew * factors**0.5)
            index = int(np.argmax(np.minimum(levels, self.level)))
            factor, reached = factors[index], levels[index]
            factors = np.geomspace(factors[max(index - 1, 0)], factor, 32)
        shortfall = self.level / reached
        degrees = np.clip(2 / (self.variances * factor), MIN_DEGREES, 2 * MAX_SAMPLES)
        return degrees, float(shortfall if abs(shortfall - 1) > 1e-4 else 1)

    def applied_to(self, net: Network) -> tuple[Network, float | Floats]:
        """`net` with this noise in place of its own, and the `degrees` for a `Detector`."""
        degrees, shortfall = self.widened()
        net = net.replace(noise_var=shortfall * self.means / net.samples, noise=None)
        return net, degrees if np.ptp(degrees) else float(degrees[0])


def warn_of_tail(law: NoiseLaw, samples: int, white: float | None) -> None:
    """Where a measured tail may be a signal's, or is extrapolated far."""
    if law.energies is None or not law.odd:
        return
    pooled, level, pfa = (law.energies / law.means).mean(axis=1), law.level, law.pfa
    # The energy of a few samples has a median far under its tail, with no signal at all.
    loud = (white or np.inf) >= 8 and min(level, pooled.max()) > _LOUD * np.median(pooled)
    if loud or serial_correlation(pooled) > _LASTING:
        checks.warn(
            "the noise does not fit a gamma law: parts of the quiet span are louder than the rest, "
            f"and raise the threshold to {level / np.median(pooled):.3g} times its median. Look "
            "for a signal or a change of gain there"
        )
    elif pooled.size * pfa < _FAR:
        checks.warn(
            f"the noise does not fit a gamma law, and the quiet span is too short for pfa={pfa:g}: "
            f"the threshold is extrapolated from the tail of {pooled.size:,} windows. A span of "
            f"{5 / pfa * samples:.2g} samples would test it"
        )


def measure(
    energies: Floats, pfa: float, samples: int, white: float | None, certain: bool = True
) -> NoiseLaw:
    """From noise energies [window, sensor]. White noise would have `white` degrees of freedom."""
    pfa, (windows, sensors) = checks.probability("pfa", pfa), energies.shape
    if windows < MIN_WINDOWS:
        raise InputError(
            f"calibration needs at least {MIN_WINDOWS} quiet windows, "
            f"{MIN_WINDOWS * samples:,} samples; got {windows}"
        )
    means = energies.mean(axis=0)
    if not means.all():
        raise InputError(f"sensor {np.argmin(means)} has no noise to calibrate on: it is constant")
    if not checks.MIN_SCALE < (power := means / samples).min() <= power.max() < checks.MAX_SCALE:
        worst = power[np.argmax(np.abs(np.log(power)))]
        raise InputError(f"the noise has the absurd power {worst:.3g}; check its format and scale")
    ratios = energies / means
    variances, pooled = _variances(ratios), ratios.mean(axis=1)
    # Noise that the sensors share makes the pooled energy vary more than their own variances say.
    apart, skew = _pooled_law(variances)
    variance = max(float(pooled.var(ddof=1)), 1e-30)
    colour = 0.5 if white is None else max(1 - 2 / (variance * sensors * white), 0)
    level, measured = tail.level(pooled, pfa, skew * (variance / apart) ** 0.5, colour)
    # Dividing by a measured mean raises an energy on average, and pooling does not dilute that.
    level *= 1 + (1 - 1 / sensors) * variances.mean() / windows
    return NoiseLaw(means, variances, pfa, level, measured, is_shared(energies), energies, certain)
