"""Opens a recording in any of the formats that `detect` reads."""

import math
import tokenize
from pathlib import Path

import numpy as np
from numpy.lib import format as npy

from fastfuse.io import sigmf
from fastfuse.io.recording import Recording, file_size, whole_samples
from fastfuse.model import checks
from fastfuse.model.checks import InputError

_RAW = {"cu8": "u1", "cs8": "i1", "cs16": "<i2", "cf32": "<f4"}  # interleaved I and Q
FORMATS = [*_RAW, "npy", "sigmf"]
_SUFFIXES = {name: name for name in FORMATS} | {
    **dict.fromkeys(["sigmf-meta", "sigmf-data"], "sigmf"),
    **dict.fromkeys(["ci8", "sc8"], "cs8"),
    **dict.fromkeys(["ci16", "sc16"], "cs16"),
    **dict.fromkeys(["fc32", "cfile"], "cf32"),
}
# A file that starts so is a container, whose header would be taken for a burst.
_CONTAINERS = {
    npy.MAGIC_PREFIX: "a .npy file",
    b"RIFF": "a WAV file",
    b"\x1f\x8b\x08": "compressed",
}


def _open_raw(path: Path, kind: str) -> Recording:
    size, dtype = file_size(path), np.dtype(_RAW[kind])
    with path.open("rb") as file:
        start = file.read(8)
    for magic, container in _CONTAINERS.items():
        if start.startswith(magic):
            checks.warn(f"{path} is read as raw {kind}, but starts as if it were {container}")
    return Recording(
        path, 0, dtype, 2, 1, whole_samples(path, size, 2 * dtype.itemsize), sources=(path,)
    )


def _open_npy(path: Path) -> Recording:
    size = file_size(path)
    try:
        with path.open("rb") as file:
            first = npy.read_magic(file) == (1, 0)
            read = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, fortran, dtype = read(file)
            offset = file.tell()
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(f"{path} is not a .npy file, or its header is damaged: {error}") from None
    if dtype.kind not in "iufc" or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"{path} must hold numbers, with one axis of samples and at most one of sensors; "
            f"got shape {shape} of {dtype}"
        )
    if size - offset < (needed := math.prod(shape) * dtype.itemsize):
        raise InputError(
            f"{path} is truncated: shape {shape} needs {needed:,} bytes, not {size - offset:,}"
        )
    if len(shape) == 2 and shape[0] == shape[1]:
        raise InputError(f"{path} has the square shape {shape}, so its axis of samples is unclear")
    length = max(shape)
    channels = math.prod(shape) // length
    planar = channels > 1 and (shape[0] == channels) != fortran
    components = 2 if dtype.kind == "c" else 1
    part = np.empty(0, dtype).real.dtype
    return Recording(path, offset, part, components, channels, length, planar, sources=(path,))


def open_recording(path: Path, kind: str | None = None) -> Recording:
    """By its suffix, unless `kind` names the format."""
    if kind is None and (kind := _SUFFIXES.get(path.suffix.lower()[1:])) is None:
        raise InputError(
            f"the suffix of {path} names no format; give --format, one of: {', '.join(FORMATS)}"
        )
    try:
        if checks.choice("format", kind, FORMATS) in _RAW:
            return _open_raw(path, kind)
        return _open_npy(path) if kind == "npy" else sigmf.open_sigmf(path)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
