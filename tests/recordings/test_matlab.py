"""MATLAB files, as recordings, ensembles and points."""

import struct
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from planted import AUTO, BURSTS, counts, rows, spans

import fastfuse as ff
from fastfuse.io import arrays

IQ = counts() @ [1, 1j]
GAINS = np.array([[0.5, 1.25], [2.0, 0.125], [1.5, 3.0]])


def write_hdf5(path, variables):
    """As MATLAB lays out version 7.3."""

    def add(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, own in value.items():
                add(item, field, own)
        elif isinstance(value, str):
            item = group.create_dataset(name, data=np.array([[ord(c)] for c in value], "u2"))
            kind = "char"
        else:
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            part = array.real.dtype
            kind = {"float64": "double", "float32": "single"}.get(part.name, part.name)
            if np.iscomplexobj(array):
                array = array.view([("real", part), ("imag", part)])
            item = group.create_dataset(name, data=array, compression="gzip")
        item.attrs["MATLAB_class"] = np.bytes_(kind)

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


WRITERS = {
    "4": partial(scipy.io.savemat, format="4"),
    "6": scipy.io.savemat,
    "7": partial(scipy.io.savemat, do_compression=True),
    "7.3": write_hdf5,
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def run(**variables):
        WRITERS[request.param](tmp_path / "c.mat", variables)
        return tmp_path / "c.mat"

    return run


@pytest.mark.parametrize(
    "array",
    [IQ, IQ[:, None].astype("c8"), np.c_[IQ, IQ * 2j], counts().T, counts()[:, 0]],
    ids=["row", "column", "columns", "rows", "real"],
)
def test_a_recording_is_what_its_array_is(save, array):
    options = {"keep_dc": True, "noise": (0, 3000)}
    found, expected = (ff.detect(each, 32, 1e-9, **options) for each in (save(x=array), array))
    assert spans(found) == BURSTS
    assert found.bursts["peak"] == pytest.approx(expected.bursts["peak"])
    assert found.detector.network.noise_var == pytest.approx(expected.detector.network.noise_var)


@pytest.mark.parametrize("save", ["7", "7.3"], indirect=True)
def test_integers_have_a_full_scale_of_one(save):
    found = ff.detect(save(capture={"x": counts()[:, 0].astype("i1")}), 32)
    assert found.detector.network.noise_var == pytest.approx(100 / 128**2, rel=0.1)


def test_settings_beside_the_samples(cli, save):
    path = save(iq=IQ, Fs=250e3, place=[1.0, 2, 3], remark="on the roof, " * 5)
    text = cli("detect", path, *AUTO).stdout
    assert "250000 Hz, is from the variable Fs" in text
    assert "c.mat:iq" in text
    assert ff.detect(path, 32, rate=1e6).rate == 1e6


def test_a_variable_is_named_where_several_could_be_meant(detect, save):
    path = save(a=IQ, b=counts(2) @ [1, 1j], cube="text")
    assert "c.mat:NAME. It holds a (1x20000 double), b" in detect(path, code=2).stderr
    assert rows(detect(f"{path}:b", *AUTO).data) == BURSTS
    assert ff.detect([f"{path}:a", f"{path}:b"], 32).detector.network.sensors == 2
    assert "given twice" in detect(f"{path}:a", f"{path}:a", code=2).stderr
    assert "no array 'c'" in detect(f"{path}:c", code=2).stderr
    assert "must be a full matrix of numbers" in detect(f"{path}:cube", code=2).stderr


@pytest.mark.parametrize("save", ["7", "7.3"], indirect=True)
def test_fields_of_a_structure(save):
    path = save(capture={"fs": 1e6, "data": {"iq": IQ}})
    for name in ("", ":capture", ":capture.data.iq"):
        found = ff.detect(f"{path}{name}", 32, 1e-9)
        assert (spans(found), found.rate) == (BURSTS, 1e6)


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def matrix(kind, name, data, shape):
    flags = element(6, struct.pack("<II", kind, 0))
    return element(14, flags + element(5, struct.pack("<ii", *shape)) + element(1, name) + data)


@pytest.mark.parametrize("with_datetime", [False, True])
def test_whole_doubles_that_matlab_stored_as_bytes(tmp_path, with_datetime):
    samples = counts()[:, 0]
    data = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    data += matrix(6, b"x", element(1, samples.astype("i1").tobytes()), (1, samples.size))
    if with_datetime:
        words = b"".join(element(1, word) for word in (b"when", b"MCOS", b"datetime"))
        handle = matrix(13, b"", element(6, bytes(24)), (6, 1))
        data += element(14, element(6, struct.pack("<II", 17, 0)) + words + handle)
    (tmp_path / "c.mat").write_bytes(data)
    assert ff.detect(tmp_path / "c.mat", 32).detector.network.noise_var == pytest.approx(
        100, rel=0.1
    )


def test_a_file_that_matlab_itself_wrote():
    path = Path(scipy.io.matlab.__file__).parent / "tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        pytest.skip("this SciPy has no test data")
    np.testing.assert_allclose(arrays.load_gains(path, []), [np.arange(9) * np.pi / 4])


def test_bad_files_are_named(detect, save):
    path = save(iq=IQ)
    for data, message in [(path.read_bytes()[:3000], "damaged"), (b"1 2 3", "is text")]:
        path.write_bytes(data)
        assert message in detect(path, code=2).stderr


@pytest.mark.parametrize("save", ["7.3"], indirect=True)
def test_version_7_3_names_its_extra(detect, save, monkeypatch):
    path = save(iq=IQ)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "fastfuse[matlab]" in detect(path, code=2).stderr


def test_ensembles_and_points(save, tmp_path):
    def load(fading):
        (tmp_path / "n.toml").write_text(f'[network]\nnoise_var = 1\nsnr = 1\nfading = "{fading}"')
        return ff.load_scenario(tmp_path / "n.toml")

    path = save(H=GAINS, places=GAINS[:2], target=[4.0, 5], h=GAINS * 1j)
    found = load("ensemble:c.mat:H+path-loss:positions=c.mat:places:source=c.mat:target:3")
    assert found.network.fading == (ff.Ensemble(GAINS), ff.PathLoss(GAINS[:2], [[4, 5]], 3))
    assert path in found.sources
    for name, message in [("", "several arrays"), (":h", "complex amplitudes")]:
        with pytest.raises(ff.InputError, match=message):
            load(f"ensemble:c.mat{name}")
    save(H=GAINS, seed=7.0)
    assert load("ensemble:c.mat").network.fading == ff.Ensemble(GAINS)
    np.savetxt(path, GAINS)  # as `save -ascii` does
    assert load("ensemble:c.mat").network.fading == ff.Ensemble(GAINS)
