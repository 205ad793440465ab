"""Sound files through libsndfile: FLAC, Wave64, compressed WAV and whatever else it reads."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings.recording import Description, Recording

# libsndfile widens an integer by shifting it up, so full scale stays full scale.
_TYPES = {"PCM_S8": "int16", "PCM_U8": "int16", "PCM_16": "int16", "DOUBLE": "float64"}
_TYPES |= {"PCM_24": "int32", "PCM_32": "int32"}
_UNKNOWN_LENGTH = 2**62
_FASTEST_AUDIO = 96_000  # samples a second
_TAGS = 4096  # bytes that may follow the end which a header gives


def sound_file(name: str, source: Any, *arguments: Any, **options: Any) -> Any:
    """A `soundfile.SoundFile`."""
    try:
        import soundfile
    except (ImportError, OSError) as error:
        raise InputError(f"{name} needs soundfile and libsndfile: {error}") from None
    try:
        return soundfile.SoundFile(source, *arguments, **options)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{name} is not a sound file that can be read: {error.error_string}"
        ) from None


def describe_sound(name: str, dtype: np.dtype[Any], channels: int, rate: float) -> Description:
    """Two channels are I and Q if no sound needs their rate."""
    iq = channels == 2 and rate > _FASTEST_AUDIO
    return Description(
        name=name, dtype=dtype, components=1, channels=channels, rate=float(rate), iq=iq
    )


def _outgrows_header(path: Path) -> bool:
    with path.open("rb") as file:
        form, size = file.read(4), file.read(4)
    counted = int.from_bytes(size, "big" if form == b"RIFX" else "little")
    return form in (b"RIFF", b"RIFX") and path.stat().st_size > counted + _TAGS


def _check_length(name: str, path: Path, sound: Any) -> None:
    if not 0 < sound.frames < _UNKNOWN_LENGTH:
        raise InputError(f"{name} holds no samples, or its header does not say how many")
    # libsndfile goes by the shorter of the header and the file, and says so only in its log.
    if re.search(r"^data +: \d+ \(should be \d+\)", sound.extra_info, re.MULTILINE):
        checks.warn(f"{name} is truncated: its header promises over {sound.frames:,} samples")
    elif _outgrows_header(path):
        checks.warn(
            f"{name} is longer than its header says, and only {sound.frames:,} samples are read"
        )


def open_other(name: str, path: Path) -> Recording:
    """Real channels. Each read opens the file anew, so that threads share no position."""
    with sound_file(name, path) as sound:
        dtype = np.dtype(_TYPES.get(sound.subtype, "float32"))
        about = describe_sound(name, dtype, sound.channels, sound.samplerate)
        _check_length(name, path, sound)
        length = sound.frames

    def read(start: int, count: int) -> Array:
        try:
            with sound_file(name, path) as sound:
                sound.seek(start)
                frames: Array = sound.read(count, about.dtype.name, always_2d=True)
            cause = "it ends early"
        except RuntimeError as error:
            frames, cause = np.empty(0), str(error)
        if len(frames) < count:
            raise InputError(f"{name} is damaged or truncated after sample {start:,}: {cause}")
        return frames.T[..., None]

    return Recording(about, length, read)
