"""WAV, RF64 and FLAC, through libsndfile."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings.pipes import piped
from fastfuse.recordings.recording import Description, Recording, file_size

# libsndfile widens an integer by shifting it up, so full scale stays full scale.
_TYPES = {"PCM_S8": "int16", "PCM_U8": "int16", "PCM_16": "int16", "DOUBLE": "float64"}
_TYPES |= {"PCM_24": "int32", "PCM_32": "int32"}
_LIVE_FRAMES = 1024  # that a pipe waits for
_UNKNOWN_LENGTH = 2**62
_TAGS = 1 << 24  # bytes that a file may hold beside its samples


def _open(name: str, source: Any) -> Any:
    try:
        import soundfile
    except (ImportError, OSError) as error:
        raise InputError(f"{name} needs soundfile and libsndfile: {error}") from None
    try:
        return soundfile.SoundFile(source, closefd=False)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{name} is not a sound file that can be read: {error.error_string}"
        ) from None


def _describe(name: str, sound: Any, **more: Any) -> Description:
    dtype, rate = np.dtype(_TYPES.get(sound.subtype, "float32")), float(sound.samplerate)
    return Description(
        name=name, dtype=dtype, components=1, channels=sound.channels, rate=rate, **more
    )


def _check_length(path: Path, sound: Any, frame: int) -> None:
    if not 0 < sound.frames < _UNKNOWN_LENGTH:
        raise InputError(f"{path} holds no samples, or its header does not say how many")
    # libsndfile goes by the shorter of the header and the file, and says so only in its log.
    if re.search(r"^data +: \d+ \(should be \d+\)", sound.extra_info, re.MULTILINE):
        checks.warn(f"{path} is truncated: its header promises over {sound.frames:,} samples")
    elif file_size(path) > sound.frames * frame + _TAGS:
        checks.warn(
            f"{path} is far longer than the {sound.frames:,} samples that its header counts, and "
            "only those are read. A WAV header counts up to 4 GiB; RF64 has no such limit"
        )


def is_rf64(path: Path) -> bool:
    """Whether a file starts as a WAV file of any length does."""
    with path.open("rb") as file:
        return file.read(4) in (b"RF64", b"RIFF")


def open_sound(path: Path) -> Recording:
    """Real channels. Each read opens the file anew, so that threads share no position."""
    file_size(path)
    with _open(str(path), path) as sound:
        about = _describe(str(path), sound, data=path, sources=(path,))
        _check_length(path, sound, about.frame)
        length = sound.frames

    def read(start: int, count: int) -> Array:
        try:
            with _open(about.name, path) as sound:
                sound.seek(start)
                frames: Array = sound.read(count, about.dtype.name, always_2d=True)
            cause = "it ends early"
        except RuntimeError as error:
            frames, cause = np.empty(0), str(error)
        if len(frames) < count:
            raise InputError(f"{path} is damaged or truncated after sample {start:,}: {cause}")
        return frames.T[..., None]

    return Recording(about, length, read)


def pipe_sound(name: str, file: IO[bytes], closing: ExitStack) -> Recording:
    """A WAV stream, as a recorder writes it."""
    sound = closing.enter_context(_open(name, file if file.seekable() else file.fileno()))
    about = _describe(name, sound)
    return piped(about, lambda _: sound.read(_LIVE_FRAMES, about.dtype.name).tobytes())
