import copy
import dataclasses
import pickle

import naive
import numpy as np
import pytest
from naive import NETWORKS, REFERENCE
from scipy import stats

import fastfuse as ff

NET = NETWORKS["b"]
QUANTIZERS = [None, ff.AdditiveNoise(0), ff.UniformQuantizer([0, 1, 2, 3, 8, 24], np.arange(1, 7))]


@pytest.mark.parametrize("case", REFERENCE["gaussian"])
def test_gaussian_analysis_matches_the_reference(case):
    bits = case["additive_bits"]
    detector = (
        NETWORKS[case["network"]],
        case["rule"],
        bits and ff.AdditiveNoise(bits, case["half_range"]),
    )
    for point in ("pfa", "threshold"):
        result = ff.analyze(*detector, method="gaussian", **{point: case[point]})
        expected = [case["threshold"], case["pfa"], case["pd"]]
        assert [result.threshold, result.pfa, result.pd] == pytest.approx(expected, rel=1e-12)
        assert result.pd_interval is None


@pytest.mark.parametrize("complex_samples", [False, True])
@pytest.mark.parametrize("quantizer", QUANTIZERS)
@pytest.mark.parametrize("rule", naive.WEIGHTED_RULES)
def test_weights_and_moments_match_the_formulas(rule, quantizer, complex_samples):
    net = NET.replace(complex_samples=complex_samples)
    q = naive.step(net, quantizer) ** 2 / 12
    heard = quantizer.bits > 0 if isinstance(quantizer, ff.UniformQuantizer) else True
    weights, centers = ff.fusion_weights(net, rule, quantizer)
    expected_weights, expected_centers = naive.weights(net, rule, q)
    np.testing.assert_allclose(weights, expected_weights * heard, rtol=1e-13)
    assert centers == (None if expected_centers is None else pytest.approx(expected_centers))
    pd = ff.analyze(net, rule, quantizer, 0.01, method="gaussian").pd
    assert pd == pytest.approx(stats.norm.sf(naive.beta(net, rule, q, 0.01, heard)), rel=1e-10)


@pytest.mark.parametrize("rule", naive.WEIGHTED_RULES)
def test_without_signal_the_formula_detects_at_the_false_alarm_rate(rule):
    assert ff.analyze(NET.replace(snr=0), rule, method="gaussian").pd == pytest.approx(0.1)


def test_random_network_is_the_papers_set_up():
    net = ff.Network.random(20, rng=1)
    for name in ("noise_var", "snr", "gain", "channel_noise"):
        np.testing.assert_allclose(getattr(net, name), getattr(NETWORKS["c"], name), rtol=1e-12)


def test_rules_without_snr():
    net = ff.Network([1.0, 2.0])
    assert ff.fusion_weights(net, "linear-weighted")[0] == pytest.approx([1 / 20, 1 / 40])
    with pytest.raises(ff.InputError, match=r"'optimal' needs the sensors' SNR"):
        ff.fusion_weights(net, "optimal")


@pytest.mark.parametrize(
    "value", [NET, *QUANTIZERS[1:], ff.simulate(NET, pfa=[0.1, 0.2], trials=1e4)]
)
def test_records_are_immutable_values(value):
    for twin in (value, pickle.loads(pickle.dumps(value)), copy.deepcopy(value)):
        assert twin == value
        assert hash(twin) == hash(value)
        assert repr(twin).startswith(type(value).__name__)
        for name, field in vars(twin).items():
            with pytest.raises(dataclasses.FrozenInstanceError):
                setattr(twin, name, 1)
            assert not (isinstance(field, np.ndarray) and field.flags.writeable)


def test_a_network_keeps_its_own_copy():
    variances = np.ones(3)
    net = ff.Network(variances)
    variances[0] = 5
    assert net == ff.Network(1, sensors=3) != ff.Network(variances)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: ff.Network([1, 1, 1, -0.2]),
            "noise_var must be positive and finite; sensor 3 has -0.2",
        ),
        (lambda: ff.Network(1, snr=[1, np.nan]), "snr .* sensor 1 has nan"),
        (lambda: ff.Network([1, 2], snr=[1, 2, 3]), "snr .* 2 sensors; got 3"),
        (lambda: ff.Network([[1, 2]]), r"noise_var .* shape \(1, 2\)"),
        (lambda: ff.Network([]), "noise_var .* non-empty"),
        (lambda: ff.Network("1"), "noise_var must be a real number"),
        (lambda: ff.Network([1, [2]]), "noise_var must be a real number"),
        (lambda: ff.Network(1, snr=1, snr_db=0), "not both"),
        (lambda: ff.Network(1, samples=2.5), "samples .* 2.5"),
        (lambda: ff.Network(1, samples=10**400), "samples must be between"),
        (lambda: ff.Network(np.ones(100_001)), "at most 100,000"),
        (lambda: ff.Network.random(10**12), "sensors must be between"),
        (lambda: ff.UniformQuantizer(2.5), "bits must be whole.* 2.5"),
        (lambda: ff.UniformQuantizer(25), "bits .* 25"),
        (lambda: ff.AdditiveNoise(1, 0), "half_range .* 0"),
        (lambda: ff.simulate(NET, "optimol"), "did you mean 'optimal'"),
        (lambda: ff.simulate(NET, pfa=1), "pfa .* 1"),
        (lambda: ff.simulate(NET, pfa=[0.1, np.nan]), "pfa .* entry 1 has nan"),
        (lambda: ff.simulate(NET, pfa=0.1, threshold=3), "not both"),
        (lambda: ff.simulate(NET, quantizer=ff.UniformQuantizer(0)), "all are censored"),
        (lambda: ff.simulate(NET, quantizer=ff.UniformQuantizer([1, 2])), "bits .* 6 sensors"),
        (lambda: ff.simulate(NET, quantizer=3), "quantizer must be"),
        (lambda: ff.simulate(NET, trials=0), "trials .* 0"),
        (lambda: ff.simulate(NET, trials=1e18), "trials .* 1e"),
        (lambda: ff.simulate(NET, threads=0), "threads .* 0"),
        (lambda: ff.simulate(NET, rng=-1), "rng .* -1"),
        (lambda: ff.simulate(NET, method="wave"), "did you mean 'waveform'"),
        (lambda: ff.simulate("net"), "net must be a Network"),
        (lambda: ff.fusion_weights(NET, "lrt"), "no weights"),
        (lambda: ff.analyze(NET, "lrt", method="gaussian"), "no Gaussian analysis"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ff.InputError, match=message):
        call()
