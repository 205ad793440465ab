"""The everyday study: Pd against the mean SNR for ten unequal sensors, by fastfuse and by NumPy."""

import numpy as np

import fastfuse as ff
from fastfuse.laws.cache import forget

SENSORS, SAMPLES, PFA, TRIALS = 10, 50, 0.01, 10**5
SNRS_DB = np.linspace(-20, 0, 21)
_RNG = np.random.default_rng(1)
NOISE_VAR, OFFSETS_DB = _RNG.uniform(0.5, 2, SENSORS), _RNG.uniform(-3, 3, SENSORS)
SHAPE = TRIALS, SENSORS


def _shadow(rng, sigma_db, shape):
    return np.exp(np.log(10) / 10 * sigma_db * rng.standard_normal(shape))


# The arguments of a `Network`, and how NumPy draws the gain.
MODELS = {
    "steady": ({}, lambda rng: 1.0),
    "rayleigh": ({"fading": ff.Rayleigh()}, lambda rng: rng.standard_exponential(SHAPE)),
    "nakagami": ({"fading": ff.Nakagami(2.5)}, lambda rng: rng.gamma(2.5, 0.4, SHAPE)),
    "shadowed": (
        {"fading": (ff.Rayleigh(), ff.Shadowing(6))},
        lambda rng: rng.standard_exponential(SHAPE) * _shadow(rng, 6, SHAPE),
    ),
    "uncertain": (
        {"fading": ff.Rayleigh(), "noise": ff.UncertainNoise(1)},
        lambda rng: rng.standard_exponential(SHAPE),
    ),
    "shared": (
        {"fading": (ff.Rayleigh(), ff.Shadowing(6, shared=True))},
        lambda rng: rng.standard_exponential(SHAPE) * _shadow(rng, 6, (TRIALS, 1)),
    ),
}


def network(model, snr_db):
    arguments = {"snr_db": snr_db + OFFSETS_DB, **MODELS[model][0]}
    return ff.Network(NOISE_VAR, samples=SAMPLES, complex_samples=True, **arguments)


def numpy_point(model, snr_db, rng):
    """The Pd of linear fusion, from χ² draws and a quantile."""
    (arguments, gain), dof = MODELS[model], 2 * SAMPLES
    snr = 10 ** ((snr_db + OFFSETS_DB) / 10)
    null, noncentrality = rng.chisquare(dof, SHAPE), dof * snr * gain(rng)
    if "noise" in arguments:
        reach = np.log(10) / 10 * arguments["noise"].db
        null *= np.exp(rng.uniform(-reach, reach, SHAPE))
        power = np.exp(rng.uniform(-reach, reach, SHAPE))
        signal = power * rng.noncentral_chisquare(dof, noncentrality / power)
    else:
        signal = rng.noncentral_chisquare(dof, noncentrality, SHAPE)
    weights = snr / (1 + 2 * snr)
    return np.mean(signal @ weights > np.quantile(null @ weights, 1 - PFA))


def numpy_study(model):
    rng = np.random.default_rng(1)
    return [numpy_point(model, snr_db, rng) for snr_db in SNRS_DB]


def study(model, engine, rule, bits=None):
    """As a user's loop does it, from empty caches."""
    forget()
    options = {"trials": TRIALS, "rng": 1} if engine is ff.simulate else {}
    rates = []
    for snr_db in SNRS_DB:
        net = network(model, snr_db)
        quantizer = ff.ThresholdQuantizer.fitted(net, bits) if bits else None
        rates.append(engine(net, rule, quantizer, PFA, threads=1, **options).pd)
    return rates
