"""Simulated votes, links, randomised tests and assumed networks, against enumeration and SciPy."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from naive import assert_binomial
from scipy import stats
from test_real_signals import METHODS, assert_near

import fastfuse as ff
from fastfuse.model.criteria import criterion_of
from fastfuse.runs.api import compare
from fastfuse.runs.merge import merge
from fastfuse.runs.study import Settings

NET = ff.Network([1, 0.8, 1.3], [0.9, 1.5, 0.6], 4, bit_error=[0.1, 0, 0.03], loss=[0.2, 0.1, 0])
EDGES, LEVELS = [2.5, 4, 6, 9], [1, 3.1, 5.3, 7.7, 12.9]


def arriving(net, sensor, hypothesis, edges):
    """P(each code arrives), and last P(loss), over every pattern of flips."""
    nc, e = hypothesis * net.samples * net.snr[sensor], net.bit_error[sensor]
    below = stats.ncx2.cdf(np.array(edges) / net.noise_var[sensor], net.samples, nc + 1e-300)
    bits, p = len(edges).bit_length(), np.zeros(len(edges) + 1)
    for (code, sent), flips in itertools.product(
        enumerate(np.diff([0, *below, 1])), range(1 << bits)
    ):
        n = flips.bit_count()
        p[min(code ^ flips, len(edges))] += sent * e**n * (1 - e) ** (bits - n)
    return np.r_[p * (1 - net.loss[sensor]), net.loss[sensor]]


def enumerated(net, edges, terms, fuse=np.add):
    """Every value of S, and its probability under each hypothesis. `edges` has a row a sensor."""
    values, p = np.zeros(1), np.ones((2, 1))
    for i in range(net.sensors):
        own = np.array([arriving(net, i, h, edges[i]) for h in (0, 1)])
        values = fuse.outer(values, np.r_[terms[i], 0]).ravel()
        p = (p[:, :, None] * own[:, None]).reshape(2, -1)
    return values, p


def rates(values, p, threshold, tie=0):
    tied = np.isclose(values, values[values <= threshold].max(initial=-np.inf), 1e-12, 0)
    return p @ ((values > threshold) + tie * tied)


def ratios(net, edges):
    laws = [[arriving(net, i, h, edges)[:-1] for h in (0, 1)] for i in range(net.sensors)]
    return [np.log(signal / null) for null, signal in laws]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rule", ["linear-equal", "lrt", "lrt, unaware of the link"])
@pytest.mark.parametrize("uniform", [False, True])
def test_flips_and_losses(method, rule, uniform):
    edges, levels = ([3, 6, 9], [1.5, 4.5, 7.5, 10.5]) if uniform else (EDGES, LEVELS)
    quantizer = ff.UniformQuantizer(2, 6) if uniform else ff.ThresholdQuantizer(edges, levels)
    assumed = NET.replace(bit_error=0, loss=0) if "unaware" in rule else NET
    terms = [levels] * 3 if rule == "linear-equal" else ratios(assumed, edges)
    law = enumerated(NET, [edges] * 3, terms)
    thresholds = np.quantile(law[0], [0.2, 0.6, 0.9]) + 1e-6
    options = {"threshold": thresholds, "rng": 1, "method": method, "assumed": assumed}
    found = ff.simulate(NET, rule.split(",")[0], quantizer, trials=1e5, **options)
    assert_near(found, *np.transpose([rates(*law, t) for t in thresholds]))


@pytest.mark.parametrize("bits", [7, 24])
def test_flips_in_long_codes(bits):
    """With all bits flipped, a report is mirrored in the middle of the range."""
    net, quantizer = ff.Network(1, 1, 4, bit_error=1), ff.UniformQuantizer(bits, 16)
    found = ff.simulate(net, "linear-equal", quantizer, threshold=26, trials=1e5, rng=1)
    assert_binomial([found.pfa, found.pd], [stats.chi2.cdf(6, 4), stats.ncx2.cdf(6, 4, 4)], 10**5)


def test_many_edges(simd):
    edges = np.linspace(0.1, 30, 300)
    options = {"threshold": 60.5, "trials": 1e5, "rng": 1}
    found = ff.simulate(
        ff.Network(1, 1, 4), "linear-equal", ff.ThresholdQuantizer(edges), **options
    )
    assert_binomial(found.pfa, stats.chi2.sf(edges[60], 4), 10**5)


@pytest.mark.parametrize("method", ["auto", "waveform"])
def test_a_users_rule_gets_what_arrives(method):
    quantizer, truth = (
        ff.ThresholdQuantizer(EDGES, LEVELS),
        NET.replace(noise_var=1.4, loss=[1, 0.5, 0.5]),
    )
    options = {"rng": 1, "method": method, "assumed": NET, "randomize": True}
    found = ff.simulate(truth, lambda reports: reports.max(), quantizer, 0.3, 3e5, **options)
    believed, true = (
        enumerated(net, [EDGES] * 3, [LEVELS] * 3, np.maximum) for net in (NET, truth)
    )
    assert_binomial(rates(*believed, found.threshold, found.tie)[0], 0.3, 300_000)
    assert_near(found, *rates(*true, found.threshold, found.tie))


@pytest.mark.parametrize("method", METHODS)
def test_a_randomised_test_meets_any_pfa(method):
    pfa, quantizer = np.array([0.9, 0.3, 0.05, 0.002]), ff.ThresholdQuantizer([7])
    found = ff.simulate(NET, "lrt", quantizer, pfa, 2e5, 1, method=method, randomize=True)
    np.testing.assert_allclose(found.pfa, pfa, rtol=1e-9)
    law = enumerated(NET, [[7]] * 3, ratios(NET, [7]))
    truth = [rates(*law, *point) for point in zip(found.threshold, found.tie, strict=True)]
    assert_near(found, *np.transpose(truth))
    exact = ff.analyze(NET, "lrt", quantizer, pfa, randomize=True)
    np.testing.assert_allclose(found.pd, exact.pd, rtol=0.15 if method != "importance" else 0.03)
    assert np.all(found.pd > pfa)


@pytest.mark.parametrize("method", ["auto", "importance"])
def test_a_continuous_statistic_is_randomised_only_at_an_atom(method):
    net = ff.Network(1, 1, 4, loss=0.5)
    found = ff.simulate(net, "linear", None, [0.1, 0.7], 1e5, 1, method=method, randomize=True)
    assert found.tie[0] == 0
    assert (found.pfa[1], found.tie[1]) == pytest.approx((0.7, 0.4), abs=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_wrong_noise_level_costs_false_alarms(method):
    assumed = ff.Network(1, None, 5, sensors=2)
    net = assumed.replace(noise_var=1.3, snr=1)
    found = ff.simulate(net, "linear-equal", None, 0.01, 2e5, 1, method=method, assumed=assumed)
    assert stats.chi2.sf(found.threshold, 10) == pytest.approx(0.01, rel=0.1)
    level = found.threshold / 1.3
    assert_near(found, stats.chi2.sf(level, 10), stats.ncx2.sf(level, 10, 10))


def test_assuming_the_truth_changes_nothing():
    assert ff.simulate(NET, "lrt", ff.ThresholdQuantizer(EDGES), rng=1, assumed=NET) == ff.simulate(
        NET, "lrt", ff.ThresholdQuantizer(EDGES), rng=1
    )


def voted(net, k, level, unit=None):
    edges = (level * net.samples * (net.noise_var if unit is None else unit))[:, None]
    return rates(*enumerated(net, edges, [[0, 1]] * net.sensors), k - 0.5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pfa", [0.25, [0.3, 0.2, 0.25]])
@pytest.mark.parametrize(("rule", "k"), [("or", 1), ("majority", 2), ("and", 3), (ff.Vote(2), 2)])
def test_votes(rule, k, pfa, method):
    found = ff.simulate(NET, rule, None, pfa, 1e5, 1, method=method)
    truth = np.transpose([voted(NET, k, level) for level in np.ravel(found.threshold)])
    np.testing.assert_allclose(truth[0], pfa, rtol=1e-6)
    assert_near(found, *truth)


def test_a_vote_with_a_liar_and_a_wrong_noise_level():
    assumed, levels = NET.replace(noise_var=1, bit_error=0), np.array([2.0, -1, 0.7])
    for net in (NET, NET.replace(bit_error=[1, 0, 0.5])):
        found = ff.simulate(net, "2-of-m", threshold=levels, trials=1e5, rng=1, assumed=assumed)
        assert_near(found, *np.transpose([voted(net, 2, t, np.ones(3)) for t in levels]))


@pytest.mark.parametrize("pfa", [0.1, np.linspace(0.01, 0.99, 50)])
def test_a_vote_of_many_sensors_is_binomial(simd, pfa):
    found = ff.simulate(ff.Network(1, 0.05, 4, sensors=700), "300-of-m", None, pfa, 5001, 1)
    local = stats.chi2.sf(4 * found.threshold, 4), stats.ncx2.sf(4 * found.threshold, 4, 0.2)
    assert_binomial([found.pfa, found.pd], stats.binom.sf(299, 700, local), 5001)


def test_a_rare_vote():
    net = ff.Network(1, 1, 1, complex_samples=True, sensors=24)
    found = ff.simulate(net, "12-of-m", None, 1e-12, 2e4, 1, method="importance")
    assert_near(found, 1e-12, stats.binom.sf(11, 24, stats.ncx2.sf(2 * found.threshold, 2, 2)))


def test_a_vote_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match=r"floor of 0\.10"):
        ff.simulate(NET, "or", pfa=0.01)
    with pytest.raises(ValueError, match="takes no quantizer"):
        ff.simulate(NET, "or", ff.UniformQuantizer(1))


FADED = NET.replace(fading=(ff.Rayleigh(shared=True), ff.Fading(stats.uniform(0.5))))
WRONG = NET.replace(noise_var=1)
RUNS = [
    (FADED, "majority", None, [0.1], "auto", WRONG, False),
    (FADED, "majority", None, [0.2, 0.1], "auto", None, False),
    (NET, "majority", None, [0.2, 0.1], "importance", None, False),
    (FADED, "lrt", ff.ThresholdQuantizer(EDGES), [0.1], "waveform", WRONG, True),
    (NET, "lrt", ff.ThresholdQuantizer(EDGES), [0.1], "importance", WRONG, True),
]


@pytest.mark.parametrize("run", RUNS)
def test_resuming_executors_and_shards_change_nothing(run, tmp_path):
    net, rule, quantizer, pfa, method, assumed, randomize = run
    options = {"rng": 1, "method": method, "assumed": assumed, "randomize": randomize}
    whole = ff.simulate(net, rule, quantizer, pfa, 30_000, **options)
    with ThreadPoolExecutor(2) as pool:
        for trials in (7777, 30_000):
            kept = {"checkpoint": tmp_path / "run", "executor": pool}
            resumed = ff.simulate(net, rule, quantizer, pfa, trials, **options, **kept)
    parts = [tmp_path / f"part{shard}" for shard in range(3)]
    for shard, path in enumerate(parts):
        settings = Settings(30_000, 1, checkpoint=path, shard=(shard, 3))
        criterion = criterion_of(pfa, None, randomize)
        compare(net, [rule], quantizer, criterion, method, settings, assumed).run()
    assert whole == resumed == merge(parts)[1][0].performance


@pytest.mark.parametrize(
    "change", [{"assumed": None}, {"assumed": NET.replace(noise_var=1.1)}, {"randomize": False}]
)
def test_a_checkpoint_knows_what_was_assumed_and_randomised(change, tmp_path):
    options = {"trials": 1e4, "checkpoint": tmp_path / "run", "assumed": WRONG, "randomize": True}
    ff.simulate(NET, "lrt", ff.ThresholdQuantizer(EDGES), **options)
    with pytest.raises(ValueError, match="is from another"):
        ff.simulate(NET, "lrt", ff.ThresholdQuantizer(EDGES), **options | change)
