"""`Detector` and `calibrate`, on arrays."""

import pickle

import naive
import numpy as np
import pytest
from naive import NETWORKS, assert_binomial
from scipy import signal, stats

import fastfuse as ff
from fastfuse.recordings import detector as module

NET = NETWORKS["b"]
QUANTIZERS = [None, ff.UniformQuantizer([0, 1, 2, 3, 7, 12], 12 * NET.noise_var)]


def noise(net, trials, seed=1):
    x = np.random.default_rng(seed).normal(
        size=(trials, net.sensors, net.samples, 1 + net.complex_samples)
    )
    x = x.view(complex)[..., 0] / 2**0.5 if net.complex_samples else x[..., 0]
    return x * net.noise_var[:, None] ** 0.5


@pytest.mark.parametrize("quantizer", QUANTIZERS, ids=["none", "uniform"])
@pytest.mark.parametrize("rule", ff.RULES)
def test_the_statistic_and_its_false_alarms(rule, quantizer, monkeypatch):
    monkeypatch.setattr(module, "_BLOCK", 50_000)
    net = NET.replace(complex_samples=rule in ("optimal", "lrt"))
    detector, x = ff.Detector(net, rule, quantizer, 0.05), noise(net, 30_000)
    expected = naive.statistic(net, rule, quantizer, (np.abs(x[:600]) ** 2).sum(axis=-1))
    found = detector.statistic(x[:600].reshape(20, 30, 6, 10))
    np.testing.assert_allclose(found.ravel(), expected, rtol=1e-8, atol=1e-9)
    assert detector.threshold == ff.analyze(net, rule, quantizer, 0.05).threshold
    assert_binomial(detector.decide(x).mean(), 0.05, 30_000)


def test_a_rule_that_needs_no_snr_works_without_one():
    net = ff.Network([1, 1], samples=4)
    detector = pickle.loads(pickle.dumps(ff.Detector(net, "linear-equal", pfa=1e-9)))
    assert detector.threshold == pytest.approx(stats.chi2.isf(1e-9, 8), rel=1e-5)
    assert detector.statistic(np.full((2, 4), 100, np.int8)) == 80_000
    assert detector.decide(np.empty((0, 2, 4))).shape == (0,)
    with pytest.raises(ff.InputError, match="'linear' needs the sensors' SNR"):
        ff.Detector(net)


@pytest.mark.parametrize("rule", ["optimal", "lrt"])
def test_nan_is_never_a_decision(rule):
    detector, x = ff.Detector(NET, rule, QUANTIZERS[1]), noise(NET, 3)
    x[0, 0, 0] = x[2, 3, 0] = np.nan  # the first sensor is censored
    assert np.isnan(detector.statistic(x)).tolist() == [False, False, True]
    with pytest.raises(ff.InputError, match=r"NaN samples in trial \(2,\)"):
        detector.decide(x)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ff.Detector(NET).decide(np.ones((10, 6))), r"\(..., 6, 10\); got \(10, 6\)"),
        (lambda: ff.Detector(NET).decide(np.ones((6, 10), complex)), "complex_samples=False"),
        (lambda: ff.Detector(NET, quantizer=ff.AdditiveNoise(1)), "quantizes no data"),
        (lambda: ff.Detector(NET, pfa=[0.1, 0.2]), "one pfa"),
        (lambda: ff.calibrate(np.ones((100, 10))), r"\(windows, M, N\)"),
        (lambda: ff.calibrate(noise(NET, 5)), "at least 20 quiet windows"),
        (lambda: ff.calibrate(np.zeros((100, 1, 4))), "no noise to calibrate on"),
        (lambda: ff.calibrate(np.full((100, 1, 4), np.nan)), "NaN or infinite samples in window 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ff.InputError, match=message):
        call()


@pytest.mark.parametrize("degrees", [0.2, 0.93, 7.5])
@pytest.mark.parametrize("sensors", [1, 2])
def test_fractional_degrees_are_a_gamma_law(degrees, sensors):
    net = ff.Network(1, sensors=sensors)
    detector = ff.Detector(net, "linear-equal", pfa=1e-6, degrees=degrees)
    law = stats.gamma(sensors * degrees / 2, scale=20 / degrees)
    assert law.sf(detector.threshold) == pytest.approx(1e-6, rel=1e-3)


@pytest.mark.parametrize("rule", ["linear-weighted", "weighted"])
def test_calibration_on_coloured_noise(rule):
    white = np.random.default_rng(2).normal(size=(3, 64 * 40_000))
    x = (signal.lfilter(np.ones(4), 1, white) * [[1], [3], [0.1]]).reshape(3, -1, 64).swapaxes(0, 1)
    detector = ff.calibrate(x[:10_000], rule, pfa=0.01)
    assert 0.007 < detector.decide(x[10_000:]).mean() < 0.014
    assert ff.Detector(detector.network, rule, pfa=0.01).decide(x).mean() > 0.05


def test_calibration_warns():
    x = noise(ff.Network(1, samples=32), 2000)
    ff.calibrate(x, pfa=1e-6)  # in silence: the threshold allows for the short span
    x[500:900] *= 4
    with pytest.warns(ff.FastfuseWarning, match="does not fit a gamma law"):
        ff.calibrate(x, pfa=0.01)


@pytest.mark.parametrize("link", [{"loss": 0.2}, {"bit_error": 0.05}])
def test_a_threshold_that_expects_a_link_says_so_and_its_advice_gives_the_rate(link):
    net = ff.Network(1, samples=4, sensors=12, **link)
    quantizer = ff.UniformQuantizer(3, 10)
    noise = np.random.default_rng(0).normal(size=(40_000, 12, 4))
    detector = ff.Detector(net, "linear-equal", quantizer, 0.01)
    for use, data in (
        (detector.decide, noise),
        (detector.statistic, noise),
        (detector.fuse, ff.energy(noise)),
    ):
        with pytest.warns(ff.FastfuseWarning, match=r"expect the network's link.*loss=0") as said:
            use(data)
        assert len(said) == 1
    intact = ff.Detector(net.replace(loss=0, bit_error=0), "linear-equal", quantizer, 0.01)
    assert intact.decide(noise).mean() == pytest.approx(intact.pfa, abs=0.0025)  # five deviations


def test_the_threshold_of_a_lossy_network_serves_where_a_lost_report_adds_nothing():
    detector = ff.Detector(ff.Network(1, samples=4, sensors=12, loss=0.2), "linear-equal", pfa=0.01)
    rng = np.random.default_rng(0)
    arrived = rng.chisquare(4, (40_000, 12)) * (rng.random((40_000, 12)) > 0.2)
    assert np.mean(arrived.sum(axis=1) > detector.threshold) == pytest.approx(0.01, abs=0.0025)
