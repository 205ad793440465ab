"""Opens whatever `detect` is given: files in any of its formats, arrays and pipes."""

import io
import math
import os
import sys
import tokenize
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fastfuse.io.files import same_file
from fastfuse.io.matlab import split_variable
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings import raw, sigmf, wav
from fastfuse.recordings.matlab import open_matlab
from fastfuse.recordings.pipes import piped
from fastfuse.recordings.recording import (
    Description,
    Recording,
    describe_array,
    file_size,
    from_array,
    mapped,
    paired,
)
from fastfuse.recordings.stream import BITE, Stream

Source = str | os.PathLike[str] | np.ndarray | IO[bytes]

FORMATS = [*raw.RAW, "wav", "flac", "npy", "mat", "sigmf"]
_OTHER_NAMES = {
    "cu8": ["complex16u"],
    "cs8": ["ci8", "sc8", "complex16s"],
    "cu16": ["complex32u"],
    "cs16": ["ci16", "sc16", "complex32s"],
    "cs32": ["ci32", "sc32"],
    "cf32": ["fc32", "cfile", "complex"],
    "cf64": ["fc64"],
    **{name: [name[1:], name.replace("s", "i")] for name in raw.RAW if name[0] == "r"},
    "wav": ["wave", "w64", "bw64"],
    "mat": ["matlab"],
    "sigmf": sigmf.SUFFIXES,
}
_NAMES = {name: name for name in FORMATS} | {
    other: name for name, others in _OTHER_NAMES.items() for other in others
}
_SOUND = ("wav", "flac")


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
    about = describe_array(str(path), shape, dtype)
    if size - offset < (needed := math.prod(shape) * dtype.itemsize):
        raise InputError(
            f"{path} is truncated: shape {shape} needs {needed:,} bytes, not {size - offset:,}"
        )
    planar = about.channels > 1 and (shape[0] == about.channels) != fortran
    about = replace(about, data=path, offset=None if planar else offset, sources=(path,))
    return mapped(about, path, offset, max(shape), planar)


def _named_format(name: str, kind: str | None) -> str | None:
    """`kind` by its usual name, or else the format that a file's name tells."""
    if kind is not None:
        spelled = str(kind).lower().removeprefix(".").removesuffix("_le")
        return _NAMES.get(spelled) or checks.choice("format", kind, FORMATS)
    suffixes = Path(name).name.lower().split(".")[1:]
    if found := _NAMES.get(".".join(suffixes[-2:])) or _NAMES.get("".join(suffixes[-1:])):
        return found
    return "cf32" if raw.GQRX.search(Path(name).name) and suffixes[-1:] == ["raw"] else None


def _format(name: str, named: str | None, start: bytes) -> str:
    """The format that is `named`, or else that of the header which the data `start`s with."""
    headed = raw.headed_format(start)
    if named == "rf64" and headed == "wav":  # the name of real doubles, and of a container
        return headed
    if (kind := named or headed) is None:
        raise InputError(
            f"{name} has no suffix or header that names a format; give --format, one of: "
            f"{', '.join(FORMATS)}"
        )
    if kind in raw.RAW:
        raw.warn_of_header(name, kind, start)
    return kind


def _open_pipe(name: str, file: Any, named: str | None, closing: ExitStack) -> Recording:
    if isinstance(file, io.TextIOBase):
        raise InputError(f"{name} must be open for reading bytes, not text")
    stream = Stream(getattr(file, "read1", file.read))
    kind = _format(name, named, stream.peek(raw.HEADER_SIZE))
    if kind in _SOUND:
        return wav.pipe_sound(name, stream, closing)
    if kind not in raw.RAW:
        raise InputError(f"{name} is a pipe, which carries raw samples or WAV, not {kind}")
    return piped(raw.describe_raw(name, kind), partial(stream.read, BITE))


def _open_file(
    path: Path, variable: str | None, named: str | None, closing: ExitStack
) -> list[Recording]:
    if named == "sigmf":  # whose files need not have this very name
        return sigmf.open_sigmf(path, closing)
    file_size(path)
    with path.open("rb") as file:
        kind = _format(str(path), named, file.read(raw.HEADER_SIZE))
    if kind == "mat":
        return [open_matlab(path, variable, closing)]
    if kind in _SOUND:
        return [wav.open_sound(path, closing)]
    return [_open_npy(path) if kind == "npy" else raw.open_raw(path, kind)]


def _open(source: Any, kind: str | None, closing: ExitStack) -> list[Recording]:
    """The recordings in one file or pipe."""
    if source == "-" or hasattr(source, "read"):
        file = sys.stdin.buffer if source == "-" else source
        if getattr(file, "isatty", bool)():
            raise InputError("standard input is a terminal; pipe samples into it")
        name = getattr(file, "name", None)
        name = name if isinstance(name, str) and name != "<stdin>" else "the input"
        return [_open_pipe(name, file, _named_format(name, kind), closing)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a source must be a path, a NumPy array or an open file; got {checks.show(source)}"
        )
    path, variable = split_variable(Path(source))
    named = _named_format(str(path), kind)
    try:
        if path.is_fifo():
            return [_open_pipe(str(path), closing.enter_context(path.open("rb")), named, closing)]
        return _open_file(path, variable, named, closing)
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None


def _same_samples(a: Description, b: Description) -> bool:
    return bool(a.data and b.data and a.variable == b.variable and same_file(a.data, b.data))


def _with_pairs(recording: Recording, iq: bool | None) -> Recording:
    about = recording.about
    if iq is False and about.components == 2:
        raise InputError(f"{about.name} holds complex samples, so iq cannot be turned off")
    if iq is None:
        iq = about.iq
    if about.components == 1 and about.channels == 2:
        choice = (
            "I and Q; --no-iq makes them two sensors"
            if iq
            else "two sensors; --iq makes them I and Q"
        )
        recording = recording.described(note=f"The two channels of {about.name} are {choice}.")
    return paired(recording) if iq else recording


def open_recordings(
    sources: Source | list[Source], kind: str | None, iq: bool | None, closing: ExitStack
) -> list[Recording]:
    """By their names, unless `kind` names the format. They can be read until `closing` closes."""
    if iq not in (None, True, False):
        raise InputError(f"iq must be True, False or None; got {checks.show(iq)}")
    listed = sources if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise InputError("sources is empty; give a path or an array")
    recordings: list[Recording] = []
    for index, source in enumerate(listed):
        if not hasattr(source, "__array__"):
            found = _open(source, kind, closing)
        elif kind is None:
            name = f"array {index}" if len(listed) > 1 else "the array"
            found = [from_array(name, np.asanyarray(source))]
        else:
            raise InputError("format is for files and pipes; an array's dtype is its format")
        for about in (each.about for each in found):
            if any(_same_samples(about, earlier.about) for earlier in recordings):
                raise InputError(f"{about.name} is given twice, and would count as two sensors")
        recordings += [_with_pairs(each, iq) for each in found]
    return recordings
