"""A unit of work is one H0 trial and one H1 trial."""

from functools import partial

import numpy as np
import pytest
from measure import peak_megabytes, timed
from peers import Peers, loudest, mkl_random

import fastfuse as ff
from fastfuse.simulation.streams import stream

NET = ff.Network.random(20, rng=1)
THREE_BITS = ff.UniformQuantizer(3, half_range=1.5)  # all eight cells are in use


def ours(net, quantizer, trials, threads=1, **options):
    call = partial(ff.simulate, net, "optimal", quantizer, trials=trials, rng=1, threads=threads)
    return partial(call, **options), trials


def peers(net, quantizer, names=("numpy", "numba"), trials=40_000):
    """The peers, once they are seen to solve the same problem."""
    expected = ff.simulate(net, "optimal", quantizer, rng=1)
    rivals = Peers(net, quantizer, expected.threshold)
    for name in names:
        rates = getattr(rivals, name)(40_000) / 40_000
        np.testing.assert_allclose(rates, [expected.pfa, expected.pd], atol=0.012)
    return {name: (partial(getattr(rivals, name), trials), trials) for name in names}


def context(net, quantizer, words, *names):
    """What is shown but not raced: other libraries and methods, and the random bits alone."""
    trials = 2_000_000
    bits = partial(stream(1, 0).words, 0, 2048, words * trials // 2048)
    names = [*names, "mkl"] if mkl_random else names
    return peers(net, quantizer, names) | {"bits alone": (bits, trials)}


def test_quantized(race):
    others = context(NET, THREE_BITS, 7, "numba_tables")  # 16 bits for each of 7 tables, twice
    race(ours(NET, THREE_BITS, 10**7), peers(NET, THREE_BITS), 100, others, rounds=15)


@pytest.mark.parametrize("samples", [10, 1, 11, 1000])
def test_unquantized(race, samples):
    net = NET.replace(samples=samples)
    others = context(net, None, 100) if samples == 10 else None  # 2 words a χ², 3 if noncentral
    race(ours(net, None, 2 * 10**6), peers(net, None), 20 if samples == 10 else 12, others)


@pytest.mark.parametrize("samples", [10, 1, 11, 1000])
def test_additive(race, samples):
    net, quantizer = NET.replace(samples=samples), ff.AdditiveNoise(3)
    race(ours(net, quantizer, 2 * 10**6), peers(net, quantizer), 10 if samples == 10 else 6)


def test_waveform(race):
    rivals = peers(NET, None, ["waveform"], 20_000)
    race(ours(NET, None, 400_000, method="waveform"), rivals, 16)


@pytest.mark.parametrize("quantizer", [THREE_BITS, None], ids=["quantized", "unquantized"])
def test_two_thousand_sensors(race, quantizer):
    """Here a unit of work is one sensor's share."""
    trials = 10**6 if quantizer else 10**5
    large, small = (
        ours(ff.Network.random(2000, rng=1), quantizer, trials),
        ours(NET, quantizer, 10 * trials),
    )
    race((large[0], 2000 * large[1]), {"M = 20": (small[0], 20 * small[1])}, 0.5, rounds=3)


@pytest.mark.parametrize("quantizer", [THREE_BITS, None], ids=["quantized", "unquantized"])
def test_ten_thousand_trials(race, quantizer):
    race(ours(NET, quantizer, 10**4), peers(NET, quantizer, ["numpy"], 10**4), 1, rounds=21)


def test_custom_rule(race):
    call = partial(ff.simulate, NET, lambda reports: reports.max(), rng=1, threads=1)
    result = call()
    arrays = NET.noise_var, 10 * NET.snr, 10.0, result.threshold
    loop = partial(loudest, np.random.Generator(np.random.SFC64(1)), 100_000, *arrays)
    np.testing.assert_allclose(loop() / 100_000, [result.pfa, result.pd], atol=0.01)
    race((call, 10**6), {"numba": (loop, 100_000)}, 4)


def test_two_threads(race):
    one = {"one thread": ours(NET, THREE_BITS, 5 * 10**7)}
    race(ours(NET, THREE_BITS, 5 * 10**7, threads=2), one, 1.8)


def test_billion_trials(record):
    run = f"ff.simulate(ff.Network.random(20, rng=1), 'optimal', ff.{THREE_BITS!r}, trials=1e9)"
    megabytes, seconds = timed(partial(peak_megabytes, run))
    record(
        megabytes,
        f"{megabytes:.0f} MB resident",
        "300 MB",
        megabytes < 300,
        f"{seconds:.1f} s, all cores",
    )


@pytest.mark.parametrize(
    "job",
    [
        "ff.UniformQuantizer(3, 1.5), trials=1e7",
        "None, trials=2e6",
        "ff.AdditiveNoise(3), trials=2e6",
        "None, trials=4e5, method='waveform'",
    ],
    ids=["quantized", "unquantized", "additive", "waveform"],
)
def test_against_the_release(race_released, job):
    call = f"ff.simulate(net, 'optimal', {job}, rng=1, threads=1)"
    race_released(call, "net = ff.Network.random(20, rng=1)", 1)
