"""Bytes that are read forwards only, with a look ahead."""

import os
from collections.abc import Callable, Iterator
from typing import IO

BITE = 1 << 20  # bytes that are asked for at a time


class Stream:
    """`pull(most)` gives the bytes that have come, and none only at the end.

    Attributes:
        position: The bytes that have been read or skipped.
    """

    def __init__(self, pull: Callable[[int], bytes]) -> None:
        self._pull, self._data, self._at = pull, b"", 0
        self._ended = False
        self.position = 0

    @property
    def waiting(self) -> int:
        """The bytes that can be read without a wait."""
        return len(self._data) - self._at

    def _fill(self, size: int) -> None:
        pieces = [self._data[self._at :]] if self.waiting else []
        held = self.waiting
        while held < size and not self._ended:
            pieces.append(self._pull(BITE))
            held += len(pieces[-1])
            self._ended = not pieces[-1]
        self._data, self._at = b"".join(pieces), 0

    def peek(self, size: int, offset: int = 0) -> bytes:
        """`size` bytes, `offset` from here, or those up to the end. They stay to be read."""
        if self._at + offset + size > len(self._data):
            self._fill(offset + size)
        return self._data[self._at + offset : self._at + offset + size]

    def read(self, most: int) -> bytes:
        """What has come, and nothing only at the end."""
        if self._at == len(self._data):
            self._fill(1)
        piece = self._data[self._at : self._at + most]
        self._at += len(piece)
        self.position += len(piece)
        return piece

    def pieces(self, size: int) -> Iterator[bytes]:
        """The next `size` bytes, or those up to the end, as they come."""
        while size and (piece := self.read(size)):
            size -= len(piece)
            yield piece

    def skip(self, size: int) -> None:
        """Pass over `size` bytes, or those up to the end."""
        while size and (piece := self.read(size)):
            size -= len(piece)


class FileStream(Stream):
    """Of a regular file, which skips without reading."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file.read)
        self._file, self._size = file, os.fstat(file.fileno()).st_size

    def skip(self, size: int) -> None:
        if size <= self.waiting:
            super().skip(size)
        else:
            self.position = self._file.seek(min(self.position + size, self._size))
            self._data, self._at = b"", 0
