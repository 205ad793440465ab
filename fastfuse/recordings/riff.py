"""Finds the samples among the chunks of a WAV file or pipe, even where its sizes are wrong.

A chunk is four letters, a size of 32 bits, and that many bytes, padded to an even number. RF64
(EBU Tech 3306) and BW64 keep sizes of 64 bits in a chunk "ds64". A recorder writes the sizes
last, so they are too small after a crash, and mere placeholders in a pipe.
"""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastfuse.model import checks
from fastfuse.model.checks import InputError
from fastfuse.recordings.stream import BITE, Stream

FORMS = (b"RIFF", b"RF64", b"BW64")
ENDLESS = 2**63  # bytes

_CHUNK = struct.Struct("<4sI")
_FORM_SIZE = 12  # such as "RIFF", a size and "WAVE"
_FORMAT = struct.Struct("<HHIIHH")
_EXTENSIBLE, _SUBFORMAT_AT = 0xFFFE, 24  # this tag stands for one further on in the chunk
_IN_DS64 = 0xFFFFFFFF
_KIWI_STAMP = 10  # bytes in a chunk "kiwi", which gives the time of the chunk "data" after it
_KIWI_HEADS = 2 * _CHUNK.size + _KIWI_STAMP  # bytes between two runs of samples
_KIWI_BLOCKS = 64  # that are looked at together; more would be wasted where sizes vary
_LONGEST_HEADER = 1 << 24  # bytes
_NAME = re.compile(rb"[A-Za-z0-9_][ -~]{3}")
# Samples spell some name about once in a hundred times, but one of these next to never.
_USUAL = {b"data", b"kiwi", b"LIST", b"id3 ", b"ID3 ", b"cue ", b"bext", b"iXML", b"auxi", b"JUNK"}
_SMALL = 1 << 16  # bytes; nor do they spell a name and then so small a size
# What other programs append, in no chunk: tags, and zeros up to the end of a disk's block.
_TAGS, _BLOCK = (b"ID3\2", b"ID3\3", b"ID3\4", b"APETAGEX"), 4096
_OLD_TAG, _OLD_TAG_SIZE = b"TAG", 128


class Encoding(NamedTuple):
    """What the chunk "fmt " says. `frame` is the bytes in one sample of every channel."""

    tag: int
    channels: int
    rate: int
    frame: int
    bits: int


def _encoding(body: bytes) -> Encoding | None:
    if len(body) < _FORMAT.size:
        return None
    tag, channels, rate, _, frame, bits = _FORMAT.unpack_from(body)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(body[_SUBFORMAT_AT : _SUBFORMAT_AT + 2], "little")
    return Encoding(tag, channels, rate, frame, bits)


def _starts_form(head: bytes) -> bool:
    return head[:4] in FORMS and head[8:_FORM_SIZE] == b"WAVE"


def peek_header(stream: Stream) -> tuple[Encoding | None, set[bytes]]:
    """The encoding, if this is WAV, and the names of the chunks before the first samples."""
    encoding, names, at = None, set[bytes](), _FORM_SIZE
    if not _starts_form(stream.peek(_FORM_SIZE)):
        return None, names
    while at < _LONGEST_HEADER and len(head := stream.peek(_CHUNK.size, at)) == _CHUNK.size:
        name, size = _CHUNK.unpack(head)
        if name == b"data":
            return encoding, names
        at += _CHUNK.size
        if not _NAME.fullmatch(name) or size > _LONGEST_HEADER:
            break
        if name == b"fmt ":
            encoding = _encoding(stream.peek(size, at))
        names.add(name)
        at += size + size % 2
    return None, names


def _is_placeholder(size: int) -> bool:
    """SoX, arecord, FFmpeg and GStreamer write about 2 or 4 GiB for a length they cannot know."""
    return any(limit - 2**16 <= size <= limit for limit in (2**31, 2**32)) or size >= 2**62


class Chunks:
    """A walk over a stream whose header `peek_header` has found to give this `encoding`."""

    def __init__(self, name: str, stream: Stream, encoding: Encoding) -> None:
        self._name, self._stream, self._encoding = name, stream, encoding
        self._start = self._end = 0  # of the form, by its header
        self._long_size: int | None = None
        self._counted = 0  # bytes of samples

    def samples(self) -> Iterator[bytes]:
        """The bytes of all samples. Those that come together stay so, to save time later."""
        stream, batch, began = self._stream, [], 0
        for size in self.runs():
            end = stream.position + size
            for piece in stream.pieces(size):
                batch.append(piece)
                if stream.position == end and (blocks := self._kiwi_blocks(size)):
                    batch.append(blocks)
                if stream.waiting <= _KIWI_HEADS or stream.position - began > BITE:
                    yield b"".join(batch)
                    batch, began = [], stream.position
        if batch:
            yield b"".join(batch)

    def _kiwi_blocks(self, size: int) -> bytes:
        """Read at once the blocks of `size` bytes that have come from a KiwiSDR, to save time."""
        stream, period = self._stream, _KIWI_HEADS + size
        if size % 2 or stream.waiting < period or stream.peek(4) != b"kiwi":
            return b""
        come = stream.peek(min(stream.waiting // period, _KIWI_BLOCKS) * period)
        blocks = np.frombuffer(come, np.uint8).reshape(-1, period)
        heads = np.hstack(
            [blocks[:, : _CHUNK.size], blocks[:, _CHUNK.size + _KIWI_STAMP : _KIWI_HEADS]]
        )
        expected = _CHUNK.pack(b"kiwi", _KIWI_STAMP) + _CHUNK.pack(b"data", size)
        regular = (heads == np.frombuffer(expected, np.uint8)).all(axis=1)
        blocks = blocks[: np.logical_and.accumulate(regular).sum()]
        stream.skip(blocks.size)
        self._counted += len(blocks) * size
        return blocks[:, _KIWI_HEADS:].tobytes()

    def runs(self) -> Iterator[int]:
        """The size of each run of samples. The caller reads or skips it, as far as it goes."""
        stream, size = self._stream, 0
        while (found := self._next_data()) is not None:
            size, start = found, stream.position
            yield size
            self._counted += min(stream.position - start, size)
            if stream.position < start + size:
                if not _is_placeholder(size):
                    checks.warn(
                        f"{self._name} is truncated: its header promises over {self._count}"
                    )
                return
            if size % 2 and (stream.peek(2) == b"\0" or self._chunk_follows(1)):
                stream.skip(1)
            if not self._chunk_follows(0):
                break
        if found is None or self._only_tags_follow():
            return
        if not _is_placeholder(size):
            checks.warn(
                f"{self._name} is unfinished: its header counts {self._count}, as after a crash or "
                "past 4 GiB. All that follow are read too"
            )
        yield ENDLESS

    @property
    def _count(self) -> str:
        return f"{self._counted // self._encoding.frame:,} samples"

    def _chunk_follows(self, offset: int) -> bool:
        head = self._stream.peek(_CHUNK.size, offset)
        if len(head) < _CHUNK.size:
            return False
        name, size = _CHUNK.unpack(head)
        if name in _USUAL or name in FORMS:
            return True
        end = self._stream.position + offset + _CHUNK.size + size
        return (end <= self._end or size < _SMALL) and _NAME.fullmatch(name) is not None

    def _only_tags_follow(self) -> bool:
        rest = self._stream.peek(_BLOCK)
        if len(rest) == _OLD_TAG_SIZE and rest.startswith(_OLD_TAG):
            return True
        return rest.startswith(_TAGS) or (len(rest) < _BLOCK and not any(rest))

    def _next_data(self) -> int | None:
        """Go to the samples of the next chunk "data", and return its size."""
        stream = self._stream
        while len(head := stream.peek(_CHUNK.size)) == _CHUNK.size:
            name, size = _CHUNK.unpack(head)
            if name in FORMS:  # the first, or that of a file which was appended
                self._start, self._long_size = stream.position, None
                self._end = 0 if _is_placeholder(size) else self._start + _CHUNK.size + size
                stream.skip(_FORM_SIZE)
                continue
            if name not in _USUAL and not _NAME.fullmatch(name):
                if not self._only_tags_follow():
                    checks.warn(
                        f"{self._name} is damaged at byte {stream.position:,}, and ends there"
                    )
                return None
            stream.skip(_CHUNK.size)
            if name == b"data":
                return size if self._long_size is None or size != _IN_DS64 else self._long_size
            if name == b"ds64" and len(body := stream.peek(16)) == 16:
                whole, self._long_size = struct.unpack("<QQ", body)
                self._end = 0 if _is_placeholder(whole) else self._start + _CHUNK.size + whole
            if name == b"fmt " and _encoding(stream.peek(min(size, _BLOCK))) != self._encoding:
                raise InputError(f"{self._name} changes its format at byte {stream.position:,}")
            stream.skip(size)
            if size % 2 and stream.peek(1) == b"\0":  # some writers leave the padding out
                stream.skip(1)
        return None
