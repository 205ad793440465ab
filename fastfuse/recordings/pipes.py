"""Samples that can be read only once, as they come."""

from collections.abc import Callable

import numpy as np

from fastfuse.kernels.tiles import Array
from fastfuse.recordings.recording import Description, Recording, whole_samples


class _Buffer:
    """What has come and is still wanted."""

    def __init__(self, about: Description, pull: Callable[[], bytes]) -> None:
        self.about, self.pull = about, pull
        self.first, self.data, self.ended = 0, b"", False

    def wait(self, start: int, stop: int) -> int:
        frame = self.about.frame
        pieces = [self.data[(start - self.first) * frame :]]
        size = start * frame + len(pieces[0])
        while size < stop * frame and not self.ended:
            pieces.append(self.pull())
            size += len(pieces[-1])
            if not pieces[-1]:
                self.ended = True
                whole_samples(self.about.name, size, frame)
        self.first, self.data = start, b"".join(pieces)
        return size // frame

    def read(self, start: int, count: int) -> Array:
        about, offset = self.about, (start - self.first) * self.about.frame
        shape = count, about.channels, about.components
        return np.ndarray(shape, about.dtype, self.data, offset).swapaxes(0, 1)


def piped(about: Description, pull: Callable[[], bytes]) -> Recording:
    """`pull()` gives the bytes that have come, and none only at the end."""
    buffer = _Buffer(about, pull)
    return Recording(about, None, buffer.read, buffer.wait)
