"""`fastfuse detect`, on files."""

import csv
import json
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from fastfuse.detection import scanning
from fastfuse.detection.windows import window_energies

CAPTURE = Path(__file__).parents[3] / "shared/recordings/wmbus_868.625M_2M4.cu8"
FLAGS = "--samples", 32, "--pfa", 1e-9, "--noise-var", 200 / 128**2
BURSTS = [(3200, 6400), (12800, 12864)]


def counts(seed=1):
    """I and Q in counts of a signed byte, with a DC offset and two bursts."""
    iq = np.random.default_rng(seed).normal([3.3, -2], 10, (20_000, 2))
    for start, end in BURSTS:
        iq[start:end] += 60 * (-1) ** np.arange(end - start)[:, None]
    return iq.round()


def spans(data):
    return [(row["start"], row["end"]) for row in data["rows"]]


def write_sigmf(folder, data, name="x", captures=({"core:sample_start": 0},), **fields):
    (folder / f"{name}.sigmf-data").write_bytes(data)
    fields = {
        f"core:{key}": value
        for key, value in ({"datatype": "ci8", "version": "1.2.0"} | fields).items()
    }
    path = folder / f"{name}.sigmf-meta"
    path.write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    return path


@pytest.fixture
def raw(tmp_path):
    counts().astype("i1").tofile(tmp_path / "x.cs8")
    return tmp_path / "x.cs8"


@pytest.fixture
def detect(cli):
    return lambda *arguments, **options: cli("detect", *arguments, "--json", **options)


@given(data=st.data(), kind=st.sampled_from(["u1", "i1"]), components=st.sampled_from([1, 2]))
def test_the_byte_kernel_equals_numpy(simd, data, kind, components):
    windows, samples = data.draw(st.integers(1, 30)), data.draw(st.integers(1, 400))
    limits, rng = np.iinfo(kind), np.random.default_rng(windows)
    values = data.draw(
        st.sampled_from([[limits.max], [limits.min], range(limits.min, limits.max + 1)])
    )
    x = rng.choice(values, (windows * samples, components)).astype(kind)
    zero = np.array(
        [data.draw(st.integers(128 * limits.min, 128 * limits.max)) / 128 for _ in x[0]]
    )
    window_energies(x, samples, zero, out := np.empty(windows))
    np.testing.assert_array_equal(out, (((x - zero) / 128) ** 2).reshape(windows, -1).sum(axis=1))


def test_every_format_gives_the_same_bursts(detect, raw, tmp_path):
    iq, expected = counts(), detect(raw, *FLAGS).data
    assert spans(expected) == BURSTS
    energies = ((iq - [3.3, -2]) ** 2).reshape(-1, 64).sum(axis=1) / 200
    assert expected["rows"][0]["peak"] == pytest.approx(energies[100:200].max() / 64, rel=0.01)
    files = {
        "a.cu8": (iq + 128).astype("u1"),
        "a.CS16": (iq * 256).astype("<i2"),
        "a.cfile": (iq / 128).astype("<f4"),
    }
    for name, array in files.items():
        array.tofile(tmp_path / name)
    np.save(tmp_path / "a.npy", (iq / 128).view(complex).astype(">c16").ravel())
    header = ({"core:sample_start": 0, "core:header_bytes": 5},)
    meta = write_sigmf(
        tmp_path,
        b"\x7f" * 5 + (iq * 256).astype(">i2").tobytes() + b"\x7f" * 3,
        captures=header,
        datatype="ci16_be",
        trailing_bytes=3,
    )
    plain = write_sigmf(tmp_path, raw.read_bytes(), "plain")
    sigmf.sigmffile.fromfile(str(plain)).archive(str(tmp_path / "packed.sigmf"))
    for path in (*files, "a.npy", meta, meta.with_suffix(".sigmf-data"), "packed.sigmf"):
        assert detect(tmp_path / path, *FLAGS).data["rows"] == [
            pytest.approx(row, rel=1e-3) for row in expected["rows"]
        ]
    assert spans(detect(raw.rename(tmp_path / "x.bin"), "--format", "cs8", *FLAGS).data) == BURSTS


def test_channels_and_files_are_sensors_alike(detect, tmp_path):
    x = np.stack([counts(seed) for seed in range(3)])
    for index, channel in enumerate(x):
        channel.astype("i1").tofile(tmp_path / f"{index}.cs8")
    expected = detect(*sorted(tmp_path.glob("*.cs8")), *FLAGS).data
    assert (spans(expected), len(expected["noise_var"])) == (BURSTS, 3)
    paths = [write_sigmf(tmp_path, x.swapaxes(0, 1).astype("i1").tobytes(), num_channels=3)]
    planar = (x / 128).view(complex)[..., 0]
    for index, array in enumerate((planar, planar.T, planar.T.copy(), np.asfortranarray(planar))):
        np.save(path := tmp_path / f"{index}.npy", array)
        paths.append(path)
    for path in paths:
        assert detect(path, *FLAGS).data["rows"] == [
            pytest.approx(row, rel=1e-3) for row in expected["rows"]
        ]


def test_chunks_and_threads_change_nothing(detect, raw, monkeypatch):
    flags = "--samples", 32, "--pfa", 0.3, "--noise", "6400:12800"
    expected = detect(raw, *flags).data
    monkeypatch.setattr(scanning, "_CHUNK_ENERGIES", 7)
    assert detect(raw, *flags, "--threads", 3).data == expected
    long = [row for row in expected["rows"] if row["end"] - row["start"] >= 96]
    assert detect(raw, *flags, "--min-windows", 3).data["rows"] == long


def test_without_a_quiet_span_it_calibrates_on_the_quieter_windows(detect, raw):
    data = detect(raw, "--samples", 32, "--pfa", 1e-9).data
    assert spans(data) == BURSTS
    assert data["noise_var"] == [pytest.approx(200 / 128**2, rel=0.03)]


def test_a_scenario_gives_the_detector(detect, raw, tmp_path):
    (tmp_path / "s.toml").write_text(
        "[network]\nnoise_var = 0.0122\nsnr = 1\nsamples = 32\ncomplex_samples = true\n"
        "[quantizer]\nbits = 4\nhalf_range = 1\n[detector]\nrule = 'lrt'\npfa = 1e-9\n"
    )
    data = detect(raw, "--scenario", tmp_path / "s.toml").data
    assert (spans(data), data["rule"]) == (BURSTS, "lrt")


def test_outputs(cli, detect, raw, tmp_path):
    flags = *FLAGS, "--rate", 1e3
    table = cli(
        "detect", raw, *flags, "--out", tmp_path / "b.csv", "--plot", tmp_path / "b.svg"
    ).stdout
    assert table.splitlines()[3].split()[:2] + table.splitlines()[3].split()[3:] == [
        "3200",
        "6400",
        "3.2",
        "6.4",
    ]
    rows = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
    assert [float(row["end_seconds"]) for row in rows] == [6.4, 12.864]
    assert "threshold" in (tmp_path / "b.svg").read_text()
    data = detect(raw, *flags, "--out", tmp_path / "b.json").data
    assert json.loads((tmp_path / "b.json").read_text()) == data
    for source in (raw, write_sigmf(tmp_path, raw.read_bytes())):
        detect(source, *flags, "--out", tmp_path / "b.sigmf-meta")
        marked = sigmf.sigmffile.fromfile(str(tmp_path / "b.sigmf-meta"))
        marked.validate()
        marks = [(a["core:sample_start"], a["core:sample_count"]) for a in marked.get_annotations()]
        assert (marks, marked.sample_count) == ([(3200, 3200), (12800, 64)], 20_000)
    assert "would overwrite" in detect(source, *flags, "--out", source, code=2).stderr


def test_damage_that_is_handled_is_named(detect, raw, tmp_path):
    (tmp_path / "cut.cs8").write_bytes(raw.read_bytes()[:-4001])
    result = detect(raw, tmp_path / "cut.cs8", *FLAGS)
    assert "cut.cs8 is truncated" in result.stderr
    assert "lengths differ" in result.stderr
    assert spans(result.data) == BURSTS
    floats = (counts() / 128).astype("f4")
    floats[[100, 4000], 0] = np.nan, np.inf
    floats.tofile(tmp_path / "nan.cf32")
    result = detect(tmp_path / "nan.cf32", *FLAGS)
    assert "no decision was made on 2 of the windows" in result.stderr
    assert spans(result.data) == [(3200, 4000), (4032, 6400), BURSTS[1]]
    assert (
        "NaN" in detect(tmp_path / "nan.cf32", "--samples", 32, "--noise", ":3000", code=2).stderr
    )


def test_damage_that_is_refused_is_named(detect, raw, tmp_path):
    def made(name, data):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    np.save(tmp_path / "real.npy", np.ones(1000))
    data, gaps = (
        raw.read_bytes(),
        [{"core:sample_start": s, "core:header_bytes": 4} for s in (0, 9)],
    )
    cases = {
        "holds no samples": [made("empty.cu8", b"")],
        "less than one window": [made("short.cu8", bytes(10))],
        "give --format": [made("x.dat", data)],
        "no such file": [tmp_path / "absent.cu8"],
        "cut.npy is truncated": [made("cut.npy", (tmp_path / "real.npy").read_bytes()[:-8])],
        "not a .npy file": [made("raw.npy", data)],
        "one is real and one complex": [raw, tmp_path / "real.npy"],
        "given twice": [raw, raw],
        "sample rates differ": [
            write_sigmf(tmp_path, data, f"r{r}", sample_rate=r) for r in (1, 2)
        ],
        "header_bytes lie between": [write_sigmf(tmp_path, data, "gaps", gaps)],
        "core:datatype 'cq9'": [write_sigmf(tmp_path, data, "odd", datatype="cq9")],
        "cut.sigmf is not valid SigMF": [made("cut.sigmf", data)],
        "not valid SigMF": [made("bad.sigmf-meta", b"{")],
        "within the 20,000 samples": [raw, "--noise", "0:30000"],
    }
    for message, arguments in cases.items():
        assert message in detect(*arguments, "--samples", 32, code=2).stderr


def test_memory_does_not_grow_with_the_file(cli, tmp_path):
    peaks = []
    for size in (1 << 25, 1 << 28):
        with (tmp_path / "big.cu8").open("wb") as file:
            file.truncate(size)
        tracemalloc.start()
        cli("detect", tmp_path / "big.cu8", *FLAGS, "--threads", 1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.skipif(not CAPTURE.exists(), reason="the RTL-SDR capture is not distributed")
def test_a_real_capture(detect):
    result = detect(CAPTURE, "--samples", 32, "--pfa", 0.01, "--noise", "14000:42000")
    found = spans(result.data)
    alarms = sum(end - start for start, end in found if 42_000 <= start < 70_000) / 28_000
    assert 0.005 <= alarms <= 0.02
    assert max(found, key=lambda span: span[1] - span[0]) == pytest.approx((73216, 89856), abs=256)
    assert result.stderr == ""
    rare = detect(CAPTURE, "--samples", 32, "--pfa", 1e-6, "--noise", "14000:42000").stderr
    assert "too short" in rare
    assert "does not fit" in rare
