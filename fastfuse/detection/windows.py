"""The energies of consecutive windows of raw samples, with the DC offset taken out."""

import numpy as np

from fastfuse._ext.arrays import Kernels
from fastfuse.kernels import api as kernels
from fastfuse.kernels.machine import simd_path
from fastfuse.kernels.tiles import Array
from fastfuse.model.checks import Floats

_CONVERTED = 1 << 16  # components at a time, so that their floats stay in the cache


def full_scale(dtype: np.dtype) -> float:
    """What raw values are divided by: half an integer type's range, or 1."""
    return 1.0 if dtype.kind == "f" else 2.0 ** (8 * dtype.itemsize - 1)


def nominal_zero(dtype: np.dtype) -> float:
    """The middle of a type's range."""
    return full_scale(dtype) - 0.5 if dtype.kind == "u" else 0.0


def window_energies(raw: Array, samples: int, zero: Floats, out: Floats) -> None:
    """Fill `out` from raw[sample, component], less the `zero` of each component."""
    scale, windows = full_scale(raw.dtype) ** -2, out.size
    if raw.dtype.itemsize == 1:  # an offset is rounded to a 128th of a count
        even, odd = (round(128 * value) for value in zero[[0, -1]].tolist())
        rows = np.ascontiguousarray(raw).reshape(windows, -1)
        Kernels(simd_path()).centred_bytes(rows, even, odd, scale, out)
        return
    step = max(_CONVERTED // (samples * zero.size), 1)
    kind = np.promote_types(raw.dtype, np.float32).newbyteorder("=")
    zeros = np.tile(zero.astype(kind), (min(step, windows) * samples, 1))
    for first in range(0, windows, step):
        part, target = raw[first * samples : (first + step) * samples], out[first : first + step]
        centred = np.subtract(part, zeros[: len(part)], order="C")
        kernels.energy(centred.reshape(target.size, -1), out=target, threads=1)
    out *= scale
