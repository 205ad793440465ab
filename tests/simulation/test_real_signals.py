"""Simulated fading, random signals and unknown noise, against SciPy, a NumPy twin and `analyze`."""

import json
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from naive import assert_binomial
from scipy import stats

import fastfuse as ff
from fastfuse._ext.sampler import Sampler, Stop
from fastfuse.kernels.machine import PATHS
from fastfuse.laws.compile import compile_system
from fastfuse.model.fading import RandomGain
from fastfuse.simulation.spec import SamplerSpec
from fastfuse.simulation.streams import stream

REFERENCE = json.loads((Path(__file__).parents[1] / "reference-fading.json").read_text())
METHODS = ["auto", "waveform", "importance"]


def draw(law, trials):
    values = np.empty(trials)
    Sampler(law).draw(stream(1, 0), 0, values, Stop())
    return values


def gains(fading, trials=10**6):
    """The noise is 80 dB down, so an energy shows its gain."""
    net = ff.Network(1e-12, 1e12, 1, fading=fading)
    return draw(SamplerSpec.of(compile_system(net, "linear-equal", None), 1), trials)


def fit(values, law):
    edges = law.ppf(np.arange(1, 20) / 20)
    return stats.chisquare(np.bincount(np.searchsorted(edges, values), minlength=20)).pvalue


@dataclass(frozen=True, eq=False, repr=False)
class Weibull(RandomGain):
    """A new kind says nothing of how it is drawn."""

    shape: float
    shared: bool = False

    def parameter(self, dof):
        return self.shape

    def law(self, parameter):
        return stats.weibull_min(parameter)


def rice(k):
    return stats.ncx2(2, 2 * k, scale=1 / (2 * k + 2))


def gamma(m):
    return stats.gamma(m, scale=1 / m)


@pytest.mark.parametrize(
    ("kind", "law", "parameter"),
    [
        (lambda _: ff.Rayleigh(), gamma, 1),
        *((ff.Nakagami, gamma, m) for m in (0.5, 0.8, 1.01, 1.5, 30)),
        *((ff.Rice, rice, k) for k in (3, 40)),
        (ff.Shadowing, lambda db: stats.lognorm(db * np.log(10) / 10), 6),
        (lambda c: ff.Fading(stats.lomax(c)), stats.lomax, 2.5),
        (lambda c: ff.Fading(stats.beta(c, 0.7)), lambda c: stats.beta(c, 0.7), 2),
        (Weibull, stats.weibull_min, 1.5),
    ],
)
def test_a_gain_has_its_law_and_not_one_two_percent_off(kind, law, parameter):
    values = gains(kind(parameter), 2 * 10**6)
    assert fit(values, law(parameter)) > 1e-4
    assert fit(values, law(1.02 * parameter)) < 1e-6


def test_the_tails_of_a_tabled_gain():
    law, tails = stats.lomax(2.5), np.array([1e-3, 1e-4, 1e-5])
    values = gains(ff.Fading(law), 4 * 10**6)[:, None]
    assert_binomial((values > law.isf(tails)).mean(axis=0), tails, values.size)
    assert_binomial((values < law.ppf(tails)).mean(axis=0), tails, values.size)


@pytest.mark.parametrize(
    "law", [stats.poisson(1.5), stats.bernoulli(0.3), stats.rv_discrete(values=([2], [1]))()]
)
def test_discrete_gains(law):
    values = gains(ff.Fading(law))
    np.testing.assert_allclose(values, values.round(), atol=1e-4)
    counts = np.bincount(values.round().astype(int))
    assert_binomial(counts / values.size, law.pmf(np.arange(counts.size)), values.size)


def test_a_gain_with_a_gap():
    law = stats.rv_histogram(([1, 0, 3], [0, 1, 2, 3]), density=False)()
    counts = np.histogram(gains(ff.Fading(law)), [0, 0.5, 1.001, 1.999, 2.5, 3.1])[0]
    assert_binomial(counts / 1e6, [1 / 8, 1 / 8, 0, 3 / 8, 3 / 8], 10**6)


def test_sensors_share_what_is_shared_and_nothing_else():
    rows = np.array([[1.0, 2, 4], [4, 1, 1]])
    fading = ff.Shadowing(3, shared=True), ff.Shadowing([0, 2, 4]), ff.Ensemble(rows)
    law = SamplerSpec.of(
        compile_system(ff.Network(1e-12, 1e12, 1, fading=fading), "linear-equal", None), 1
    )
    terms, blocks = np.empty((3, law.block)), []
    for block in range(100):
        Sampler(law).terms(stream(1, 1), block, terms, Stop())
        blocks.append(10 * np.log10(terms))
    expected = 9 + np.diag([0, 4, 16]) + np.cov(10 * np.log10(rows).T, bias=True)
    np.testing.assert_allclose(np.cov(np.hstack(blocks)), expected, atol=0.25, rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("row", REFERENCE["one_sensor"]["rows"], ids=lambda row: row["network"])
def test_reference_values(row, method):
    options = eval(
        f"dict({row['network']})",
        {
            name: getattr(ff, name)
            for name in (
                "Rayleigh",
                "Rice",
                "Nakagami",
                "Shadowing",
                "UncertainNoise",
                "EstimatedNoise",
            )
        },
    )
    net = ff.Network(1, snr_db=row["snr_db"], samples=row["samples"], **options)
    trials = {"auto": 10**6, "waveform": 10**5, "importance": 20_000}[method]
    found = ff.simulate(
        net, "linear-equal", None, None, trials, 1, 1, method, threshold=row["threshold"]
    )
    if method == "importance":
        assert_near(found, row["pfa"], row["pd"])
    else:
        assert_binomial([found.pfa, found.pd], [row["pfa"], row["pd"]], trials)


@pytest.mark.parametrize("row", REFERENCE["swerling"]["rows"])
def test_swerling(row):
    n, fading = row["samples"], ff.Swerling(row["case"])
    net = ff.Network(1, snr_db=row["snr_db"], samples=n, complex_samples=True, fading=fading)
    found = ff.simulate(net, "linear-equal", threshold=stats.gamma.isf(row["pfa"], n), rng=1)
    assert_binomial(found.pd, row["pd"], 10**6)


def assert_near(found, pfa, pd):
    """Within 2.3 times the reach of the 95% intervals, which is 4.5 deviations."""
    for rate, (low, high), truth in (
        (found.pfa, found.pfa_interval, pfa),
        (found.pd, found.pd_interval, pd),
    ):
        assert np.all(rate - 2.3 * (rate - low) <= truth * (1 + 1e-4)), (found, pfa, pd)
        assert np.all(rate + 2.3 * (high - rate) >= truth * (1 - 1e-4)), (found, pfa, pd)


def test_a_deep_miss_under_fading():
    """One complex sample under Rayleigh fading is exponential."""
    net = ff.Network(1, snr_db=100, samples=1, complex_samples=True, fading=ff.Rayleigh())
    found = ff.simulate(net, "linear", threshold=10 * 0.25, trials=1e5, rng=1, method="importance")
    weight = ff.fusion_weights(net, "linear")[0][0]
    assert found.pmiss == pytest.approx(-np.expm1(-2.5 / weight / (1 + 1e10)), rel=0.05)


@pytest.mark.parametrize("method", ["auto", "waveform"])
@pytest.mark.parametrize(
    ("complex_samples", "further"), [(False, 1), (True, 1), (False, 3), (True, 7)]
)
def test_estimated_noise_has_the_f_law_at_any_power(method, complex_samples, further):
    parts, rates = 1 + complex_samples, np.array([0.5, 0.1, 0.003])
    levels = 4 * stats.f.isf(rates, 4 * parts, further * parts)
    for power in (1, 1e-9):
        noise = ff.EstimatedNoise(further)
        net = ff.Network(power, 1, 4, complex_samples=complex_samples, noise=noise)
        options = {"trials": 2e5, "rng": 1, "method": method}
        found = ff.simulate(net, "linear-equal", threshold=power * levels, **options)
        assert_binomial(found.pfa, rates, 200_000)


@pytest.mark.parametrize("further", [1, 3])
def test_a_heavy_null_still_meets_the_pfa(further):
    net = ff.Network(1, 1, 4, sensors=3, noise=ff.EstimatedNoise(further))
    found = ff.simulate(net, "optimal", None, [0.5, 0.1, 0.001], rng=1)
    np.testing.assert_allclose(found.pfa, [0.5, 0.1, 0.001], rtol=0.03)


def test_the_snr_wall():
    noise, wall = ff.UncertainNoise(1, worst_case=True), 10**0.1 - 10**-0.1
    below, above = (
        ff.simulate(ff.Network(1, wall * k, 10**7, noise=noise), "linear", trials=1e4, rng=1).pd
        for k in (0.98, 1.02)
    )
    assert (below, above) == (0, 1)


def combination(seed):
    """A small network with a random choice at every stage."""
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    m, shared = one_of(2, 3, 4), seed % 3 == 0
    fading = one_of(
        ff.Rayleigh(shared=shared),
        ff.Nakagami(0.7, shared=shared),
        ff.Rice(2, shared=shared),
        ff.Shadowing(4, shared=shared),
        ff.Fading(stats.weibull_min(1.5), shared=shared),
        (ff.Rayleigh(), ff.Ensemble(rng.uniform(0, 2, (1 + 2 * shared, m)))),
    )
    noise = one_of(
        None, None, ff.UncertainNoise(1.5), ff.UncertainNoise(0.5, True), ff.EstimatedNoise(12)
    )
    quantizer = one_of(
        None,
        ff.AdditiveNoise(1, 4),
        ff.UniformQuantizer(3, 8),
        ff.ThresholdQuantizer([2, 4, 6, 9], [1, 3, 5, 7.3, 12]),
    )
    coded = isinstance(quantizer, ff.UniformQuantizer | ff.ThresholdQuantizer)
    net = ff.Network(
        rng.uniform(0.7, 1.3, m),
        rng.uniform(0.5, 2, m),
        one_of(1, 2, 3, 4),
        complex_samples=one_of(False, True),
        signal=one_of("fixed", "gaussian"),
        fading=fading,
        noise=noise,
        bit_error=coded * one_of(0, rng.uniform(0, 0.1, m)),
        loss=one_of(0, rng.uniform(0, 0.3, m)),
    )
    return net, one_of("optimal", "linear", "lrt"), quantizer


@pytest.mark.parametrize("seed", range(12))
def test_every_method_agrees_with_the_exact_engine(seed):
    detector = combination(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(saturates|tilts only H0|bounds)")
        threshold = ff.simulate(*detector, 0.1, 1e4, 0).threshold
        exact = ff.analyze(*detector, threshold=threshold)
        for method, trials in zip(METHODS, (10**6, 300_000, 50_000), strict=True):
            found = ff.simulate(*detector, None, trials, seed, 1, method, threshold=threshold)
            assert_near(found, exact.pfa, exact.pd)


@pytest.mark.parametrize("waveform", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_all_paths_draw_the_same_bits(seed, waveform, monkeypatch):
    law, values = (
        SamplerSpec.of(compile_system(*combination(seed)), 1, waveform, summed=False),
        set(),
    )
    for path in PATHS:
        monkeypatch.setenv("FASTFUSE_SIMD", path)
        values.add(draw(law, 5000).tobytes())
    assert len(values) == 1


@pytest.mark.parametrize(
    ("fading", "samples"), [(ff.Rayleigh(), 10**6), ((ff.Rayleigh(), ff.Shadowing(12)), 6)]
)
def test_curves_follow_a_faded_likelihood_ratio(fading, samples):
    net = ff.Network(1, 0.5, samples, fading=fading)
    ratio, energy = (compile_system(net, rule, None) for rule in ("lrt", "linear-equal"))
    expected = ratio.term.at(np.zeros(5000, int), draw(SamplerSpec.of(energy, 1), 5000))
    np.testing.assert_allclose(draw(SamplerSpec.of(ratio, 1), 5000), expected, 1e-6, 1e-6)


def test_importance_says_when_shared_fading_leaves_a_rate_unseen():
    net = ff.Network(1, 1e7, sensors=3, fading=ff.Rayleigh(shared=True))
    with pytest.warns(UserWarning, match="tilts only H0.*exact method"):
        found = ff.simulate(net, "linear-equal", None, 1e-9, 1e4, 1, method="importance")
    assert stats.chi2.sf(found.threshold, 30) == pytest.approx(1e-9, rel=0.15)
