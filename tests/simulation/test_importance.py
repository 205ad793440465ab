"""Importance sampling, and stopping by precision."""

import naive
import numpy as np
import pytest
from naive import NETWORKS, REFERENCE
from scipy import stats

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

NET = NETWORKS["b"]


def sample(*detector, **options):
    return ff.simulate(*detector, **{"method": "importance", "trials": 1e5, "rng": 1} | options)


def check(result, rate, reference, within=0.1):
    """The reference is within 4.5 standard errors, and those are small."""
    estimate, (low, high) = getattr(result, rate), getattr(result, f"{rate}_interval")
    assert np.all(np.abs(estimate - reference) <= (high - low) / 2 * 4.5 / 1.96)
    assert np.all(high - low <= within * estimate)


@pytest.mark.parametrize("case", REFERENCE["enumerated"][1::2], ids=lambda case: case["rule"])
def test_enumerated_reference(case):
    result = sample(NET, case["rule"], ff.UniformQuantizer(3, 1.0), threshold=case["threshold"])
    check(result, "pfa", case["pfa"])
    check(result, "pd", case["pd"])


@pytest.mark.parametrize(("sensors", "samples"), [(1, 1), (5, 2), (300, 10), (3, 10**6)])
def test_against_chi_square(sensors, samples):
    dof, pfa = sensors * samples, np.array([0.99, 0.1, 1e-9, 1e-30])
    net = ff.Network(1e-15, 9 / dof**0.5, samples, sensors=sensors)
    result = sample(net, "linear-equal", pfa=pfa, trials=3e4 if sensors > 100 else 1e5)
    threshold = result.threshold / 1e-15
    assert np.all((0.99 * pfa < result.pfa) & (result.pfa <= pfa))
    check(result, "pfa", stats.chi2.sf(threshold, dof), 0.15)
    pd, pmiss = (tail(threshold, dof, 9 * dof**0.5) for tail in (stats.ncx2.sf, stats.ncx2.cdf))
    # SciPy's greater tail is rounded by more than these intervals are wide.
    check(result, "pd", np.where(pd < 0.5, pd, 1 - pmiss), 0.15)
    check(result, "pmiss", np.where(pd < 0.5, 1 - pd, pmiss), 0.15)


@pytest.mark.parametrize(
    "quantizer",
    [None, ff.AdditiveNoise(1), ff.UniformQuantizer([0, 2, 4, 7, 12, 24], 30 * NET.noise_var)],
    ids=["none", "additive", "uniform"],
)
@pytest.mark.parametrize("rule", ["optimal", "equal", "linear", "lrt"])
def test_it_checks_the_exact_engine(rule, quantizer):
    result = sample(NET, rule, quantizer, 1e-12)
    exact = ff.analyze(NET, rule, quantizer, threshold=result.threshold, rtol=0.05)
    check(result, "pfa", exact.pfa)
    check(result, "pd", exact.pd)


def test_intervals_cover_and_the_estimate_is_unbiased():
    net = ff.Network(1, 1, 4)  # one sensor, so that the heavy quadratic tail has a closed form
    energy, (w, b) = stats.chi2.isf(1e-9, 4), naive.weights(net, "optimal", 0)
    threshold = (w * (energy - b) ** 2).item()
    results = [sample(net, threshold=threshold, trials=2000, rng=seed) for seed in range(100)]
    assert sum(r.pfa_interval[0] <= 1e-9 <= r.pfa_interval[1] for r in results) >= 88
    assert stats.ttest_1samp([r.pfa for r in results], 1e-9).pvalue > 1e-4


def test_a_discrete_threshold_lies_between_values():
    net, quantizer = ff.Network(0.01, 0.5, 4, sensors=5), ff.UniformQuantizer(2, 0.1)
    values, p0, _ = naive.enumerate_codes(net, "linear-equal", quantizer)
    result = sample(net, "linear-equal", quantizer, [1e-7, 1e-30])
    assert np.abs(values[:, None] - result.threshold).min() > 1e-12
    exact = ff.analyze(net, "linear-equal", quantizer, [1e-7, 1e-30])
    np.testing.assert_allclose(p0 @ (values[:, None] > result.threshold), exact.pfa, rtol=1e-6)
    assert result.pfa == pytest.approx(exact.pfa, rel=0.05, abs=0)


def test_threads_and_other_points_change_nothing(simd):
    alone = sample(NET, pfa=1e-9, threads=1, trials=50_001)
    assert sample(NET, pfa=1e-9, threads=3, trials=50_001) == alone
    assert sample(NET, pfa=[1e-3, 1e-9], trials=50_001).pd[1] == alone.pd


@pytest.mark.parametrize(("method", "pfa"), [("auto", [0.1, 0.02]), ("importance", 1e-9)])
def test_stopping_by_precision(method, pfa):
    options = {"pfa": pfa, "method": method, "rng": 2}
    result = ff.simulate(NET, rtol=0.02, trials=1e12, threads=1, **options)
    reach = [
        np.max(np.abs(np.array(getattr(result, f"{rate}_interval")) / getattr(result, rate) - 1))
        for rate in ("pfa", "pd")
    ]
    assert 0.02 / 1.25 < max(reach) <= 0.02
    assert ff.simulate(NET, rtol=0.02, trials=1e12, threads=5, **options) == result
    assert ff.simulate(NET, trials=result.trials, **options) == result


def test_the_cap_on_trials_is_not_hit_in_silence():
    with pytest.warns(ff.FastfuseWarning, match="rtol=0.001 was not reached"):
        assert ff.simulate(NET, rtol=1e-3, trials=50_000).trials == 50_000
