"""Cuts an array of any layout into the contiguous, native tiles that a backend takes.

A tile is a view where the layout allows, and otherwise a copy small enough for the cache.
The cuts do not depend on the thread count, so neither do the results.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.kernels.machine import thread_count
from fastfuse.numerics.threads import ordered_map

Array = NDArray[Any]
Block = tuple[slice, ...]

# Tile sizes in bytes. A view is long enough to hide Python's cost of making it.
_VIEW_BYTES, _COPY_BYTES = 1 << 24, 1 << 19
# Neighbours in memory that a tile keeps together when it sums across them.
_RUN = 2048
# Steps along the summed axis that a tile must span to be worth its partial sums.
_DEPTH = 32


def blocks(shape: tuple[int, ...], limit: int) -> Iterator[Block]:
    """Slices of at most `limit` elements that cover `shape`, each contiguous in C order."""
    cuts = []
    for length in reversed(shape):
        step = max(1, min(length, limit))
        cuts.append([slice(start, start + step) for start in range(0, length, step)])
        limit //= max(length, 1)
    return itertools.product(*reversed(cuts))


def _is_ready(array: Array, dtype: np.dtype[Any]) -> bool:
    return bool(array.flags.c_contiguous and array.flags.aligned and array.dtype == dtype)


def _tile_size(array: Array, dtype: np.dtype[Any]) -> int:
    return (_VIEW_BYTES if _is_ready(array, dtype) else _COPY_BYTES) // dtype.itemsize


def _ready(array: Array, dtype: np.dtype[Any]) -> Array:
    return array if _is_ready(array, dtype) else np.array(array, dtype, order="C")


def _fill(out: Array, dtype: np.dtype[Any], write: Callable[[Array], None]) -> None:
    """Call `write` on `out`, or on a stand-in of `dtype` where `out` is not ready."""
    target = out if _is_ready(out, dtype) else np.empty(out.shape, dtype)
    write(target)
    if target is not out:
        out[...] = target


def _threads(threads: int | None, array: Array) -> int:
    wanted = 1 if threads is None and array.nbytes <= _VIEW_BYTES else thread_count(threads)
    return min(wanted, math.ceil(array.nbytes / _VIEW_BYTES))


def memory_order(array: Array) -> list[int]:
    """The axes from the widest stride to the narrowest."""
    if array.flags.c_contiguous:
        return list(range(array.ndim))
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))


def map_tiles(
    kernel: Callable[[Array, Block, Array], None],
    x: Array,
    dtype: np.dtype[Any],
    out: Array,
    out_dtype: np.dtype[Any],
    threads: int | None,
) -> None:
    """Call `kernel(tile, block, out_tile)` on flat tiles of two arrays of one shape."""

    def work(block: Block) -> None:
        tile = _ready(x[block], dtype).reshape(-1)
        _fill(out[block], out_dtype, lambda target: kernel(tile, block, target.reshape(-1)))

    limit = min(_tile_size(x, dtype), _tile_size(out, out_dtype))
    for _ in ordered_map(work, blocks(x.shape, limit), _threads(threads, x)):
        pass


def sum_tiles(
    kernel: Callable[[Array, slice, Array], None],
    x: Array,
    dtype: np.dtype[Any],
    axis: int,
    out: Array,
    threads: int | None,
) -> None:
    """Sum along `axis` into `out`, where that axis has length 1.

    `kernel(tile, span, sums)` gets a tile of shape (outer, length, inner) that holds `span` of
    the axis, and flat sums.
    """
    limit, length, inner = _tile_size(x, dtype), x.shape[axis], math.prod(x.shape[axis + 1 :])
    run_length = inner
    if inner * min(length, _DEPTH) > limit:  # tiles are then strips, which must be copied
        limit, run_length = _COPY_BYTES // dtype.itemsize, min(inner, _RUN)
    width = max(limit // length, run_length)
    step = limit // width
    out_dtype = out.dtype.newbyteorder("=")

    def run(block: Block, span: slice, sums: Array) -> None:
        tile = _ready(x[(*block[:axis], span, *block[axis + 1 :])], dtype)
        shape = (math.prod(tile.shape[:axis]), tile.shape[axis], -1)
        kernel(tile.reshape(shape), span, sums.reshape(-1))

    def whole(block: Block) -> None:
        _fill(out[block], out_dtype, lambda sums: run(block, slice(None), sums))

    def part(job: tuple[Block, int]) -> tuple[Block, int, Array]:
        block, start = job
        sums = np.empty(out[block].shape)
        run(block, slice(start, start + step), sums)
        return block, start, sums

    if step >= length:
        for _ in ordered_map(whole, blocks(out.shape, width), _threads(threads, x)):
            pass
        return
    jobs = itertools.product(blocks(out.shape, width), range(0, length, step))
    total = np.empty(0)
    for block, start, sums in ordered_map(part, jobs, _threads(threads, x)):
        with np.errstate(over="ignore", invalid="ignore"):
            total = sums if start == 0 else total + sums
            if start + step >= length:
                out[block] = total
