"""`energy`, `digitize`, `quantize` and `fuse`: checks, then a backend on each tile."""

from collections.abc import Callable
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fastfuse._ext.arrays import FEW_EDGES, Kernels
from fastfuse.kernels import overloads
from fastfuse.kernels.machine import simd_path, thread_count
from fastfuse.kernels.tiles import Array, Block, map_tiles, memory_order, sum_tiles
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.model.quantization import ListedEdges, Reporting, UniformQuantizer
from fastfuse.numerics.arrays import Floats

BackendName = Literal["cython", "numba"]

_SINGLE, _DOUBLE, _CODE = np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.int32)
# Per-sensor quantizers are repeated to about this length, so that vectors run across rows.
_PERIOD = 512


class _Backend(Protocol):
    def energy(self, x: Array, out: Array) -> None: ...
    def fuse(self, t: Array, weights: Floats, centers: Floats | None, out: Array) -> None: ...
    def quantize(self, t: Array, cells: Floats, out: Array) -> None: ...
    def search(self, t: Array, edges: Floats, out: Array) -> None: ...


def _backend(name: str, threads: int | None) -> _Backend:
    if threads is not None:
        thread_count(threads)
    if checks.choice("backend", name, ["cython", "numba"]) == "cython":
        return Kernels(simd_path())
    from fastfuse.kernels import numba_backend

    return numba_backend


def numbers(name: str, value: ArrayLike, kinds: str) -> Array:
    """`value` as an array of one of NumPy's `kinds`, without a copy."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} must have no masked entries; fill them with NaN")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a rectangular array; got {checks.show(value)}") from None
    if array.dtype.kind not in kinds:
        wanted = "numbers" if "c" in kinds else "real numbers"
        raise InputError(f"{name} must hold {wanted}; got dtype {array.dtype}")
    return array


def _float_type(array: Array) -> np.dtype[Any]:
    """Single precision stays single; everything else becomes double."""
    return _SINGLE if array.dtype.char in "efF" else _DOUBLE


def _check_out(out: object, shape: tuple[int, ...], types: str, wanted: str) -> None:
    if not isinstance(out, np.ndarray):
        raise InputError(f"out must be a NumPy array; got {checks.show(out)}")
    if out.shape != shape:
        raise InputError(f"out must have shape {shape}; got {out.shape}")
    if out.dtype.char not in types:
        raise InputError(f"out must hold {wanted}; got dtype {out.dtype}")
    if not out.flags.writeable:
        raise InputError("out must be writeable; got a read-only array")


def _reduce(
    kernel: Any, x: Array, dtype: Any, axis: int, order: list[int], out: Any, threads: int | None
) -> Any:
    """Sum `kernel`'s terms along `axis`, walking the axes in `order`."""
    shape = x.shape[:axis] + x.shape[axis + 1 :]
    walked, position = x.transpose(order), order.index(axis)
    if out is None:
        sums = np.empty([1 if a == axis else x.shape[a] for a in order], _float_type(x))
        result = sums.transpose(np.argsort(order)).squeeze(axis)
    else:
        _check_out(out, shape, "fd", "float32 or float64")
        result = np.empty_like(out) if np.may_share_memory(x, out) else np.asarray(out)
        sums = np.expand_dims(result, axis).transpose(order)
    if x.size:
        sum_tiles(kernel, walked, dtype, position, sums, threads)
    else:
        sums[...] = 0
    if out is None:
        return result if result.ndim else result[()]
    if not np.may_share_memory(result, out):
        out[...] = result
    return out


def energy(
    x: ArrayLike,
    axis: int = -1,
    *,
    out: Array | None = None,
    threads: int | None = None,
    backend: BackendName = "cython",
) -> Any:
    """Σ|x|² along an axis. However long it is, the error stays within a few roundings.

    `x` may have any numeric type and any layout, and is never copied whole. The result is
    float32 for float32 and complex64 samples, else float64.

    >>> energy([[1, 2], [3, 4j]])
    array([ 5., 25.])
    """
    engine, samples = _backend(backend, threads), numbers("x", x, "biufc")
    if samples.ndim == 0:
        raise InputError(f"x must have an axis of samples; got the scalar {samples}")
    axis = checks.whole("axis", axis, -samples.ndim, samples.ndim - 1) % samples.ndim
    char = samples.dtype.char
    dtype = np.dtype(char if char in "fdFDbBhH" else "D" if char == "G" else "d")

    def kernel(tile: Array, span: slice, sums: Array) -> None:
        outer, length, inner = tile.shape
        if dtype.kind != "c":
            engine.energy(tile, sums)
        elif inner == 1:
            engine.energy(tile.view(tile.real.dtype).reshape(outer, 2 * length, 1), sums)
        else:
            parts = np.empty(2 * sums.size)
            engine.energy(tile.view(tile.real.dtype), parts)
            with np.errstate(over="ignore"):
                np.add(parts[::2], parts[1::2], out=sums)

    return _reduce(kernel, samples, dtype, axis, memory_order(samples), out, threads)


def fuse(
    t: ArrayLike,
    weights: ArrayLike,
    centers: ArrayLike | None = None,
    *,
    out: Array | None = None,
    threads: int | None = None,
    backend: BackendName = "cython",
) -> Any:
    """Σ w·(t − center)² over the last axis, or Σ w·t where `centers` is None.

    The sum is in double precision. The result is float32 for float32 reports, else float64.

    >>> fuse([[1, 2], [3, 4]], weights=[10, 1], centers=1)
    array([ 1., 49.])
    """
    engine, reports = _backend(backend, threads), numbers("t", t, "biuf")
    if reports.ndim == 0:
        raise InputError(f"t must have an axis of sensors; got the scalar {reports}")
    sensors = reports.shape[-1]

    def column(name: str, value: ArrayLike) -> Floats:
        values = np.empty(0) if sensors == 0 else checks.vector(name, value)
        checks.require(name, values, np.isfinite(values), "finite")
        return checks.per_sensor(name, values, sensors)

    w, c = column("weights", weights), None if centers is None else column("centers", centers)

    def kernel(tile: Array, span: slice, sums: Array) -> None:
        engine.fuse(tile, w[span], None if c is None else c[span], sums)

    last = reports.ndim - 1
    order = [*(axis for axis in memory_order(reports) if axis != last), last]
    return _reduce(kernel, reports, _float_type(reports), last, order, out, threads)


def _padded(edges: tuple[Floats, ...]) -> Floats:
    """[edge, sensor], with infinity after a sensor's last edge."""
    table = np.full((max((own.size for own in edges), default=0), len(edges)), np.inf)
    for sensor, own in enumerate(edges):
        table[: own.size, sensor] = own
    return table


def _quantize(
    t: ArrayLike,
    quantizer: UniformQuantizer | ListedEdges,
    codes: bool,
    out: Any,
    threads: int | None,
    name: str,
) -> Any:
    engine, energies = _backend(name, threads), numbers("t", t, "biuf")
    shared = not quantizer.sensor_counts()
    reporting = Reporting.of(quantizer, 1 if shared or not energies.ndim else energies.shape[-1])
    apply: Callable[[Array, Floats, Array], None]
    if reporting.edges:
        apply, cells, grain = engine.search, _padded(reporting.edges), 32
    else:
        apply, cells, grain = (
            engine.quantize,
            np.stack([reporting.low, reporting.step, reporting.top]),
            8,
        )
    sensors, dtype = cells.shape[1], _float_type(energies)
    short = sensors < _PERIOD and len(cells) <= FEW_EDGES
    repeated = np.tile(cells, grain * -(-_PERIOD // (grain * sensors))) if short else cells

    result = np.empty_like(energies, _CODE if codes else dtype) if out is None else out
    if codes:
        top = int(reporting.top.max())
        types = "".join(char for char in "bhilq" if np.iinfo(np.dtype(char)).max >= top)
        _check_out(result, energies.shape, types, f"signed integers that reach {top}")
    else:
        _check_out(result, energies.shape, "fd", "float32 or float64")
    if np.may_share_memory(energies, result) and (
        energies.__array_interface__ != result.__array_interface__
    ):
        energies = energies.copy()

    def kernel(tile: Array, block: Block, target: Array) -> None:
        split = not shared and block[-1] != slice(0, sensors)
        apply(tile, cells[:, block[-1]].copy() if split else repeated, target)

    source, target = np.atleast_1d(energies, np.asarray(result))
    if source.size:
        order = memory_order(source) if shared else list(range(source.ndim))
        stored = _CODE if codes else _float_type(result)
        map_tiles(kernel, source.transpose(order), dtype, target.transpose(order), stored, threads)
    return result[()] if out is None and result.ndim == 0 else result


def digitize(
    t: ArrayLike,
    bits: ArrayLike | None = None,
    half_range: ArrayLike | None = None,
    low: ArrayLike = 0.0,
    *,
    edges: Any = None,
    out: Array | None = None,
    threads: int | None = None,
    backend: BackendName = "cython",
) -> Any:
    """The int32 codes of a `UniformQuantizer`. NaN gives −1, which is no code.

    With `edges` in place of the other three, they are those of a `ThresholdQuantizer`: the number
    of edges below each value. Per-sensor arguments run along the last axis.

    >>> digitize([0.3, 7.0, float("nan")], bits=3, half_range=0.5)
    array([ 2,  7, -1], dtype=int32)
    >>> digitize([0.3, 1.0, 7.0], edges=[0.1, 1, 5])
    array([1, 1, 3], dtype=int32)
    """
    if edges is not None:
        if bits is not None or half_range is not None or np.any(low):
            raise InputError("give edges, or bits, half_range and low; not both")
        return _quantize(t, ListedEdges(edges), True, out, threads, backend)
    if bits is None or half_range is None:
        raise InputError("digitize needs bits and half_range, or edges")
    return _quantize(t, UniformQuantizer(bits, half_range, low), True, out, threads, backend)


def quantize(
    t: ArrayLike,
    bits: ArrayLike,
    half_range: ArrayLike,
    low: ArrayLike = 0.0,
    *,
    out: Array | None = None,
    threads: int | None = None,
    backend: BackendName = "cython",
) -> Any:
    """The midpoints of the cells that `digitize` finds. NaN stays NaN, and `out` may be `t`.

    >>> quantize([0.3, 7.0], bits=3, half_range=0.5)
    array([0.3125, 0.9375])
    """
    return _quantize(t, UniformQuantizer(bits, half_range, low), False, out, threads, backend)


overloads.offer(energy, digitize, quantize, fuse)
