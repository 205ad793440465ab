"""The noise under a signal that varies, and the warnings where the answer is not credible."""

import numpy as np
import pytest
from planted import N, above, energy_threshold, noise, spans, tone
from scipy import fft, signal, stats

import fastfuse as ff


def with_power(rng, power):
    """Real white noise that has this power in each window."""
    return noise(rng, power.size * N, real=True) * power.repeat(N) ** 0.5


def from_db(level):
    return 10 ** (level / 10)


def syllables(rng, windows, duty):
    """Which windows are in phrases, and their power: swells of 25 dB, from 5 dB over unit noise."""
    on = np.arange(windows) % 150 >= 150 * (1 - duty)
    swell = np.abs(np.sin(np.cumsum(rng.uniform(0.1, 0.4, windows))))
    return on, on * from_db(5 + 25 * swell)


@pytest.mark.parametrize("duty", [0.3, 0.6, 0.85])
@pytest.mark.parametrize("spread_db", [15, 40])
@pytest.mark.parametrize("jitter_db", [0, 2])
def test_a_signal_of_any_duty_and_spread_is_found(duty, spread_db, jitter_db):
    rng, rates = np.random.default_rng(1), []
    further = rng.chisquare(N, 100_000) * from_db(rng.normal(0, jitter_db, 100_000))
    on = np.arange(1200) % 100 < 100 * duty
    for _ in range(5):
        power = from_db(rng.normal(0, jitter_db, on.size))
        found = ff.detect(with_power(rng, power + on * from_db(rng.uniform(0, spread_db, on.size))))
        assert above(found)[on].mean() > 0.5
        rates.append(np.mean(further > energy_threshold(found.detector)))
    # A gamma law has a shorter tail than the jitter's.
    assert np.mean(rates) < (1e-2 if jitter_db else 2e-3)


def test_short_phrases_in_noise_that_jitters():
    rng, on = np.random.default_rng(2), np.arange(600) % 50 < 30
    power = from_db(rng.normal(0, 2, 600)) + on * from_db(rng.uniform(0, 15, 600))
    marks = above(ff.detect(with_power(rng, power)))
    assert marks[on].mean() > 0.5
    assert marks[~on].mean() < 0.05


def test_white_noise_under_a_varying_signal_keeps_its_pfa():
    rng, rates = np.random.default_rng(3), []
    for duty in np.linspace(0.2, 0.85, 12):
        found = ff.detect(with_power(rng, 1 + syllables(rng, 2400, duty)[1]), pfa=0.01)
        rates.append(stats.chi2.sf(energy_threshold(found.detector), N))
    assert np.mean(rates) == pytest.approx(0.01, rel=0.25)


@pytest.mark.filterwarnings("ignore:the noise level drifts")
@pytest.mark.parametrize("duty", [0.6, 0.85])
@pytest.mark.parametrize("options", [{}, {"track": 16_000}, {"rule": "and"}], ids=str)
def test_phrases_in_a_room_whose_noise_drifts(duty, options):
    rng = np.random.default_rng(4)
    for microphones in (1, 4):
        on, power = syllables(rng, 600, duty)
        room = signal.lfilter([0.3], [1, -0.95], rng.normal(size=600 * N))
        room *= np.linspace(0.85, 1.15, room.size)
        x = room + with_power(rng, power) + rng.normal(0, 0.1, (microphones, room.size))
        marks = above(ff.detect(x, **options))
        assert marks[on].mean() > 0.5
        assert marks[~on].mean() < 0.05


def test_pauses_in_which_the_noise_is_louder_are_noise_too():
    rng = np.random.default_rng(5)
    on, power = syllables(rng, 900, 0.6)
    marks = above(ff.detect(with_power(rng, power + np.where(np.arange(900) < 450, 1, 2))))
    assert marks[on].mean() > 0.9
    assert marks[~on].mean() < 0.05


@pytest.mark.filterwarnings("ignore:the noise (level drifts|does not fit)")
def test_rumble_is_no_signal():
    rng = np.random.default_rng(6)
    for _ in range(5):
        spectrum = fft.rfft(rng.normal(size=1000 * N))
        found = ff.detect(fft.irfft(spectrum / np.hypot(np.arange(spectrum.size), 30)))
        assert "pauses" not in found.notes[0]


def test_packets_in_digital_silence():
    time = np.arange(120_000)
    x = (time % 40_000 >= 25_000) * (tone(time.size) + noise(np.random.default_rng(7), time.size))
    with pytest.warns(ff.FastfuseWarning, match="no noise was seen.*--noise-var"):
        ff.detect(x)
    with pytest.warns(ff.FastfuseWarning, match="runs of zeros.*near sample 0$"):
        packets = spans(ff.detect(x, noise_var=0.01))
    expected = [(start, start + 15_000) for start in (25_000, 65_000, 105_000)]
    np.testing.assert_allclose(packets, expected, atol=N)


def test_a_signal_that_never_pauses_is_named():
    rng = np.random.default_rng(8)
    with pytest.warns(ff.FastfuseWarning, match="varies far more than real noise.*--noise"):
        ff.detect(with_power(rng, from_db(rng.uniform(0, 18, 600))))


@pytest.mark.parametrize("dip", [slice(200), slice(700, 1300), slice(1600, None)], ids=str)
def test_noise_that_was_measured_in_a_dip_is_named(dip):
    power = np.where(np.arange(2000) % 100 >= 95, 36.0, 1)
    power[dip] *= 0.09
    x = with_power(np.random.default_rng(9), power)
    with pytest.warns(ff.FastfuseWarning, match=r"[7-9]\d% of the windows pass.*dip.*--noise"):
        ff.detect(x, pfa=1e-9)


@pytest.mark.parametrize("period", [100, 2000])
def test_a_busy_recording_is_no_dip(period):
    on = (np.arange(2000) - period // 10) % period < 0.8 * period
    found = ff.detect(with_power(np.random.default_rng(10), 1 + 10.0 * on), pfa=1e-9)
    np.testing.assert_array_equal(above(found), on)
