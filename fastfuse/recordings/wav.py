"""Uncompressed WAV, from a file or a pipe."""

import io
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.kernels.tiles import Array
from fastfuse.recordings import audio
from fastfuse.recordings.pipes import piped
from fastfuse.recordings.recording import Description, Recording, file_size, mapped, whole_samples
from fastfuse.recordings.riff import ENDLESS, Chunks, Encoding, peek_header
from fastfuse.recordings.scratch import unpacked
from fastfuse.recordings.stream import FileStream, Stream

_PCM, _FLOAT, _A_LAW, _MU_LAW = 1, 3, 6, 7
# The types in which samples are stored, by the encoding's tag and their bytes.
_STORED = {
    (_PCM, 1): "u1",
    (_PCM, 2): "<i2",
    (_PCM, 3): "V3",
    (_PCM, 4): "<i4",
    (_FLOAT, 4): "<f4",
    (_FLOAT, 8): "<f8",
    (_A_LAW, 1): "u1",
    (_MU_LAW, 1): "u1",
}


def _describe(name: str, stream: Stream) -> tuple[Description, Encoding] | None:
    """The samples as they are stored, or None if they are for libsndfile to read or refuse."""
    encoding, chunks = peek_header(stream)
    if encoding is None or not encoding.rate:
        return None
    width = (encoding.bits + 7) // 8
    if (encoding.tag, width) not in _STORED or not 0 < encoding.frame == width * encoding.channels:
        return None
    dtype = np.dtype(_STORED[encoding.tag, width])
    about = audio.describe_sound(name, dtype, encoding.channels, encoding.rate)
    # A KiwiSDR's I and Q come at the rate of sound, but with its own chunks of time stamps.
    return replace(about, iq=about.iq or (b"kiwi" in chunks and about.channels == 2)), encoding


def _signed(stored: Array) -> Array:
    """Bytes, unlike wider samples, are unsigned."""
    return np.bitwise_xor(stored, 0x80).view(np.int8)


def _widened(stored: Array) -> Array:
    """Three bytes as the high ones of four, so that full scale stays full scale."""
    data = stored.reshape(-1).view(np.uint8)
    wide = np.empty(stored.size, "<i4")
    # Each sample is loaded with the first byte of the next, which the shift drops.
    np.left_shift(np.ndarray(stored.size - 1, "<i4", data, strides=(3,)), 8, out=wide[:-1])
    wide[-1] = int.from_bytes(data[-3:].tobytes(), "little", signed=True) << 8
    return wide.reshape(stored.shape)


def _decoded(recording: Recording, encoding: Encoding) -> Recording:
    """With numbers that NumPy knows, in place of those that are stored."""
    decode: Callable[[Array], Any]
    if encoding.tag in (_A_LAW, _MU_LAW):
        law = "ALAW" if encoding.tag == _A_LAW else "ULAW"
        codes = io.BytesIO(bytes(range(256)))
        with audio.sound_file(recording.about.name, codes, "r", 1, 1, law, format="RAW") as sound:
            decode, dtype = sound.read(dtype="float32").take, "f4"
    elif recording.about.dtype.itemsize == 1:
        decode, dtype = _signed, "i1"
    elif recording.about.dtype.itemsize == 3:
        decode, dtype = _widened, "<i4"
    else:
        return recording

    def read(start: int, count: int) -> Array:
        frames: Array = decode(recording.read(start, count).swapaxes(0, 1))
        return frames.swapaxes(0, 1)

    return replace(recording, read=read).described(dtype=np.dtype(dtype))


def _only_run(name: str, stream: Stream, encoding: Encoding) -> tuple[int, int] | None:
    """The offset and the size of the samples, unless other chunks lie between them."""
    offset = end = 0
    for size in Chunks(name, stream, encoding).runs():
        if end == offset:
            offset = stream.position
        elif stream.position != end:
            return None
        stream.skip(size)
        end = stream.position
    return offset, end - offset


def open_sound(path: Path, closing: ExitStack) -> Recording:
    """Any sound file. Samples in many chunks are first copied together."""
    name, samples = str(path), path
    file_size(path)
    with path.open("rb") as file:
        if (found := _describe(name, stream := FileStream(file))) is None:
            return audio.open_other(name, path).described(data=path, sources=(path,))
        about, encoding = found
        if (run := _only_run(name, stream, encoding)) is None:
            file.seek(0)
            samples = unpacked(name, Chunks(name, FileStream(file), encoding).samples(), closing)
            run = 0, file_size(samples)
    about = replace(about, data=path, sources=(path,))
    length = whole_samples(name, run[1], about.frame)
    return _decoded(mapped(about, samples, run[0], length), encoding)


def pipe_sound(name: str, stream: Stream, closing: ExitStack) -> Recording:
    """Any sound. What libsndfile must read is first copied to its end, since that seeks."""
    if (found := _describe(name, stream)) is None:
        return audio.open_other(name, unpacked(name, stream.pieces(ENDLESS), closing))
    about, encoding = found
    pieces = Chunks(name, stream, encoding).samples()
    return _decoded(piped(about, partial(next, pieces, b"")), encoding)
