"""Signals, fading and noise against published and independent values."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastfuse as ff

REFERENCE = json.loads((Path(__file__).parents[1] / "reference-fading.json").read_text())


def lone(row, **changes):
    model = eval(f"dict({row['network']})", {name: getattr(ff, name) for name in ff.__all__})
    return ff.Network(1, samples=row["samples"], snr_db=row["snr_db"], **model | changes)


@pytest.mark.parametrize("row", REFERENCE["one_sensor"]["rows"], ids=lambda row: row["network"])
def test_one_sensor(row):
    result = ff.analyze(lone(row), "linear-equal", pfa=row["pfa"])
    assert (result.threshold, result.pd) == pytest.approx((row["threshold"], row["pd"]), rel=2e-5)


@pytest.mark.parametrize("row", REFERENCE["swerling"]["rows"], ids=lambda row: str(row["case"]))
def test_swerling(row):
    fading, size = ff.Swerling(row["case"]), {key: row[key] for key in ("samples", "snr_db")}
    net = ff.Network(1, complex_samples=True, fading=fading, **size)
    assert ff.analyze(net, "lrt", pfa=row["pfa"]).pd == pytest.approx(row["pd"], abs=1e-4)


@pytest.mark.parametrize(
    ("index", "fading"),
    [(2, ff.Rice(3.06)), (3, ff.Nakagami(1.53)), (4, (ff.Rayleigh(), ff.Shadowing(6.12)))],
)
def test_the_reference_tells_two_percent_of_a_parameter(index, fading):
    row = REFERENCE["one_sensor"]["rows"][index]
    result = ff.analyze(lone(row, fading=fading), "linear-equal", pfa=row["pfa"])
    assert result.pd != pytest.approx(row["pd"], rel=2e-4)


def test_a_deep_miss_under_rayleigh_fading():
    """With one complex sample, a faded signal is a Gaussian one."""
    net = ff.Network(1, 3e3, 1, complex_samples=True, sensors=3, fading=ff.Rayleigh())
    for rule in ("linear", "lrt"):
        result = ff.analyze(net, rule, pfa=1e-2)
        miss = stats.chi2.cdf(stats.chi2.isf(1e-2, 6) / 3001, 6)
        assert result.pmiss_interval[0] < miss < min(result.pmiss_interval[1], 1e-8)
        assert result.pmiss == pytest.approx(miss, rel=1e-4)


def test_the_snr_wall():
    wall = 10**0.1 - 10**-0.1
    net = ff.Network(1, 1.02 * wall, noise=ff.UncertainNoise(1, worst_case=True))
    assert ff.least_samples(net, "linear", pd=0.9).samples > 10**5
    with pytest.raises(ff.InputError, match=r"the limit is 0, .* SNR wall, at -3.329 dB"):
        ff.least_samples(net.replace(snr=0.98 * wall), "linear", pd=0.9)
    needed = ff.least_snr(net.replace(samples=10**9), "linear", pd=0.9).snr_db
    assert needed == pytest.approx(10 * np.log10(wall), abs=0.005)


def test_losses_limit_any_snr():
    with pytest.raises(ff.InputError, match=r"the limit is 0.75, .* losses"):
        ff.least_snr(ff.Network(1, sensors=2, loss=0.5), "or", pfa=0.01, pd=0.9)


def test_a_cfar_threshold_does_not_depend_on_the_noise():
    nets = [ff.Network(v, 1, 8, sensors=3, noise=ff.EstimatedNoise(16)) for v in (1e-6, 50)]
    low, high = (ff.analyze(net, "linear-weighted", pfa=1e-4) for net in nets)
    assert (low.threshold, low.pd) == pytest.approx((high.threshold, high.pd), rel=1e-5)
    level = ff.analyze(nets[0], "or", pfa=1e-4).threshold
    assert 1 - stats.f.cdf(level, 8, 16) ** 3 == pytest.approx(1e-4, rel=1e-6)


def test_a_wrong_noise_level_costs_false_alarms():
    assumed = ff.Network(1, sensors=4)
    net = ff.Network(1.2, 1, sensors=4)
    result = ff.analyze(net, "linear-equal", pfa=1e-3, assumed=assumed)
    assert result.pfa == pytest.approx(stats.chi2.sf(stats.chi2.isf(1e-3, 40) / 1.2, 40), rel=1e-4)
    found = ff.least_samples(net, "linear-equal", pfa=1e-3, pd=0.99, assumed=assumed)
    assert found.performance.pfa > 1e-2
    with pytest.raises(ff.InputError, match="assumed must have the network's sensors, 4; got 1"):
        ff.analyze(net, assumed=ff.Network(1, 1))


def test_the_papers_formula_takes_the_mean_snr_and_says_so():
    net = ff.Network(1, 0.2, sensors=3, fading=ff.Shadowing(4), loss=0.1)
    with pytest.warns(ff.FastfuseWarning, match="ignores the network's fading, loss"):
        result = ff.analyze(net, method="gaussian")
    mean = ff.Network(1, 0.2 * stats.lognorm(0.4 * np.log(10)).mean(), sensors=3)
    assert result.pd == pytest.approx(ff.analyze(mean, method="gaussian").pd)


@pytest.mark.parametrize("shift", [0.1, 0.3, 1 / 3, 2.7])
def test_a_shifted_discrete_gain_keeps_its_probabilities(shift):
    k, threshold = np.arange(40), stats.chi2.isf(0.01, 10)
    pd = stats.poisson.pmf(k, 1.5) @ stats.ncx2.sf(threshold, 10, 10 * (k + shift))
    for law in (stats.poisson(1.5, shift), stats.poisson(mu=1.5, loc=shift)):
        found = ff.analyze(ff.Network(1, 1, fading=ff.Fading(law)), "linear", pfa=0.01)
        assert found.pd == pytest.approx(pd, rel=1e-7)


def test_a_density_that_does_not_add_up_is_refused():
    class Half(stats.rv_continuous):
        def _pdf(self, x):
            return np.exp(-x) / 2

        def _ppf(self, q):
            return -np.log1p(-q)

    with pytest.raises(ff.InputError, match=r"adds up to 0\.5"):
        ff.analyze(ff.Network(1, 1, fading=ff.Fading(Half(a=0)())))
