"""Samples in a file or an array, read a chunk at a time."""

import math
import mmap
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import InputError

_COPIED = 1 << 16  # bytes; more are quicker to map


@dataclass(frozen=True, kw_only=True)
class Description:
    """What is known of one or more channels of equal length.

    Attributes:
        name: For messages.
        dtype, components: A real sample is one such number, and a complex one two.
        raw_format: Its name, if no header vouches for it.
        data, offset: The file of the samples, and where they start if they lie there plainly,
            with the channels taking turns.
        variable: Which array of that file, if it may hold several.
        iq: Whether its two real channels are by default the I and Q of one.
        rate, frequency: In Hz. `named_rate` is one that only a name gives, as `rate_origin` says.
        breaks: The samples that do not follow on from the one before: a retune or a gap.
        sources: The files that it consists of.
        metadata: SigMF's, if it has any.
        note: How it was understood, where that was a choice.
    """

    name: str
    dtype: np.dtype[Any]
    components: int
    channels: int = 1
    raw_format: str | None = None
    data: Path | None = None
    offset: int | None = None
    variable: str = ""
    iq: bool = False
    rate: float | None = None
    named_rate: float | None = None
    rate_origin: str = "the file's name"
    frequency: float | None = None
    breaks: tuple[int, ...] = ()
    sources: tuple[Path, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    note: str = ""

    @property
    def frame(self) -> int:
        """The bytes in one sample of every channel."""
        return self.dtype.itemsize * self.components * self.channels


@dataclass(frozen=True)
class Recording:
    """Samples, and their description.

    Attributes:
        length: In samples. A pipe has none, but `wait`.
        read: `read(start, count)` is an array [channel, sample, component].
        wait: `wait(start, stop)` lets the samples before `start` go, and returns how many have
            come in all: `stop` or more, unless the pipe has ended.
    """

    about: Description
    length: int | None
    read: Callable[[int, int], Array]
    wait: Callable[[int, int], int] | None = None

    def described(self, **changes: Any) -> "Recording":
        """A copy with more known about it."""
        return replace(self, about=replace(self.about, **changes))


def _bytes_at(path: Path, first: int, size: int) -> tuple[bytes | mmap.mmap, int]:
    """A buffer, which is released with its last view, and where in it the wanted bytes start."""
    with open(path, "rb", buffering=0) as file:
        if size <= _COPIED and len(data := os.pread(file.fileno(), size, first)) == size:
            return data, 0
        slack = first % mmap.ALLOCATIONGRANULARITY
        pages = mmap.mmap(
            file.fileno(), slack + size, access=mmap.ACCESS_READ, offset=first - slack
        )
        return pages, slack


def mapped(
    about: Description, path: Path, offset: int, length: int, planar: bool = False
) -> Recording:
    """Samples in a file. If `planar`, each channel's lie together, instead of taking turns."""
    size = about.frame // about.channels
    strides = (size * length, size) if planar else (size, about.frame)

    def read(start: int, count: int) -> Array:
        first = offset + start * strides[1]
        span = (about.channels - 1) * strides[0] + (count - 1) * strides[1] + size
        try:
            pages, slack = _bytes_at(path, first, span)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {about.name} from sample {start:,}: {error}") from None
        shape = about.channels, count, about.components
        return np.ndarray(shape, about.dtype, pages, slack, (*strides, about.dtype.itemsize))

    return Recording(about, length, read)


def describe_array(name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Description:
    """Of two axes, the shorter is the channels."""
    if dtype.kind not in "iufc" or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"{name} must hold numbers, with one axis of samples and at most one of sensors; "
            f"got shape {shape} of {dtype}"
        )
    if len(shape) == 2 and shape[0] == shape[1]:
        raise InputError(f"{name} has the square shape {shape}, so its axis of samples is unclear")
    return Description(
        name=name,
        dtype=np.empty(0, dtype).real.dtype,
        components=2 if dtype.kind == "c" else 1,
        channels=math.prod(shape) // max(shape),
    )


def from_array(name: str, array: Array) -> Recording:
    """Without a copy. Masked samples count as NaN."""
    if np.ma.is_masked(array):
        raise InputError(f"{name} must have no masked entries; fill them with NaN")
    about = describe_array(name, array.shape, array.dtype)
    rows = np.atleast_2d(np.asarray(array))
    rows = rows if len(rows) == about.channels else rows.T
    parts = rows[..., None].view(about.dtype)
    return Recording(about, rows.shape[1], lambda start, count: parts[:, start : start + count])


def paired(recording: Recording) -> Recording:
    """Each two real channels as the I and Q of one."""
    about = recording.about
    if about.components == 2:
        return recording
    if about.channels % 2:
        raise InputError(f"iq needs pairs of real channels; {about.name} has {about.channels}")

    def read(start: int, count: int) -> Array:
        pairs = recording.read(start, count)[..., 0].reshape(-1, 2, count).swapaxes(1, 2)
        return pairs if pairs.strides[2] == pairs.itemsize else np.ascontiguousarray(pairs)

    return replace(recording, read=read).described(components=2, channels=about.channels // 2)


def file_size(path: Path) -> int:
    """The size of a regular file."""
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "no such file"
        raise InputError(f"cannot read {path}: {cause}")
    return path.stat().st_size


def whole_samples(name: str, size: int, frame: int) -> int:
    """The samples in `size` bytes."""
    if size < frame:
        raise InputError(f"{name} holds no samples")
    if size % frame:
        checks.warn(
            f"{name} is truncated, or has another format: its last {size % frame} of {size:,} "
            f"bytes are not a whole sample of {frame}, and are left out"
        )
    return size // frame
