"""`fastfuse figures`, and the verdicts of docs/paper.md on the paper's claims."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import fastfuse as ff
from fastfuse.cli.main import app


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "new"
    arguments = ["figures", "--out", str(path), "--format", "svg", "--trials", "1e5"]
    assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
    return path


@pytest.mark.parametrize("number", range(1, 7))
def test_each_figure_states_what_was_assumed(folder, number):
    assert "Assumed: " in (folder / f"figure{number}.svg").read_text()
    assert len(pd.read_csv(folder / f"figure{number}.csv")) >= 12


def test_the_ranking_of_the_rules(folder):
    table = pd.read_csv(folder / "figure2.csv").query("samples == 10")
    table = table.pivot(index="rule", columns="model", values="pd")[
        ["formula", "additive", "real", "fitted"]
    ]
    assert table.idxmax().tolist() == ["optimal", "linear", "linear", "linear"]
    assert table.idxmin().tolist() == ["equal", "equal", "linear-equal", "equal"]


def test_more_samples_make_up_for_fewer_bits_only_if_the_range_follows(folder):
    table = pd.read_csv(folder / "figure5.csv").set_index(["model", "power", "samples"])["pd"]
    for model in ("formula", "additive", "fitted"):
        assert table[model, 0.5, 150] > table[model, 32, 10]
    assert table["formula", 32, 150] - table["formula", 0.5, 150] < 0.01
    assert table["fitted", 32, 150] - table["fitted", 0.5, 150] > 0.3
    assert table["real", :, 150].to_numpy() == pytest.approx(0.1, abs=0.005)  # a guess


@pytest.mark.parametrize("number", range(1, 6))
def test_a_real_quantizer_meets_the_pfa_by_a_randomised_test(folder, number):
    table = pd.read_csv(folder / f"figure{number}.csv").query("model in ('real', 'fitted')")
    assert table["pfa"].to_numpy() == pytest.approx(table["requested_pfa"].to_numpy(), rel=0.02)
    rising = table[
        table["rule"].str.startswith("linear")
    ]  # a quadratic rule need not rise with the energy
    assert (rising["pd"] > rising["pfa"] - 0.005).all()
    assert "randomised" in (folder / f"figure{number}.svg").read_text()


@pytest.mark.filterwarnings("ignore:the quantizer saturates")
@pytest.mark.parametrize("share", [ff.allocate, ff.design])
def test_better_channels_get_more_bits_but_no_more_power(share):
    nets = [ff.Network.random(20, rng=seed) for seed in range(6)]
    results = [share(net, 20) for net in nets]
    gain, snr = (np.concatenate([getattr(net, name) for net in nets]) for name in ("gain", "snr"))
    power, bits = (
        np.concatenate([getattr(r, name) for r in results]) for name in ("power", "bits")
    )
    heard = bits >= 1
    assert stats.spearmanr(gain, bits).statistic > 0.3
    assert (
        stats.spearmanr(gain[heard], power[heard]).statistic
        < 0
        < stats.spearmanr(snr, power).statistic
    )
    assert np.mean(heard[gain < 0.25]) < 0.5 < np.mean(heard[gain > 1])
