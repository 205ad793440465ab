"""The bounds never exclude the truth."""

import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
import twin
from naive import assert_binomial
from scipy import stats

import fastfuse as ff
from fastfuse.analysis import exact

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

PFAS = np.array([0.97, 0.5, 0.1, 1e-3, 1e-7, 1e-12])
RELEASED = json.loads((Path(__file__).parents[1] / "stored" / "v1-exact.json").read_text())


def encloses(result, truth, rtol=0.02, slack=1e-9):
    """`slack` is the truth's own error."""
    for name, true in zip(("pfa", "pd", "pmiss"), truth, strict=True):
        low, high = getattr(result, f"{name}_interval")
        assert np.all((low <= true * (1 + slack)) & (true * (1 - slack) <= high)), name
        assert np.all(high <= np.maximum(low * (1 + rtol), 1e-50)), name


@pytest.fixture(params=["listed", "inverted"])
def solver(request, monkeypatch):
    if request.param == "inverted":
        monkeypatch.setattr(exact, "listed", lambda *_: None)
    return request.param


@pytest.mark.parametrize("seed", range(24))
def test_random_networks_against_enumeration(solver, seed):
    net, rule, edges, levels = twin.random_case(seed)
    law, detector = (
        twin.law(net, rule, edges, levels),
        (net, rule, ff.ThresholdQuantizer(edges, levels)),
    )
    result = ff.analyze(*detector, PFAS)
    encloses(result, twin.rates(*law, result))
    assert np.all(result.pfa <= PFAS)
    # On the first and the last value of S, and just beside them.
    low, high = law[0].min(), law[0].max()
    ends = np.add.outer([low, high], np.array([-1e-4, 1e-4]) * (high - low)).ravel()
    result = ff.analyze(*detector, threshold=ends)
    encloses(result, twin.rates(*law, result))


@pytest.mark.parametrize("seed", [s for s in range(16) if s % 4 != 2])
def test_randomised_tests_meet_any_pfa(solver, seed):
    net, rule, edges, levels = twin.random_case(seed)
    quantizer = ff.ThresholdQuantizer(edges, levels)
    result = ff.analyze(net, rule, quantizer, PFAS, randomize=True)
    encloses(result, twin.rates(*twin.law(net, rule, edges, levels), result))
    np.testing.assert_allclose(result.pfa, PFAS, rtol=1e-9)
    best = ff.analyze(net, "lrt", quantizer, PFAS, randomize=True)
    assert np.all(best.pd_interval[1] >= np.maximum(result.pd_interval[0], PFAS) * 0.98)
    if solver == "listed":
        assert np.all(best.pd >= np.maximum(result.pd, PFAS) * (1 - 1e-8))


@pytest.mark.parametrize("rule", ["optimal", "lrt"])
def test_an_assumed_network_sets_the_terms_and_the_threshold(rule):
    assumed, _, edges, levels = twin.random_case(4)
    net = assumed.replace(noise_var=1.2 * assumed.noise_var, bit_error=np.eye(len(assumed))[0])
    quantizer = ff.ThresholdQuantizer(edges, levels)
    result = ff.analyze(net, rule, quantizer, [0.1, 1e-3], assumed=assumed, randomize=True)
    planned = ff.analyze(assumed, rule, quantizer, [0.1, 1e-3], randomize=True)
    np.testing.assert_array_equal([result.threshold, result.tie], [planned.threshold, planned.tie])
    encloses(result, twin.rates(*twin.law(net, rule, edges, levels, assumed), result))


def test_an_ensemble_is_the_mean_of_its_rows():
    plain, _, edges, levels = twin.random_case(8)
    gains = np.random.default_rng(1).gamma(1, 1, (5, len(plain))) * [[0], [1], [1], [1], [9]]
    net, assumed = (
        plain.replace(fading=ff.Ensemble(gains)),
        plain.replace(snr=plain.snr * gains.mean(axis=0)),
    )
    result = ff.analyze(net, "linear", ff.ThresholdQuantizer(edges, levels), PFAS)
    laws = [twin.law(plain, "linear", edges, levels, assumed, row) for row in gains]
    encloses(result, np.mean([twin.rates(*law, result) for law in laws], axis=0))


@pytest.mark.parametrize(("m", "snr"), [(1, 0.5), (0.5, 1e6), (3, 1e3)])
def test_shared_fading_against_a_series(m, snr):
    """Equal sensors that share a gamma gain add up to a negative-binomial mixture of χ²."""
    net = ff.Network(1, snr, 4, sensors=5, fading=ff.Nakagami(m, shared=True))
    result = ff.analyze(net, "linear-equal", pfa=[0.1, 1e-9])
    terms = np.arange(3000)[:, None]
    weights = stats.nbinom.pmf(terms, m, m / (m + 10 * snr))
    miss = (weights * stats.chi2.cdf(result.threshold, 20 + 2 * terms)).sum(axis=0)
    encloses(result, [stats.chi2.sf(result.threshold, 20), 1 - miss, miss])
    np.testing.assert_allclose(result.pmiss, miss, rtol=1e-4)


def test_one_dominant_sensor_against_mpmath():
    scales = [1, 1e-3, 3e-4]
    net = ff.Network(scales, 3, 1, complex_samples=True, signal="gaussian")
    result = ff.analyze(net, "linear-equal", pfa=[1 - 1e-9, 0.5, 1e-12, 1e-100])

    def tail(t, growth):  # of a sum of exponentials
        means = [mpmath.mpf(growth * scale) for scale in scales]
        return sum(
            mpmath.exp(-t / a) * mpmath.fprod(a / (a - b) for b in means if b != a) for a in means
        )

    with mpmath.workdps(50):
        truth = [[tail(t, 1), tail(t, 4), 1 - tail(t, 4)] for t in result.threshold]
    encloses(result, np.array(truth, float).T)


def test_lost_reports_leave_an_atom_at_zero():
    net = ff.Network(1, 1, 4, sensors=3, loss=0.4)
    heard = np.arange(1, 4)[:, None]
    for asked in ({"threshold": [-1e-9, 0, 1e-3, 12, 90]}, {"pfa": [0.95, 0.9, 1e-9]}):
        result = ff.analyze(net, "linear-equal", **asked)
        t, weights = result.threshold, stats.binom.pmf(heard, 3, 0.6)
        laws = stats.chi2(4 * heard), stats.ncx2(4 * heard, 4 * heard)
        pfa, pd = ((weights * law.sf(t)).sum(axis=0) + 0.4**3 * (t < 0) for law in laws)
        encloses(result, [pfa, pd, (weights * laws[1].cdf(t)).sum(axis=0) + 0.4**3 * (t >= 0)])


@pytest.mark.parametrize("case", RELEASED)
def test_against_the_released_engine(case):
    quantizers = {
        "none": None,
        "additive": ff.AdditiveNoise(3),
        "3 bits": ff.UniformQuantizer(3, 1.5),
        "10 bits": ff.UniformQuantizer(10, 2.5),
    }
    (name, rule), (threshold, pfa, pd) = case.split("/"), RELEASED[case]
    result = ff.analyze(ff.Network.random(20, rng=1), rule, quantizers[name], threshold=threshold)
    np.testing.assert_allclose([result.pfa, result.pd], [pfa, pd], rtol=1e-4)


def test_a_saturated_quantizer_is_resolved(example):
    scenario = ff.load_scenario(example)
    detector = scenario.network.replace(samples=100), "optimal", scenario.quantizer
    result = ff.analyze(*detector)
    with pytest.warns(ff.FastfuseWarning, match="above every trial"):
        simulated = ff.simulate(*detector, threshold=result.threshold, rng=1)
    assert_binomial([simulated.pfa, simulated.pd], [result.pfa, result.pd], simulated.trials)


@pytest.mark.parametrize("samples", [1, 2, 10])
@pytest.mark.parametrize("sensors", [50, 3000, 100_000])
def test_long_sums_of_fitted_terms_against_a_closed_form(sensors, samples):
    """For a Gaussian signal, `lrt` is a line in the energy, which the engine does not know."""
    snr = 2 / np.sqrt(sensors)
    net = ff.Network(1, snr, samples, sensors=sensors, signal="gaussian")
    result, dof = ff.analyze(net, "lrt", pfa=PFAS), sensors * samples
    energy = (2 * result.threshold + dof * np.log1p(snr)) * (1 + snr) / snr
    null, signal = stats.chi2(dof), stats.chi2(dof, scale=1 + snr)
    encloses(result, (null.sf(energy), signal.sf(energy), signal.cdf(energy)))


def test_many_single_bits():
    detector = ff.Network.random(100, samples=1, rng=1), "linear", ff.UniformQuantizer(1)
    result = ff.analyze(*detector, [0.1, 1e-3])
    simulated = ff.simulate(*detector, threshold=result.threshold, rng=1)
    assert_binomial([simulated.pfa, simulated.pd], [result.pfa, result.pd], simulated.trials)


def test_every_path_gives_the_same_rates(simd):
    net = ff.Network(1, 0.3, sensors=7)
    result = ff.analyze(net, "lrt", pfa=1e-6, assumed=net.replace(signal="gaussian"))
    assert result.pfa == pytest.approx(1e-6, rel=1e-4)
    # For a Gaussian signal the ratio is linear in the energy.
    assert result.pd == pytest.approx(stats.ncx2.sf(stats.chi2.isf(1e-6, 70), 70, 21), rel=1e-4)


def test_a_threshold_on_another_scale_is_warned_of():
    with pytest.warns(ff.FastfuseWarning, match="far above the range"):
        ff.analyze(ff.Network(1, 0.1, 1000), threshold=1106.97)
    with pytest.warns(ff.FastfuseWarning, match="far below the range"):
        ff.analyze(ff.Network(1, 0.1, 1000), "linear-equal", threshold=2.5)
    with pytest.warns(ff.FastfuseWarning, match="below every trial"):
        ff.simulate(ff.Network(1, 0.1, 1000), "linear-equal", threshold=2.5, trials=1e3)


def test_a_ratio_that_assumes_flips_of_many_codes():
    net = ff.Network([1, 2, 3], 1)
    detector = {"quantizer": ff.UniformQuantizer(9, 40), "assumed": net.replace(bit_error=0.01)}
    result = ff.analyze(net, "lrt", pfa=0.05, **detector)
    simulated = ff.simulate(net, "lrt", threshold=result.threshold, trials=2e5, rng=1, **detector)
    assert_binomial([simulated.pfa, simulated.pd], [result.pfa, result.pd], simulated.trials)
