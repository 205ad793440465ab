"""Samples in a file, mapped a chunk at a time."""

import mmap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.kernels.tiles import Array
from fastfuse.model import checks
from fastfuse.model.checks import InputError


@dataclass(frozen=True)
class Recording:
    """One or more channels of equal length.

    Attributes:
        path, offset: Where the samples start.
        dtype, components: A real sample is one such number, and a complex one two.
        planar: Whether a channel's samples lie together, instead of taking turns.
        sources: The files that it consists of.
        metadata: SigMF's, if it has any.
    """

    path: Path
    offset: int
    dtype: np.dtype[Any]
    components: int
    channels: int
    length: int
    planar: bool = False
    rate: float | None = None
    sources: tuple[Path, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)

    @property
    def frame(self) -> int:
        """The bytes in one sample of every channel."""
        return self.dtype.itemsize * self.components * self.channels

    def read(self, start: int, count: int) -> Array:
        """A view [channel, sample, component], whose memory is released with it."""
        size = self.frame // self.channels
        strides = (size * self.length, size) if self.planar else (size, self.frame)
        first = self.offset + start * strides[1]
        span = (self.channels - 1) * strides[0] + (count - 1) * strides[1] + size
        slack = first % mmap.ALLOCATIONGRANULARITY
        try:
            with self.path.open("rb") as file:
                pages = mmap.mmap(
                    file.fileno(), slack + span, access=mmap.ACCESS_READ, offset=first - slack
                )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot read {self.path} from sample {start:,}: {error}") from None
        shape = self.channels, count, self.components
        return np.ndarray(shape, self.dtype, pages, slack, (*strides, self.dtype.itemsize))


def file_size(path: Path) -> int:
    """The size of a regular file."""
    if not path.is_file():
        cause = "it is not a regular file" if path.exists() else "no such file"
        raise InputError(f"cannot read {path}: {cause}")
    return path.stat().st_size


def whole_samples(path: Path, size: int, frame: int) -> int:
    """The samples in `size` bytes."""
    if size < frame:
        raise InputError(f"{path} holds no samples")
    if size % frame:
        checks.warn(
            f"{path} is truncated, or has another format: its last {size % frame} of {size:,} "
            f"bytes are not a whole sample of {frame}, and are left out"
        )
    return size // frame
