"""The native passes over a recording, against naive twins."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, signal

from fastfuse._ext import bins, passes
from fastfuse.kernels.machine import PATHS
from fastfuse.recordings.band import Band
from fastfuse.recordings.channel import Channel
from fastfuse.recordings.tracking import Tracker


@given(
    samples=st.sampled_from([1, 2, 7, 16, 63, 64, 250, 1000, 1024]),
    kind=st.sampled_from(["u1", "i1", "i2", ">i2", "i4", "f4", "f8"]),
    components=st.sampled_from([1, 2]),
    top=st.sampled_from([0.02, 0.2, 0.5]),
)
def test_band_energies_equal_scipys(monkeypatch, samples, kind, components, top):
    raw = np.random.default_rng(samples).integers(0, 100, (5 * samples, components)).astype(kind)
    zero, is_complex = np.array([50.5, 48])[:components], components == 2
    band = Band((-top / 2 * is_complex, top), samples, 1, is_complex)
    taper = signal.windows.tukey(2 * samples + 1, 0.5)[1::2]
    x = ((raw - zero) @ [1, 1j][:components]).reshape(5, samples) * taper / np.linalg.norm(taper)
    turns = np.arange(samples) - samples * (np.arange(samples) > samples / 2)
    turns = turns if is_complex else np.abs(turns)
    inside = (turns >= -top / 2 * samples) & (turns <= top * samples)
    found = np.empty((len(PATHS), 5))
    for path, out in zip(PATHS, found, strict=True):
        monkeypatch.setenv("FASTFUSE_SIMD", path)
        band.energies(raw, zero, 2, out)
    expected = (np.abs(fft.fft(x)[:, inside] / 2) ** 2).sum(axis=1)
    np.testing.assert_allclose(found[0], expected, rtol=1e-4)
    assert (found == found[0]).all()


@given(samples=st.sampled_from([1, 5, 32, 100]), seed=st.integers(0, 1000))
def test_dropouts_are_the_runs_of_32_zeros(samples, seed):
    rng = np.random.default_rng(seed)
    raw = rng.integers(1, 100, (4000, 2)).astype("i2")
    channel, expected = Channel(raw.reshape(-1, 100, 2), True), np.zeros(4000, bool)
    for start in range(int(rng.integers(2)) * 37, 4000, 650):
        length = rng.choice([3, 31, 32, 33, 150, 420])
        raw[start : start + length] = 0
        expected[start : start + length] = length >= 32
    energies = (raw.astype(float) ** 2).reshape(-1, 2 * samples).sum(axis=1)
    expected = expected.reshape(-1, samples).any(axis=1)
    assert channel.blank(raw, energies, None) == (0, expected.sum())
    np.testing.assert_array_equal(np.isnan(energies), expected)


@pytest.mark.parametrize("period", [160, 320, 960, 3840])
def test_the_crest_of_a_hum_is_no_dc_offset(period):
    x = np.random.default_rng(1).normal(5 + 10 * np.sin(2 * np.pi / period * np.arange(1 << 16)))
    assert Channel(x.reshape(-1, 256, 1), False).zero == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize(("memory", "block"), [(8, 1), (40, 5), (200, 16), (1000, 64)])
def test_the_tracker_is_an_exponential_average_of_quiet_windows(memory, block):
    rng = np.random.default_rng(memory)
    energies = rng.uniform(1.8, 2.2, 3200) * np.linspace(1, 1.3, 3200)
    energies[rng.integers(0, 3200, 60)] = [100, np.nan] * 30
    level, expected = 2.0, []
    for part in energies.reshape(-1, block):
        expected += list(2 * part / level)
        level += 2 / (memory + block) * (part[part < 2 * level] - level).sum()
    tracker = Tracker(np.array([2.0]), np.array([0.01]), np.array([[1.0, 4.0]]), memory)
    for part in np.array_split(energies, 7):
        tracker.follow(part[None])
    np.testing.assert_allclose(energies, expected, rtol=1e-10)


def test_native_code_sees_no_wrong_shape():
    raw, one, out = np.zeros((10, 2), "u1"), np.ones(2, "u1"), np.ones(3)
    for call in (
        lambda: passes.blank_dropouts(raw, one, one[None], 32, 0, 1, True, out),
        lambda: passes.blank_dropouts(raw, one[:1], one[None], 32, 0, 1, True, out[:2]),
        lambda: passes.follow(np.ones((1, 3)), out[None]),
        lambda: bins.Bins(np.ones(4), [4], 1),
        lambda: bins.Bins(np.ones(4), [1], 1).energies(raw, [0], "portable", out),
    ):
        with pytest.raises(ValueError, match=r"cannot cut|must|needs"):
            call()
