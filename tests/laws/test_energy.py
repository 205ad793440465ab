import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

import fastfuse as ff
from fastfuse.laws.energy import Energies

ONE = np.zeros(1, np.int64)
MODELS = {
    "rayleigh": {"fading": ff.Rayleigh()},
    "gaussian nakagami": {"fading": ff.Nakagami(0.5), "signal": "gaussian"},
    "rice": {"fading": ff.Rice(30)},
    "suzuki": {"fading": (ff.Rayleigh(), ff.Shadowing(8))},
    "uniform": {"fading": ff.Fading(stats.uniform(0.5, 2))},
    "pareto": {"fading": ff.Fading(stats.lomax(2.5))},
    "on and off": {"fading": (ff.Fading(stats.bernoulli(0.7)), ff.Nakagami(2))},
    "rows": {"fading": ff.Ensemble(np.random.default_rng(1).gamma(1, 1, (300, 1)))},
    "uncertain": {"noise": ff.UncertainNoise(2)},
    "faded uncertain": {"noise": ff.UncertainNoise(1), "fading": ff.Rayleigh()},
    "faded estimated": {"noise": ff.EstimatedNoise(12), "fading": ff.Shadowing(4)},
}


def law(snr, samples, **model):
    return Energies(ff.Network(1, snr, samples, **model)).law(1)


@pytest.mark.parametrize(("samples", "snr"), [(1, 3), (10, 1), (1000, 0.3)])
@pytest.mark.parametrize("name", MODELS)
def test_the_density_integrates_to_the_tails(name, samples, snr):
    own = law(snr, samples, **MODELS[name])
    chances = np.array([1 - 1e-9, 0.9, 0.3, 1e-3, 1e-9])
    edges = own.isf(ONE, chances)
    below, above = np.exp(own.log_tails(ONE, edges))
    np.testing.assert_allclose([above, below], [chances, 1 - chances], rtol=1e-6)
    u = np.linspace(np.log(edges[:-1]), np.log(edges[1:]), 8193)
    masses = integrate.simpson(np.exp(own.logpdf(ONE, np.exp(u)) + u), x=u, axis=0)
    np.testing.assert_allclose(masses, -np.diff(chances), rtol=1e-6)


@pytest.mark.parametrize(("samples", "m", "snr"), [(2, 1, 100), (9, 0.5, 2), (512, 512, 0.3)])
def test_a_gamma_gain_is_a_negative_binomial_mixture(samples, m, snr):
    x = samples * (1 + snr) * np.array([1e-3 if samples < 99 else 0.5, 0.7, 1, 1.5, 3])
    terms = np.arange(20_000)[:, None]
    weights = stats.nbinom.pmf(terms, m, m / (m + samples * snr / 2))
    own, central = law(snr, samples, fading=ff.Nakagami(m)), stats.chi2(samples + 2 * terms)
    found = np.exp([*own.log_tails(ONE, x), own.logpdf(ONE, x)])
    expected = [(weights * f(x)).sum(axis=0) for f in (central.cdf, central.sf, central.pdf)]
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-80)


@pytest.mark.parametrize("further", [1, 30, 10**5])
def test_estimated_noise_gives_the_f_law(further):
    x, noise = np.array([1e-3, 2, 9, 40, 150]), ff.EstimatedNoise(further)
    for signal, expected in (
        ("fixed", stats.ncf(6, further, 9, scale=6)),
        ("gaussian", stats.f(6, further, scale=15)),
    ):
        own = law(1.5, 6, noise=noise, signal=signal)
        found = np.exp([*own.log_tails(ONE, x), own.logpdf(ONE, x)])
        np.testing.assert_allclose(found, [expected.cdf(x), expected.sf(x), expected.pdf(x)], 1e-7)


def test_shadowing_far_out_against_mpmath():
    def tail(z):
        scale = 1 + 2 * mpmath.mpf(10) ** (0.6 * z)
        return mpmath.npdf(z) * mpmath.gammainc(4, 1e8 / scale / 2, regularized=True)

    found = law(2, 8, fading=ff.Shadowing(6), signal="gaussian").log_tails(ONE, np.array([1e8]))[1]
    expected = mpmath.quad(tail, np.arange(9, 15, 0.25).tolist())
    assert found[0] == pytest.approx(float(mpmath.log(expected)), abs=1e-8)


def test_condensed_rows_keep_their_law():
    gains, x = np.random.default_rng(2).lognormal(0, 1, (5000, 1)), np.array([0.5, 8, 30, 200])
    found = np.exp(law(1, 10, fading=ff.Ensemble(gains)).log_tails(ONE, x))
    each = stats.ncx2(10, 10 * gains)
    np.testing.assert_allclose(found, np.mean([each.cdf(x), each.sf(x)], axis=1), rtol=1e-9)
