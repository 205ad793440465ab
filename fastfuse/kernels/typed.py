"""`energy`, `digitize`, `quantize` and `fuse` as users' `@njit` code gets them.

There they work along the last axis, take no keyword-only arguments, and give float64 or int32.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.registry import cpu_target
from numba.extending import overload, register_jitable

from fastfuse.kernels.jit import Function
from fastfuse.kernels.numba_backend import code, midpoint
from fastfuse.model.checks import MAX_SCALE, MIN_SCALE, InputError
from fastfuse.model.quantization import MAX_BITS

_overload: Any = overload
_jitable: Callable[..., Callable[[Function], Function]] = register_jitable
_NUMPY_ERRORS = {"error_model": "numpy"}


def _at(value: Any, sensor: int) -> Any:
    """A per-sensor argument's entry."""
    return value[sensor] if np.ndim(value) else value


def _fits(value: Any, sensors: int) -> bool:
    return np.shape(value) in ((), (sensors,))


def _typed_at(value: Any, sensor: Any) -> Any:
    if isinstance(value, types.Array):
        return lambda value, sensor: value[sensor]
    return lambda value, sensor: value


def _typed_fits(value: Any, sensors: Any) -> Any:
    if isinstance(value, types.Array):
        return lambda value, sensors: value.ndim == 1 and value.size == sensors
    return lambda value, sensors: True


@_jitable(fastmath={"reassoc"})
def _row_energy(x: Any) -> float:
    total = 0.0
    for i in range(x.size):
        total += np.float64(x[i].real) ** 2 + np.float64(x[i].imag) ** 2
    return total


@_jitable(fastmath={"reassoc"})
def _row_fused(t: Any, weights: Any, centers: Any) -> float:
    if not (_fits(weights, t.size) and _fits(centers, t.size)):
        raise InputError("weights and centers must be scalars or have one entry for each sensor")
    total = 0.0
    for i in range(t.size):
        report = np.float64(t[i])
        total += _at(weights, i) * (report if centers is None else (report - _at(centers, i)) ** 2)
    return total


@_jitable(**_NUMPY_ERRORS)
def _cell(t: float, bits: Any, half_range: float, low: float, codes: bool) -> float:
    if not (0 <= bits <= MAX_BITS and bits == int(bits)):
        raise InputError("bits must be whole, and between 0 and 24")
    if not (MIN_SCALE <= half_range <= MAX_SCALE and abs(low) <= MAX_SCALE):
        raise InputError("half_range must be positive and finite, and low finite")
    step = 2 * half_range / (1 << int(bits))
    cell = code(t, low, step, (1 << int(bits)) - 1.0)
    if codes:
        return -1 if math.isnan(cell) else cell
    return midpoint(cell, low, step)


def _typed_energy(x: Any) -> Any:
    def each_row(x: Any) -> Any:
        out = np.empty(x.shape[:-1])
        for index in np.ndindex(out.shape):
            out[index] = _row_energy(x[index])
        return out

    if isinstance(x, types.Array) and x.ndim:
        return each_row if x.ndim > 1 else lambda x: _row_energy(x)
    return None


def _typed_fuse(t: Any, weights: Any, centers: Any = None) -> Any:
    def one_row(t: Any, weights: Any, centers: Any = None) -> Any:
        return _row_fused(t, weights, centers)

    def each_row(t: Any, weights: Any, centers: Any = None) -> Any:
        out = np.empty(t.shape[:-1])
        for index in np.ndindex(out.shape):
            out[index] = _row_fused(t[index], weights, centers)
        return out

    if isinstance(t, types.Array) and t.ndim:
        return each_row if t.ndim > 1 else one_row
    return None


def _typed_cells(result: Any, codes: bool) -> Any:
    def one(t: Any, bits: Any, half_range: Any, low: Any = 0.0) -> Any:
        return result(_cell(t, bits, half_range, low, codes))

    def each(t: Any, bits: Any, half_range: Any, low: Any = 0.0) -> Any:
        sensors = t.shape[-1]
        if not (_fits(bits, sensors) and _fits(half_range, sensors) and _fits(low, sensors)):
            raise InputError("bits, half_range and low must be scalars or have one entry a sensor")
        out = np.empty(t.shape, result)
        for index in np.ndindex(t.shape):
            i = index[-1]
            out[index] = _cell(t[index], _at(bits, i), _at(half_range, i), _at(low, i), codes)
        return out

    def typed(t: Any, bits: Any, half_range: Any, low: Any = 0.0) -> Any:
        return each if isinstance(t, types.Array) else one

    return typed


def register(kernels: dict[str, Any]) -> None:
    """Tell Numba how to compile the four kernels, which are given by name."""
    for function, typed in (
        (_at, _typed_at),
        (_fits, _typed_fits),
        (kernels["energy"], _typed_energy),
        (kernels["fuse"], _typed_fuse),
        (kernels["digitize"], _typed_cells(np.int32, True)),
        (kernels["quantize"], _typed_cells(np.float64, False)),
    ):
        _overload(function, strict=False)(typed)
    # Numba may be in the middle of the function that first names a kernel.
    cpu_target.typing_context.refresh()
