"""The arrays of a fading that a file may hold: an ensemble's gains, and places."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io import matlab
from fastfuse.io.ensembles import read_ensemble
from fastfuse.io.points import Points, read_points
from fastfuse.model.checks import InputError, check_size
from fastfuse.model.fading import MAX_GAINS


def _binary(source: Path, could_be: Callable[[matlab.Shape], bool]) -> Any:
    """The array in a MATLAB or a NumPy file, or None for any other file."""
    path, wanted = matlab.split_variable(source)
    if wanted or (path.suffix.lower() == matlab.SUFFIX and matlab.is_binary(path)):
        with ExitStack() as closing:
            variables = matlab.list_variables(path, wanted, closing)
            variable = matlab.choose_variable(path, variables, wanted, could_be)
            check_size(f"{path}:{variable.name}", variable.shape, MAX_GAINS)
            return matlab.read_whole(variable)
    if path.suffix.lower() != ".npy":
        return None
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    check_size(str(path), array.shape, MAX_GAINS)
    return np.array(array)


def load_gains(path: Path, names: Sequence[str]) -> Any:
    """Power gains [row, sensor], for sensors with these `names` if they have any."""
    array = _binary(path, lambda shape: math.prod(shape) > 1)
    if np.iscomplexobj(array):
        raise InputError(f"{path} holds complex amplitudes h; save their power gains |h|²")
    return read_ensemble(path, names) if array is None else array


def load_points(path: Path, names: Sequence[str] = ()) -> Points:
    """The places of sources, or of sensors with these `names`."""
    array = _binary(path, lambda shape: len(shape) == 2 and shape[1] in (2, 3))
    return read_points(path, names) if array is None else Points(array, None)
