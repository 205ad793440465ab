"""A recording in a MATLAB file."""

import math
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastfuse.io import matlab
from fastfuse.io.cells import squeezed
from fastfuse.kernels.tiles import Array
from fastfuse.recordings.recording import Recording, describe_array, file_size

_FEWEST_SAMPLES = 32  # a shorter array holds settings, and is no rival to the recording
_RATES = {"fs", "samplerate", "samplingrate", "samprate", "samplingfrequency"}


def _rate(variables: list[matlab.Variable]) -> tuple[float, str] | None:
    """The sample rate and the name of its variable, if there is just one."""
    named = [each for each in variables if squeezed(each.name.split(".")[-1]) in _RATES]
    if len(named) != 1 or not named[0].numeric or math.prod(named[0].shape) != 1:
        return None
    rate = matlab.read_whole(named[0]).item()
    return (float(rate), named[0].name) if np.isrealobj(rate) and 0 < rate < math.inf else None


def open_matlab(path: Path, wanted: str | None, closing: ExitStack) -> Recording:
    """The variable that is `wanted`, or the only one that could be a recording."""
    file_size(path)
    variables = matlab.list_variables(path, wanted, closing)
    variable = matlab.choose_variable(
        path, variables, wanted, lambda shape: max(shape, default=0) >= _FEWEST_SAMPLES
    )
    array, shape = variable.open(), variable.shape

    def piece(start: int, count: int) -> Array:
        """[channel, sample]."""
        index = [slice(start, start + count) if n == max(shape) else slice(None) for n in shape]
        part = np.atleast_2d(array[tuple(index)])
        return part if shape[-1] == max(shape) else part.T

    about = describe_array(f"{path}:{variable.name}", shape, piece(0, 1).dtype)
    about = replace(about, data=path, variable=variable.name, sources=(path,))
    if rate := _rate(variables):
        about = replace(about, named_rate=rate[0], rate_origin=f"the variable {rate[1]}")
    if variable.name != wanted and len(variables) > 1:
        about = replace(about, note=f"The samples are those of {about.name}.")
    return Recording(
        about, max(shape), lambda start, count: piece(start, count)[..., None].view(about.dtype)
    )
