"""Measures real noise, whose neighbouring samples are not independent.

A window's energy is then close to a gamma variable with fewer degrees of freedom than samples.
The detector takes fewer still, as many as give that law the tail that the noise may have.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse.analysis.vote import Vote
from fastfuse.kernels import api as kernels
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import MAX_SAMPLES, Network, real_form
from fastfuse.numerics.arrays import Floats
from fastfuse.recordings import tail
from fastfuse.recordings.channel import SHORTEST_DROPOUT
from fastfuse.recordings.detector import DEFAULT_PFA, MIN_DEGREES, Detector, RealQuantizer
from fastfuse.recordings.quiet import serial_correlation

DEFAULT_RULE = "linear-weighted"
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
    """

    means: Floats
    variances: Floats
    pfa: float
    level: float
    odd: bool = False

    def widened(self) -> tuple[Floats, float]:
        """The degrees of freedom of gamma laws that pass `level` at the rate `pfa`, and what their
        means must be multiplied by where no degrees of freedom do that."""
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


def _warn_of_tail(
    pooled: Floats, level: float, pfa: float, samples: int, white: float | None
) -> None:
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


def measure(energies: Floats, pfa: float, samples: int, white: float | None) -> NoiseLaw:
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
    if measured:
        _warn_of_tail(pooled, level, pfa, samples, white)
    # Dividing by a measured mean raises an energy on average, and pooling does not dilute that.
    level *= 1 + (1 - 1 / sensors) * variances.mean() / windows
    return NoiseLaw(means, variances, pfa, level, measured)


def _without_zeros(energies: Floats) -> Floats:
    """The windows beside a dropout hold a part of it."""
    zero = np.r_[False, (energies == 0).any(axis=1), False]
    if zero[1:-1].all() or not zero.any():
        return energies
    checks.warn(f"{zero.sum():,} of the noise's windows hold only zeros, and are left out")
    return np.asarray(energies[~(zero[:-2] | zero[1:-1] | zero[2:])])


def calibrate(
    noise: ArrayLike,
    rule: str | Vote = DEFAULT_RULE,
    quantizer: RealQuantizer = None,
    pfa: float = DEFAULT_PFA,
    *,
    snr: ArrayLike | None = None,
    samples: int | None = None,
    complex_samples: bool | None = None,
) -> Detector:
    """A `Detector` fitted to noise, which holds `pfa` on more of the same.

    Args:
        noise: Samples of shape (windows, M, N), with no DC offset in them. Or their energies, of
            shape (windows, M) or (windows,): any linear measure of power will do.
        rule, quantizer, pfa: As for `Detector`.
        snr: Only some rules need it.
        samples, complex_samples: What the energies were summed over, if that is known. The
            detector then takes samples too; `fuse` always takes energies.
    """
    values = kernels.numbers("noise", noise, "biufc")
    shapes = "samples of shape (windows, M, N), or energies of shape (windows, M)"
    if values.ndim == 0 or 0 in values.shape[1:][-2:]:
        raise InputError(f"noise must be {shapes}; got shape {values.shape}")
    if values.ndim > 2:
        found = values.shape[-1], bool(np.iscomplexobj(values))
        if samples not in (None, found[0]) or complex_samples not in (None, found[1]):
            raise InputError(f"noise has samples={found[0]} and complex_samples={found[1]}")
        samples, complex_samples = found
        energies = kernels.energy(values, out=np.empty(values.shape[:-1]))
    elif (
        np.iscomplexobj(values)
        or np.any(values < 0)
        or (values.size and np.all(values == values.flat[0]))
    ):
        raise InputError(
            f"noise must be {shapes}. It has shape {values.shape}, but energies are real, vary and "
            "are not negative; if it is in dB, give 10**(noise / 10)"
        )
    else:
        energies = values.astype(float) if values.ndim == 2 else values.astype(float)[:, None]
    energies = energies.reshape(-1, energies.shape[-1])
    if not np.isfinite(energies).all():
        window, sensor = np.argwhere(~np.isfinite(energies))[0]
        raise InputError(f"noise has NaN or infinite samples in window {window} of sensor {sensor}")
    net = Network(
        1,
        snr,
        1 if samples is None else samples,
        complex_samples=complex_samples or False,
        sensors=energies.shape[1],
    )
    # A few whole numbers can all be zero by chance.
    if net.samples >= SHORTEST_DROPOUT or np.any(energies % 1):
        energies = _without_zeros(energies)
    white = real_form(net)[0] if samples else None
    net, degrees = measure(energies, pfa, net.samples, white).applied_to(net)
    return Detector(net, rule, quantizer, pfa, degrees=degrees)
