import io

import numpy as np
import pytest

import fastfuse as ff

TABLE = "name,noise_var,snr_db\nSüd,0.09,-9.5\nNord,0.03,-5.25\n"
SCENARIO = '# Süd\n[network]\nsamples = 12\nsensors = "data/table.csv"\n'
EXPECTED = ff.Network([0.09, 0.03], snr_db=[-9.5, -5.25], samples=12)


@pytest.fixture
def load(tmp_path):
    def run(table=TABLE, scenario=SCENARIO, encoding="utf-8"):
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data/table.csv").write_bytes(table.encode(encoding))
        (tmp_path / "net.toml").write_bytes(scenario.encode(encoding))
        return ff.load_scenario(tmp_path / "net.toml")

    return run


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"]
)
def test_encodings_and_line_ends(load, encoding, newline):
    scenario = load(TABLE.replace("\n", newline), SCENARIO.replace("\n", newline), encoding)
    assert (scenario.network, scenario.names) == (EXPECTED, ["Süd", "Nord"])


@pytest.mark.parametrize(
    "table",
    [
        TABLE.replace(",", ";").replace(".", ","),
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace(",", "\t"),
        TABLE.replace(",", "\t").replace(".", ","),
        TABLE.replace("noise_var,snr_db", " Noise Var , SNR (dB)"),
        TABLE.replace("\n", "\n,,\n\n"),
        "Site A, spring; SNR\n\n" + TABLE,
        TABLE.replace("\n", ",,\n"),
        TABLE.replace("-", "\u2212").replace("0.09", "9E-2\u00a0"),
        'noise_var,remark,snr_db\n"0,09","a, b","-9,5"\n# checked\n"0,03",,"-5,25"',
        "noise_var,snr_db,id\n0.09,-9.5\n0.03,-5.25,7\n",
    ],
)
def test_tables_as_spreadsheets_save_them(load, table):
    assert load(table).network == EXPECTED


def test_one_column_with_decimal_commas(load):
    assert load("noise_var\n0,5\n1,25\n").network.noise_var.tolist() == [0.5, 1.25]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE.replace("0.03", ""), "table.csv, row 3, column noise_var: no value"),
        (TABLE.replace("0.03", "n/a"), "row 3, column noise_var: 'n/a' is not a number"),
        ("title\n\n" + TABLE.replace("0.03", "-1"), "row 5, column noise_var: .*positive"),
        (TABLE.replace("0.03", "0,03"), "row 3, column 4: more cells"),
        ("noise_var,snr_db,\n0,09,-9\n", "row 2, column 3"),
        (TABLE.replace("snr_db", "snr_bd"), "row 1, column 'snr_bd': did you mean 'snr_db'"),
        (TABLE.replace("name", "Gain (dB)"), "did you mean 'gain'"),
        (TABLE.replace("name", "SNR dB"), "snr_db appears twice"),
        (TABLE.replace("name", "samples"), "samples is in the scenario too"),
        (TABLE + "Total,0.12,-14.75\n", "row 4: 'Total' is no sensor"),
        ("Ost,1,2\n" + TABLE, "row 1: a sensor stands above the header"),
        ('noise_var,name\n1,"a\n2,b\n', "row 2: a quote is not closed"),
        ("noise_var;gain\n1.234;2\n", "row 2, column noise_var: .* group thousands"),
        ("noise_var;gain\n1,5;2,5\n1.234;2\n", "row 3, column noise_var: .* another decimal mark"),
        ("1,2\n3,4\n", "no header row"),
        ("noise_var\n", "no sensors"),
        ("snr\n1\n", "noise_var is missing"),
        ("PK\x03\x04", "save the sheet as CSV"),
        pytest.param("noise_var\n" + "1\n" * 100_001, "limit of 100,000 sensors", id="long"),
        pytest.param(" " * (2**24 + 1), "limit of 16 MiB", id="large"),
    ],
)
def test_doubtful_tables_are_refused_by_place(load, table, message):
    with pytest.raises(ff.InputError, match=message):
        load(table)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (SCENARIO + "gian = 1", "net.toml: unknown .network. key 'gian'; did you mean 'gain'"),
        (SCENARIO + "[quantiser]", "did you mean 'quantizer'"),
        (SCENARIO + "bits = 3", r"bits belongs under \[quantizer\]"),
        (SCENARIO + "[quantizer]\nhalf_range = 1", "needs bits"),
        (SCENARIO + "[quantizer]\nbits = [1, 2, 3]", r"\[quantizer\]: bits .* 2 sensors"),
        (SCENARIO + "gain = 0,5", "not valid TOML.* line 5"),
        (SCENARIO + "gain = [1, true]", "gain must be a real number"),
        (SCENARIO.replace("table", "other"), "cannot read .*other.csv"),
        ("version = 2\n" + SCENARIO, "reads version 1"),
        ("", r"\[network\] table is missing"),
    ],
)
def test_bad_scenarios_are_refused(load, scenario, message):
    with pytest.raises(ff.InputError, match=message):
        load(scenario=scenario)


BARE = SCENARIO.replace("samples = 12\n", "")


def with_columns(**columns):
    rows = zip(TABLE.splitlines(), *([k, *v] for k, v in columns.items()), strict=True)
    return "\n".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("heading", ["N", "Number of samples", "# samples", "n_samples"])
def test_other_headings_of_the_samples_and_the_quantizer(load, heading):
    columns = {"complex": ["yes", "TRUE"], "Bits": [2, 3], "half_range": [1, 0.5]}
    scenario = load(with_columns(**{heading: [12, 12]}, **columns), BARE)
    assert scenario.network == EXPECTED.replace(complex_samples=True)
    assert scenario.quantizer == ff.UniformQuantizer([2, 3], [1, 0.5])


def test_one_warning_lists_the_numeric_columns_that_are_not_read(load):
    table = with_columns(height=[3, 4.5], note="ab", N=[9, 9], bits=[1, 2], id=[7, 9], T=[20, ""])
    with pytest.warns(ff.FastfuseWarning) as caught:
        scenario = load(table, SCENARIO + "[quantizer]\nbits = 4")
    (message,) = (str(warning.message) for warning in caught)
    overridden = "(the scenario overrides it)"
    assert f"ignored: 'height', 'N' {overridden}, 'bits' {overridden}, 'T'. " in message
    assert (scenario.network, scenario.quantizer) == (EXPECTED, ff.UniformQuantizer(4))


@pytest.mark.parametrize("column", [{"n": [1, 2]}, {"complex": "AB"}, {"half_range": [1, 2]}])
def test_a_known_heading_that_cannot_be_meant_is_ignored_aloud(load, column):
    with pytest.warns(ff.FastfuseWarning, match="ignored"):
        scenario = load(with_columns(**column), BARE)
    assert (scenario.network, scenario.quantizer) == (EXPECTED.replace(samples=10), None)


def test_a_bad_cell_of_the_quantizer_is_refused_by_place(load):
    with pytest.raises(ff.InputError, match="row 3, column bits"):
        load(with_columns(bits=[2, -1]))


@pytest.mark.parametrize(
    "table",
    [
        TABLE + "#Ost,0.5,1\n # West,0.5,1\n",
        TABLE + '# moved in May, by 3", see a, b, c, d\n',
        "# noise_var, snr_db, gain, samples\n#Ost,1,2\n" + TABLE,
        "noise_var,snr_db\n#0.5,1\n0.09,-9.5\n0.03,-5.25\n",
        "#,noise_var,snr_db\n1,0.09,-9.5\n2,0.03,-5.25\n",
        ",noise_var,snr_db\n0,0.09,-9.5\n1,0.03,-5.25\n",
        "id,noise_var,snr_db\n#1,0.09,-9.5\n#2,0.03,-5.25\n",
        "# name,noise_var,snr_db\nN,0.09,-9.5\nS,0.03,-5.25\n",
        'SNR and gain\n  name  noise_var \t snr_db\n"a b"  0.09 -9.5 # new\n c 0.03 -5.25 \n',
        TABLE.replace("Süd", "Mean Street").replace("Nord", "Max"),
        with_columns(quality=["good", "average"]),
    ],
)
def test_comments_spaces_and_names(load, table):
    assert load(table).network == EXPECTED


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("header", ["noise_var snr_db", "Site A, SNR\nnoise_var, snr_db"])
def test_tables_from_savetxt(load, header, delimiter):
    text = io.StringIO()
    np.savetxt(text, [[0.09, -9.5], [0.03, -5.25]], header=header, delimiter=delimiter)
    assert load(text.getvalue()).network == EXPECTED


def test_sensor_id_names_the_sensors(load):
    assert load(TABLE.replace("name", "Sensor ID")).names == ["Süd", "Nord"]


@pytest.mark.parametrize(
    "table",
    [
        TABLE + "Total:,0.12,\n",
        TABLE + "Mean of all sensors,0.06,-7.4\n",
        TABLE + "Network average (2 sites),0.06,-7.38\n",
        TABLE + "Max,0.09,-5.25\n",
        TABLE + ",0.06,-7.375\n",
        "noise_var,snr_db,name\n0.09,-9.5,a\n0.03,-5.25,b\n0.12,-7,Avg.\n",
        "noise_var,snr_db,note\n0.09,-9.5,\n0.03,-5.25,\n0.12,-14.75,sum\n",
    ],
)
def test_a_summary_is_no_sensor(load, table):
    with pytest.raises(ff.InputError, match=r"row 4.*remove the row"):
        load(table)


def test_a_row_that_may_be_a_summary_or_a_comment_gets_a_warning(load):
    with pytest.warns(ff.FastfuseWarning, match="row 4 counts as a sensor"):
        assert load("noise_var,snr_db\n0.09,-9.5\n0.03,-5.25\n0.12,-14.75").network.sensors == 3
    with pytest.warns(ff.FastfuseWarning, match="row 4 starts with #"):
        assert load(TABLE + "#3,0.5,1").network == EXPECTED
    for alike in ("1\n2\n3", "0.125\n0.125\n0.125"):
        assert load("noise_var\n" + alike).network.sensors == 3


@pytest.mark.parametrize("path", [r'"C:\Users\a.csv"', r'"data\table.csv"', r"'C:\data\a.csv'"])
def test_a_windows_path_gets_a_hint(load, path):
    with pytest.raises(ff.InputError, match="Windows path"):
        load(scenario=SCENARIO.replace('"data/table.csv"', path))
