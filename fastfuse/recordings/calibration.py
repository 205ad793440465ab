"""Fits a detector's threshold to measured noise, and `calibrate`."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastfuse.analysis.vote import Vote
from fastfuse.kernels import api as kernels
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import Network, real_form, with_degrees
from fastfuse.model.voting import BEST_VOTE
from fastfuse.numerics.arrays import Floats
from fastfuse.recordings import tail
from fastfuse.recordings.channel import SHORTEST_DROPOUT
from fastfuse.recordings.detector import DEFAULT_PFA, Detector, RealQuantizer, with_threshold
from fastfuse.recordings.noise_law import NoiseLaw, measure, warn_of_tail
from fastfuse.recordings.shared import JointNoise, Threshold, ranked_threshold

DEFAULT_RULE = "linear-weighted"

# The chance that a right threshold gives way to the measured one, which is a little less precise.
# The model of shared noise is only approximate, so it gives way more readily.
_DOUBT, _READY_DOUBT = 1e-4, 0.05
_FEWEST_DUE_IF_SHARED = 0.5  # false alarms; with fewer, even the highest S is too low a threshold

Fuse = Callable[[Floats], Floats]  # from energies [window, sensor] to S


def _verified(threshold: Threshold, fuse: Fuse, law: NoiseLaw) -> Threshold:
    """A model's threshold, or the quantile of S if the quiet windows refute the model.

    Windows that were only searched for may hold one sensor's weak signal, so they refute no
    model of noise that looks plain.
    """
    if law.energies is None or not (law.certain or law.shared or law.odd):
        return threshold
    windows = len(law.energies)
    due = windows * law.pfa
    if due < (_FEWEST_DUE_IF_SHARED if law.shared else tail.ENOUGH):
        return threshold
    values = fuse(law.energies)
    count = int(np.count_nonzero(values > threshold.value))
    doubt = _READY_DOUBT if law.shared and due >= tail.ENOUGH else _DOUBT
    refuted = tail.misfit(count, windows, max(threshold.pfa, 1e-300), doubt)
    return ranked_threshold(values, law.pfa) if refuted else threshold


def fused_threshold(fuse: Fuse, law: NoiseLaw) -> Threshold:
    """The threshold of any statistic, from the sensors' joint law.

    That law is first scaled until its pooled energy has the measured `level`, which carries
    over the allowances for a short span and a long tail.
    """
    joint = JointNoise(law.variances, law.energies if law.shared else None)
    pooled = joint.threshold(lambda ratios: ratios.mean(axis=1), law.pfa)
    means = law.means * law.level / pooled.value
    return _verified(joint.threshold(lambda ratios: fuse(ratios * means), law.pfa), fuse, law)


def _best_vote(net: Network, degrees: float | Floats | None, pfa: float) -> Vote:
    """Without SNRs, for the weak signal that all sensors together find half of the time.

    That is ξ = z·√(2/Σν), with z the normal score of `pfa` and ν the degrees of freedom.
    """
    degrees = real_form(net)[0] if degrees is None else degrees
    if net.snr is None:
        score = max(-special.ndtri(pfa), 1)
        net = net.replace(snr=score * np.sqrt(2 / (np.mean(degrees) * net.sensors)))
    return Vote.best(with_degrees(net, degrees), pfa)


def fitted_detector(
    net: Network,
    rule: str | Vote,
    quantizer: RealQuantizer,
    degrees: float | Floats | None,
    law: NoiseLaw,
) -> Detector:
    """The detector that holds the Pfa of `law`, which `net` and `degrees` already describe."""
    if rule == BEST_VOTE:
        rule = _best_vote(net, degrees, law.pfa)
    detector = Detector(net, rule, quantizer, law.pfa, degrees=degrees)
    if net.sensors == 1:
        return detector
    exact = Threshold(detector.threshold, detector.pfa)
    if law.shared:
        threshold = fused_threshold(detector.fuse, law)
    else:
        threshold = _verified(exact, detector.fuse, law)
    if threshold.pfa == 0 < exact.pfa:
        checks.warn(
            f"in this noise even the highest value of the statistic is not as rare as "
            f"pfa={law.pfa:g}, so the detector never fires. Raise pfa or the quantizer's edges"
        )
    return with_threshold(detector, *threshold)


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
        rule, quantizer, pfa: As for `Detector`. The rule may also be "best-vote".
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
    law = measure(energies, pfa, net.samples, white)
    warn_of_tail(law, net.samples, white)
    net, degrees = law.applied_to(net)
    return fitted_detector(net, rule, quantizer, degrees, law)
