"""Argument checks. Each error names the argument, the rule and the value received."""

import difflib
import math
import reprlib
import sys
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastfuse.numerics.arrays import Floats, Ints

MAX_SENSORS = 100_000
# Eighth powers of these scales, and of their ratios, stay inside a double.
MIN_SCALE, MAX_SCALE = 1e-30, 1e30

_MAX_AXES = 32  # a list may contain itself


class InputError(ValueError):
    """An argument or a file that fastfuse cannot use."""


class EntryError(InputError):
    """A bad entry in an array argument. A file reader can tell from it which row that is."""

    argument: str
    index: int


class FastfuseWarning(UserWarning):
    """A result that is correct as reported, but probably not the one wanted."""


def warn(message: str) -> None:
    """Issue a `FastfuseWarning` that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("fastfuse."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FastfuseWarning, stacklevel=level)


def show(value: object) -> str:
    """A short form of any value, for a message."""
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def shape_of(value: Any) -> tuple[int, ...]:
    """The shape that `np.asarray` would give, without its copy. A list goes by its first entry."""
    shape: list[int] = []
    while isinstance(value, Sequence) and not isinstance(value, str) and len(shape) < _MAX_AXES:
        if hasattr(value, "shape"):
            break
        shape.append(len(value))
        value = value[0] if value else None
    return (*shape, *getattr(value, "shape", ()))


def check_size(name: str, shape: tuple[int, ...], limit: int) -> None:
    """Refuse more entries than `limit`."""
    if (size := math.prod(shape)) > limit:
        raise InputError(f"{name} may have at most {limit:,} entries; got {size:,}")


def _reals(name: str, value: ArrayLike, limit: int) -> NDArray[Any]:
    """A range, a broadcast array or one on disk takes no memory until it is copied."""
    check_size(name, shape_of(value), limit)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(v, Real) for v in array.flat):
            array = array.astype(np.float64)
    except (ValueError, OverflowError):
        array = np.asarray(None)
    check_size(name, array.shape, limit)  # of a value that told no shape
    flags = isinstance(value, list | tuple) and any(isinstance(v, bool) for v in value)
    if flags or array.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a real number or a list of them; got {show(value)}")
    if np.ma.is_masked(value):
        raise InputError(f"{name} must have no masked entries; fill or remove them")
    return array


def vector(name: str, value: ArrayLike, limit: int = MAX_SENSORS) -> Floats:
    """Copy a real scalar or a flat, non-empty sequence into a float array."""
    array = _reals(name, value, limit)
    if array.ndim > 1 or array.size == 0:
        raise InputError(
            f"{name} must be a scalar or a non-empty 1-D array; got shape {array.shape}"
        )
    return array.astype(np.float64)


def require(name: str, values: Floats, valid: Any, rule: str, entry: str = "sensor") -> None:
    """Refuse the first of `values` that is not `valid`."""
    if np.all(valid):
        return
    if values.ndim == 0:
        raise InputError(f"{name} must be {rule}; got {values:.15g}")
    index = int(np.argmin(valid))
    error = EntryError(f"{name} must be {rule}; {entry} {index} has {values[index]:.15g}")
    error.argument, error.index = name, index
    raise error


def bounded(name: str, value: ArrayLike, low: float, high: float) -> Floats:
    """A per-sensor argument in a closed range."""
    values = vector(name, value)
    require(name, values, (values >= low) & (values <= high), f"between {low:g} and {high:g}")
    return values


def wholes(name: str, value: ArrayLike, low: int, high: int) -> Ints:
    """A per-sensor whole number in a closed range."""
    values = bounded(name, value, low, high)
    require(name, values, values == np.floor(values), "whole")
    return values.astype(np.int64)


def table(
    name: str, value: ArrayLike, shape: str, low: float, high: float, limit: int, flat: bool = False
) -> Floats:
    """Rows of up to `limit` numbers in a closed range.

    `shape` is for the message, and `flat` allows one row.
    """
    array = _reals(name, value, limit).astype(np.float64)
    if array.ndim not in (2 - flat, 2) or array.size == 0:
        raise InputError(f"{name} must have shape {shape}; got {array.shape}")
    if not (valid := np.atleast_2d((array >= low) & (array <= high))).all():
        row, column = np.argwhere(~valid)[0]
        raise InputError(
            f"{name} must be between {low:g} and {high:g}; row {row}, column {column} has "
            f"{np.atleast_2d(array)[row, column]:.15g}"
        )
    return array


def flag(name: str, value: object) -> bool:
    """True or false, and nothing that merely counts as one."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false; got {show(value)}")
    return bool(value)


def positive(name: str, value: ArrayLike) -> Floats:
    """A per-sensor scale, such as a variance."""
    values = vector(name, value)
    require(name, values, (values > 0) & np.isfinite(values), "positive and finite")
    return bounded(name, values, MIN_SCALE, MAX_SCALE)


def per_sensor(name: str, values: NDArray[Any], sensors: int) -> NDArray[Any]:
    """Spread a scalar over the sensors, or check that an array has an entry for each."""
    if values.ndim == 0:
        return np.full(sensors, values)
    if values.size != sensors:
        raise InputError(
            f"{name} must be a scalar or have one entry for each of the {sensors} sensors; "
            f"got {values.size}"
        )
    return values


def number(name: str, value: object, low: float, high: float) -> float:
    """One real number in a closed range."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be one real number; got {show(value)}")
    if value < low or not value <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}; got {show(value)}")
    return float(value)


def whole(name: str, value: object, low: int, high: int) -> int:
    """One whole number in a closed range. A float such as 1e9 counts as whole."""
    real = number(name, value, low, high)
    if not real.is_integer():
        raise InputError(f"{name} must be a whole number; got {show(value)}")
    return int(value) if isinstance(value, Integral) else int(real)


def probabilities(name: str, value: ArrayLike) -> Floats:
    """One or more probabilities, 0 and 1 excluded."""
    values = vector(name, value)
    require(name, values, (values > 0) & (values < 1), "strictly between 0 and 1", "entry")
    return values


def probability(name: str, value: object) -> float:
    """One probability, 0 and 1 excluded."""
    if not 0 < (real := number(name, value, -np.inf, np.inf)) < 1:
        raise InputError(f"{name} must be strictly between 0 and 1; got {show(value)}")
    return real


def tolerance(rtol: object) -> float:
    """The `rtol` argument. No engine resolves a smaller share of a rate than 1e-12."""
    return number("rtol", rtol, 1e-12, 1)


def choice(name: str, value: object, options: Iterable[str]) -> str:
    """One of a set of names. A near miss gets a suggestion."""
    known = list(options)
    if isinstance(value, str) and value in known:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), known, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    raise InputError(f"unknown {name} {show(value)}{hint} Choose from: {', '.join(known)}")
