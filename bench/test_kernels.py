"""A unit of work is one array element."""

from functools import partial

import numba
import numpy as np
import pytest

import fastfuse as ff


@pytest.fixture(scope="module")
def samples():
    return np.random.default_rng(1).random(2**26, np.float32)  # 256 MB


@numba.njit
def read(words):
    seen = np.uint64(0)
    for word in range(words.size):
        seen |= words[word]
    return seen


def rows(samples, length):
    return samples[: samples.size // length * length].reshape(-1, length)


def test_energy_short_rows(race, samples):
    x = rows(samples, 10)
    einsum = partial(np.einsum, "ij,ij->i", x, x)
    race((partial(ff.energy, x, threads=1), x.size), {"einsum": (einsum, x.size)}, 2.5)


def test_energy_long_rows(race, samples):
    x = rows(samples, 1024)
    readers = {"max": (x.max, x.size), "read": (partial(read, samples.view(np.uint64)), x.size)}
    race((partial(ff.energy, x, threads=1), x.size), readers, 0.85)


@pytest.fixture(scope="module", params=["float32", "float64"])
def reports(request, samples):
    return samples[:20_000_000].astype(request.param).reshape(-1, 20)


def test_quantize(race, reports):
    def expression(t=reports, low=0.125, step=0.125):
        return low + (np.clip(np.floor((t - low) / step), 0, 7) + 0.5) * step

    ours = partial(ff.quantize, reports, 3, 0.5, 0.125, threads=1)
    race((ours, reports.size), {"numpy": (expression, reports.size)}, 3)


def test_fuse(race, reports):
    weights, centers = reports[:2]
    ours = partial(ff.fuse, reports, weights, centers, threads=1)
    race(
        (ours, reports.size),
        {"numpy": (lambda: (reports - centers) ** 2 @ weights, reports.size)},
        3,
    )


def test_fuse_linear(race, reports):
    """A matrix product already runs at the speed of memory, so there is no target."""
    weights = reports[0]
    ours = partial(ff.fuse, reports, weights, threads=1)
    race((ours, reports.size), {"matmul": (lambda: reports @ weights, reports.size)})


@pytest.mark.parametrize("kernel", ["energy-10", "energy-1024", "digitize", "quantize", "fuse"])
def test_numba_backend(race, samples, kernel):
    name, _, length = kernel.partition("-")
    x = rows(samples, int(length)) if length else rows(samples[:20_000_000], 20)
    arguments = {"energy": (), "fuse": x[:2]}.get(name, (3, 0.5))
    call = partial(getattr(ff, name), x, *arguments, threads=1)
    race((partial(call, backend="numba"), x.size), {"cython": (call, x.size)}, 0.7)
