"""The same scenario with another N, M or mean SNR."""

import math
from typing import Any

import numpy as np

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.network import MAX_SNR_DB, Network, factors_of, from_db, real_form
from fastfuse.model.quantization import Quantizer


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

    columns = {k: np.resize(v, sensors) for k, v in vars(net).items() if isinstance(v, np.ndarray)}
    fading = [factor._resized(sensors) for factor in factors_of(net)]
    noise = net.noise and net.noise._resized(sensors)
    resized = net.replace(sensors=sensors, fading=fading, noise=noise, **columns)
    return resized, quantizer and quantizer._resized(sensors)


def recipe_for(recipe: dict[str, Any], sensors: int) -> dict[str, Any]:
    """The table of a fitted or hard quantizer, for the sensors of `with_sensors`."""
    return {k: np.resize(v, sensors) if np.ndim(v) else v for k, v in recipe.items()}


def following(quantizer: Quantizer, net: Network, samples: int) -> Quantizer:
    """The quantizer for another N: its edges stay as many deviations from the mean noise energy."""
    if quantizer is None or samples == net.samples:
        return quantizer
    dof, unit = real_form(net)
    return quantizer._moved(dof * unit, samples / net.samples)
