import csv
import json
import tracemalloc

import numpy as np
import pytest
from naive import NETWORKS

import fastfuse as ff

pytestmark = pytest.mark.filterwarnings("ignore:the quantizer saturates")

NET = NETWORKS["b"]
QUANTIZER = ff.UniformQuantizer([1, 2, 3, 1, 2, 3], 2)


def test_each_row_is_the_simulation_of_its_point():
    axes = {"samples": [5, 20], "sensors": [2, 8], "snr_db": [-3], "half_range": [1, 2]}
    table = ff.sweep(NET, ["linear", "lrt"], QUANTIZER, [0.1, 0.3], trials=1e4, rng=1, **axes)
    assert len(table) == 32
    for row in table:
        index = np.arange(row["sensors"]) % 6
        snr = NET.snr[index] / NET.snr[index].mean() * 10**-0.3
        net = ff.Network(NET.noise_var[index], snr, row["samples"])
        quantizer = ff.UniformQuantizer(QUANTIZER.bits[index], row["half_range"])
        assert (
            row["pd"] == ff.simulate(net, row["rule"], quantizer, row["requested_pfa"], 1e4, 1).pd
        )


@pytest.mark.parametrize("model", [ff.UniformQuantizer, ff.AdditiveNoise])
def test_power_buys_bits(model):
    (row,) = ff.sweep(NET, quantizer=model(1, 2), power=3, method="gaussian")
    bits = 0.5 * np.log2(1 + 3 * NET.gain**2 / NET.channel_noise)
    quantizer = model(bits if model is ff.AdditiveNoise else np.floor(bits), 2)
    assert row["pd"] == pytest.approx(ff.analyze(NET, quantizer=quantizer, method="gaussian").pd)


def test_a_range_that_follows_n_keeps_detecting():
    fixed, moved = (
        ff.sweep(NET, "lrt", QUANTIZER, samples=1000, follow_range=follow, method="exact")["pd"]
        for follow in (False, True)
    )
    assert fixed < 0.2 < 0.9 < moved


@pytest.mark.parametrize(
    "options",
    [{}, {"rtol": 0.1}, {"method": "importance"}, {"method": "exact"}, {"method": "gaussian"}],
    ids=str,
)
def test_adding_points_changes_no_other(options, tmp_path):
    options = options | {"trials": 6e4, "rng": 1, "rule": "linear"}
    small = ff.sweep(NET, samples=[10], pfa=0.1, checkpoint=tmp_path / "run", **options)
    large = ff.sweep(NET, samples=[5, 10], pfa=[0.01, 0.1], **options)
    assert large.rows[-1] == small.rows[0]
    assert (
        ff.sweep(NET, samples=[5, 10], pfa=[0.01, 0.1], checkpoint=tmp_path / "run", **options)
        == large
    )


def test_the_table_in_every_form(tmp_path):
    table = ff.sweep(NET, ["linear", "equal"], snr_db=[-9, -6, -3], method="gaussian")
    for name in ("t.csv", "t.json"):
        table.save(tmp_path / name)
    table.plot(tmp_path / "t.svg")
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert [float(row["pd"]) for row in csv.DictReader(lines)] == table["pd"].tolist()
    assert json.loads((tmp_path / "t.json").read_text())["rows"] == table.rows
    assert table.to_pandas().pivot(index="snr_db", columns="rule", values="pd").shape == (3, 2)
    assert "Mean SNR (dB)" in (tmp_path / "t.svg").read_text()
    assert "linear" in repr(table)


def test_the_scenario_may_hold_the_grid(cli, tmp_path):
    path = tmp_path / "grid.toml"
    path.write_text(
        "[network]\nnoise_var = 0.1\nsnr = 1\n[sweep]\nsamples = [2, 4]\nbits = [1, 2]\n"
        "pfa = [0.1, 0.2]\nrule = ['linear']\nmethod = 'gaussian'\n"
    )
    expected = ff.sweep(
        ff.Network(0.1, 1), "linear", None, [0.1, 0.2], samples=[2, 4], bits=3, method="gaussian"
    )
    assert cli("sweep", path, "--bits", 3, "--json").data["rows"] == expected.rows


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bits": 1, "power": 1}, "bits or power"),
        ({"samples": [5, 2.5]}, "at samples=2.5.*whole"),
        ({"power": [0, 1]}, "at power=0.*censored"),
        ({"k": [1, 7]}, "at k=7.*6 sensors"),
        ({"k": 1, "rule": "lrt"}, "leave rule out"),
        ({"k": 1, "quantizer": QUANTIZER}, "takes no quantizer"),
        ({"fading": (ff.Rayleigh(), ff.Rice(1))}, "a tuple is a product"),
        ({"noise": [0.1]}, "noise must be an UncertainNoise"),
        ({"samples": []}, "non-empty"),
        ({"rule": ["linear", "linaer"]}, "did you mean"),
        ({"samples": range(1, 1000), "sensors": range(1, 1000)}, "at most 100,000 points"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.sweep(NET, trials=1e14, **options)


def test_saturation_is_warned_of_once():
    with pytest.warns(ff.FastfuseWarning, match="first at samples=100, rule=optimal") as caught:
        ff.sweep(NET, quantizer=QUANTIZER, samples=[10, 100, 200], trials=1e3)
    assert len(caught) == 1


def test_a_sweep_holds_only_the_networks_that_it_is_working_on():
    net, points = ff.Network(1, 0.1, sensors=10_000), 120
    tracemalloc.start()
    table = ff.sweep(net, "linear", samples=range(1, points + 1), method="gaussian", threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table["samples"].tolist() == list(range(1, points + 1))
    each = sum(getattr(value, "nbytes", 0) for value in vars(net).values())
    assert peak < points * each / 2


def test_each_row_is_the_analysis_of_its_models():
    fadings = {"none": None, "rice:2+shadowing:3": (ff.Rice(2), ff.Shadowing(3))}
    noises = [ff.UncertainNoise(db) for db in (0.5, 1)]
    axes = {"fading": [*fadings.values()], "noise": noises, "bit_error": 0.001, "loss": [0, 0.2]}
    table = ff.sweep(NET, k=[1, 3], signal="gaussian", method="exact", **axes)
    assert len(table) == 16
    for row in table:
        net = NET.replace(
            signal="gaussian",
            fading=fadings[row["fading"]],
            noise=ff.UncertainNoise(row["uncertain_db"]),
            bit_error=0.001,
            loss=row["loss"],
        )
        assert row["pd"] == pytest.approx(ff.analyze(net, ff.Vote(row["k"])).pd)


def test_ensembles_are_told_apart(tmp_path):
    fading = [ff.Ensemble(np.full((2, 6), gain)) for gain in (1, 2)]
    table = ff.sweep(NET, "or", fading=fading, method="exact", checkpoint=tmp_path / "run")
    assert table["pd"][1] == pytest.approx(ff.analyze(NET.replace(snr=2 * NET.snr), "or").pd)
    table.plot(tmp_path / "t.svg")


def test_the_assumed_network_follows_only_the_size():
    believed, edge = ff.Network(0.2, 0.5, sensors=6), ff.ThresholdQuantizer([1])
    axes = {"samples": 5, "sensors": 2, "snr_db": 3, "loss": 0.1, "bits": 2}
    (row,) = ff.sweep(NET, "lrt", edge, assumed=believed, randomize=True, method="exact", **axes)
    net = ff.Network(NET.noise_var[:2], NET.snr[:2] / NET.snr[:2].mean() * 10**0.3, 5, loss=0.1)
    believed = ff.Network(0.2, 0.5, 5, sensors=2)
    quantizer = ff.ThresholdQuantizer.fitted(believed, 2)
    expected = ff.analyze(net, "lrt", quantizer, assumed=believed, randomize=True)
    assert [row["pd"], row["pfa"], row["tie"]] == pytest.approx(
        [expected.pd, expected.pfa, expected.tie]
    )
