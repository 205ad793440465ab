"""`fastfuse detect`, on files."""

import csv
import errno
import io
import json
import os
import tracemalloc
import warnings
from contextlib import suppress

import numpy as np
import pytest
import sigmf
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from planted import AUTO, BURSTS, FLAGS, counts, rows, spans, write_sigmf

import fastfuse as ff
from fastfuse.recordings import sensors
from fastfuse.recordings.windows import window_energies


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
    window_energies(x, samples, zero, 128, out := np.empty(windows))
    np.testing.assert_array_equal(out, (((x - zero) / 128) ** 2).reshape(windows, -1).sum(axis=1))


def test_every_format_gives_the_same_bursts(detect, raw, tmp_path):
    iq, expected = counts(), detect(raw, *FLAGS).data
    assert rows(expected) == BURSTS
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
    assert rows(detect(raw.rename(tmp_path / "x.bin"), "--format", "cs8", *FLAGS).data) == BURSTS


def test_channels_and_files_are_sensors_alike(detect, tmp_path):
    x = np.stack([counts(seed) for seed in range(3)])
    for index, channel in enumerate(x):
        channel.astype("i1").tofile(tmp_path / f"{index}.cs8")
    expected = detect(*sorted(tmp_path.glob("*.cs8")), *FLAGS).data
    assert (rows(expected), len(expected["noise_var"])) == (BURSTS, 3)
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
    monkeypatch.setattr(sensors, "_CHUNK_ENERGIES", 7)
    assert detect(raw, *flags, "--threads", 3).data == expected
    long = [row for row in expected["rows"] if row["end"] - row["start"] >= 96]
    assert detect(raw, *flags, "--min-windows", 3).data["rows"] == long


def test_without_a_quiet_span_it_calibrates_on_the_quieter_windows(detect, raw):
    data = detect(raw, "--samples", 32, "--pfa", 1e-9).data
    assert rows(data) == BURSTS
    assert data["noise_var"] == [pytest.approx(200 / 128**2, rel=0.03)]


def test_a_scenario_gives_the_detector(detect, raw, tmp_path):
    (tmp_path / "s.toml").write_text(
        "[network]\nnoise_var = 0.0122\nsnr = 1\nsamples = 32\ncomplex_samples = true\n"
        "[quantizer]\nbits = 4\nhalf_range = 1\n[detector]\nrule = 'lrt'\npfa = 1e-9\n"
    )
    data = detect(raw, "--scenario", tmp_path / "s.toml").data
    assert (rows(data), data["rule"]) == (BURSTS, "lrt")


@pytest.mark.parametrize("noise", [[], ["--noise-var", 200 / 128**2], ["--track", 2048]])
def test_votes(detect, tmp_path, noise):
    x = np.stack([counts(seed) for seed in range(3)]) / 128
    x[0, 9600:9920] *= 5
    np.save(path := tmp_path / "x.npy", x.view(complex)[..., 0])
    assert rows(detect(path, *AUTO, *noise, "--rule", "or").data) == sorted([*BURSTS, (9600, 9920)])
    for rule in ("2-of-m", "majority", "and"):
        assert rows(detect(path, *AUTO, *noise, "--rule", rule).data) == BURSTS
    found = ff.detect(path, 32, 1e-9, rule=ff.Vote(2))
    found.save(tmp_path / "b.json")
    assert json.loads((tmp_path / "b.json").read_text())["rule"] == "2-of-m"


def test_threshold_quantizers_and_saved_designs(detect, tmp_path):
    x = np.stack([counts(seed) for seed in range(3)]).view(complex)[..., 0] / 128
    np.save(path := tmp_path / "x.npy", x)
    net = ff.Network(200 / 128**2, 1, 32, 1, 0.1, True, sensors=3)
    hard = ff.ThresholdQuantizer.from_pfa(net, 1e-3)
    found = ff.detect(x, 32, 1e-8, rule="linear-equal", quantizer=hard)
    assert (spans(found), found.bursts["peak"].tolist()) == (BURSTS, [3, 3])
    for flags in (
        ["--edges", hard.edges[0][0], "--rule", "linear-equal"],
        ["--local-pfa", 1e-3, "--rule", "lrt", "--snr-db", 0],
        ["--quantizer", "fitted", "--bits", 2, "--snr-db", 0, "--track", 2048],
    ):
        assert rows(detect(path, "--samples", 32, "--pfa", 1e-8, *flags).data) == BURSTS
    design = ff.design(net, 2, 1e-6, max_bits=2)
    design.save(saved := tmp_path / "design.toml")
    data = detect(path, "--scenario", saved).data
    assert (rows(data), data["rule"]) == (BURSTS, design.rule)
    assert data["threshold"] == pytest.approx(design.performance.threshold)
    with pytest.warns(ff.FastfuseWarning, match="loss cannot apply to recordings"):
        lossy = ff.detect(x, scenario=ff.Scenario(net.replace(loss=0.5)))
    assert lossy == ff.detect(x, scenario=ff.Scenario(net))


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
    saved = list(csv.DictReader((tmp_path / "b.csv").read_text().splitlines()))
    assert [float(row["end_seconds"]) for row in saved] == [6.4, 12.864]
    assert "threshold" in (tmp_path / "b.svg").read_text()
    data = detect(raw, *flags, "--out", tmp_path / "b.json").data
    assert json.loads((tmp_path / "b.json").read_text()) == data
    meta = write_sigmf(tmp_path, raw.read_bytes())
    for source, out in ((raw, tmp_path / "b.sigmf-meta"), (meta, meta)):
        detect(source, *flags, "--out", out)
        marked = sigmf.sigmffile.fromfile(str(out))
        marked.validate()
        marks = [(a["core:sample_start"], a["core:sample_count"]) for a in marked.get_annotations()]
        assert (marks, marked.sample_count) == ([(3200, 3200), (12800, 64)], 20_000)
    picture = raw.rename(tmp_path / "x.png")
    assert "would overwrite" in detect(picture, "--plot", picture, code=2).stderr


def test_damage_that_is_handled_is_named(detect, raw, tmp_path):
    (tmp_path / "cut.cs8").write_bytes(raw.read_bytes()[:-4001])
    result = detect(raw, tmp_path / "cut.cs8", *FLAGS)
    assert "cut.cs8 is truncated" in result.stderr
    assert "lengths differ" in result.stderr
    assert rows(result.data) == BURSTS
    floats = (counts() / 128).astype("f4")
    floats[[100, 4000], 0] = np.nan, np.inf
    floats.tofile(tmp_path / "nan.cf32")
    result = detect(tmp_path / "nan.cf32", *FLAGS)
    assert "no decision was made on 2 of the windows" in result.stderr
    assert rows(result.data) == [(3200, 4000), (4032, 6400), BURSTS[1]]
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


def write_sound(path, data, rate, subtype="PCM_16", **options):
    soundfile.write(path, data / 128, rate, subtype, **options)
    return path


@pytest.mark.parametrize(
    ("name", "subtype", "container"),
    [
        *[("a.wav", kind, "WAV") for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "DOUBLE")],
        ("a.WAV", "FLOAT", "RF64"),
        ("a.rf64", "PCM_16", "RF64"),
        ("a.wav", "PCM_16", "WAVEX"),
        ("a.flac", "PCM_24", "FLAC"),
    ],
)
def test_sound_files(detect, raw, tmp_path, name, subtype, container):
    path = write_sound(tmp_path / name, counts(), 192_000, subtype, format=container)
    expected = detect(raw, *FLAGS, "--rate", 192_000).data["rows"]
    assert detect(path, *FLAGS).data["rows"] == [pytest.approx(row, rel=1e-3) for row in expected]


def test_two_channels_are_iq_or_sensors_and_the_output_says_which(cli, tmp_path):
    for rate, flags, title, note in [
        (48_000, [], "M = 2, N = 32 real", "are two sensors"),
        (48_000, ["--iq"], "M = 1, N = 32 complex", "are I and Q"),
        (250_000, [], "M = 1, N = 32 complex", "are I and Q"),
        (250_000, ["--no-iq"], "M = 2, N = 32 real", "are two sensors"),
    ]:
        text = cli("detect", write_sound(tmp_path / "a.wav", counts(), rate), *AUTO, *flags).stdout
        assert (title in text, note in text, "Bursts: 2." in text) == (True, True, True)
    three = write_sound(tmp_path / "a.wav", np.c_[counts(), counts(2)[:, 0]], 250_000)
    assert ff.detect(three, 32).detector.network.sensors == 3
    assert "pairs of real channels" in cli("detect", three, "--iq", code=2).stderr


def test_damaged_sound_files_are_named(detect, tmp_path):
    for name, code in (("a.wav", 0), ("a.flac", 2)):
        path = write_sound(tmp_path / name, counts(), 8000)
        path.write_bytes(path.read_bytes()[:-9001])
        assert "truncated" in detect(path, *AUTO, code=code).stderr
    path.write_bytes(b"no sound")
    assert "not a sound file" in detect(path, code=2).stderr


def test_every_suffix_is_a_format_too(tmp_path):
    kinds = {"complex": "<f4", "complex16s": "i1", "complex16u": "u1", "complex32s": "<i2"}
    kinds |= {"ci8": "i1", "cf64": "<f8", "rs16": "<i2", "f32": "<f4", "ru8": "u1"}
    for name, kind in kinds.items():
        data = (counts() + 128 * (kind == "u1")).astype(kind)
        (data if name[0] == "c" else data[:, 0]).tofile(path := tmp_path / f"x.{name}")
        found = ff.detect(path, 32, 1e-9)
        assert found.bursts == ff.detect(path.rename(tmp_path / "x"), 32, 1e-9, format=name).bursts
        assert found.bursts["start"].tolist() == [start for start, _ in BURSTS]
        assert found.detector.network.complex_samples == (name[0] == "c")


@pytest.mark.parametrize("kind", ["i1", "u1", ">u2", "i4", "u4", "i8", "u8", "f2", "g"])
def test_npy_of_any_width(detect, tmp_path, kind):
    dtype = np.dtype(kind)
    for gain in {1, 2 ** (8 * dtype.itemsize - 8) if dtype.kind == "i" else 1}:
        np.save(tmp_path / "x.npy", ((counts() + 128 * (dtype.kind == "u")) * gain).astype(kind))
        assert rows(detect(tmp_path / "x.npy", *AUTO).data) == BURSTS


@pytest.mark.parametrize(
    ("name", "rate", "frequency"),
    [
        ("gqrx_20240101_120000_433920000_2048000_fc.raw", 2_048_000, 433.92e6),
        ("g001_868.3M_1000k.cf32", 1e6, 868.3e6),
        ("x_2.4Msps_915MHz.cf32", 2.4e6, 915e6),
        ("RTL-SDR-20200101_120000-433_920MHz-2_4MSps-2MHz.complex", 2.4e6, 433.92e6),
        ("take2k9_3.cf32", None, None),
    ],
)
def test_a_name_gives_the_rate_unless_a_flag_does(detect, tmp_path, name, rate, frequency):
    counts().astype("<f4").tofile(tmp_path / name)
    data = detect(tmp_path / name, *AUTO).data
    assert (rows(data), data["rate"], data["frequency"]) == (BURSTS, rate, frequency)
    assert detect(tmp_path / name, *AUTO, "--rate", 5).data["rate"] == 5


@pytest.mark.parametrize("sigma", [2, 20])
def test_a_wrong_format_is_named_with_the_likely_one(sigma):
    iq = np.random.default_rng(sigma).normal(0, sigma, 1 << 16)
    files = {"cs8": iq.round().astype("i1"), "cu8": (iq + 127.5).round().astype("u1")}
    files |= {"cs16": (16 * iq).astype("<i2"), "cf32": (iq / 128).astype("<f4"), "cf64": iq}
    for true, data in files.items():
        for claimed in files:
            with warnings.catch_warnings(record=True) as caught, suppress(ff.InputError):
                warnings.simplefilter("always")
                ff.detect(io.BytesIO(data.tobytes()), 32, format=claimed)
            advice = [str(each.message).split()[-1] for each in caught]
            assert advice[:1] == ([] if claimed == true else [true]), (true, claimed)


def test_the_plot_shows_the_tracked_threshold(detect, raw, tmp_path):
    detect(raw, *AUTO, "--track", 2048, "--noise", "6.4e3:1.28e4", "--plot", tmp_path / "b.svg")
    assert "tracked threshold" in (tmp_path / "b.svg").read_text()


def test_the_result_is_shown_when_saving_fails(cli, raw, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = cli("detect", raw, *FLAGS, "--out", tmp_path / "b.sigmf-meta", code=1)
    assert ("Bursts: 2." in result.stdout, "No space left" in result.stderr) == (True, True)
