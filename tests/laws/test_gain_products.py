"""Products of gains that have gaps, narrow modes and jumps, against a sum over both factors."""

import numpy as np
import pytest
from scipy import stats

import fastfuse as ff

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def histogram(rng, shared):
    """A factor with up to five bins far apart, and a rule for its mean: gains and their weights."""
    low = np.sort(10 ** rng.uniform(-4, 1, rng.integers(1, 6)))
    room = np.append(low[1:] / low[:-1] - 1, 3)
    high = low * (1 + room * 10 ** rng.uniform(-4, -0.05, low.size))
    mass = 10 ** rng.uniform(-5, 0, low.size)
    mass /= mass.sum()
    counts, edges = np.c_[mass, 0 * mass].ravel()[:-1], np.c_[low, high].ravel()
    gains, weights = [], []
    for a, b, own in zip(low, high, mass, strict=True):
        cuts = np.geomspace(a, b, 2 + int(8 * np.log(b / a)))
        gains.append(cuts[:-1, None] + np.outer(np.diff(cuts), NODES + 1) / 2)
        weights.append(np.outer(np.diff(cuts), WEIGHTS) * own / (2 * (b - a)))
    factor = ff.Fading(stats.rv_histogram((counts, edges), density=False)(), shared=shared)
    return factor, np.concatenate(gains).ravel(), np.concatenate(weights).ravel()


def atoms(rng, shared):
    gains = np.sort(10 ** rng.uniform(-2, 1, rng.choice([2, 7, 20])))
    weights = rng.dirichlet(np.ones(gains.size))
    return ff.Fading(stats.rv_discrete(values=(gains, weights))(), shared=shared), gains, weights


def shadowing(rng, shared):
    db, (scores, step) = rng.choice([0.1, 1, 4]), np.linspace(-10, 10, 801, retstep=True)
    return ff.Shadowing(db, shared=shared), 10 ** (db * scores / 10), step * stats.norm.pdf(scores)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("other", [histogram, atoms, shadowing])
def test_no_mode_of_a_product_is_lost(other, shared, seed):
    rng = np.random.default_rng([seed, shared])
    factors, gains, weights = zip(histogram(rng, shared), other(rng, shared), strict=True)
    sensors, samples, snr = 3 if shared else 1, rng.choice([2, 20, 300]), 10 ** rng.uniform(-1, 2.5)
    net = ff.Network(1, snr, samples, sensors=sensors, signal="gaussian", fading=factors)
    result = ff.analyze(net, "linear-equal", pfa=1e-3)
    missed = stats.chi2.cdf(result.threshold / (1 + snr * np.outer(*gains)), sensors * samples)
    low, high = result.pmiss_interval
    beyond_the_rule = 1e-22  # ten deviations of the shadowing
    assert low - beyond_the_rule <= weights[0] @ missed @ weights[1] <= high
    assert high <= 1.02 * low + beyond_the_rule
