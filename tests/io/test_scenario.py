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
