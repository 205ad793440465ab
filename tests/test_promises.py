"""What was released keeps working, and what it stored keeps opening."""

import dataclasses
import json
import os
import pickle
from pathlib import Path

import interface
import numpy as np
import pytest

import fastfuse as ff
from fastfuse.model.description import plain

STORED = Path(__file__).parent / "stored"
RELEASED = json.loads((STORED / "v1-interface.json").read_text())
SIGNATURES = {
    "0.1.0": RELEASED["signatures"],
    "0.2.0": json.loads((STORED / "0.2.0" / "signatures.json").read_text()),
}
FLAGS = RELEASED["flags"], json.loads((STORED / "0.2.0" / "flags.json").read_text())
FIELDS = json.loads((STORED / "v1-pickles" / "fields.json").read_text())
COUNTS = json.loads((STORED / "v1-counts.json").read_text())


def unpickled(name):
    return pickle.loads((STORED / "v1-pickles" / f"{name}.pickle").read_bytes())


def assert_holds(thing, expected):
    if dataclasses.is_dataclass(thing):
        for name, value in expected.items():
            assert_holds(getattr(thing, name), value)
    elif isinstance(thing, tuple):
        for item, value in zip(thing, expected, strict=True):
            assert_holds(item, value)
    else:
        assert (str(thing) if isinstance(thing, os.PathLike) else plain(thing)) == expected


@pytest.fixture(scope="module")
def signatures():
    return interface.signatures()


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in SIGNATURES for name in SIGNATURES[release]]
)
def test_a_released_call_still_fits(signatures, release, name):
    old, new = SIGNATURES[release][name], signatures[name]
    by_place = [p for p in old if p[1] != "KEYWORD_ONLY"]
    assert [p[:2] for p in new[: len(by_place)]] == [p[:2] for p in by_place]
    defaults = {p[0]: p[2] for p in new}
    for argument, _, default in old:
        assert defaults.pop(argument) == default or default is None
    assert None not in defaults.values()


@pytest.mark.parametrize("promised", FLAGS, ids=SIGNATURES)
def test_the_released_flags_and_rules_stay(promised):
    flags = interface.flags()
    for command, released in promised.items():
        assert released.items() <= flags[command].items()
    assert list(ff.RULES) == RELEASED["rules"]


@pytest.mark.parametrize("name", FIELDS)
def test_a_released_pickle_opens_whole(name):
    thing = unpickled(name)
    assert_holds(thing, FIELDS[name])
    assert pickle.loads(pickle.dumps(thing)) == thing
    assert type(thing).__name__ in repr(thing)


def test_released_pickles_still_work():
    net, quantizer = unpickled("network"), unpickled("uniform")
    assert net == ff.Network([0.05, 0.08, 0.11], [0.6, 0.3, 0.45], 12, [1.0, 0.4, 0.7], 0.1)
    assert ff.simulate(net, "linear", quantizer, [0.1, 0.01], 2e4, 1).pd == pytest.approx(
        unpickled("simulated").pd
    )
    energies = np.random.default_rng(1).gamma(6, 0.2, (50, 3))
    np.testing.assert_allclose(
        unpickled("detector").fuse(energies),
        ff.Detector(net, "lrt", quantizer, 0.05).fuse(energies),
    )
    assert unpickled("calibrated").decide(np.full((2, 8), 3.0))
    assert unpickled("sweep")["samples"].tolist() == [8, 8, 12, 12]


def test_a_released_design_gives_its_rates():
    design, scenario = unpickled("design"), ff.load_scenario(STORED / "v1-design.toml")
    assert (scenario.network, scenario.quantizer) == (design.network, design.quantizer)
    assert scenario.names == ["north", "east", "roof"]
    found = ff.analyze(
        scenario.network, quantizer=design.quantizer, **scenario.settings["detector"]
    )
    assert found.pd == pytest.approx(design.performance.pd, rel=1e-9)


@pytest.mark.filterwarnings("ignore:the quantizer saturates")
@pytest.mark.parametrize("case", COUNTS)
def test_a_seed_gives_the_released_trials(case):
    quantizers = {
        "none": None,
        "additive": ff.AdditiveNoise(2, 0.3),
        "3 bits": ff.UniformQuantizer(3, 0.5),
        "mixed": ff.UniformQuantizer([0, 1, 3, 7, 12, 24], 0.6, 0.02),
    }
    name, rule, method = case.split("/")
    net = ff.Network.random(6, -3, 10, rng=3)
    found = ff.simulate(net, rule, quantizers[name], 0.05, 8192, 5, method=method)
    assert [found.threshold, found.pfa, found.pd] == pytest.approx(COUNTS[case], rel=1e-7)
