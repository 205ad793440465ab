import naive
import numpy as np
import pytest
from naive import NETWORKS, REFERENCE, assert_binomial
from scipy import integrate, stats

import fastfuse as ff
from fastfuse.analysis import exact

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

NET = NETWORKS["b"]
PFAS = np.array([0.5, 0.1, 1e-3, 1e-6, 1e-9, 1e-12])


def check(result, rate, reference, rtol=0.02, accuracy=1e-3, slack=1e-10):
    """`slack` is the reference's own error."""
    low, high = getattr(result, f"{rate}_interval")
    assert np.all(low <= np.multiply(reference, 1 + slack))
    assert np.all(np.multiply(reference, 1 - slack) <= high)
    assert np.all(high <= low * (1 + rtol))
    np.testing.assert_allclose(getattr(result, rate), reference, rtol=accuracy)


@pytest.mark.parametrize("case", REFERENCE["enumerated"], ids=lambda case: case["rule"])
def test_enumerated_reference(case):
    detector = NET, case["rule"], ff.UniformQuantizer(3, 1.0)
    given = ff.analyze(*detector, threshold=case["threshold"])
    asked = ff.analyze(*detector, pfa=0.1 if case["pfa"] > 0.01 else 1e-6)
    for result in (given, asked):
        check(result, "pfa", case["pfa"], accuracy=1e-8)
        check(result, "pd", case["pd"], accuracy=1e-8)


@pytest.mark.parametrize("rule", ["optimal", "equal", "linear", "lrt"])
def test_inversion_agrees_with_enumeration(monkeypatch, rule):
    monkeypatch.setattr(exact, "listed", lambda *_: None)
    quantizer = ff.UniformQuantizer([3, 4, 3, 4, 3, 3], 22 * NET.noise_var)
    values, p0, p1 = naive.enumerate_codes(NET, rule, quantizer)
    result = ff.analyze(NET, rule, quantizer, PFAS)
    above = values[:, None] > result.threshold
    assert np.all(result.pfa <= PFAS)
    for rate, reference in (("pfa", p0 @ above), ("pd", p1 @ above), ("pmiss", p1 @ ~above)):
        check(result, rate, reference)


@pytest.mark.parametrize(
    ("sensors", "samples", "complex_samples"),
    [(1, 1, False), (2, 1, False), (3, 4, True), (20, 10, False), (4, 10**6, False)],
)
@pytest.mark.parametrize("noise_var", [1, 1e-15])
def test_identical_sensors_are_one_chi_square(sensors, samples, complex_samples, noise_var):
    snr = 6 / np.sqrt(sensors * samples)
    net = ff.Network(noise_var, snr, samples, complex_samples=complex_samples, sensors=sensors)
    pooled = net.replace(sensors=1, samples=sensors * samples, noise_var=noise_var, snr=snr)
    result = ff.analyze(net, "linear-equal", pfa=PFAS)
    np.testing.assert_allclose(result.pfa, PFAS, rtol=1e-9)
    check(result, "pfa", naive.law(pooled, 0, 0).sf(result.threshold))
    check(result, "pd", naive.law(pooled, 1, 0).sf(result.threshold))
    check(result, "pmiss", naive.law(pooled, 1, 0).cdf(result.threshold))


def test_a_small_miss_probability_keeps_its_precision():
    result = ff.analyze(ff.Network(1, 2.5, sensors=20), "linear-equal", pfa=[0.1, 1e-6])
    assert result.pmiss.max() < 1e-20
    check(result, "pmiss", stats.ncx2.cdf(result.threshold, 200, 500))


@pytest.mark.parametrize("rule", ["optimal", "linear", "lrt"])
def test_one_sensor_against_sdr(rule):
    import sdr

    # Below this Pfa a quadratic rule, like the others, looks only at high energies.
    pfas = np.array([1e-2, 1e-6, 1e-12])
    result = ff.analyze(ff.Network(0.3, snr_db=3, samples=8, complex_samples=True), rule, pfa=pfas)
    np.testing.assert_allclose(result.pd, sdr.p_d(3, pfas, n_nc=8), rtol=1e-3)


@pytest.mark.parametrize("rule", ["linear", "linear-weighted", "linear-printed"])
def test_linear_rules_against_gx2(rule):
    import gx2

    result = ff.analyze(NET, rule, pfa=[0.9, 0.5, 0.1, 0.01])
    scales = naive.weights(NET, rule, 0)[0] * NET.noise_var
    for rate, snr in (("pfa", 0 * NET.snr), ("pd", NET.snr)):
        reference = gx2.cdf(result.threshold, scales, [10] * 6, 10 * snr, 0, 0, side="upper")
        check(result, rate, reference, slack=1e-6)


def test_a_quadratic_tail_against_quadrature():
    net = ff.Network([1, 2], [0.5, 0.2], 4)
    result = ff.analyze(net, "optimal", pfa=[1e-2, 1e-12])
    (w, b), laws = naive.weights(net, "optimal", 0), [naive.law(net, 0, i) for i in (0, 1)]

    def given_first(t, threshold):
        reach = np.sqrt(max(threshold - w[0] * (t - b[0]) ** 2, 0) / w[1])
        return laws[0].pdf(t) * (laws[1].sf(b[1] + reach) + laws[1].cdf(b[1] - reach))

    reference = []
    for threshold in result.threshold:
        end = b[0] + np.sqrt(threshold / w[0])
        inner = integrate.quad(given_first, 0, end, (threshold,), epsabs=0, epsrel=1e-7, limit=200)
        reference.append(inner[0] + laws[0].sf(end))
    check(result, "pfa", reference, slack=1e-6)


def test_additive_noise_against_quadrature():
    net, step = ff.Network(1, 1, 3), 5.0
    result = ff.analyze(net, "linear-equal", ff.AdditiveNoise(1, step), [0.999, 0.1, 1e-12])
    for rate, law in (("pfa", naive.law(net, 0, 0)), ("pd", naive.law(net, 1, 0))):
        edges = [(t - step / 2, t + step / 2) for t in result.threshold]
        reference = [integrate.quad(law.sf, *pair, epsabs=0)[0] / step for pair in edges]
        check(result, rate, reference, slack=1e-7)


@pytest.mark.parametrize(
    "quantizer",
    [None, ff.AdditiveNoise([0, 1, 2.5, 3, 9, 1.2]), ff.UniformQuantizer([0, 1, 3, 7, 12, 24], 2)],
    ids=["none", "additive", "uniform"],
)
@pytest.mark.parametrize("rule", ff.RULES)
def test_every_rule_against_simulation(rule, quantizer):
    result = ff.analyze(NET, rule, quantizer, [0.5, 0.1, 1e-3])
    simulated = ff.simulate(NET, rule, quantizer, threshold=result.threshold, trials=2e6, rng=1)
    assert_binomial(simulated.pfa, result.pfa, simulated.trials)
    assert_binomial(simulated.pd, result.pd, simulated.trials)


def test_many_different_sensors_against_simulation():
    net = ff.Network.random(150, snr_db=-14, rng=2)
    detector = net, "optimal", ff.UniformQuantizer(3, 12 * net.noise_var)
    result = ff.analyze(*detector, [0.1, 1e-4])
    simulated = ff.simulate(*detector, threshold=result.threshold, trials=5e6, rng=1)
    assert_binomial(simulated.pfa, result.pfa, simulated.trials)
    assert_binomial(simulated.pd, result.pd, simulated.trials)


def test_tails_are_monotone_out_to_any_threshold():
    thresholds = np.r_[-1e300, -1, 0, np.geomspace(0.3, 400, 30), 1e300]
    result = ff.analyze(NET, threshold=thresholds)
    for rates in (result.pfa, result.pd, *result.pfa_interval, *result.pd_interval, -result.pmiss):
        assert np.all(np.diff(rates) <= 0)
    assert (result.pfa[0], result.pfa[-1]) == (1, 0)


def test_the_tolerance_is_met_or_warned_of():
    net = ff.Network(1, 1, sensors=2)
    result = ff.analyze(net, "linear-equal", pfa=1e-6, rtol=1e-3)
    check(result, "pfa", stats.chi2.sf(result.threshold, 20), rtol=1e-3)
    with pytest.warns(ff.FastfuseWarning, match="rtol=1e-12 was not met"):
        ff.analyze(ff.Network(1, 1), "linear-equal", rtol=1e-12)


def test_a_pfa_below_the_top_value_never_alarms():
    result = ff.analyze(ff.Network(1, 1), "lrt", ff.UniformQuantizer(1, 10), pfa=1e-6)
    assert (result.pfa, result.pd, result.pmiss) == (0, 0, 1)


def test_refining_does_not_stall_on_uneven_slices():
    result = ff.analyze(ff.Network.random(20, rng=1), "weighted", ff.AdditiveNoise(3), 0.1)
    for low, high in (result.pfa_interval, result.pd_interval):
        assert high <= 1.02 * low
