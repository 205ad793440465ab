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
    assert design.performance.pd <= design.budget_bound <= design.pd_bound


@pytest.mark.parametrize("pfa", [0.1, 1e-4])
def test_a_design_beats_the_paper_in_truth(pfa):
    design = ff.design(NET, 10, pfa, gap=0.03)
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
    assert 0.999 * best < design.performance.pd <= best * (1 + 1e-6)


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
    design = ff.design(NET.replace(**changes), 30, 0.01, gap=0.03)
    check(design, 30)
    assert design.performance.pd > 0.5 * design.pd_bound


def test_the_least_budget():
    design = ff.design(NET, pd=0.35, time_limit=0)
    check(design, np.inf)
    assert design.performance.pd >= 0.35
    assert 0 < design.least_power_bound < design.power.sum()
    assert ff.design(NET, 0.99 * design.power.sum(), time_limit=0).performance.pd < 0.35


@pytest.mark.parametrize(
    ("net", "options", "message"),
    [
        (NET, {"pd": 0.9}, r"out of reach: the limit is 0\.4\d+ with any budget"),
        (NET, {"pd": 0.4, "budget": 1}, "out of reach.* budget=1"),
        (NET, {"pd": 0.05}, "pd must be above pfa"),
        (NET, {"budget": 0.01}, "the least that does is"),
        (NET.replace(gain=None), {}, "give the network gain"),
        (NET.replace(snr=0), {}, "snr is 0 at every sensor"),
        (NET.replace(loss=1), {}, "nothing arrives"),
        (NET, {"cells": "even"}, "cells"),
        (NET, {"gap": -1}, "gap must"),
        (NET, {"time_limit": -1}, "time_limit must"),
    ],
)
def test_design_names_what_is_wrong(net, options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.design(net, **options)


FEW = ff.Network.random(4, -2, rng=1)
KINDS = {
    "gaussian": {"signal": "gaussian"},
    "rayleigh": {"fading": ff.Rayleigh()},
    "uncertain": {"noise": ff.UncertainNoise(1)},
    "estimated": {"noise": ff.EstimatedNoise(20)},
    "links": {"bit_error": [0.02, 1, 0.1, 0], "loss": [0.3, 0, 0.1, 1]},
    "worst case": {"noise": ff.UncertainNoise(0.5, worst_case=True)},
    "shared": {"fading": ff.Rayleigh(shared=True)},
    "ensemble": {"fading": ff.Ensemble(np.random.default_rng(1).exponential(size=(20, 4)))},
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_network_is_designed_for(kind):
    net = FEW.replace(**KINDS[kind])
    design = ff.design(net, 4, 0.02, cells="free", gap=0.02, time_limit=None)
    check(design, 4)
    rates, fitted = design.performance, ff.ThresholdQuantizer.fitted(net, design.bits)
    assert rates.pd > ff.analyze(net, "lrt", fitted, 0.02).pd
    seen = ff.simulate(net, "lrt", design.quantizer, threshold=rates.threshold, trials=2e5, rng=1)
    assert_binomial([seen.pfa, seen.pd], [rates.pfa, rates.pd], seen.trials)
    if kind in ("shared", "ensemble"):
        assert design.status == "shared_fading"
    elif kind not in ("links", "worst case"):
        assert design.status == "optimal"


def test_the_bound_for_shared_gains_is_the_mean_of_those_for_each():
    rows = np.array([[2, 0, 1, 0.5], [0.1, 1, 1, 3]])
    design = ff.design(FEW.replace(fading=ff.Ensemble(rows)), 4, time_limit=None)
    told = [ff.design(FEW.replace(snr=FEW.snr * row), 4, cells="free") for row in rows]
    assert 0 < design.budget_bound - np.mean([each.performance.pd for each in told]) < 0.04


def test_shared_gains_are_rounded_up():
    """Equal Gaussian sensors that share a gain are best fused by summing their energies."""
    net = ff.Network(1, 0.5, 4, 1, 1, sensors=3, signal="gaussian", fading=ff.Rayleigh(shared=True))
    threshold = stats.chi2.isf(0.01, 12)
    best = stats.expon.expect(lambda gain: stats.chi2.sf(threshold / (1 + 0.5 * gain), 12))
    assert best < ff.design(net, 9.1, 0.01, time_limit=0).pd_bound < best + 0.06


def test_free_cells_are_no_worse_and_can_be_deployed():
    uniform, free = (
        ff.design(FEW, 30, 0.01, cells=cells, gap=0.03) for cells in ("uniform", "free")
    )
    assert isinstance(uniform.quantizer, ff.UniformQuantizer)
    assert uniform.performance.pd < free.performance.pd <= uniform.budget_bound
    assert pickle.loads(pickle.dumps(free)) == free
    detector = ff.Detector(FEW, free.rule, free.quantizer, free.pfa)
    noise = np.random.default_rng(1).normal(size=(100_000, 4, 10)) * FEW.noise_var[:, None] ** 0.5
    assert_binomial([detector.decide(noise).mean()], [free.performance.pfa], len(noise))


def test_the_bound_covers_more_bits_than_were_allowed():
    few = ff.design(FEW, 30, max_bits=1, time_limit=None)
    assert (few.bits.max(), few.status) == (1, "precision_limit")
    assert few.budget_bound >= ff.design(FEW, 30, cells="free", time_limit=0).performance.pd


def test_ctrl_c_stops_a_design_promptly(interrupt):
    interrupt("ff.design(ff.Network.random(30, rng=1), 30, 1e-3, gap=1e-4, time_limit=None)")


def test_several_budgets_are_compared(cli, example, tmp_path):
    plot = tmp_path / "power.svg"
    rows = cli("design", example, "--budget", "5,1", "--gap", 0.02, "--json", "--plot", plot).data
    large, small = rows["rows"]
    assert (large["budget"], small["budget"]) == (5, 1)
    assert small["paper_pd"] < small["pd"] <= small["budget_bound"] < large["pd"]
    assert large["paper_pd"] == cli("allocate", example, "--budget", 5, "--json").data["true_pd"]
    assert all(label in plot.read_text() for label in ("Design", "Bound within", "paper"))


def test_the_commands_take_the_networks_flags(cli, example):
    flags = [example, "--sensors", 3, "--budget", 2, "--json"]
    clean, lossy = (cli("design", *flags, "--loss", loss).data for loss in (0, 0.5))
    assert lossy["budget_bound"] < clean["performance"]["pd"]
    assert "ignores the network's loss" in cli("allocate", *flags, "--loss", 0.5).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budget", "2,5", "--pd", 0.4], "one budget"),
        (["--budget", "2,5", "--out", "never.toml"], "holds one design"),
        (["--budget", "2,x"], "must be numbers"),
        (["--budget", "5,1e-9"], "buys no whole bit"),
    ],
)
def test_several_budgets_are_checked(cli, example, flags, message):
    assert message in cli("design", example, *flags, code=2).stderr


@pytest.mark.parametrize("cells", ["uniform", "free"])
def test_a_saved_design_is_a_scenario(cli, example, tmp_path, cells):
    path, flags = tmp_path / "design.toml", ["--cells", cells, "--time-limit", 0]
    flags += ["--budget", 5, "--pfa", 0.01]
    designed = cli("design", example, *flags, "--json", "--out", path).data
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
