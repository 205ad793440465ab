"""`simulate` with fading, unknown noise, links and votes. A unit of work is a trial of each H."""

from functools import partial

import numpy as np
import pytest
from model_peers import ModelPeers

import fastfuse as ff
from fastfuse.kernels.machine import PATHS

NET = ff.Network.random(20, rng=1)
THREE_BITS = ff.UniformQuantizer(3, half_range=1.5)  # all eight cells are in use
ROWS = np.random.default_rng(1).exponential(size=(1000, 20))


def contest(net, quantizer, trials, k=0, pfa=0.1):
    """Ours and the peers, once they are seen to solve the same problem."""
    rule = ff.Vote(k) if k else "optimal"
    call = partial(ff.simulate, net, rule, quantizer, pfa, rng=1, threads=1)
    expected = call()
    rivals = ModelPeers(net, quantizer, np.ravel(expected.threshold), k)
    peers = {name: (partial(getattr(rivals, name), 40_000), 40_000) for name in ("numpy", "numba")}
    for peer, size in peers.values():
        rates = np.reshape([expected.pfa, expected.pd], (2, -1))
        np.testing.assert_allclose(peer() / size, rates, atol=0.012)
    return (partial(call, trials=trials), trials), peers


@pytest.mark.parametrize(
    "model",
    [
        {"fading": ff.Rayleigh()},
        {"fading": ff.Nakagami(2.5), "noise": ff.UncertainNoise(1)},
        {"fading": ff.Rayleigh(), "noise": ff.EstimatedNoise(50)},
    ],
    ids=["rayleigh", "nakagami-uncertain", "rayleigh-estimated"],
)
def test_three_bits_faded(race, model):
    race(*contest(NET.replace(**model), THREE_BITS, 2 * 10**7), 100)


@pytest.mark.parametrize(
    "model",
    [{"signal": "gaussian"}, {"fading": ff.Rayleigh()}, {"fading": ff.Nakagami(2.5)}],
    ids=["gaussian", "rayleigh", "nakagami"],
)
def test_unquantized_faded(race, model):
    race(*contest(NET.replace(**model), None, 10**6), 15)


@pytest.mark.parametrize("quantizer", [THREE_BITS, None], ids=["quantized", "unquantized"])
@pytest.mark.parametrize(
    "fading", [ff.Rayleigh(shared=True), ff.Ensemble(ROWS)], ids=["shared", "ensemble"]
)
def test_dependent_sensors(race, fading, quantizer):
    race(*contest(NET.replace(fading=fading), quantizer, 10**6), 12)


def test_vote(race):
    race(*contest(NET, None, 2 * 10**7, k=11), 200)


def test_vote_roc(race):
    race(*contest(NET, None, 2 * 10**6, k=11, pfa=np.geomspace(0.99, 1e-3, 50)), 15)


def test_noisy_link(race):
    net = NET.replace(bit_error=0.01, loss=0.05)
    race(*contest(net, ff.ThresholdQuantizer.fitted(net, 3), 10**7), 100)


@pytest.mark.parametrize("path", [path for path in PATHS if path != "portable"])
@pytest.mark.parametrize("fading", [None, ff.Rayleigh()], ids=["steady", "rayleigh"])
def test_lrt_beside_linear(race, monkeypatch, fading, path):
    """At most 1.6 times the cost."""
    monkeypatch.setenv("FASTFUSE_SIMD", path)
    net = NET.replace(fading=fading)
    lrt, linear = (
        partial(ff.simulate, net, r, trials=5e6, rng=1, threads=1) for r in ("lrt", "linear")
    )
    race((lrt, 5e6), {"linear": (linear, 5e6)}, 1 / 1.6, rounds=5)


@pytest.mark.parametrize("backend", ["cython", "numba"])
@pytest.mark.parametrize("bits", [3, 8])
def test_digitize_by_edges(race, bits, backend):
    """Here a unit of work is one energy."""
    t, edges = np.random.default_rng(1).random(2**21), np.linspace(0, 1, 2**bits + 1)[1:-1]
    ours = partial(ff.digitize, t, edges=edges, threads=1, backend=backend)
    race((ours, t.size), {"searchsorted": (partial(np.searchsorted, edges, t), t.size)})
