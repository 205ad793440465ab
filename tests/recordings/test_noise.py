"""The noise estimate survives the signal, and the false alarms are as requested."""

import functools
import pickle
from pathlib import Path

import numpy as np
import pytest
from planted import COLOURS, N, above, energy_threshold, keying, noise, spans, tone
from scipy import fft, signal, stats

import fastfuse as ff
from fastfuse.recordings import sensors
from fastfuse.recordings.noise_law import measure

CAPTURES = Path(__file__).parents[3] / "shared/recordings"
OOK, WMBUS = CAPTURES / "ook_overshoot.complex16s", CAPTURES / "wmbus_868.625M_2M4.cu8"
real_captures = pytest.mark.skipif(not OOK.exists(), reason="the captures are not distributed")


def energies(x, samples=N):
    return (np.abs(x) ** 2).reshape(-1, samples).sum(axis=1, dtype=float)


@functools.cache
def held_out(colour):
    return energies(noise(np.random.default_rng(0), 64 * 40_000, colour), 64)


@pytest.mark.parametrize("colour", COLOURS)
def test_planted_bursts_are_found_and_false_alarms_held(colour):
    rng, rates = np.random.default_rng(1), []
    for duty, length in [(0.03, 1), (0.4, 1), (0.3, 20), (0.7, 4), (0.7, 700)]:
        for snr_db in (10, 20, 50):
            on = keying(rng, 2000, duty, length)
            x = noise(rng, 64 * 2000, colour) + rng.normal(0, 10, 2) @ [1, 1j]
            x += 10 ** (snr_db / 20) * tone(x.size, rng.uniform(0.2, 3)) * on.repeat(64)
            found = ff.detect(x, 64, 0.01)
            assert above(found)[on].all()
            assert found.detector.network.noise_var == pytest.approx(1, rel=0.05)
            rates.append(np.mean(held_out(colour) > energy_threshold(found.detector)))
    assert np.mean(rates) == pytest.approx(0.01, rel=0.25)
    assert max(rates) < 0.02


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("turn", [0, 1e-5, 0.01])
def test_the_dc_offset_is_found_under_keying(turn, real):
    rng = np.random.default_rng(2)
    on = keying(rng, 600, 0.7, 5)
    carrier = 20 * tone(600 * N, turn) * on.repeat(N)
    x = noise(rng, carrier.size, real=real) + (3 + carrier.real if real else 3 - 1j + carrier)
    found = ff.detect(x, pfa=1e-6)
    assert found.detector.network.noise_var == pytest.approx(1, rel=0.03)
    assert not above(found)[~on].any()
    assert above(found)[on].mean() > 0.97  # a real carrier passes through zero


@pytest.mark.parametrize("rate", [16_000, 22_050, 44_100])
def test_hum_is_neither_a_dc_offset_nor_a_burst(rate):
    x = noise(np.random.default_rng(23), 600 * N, real=True)
    x[200 * N : 220 * N] *= 30
    x += 5 + 10 * np.sin(2 * np.pi * 50 / rate * np.arange(x.size))
    found = ff.detect(x)
    assert found.detector.network.noise_var == pytest.approx(51, rel=0.05)
    assert above(found)[200:220].all()
    assert found.windows_above <= 23


@pytest.mark.parametrize("samples", [1, 2])
def test_a_few_whole_numbers_may_well_be_zero(samples):
    x = np.random.default_rng(24).normal(0, 2, 50_000).round().astype("i1")
    found = ff.detect(x, samples)
    assert found.windows_above < 3e-3 * found.windows


def test_a_long_burst_too_weak_for_one_window_is_kept_out_of_the_noise():
    rng = np.random.default_rng(3)
    x = noise(rng, 2000 * N) + 0.2**0.5 * tone(2000 * N) * keying(rng, 2000, 0.2, 200).repeat(N)
    with pytest.warns(ff.FastfuseWarning, match="or a weak signal comes and goes"):
        assert ff.detect(x).detector.network.noise_var == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("kind", "offset", "fill"),
    [("f4", 0, -0.0), ("f8", 8, 0), ("i1", 40, 0), (">i2", 9, 0), ("u1", 127, 0), ("u1", 140, 128)],
)
def test_dropouts_are_left_out(kind, offset, fill):
    rng = np.random.default_rng(4)
    x = rng.normal(offset, 8, (1000 * N, 2))
    x[500 * N : 520 * N] += 20 * (-1) ** np.arange(20 * N)[:, None]
    x = x.round().astype(kind)
    clean = ff.detect(x, pfa=1e-6, iq=True)
    for start, length in [(0, 30_000), (70_001, 100), (90_200, 700), (200_000, 40), (-999, 999)]:
        x[start:][:length] = fill
    with pytest.warns(ff.FastfuseWarning, match="hold runs of zeros"):
        found = ff.detect(x, pfa=1e-6, iq=True)
    assert spans(found) == spans(clean) == [(500 * N, 520 * N)]
    assert energy_threshold(found.detector) == pytest.approx(
        energy_threshold(clean.detector), rel=0.01
    )
    assert 30_000 // N + 4 <= found.windows_skipped <= 30_000 // N + 12


def test_noise_of_under_one_count_has_no_dropouts():
    x = np.random.default_rng(5).normal(0, 0.25, 500 * N).round().astype("i1")
    assert ff.detect(x).windows_skipped == 0


@pytest.mark.parametrize(("windows", "pfa"), [(20, 1e-2), (20, 1e-3), (200, 1e-5)])
@pytest.mark.parametrize("degrees", [8, 512])
def test_a_short_span_gives_the_requested_pfa_on_average(windows, pfa, degrees):
    draws = np.random.default_rng(6).chisquare(degrees, (1000, windows, 1))
    laws = [measure(each, pfa, degrees, degrees) for each in draws]
    rates = stats.chi2.sf([law.level * law.means[0] for law in laws], degrees)
    assert abs(rates.mean() - pfa) < 0.1 * pfa + 3 * stats.sem(rates)
    detector = ff.calibrate(draws[0], pfa=pfa, samples=degrees)
    assert stats.chi2.sf(energy_threshold(detector), degrees) == pytest.approx(rates[0], rel=0.01)


@pytest.mark.parametrize("pfa", [0.3, 1e-2, 1e-3])
@pytest.mark.parametrize("kind", ["spur", "lognormal", "clicks"])
def test_odd_noise_goes_by_its_measured_tail(kind, pfa):
    rng = np.random.default_rng(7)

    def draw(count):
        extra = {
            "spur": rng.normal(500, 40, count) * (np.arange(count) % 6 == 0),
            "lognormal": rng.lognormal(3, 0.8, count),
            "clicks": rng.exponential(200, count) * (rng.random(count) < 0.02),
        }
        return rng.chisquare(64, count) + extra[kind]

    further = draw(400_000)
    detectors = [ff.calibrate(draw(4000), pfa=pfa) for _ in range(20)]
    rate = np.mean([np.mean(further > energy_threshold(each)) for each in detectors])
    assert rate == pytest.approx(pfa, rel=0.4)


def test_a_spur_does_not_hide_a_burst():
    time = np.arange(2**18)
    packet = 5.2 * tone(time.size) * ((time >= 204_800) & (time < 225_280))
    x = noise(np.random.default_rng(8), time.size) + 8j * (-1) ** time * (time % 200 < 4) + packet
    with pytest.warns(ff.FastfuseWarning, match="extrapolated from the tail of 6,250 windows"):
        assert spans(ff.detect(x, 32, 1e-6, noise=(0, 2e5))) == [(204_800, 225_280)]


@pytest.mark.parametrize("rule", ["linear-weighted", "or", "and"])
def test_each_sensor_gets_its_own_degrees(rule):
    degrees = np.array([4, 64, 16])
    draws = np.random.default_rng(9).chisquare(degrees, (220_000, 3)) * [1, 0.01, 50]
    detector = ff.calibrate(draws[:20_000], rule, pfa=0.01, samples=64)
    np.testing.assert_allclose(detector.degrees, degrees, rtol=0.1)
    rate = np.mean(detector.fuse(draws[20_000:]) > detector.threshold)
    assert rate == pytest.approx(0.01, rel=0.2)


def test_noise_that_sensors_share_is_allowed_for():
    rng = np.random.default_rng(10)
    draws = rng.chisquare(32, (210_000, 4)) + rng.chisquare(32, (210_000, 1))
    detector = ff.calibrate(draws[:10_000], pfa=0.01)
    assert np.mean(detector.fuse(draws) > detector.threshold) == pytest.approx(0.01, rel=0.25)


def test_calibrate_takes_energies_and_leaves_out_zeros():
    x = noise(np.random.default_rng(11), 500 * 64).reshape(500, 1, 64)
    expected = ff.calibrate(x)
    found = ff.calibrate(energies(x, 64), samples=64, complex_samples=True)
    assert (found.threshold, found.degrees) == pytest.approx(
        (expected.threshold, expected.degrees), rel=1e-4
    )
    with pytest.warns(ff.FastfuseWarning, match="5 of the noise's windows hold only zeros"):
        padded = ff.calibrate(np.r_[x, x[:1] / 2, 0 * x[:5]])
    assert padded.threshold == expected.threshold
    with pytest.raises(ff.InputError, match="if it is in dB"):
        ff.calibrate(10 * np.log10(energies(x, 64)) - 60)


def drifting(rng, windows, db, samples=N):
    level = db * np.sin(np.linspace(0, 5, windows * samples))
    return noise(rng, level.size) * 10 ** (level / 20).astype("f4")


@pytest.mark.parametrize("db", [0, 1, 6])
def test_tracking_holds_the_pfa_under_drift(db):
    rng = np.random.default_rng(12)
    x, on = drifting(rng, 30_000, db, 32), keying(rng, 30_000, 0.3, 50)
    on[10_000:16_000] = False
    x += 10 * tone(x.size) * on.repeat(32)
    for options in ({}, {"noise_var": 1}, {"noise": (32 * 10_000, 32 * 16_000)}):
        marks = above(ff.detect(x, 32, 0.01, track=2048, **options))
        assert marks[on].all()
        assert marks[~on].mean() == pytest.approx(0.01, rel=0.25)


def test_drift_is_named_unless_it_is_tracked():
    x = noise(np.random.default_rng(13), 2**19) * 10 ** (np.arange(2**19) / 2**19 / 20)
    for options in ({}, {"noise": (0, 50_000)}, {"noise_var": 1}):
        with pytest.warns(ff.FastfuseWarning, match=r"drifts by 0.[89]\d* dB.*--track"):
            ff.detect(x, 1024, **options)
    assert ff.detect(x, 1024, track=32_768).windows_above < 5


def test_tracking_outlasts_a_carrier_and_follows_steps():
    x, level = noise(np.random.default_rng(14), 3000 * N), np.ones(3000)
    carrier = 30 * tone(x.size) * (np.arange(3000) < 1500).repeat(N)
    assert spans(ff.detect(x + carrier, pfa=1e-7, track=32 * N)) == [(0, 1500 * N)]
    level[1000:2000] = 3
    with pytest.warns(ff.FastfuseWarning, match="taken for a new noise level"):
        found = ff.detect(x * level.repeat(N), pfa=1e-7, track=32 * N, noise_var=1, trace=True)
    assert spans(found) == [(1000 * N, 1128 * N)]
    x[2020 * N : 2030 * N] *= 1.5
    with pytest.warns(ff.FastfuseWarning, match="taken for a new noise level"):
        found = ff.detect(x * level.repeat(N), pfa=1e-7, track=32 * N, noise_var=1)
    assert spans(found)[1:] == [(2020 * N, 2030 * N)]


@pytest.mark.parametrize("track", [None, 16 * 32, 1000 * 32])
def test_chunks_and_threads_change_no_burst(track, monkeypatch):
    x = drifting(np.random.default_rng(15), 1200, 0.05, 32)
    options = {"samples": 32, "pfa": 0.1, "join": 40, "track": track, "noise_var": 1}
    expected = ff.detect(x, **options)
    for size in (1, 37)[track is not None :]:
        monkeypatch.setattr(sensors, "_CHUNK_ENERGIES", size)
        found = ff.detect(x, **options, threads=3)
        assert (spans(found), found.windows_above) == (spans(expected), expected.windows_above)


@pytest.mark.parametrize("real", [False, True])
def test_a_band_has_the_energy_and_the_pfa_of_its_bins(real):
    x = noise(np.random.default_rng(16), 64 * 20_000, real=real)
    band = (0, 200) if real else (-100, 210)
    found = ff.detect(x, 64, 0.02, band=band, rate=1000, noise_var=1, keep_dc=True)
    assert found.windows_above == pytest.approx(400, rel=0.2)
    taper = signal.windows.tukey(129, 0.5)[1::2]
    frequency = fft.fftfreq(64, 1e-3)
    frequency = np.abs(frequency) if real else frequency
    bins = fft.fft(x.reshape(-1, 64) * taper)[:, (band[0] <= frequency) & (frequency <= band[1])]
    statistic = found.detector.fuse(
        (np.abs(bins) ** 2).sum(axis=1, keepdims=True) / (taper @ taper)
    )
    np.testing.assert_array_equal(above(found), statistic > found.detector.threshold)


def test_a_band_shuts_out_a_strong_neighbour():
    time = np.arange(2**18)
    x = noise(np.random.default_rng(17), time.size) + 0.5 * tone(time.size) * (time // 20_480 == 5)
    x += 100 * tone(time.size, 0.8) * (time % 65_536 < 8192)
    assert spans(ff.detect(x, 1024, 1e-6, band=(60e3, 100e3), rate=1e6)) == [(102_400, 122_880)]


def test_a_steady_carrier_is_named():
    x = noise(np.random.default_rng(18), 300 * N)
    with pytest.warns(ff.FastfuseWarning, match="steady carrier"):
        ff.detect(x + 4 * tone(x.size))
    with pytest.warns(ff.FastfuseWarning, match="a DC offset"):
        ff.detect(x + 4, keep_dc=True)


@pytest.mark.parametrize("colour", COLOURS)
def test_a_healthy_recording_gives_no_warning(colour):
    rng = np.random.default_rng(19)
    for windows in [30, 60, 200, 500, 1500] * 2:
        x = noise(rng, windows * N, colour, real=windows % 3 == 0)
        x[-9 * N : -6 * N] *= 10
        assert above(ff.detect(x))[-9:-6].all()  # pytest turns a warning into an error


def test_join_and_the_table(tmp_path):
    time = np.arange(2**16)
    keyed = 30 * ((time >= 20_480) & (time < 40_960) & (time % 1024 < 512)) * tone(time.size)
    x, heard = noise(np.random.default_rng(20), time.size) + keyed, []
    assert len(ff.detect(x, pfa=1e-6, join=511).bursts) == 20
    assert len(ff.detect(x, pfa=1e-6, min_windows=3).bursts) == 0
    found = ff.detect(x, pfa=1e-6, join=512, min_windows=3, rate=1e3, on_burst=heard.append)
    assert spans(found) == [(20_480, 40_448)]
    assert found.bursts.rows == heard == found.bursts.to_pandas().to_dict("records")
    assert found.bursts["end_seconds"].tolist() == [40.448]
    assert pickle.loads(pickle.dumps(found)) == found
    assert "40448" in repr(found)
    found.bursts.save(tmp_path / "b.csv")
    assert "20480,40448" in (tmp_path / "b.csv").read_text()


def test_a_gap_that_catches_a_skirt_still_parts_two_pulses():
    power = np.ones(100)
    power[10:15], power[50:55] = [1e4, 1e4, 3, 1e4, 1e4], [30, 30, 3, 30, 30]
    x = noise(np.random.default_rng(21), 100 * N) * power.repeat(N) ** 0.5
    assert spans(ff.detect(x, pfa=1e-6)) == [(10 * N, 12 * N), (13 * N, 15 * N), (50 * N, 55 * N)]


@real_captures
def test_a_real_keyed_capture():
    assert len(ff.detect(OOK).bursts) == len(ff.detect(OOK, track=32_768).bursts) == 108
    assert len(ff.detect(OOK, 8, 1e-6).bursts) == 108
    assert len(ff.detect(OOK, join=4096).bursts) == 5


@real_captures
def test_a_real_capture_with_a_spur():
    found = ff.detect(WMBUS, 32, 0.01, noise=(14_000, 42_000))
    assert 0.005 <= above(found)[42_000 // 32 : 70_000 // 32].mean() <= 0.02
    assert spans(ff.detect(WMBUS))[-1] == pytest.approx((73_216, 89_856), abs=N)
    with pytest.warns(ff.FastfuseWarning, match="does not fit.*too short"):
        ff.detect(WMBUS, 32, 1e-6, noise=(14_000, 42_000))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (1, 2)}, "band needs the sample rate"),
        ({"band": (433e6, 434e6), "rate": 1e6}, "as offsets from the centre"),
        ({"band": (1, 2), "rate": 1e6}, "narrower than a bin"),
        ({"band": (2, 1), "rate": 1e6}, "a low and a higher frequency"),
        ({"track": 100}, "at least 8 windows"),
        ({"join": -1}, "join must be between"),
        ({"noise": 5}, r"noise must be \(start, stop\)"),
        ({"noise": (0, 1000)}, "at least 20 quiet windows"),
        ({"samples": 4096}, "found 6 among 6. Lower samples"),
        ({"format": "cu8"}, "an array's dtype is its format"),
        ({"iq": False}, "holds complex samples"),
        ({"sources": []}, "sources is empty"),
        ({"sources": [1.0, 2.0]}, "a path, a NumPy array or an open file"),
        ({"sources": np.zeros(100 * N)}, "no noise to calibrate on"),
        ({"sources": np.zeros((3, 100 * N))}, "no noise to calibrate on"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ff.InputError, match=message):
        ff.detect(**{"sources": noise(np.random.default_rng(22), 100 * N)} | options)
