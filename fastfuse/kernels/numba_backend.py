"""The Numba backend of the array kernels, on the same tiles as the Cython one.

Only sums may be reordered. No other fast-math flag is set, so NaN and the codes stay exact.
"""

from typing import Any

import numpy as np

from fastfuse._ext.arrays import FEW_EDGES
from fastfuse.kernels.intrinsics import STRETCH, prefetch, row_sum
from fastfuse.kernels.jit import jit
from fastfuse.kernels.tiles import Array
from fastfuse.numerics.arrays import Floats

# Rows up to this length get a loop compiled for that length: a vector loop never starts on them.
_SHORT = 96
_SEARCHED = 256  # values at a time


@jit(inline="always")
def code(t: float, low: float, step: float, top: float) -> float:
    """The cell that holds `t`, as a float. NaN stays NaN."""
    position: float = (np.float64(t) - low) / step
    position = 0.0 if position < 0 else position
    return float(np.floor(top if position > top else position))


@jit(inline="always")
def midpoint(cell: float, low: float, step: float) -> float:
    """The report for a cell."""
    return low + (cell + 0.5) * step


@jit()
def _sum_short(x: Array, weights: Any, centers: Any, unrolled: tuple[int, ...], out: Array) -> None:
    for row in range(out.size):
        out[row] = row_sum(x, row * len(unrolled), weights, centers, unrolled)


@jit(fastmath={"reassoc"})
def _sum_long(x: Array, weights: Any, centers: Any, out: Array) -> None:
    length = x.size // out.size
    for row in range(out.size):
        total = 0.0
        for start in range(0, length, STRETCH):
            count, first = min(STRETCH, length - start), row * length + start
            prefetch(x, first)
            for i in range(count):
                value, sensor = np.float64(x[np.uintp(first + i)]), np.uintp(start + i)
                if centers is not None:
                    value -= centers[sensor]
                if centers is not None or weights is None:
                    value *= value
                total += value if weights is None else weights[sensor] * value
        out[row] = total


@jit()
def _sum_columns(x: Array, out: Array) -> None:
    outer, length, inner = x.shape
    sums = np.empty(min(inner, 2048))
    for slab in range(outer):
        for first in range(0, inner, sums.size):
            width = min(sums.size, inner - first)
            sums[:] = 0
            for i in range(length):
                row = x[slab, i, first : first + width]
                for j in range(width):
                    sums[j] += np.float64(row[j]) * np.float64(row[j])
            for j in range(width):
                out[slab * inner + first + j] = sums[j]


@jit()
def _quantize(t: Array, cells: Floats, codes: bool | None, out: Array) -> None:
    low, step, top = cells[0], cells[1], cells[2]
    for start in range(0, t.size, low.size):
        part, target = t[start : start + low.size], out[start : start + low.size]
        for i in range(part.size):
            cell = code(part[i], low[i], step[i], top[i])
            if codes is None:
                target[i] = midpoint(cell, low[i], step[i])
            else:
                target[i] = np.int32(cell if cell == cell else -1.0)


@jit()
def _compare(t: Array, edges: Floats, out: Array) -> None:
    period = edges.shape[1]
    codes = np.empty(period, np.int64)
    for start in range(0, t.size, period):
        part, target = t[start : start + period], out[start : start + period]
        for i in range(part.size):
            codes[i] = 0 if part[i] == part[i] else -1
        for edge in range(len(edges)):
            row = edges[edge]
            for i in range(part.size):
                codes[i] += row[i] < part[i]
        for i in range(part.size):
            target[i] = codes[i]


@jit()
def _bisect(t: Array, edges: Floats, out: Array) -> None:
    """A level of the bisection at a time, so that no load waits for the one before it."""
    period, flat = edges.shape[1], edges.ravel()
    places = np.empty(_SEARCHED, np.int64)
    for start in range(0, t.size, _SEARCHED):
        part, target = t[start : start + _SEARCHED], out[start : start + _SEARCHED]
        column = start % period
        for i in range(part.size):
            target[i], places[i] = 0 if part[i] == part[i] else -1, column
            column = column + 1 if column + 1 < period else 0
        length = len(edges) + 1
        while length > 1:
            half = length // 2
            for i in range(part.size):
                step = half * (flat[np.uintp(places[i] + (half - 1) * period)] < part[i])
                places[i] += step * period
                target[i] += step
            length -= half


def _read_only(array: Array) -> Array:
    """Numba compiles apart for writeable and read-only arrays; show it only one kind."""
    view = array.view()
    view.setflags(write=False)
    return view


def fuse(t: Array, weights: Floats | None, centers: Floats | None, out: Array) -> None:
    """Fuse each row of `t`. Without weights, sum its squares."""
    flat, length = _read_only(t.reshape(-1)), t.size // out.size
    if length <= _SHORT:
        _sum_short(flat, weights, centers, (0,) * length, out)
    else:
        _sum_long(flat, weights, centers, out)


def energy(x: Array, out: Array) -> None:
    """Sum squares over the middle axis of `x`, of shape (outer, length, inner)."""
    if x.shape[2] == 1:
        fuse(x, None, None, out)
    else:
        _sum_columns(_read_only(x), out)


def quantize(t: Array, cells: Floats, out: Array) -> None:
    """Codes into integers, or midpoints into floats. The rows low, step, top repeat."""
    _quantize(_read_only(t), cells, True if out.dtype.kind == "i" else None, out)


def search(t: Array, edges: Floats, out: Array) -> None:
    """The number of edges below each value. The columns of `edges` repeat."""
    (_compare if len(edges) <= FEW_EDGES else _bisect)(_read_only(t), edges, out)
