"""A unit of work is one H0 trial and one H1 trial."""

from functools import partial

import numpy as np
import pytest
from measure import peak_megabytes, timed
from peers import Peers

import fastfuse as ff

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


def test_quantized(race):
    race(ours(NET, THREE_BITS, 10**7), peers(NET, THREE_BITS), 60)


@pytest.mark.parametrize("samples", [10, 1, 11, 1000])
@pytest.mark.parametrize("quantizer", [None, ff.AdditiveNoise(3)], ids=["unquantized", "additive"])
def test_continuous(race, quantizer, samples):
    net = NET.replace(samples=samples)
    race(ours(net, quantizer, 2 * 10**6), peers(net, quantizer), 10 if samples == 10 else 6)


def test_waveform(race):
    rivals = peers(NET, None, ["waveform"], 20_000)
    race(ours(NET, None, 400_000, method="waveform"), rivals, 10)


def test_two_threads(race):
    one = {"one thread": ours(NET, THREE_BITS, 5 * 10**7)}
    race(ours(NET, THREE_BITS, 5 * 10**7, threads=2), one, 1.8)


def test_billion_trials(record):
    run = f"ff.simulate(ff.Network.random(20, rng=1), 'optimal', ff.{THREE_BITS!r}, trials=1e9)"
    megabytes, seconds = timed(partial(peak_megabytes, run))
    record(f"{megabytes:.0f} MB resident", "300 MB", megabytes < 300, f"{seconds:.1f} s, all cores")
