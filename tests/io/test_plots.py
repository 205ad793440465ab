"""Users' text stays text."""

import pytest

import fastfuse as ff
from fastfuse.io import plots

NAMES = ["cost $a_$ b", r"$\alpha$", r"a \$ b", "_mine"]


def shown(path):
    return [name for name in NAMES if f"{name}</text>" in path.read_text()]


@pytest.mark.parametrize("x", ["rule", "snr_db"])
def test_rules_in_a_sweep(tmp_path, x):
    rows = [{"rule": name, "snr_db": 0, "pd": 0.5} for name in NAMES]
    plots.draw_sweep(tmp_path / "p.svg", rows, x, ["rule"] * (x != "rule"))
    assert shown(tmp_path / "p.svg") == NAMES


def test_rules_and_the_title_of_a_roc(tmp_path):
    curve = ff.analyze(ff.Network(1, 1), pfa=[0.01, 0.1])
    plots.draw_roc(tmp_path / "p.svg", NAMES[0], {NAMES[1]: dict.fromkeys(NAMES[2:], curve)})
    assert shown(tmp_path / "p.svg") == NAMES
