"""`fastfuse detect` on 2 GB of cu8 in the page cache. A unit of work is one byte."""

import contextlib
import io
import json
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from measure import peak_megabytes
from scipy import fft, signal

import fastfuse as ff
from fastfuse.cli.main import app
from fastfuse.kernels.machine import thread_count

# The recording repeats one stretch of noise, so its rare windows come too often for a gamma law.
pytestmark = pytest.mark.filterwarnings("ignore:the noise does not fit")

SIZE, CHUNK = 2 * 10**9 // 2**20 * 2**20, 1 << 18  # the chunk at which the script is fastest


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("detect") / "noise.cu8"
    noise = np.random.default_rng(1).normal(127.4, 8, 2**20).round().astype(np.uint8)
    with path.open("wb") as file:
        for index in range(SIZE // noise.size):
            file.write(noise if index % 100 != 50 else (noise % 2 * 200 + 27).astype(np.uint8))
    yield path
    path.unlink()


def command(path, samples, *flags):
    flags = "--samples", samples, "--pfa", 1e-9, "--noise", "0:1000000", "--json", *flags
    return list(map(str, ("detect", path, *flags)))


def ours(arguments):
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        app(arguments, standalone_mode=False)
    return json.loads(output.getvalue())


def script(path, samples, level):
    """The windows above a level."""
    raw, floats, above = np.empty(CHUNK, np.uint8), np.empty(CHUNK, np.float32), []
    with path.open("rb", buffering=0) as file:
        while file.readinto(raw):
            x = np.subtract(raw, np.float32(127.4), out=floats).reshape(-1, 2 * samples)
            above.append(np.flatnonzero(np.einsum("ij,ij->i", x, x) > level))
    return np.concatenate(above)


def plain_script(path, samples, level):
    """The same, as it is usually written."""
    above = []
    with path.open("rb") as file:
        while (raw := np.fromfile(file, np.uint8, 4 * CHUNK)).size:
            x = (raw.astype(np.float32) - 127.4).view(np.complex64).reshape(-1, samples)
            above.append(np.flatnonzero((np.abs(x) ** 2).sum(axis=1) > level))
    return np.concatenate(above)


def mapping_alone(path, threads):
    """The floor: map the file and look at each byte."""

    def look(offset):
        return np.memmap(path, np.uint8, "r", offset, min(1 << 25, SIZE - offset)).max()

    with ThreadPoolExecutor(thread_count(threads)) as pool:
        return max(pool.map(look, range(0, SIZE, 1 << 25)))


@pytest.mark.parametrize("threads", [None, 1], ids=["default", "one thread"])
@pytest.mark.parametrize("samples", [32, 1024])
def test_detect(race, recording, samples, threads):
    arguments = command(recording, samples, *(["--threads", threads] if threads else []))
    found = ours(arguments)
    level = 2 * found["threshold"] * samples * found["noise_var"][0] * 128**2
    peer = partial(script, recording, samples, level)
    assert peer().size == found["windows_above"] > 0
    others = {"mapping alone": (partial(mapping_alone, recording, threads), SIZE)}
    if not threads:
        others["plain numpy"] = partial(plain_script, recording, samples, level), SIZE
    target = None if threads else 10
    race((partial(ours, arguments), SIZE), {"numpy": (peer, SIZE)}, target, others, rounds=5)


@pytest.mark.parametrize("samples", [32, 256])
def test_detect_against_the_release(race_released, recording, samples):
    setup = f"""
import contextlib, io
from fastfuse.cli.main import app
def scan():
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        app(["detect", "{recording}", "--samples={samples}", "--pfa=1e-9"], standalone_mode=False)
"""
    race_released("scan()", setup, 1)


@pytest.mark.parametrize("samples", [32, 256])
def test_track_and_join(race, recording, samples):
    plain = partial(ff.detect, recording, samples, 1e-9)
    both = partial(plain, join=1024, track=32_768)
    assert both().windows_above == plain().windows_above > 0
    race((both, SIZE), {"a plain scan": (plain, SIZE)}, round(1 / 1.3, 2))


def band_script(raw, samples, bins, level):
    """The windows above a level, in single precision and in chunks that stay in the cache."""
    taper, above = signal.windows.tukey(2 * samples + 1, 0.5)[1::2].astype(np.float32), []
    taper /= 128 * np.linalg.norm(taper)
    for chunk in raw.reshape(-1, CHUNK // 4):
        x = np.subtract(chunk, np.float32(127.4)).view(np.complex64).reshape(-1, samples)
        x *= taper
        inside = fft.fft(x, overwrite_x=True)[:, bins].view(np.float32)
        above.append(np.flatnonzero(np.einsum("ij,ij->i", inside, inside) > level))
    return np.concatenate(above)


@pytest.mark.parametrize("threads", [None, 1], ids=["default", "one thread"])
@pytest.mark.parametrize("samples", [256, 1024])
def test_band(race, recording, samples, threads):
    raw = np.memmap(recording, np.uint8, "r", shape=1 << 27)
    options = {"band": (60e3, 100e3), "rate": 1e6, "iq": True, "threads": threads}
    ours = partial(ff.detect, raw.reshape(-1, 2), samples, 1e-9, **options)
    found, bins = ours(), slice(int(np.ceil(0.06 * samples)), int(0.1 * samples) + 1)
    peer = partial(
        band_script, raw, samples, bins, found.detector.threshold / found.detector.fuse([1])
    )
    assert peer().size == found.windows_above > 0
    race((ours, raw.size), {"scipy": (peer, raw.size)}, 3, rounds=3)


def through_a_pipe(path, **options):
    with subprocess.Popen(["cat", path], stdout=subprocess.PIPE) as writer:
        return ff.detect(writer.stdout, 256, 1e-9, **options).windows


@pytest.mark.parametrize("layout", ["8 bits", "16 bits", "24 bits", "KiwiSDR"])
def test_wav_pipe(race, tmp_path, layout):
    """A unit of work is one sample. Those of 24 bits race raw ones of 32."""
    raw_format, dtype, scale, width = {
        "8 bits": ("cu8", "u1", 1, 1),
        "24 bits": ("cs32", "<i4", 2**24, 3),
    }.get(layout, ("cs16", "<i2", 2**8, 2))
    noise = np.random.default_rng(1).normal(128 * (width == 1), 8 * scale, 2**20).astype(dtype)
    stored = noise.view(np.uint8).reshape(noise.size, -1)[:, -width:].tobytes()
    repeats = 32
    encoding = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 2, 10**6, 0, 2 * width, 8 * width)
    header = b"RIFF\xff\xff\xff\xffWAVE" + encoding
    if layout == "KiwiSDR":
        stamp = struct.pack("<4sI10x4sI", b"kiwi", 10, b"data", 2048)
        stored = b"".join(stamp + stored[at : at + 2048] for at in range(0, len(stored), 2048))
    else:
        header += b"data\xff\xff\xff\xff"
    (wav := tmp_path / "wav").write_bytes(header + stored * repeats)
    (raw := tmp_path / "raw").write_bytes(noise.tobytes() * repeats)
    ours, peer = partial(through_a_pipe, wav), partial(through_a_pipe, raw, format=raw_format)
    samples = 256 * ours()
    assert samples == 256 * peer() == repeats * noise.size // 2
    race((ours, samples), {"a raw pipe": (peer, samples)}, round(1 / 1.5, 2))
    wav.unlink()
    raw.unlink()


@pytest.mark.parametrize("source", ["file", "pipe"])
def test_detect_memory(record, recording, source):
    path = repr(str(recording))
    opened = path if source == "file" else f"open({path}, 'rb')"
    megabytes = peak_megabytes(f"ff.detect({opened}, 32, format='cu8')")
    record(megabytes, f"{megabytes:.0f} MB resident", "300 MB", megabytes < 300)
