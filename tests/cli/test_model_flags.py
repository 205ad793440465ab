"""Fading, noise, links, edges, votes and assumptions on the command line."""

import runpy

import numpy as np
import pytest
from scipy import optimize, stats

import fastfuse as ff
from fastfuse.io.quantizers import make_quantizer
from fastfuse.model.description import make_network

FILE = """[network]
noise_var = [1, 2, 1.5]
snr_db = [0, -2, 1]
fading = "nakagami:2"
[quantizer]
model = "fitted"
bits = [2, 1, 2]
"""
NET = ff.Network([1, 2, 1.5], snr_db=[0, -2, 1], fading=ff.Nakagami(2))


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.toml").write_text(FILE)
    (tmp_path / "belief.toml").write_text("[network]\nnoise_var = 1\nsnr = 1\nsensors = 3")
    return lambda line, code=0: cli(*line.split(), code=code)


def scenario_in(data):
    return make_network(data["scenario"]["network"]), make_quantizer(data["scenario"]["quantizer"])


def test_a_first_question_needs_no_file(run):
    (row,) = run("least snr --samples 10 --complex --pd 0.9 --pfa 1e-6 --json").data["rows"]
    level = stats.chi2.isf(1e-6, 20)
    true = optimize.brentq(lambda db: stats.ncx2.sf(level, 20, 20 * 10 ** (db / 10)) - 0.9, 0, 9)
    assert row["snr_db"] == pytest.approx(true, abs=1e-3)


def test_without_a_file_only_rules_that_differ_are_shown(run):
    (row,) = run("analyze --snr-db 5 --signal gaussian --pfa 0.01 --json").data["rows"]
    assert row["pd"] == pytest.approx(stats.chi2.sf(row["threshold"] / (1 + 10**0.5), 10), 1e-3)
    rows = run("analyze --sensors 4 --snr-db -3 --json").data["rows"]
    every = run("analyze --sensors 4 --snr-db -3 --rule all --json").data["rows"]
    assert (len(rows), len(every)) == (3, len(ff.RULES))
    assert {round(row["pd"], 4) for row in rows} == {round(row["pd"], 4) for row in every}


def test_edges_are_fitted_once_the_flags_have_changed_the_network(run):
    flags = "--sensors 4 --samples 30 --fading rice:3+shadowing:4 --noise estimated:50 --loss 0.1"
    data = run(f"analyze net.toml --rule lrt {flags} --json").data
    net = ff.Network(
        [1, 2, 1.5, 1],
        snr_db=[0, -2, 1, 0],
        samples=30,
        fading=[ff.Rice(3), ff.Shadowing(4)],
        noise=ff.EstimatedNoise(50),
        loss=0.1,
    )
    assert scenario_in(data) == (net, ff.ThresholdQuantizer.fitted(net, [2, 1, 2, 2]))


@pytest.mark.parametrize(
    ("flags", "quantizer"),
    [
        ("--edges 9,20", ff.ThresholdQuantizer([9, 20])),
        ("--local-pfa 0.1", ff.ThresholdQuantizer.from_pfa(NET, 0.1)),
        ("--quantizer uniform --half-range 20", ff.UniformQuantizer([2, 1, 2], 20)),
    ],
)
def test_another_quantizer_keeps_what_it_can(run, flags, quantizer):
    data = run(f"analyze net.toml {flags} --json").data
    assert scenario_in(data)[1] == quantizer
    bare = isinstance(quantizer, ff.ThresholdQuantizer)
    assert [row["rule"] for row in data["rows"]] == [
        *(["linear-equal", "lrt"] if bare else ff.RULES)
    ]


@pytest.mark.parametrize("command", ["analyze", "simulate --seed 1 --trials 2e5"])
def test_votes_stand_beside_other_rules_with_their_local_pfa(run, command):
    line = f"{command} net.toml --rule or,3-of-m,lrt --pfa 0.05 --randomize"
    either, every, soft = run(f"{line} --json --out r.csv").data["rows"]
    assert either["local_pfa"] == pytest.approx(1 - 0.95 ** (1 / 3), rel=0.05)
    assert every["local_pfa"] == pytest.approx(0.05 ** (1 / 3), rel=0.05)
    assert (soft["local_pfa"], soft["pfa"]) == (None, pytest.approx(0.05, rel=0.05))
    assert 0 < soft["tie"] < 1
    assert "Votes do not use the quantizer" in run(f"{line} --bit-error 0.01 --plot r.png").stdout


def test_the_best_vote_is_named_by_its_k(run):
    (row,) = run("analyze net.toml --quantizer none --rule best-vote --json").data["rows"]
    rates = {f"{k}-of-m": ff.analyze(NET, ff.Vote(k)).pd for k in (1, 2, 3)}
    assert row["rule"] == max(rates, key=rates.get)


def test_a_wrong_noise_level_raises_the_pfa(run):
    line = "analyze --noise-var 1.5 --sensors 3 --snr-db 0 --samples 4 --assumed belief.toml"
    (row,) = run(f"{line} --rule linear-equal --json").data["rows"]
    assert row["pfa"] == pytest.approx(stats.chi2.sf(stats.chi2.isf(0.1, 12) / 1.5, 12), rel=1e-3)


@pytest.mark.parametrize(
    "command", ["simulate net.toml", "sweep net.toml --noise none,uncertain:1 --sensors 2,3"]
)
def test_merge_shows_what_the_whole_run_does(run, command):
    line = f"{command} --rule or,lrt --assumed belief.toml --randomize --trials 2e4 --seed 1"
    for shard in range(2):
        run(f"{line} --shard {shard}/2 --out part{shard}")
    assert run("merge part0 part1 --json").data == run(f"{line} --json").data


def test_a_sweep_takes_models_and_fits_each_point(run):
    line = "sweep net.toml --fading nakagami:1,4 --samples 20 --rule lrt --method exact --json"
    for row, m in zip(run(line).data["rows"], (1, 4), strict=True):
        net = NET.replace(fading=ff.Nakagami(m), samples=20)
        expected = ff.analyze(net, "lrt", ff.ThresholdQuantizer.fitted(net, [2, 1, 2]))
        assert (row["nakagami_m"], row["pd"]) == (m, pytest.approx(expected.pd))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze net.toml --rule lrt --quantizer none --bits 2", "--bits is ignored"),
        ("sweep --snr-db 0 --quantizer none --bits 2 --method gaussian", "none is ignored"),
        ("least snr --pd 0.9 --fixed-range", "ignored, since N stays"),
        ("analyze belief.toml --rule lrt --assumed net.toml", "[quantizer] is ignored"),
    ],
)
def test_ignored_input_gets_a_warning(run, line, message):
    assert message in run(line).stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze", "--snr-db"),
        ("analyze net.toml --rule or", "give --quantizer none"),
        ("analyze net.toml --half-range 2", "--half-range has no meaning for the fitted model"),
        ("analyze net.toml --fading rice:-1", "--fading: k must be between"),
        ("analyze --snr-db 0 --loss 2", "--loss must be between 0 and 1"),
        ("analyze --snr-db 0 --assumed belief.toml", "--assumed must have the network's sensors"),
        ("analyze --snr-db 0 --rule best-vote --pfa 0.1,0.2", "one pfa"),
        ("sweep --snr-db 0 --k 1 --rule lrt", "leave rule out"),
    ],
)
def test_bad_input_is_named(run, line, message):
    assert message in run(line, code=2).stderr


def test_the_examples_say_what_the_manual_does(run):
    run("example .")
    either, most, soft = run("analyze spectrum.toml --json").data["rows"]
    assert most["pd"] < either["pd"] < soft["pd"]
    program = runpy.run_path("compare_fusion.py")
    program["RATES"][:] = [0.1]
    curves = dict(program["curves"](program["CLEAN"]))
    assert (np.diff([curves[name] for name in list(curves)[:3]], axis=0) < 0).all()
    assert curves["Chair–Varshney"] >= curves["Best k"] - 1e-9
    assert (curves["Best k"] >= np.maximum(curves["OR"], curves["Majority"])).all()
