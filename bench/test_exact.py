"""The exact engine, on one thread, and importance sampling."""

from functools import partial

import numpy as np
import pytest
from measure import timed
from scipy import stats

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

NET = ff.Network.random(20, rng=1)
QUANTIZERS = {"none": None, "additive": ff.AdditiveNoise(3), "uniform": ff.UniformQuantizer(3, 1.5)}
PFAS = [0.1, 1e-3, 1e-6, 1e-9, 1e-12]
SETUP = """
import warnings; warnings.filterwarnings("ignore", "the quantizer saturates")
net, large = ff.Network.random(20, rng=1), ff.Network.random(1000, snr_db=-15, rng=1)
none, additive, uniform = None, ff.AdditiveNoise(3), ff.UniformQuantizer(3, 1.5)
"""


@pytest.mark.parametrize(
    ("rule", "quantizer"),
    [
        ("linear", "none"),
        *((rule, "uniform") for rule in ff.RULES),
        *((rule, q) for rule in ("optimal", "equal", "lrt") for q in ("none", "additive")),
    ],
)
def test_twenty_sensors(race_released, rule, quantizer):
    """A unit of work is five calls, one at each rate."""
    calls = f"for pfa in {PFAS}: ff.analyze(net, {rule!r}, {quantizer}, pfa, threads=1)"
    race_released(calls, SETUP, 1, rounds=5)


@pytest.mark.parametrize("quantizer", ["none", "uniform"])
def test_roc(race_released, quantizer):
    call = f"ff.analyze(net, 'optimal', {quantizer}, np.geomspace(1e-12, 0.1, 100), threads=1)"
    race_released(call, SETUP, 1, rounds=5)


@pytest.mark.parametrize("quantizer", ["none", "uniform"])
def test_thousand_sensors(race_released, quantizer):
    calls = f"for pfa in (1e-3, 1e-12): ff.analyze(large, 'optimal', {quantizer}, pfa, threads=1)"
    race_released(calls, SETUP, 1, rounds=3)


@pytest.mark.parametrize("quantizer", ["none", "uniform"])
def test_ten_times_the_sensors(record, quantizer):
    seconds = []
    for sensors in (200, 2000, 20_000):
        net = ff.Network.random(sensors, snr_db=-5 * np.log10(sensors), rng=1)
        call = partial(ff.analyze, net, "optimal", QUANTIZERS[quantizer], 1e-3, threads=1)
        result, took = timed(call, 3 if sensors < 10_000 else 1)
        assert result.pfa_interval[1] <= 1.02 * result.pfa_interval[0]
        seconds.append(took)
    growth = np.max(np.divide(seconds[1:], seconds[:-1]))
    detail = "s: " + ", ".join(f"{each:.3g}" for each in seconds)
    record(growth, f"{growth:.1f}x the time", "12x at most", growth <= 12, detail)


def test_one_sensor(race):
    import sdr

    net = ff.Network(1, snr_db=3, complex_samples=True)
    ours, theirs = partial(ff.analyze, net, "linear", None), partial(sdr.p_d, 3, n_nc=10)
    assert ours(1e-6).pd == pytest.approx(theirs(1e-6))
    each = [(lambda f=f: [f(pfa) for pfa in PFAS], 5) for f in (ours, theirs)]
    race(each[0], {"sdr": each[1]}, 1, rounds=21)


def test_least_snr(race):
    import sdr

    ours = partial(ff.least_snr, ff.Network(1, complex_samples=True), "linear", None, 1e-6, pd=0.9)
    theirs = partial(sdr.min_snr, 0.9, 1e-6, n_nc=10)
    assert ours().snr_db == pytest.approx(theirs(), abs=2e-3)
    race((ours, 1), {"sdr": (theirs, 1)}, 3)


def test_both_rates_at_a_threshold(race):
    import gx2

    scales = ff.fusion_weights(NET, "linear")[0] * NET.noise_var
    thresholds = ff.analyze(NET, "linear", pfa=PFAS).threshold

    def theirs(t):
        return [gx2.cdf(t, scales, [10] * 20, h * 10 * NET.snr, 0, 0, side="upper") for h in (0, 1)]

    def ours(t):
        return ff.analyze(NET, "linear", threshold=t, threads=1)

    assert np.ravel(theirs(thresholds[0])) == pytest.approx([0.1, ours(thresholds[0]).pd], rel=1e-4)
    each = [(lambda f=f: [f(t) for t in thresholds], 5) for f in (ours, theirs)]
    race(each[0], {"gx2": each[1]}, 3)


@pytest.mark.parametrize(("sensors", "target"), [(20, 0.005), (10_000, 5)])
def test_exact_vote(record, sensors, target):
    net = ff.Network.random(sensors, snr_db=-5 * np.log10(sensors), rng=1)
    net = net.replace(loss=np.linspace(0, 0.1, sensors))  # so that they differ under H0 too
    seconds = timed(partial(ff.analyze, net, "majority", pfa=1e-3), 21 if sensors < 99 else 1)[1]
    record(seconds, f"{1e3 * seconds:.1f} ms", f"{1e3 * target:g} ms", seconds < target)


def test_exact_error(record):
    net = ff.Network(1, 0.14, sensors=20)
    errors = []
    for rule in ("linear-equal", "lrt"):  # for a Gaussian signal, both add the energies
        result = ff.analyze(net, rule, pfa=PFAS, assumed=net.replace(signal="gaussian"))
        truth = stats.ncx2.sf(stats.chi2.isf(PFAS, 200), 200, 28)
        errors.append(np.abs(result.pd / truth - 1).max())
    record(max(errors), f"{max(errors):.1e} from the closed form", "1e-3", max(errors) < 1e-3)


@pytest.mark.parametrize("quantizer", [None, QUANTIZERS["uniform"]], ids=["none", "uniform"])
@pytest.mark.parametrize("rule", ["optimal", "linear", "lrt"])
def test_importance(record, rule, quantizer):
    sample = partial(ff.simulate, NET, rule, quantizer, method="importance")
    seconds = timed(partial(sample, pfa=1e-9, rtol=0.02, trials=1e8, rng=1))[1]
    exact = ff.analyze(NET, rule, quantizer, 1e-9)
    runs = [sample(threshold=exact.threshold, trials=2e4, rng=seed) for seed in range(200)]
    covered = np.mean([run.pfa_interval[0] <= exact.pfa <= run.pfa_interval[1] for run in runs])
    figure = f"±2% in {seconds:.2f} s, {covered:.1%} of 200 cover"
    record(seconds, figure, "5 s, 90%", seconds < 5 and covered >= 0.9)
