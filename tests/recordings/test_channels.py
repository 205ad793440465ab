"""Sensors that share noise, channels that die, and the choice of channels."""

import io
import pickle

import numpy as np
import pytest
import soundfile
from naive import assert_binomial
from planted import N, above, rows, spans
from scipy import stats

import fastfuse as ff
from fastfuse.recordings import sensors
from fastfuse.recordings.shared import JointNoise

RULES = [*ff.RULES, "or", "and", "majority", "2-of-m"]
BURST = 1600 * N, 1700 * N


def room(rng, count, length, share):
    """Samples [sensor, sample] of unit power, of which all sensors have a `share` in common."""
    common, own = rng.standard_normal(length, "f4"), rng.standard_normal((count, length), "f4")
    return np.float32(share**0.5) * common + np.float32((1 - share) ** 0.5) * own


def four_with_a_burst():
    x = 0.01 * room(np.random.default_rng(1), 4, 2048 * N, 0)
    x[:, slice(*BURST)] *= 5
    return x


@pytest.fixture(scope="module", params=[0.4, 0.9])
def shared_energies(request):
    x = room(np.random.default_rng(2), 5, 32 * 110_000, request.param)
    return (x**2).reshape(5, -1, 32).sum(axis=2).T * [1, 2, 1, 0.5, 1]


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_holds_its_pfa_on_more_of_the_shared_noise(rule, shared_energies):
    detector = ff.calibrate(shared_energies[:10_000], rule, pfa=0.01, snr=0.3, samples=32)
    assert detector.pfa == 0.01
    assert pickle.loads(pickle.dumps(detector)) == detector
    rate = np.mean(detector.fuse(shared_energies[10_000:]) > detector.threshold)
    assert rate == pytest.approx(0.01, rel=0.3)  # three deviations of a count of 100


@pytest.mark.parametrize("rule", ["or", "and", "equal"])
def test_a_pfa_beyond_the_span_is_held_in_shared_noise(rule, shared_energies):
    parts, further = shared_energies[:10_000].reshape(10, 1000, 5), shared_energies[10_000:]
    detectors = [ff.calibrate(span, rule, pfa=1e-3, samples=32) for span in parts]
    rate = np.mean([each.fuse(further) > each.threshold for each in detectors])
    assert 0.5e-3 < rate < 2e-3


@pytest.mark.parametrize("pfa", [0.3, 1e-3, 1e-9])
def test_the_simulated_threshold_has_the_exact_rate(pfa):
    joint, law = JointNoise(np.full(4, 1 / 16), None), stats.gamma(16, scale=1 / 16)
    highest = joint.threshold(lambda energies: energies.max(axis=1), pfa).value
    lowest = joint.threshold(lambda energies: energies.min(axis=1), pfa).value
    rates = -np.expm1(4 * law.logcdf(highest)), law.sf(lowest) ** 4
    assert rates == pytest.approx((pfa, pfa), rel=0.45)  # three deviations at 1e-9


@pytest.mark.parametrize("rule", ["linear-weighted", "equal", "or", "and", "best-vote"])
def test_microphones_in_a_room(rule):
    found = ff.detect(room(np.random.default_rng(3), 8, 64 * 4000, 0.9), 64, 0.01, rule=rule)
    assert_binomial(found.windows_above / 4000, 0.01, 4000)
    assert "The sensors share noise, and the threshold allows for that." in found.notes


def test_votes_on_independent_noise_with_clicks():
    rng = np.random.default_rng(4)
    draws = rng.chisquare(64, (200_000, 6)) + 80 * (rng.random((200_000, 6)) < 0.003)
    detector = ff.calibrate(draws[:20_000], "and", pfa=0.01)
    rate = np.mean(detector.fuse(draws[20_000:]) > detector.threshold)
    assert rate == pytest.approx(0.01, rel=0.3)


def test_a_short_span_refutes_the_model_of_shared_noise_with_clicks(shared_energies):
    clicks = np.random.default_rng(8).random(shared_energies.shape) < 0.004
    draws = shared_energies * np.where(clicks, 2.5, 1)
    detectors = [ff.calibrate(part, "or") for part in draws[:50_000].reshape(10, -1, 5)]
    rate = np.mean([each.fuse(draws[50_000:]) > each.threshold for each in detectors])
    assert 0.5e-3 < rate < 2e-3


def test_hard_decisions_that_cannot_be_rare_enough_are_named():
    x = room(np.random.default_rng(5), 8, 64 * 1000, 0.95)
    with pytest.warns(ff.FastfuseWarning, match="never fires"):
        ff.detect(x, 64, 1e-6, rule="linear-equal", quantizer={"local_pfa": 0.05})


def test_the_best_vote_is_that_of_the_network(detect, tmp_path):
    np.save(path := tmp_path / "x.npy", four_with_a_burst())
    best = ff.Vote.best(ff.Network(1, samples=N, snr_db=-8, sensors=4), 1e-9)
    data = detect(path, "--rule", "best-vote", "--pfa", 1e-9, "--snr-db", -8).data
    assert (data["rule"], rows(data)) == (str(best), [BURST])
    assert ff.detect(path, rule="best-vote", snr_db=[-3, -30, -30, -30]).detector.rule == ff.Vote(1)


@pytest.mark.parametrize("fill", [0, np.nan, 0.7])
@pytest.mark.parametrize("death", [0, 100_000])
def test_the_others_decide_for_a_dead_channel(fill, death):
    x = four_with_a_burst()
    x[2, death:] = fill
    with pytest.warns(ff.FastfuseWarning, match=r"^channel 2 \(in the array\) is dead"):
        found = ff.detect(x, pfa=1e-9)
    assert (spans(found), found.windows_skipped) == ([BURST], 0)


@pytest.mark.parametrize("share", [0, 0.8])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "and"},
        {"rule": "or", "track": 32_000},
        {"rule": "3-of-m", "noise": (0, 32 * 20_000)},
        {"rule": "lrt", "snr_db": [0, -3, -6, 0]},
    ],
    ids=str,
)
def test_dropouts_keep_the_bursts_and_the_pfa(options, share):
    x = room(np.random.default_rng(6), 4, 32 * 30_000, share).reshape(4, -1, 32)
    on = np.arange(30_000) % 1000 >= 990
    on[:20_000] = False
    x[:, on] *= 10
    x[0, 10_000:] = x[1, 20_000:] = x[3, 3000:3100] = 0
    with pytest.warns(ff.FastfuseWarning, match="channel 0.*channel 1.*channel 3.* 100 windows"):
        marks = above(ff.detect(x.reshape(4, -1), 32, 0.05, **options))
    assert marks[on].all()
    rates = [part.mean() for part in np.array_split(marks[~on], 3)]
    assert rates == pytest.approx([0.05] * 3, rel=0.25)


@pytest.mark.parametrize("rule", ["linear-equal", "majority"])
@pytest.mark.parametrize("noise", [None, ff.UncertainNoise(0.5)], ids=str)
def test_known_noise_keeps_its_model_without_a_channel(rule, noise):
    x = room(np.random.default_rng(7), 4, 32 * 5000, 0)
    net = ff.Network(1, samples=32, sensors=4, noise=noise)
    three = ff.Scenario(ff.Network(1, samples=32, sensors=3, noise=noise))
    expected = ff.detect(x[1:], pfa=0.1, scenario=three, rule=rule).windows_above
    x[0] = 0
    with pytest.warns(ff.FastfuseWarning, match="channel 0"):
        found = ff.detect(x, pfa=0.1, scenario=ff.Scenario(net), rule=rule)
    assert found.windows_above == pytest.approx(expected, rel=0.15)


def test_a_dead_channel_in_a_pipe_and_in_chunks(monkeypatch):

    x = four_with_a_burst()
    x[1, 1200 * N :] = 0
    soundfile.write(sound := io.BytesIO(), x.T, 16_000, "FLOAT", format="WAV")
    sound.seek(0)
    monkeypatch.setattr(sensors, "_CHUNK_ENERGIES", 4 * 150)
    for source, options in ((x, {"threads": 2}), (sound, {"format": "wav"})):
        with pytest.warns(ff.FastfuseWarning, match="channel 1.*near sample 307,200") as caught:
            assert spans(ff.detect(source, pfa=1e-9, **options)) == [BURST]
        assert len(caught) == 1


def test_a_carrier_that_clips_all_channels_is_a_burst():
    x = four_with_a_burst()
    x[:, slice(*BURST)] = 1
    assert spans(ff.detect(x, pfa=1e-9)) == [BURST]


def test_a_channel_that_falls_to_a_faint_noise_is_named():
    x = four_with_a_burst()
    x[3, 100_000:] /= 100
    with pytest.warns(ff.FastfuseWarning, match="channel 3.*may have died.*--channels"):
        ff.detect(x)


def test_channels_are_counted_over_all_sources(detect, tmp_path):
    x = four_with_a_burst() * [[1], [2], [3], [4]]
    np.save(tmp_path / "a.npy", x[:2])
    np.save(tmp_path / "b.npy", x[2:])
    np.save(tmp_path / "unused.npy", np.ones(1000, complex))
    paths = sorted(tmp_path.glob("*.npy"))
    data = detect(*paths, "--channels", "3,0", "--pfa", 1e-9).data
    assert rows(data) == [BURST]
    assert data["noise_var"] == pytest.approx([16e-4, 1e-4], rel=0.02)
    x[3] = 0
    with pytest.warns(ff.FastfuseWarning, match="channel 3"):
        ff.detect(x, channels=[3, 0])


@pytest.mark.parametrize("channels", [[4], [-1], [0, 0], [], [0.5], "left", [[0, 1]]], ids=str)
def test_bad_channels_are_named(channels):
    with pytest.raises(ff.InputError, match="channels"):
        ff.detect(np.ones((4, 1000)), channels=channels)
