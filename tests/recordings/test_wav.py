"""WAV as recorders write it, from files and through pipes."""

import io
import struct
import tracemalloc

import numpy as np
import pytest
import soundfile
from planted import BURSTS, counts, spans

import fastfuse as ff

SAMPLES = (256 * counts()).astype("<i2").tobytes()
SIZE = len(SAMPLES)


class Pipe(io.RawIOBase):
    """Cannot seek, and gives a few bytes at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def read(self, size):
        return self.data.read(min(size, 333))


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body


def form(*chunks, size=None, rate=250_000):
    encoding = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, rate, 4 * rate, 4, 16))
    return chunk(b"RIFF", b"WAVE" + encoding + b"".join(chunks), size)


def long_form(name, size, after=b""):
    sizes = chunk(b"ds64", struct.pack("<QQQI", size and size + 72 + len(after), size, 0, 0))
    rest = form(chunk(b"data", SAMPLES, 2**32 - 1), after)[12:]
    return chunk(name, b"WAVE" + sizes + rest, 2**32 - 1)


def kiwi(samples=SAMPLES, **more):
    blocks = (samples[at : at + 2048] for at in range(0, len(samples), 2048))
    return form(
        *(chunk(b"kiwi", bytes(10)) + chunk(b"data", b) for b in blocks), rate=12_000, **more
    )


@pytest.fixture(params=["file", "pipe"])
def find(request, tmp_path):
    def run(data, **options):
        (path := tmp_path / "capture").write_bytes(data)
        return ff.detect(path if request.param == "file" else Pipe(data), 32, 1e-9, **options)

    return run


DATA = chunk(b"data", SAMPLES)
WHOLE = {
    "plain": form(DATA),
    "chunks around": form(chunk(b"auxi", b"abc") + b"\0", DATA, chunk(b"_PMX", b"~" * 70_000)),
    "no padding": form(DATA, chunk(b"note", b"abc"), chunk(b"LIST", b"~" * 200)),
    "a chunk appended": form(DATA) + chunk(b"smpl", b"~" * 200),
    "a tag appended": form(DATA) + b"TAG" + b"~" * 125,
    "zeros appended": form(DATA) + bytes(500),
    "RF64": long_form(b"RF64", SIZE, chunk(b"levl", b"~" * 200)),
    "BW64": long_form(b"BW64", SIZE),
    "SoX's pipe": form(chunk(b"data", SAMPLES, 0x7FFFF000), size=0x7FFFF024),
    "FFmpeg's pipe": form(chunk(b"data", SAMPLES, 2**32 - 1), size=2**32 - 1),
    "KiwiSDR": kiwi(),
    "KiwiSDR, unfinished": kiwi(size=92),
    "KiwiSDR, twice": kiwi(SAMPLES[:20_000]) + kiwi(SAMPLES[20_000:]),
    "two files": form(chunk(b"data", SAMPLES[:20_000])) + form(chunk(b"data", SAMPLES[20_000:])),
}


@pytest.mark.parametrize("name", WHOLE)
def test_all_samples_and_nothing_else_are_read(find, name):
    found = find(WHOLE[name])
    assert (spans(found), found.windows) == (BURSTS, SIZE // 4 // 32)
    assert found.detector.network.complex_samples


FAULTY = {
    "counts 10,000 samples": form(chunk(b"data", SAMPLES, SIZE // 2), size=SIZE // 2 + 36),
    "counts 250 samples": form(chunk(b"data", SAMPLES, 1001)),
    "counts 0 samples": form(chunk(b"data", SAMPLES, 0), size=0),
    "unfinished": long_form(b"RF64", 0),
    "truncated": form(chunk(b"data", SAMPLES, 2 * SIZE)),
    "promises over 20,000": kiwi(SAMPLES + bytes(40))[:-40],
    "damaged at byte 80,062": form(DATA, chunk(b"kiwi", bytes(10)), b"\xff" * 100),
}


@pytest.mark.parametrize("message", FAULTY)
def test_a_wrong_header_gets_a_warning(find, message):
    with pytest.warns(ff.FastfuseWarning, match=message):
        found = find(FAULTY[message])
    assert (spans(found), found.windows) == (BURSTS, SIZE // 4 // 32)


def test_bad_sound_is_refused(find):
    for data, message in [
        (form(DATA) + form(DATA, rate=8000), "changes its format"),
        (form(chunk(b"data", b"")), "holds no samples"),
        (form(DATA)[:30], "not a sound file"),
        (form(DATA, rate=0), "not a sound file"),
    ]:
        with pytest.raises(ff.InputError, match=message):
            find(data)


def test_a_header_in_raw_samples_gets_a_warning(find):
    with pytest.warns(ff.FastfuseWarning, match=r"starts as if it were a \.wav file"):
        find(form(DATA), format="cs8")
    assert spans(find(WHOLE["RF64"], format="rf64")) == BURSTS


@pytest.mark.parametrize(
    ("container", "subtype"),
    [
        *[("WAV", s) for s in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW", "ALAW")],
        *[("RF64", "PCM_24"), ("WAVEX", "PCM_24"), ("W64", "PCM_16"), ("FLAC", "PCM_16")],
    ],
)
def test_the_samples_are_those_that_libsndfile_reads(find, container, subtype):
    three = np.c_[counts(), counts(2)[:, 0]][:-1] / 129
    soundfile.write(file := io.BytesIO(), three, 8000, subtype, format=container)
    floats = soundfile.read(io.BytesIO(file.getvalue()))[0]
    options = {"keep_dc": True, "noise_var": 0.01}
    expected = ff.detect(floats, 32, 1e-9, **options).bursts["peak"]
    assert find(file.getvalue(), **options).bursts["peak"] == pytest.approx(expected, rel=1e-5)
    assert expected.size == 2


def test_compressed_wav_that_is_longer_than_its_header_gets_a_warning(find):
    soundfile.write(file := io.BytesIO(), counts() / 128, 8000, "IMA_ADPCM", format="WAV")
    with pytest.warns(ff.FastfuseWarning, match="longer than its header says"):
        find(file.getvalue() + b"~" * 5000, noise_var=0.1)


def test_many_chunks_take_constant_memory(tmp_path):
    noise = np.random.default_rng(1).normal(0, 300, 1 << 20).astype("<i2").tobytes()
    peaks = []
    for repeats in (3, 12):
        with (tmp_path / "k.wav").open("wb") as file:
            file.writelines([kiwi(noise)] * repeats)
        tracemalloc.start()
        found = ff.detect(tmp_path / "k.wav", 4096, noise_var=1, threads=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert found.windows == repeats * 128
    assert peaks[1] < 1.2 * peaks[0]
