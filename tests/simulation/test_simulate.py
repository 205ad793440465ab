import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import naive
import numpy as np
import pytest
from naive import NETWORKS, REFERENCE, assert_binomial
from scipy import stats

import fastfuse as ff
from fastfuse.kernels.machine import PATHS

NET = NETWORKS["b"]
MIXED = ff.UniformQuantizer(
    [0, 1, 3, 7, 12, 24], [1, 0.5, 2, 0.6, 1.5, 2], [0, 0, 0.5, -0.1, 0.2, 0]
)
QUANTIZERS = [None, ff.AdditiveNoise([0, 1, 2.5, 3, 9, 1.2]), MIXED]


@pytest.mark.parametrize("rule", [rule for rule in ff.RULES if rule != "linear-printed"])
@pytest.mark.filterwarnings("ignore:the quantizer saturates")
def test_enumerated_reference(rule):
    cases = [case for case in REFERENCE["enumerated"] if case["rule"] == rule]
    thresholds = [case["threshold"] for case in cases]
    result = ff.simulate(
        NET, rule, ff.UniformQuantizer(3, 1.0), threshold=thresholds, trials=5e7, rng=1
    )
    for rate in ("pfa", "pd"):
        assert_binomial(getattr(result, rate), [case[rate] for case in cases], result.trials)


@pytest.mark.parametrize(
    ("method", "samples", "complex_samples"),
    [("auto", n, False) for n in (1, 2, 3, 4, 10, 11, 1000, 10**6)]
    + [("auto", 1, True), ("auto", 5, True), ("waveform", 1, False), ("waveform", 2, True)],
)
def test_body_and_tails_against_scipy(method, samples, complex_samples):
    net = ff.Network(1e-15, 3 / samples**0.5, samples, complex_samples=complex_samples)
    null, signal = naive.law(net, 0, 0), naive.law(net, 1, 0)
    tails = np.array([1e-6, 1e-5, 1e-3, 0.1, 0.5])
    thresholds = np.concatenate([f(tails) for law in (null, signal) for f in (law.isf, law.ppf)])
    result = ff.simulate(
        net, "linear-equal", threshold=thresholds, trials=2e7, rng=2, method=method
    )
    assert_binomial(result.pfa, null.sf(thresholds), result.trials)
    assert_binomial(result.pd, signal.sf(thresholds), result.trials)
    wrong = naive.law(net.replace(snr=1.01 * net.snr), 1, 0)
    with pytest.raises(AssertionError):  # the test sees a 1% error in SNR
        assert_binomial(result.pd, wrong.sf(thresholds), result.trials)


@pytest.mark.parametrize("quantizer", QUANTIZERS, ids=["none", "additive", "uniform"])
@pytest.mark.parametrize("rule", ff.RULES)
def test_every_rule_against_a_naive_simulation(rule, quantizer):
    trials, rng = 100_000 if rule == "lrt" else 400_000, np.random.default_rng(3)
    net = NET.replace(snr=3 * NET.snr)
    values = [naive.draw(net, rule, quantizer, h, trials, rng) for h in (0, 1)]
    for method in ("auto", "waveform"):
        result = ff.simulate(net, rule, quantizer, [0.5, 0.1, 0.01], 1e6, 4, method=method)
        for rate, s in zip((result.pfa, result.pd), values, strict=True):
            error = np.mean(s[:, None] > result.threshold, axis=0) - rate
            assert np.all(np.abs(error) < 4.5 * np.sqrt(rate * (1 - rate) * (1 / trials + 1e-6)))


@pytest.mark.parametrize(
    ("net", "rule", "quantizer"),
    [
        (NETWORKS["c"], "optimal", None),
        (NETWORKS["c"], "linear", ff.AdditiveNoise(1)),
        (ff.Network(1, 1, 1), "optimal", None),  # poles in the density
        (ff.Network(1, 1, 1), "linear", None),
        (ff.Network(1, 9, 1), "lrt", None),
        (ff.Network(1e-9, 1, 4), "linear", ff.AdditiveNoise(0)),  # an edge, not a tail
        (ff.Network([1e-15, 1e-12], 0.01, 10**6), "equal", None),
    ],
)
def test_a_continuous_statistic_hits_the_requested_pfa(net, rule, quantizer):
    pfa = np.r_[np.linspace(0.999, 0.05, 200), np.geomspace(0.05, 1e-5, 100)]
    result = ff.simulate(net, rule, quantizer, pfa, 1e7, 5)
    assert np.all(result.pfa <= pfa)
    assert np.all(pfa - result.pfa <= np.maximum(0.005 * pfa, np.sqrt(pfa * (1 - pfa) / 1e7)))


@pytest.mark.parametrize("method", ["auto", "waveform"])
@pytest.mark.parametrize("rule", ["linear-equal", "optimal", "lrt"])
def test_a_discrete_threshold_lies_between_values(rule, method):
    net, quantizer = ff.Network(0.01, 0.5, 4, sensors=5), ff.UniformQuantizer(2, 0.07)
    values, p0, p1 = naive.enumerate_codes(net, rule, quantizer)
    pfa = np.array([0.7, 0.3, 0.1, 0.01])
    result = ff.simulate(net, rule, quantizer, pfa, rng=6, method=method)
    assert np.abs(values[:, None] - result.threshold).min() > 1e-6 * np.ptp(values)
    above = values[:, None] > result.threshold
    assert_binomial(result.pfa, p0 @ above, result.trials)
    assert_binomial(result.pd, p1 @ above, result.trials)
    # The next value down would pass the request.
    below = np.array([values[values < threshold].max() for threshold in result.threshold])
    assert np.all(p0 @ (values[:, None] > below - 1e-9) > pfa - 4.5 * np.sqrt(pfa / 1e6))
    # A threshold on a value excludes that value, however the sum was rounded.
    on_values = ff.simulate(net, rule, quantizer, threshold=below, rng=6, method=method)
    np.testing.assert_array_equal(on_values.pfa, result.pfa)


def test_values_too_rare_for_the_pilot_are_resolved():
    net, quantizer = ff.Network(1, 2, sensors=2), ff.UniformQuantizer(1, 50)
    result = ff.simulate(net, "lrt", quantizer, 0.1, rng=1)
    assert_binomial(result.pd, 1 - stats.ncx2.cdf(50, 10, 20) ** 2, result.trials)


def test_intervals_are_clopper_pearson():
    result = ff.simulate(NET, threshold=[-1, 5, 1e9], trials=1000, rng=7)
    for i, rate in enumerate(result.pd):
        expected = stats.binomtest(round(rate * 1000), 1000).proportion_ci()
        assert [side[i] for side in result.pd_interval] == pytest.approx(list(expected))


@pytest.mark.parametrize("method", ["auto", "waveform"])
@pytest.mark.parametrize("quantizer", QUANTIZERS, ids=["none", "additive", "uniform"])
@pytest.mark.parametrize(("rule", "samples"), [("optimal", 10), ("lrt", 3), ("linear", 1)])
@pytest.mark.filterwarnings("ignore:the quantizer saturates")
def test_identical_on_every_path_and_thread_count(monkeypatch, rule, samples, quantizer, method):
    net, results = NET.replace(samples=samples, noise_var=NET.noise_var * 10 / samples), set()
    for threads, path in enumerate(PATHS * 2, 1):
        monkeypatch.setenv("FASTFUSE_SIMD", path)
        results.add(ff.simulate(net, rule, quantizer, [0.3, 0.01], 200_001, 8, threads, method))
    assert len(results) == 1


def test_seeds():
    def run(rng):
        return ff.simulate(NET, trials=1e4, rng=rng)

    generator = np.random.default_rng(9)
    assert run(9) == run(generator) != run(generator)
    assert run(9).seed == 9
    for first in (run(None), run(generator), run(np.random.SeedSequence(1).spawn(1)[0])):
        assert run(first.seed) == first


@pytest.mark.parametrize("rule", ff.RULES)
@pytest.mark.parametrize(
    "quantizer", [None, ff.AdditiveNoise(3, 2e-14), ff.UniformQuantizer(3, 2e-14)]
)
def test_zero_snr_detects_at_the_false_alarm_rate(rule, quantizer):
    result = ff.simulate(ff.Network(1e-15, 0, sensors=4), rule, quantizer, trials=1e5, rng=10)
    assert result.pd == pytest.approx(result.pfa, abs=4.5 * np.sqrt(2 * 0.09 / 1e5))
    assert np.isfinite(result.threshold)


@pytest.mark.parametrize("rule", ["linear-equal", "lrt"])
def test_ten_thousand_sensors(rule):
    net = ff.Network(1, 0.01, sensors=10_000)
    result = ff.simulate(net, rule, trials=4000, rng=11)
    pd = stats.ncx2.sf(stats.chi2.isf(0.1, 10**5), 10**5, 1000)
    assert result.pd == pytest.approx(pd, abs=0.04)
    quantized = ff.simulate(net, rule, ff.UniformQuantizer(5, 20), trials=4000, rng=11)
    assert quantized.pd == pytest.approx(pd, abs=0.04)


def test_lrt_where_the_laws_do_not_overlap():
    net = ff.Network(1, [100, 50], 1000)
    for quantizer in (None, ff.UniformQuantizer(3, 6e4), ff.UniformQuantizer(20, 6e4)):
        result = ff.simulate(net, "lrt", quantizer, trials=1e4, rng=12)
        assert result.pd == 1
        assert np.isfinite(result.threshold)


def test_warnings_say_what_to_change():
    with pytest.warns(ff.FastfuseWarning, match=r"raise trials to 1e\+08") as caught:
        ff.simulate(NET, pfa=1e-6, trials=1000)
    assert caught[0].filename == __file__
    with pytest.warns(ff.FastfuseWarning, match="saturates .*fitted.* half_range"):
        ff.simulate(NET, quantizer=ff.UniformQuantizer(3, 0.1), trials=1000)


def test_a_pfa_out_of_reach_is_not_missed_in_silence():
    with pytest.warns(ff.FastfuseWarning, match="nearly constant"):
        ff.simulate(ff.Network(1e-15, 1), "lrt", ff.AdditiveNoise(0), trials=1e4, rng=1)


def test_progress_reaches_the_total():
    seen = []
    ff.simulate(NET, trials=1e6, threads=2, progress=lambda *pair: seen.append(pair))
    assert seen == sorted(seen)
    assert seen[-1] == (10**6, 10**6)


def short_run(seed):
    energy = ff.energy(np.ones((3000, 1000)), threads=2).sum()
    return ff.simulate(NET, trials=5e5, rng=seed, threads=2), energy


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_from_threads_and_after_fork():
    expected = [short_run(seed) for seed in range(4)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(short_run, range(4))) == expected
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(short_run, range(4)).get(60) == expected


@pytest.mark.parametrize("options", ["trials=1e13", "method='waveform'"])
def test_ctrl_c_stops_it_promptly(interrupt, options):
    interrupt(f"ff.simulate(ff.Network.random(100, samples=10**8), {options})")
