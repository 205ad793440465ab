"""Measures real noise, whose neighbouring samples are not independent.

A window's energy is then close to a gamma variable with fewer degrees of freedom than samples.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse.detection.detector import DEFAULT_PFA, MIN_DEGREES, Detector, firing_level
from fastfuse.kernels import api as kernels
from fastfuse.model import checks
from fastfuse.model.checks import Bools, Floats, InputError
from fastfuse.model.network import MAX_SAMPLES, Network
from fastfuse.model.quantizers import UniformQuantizer

DEFAULT_RULE = "linear-weighted"
MIN_WINDOWS = 20

_MIN_FALSE_ALARMS = 5  # that the span should hold, for the threshold to rest on any evidence
_TAIL_RATES, _BODY_RATES = [0.01, 0.1], [0.5, 0.9]
_STRETCH = 32  # windows
_MISFIT, _SIGNIFICANCE = 2.0, 1e-3  # a count this many times off, and too rare to be chance


def _fit(energies: Floats) -> tuple[Floats, float]:
    """Each sensor's mean, and the degrees of freedom that give their pooled energy its variance.

    Pooling first counts noise that the sensors share.
    """
    mean = energies.mean(axis=0)
    if not mean.all():
        raise InputError(f"sensor {np.argmin(mean)} has no noise to calibrate on: it is constant")
    spread = np.var((energies / mean).mean(axis=1), ddof=1) * mean.size
    return mean, float(min(2 / max(spread, 1e-30), 2 * MAX_SAMPLES))


def quiet_windows(energies: Floats) -> Bools:
    """The windows of the stretches that hold no clear signal, if most hold none.

    Clicks that come in every stretch are part of the noise, and stay.
    """
    stretch = np.arange(len(energies)) // np.clip(len(energies) // 32, 1, _STRETCH)
    typical = np.median(energies, axis=0)
    pooled = (energies / np.where(typical > 0, typical, 1)).mean(axis=1)
    # The cube root of a gamma variable is nearly normal, and signals leave its lower half alone.
    roots = np.cbrt(np.bincount(stretch, pooled) / np.bincount(stretch))
    low, middle = np.quantile(roots, [special.ndtr(-1), 0.5])
    return np.asarray(roots[stretch] <= middle + 5 * (middle - low))


def _misfit(count: int, windows: int, rate: float) -> bool:
    chance = min(special.bdtr(count, windows, rate), special.bdtrc(count - 1, windows, rate))
    odds = count / max(windows - count, 0.5) * (1 - rate) / rate
    return bool(chance < _SIGNIFICANCE and not 1 / _MISFIT <= odds <= _MISFIT)


def _warn_if_unfit(detector: Detector, energies: Floats, rates: list[float]) -> None:
    """Compare how often the noise passes the threshold, and other levels, with the model."""
    windows, sensors = energies.shape
    pooled = (energies / energies.mean(axis=0)).sum(axis=1) * detector.degrees
    counts = [np.count_nonzero(detector.fuse(energies) > firing_level(detector))]
    counts += [
        np.count_nonzero(pooled > x) for x in special.chdtri(detector.degrees * sensors, rates)
    ]
    for count, rate in zip(counts, [detector.pfa, *rates], strict=True):
        if rate and _misfit(int(count), windows, rate):
            checks.warn(
                f"the noise does not fit a gamma law: {count:,} of its {windows:,} windows pass a "
                f"level that {rate * windows:,.1f} should, so do not trust the Pfa. Look for a "
                "signal, clicks or a change of gain in the quiet span, or raise samples"
            )
            return


def from_energies(
    energies: Floats,
    net: Network,
    rule: str,
    quantizer: UniformQuantizer | None,
    pfa: float,
) -> Detector:
    """Calibrate on noise energies [window, sensor]. Their variances replace those of `net`."""
    pfa, windows = checks.probability("pfa", pfa), len(energies)
    if windows < MIN_WINDOWS:
        raise InputError(
            f"calibration needs at least {MIN_WINDOWS} quiet windows, "
            f"{MIN_WINDOWS * net.samples:,} samples; got {windows}"
        )
    mean, degrees = _fit(energies)
    net = net.replace(noise_var=mean / net.samples)
    detector = Detector(net, rule, quantizer, pfa, degrees=max(degrees, MIN_DEGREES))
    if extrapolated := windows * pfa < _MIN_FALSE_ALARMS:
        checks.warn(
            f"the quiet span is too short for pfa={pfa:g}: the threshold is extrapolated from "
            f"{windows:,} windows. A span of {_MIN_FALSE_ALARMS / pfa * net.samples:.2g} samples "
            "would test it"
        )
    # Where the span itself tests the threshold, the body of the law does not matter.
    _warn_if_unfit(detector, energies, _TAIL_RATES + _BODY_RATES * extrapolated)
    return detector


def calibrate(
    noise: ArrayLike,
    rule: str = DEFAULT_RULE,
    quantizer: UniformQuantizer | None = None,
    pfa: float = DEFAULT_PFA,
    *,
    snr: ArrayLike | None = None,
) -> Detector:
    """A `Detector` fitted to quiet samples of shape (windows, M, N), with no DC offset in them.

    It warns when the noise does not fit, or is too short to test `pfa`. Only some rules need `snr`.
    """
    samples = kernels.numbers("noise", noise, "biufc")
    if samples.ndim < 3 or 0 in samples.shape[-2:]:
        raise InputError(f"noise must have shape (windows, M, N); got {samples.shape}")
    sensors, length = samples.shape[-2:]
    energies = kernels.energy(samples, out=np.empty(samples.shape[:-1])).reshape(-1, sensors)
    if not np.isfinite(energies).all():
        window, sensor = np.argwhere(~np.isfinite(energies))[0]
        raise InputError(f"noise has NaN or infinite samples in window {window} of sensor {sensor}")
    net = Network(1, snr, length, complex_samples=bool(np.iscomplexobj(samples)), sensors=sensors)
    return from_energies(energies, net, rule, quantizer, pfa)
