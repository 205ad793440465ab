"""Opens whatever `detect` is given: files in any of its formats, arrays and pipes."""

import io
import math
import os
import sys
import tokenize
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from fastfuse.io.files import same_file
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings import audio, raw, sigmf
from fastfuse.recordings.pipes import piped
from fastfuse.recordings.recording import (
    Recording,
    describe_array,
    file_size,
    from_array,
    mapped,
    paired,
)

Source = str | os.PathLike[str] | np.ndarray | IO[bytes]

FORMATS = [*raw.RAW, "wav", "flac", "npy", "sigmf"]
_OTHER_NAMES = {
    "cu8": ["complex16u"],
    "cs8": ["ci8", "sc8", "complex16s"],
    "cu16": ["complex32u"],
    "cs16": ["ci16", "sc16", "complex32s"],
    "cs32": ["ci32", "sc32"],
    "cf32": ["fc32", "cfile", "complex"],
    "cf64": ["fc64"],
    **{name: [name[1:], name.replace("s", "i")] for name in raw.RAW if name[0] == "r"},
    "wav": ["wave", "w64"],
    "sigmf": sigmf.SUFFIXES,
}
_NAMES = {name: name for name in FORMATS} | {
    other: name for name, others in _OTHER_NAMES.items() for other in others
}
_FASTEST_AUDIO = 96_000  # samples a second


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


def _format(name: str, kind: str | None) -> str:
    """`kind` by its usual name, or else the format that a file's name tells."""
    if kind is not None:
        spelled = str(kind).lower().removeprefix(".").removesuffix("_le")
        return _NAMES.get(spelled) or checks.choice("format", kind, FORMATS)
    suffixes = Path(name).name.lower().split(".")[1:]
    if found := _NAMES.get(".".join(suffixes[-2:])) or _NAMES.get("".join(suffixes[-1:])):
        return found
    if raw.GQRX.search(Path(name).name) and suffixes[-1:] == ["raw"]:
        return "cf32"
    raise InputError(
        f"{name} has no suffix that names a format; give --format, one of: {', '.join(FORMATS)}"
    )


def _open_pipe(name: str, file: Any, kind: str, closing: ExitStack) -> Recording:
    if isinstance(file, io.TextIOBase):
        raise InputError(f"{name} must be open for reading bytes, not text")
    if kind == "wav":
        return audio.pipe_sound(name, file, closing)
    if kind not in raw.RAW:
        raise InputError(f"{name} is a pipe, which carries raw samples or WAV, not {kind}")
    return piped(raw.describe_raw(name, kind), getattr(file, "read1", file.read))


def _open(source: Any, kind: str | None, closing: ExitStack) -> tuple[list[Recording], str]:
    """The recordings in one file or pipe, and its format."""
    if source == "-" or hasattr(source, "read"):
        file = sys.stdin.buffer if source == "-" else source
        if getattr(file, "isatty", bool)():
            raise InputError("standard input is a terminal; pipe samples into it")
        name = getattr(file, "name", None)
        name = name if isinstance(name, str) and name != "<stdin>" else "the input"
        kind = _format(name, kind)
        return [_open_pipe(name, file, kind, closing)], kind
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a source must be a path, a NumPy array or an open file; got {checks.show(source)}"
        )
    path = Path(source)
    kind = _format(str(path), kind)
    try:
        if path.is_fifo():
            return [
                _open_pipe(str(path), closing.enter_context(path.open("rb")), kind, closing)
            ], kind
        if kind == "rf64" and audio.is_rf64(path):  # the name of real doubles, and of a container
            kind = "wav"
        if kind == "sigmf":
            return sigmf.open_sigmf(path, closing), kind
        if kind in raw.RAW:
            return [raw.open_raw(path, kind)], kind
        return [_open_npy(path) if kind == "npy" else audio.open_sound(path)], kind
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None


def _with_pairs(recording: Recording, iq: bool | None, sound: bool) -> Recording:
    """Two channels of a sound file are I and Q if no sound needs their rate."""
    about = recording.about
    if iq is False and about.components == 2:
        raise InputError(f"{about.name} holds complex samples, so iq cannot be turned off")
    if iq is None and sound and about.channels == 2:
        iq = (about.rate or 0) > _FASTEST_AUDIO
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
            found, used = _open(source, kind, closing)
        elif kind is None:
            name = f"array {index}" if len(listed) > 1 else "the array"
            found, used = [from_array(name, np.asanyarray(source))], "npy"
        else:
            raise InputError("format is for files and pipes; an array's dtype is its format")
        for data in filter(None, (each.about.data for each in found)):
            if any(r.about.data and same_file(data, r.about.data) for r in recordings):
                raise InputError(f"{data} is given twice, and would count as two sensors")
        recordings += [_with_pairs(each, iq, used in ("wav", "flac")) for each in found]
    return recordings
