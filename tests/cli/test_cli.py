import csv
import json
import os
import pty
import shutil
import subprocess
import sys

import pytest

import fastfuse as ff


def test_simulate_compares_every_rule_with_the_paper(cli, example):
    table = cli("simulate", example, "--trials", "1e5", "--seed", 1).stdout
    scenario = ff.load_scenario(example)
    for rule in ff.RULES:
        line = next(line for line in table.splitlines() if line.split()[:1] == [rule])
        detector = scenario.network, rule, scenario.quantizer
        assert f"{ff.simulate(*detector, trials=1e5, rng=1).pd:.4f}" in line
        assert rule == "lrt" or f"{ff.analyze(*detector, method='gaussian').pd:.4f}" in line


def test_flags_override_the_file(cli, tmp_path):
    path = tmp_path / "net.toml"
    path.write_text(
        "[network]\nnoise_var = [0.1, 0.2]\nsnr = 1\n[quantizer]\nbits = 2\nhalf_range = 3\n"
        "[detector]\nrule = 'equal'\nthreshold = 3\n[simulate]\ntrials = 1e4\nseed = 5\n"
    )
    flags = [
        "--pfa",
        "0.2,0.3",
        "--seed",
        "6",
        "--bits",
        "4",
        "--samples",
        "5",
        "--snr-db",
        "-3",
        "--json",
    ]
    rows = cli("simulate", path, *flags).data["rows"]
    net = ff.Network([0.1, 0.2], snr_db=-3, samples=5)
    expected = ff.simulate(net, "equal", ff.UniformQuantizer(4, 3), [0.2, 0.3], 1e4, 6)
    assert [row["pd"] for row in rows] == expected.pd.tolist()
    assert cli("simulate", path, "--json").data["rows"][0]["threshold"] == 3


@pytest.mark.parametrize(
    "command", ["simulate --seed 1 --trials 1e5", "analyze", "analyze --method gaussian"]
)
def test_files_and_plot_carry_the_printed_result(cli, example, tmp_path, command):
    arguments = (*command.split(), example, "--rule", "linear", "--json")
    printed = cli(*arguments, "--out", tmp_path / "r.json").data
    assert json.loads((tmp_path / "r.json").read_text()) == printed
    assert (
        cli(*arguments, "--out", tmp_path / "r.csv", "--plot", tmp_path / "r.png").data == printed
    )
    (row,) = csv.DictReader((tmp_path / "r.csv").read_text().splitlines())
    assert float(row["pd"]) == printed["rows"][0]["pd"]
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rule linaer", "did you mean 'linear'"),
        ("--pfa 2", "pfa must be strictly between 0 and 1"),
        ("--pfa much", "pfa must be numbers"),
        ("--threshold 3", "name that rule"),
        ("--trials nan", "trials"),
        ("--bits 0", "censored"),
        ("--out r.xlsx", "must end in .csv or .json"),
        ("--plot no/such/folder.png", "does not exist"),
    ],
)
def test_bad_input_exits_with_one_message(cli, example, flags, message):
    result = cli("simulate", example, *flags.split(), code=2)
    assert message in result.stderr
    assert (result.stderr.count("\n"), result.stdout) == (1, "")


def test_no_output_overwrites_an_input(cli, example, tmp_path):
    shutil.copytree(example.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "link.csv").symlink_to(tmp_path / "sensors.csv")
    result = cli("simulate", tmp_path / example.name, "--out", tmp_path / "link.csv", code=2)
    assert "would overwrite" in result.stderr


def test_a_warning_is_shown_once(cli, example):
    result = cli("simulate", example, "--half-range", 0.1, "--trials", 1e4)
    assert result.stderr.count("warning: the quantizer saturates") == 1


def test_info_shows_the_forced_path(cli, simd, monkeypatch):
    monkeypatch.setenv("FASTFUSE_THREADS", "3")
    facts = cli("info", "--json").data
    assert (facts["simd_path"], facts["threads"]) == (simd, 3)
    monkeypatch.setenv("FASTFUSE_SIMD", "mmx")
    assert "FASTFUSE_SIMD must be" in cli("info", code=2).stderr


def test_a_terminal_gets_a_progress_bar(example):
    ours, terminal = pty.openpty()
    command = [sys.executable, "-m", "fastfuse", "simulate", example, "--rule", "equal", "--json"]
    output = subprocess.check_output(command, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    assert b"100%" in os.read(ours, 1 << 16)
    assert json.loads(output)["rows"][0]["rule"] == "equal"
    os.close(ours), os.close(terminal)


def test_allocate_shows_the_true_pd_beside_the_model(cli, example, tmp_path):
    net = ff.load_scenario(example).network
    expected = ff.allocate(net, 10, half_range=1.5)
    true = ff.simulate(net, "optimal", expected.quantizer, rng=1)
    data = cli("allocate", example, "--budget", 10, "--json", "--plot", tmp_path / "a.svg").data
    assert [row["power"] for row in data["rows"]] == expected.power.tolist()
    assert (data["model_pd"], data["nodes"]) == (expected.model_pd, expected.nodes)
    assert data["true_pd"] == pytest.approx(true.pd, abs=0.003)
    assert "Power" in (tmp_path / "a.svg").read_text()


def test_allocate_says_when_the_model_hears_silent_sensors(cli, example):
    assert "send nothing" in cli("allocate", example).stdout
    assert "send nothing" not in cli("allocate", example, "--bits", "integer").stdout
    assert "detects nothing" in cli("allocate", example, "--budget", 0).stdout
    refused = cli("allocate", example, "--budget", 0, "--bits", "integer", code=2)
    assert "the least that does is" in refused.stderr
