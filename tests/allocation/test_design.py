"""`design`, and the inverse questions."""

import pickle

import numpy as np
import pytest
from naive import NETWORKS, assert_binomial
from scipy import optimize, stats

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

NET = NETWORKS["a"]


def check(design, budget):
    net = design.network
    assert design.power.sum() <= budget
    assert np.all(design.bits <= 0.5 * np.log2(1 + design.power * net.gain**2 / net.channel_noise))
    assert design.performance.pfa <= design.pfa
    assert design.performance.pd <= design.pd_bound


@pytest.mark.parametrize("pfa", [0.1, 1e-4])
def test_a_design_beats_the_paper_in_truth(pfa):
    design = ff.design(NET, 10, pfa)
    check(design, 10)
    paper = ff.analyze(NET, "optimal", ff.allocate(NET, 10, pfa).quantizer, pfa)
    assert design.performance.pd > 1.1 * paper.pd
    rates = design.performance
    seen = ff.simulate(NET, design.rule, design.quantizer, threshold=rates.threshold, rng=1)
    assert_binomial([seen.pfa, seen.pd], [rates.pfa, rates.pd], seen.trials)
    assert pickle.loads(pickle.dumps(design)) == design


@pytest.mark.parametrize("pfa", [0.9, 0.1, 1e-9])
def test_one_sensor_loses_nothing_with_one_bit(pfa):
    design = ff.design(ff.Network(1e-13, 2, gain=1, channel_noise=1e-13), 3e-13 * 1.01, pfa)
    assert design.performance.pd == pytest.approx(stats.ncx2.sf(stats.chi2.isf(pfa, 10), 10, 20))


def test_two_one_bit_sensors_against_a_search_of_their_edges():
    net, pfa = ff.Network([1, 2], [1.0, 0.8], gain=1, channel_noise=1), 1e-3
    first = np.geomspace(1e-8, 1 - 1e-9, 20_000)

    def pd(rate, sensor):
        return stats.ncx2.sf(stats.chi2.isf(rate, 10), 10, 10 * net.snr[sensor])

    both, either = first[first > pfa], first[first < pfa]
    best = max(
        np.max(pd(both, 0) * pd(pfa / both, 1)),
        np.max(1 - (1 - pd(either, 0)) * (1 - pd((pfa - either) / (1 - either), 1))),
    )
    design = ff.design(net, 6.5, pfa)
    check(design, 6.5)
    assert 0.97 * best < design.performance.pd <= best * (1 + 1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"snr": NET.snr * (np.arange(10) % 2), "gain": NET.gain * (np.arange(10) % 3 > 0)},
        {"snr": 0.2, "noise_var": 1e-15, "gain": 1},
        {"samples": 1, "complex_samples": True},
        {"samples": 10**6, "snr": NET.snr / 300},
        {"snr": NET.snr * 1000},
    ],
    ids=["zeros", "identical", "one sample", "long", "strong"],
)
def test_ordinary_extremes(changes):
    design = ff.design(NET.replace(**changes), 30, 0.01)
    check(design, 30)
    assert design.performance.pd > 0.5 * design.pd_bound


def test_the_least_budget():
    design = ff.design(NET, pd=0.35)
    check(design, np.inf)
    assert design.performance.pd >= 0.35
    assert ff.design(NET, 0.99 * design.power.sum()).performance.pd < 0.35


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (NET, {"pd": 0.9}, r"out of reach: the limit is 0\.4\d+ with any budget"),
        (NET, {"pd": 0.4, "budget": 1}, "out of reach.* budget=1"),
        (NET, {"pd": 0.05}, "pd must be above pfa"),
        (NET, {"budget": 0.01}, "the least that does is"),
        (NET.replace(gain=None), {}, "give the network gain"),
        (NET.replace(snr=0), {}, "snr is 0 at every sensor"),
    ],
)
def test_design_names_what_is_wrong(net, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.design(net, **options)


def test_a_saved_design_is_a_scenario(cli, example, tmp_path):
    path = tmp_path / "design.toml"
    designed = cli("design", example, "--budget", 5, "--pfa", 0.01, "--json", "--out", path).data
    (analyzed,) = cli("analyze", path, "--json").data["rows"]
    assert {
        key: designed["performance"][key] for key in ("threshold", "pd")
    }.items() <= analyzed.items()
    (simulated,) = cli("simulate", path, "--seed", 1, "--json").data["rows"]
    assert simulated["pd"] == pytest.approx(analyzed["pd"], abs=0.005)
    saved, original = ff.load_scenario(path), ff.load_scenario(example)
    assert (saved.network, saved.names) == (original.network, original.names)


@pytest.mark.parametrize(("pd", "pfa"), [(0.9, 1e-6), (0.2, 0.1), (1 - 1e-9, 0.01)])
def test_least_snr_against_chi_square(pd, pfa):
    threshold = stats.chi2.isf(pfa, 30)
    snr = optimize.brentq(lambda s: stats.ncx2.cdf(threshold, 30, 30 * s) - (1 - pd), 1e-3, 50)
    found = ff.least_snr(ff.Network(2, sensors=3), "linear", pfa=pfa, pd=pd)
    assert -1e-4 < found.snr_db - 10 * np.log10(snr) < 1.1e-3
    assert found.performance.pd >= pd


def test_least_snr_keeps_the_ratios():
    found = ff.least_snr(NET, "lrt", ff.UniformQuantizer(1, 1.0), pd=0.8)
    np.testing.assert_allclose(
        found.network.snr / found.network.snr.mean(), NET.snr / NET.snr.mean()
    )
    assert 0.8 <= found.performance.pd < 0.801


@pytest.mark.parametrize("snr", [0.05, 0.3, 100])
def test_least_samples_against_chi_square(snr):
    dof = 2 * np.arange(1, 10**4)
    reached = stats.ncx2.sf(stats.chi2.isf(0.01, dof), dof, dof * snr) >= 0.9
    found = ff.least_samples(ff.Network(1, snr, sensors=2), "linear-equal", pfa=0.01, pd=0.9)
    assert found.samples == 1 + np.argmax(reached)


def test_fewer_bits_need_more_samples():
    deviation = 20**0.5 * NET.noise_var
    low = 10 * NET.noise_var - 2 * deviation
    quantizers = [*(ff.UniformQuantizer(bits, 2.5 * deviation, low) for bits in (1, 2)), None]
    found = [ff.least_samples(NET, "lrt", quantizer, pd=0.9) for quantizer in quantizers]
    assert found[0].samples > found[1].samples > found[2].samples
    n, moved = found[0].samples, found[0].quantizer
    np.testing.assert_allclose((moved.low / NET.noise_var - n) / (2 * n) ** 0.5, -2)


def test_a_target_out_of_reach_is_said(cli, example):
    with pytest.raises(ff.InputError, match="out of reach at any SNR"):
        ff.least_snr(ff.Network(1), "linear-equal", ff.UniformQuantizer(1, 10), 1e-3, pd=0.5)
    (row,) = cli("least", "samples", example, "--pd", 0.6, "--rule", "linear", "--json").data[
        "rows"
    ]
    assert row["samples"] > 10
    assert 0.6 <= row["pd"] < 0.63


def test_a_design_for_a_tiny_pfa_keeps_much_of_the_unquantized_pd():
    design = ff.design(NETWORKS["c"], 20, 1e-9)
    check(design, 20)
    assert design.performance.pd > design.pd_bound / 3
