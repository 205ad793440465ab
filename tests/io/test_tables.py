"""Ensembles, points and units, in tables as people save them."""

import numpy as np
import pytest

import fastfuse as ff

GAINS = [[0.5, 1.2], [0.7, 0.1]]
PLACES = [[10, 20], [30, 45]]
FADINGS = {
    "gains": '{ model = "ensemble", gains = "t.csv" }',
    "positions": '{ model = "path-loss", positions = "t.csv", source = [0, 0] }',
    "source": '{ model = "path-loss", positions = [[0, 0], [1, 1]], source = "t.csv" }',
}


@pytest.fixture
def network(tmp_path):
    def run(keys, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        (tmp_path / "net.toml").write_text(f"[network]\nsnr = 1\n{keys}")
        return ff.load_scenario(tmp_path / "net.toml").network

    return run


@pytest.fixture
def read(network):
    def run(key, text, names=("a", "b")):
        sensors = f"names = {list(names)}\nsensors = {len(names)}" if names else "sensors = 2"
        found = network(f"noise_var = 1\n{sensors}\nfading = {FADINGS[key]}", t=text)
        return getattr(found.fading, key)

    return run


@pytest.mark.parametrize("names", [("a", "b"), ()])
@pytest.mark.parametrize(
    "text",
    [
        "trial,a,b\n0,0.5,1.2\n1,0.7,0.1\n",
        "a,b,Run no.\n0.5,1.2,7\n0.7,0.1,9\n",
        "#,a,b\n1,0.5,1.2\n2,0.7,0.1\n",
        ",Unnamed: 0,a,b\n0,0,0.5,1.2\n1,1,0.7,0.1\n",
        "when,a,b,remark\n2024-05-01 10:00,0.5,1.2,dry\n2024-05-01 11:00,0.7,0.1,\n",
        "trial,7,9\n1,0.5,1.2\n2,0.7,0.1\n",
        "first,0.5,1.2\nsecond,0.7,0.1\n",
        "Run,3\n\n,,\n,a,b\n,0.5,1.2\n,0.7,0.1\n",
        "Gains of run 3\n0,5 1,2\n0,7 0,1\n",
        "a (%);b (%)\n50;120\n70;10\n",
    ],
)
def test_an_ensemble_among_labels_and_titles(read, text, names):
    assert read("gains", text, names).tolist() == GAINS


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("# b,a\n1.2,0.5\n0.1,0.7\n", "ab"),
        ("# measured\n# b, a\n1.2 0.5\n0.1 0.7\n", "ab"),
        ("% b a\n1.2 0.5\n0.1 0.7\n", "ab"),
        ("102,101\n1.2,0.5\n0.1,0.7\n", (101, 102)),
        ("# 2 1\n1.2 0.5\n0.1 0.7\n", ("01", "02")),
        ("Time,Mast 10 m\n1.2,0.5\n0.1,0.7\n", ("mast_10_m", "time")),
    ],
)
def test_headings_give_the_order_of_the_sensors(read, text, names):
    assert read("gains", text, names).tolist() == GAINS


def test_whole_numbers_under_numbered_sensors(read):
    found = read("gains", "103,101,102\n1,2,3\n4,5,6\n", ("101", "102", "103"))
    assert found.tolist() == [[2, 3, 1], [5, 6, 4]]


@pytest.mark.parametrize(
    "text",
    [
        "a (dB),b (dB)\n3,6\n1,2\n7,4\n",
        "b_db,aDb\n6,3\n",
        "# b [dB] a [dB]\n6 3\n",
        "b (dB),a\ndB,dB\n6,3\n",
        "a in dB,b (linear)\n3,3.981\n",
        "Loss 1 (dB),Loss 2 (dB)\n-3,-6\n",
    ],
)
def test_gains_in_decibels(read, text):
    assert read("gains", text)[0] == pytest.approx([1.995, 3.981], abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "y,x\n20,10\n45,30\n",
        "id,x,y\n1,10,20\n2,30,45\n",
        "name,x,y\nA,10,20\nB,30,45\n",
        "A,10,20\nB,30,45\n",
        "# y x\n20 10\n45 30\n",
        "North (m);East (m)\n20;10\n45;30\n",
        "tx_y,tx_x\n20,10\n45,30\n",
        "first,second\n10,20\n30,45\n",
        ",0,1\n0,10,20\n1,30,45\n",
        "x (m),y (cm)\n10,2000\n30,4500\n",
        "name,noise_var,y,x,snr_db\nA,1,20,10,0\nB,2,45,30,3\n",
    ],
)
@pytest.mark.parametrize("key", ["positions", "source"])
def test_points(read, key, text):
    assert read(key, text).tolist() == PLACES


def test_a_first_point_is_no_header_and_a_centre_no_mean(read):
    assert read("source", "0,1\n2.5,3\n4,5\n").tolist() == [[0, 1], [2.5, 3], [4, 5]]
    assert len(read("source", "0,0\n100,100\n50,50\n")) == 3


def test_names_give_the_order_of_positions(read):
    assert read("positions", "name,x,y\nB,30,45\nA,10,20\n").tolist() == PLACES


@pytest.mark.parametrize(
    ("key", "text", "message"),
    [
        ("gains", ",a,b\n0,0.5,1.5\n1,1.5,0.5\nMean,1,1\n", "row 4: 'Mean' is no draw"),
        ("gains", ",a,b\n0,0.5,1.5\n1,1.5,0.5\n,2,2\n", "row 4 has no name"),
        ("gains", "b,c\n1,2\n", "one column for the sensor 'a'"),
        ("gains", "a,a\n1,2\n", "one column for the sensor 'a'"),
        ("gains", "a,b (dB)\n1,2\n", "'a' has no unit"),
        ("gains", "a (dBm),b (dBm)\n1,2\n", "level of power"),
        ("gains", "a,b\n1,2\n3,-4\n", r"row 3, column 2: .* headed \(dB\)"),
        ("gains", "a,b\n1,\n3,4\n", "row 2, column 2: no value"),
        ("gains", "a,b\n1,2,3\n4,5\n", "row 2"),
        ("gains", "a,b\n1,2 dB\n", "row 2, column 2: '2 dB' is not a number"),
        ("gains", "1 dB 2 dB\n", "row 1, column 2: 'dB' is not a number"),
        ("gains", "1,2\nbad,bad\n3,4\n", "row 1: a draw stands above the header"),
        ("gains", "name,first,second\na,1,2\nb,3,4\n", "transpose"),
        ("gains", "a;b\n1.234;2\n", "row 2, column 1: .* group thousands"),
        ("source", "name,x,y\nA,1,2\nB,3,4\nTotal,4,6\n", "row 4: 'Total' is no point"),
        ("source", "lat,lon\n52.1,4.3\n", "'lat' is an angle"),
        ("source", "x (deg),y (deg)\n52.1,4.3\n", "must be a length"),
        ("source", "x,y,x\n1,2,3\n", "may each be x"),
        ("positions", "noise_var,snr\n1,2\n3,4\n", "must have the columns x, y"),
        ("positions", "name,x,y\nb,1,2\nc,3,4\n", "one row for the sensor 'a'"),
    ],
)
def test_what_is_ambiguous_is_refused_by_place(read, key, text, message):
    with pytest.raises(ff.InputError, match=message):
        read(key, text)


@pytest.mark.parametrize(
    ("key", "text", "message", "rows"),
    [
        ("gains", "a,c,b\n1,2,3\n", r"ignored: \['c'\]", 1),
        ("gains", "a,c\n1,2\n", "'c', which stands in its place", 1),
        ("gains", "# in dB, by sensor, May\n1,2\n", "row 1 speaks of dB", 1),
        ("gains", "103,101\n1,2\n", "may number the sensors", 2),
        ("gains", "0.5,1.25\n0.75,0.5\n1.25,1.75\n", "row 3 counts as a draw", 3),
        ("gains", "1,5\n2,5\n3,5\n4,5\n", "column 1 counts the rows", 4),
        ("gains", "gain of b,gain of a\n1,2\n", r"row 1 lists \['b', 'a'\]", 1),
        ("source", "# columns: y x\n10 20\n", r"row 1 lists \['y', 'x'\]", 1),
        ("source", "x,y,weight\n1,2,3\n", "ignored: 'weight'", 1),
        ("source", "0,1\n2.5,3.0\n", "pandas", 1),
        ("source", "x (km),y\n1,2\n", "'y' has no unit", 1),
    ],
)
def test_what_is_doubtful_gets_a_warning(read, key, text, message, rows):
    with pytest.warns(ff.FastfuseWarning, match=message):
        assert len(read(key, text)) == rows


@pytest.mark.parametrize(
    ("column", "key", "values"),
    [
        ("Packet loss (%)\n0.5\n0.2", "loss", [0.005, 0.002]),
        ("% loss\n50\n20", "loss", [0.5, 0.2]),
        ("BER\n0.50%\n0", "bit_error", [0.005, 0]),
        ("Gain (dB)\n20\n-20", "gain", [10, 0.1]),
        ("channel_noise_db\n10\n-10", "channel_noise", [10, 0.1]),
    ],
)
def test_units_of_a_sensor_table(network, column, key, values):
    found = network('noise_var = 1\nsensors = "s.csv"', s=column)
    assert getattr(found, key) == pytest.approx(values)


def test_percentages_beside_fractions_are_refused(network):
    with pytest.raises(ff.InputError, match=r"row 3, column loss: 0\.2 lacks the %"):
        network('noise_var = 1\nsensors = "s.csv"', s="loss\n5%\n0.2")


@pytest.mark.parametrize("positions", ["", ', positions = "s.csv"'])
def test_all_lengths_take_the_unit_of_the_sensors_x(network, positions):
    fading = network(
        f'sensors = "s.csv"\nfading = {{ model = "path-loss", source = "t.csv"{positions} }}',
        s="noise_var,z (m),x (km),y (km)\n1,30,1,2\n1,10,3,1\n",
        t="x (m),y (m),height (m)\n500,250,2\n",
    ).fading
    np.testing.assert_allclose(fading.positions, [[1, 2, 0.03], [3, 1, 0.01]])
    np.testing.assert_allclose(fading.source, [[0.5, 0.25, 0.002]])
