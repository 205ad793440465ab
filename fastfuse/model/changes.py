"""The same scenario with another N, M or mean SNR."""

import math

import numpy as np

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import MAX_SNR_DB, Network, from_db, real_form
from fastfuse.model.quantizers import AdditiveNoise, Quantizer


def with_mean_snr(net: Network, snr_db: float) -> Network:
    """A stronger or weaker signal: the noise and the ratios of the SNRs stay."""
    mean = from_db(checks.number("snr_db", snr_db, -math.inf, MAX_SNR_DB))
    if net.snr is None:
        return net.replace(snr=mean)
    if not net.snr.any():
        raise InputError("snr is 0 at every sensor, so there is no signal to scale")
    return net.replace(snr=net.snr / (math.fsum(net.snr) / net.sensors) * mean)


def with_sensors(net: Network, quantizer: Quantizer, sensors: int) -> tuple[Network, Quantizer]:
    """The first so many sensors. Past the last, they start again from the first."""
    sensors = checks.whole("sensors", sensors, 1, checks.MAX_SENSORS)

    def cut(record: object) -> dict[str, np.ndarray]:
        return {k: np.resize(v, sensors) for k, v in vars(record).items() if np.ndim(v)}

    resized = quantizer and type(quantizer)(**(vars(quantizer) | cut(quantizer)))
    return net.replace(sensors=sensors, **cut(net)), resized


def following(quantizer: Quantizer, net: Network, samples: int) -> Quantizer:
    """The quantizer for another N: its edges stay as many deviations from the mean noise energy."""
    if quantizer is None or samples == net.samples:
        return quantizer
    growth, (dof, unit) = samples / net.samples, real_form(net)
    half_range = quantizer.half_range * math.sqrt(growth)
    if isinstance(quantizer, AdditiveNoise):
        return AdditiveNoise(quantizer.bits, half_range)
    low = dof * unit * growth + (quantizer.low - dof * unit) * math.sqrt(growth)
    return type(quantizer)(quantizer.bits, half_range, low)
