import subprocess
import sys
import tracemalloc

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import fastfuse as ff
from fastfuse.kernels import machine, tiles
from fastfuse.kernels.machine import PATHS

SAMPLE_TYPES = ["f4", "f8", "c8", "c16", "i1", "u1", "i2", "u2", "i8"]


@pytest.fixture
def small_tiles(monkeypatch):
    """Small arrays then cross every kind of tile boundary, and use the threads."""
    for name, value in {"_VIEW_BYTES": 4096, "_COPY_BYTES": 512, "_RUN": 8}.items():
        monkeypatch.setattr(tiles, name, value)


@st.composite
def layouts(draw, types, sides=(0, 1, 3, 10, 37, 300)):
    """Arrays that are permuted, strided, reversed, byte-swapped, unaligned or read-only."""
    shape = draw(
        st.lists(st.sampled_from(sides), min_size=1, max_size=3).filter(lambda s: np.prod(s) < 4e4)
    )
    dtype = np.dtype(draw(st.sampled_from(types))).newbyteorder(draw(st.sampled_from("==>")))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    offset = draw(st.sampled_from([0, 0, 1]))
    x = np.zeros(np.prod(shape) * dtype.itemsize + offset, "u1")[offset:].view(dtype).reshape(shape)
    if dtype.kind in "iu":
        x[...] = rng.integers(-(2**15), 2**16, shape).astype(dtype)
    else:
        x[...] = rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype.kind == "c" else 0)
    x = x[tuple(slice(None, None, draw(st.sampled_from([1, 1, 2, -1]))) for _ in shape)]
    x.setflags(write=draw(st.booleans()))
    return x.transpose(draw(st.permutations(range(x.ndim))))


def tolerance(result):
    return 2e-7 if result.dtype == np.float32 else 1e-13


@given(x=layouts(SAMPLE_TYPES), axis=st.integers(0, 2))
def test_energy_matches_numpy(backend, small_tiles, x, axis):
    axis %= x.ndim
    result = ff.energy(x, axis, backend=backend, threads=2)
    wide = x.astype(complex)
    np.testing.assert_allclose(
        result, (wide.real**2 + wide.imag**2).sum(axis), rtol=tolerance(result)
    )
    assert result.dtype == (np.float32 if x.dtype.char in "fF" else np.float64)
    np.testing.assert_array_equal(result, ff.energy(x, axis - x.ndim, backend=backend, threads=1))


@given(t=layouts(["f4", "f8", "i2"]), linear=st.booleans())
def test_fuse_matches_numpy(backend, small_tiles, t, linear):
    weights, centers = np.random.default_rng(0).normal(size=(2, t.shape[-1]))
    terms = weights * (t if linear else (t - centers) ** 2)
    result = ff.fuse(t, weights, None if linear else centers, backend=backend, threads=2)
    assert result.shape == t.shape[:-1]
    assert np.all(np.abs(result - terms.sum(-1)) <= tolerance(result) * np.abs(terms).sum(-1))


@given(t=layouts(["f4", "f8", "i2"], sides=(1, 3, 10, 37, 700)), shared=st.booleans())
def test_quantizers_match_numpy_in_any_layout(backend, small_tiles, t, shared):
    rng, size = np.random.default_rng(0), None if shared else t.shape[-1]
    cells = rng.integers(0, 25, size), rng.uniform(0.1, 2, size), rng.uniform(-2, 0, size)
    codes = ff.digitize(t, *cells, backend=backend, threads=2)
    np.testing.assert_array_equal(codes, naive.digitize(t, *cells))
    values = ff.quantize(t, *cells, backend=backend, threads=2)
    np.testing.assert_array_equal(values, naive.quantize(t, *cells).astype(values.dtype))


@given(
    t=hnp.arrays(float, st.integers(0, 40)),
    bits=st.integers(0, 24),
    half_range=st.floats(1e-9, 1e9),
)
def test_codes_at_cell_edges_and_of_any_float(backend, t, bits, half_range):
    edges = np.arange(20) * (2 * half_range / 2**bits)
    t = np.r_[t, edges, np.nextafter(edges, -1), np.nan, np.inf, -np.inf]
    expected = np.nan_to_num(naive.digitize(t, bits, half_range), nan=-1)
    np.testing.assert_array_equal(ff.digitize(t, bits, half_range, backend=backend), expected)
    values = ff.quantize(t, bits, half_range, backend=backend)
    np.testing.assert_array_equal(values, naive.quantize(t, bits, half_range))


@pytest.mark.parametrize("length", [1, 3, 10, 37])
def test_nan_stays_in_its_row(backend, length):
    x = np.ones((11, length))
    x[5, 0] = np.nan
    for result in (ff.energy(x, backend=backend), ff.fuse(x, 1, 0, backend=backend)):
        np.testing.assert_array_equal(result, np.where(np.arange(11) == 5, np.nan, length))


def test_sums_are_identical_on_every_path(monkeypatch):
    results = set()
    for path in machine.PATHS:
        monkeypatch.setenv("FASTFUSE_SIMD", path)
        arrays = [np.random.default_rng(n).normal(size=(9, n)) for n in range(1, 80)]
        results.add(np.array([(ff.energy(x), ff.fuse(x, x[0], x[1])) for x in arrays]).tobytes())
    assert len(results) == 1


def test_a_long_float32_row_keeps_its_precision(backend):
    x = np.broadcast_to(np.float32(0.1), 10**8)  # equal terms make rounding errors add up
    assert ff.energy(x, backend=backend) == pytest.approx(1e8 * float(x[0]) ** 2, rel=1e-7)


@pytest.mark.parametrize("name", ["cython", "numba"])
def test_a_memory_map_past_two_to_the_31(tmp_path, name):
    x = np.memmap(tmp_path / "sparse", np.int8, "w+", shape=2**31 + 64)
    x[[0, 2**31 + 63]] = 3, -128
    assert ff.energy(x, backend=name) == 9 + 128**2


@pytest.mark.parametrize("dtype", ["i2", ">f4", "c8"])
def test_energy_makes_no_whole_copy(dtype):
    x = np.ones((4000, 4000), dtype)
    tracemalloc.start()
    ff.energy(x), ff.energy(x, 0), ff.energy(x[:, ::2])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 8


def test_out(backend, small_tiles):
    t = np.random.default_rng(0).random((300, 10))
    out = np.zeros((300, 2), np.float32)[:, 0]
    assert ff.energy(t, out=out, backend=backend) is out
    np.testing.assert_allclose(out, (t * t).sum(1), rtol=2e-7)
    codes = ff.digitize(t, 3, 0.5, out=np.zeros(t.shape, np.int8), backend=backend)
    np.testing.assert_array_equal(codes, naive.digitize(t, 3, 0.5))
    for source, target in [(slice(None), slice(None)), (slice(0, -1), slice(1, None))]:
        shared = t.copy()
        ff.quantize(shared[source], 3, 0.5, out=shared[target], backend=backend)
        np.testing.assert_array_equal(shared[target], naive.quantize(t[source], 3, 0.5))
    shared = t.copy()
    ff.fuse(shared, 1, out=shared[::-1, 0], backend=backend)
    np.testing.assert_allclose(shared[::-1, 0], t.sum(1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: ff.energy(x, 2), "axis .* 2"),
        (lambda x: ff.energy(3.0), "axis of samples"),
        (lambda x: ff.energy(["a"]), "x must hold numbers"),
        (lambda x: ff.energy(x, out=np.empty(3)), r"out must have shape \(4,\)"),
        (lambda x: ff.energy(x, out=np.empty(4, int)), "out must hold float"),
        (lambda x: ff.energy(x, out=np.broadcast_to(0.0, 4)), "read-only"),
        (lambda x: ff.energy(x, backend="numpy"), "unknown backend"),
        (lambda x: ff.energy(x[:0], threads=0), "threads"),
        (lambda x: ff.energy(np.ma.masked_equal(x, 1)), "masked"),
        (lambda x: ff.fuse(x, [1, 2]), "weights .* 3 sensors; got 2"),
        (lambda x: ff.fuse(x, 1, [1, np.nan, 1]), "centers must be finite"),
        (lambda x: ff.quantize(x * 1j, 3, 1), "t must hold real numbers"),
        (lambda x: ff.quantize(x, [1, 2], 1), "bits .* 3 sensors"),
        (lambda x: ff.digitize(x, 8, 1, out=np.empty(x.shape, "i1")), "reach 255"),
        (lambda x: ff.digitize(x, 2, 1, out=np.empty(x.shape, "u1")), "signed"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ff.InputError, match=message):
        call(np.ones((4, 3)))


def test_heavy_packages_load_only_when_used():
    program = """
import sys, fastfuse as ff
ff.energy([1.0])
print([name for name in ("numba", "dask", "matplotlib", "scipy.stats") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"


def test_thread_count_obeys_the_scheduler(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert machine.thread_count() == 1
    monkeypatch.setenv("FASTFUSE_THREADS", "3")
    assert (machine.thread_count(), machine.thread_count(5)) == (3, 5)


def test_the_tightest_cgroup_quota_counts(tmp_path):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/cpu.max").write_text("250000 100000\n")
    (tmp_path / "job/step/cpu.max").write_text("max 100000\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    assert machine.cgroup_cpus(tmp_path, tmp_path / "own") == 2.5


@pytest.mark.parametrize("scale", [1, 1e-19, 1e17])
@pytest.mark.parametrize(("rows", "length"), [(1, 256), (7, 259), (10, 1024), (5, 5003)])
def test_long_rows_of_floats(monkeypatch, rows, length, scale):
    x = (np.random.default_rng(1).normal(size=(rows, length)) * scale).astype(np.float32)
    results = []
    for path in PATHS:
        monkeypatch.setenv("FASTFUSE_SIMD", path)
        results += [ff.energy(x).tolist(), [float(ff.energy(row)) for row in x]]
    assert results == results[:1] * len(results)
    np.testing.assert_allclose(results[0], (x.astype(float) ** 2).sum(axis=1), rtol=4e-7)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("most", [0, 1, 7, 32, 33, 1000])
@pytest.mark.parametrize("sensors", [None, 3, 700])
def test_digitize_counts_the_edges_below(backend, small_tiles, sensors, most, dtype):
    rng = np.random.default_rng(most)
    sizes = [most, *rng.integers(0, most + 1, (sensors or 1) - 1)]
    edges = [np.sort(rng.choice(2000, size, replace=False)) / 8 for size in sizes]
    t = (rng.integers(-8, 2008, (2100 // len(sizes), len(sizes))) / 8).astype(dtype)  # with ties
    t.flat[:3] = np.nan, np.inf, -np.inf
    expected = np.transpose([np.searchsorted(own, x) for own, x in zip(edges, t.T, strict=True)])
    expected.flat[0] = -1
    for layout in (t, np.asfortranarray(t)):
        codes = ff.digitize(layout, edges=edges if sensors else edges[0], backend=backend)
        np.testing.assert_array_equal(codes, expected.astype(np.int32), strict=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"edges": [2, 1]}, "must rise"),
        ({"edges": [[1], [2], [3]]}, "each of the 2 sensors"),
        ({"edges": [1], "bits": 1}, "not both"),
        ({"bits": 1}, "needs bits and half_range, or edges"),
    ],
)
def test_digitize_refuses_bad_edges(arguments, message):
    with pytest.raises(ValueError, match=message):
        ff.digitize([1.0, 2.0], **arguments)
