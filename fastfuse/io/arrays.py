"""The arrays of a fading that a file may hold: an ensemble's gains, and places."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.ensembles import read_ensemble
from fastfuse.io.points import Points, read_points
from fastfuse.model.checks import InputError
from fastfuse.model.fading import MAX_GAINS


def _check_size(name: object, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_GAINS:
        raise InputError(f"{name} may have at most {MAX_GAINS:,} entries; got {shape}")


def _binary(path: Path) -> Any:
    """The array in a NumPy file, or None for any other file."""
    if path.suffix.lower() != ".npy":
        return None
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    _check_size(path, array.shape)
    return np.array(array)


def load_gains(path: Path, names: Sequence[str]) -> Any:
    """Power gains [row, sensor], for sensors with these `names` if they have any."""
    array = _binary(path)
    return read_ensemble(path, names) if array is None else array


def load_points(path: Path, names: Sequence[str] = ()) -> Points:
    """The places of sources, or of sensors with these `names`."""
    array = _binary(path)
    return read_points(path, names) if array is None else Points(array, None)
