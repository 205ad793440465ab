"""What release 0.2.0 stored opens whole, resumes and merges."""

import json
import pickle
import shutil

import numpy as np
import pytest
import samples
import scipy
from samples import FOLDER

import fastfuse as ff

CONTENTS = json.loads((FOLDER / "pickles" / "contents.json").read_text())
STEADY = json.loads((FOLDER / "steady.json").read_text())
# Their laws are tables, which may change within their error, and so give a seed other trials.
TABLED = "faded", "shared", "cfar"


def released(name):
    return json.loads((FOLDER / f"{name}.result.json").read_text())


def unpickled(name):
    return pickle.loads((FOLDER / "pickles" / f"{name}.pickle").read_bytes())


def assert_holds(found, expected, rel=1e-7):
    """`found` may have more keys. Other CPUs and builds of SciPy may round otherwise."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, rel)
    elif isinstance(expected, list):
        for item, value in zip(found, expected, strict=True):
            assert_holds(item, value, rel)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=rel, abs=0)
    else:
        assert found == expected


@pytest.mark.parametrize("name", samples.RUNS)
def test_released_parts_merge(cli, name):
    assert_holds(cli("merge", *FOLDER.glob(f"{name}.part?"), "--json").data, released(name))


@pytest.mark.parametrize("name", [name for name in samples.RUNS if name not in TABLED])
def test_a_released_checkpoint_resumes(cli, tmp_path, name):
    file = shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path)
    assert cli("merge", file, "--json").data["rows"][0]["trials"] < samples.TRIALS
    resumed = cli(*samples.command(name), "--checkpoint", file, "--json").data
    assert_holds(resumed, released(name))


@pytest.mark.parametrize("name", [name for name in samples.RUNS if name not in TABLED])
def test_a_new_part_merges_with_a_released_one(cli, tmp_path, name):
    cli(*samples.command(name), "--shard", "1/2", "--out", tmp_path / "new")
    merged = cli("merge", FOLDER / f"{name}.part0", tmp_path / "new", "--json").data
    assert_holds(merged, released(name))


@pytest.mark.parametrize("name", TABLED)
def test_a_released_checkpoint_of_a_tabled_law_keeps_its_counts(cli, tmp_path, name):
    file = shutil.copy(FOLDER / f"{name}.checkpoint", tmp_path)
    held = cli("merge", file, "--json").data["rows"]
    command = *samples.command(name), "--checkpoint", file, "--json"
    assert cli(*command, "--trials", held[0]["trials"]).data["rows"] == held

    # The scenario, the rule, and the fading or the noise.
    analyze = "analyze", *samples.command(name)[1:6], "--json"
    for row in cli(*command).data["rows"]:
        assert row["trials"] == samples.TRIALS
        exact = cli(*analyze, "--threshold", row["threshold"]).data
        for key in ("pfa", "pd"):
            rate = exact["rows"][0][key]
            assert abs(row[key] - rate) < 4 * np.sqrt(rate * (1 - rate) / samples.TRIALS)


@pytest.mark.parametrize("name", CONTENTS)
def test_a_released_pickle_opens_whole(name):
    if name == "scipy" and np.lib.NumpyVersion(scipy.__version__) < "1.17.0":
        pytest.skip("SciPy does not open the pickles of its later releases")
    thing = unpickled(name)
    assert_holds(samples.contents(thing), CONTENTS[name], rel=0)
    assert pickle.loads(pickle.dumps(thing)) == thing
    assert repr(thing)


def test_released_detectors_still_decide():
    net = ff.load_scenario(FOLDER / "network.toml").network
    x = np.random.default_rng(1).normal(0, 0.33, (200, 3, 12))
    for name, rule, quantizer in (
        ("voting-detector", unpickled("vote"), None),
        ("fitted-detector", "lrt", unpickled("fitted")),
    ):
        decisions = unpickled(name).decide(x)
        assert 0 < decisions.mean() < 1
        assert (decisions == ff.Detector(net, rule, quantizer, 0.05).decide(x)).all()


def test_a_released_network_still_takes_every_engine():
    net = unpickled("network")
    exact, simulated = ff.analyze(net, "or"), ff.simulate(net, "or", trials=1e4, rng=1)
    assert abs(simulated.pd - exact.pd) < 4 * np.sqrt(exact.pd * exact.pmiss / 1e4)


def test_a_released_detection_is_saved(tmp_path):
    unpickled("detection").save(tmp_path / "bursts.json")
    saved = json.loads((tmp_path / "bursts.json").read_text())
    assert saved["recordings"] == ["recording.npy"]
    assert [(row["start"], row["end"]) for row in saved["rows"]] == [(10_000, 12_000)]


def test_a_released_design_with_free_cells_gives_its_rates():
    design, scenario = unpickled("design"), ff.load_scenario(FOLDER / "design.toml")
    assert isinstance(design.quantizer, ff.ThresholdQuantizer)
    assert (scenario.network, scenario.quantizer) == (design.network, design.quantizer)
    found = ff.analyze(design.network, quantizer=design.quantizer, **scenario.settings["detector"])
    assert found.pd == pytest.approx(design.performance.pd, rel=1e-9)


@pytest.mark.parametrize("case", STEADY, ids=lambda case: "/".join(map(str, case["job"])))
def test_a_seed_gives_the_released_result(case):
    found = samples.contents(samples.steady_job(*case["job"]))
    assert_holds(found | {"job": case["job"]}, case)
