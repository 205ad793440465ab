import csv

import numpy as np
import pytest
from scipy import stats

import fastfuse as ff

PLACES = np.array([[0.0, 0], [4, 0], [2, 3]])
SOURCES = [[0, 1], [2, 0], [9, 9]]
NET = ff.Network(1, 4, fading=ff.PathLoss(PLACES, SOURCES))
FILE = '[network]\nsensors = "sensors.csv"\nnoise_var = 1\nsnr = 4\n'


def pd_of_or(source, pfa):
    """With path-loss exponent 2, and a local threshold that gives the network's Pfa."""
    snr = 4 / np.maximum(((PLACES - source) ** 2).sum(axis=1), 1)
    level = stats.chi2.isf(1 - (1 - pfa) ** (1 / 3), 10)
    return 1 - stats.ncx2.cdf(level, 10, 10 * snr).prod()


@pytest.fixture
def field(tmp_path):
    np.savetxt(tmp_path / "sensors.csv", PLACES, delimiter=",", header="x,y")
    (tmp_path / "field.toml").write_text(FILE)
    return tmp_path / "field.toml"


def test_a_vote_has_its_closed_form_at_each_point():
    calls = []
    table = ff.coverage(NET, "or", pfa=[0.1, 0.01], progress=lambda *done: calls.append(done))
    assert (isinstance(table, ff.Sweep), len(table), calls[-1]) == (True, 6, (3, 3))
    for row in table:
        assert row["pd"] == pytest.approx(pd_of_or([row["x"], row["y"]], row["pfa"]))
        assert row["local_pfa"] == pytest.approx(1 - (1 - row["pfa"]) ** (1 / 3))


def test_the_points_of_one_detector_average_to_its_pd(tmp_path):
    gains = ff.Ensemble([[1, 2, 0.5], [0.1, 1, 3]])
    net = NET.replace(fading=[gains, NET.fading])
    detector = "lrt", ff.ThresholdQuantizer.fitted(net, 2), 0.05
    table = ff.coverage(net, *detector, randomize=True)
    assert table["pd"].mean() == pytest.approx(ff.analyze(net, *detector, randomize=True).pd, 1e-3)
    row = table.rows[4]
    there = net.replace(fading=[ff.Ensemble(gains.gains[1:]), ff.PathLoss(PLACES, SOURCES[1])])
    assert (row["row"], row["x"], row["y"]) == (1, 2, 0)
    assert row["pd"] == pytest.approx(
        ff.analyze(there, *detector, assumed=net, randomize=True).pd, 1e-3
    )
    table.plot(tmp_path / "scattered.png")


def test_a_network_without_rows_has_no_map():
    with pytest.raises(ff.InputError, match="needs a PathLoss or an Ensemble"):
        ff.coverage(NET.replace(fading=ff.Rayleigh()))


def test_the_command_maps_a_rectangle(cli, field, tmp_path):
    flags = "--rule", "or", "--x=-2:6", "--y", "0:4", "--points", 8
    files = "--out", tmp_path / "map.csv", "--plot", tmp_path / "map.svg"
    assert "over 32 points" in cli("coverage", field, *flags, *files).stdout
    rows = list(csv.DictReader((tmp_path / "map.csv").read_text().splitlines()))
    places = [[float(row["x"]), float(row["y"])] for row in rows]
    assert places == [[x - 1.5, y + 0.5] for y in range(4) for x in range(8)]
    assert [float(row["pd"]) for row in rows] == pytest.approx([pd_of_or(p, 0.1) for p in places])
    picture = (tmp_path / "map.svg").read_text()
    assert ("Sensor" in picture, "Detection probability" in picture) == (True, True)


def test_the_rectangle_does_not_change_the_scenarios_detector(cli, field):
    field.write_text(FILE + 'fading = "path-loss:3:source=0/1"')
    flags = "--rule", "linear", "--fading", "path-loss:2", "--points", 2, "--json"
    row = cli("coverage", field, *flags).data["rows"][0]
    designed = ff.analyze(NET.replace(fading=ff.PathLoss(PLACES, [0, 1])), "linear")
    assert row["threshold"] == pytest.approx(designed.threshold, 1e-4)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--points 999", "at most 100,000 points"), ("--x 3:1", "a higher one"), ("--z 1", "a z too")],
)
def test_a_bad_rectangle_is_refused(cli, field, flags, message):
    assert message in cli("coverage", field, *flags.split(), code=2).stderr
