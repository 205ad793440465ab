"""The energies of consecutive windows of raw samples, with the DC offset taken out."""

from collections.abc import Iterator

import numpy as np

from fastfuse._ext.arrays import Kernels
from fastfuse.kernels import api as kernels
from fastfuse.kernels.machine import simd_path
from fastfuse.kernels.tiles import Array
from fastfuse.numerics.arrays import Floats

_CONVERTED = 1 << 16  # components at a time, so that their floats stay in the cache


def centred_windows(raw: Array, samples: int, zero: Floats) -> Iterator[tuple[slice, Array]]:
    """Some windows at a time: which, and floats [window, sample and component] less `zero`."""
    step = max(_CONVERTED // (samples * zero.size), 1)
    kind = np.float32 if np.can_cast(raw.dtype, np.float32) else np.float64
    room = np.empty((min(step * samples, len(raw)), zero.size), kind)
    # NumPy is slow to broadcast a pair along the samples, but quick with one number.
    zeros = np.tile(zero.astype(kind), (len(room) if zero.size > 1 else 1, 1))
    for first in range(0, len(raw) // samples, step):
        part = raw[first * samples : (first + step) * samples]
        centred = np.subtract(part, zeros[: len(part)], out=room[: len(part)])
        yield slice(first, first + step), centred.reshape(-1, samples * zero.size)


def window_energies(raw: Array, samples: int, zero: Floats, scale: float, out: Floats) -> None:
    """Fill `out` from raw[sample, component], less the `zero` of each component, over `scale`."""
    if raw.dtype.itemsize == 1:  # an offset is rounded to a 128th of a count
        even, odd = (round(128 * value) for value in zero[[0, -1]].tolist())
        rows = np.ascontiguousarray(raw).reshape(out.size, -1)
        Kernels(simd_path()).centred_bytes(rows, even, odd, scale**-2, out)
        return
    for windows, centred in centred_windows(raw, samples, zero):
        kernels.energy(centred, out=out[windows], threads=1)
    out *= scale**-2


def energies_without_rumble(raw: Array, samples: int, scale: float, out: Floats) -> None:
    """Real samples' energies about the mean of each quarter of a window: a high-pass filter."""
    for windows, centred in centred_windows(raw, samples, np.zeros(1)):
        quarters = centred[:, : samples // 4 * 4].reshape(len(centred), 4, -1)
        out[windows] = quarters.var(axis=2, dtype=float).mean(axis=1) * samples / scale**2
