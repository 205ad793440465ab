"""The native tables of faded laws: their values over the whole range, and their caches."""

from concurrent.futures import ThreadPoolExecutor

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import fastfuse as ff
from fastfuse._ext import density
from fastfuse.kernels.machine import PATHS
from fastfuse.laws import cache
from fastfuse.laws.energy import Energies
from fastfuse.numerics.rules import native_rules

ONE = np.zeros(1, np.int64)
DEGREES, SNRS_DB = [1, 2, 7, 100, 2000, 20_000], [-25, -5, 10, 30]
SCORES = np.array([-13, -6, -1, 0.5, 3, 8, 14.0])  # from 1e-38 below to 1e-44 above


def law(snr_db, samples, many=False, **model):
    """Sensor 0 has the SNR. Among `many` it is read from a surface, and otherwise from a line."""
    offsets = np.linspace(0, 1, 64 if many else 1)
    return Energies(ff.Network(1, snr_db=snr_db + offsets, samples=samples, **model)).law(1)


def assert_logs_close(own, found, expected):
    np.testing.assert_allclose(found, np.array(expected, float), rtol=0, atol=own.relative_error)


def lower_gamma(a, x):
    """The regularised one, for any a > −1."""
    if x > a + 1:
        return 1 - mpmath.gammainc(a, x, regularized=True) if a else mpmath.mpf(1)
    series = mpmath.hyp1f1(1, a + 1, x, maxterms=10**6)
    return mpmath.exp(a * mpmath.log(x) - x - mpmath.loggamma(a + 1)) * series


@pytest.mark.parametrize("many", [False, True], ids=["line", "surface"])
@pytest.mark.parametrize("snr_db", SNRS_DB)
@pytest.mark.parametrize("dof", DEGREES)
def test_rayleigh_fading_has_its_closed_form(dof, snr_db, many):
    """That of Swerling's case 1: the density is (1 + s)⁻¹/2 times the second part of the tail."""
    own = law(snr_db, dof, many, fading=ff.Rayleigh())
    x, expected = own.at_score(ONE, SCORES), []
    with mpmath.workdps(150):
        a, s = mpmath.mpf(dof) / 2 - 1, dof * mpmath.mpf(10) ** (mpmath.mpf(snr_db) / 10) / 2
        for y in map(mpmath.mpf, x / 2):
            faded = (1 + 1 / s) ** a * mpmath.exp(-y / (1 + s)) * lower_gamma(a, y * s / (1 + s))
            below = lower_gamma(a, y) - faded
            expected.append([*map(mpmath.log, (below, 1 - below, faded / (2 + 2 * s)))])
    assert_logs_close(own, np.transpose([*own.log_tails(ONE, x), own.logpdf(ONE, x)]), expected)


@pytest.mark.parametrize("many", [False, True], ids=["line", "surface"])
@pytest.mark.parametrize(("dof", "snr_db"), [(1, 30), (7, -25), (100, 10), (20_000, -5)])
def test_a_gaussian_signal_in_estimated_noise_has_the_f_law(dof, snr_db, many):
    own = law(snr_db, dof, many, signal="gaussian", noise=ff.EstimatedNoise(30))
    x, expected = own.at_score(ONE, SCORES), stats.f(dof, 30, scale=dof * (1 + 10 ** (snr_db / 10)))
    found = [*own.log_tails(ONE, x), own.logpdf(ONE, x)]
    assert_logs_close(own, found, [np.log(f(x)) for f in (expected.cdf, expected.sf, expected.pdf)])


@pytest.mark.parametrize("many", [False, True], ids=["line", "surface"])
@pytest.mark.parametrize(
    ("dof", "snr_db"), [(1, -25), (2, 30), (100, -5), (20_000, -25), (2000, 10)]
)
def test_uncertain_noise_is_the_mean_over_known_noise(dof, snr_db, many):
    own = law(snr_db, dof, many, fading=ff.Rayleigh(), noise=ff.UncertainNoise(1))
    x, (db, weights) = own.at_score(ONE, SCORES), np.polynomial.legendre.leggauss(400)
    net = ff.Network(10 ** (db / 10), snr_db=snr_db - db, samples=dof, fading=ff.Rayleigh())
    known, each = Energies(net).law(1), np.arange(db.size)[:, None]
    expected = np.log(weights / 2 @ np.exp([*known.log_tails(each, x), known.logpdf(each, x)]))
    assert_logs_close(own, [*own.log_tails(ONE, x), own.logpdf(ONE, x)], expected)


def test_a_product_of_gains_has_its_closed_form():
    """Two Rayleigh gains make a K distribution, of the density 2·K₀(2√g)."""
    own = law(3, 4, signal="gaussian", fading=(ff.Rayleigh(), ff.Rayleigh()))
    x, y = own.at_score(ONE, SCORES), np.linspace(-60, 12, 20_001)[:, None]
    weights = 2 * np.exp(y) * special.k0(2 * np.exp(y / 2))
    given = stats.chi2(4, scale=1 + 10**0.3 * np.exp(y))
    expected = [integrate.trapezoid(weights * f(x), y, axis=0) for f in (given.cdf, given.sf)]
    assert_logs_close(own, own.log_tails(ONE, x), np.log(expected))


@pytest.mark.parametrize("bins", [5, 60, 300])
@pytest.mark.parametrize("snr_db", [-5, 25])
def test_a_histogram_of_gains_is_a_sum_over_its_bins(bins, snr_db):
    counts, edges = np.histogram(np.random.default_rng(1).gamma(2, 0.5, 20 * bins), bins)
    fading = ff.Fading(stats.rv_histogram((counts, edges), density=False)())
    own = law(snr_db, 20, signal="gaussian", fading=fading)
    x, (nodes, weights) = own.at_score(ONE, SCORES[1:-1]), np.polynomial.legendre.leggauss(150)
    gains = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    given = stats.chi2(20, scale=1 + 10 ** (snr_db / 10) * gains.reshape(-1, 1))
    mass = np.outer(counts / counts.sum(), weights / 2).ravel()
    assert own.relative_error < 1e-6
    assert_logs_close(own, own.log_tails(ONE, x), np.log(mass @ [given.cdf(x), given.sf(x)]))


@pytest.mark.parametrize("samples", [1, 10, 10**5])
def test_a_cell_has_the_probability_of_its_tails_or_of_its_density(samples):
    own = Energies(ff.Network(1 / samples, 1, samples, fading=ff.Rice(2))).law(1)
    low = np.array([-0.1, 0, 1, 1.5, 4, 20])
    below, above = np.exp(own.log_tails(ONE, np.array([low, low + 0.9])))
    expected = np.where(low < 1, below[1] - below[0], above[0] - above[1])
    np.testing.assert_allclose(np.exp(own.log_between(ONE, low, 0.9)), expected, 1e-7)
    np.testing.assert_allclose(np.exp(own.log_between(ONE, low, np.inf)), above[0], 1e-7)
    narrow = own.log_between(ONE, low[2:], 1e-17) - np.log(1e-17)
    np.testing.assert_allclose(narrow, own.logpdf(ONE, low[2:]), atol=1e-8)
    assert np.all(own.log_between(ONE, low, 0.0) == -np.inf)


def answer(snr_db):
    net = ff.Network(
        1, snr_db=snr_db + np.linspace(0, 4, 9), fading=ff.Rice(2), noise=ff.UncertainNoise(1)
    )
    exact = ff.analyze(net, "lrt", pfa=0.01, threads=1)
    drawn = ff.simulate(net, "lrt", pfa=0.01, trials=10_000, rng=1, threads=1)
    return exact.threshold, exact.pd, *exact.pd_interval, drawn.threshold, drawn.pd


def test_an_answer_does_not_depend_on_what_was_asked_before_or_meanwhile():
    snrs, cold = [-9, -6, -3, 0], []
    for snr_db in snrs:
        cache.forget()
        cold.append(answer(snr_db))
    assert [answer(snr_db) for snr_db in snrs] == cold
    cache.forget()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, snrs * 2)) == cold * 2


def test_every_instruction_set_makes_the_same_table(monkeypatch):
    x, found = np.geomspace(0.1, 300, 50), []
    for path in PATHS:
        monkeypatch.setenv("FASTFUSE_SIMD", path)
        cache.forget()
        own = law(0, 10, True, fading=(ff.Rice(3), ff.Shadowing(4)), noise=ff.UncertainNoise(1))
        found.append([own.logpdf(ONE, x), *own.log_tails(ONE, x)])
    np.testing.assert_allclose(found, [found[0]] * len(PATHS), rtol=1e-13, atol=1e-13)


def test_the_tables_stay_within_their_bound(monkeypatch):
    cache.forget()
    others, sizes = density.table_bytes(), []
    monkeypatch.setattr(cache, "MAX_TABLE_BYTES", others + 100_000)
    for samples in range(10, 40):
        law(0, samples, True, fading=ff.Rayleigh()).log_tails(ONE, np.geomspace(1, 100, 9))
        sizes.append(density.table_bytes() - others)
    assert min(sizes) > 0
    assert np.maximum(np.diff(sizes), 0).sum() > 300_000
    assert max(sizes) < 200_000


@pytest.mark.parametrize(
    "call",
    [
        lambda d: density.fixed_signal(np.zeros(3), 2),
        lambda d: density.fixed_signal(native_rules(), np.nan),
        lambda d: d.as_gain([1, 0], [0], 1),
        lambda d: d.as_gain(np.arange(density.MAX_KNOTS + 1), [0], 1),
        lambda d: d.mean_over(d, 0, 1),
        lambda d: d.mean_over_atoms(np.zeros(2), np.zeros(3)),
        lambda d: density.from_pieces(native_rules(), np.arange(3.0), np.zeros((3, 16))),
        lambda d: density.Densities([d], [0], [0.0]).logpdf(np.ones(1, np.int64), np.zeros(1)),
        lambda d: density.Densities([d], [0], [0.0]).logpdf(ONE, np.zeros(2)),
        lambda d: density.Densities([d], [0], [0.0]).log_mass(ONE, np.zeros(1), np.ones(1)),
    ],
)
def test_native_laws_check_their_arguments(call):
    with pytest.raises(ValueError, match=r"\w"):
        call(density.fixed_signal(native_rules(), 2))


def test_histograms_that_differ_by_a_rare_deep_fade_share_no_law():
    for deepest in (1e-4, 1e-2):
        edges = [deepest, 2 * deepest, 1, 2]
        fading = ff.Fading(stats.rv_histogram(([1e-10, 0, 1], edges), density=False)())
        result = ff.analyze(ff.Network(1, 100, 100, sensors=1, signal="gaussian", fading=fading))
        gains = deepest * (1 + (np.arange(1000) + 0.5) / 1000)
        missed = stats.chi2.cdf(stats.chi2.isf(result.pfa, 100) / (1 + 100 * gains), 100)
        assert result.pmiss == pytest.approx(1e-10 * missed.mean(), rel=1e-3, abs=0)


def test_a_distribution_that_reaches_far_towards_zero_is_not_refused():
    gain = stats.gamma(0.02, scale=50)
    fitted = ff.analyze(
        ff.Network(1, 100, 10, sensors=1, signal="gaussian", fading=ff.Fading(gain))
    )
    level = stats.chi2.isf(fitted.pfa, 10)
    gains = gain.ppf((np.arange(20_000) + 0.5) / 20_000)
    low, high = fitted.pd_interval
    assert low <= stats.chi2.sf(level / (1 + 100 * gains), 10).mean() <= high <= 1.02 * low
