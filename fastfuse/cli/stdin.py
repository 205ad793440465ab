"""Standard input that Ctrl-C ends, since a live recording has no other end."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Input:
    """Reads as `sys.stdin.buffer` does, until `stopped`."""

    def __init__(self) -> None:
        self.stopped = self._waiting = False

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stdin.buffer, name)

    def read1(self, size: int) -> bytes:
        """What has come, or nothing at the end."""
        try:
            self._waiting = True
            data: bytes = b"" if self.stopped else self.__getattr__("read1")(size)
            self._waiting = False
        except KeyboardInterrupt:
            return b""
        return data

    def stop(self, *_: object) -> None:
        """Raise only to break off a read, or when asked a second time."""
        again, self.stopped = self.stopped, True
        if again or self._waiting:
            raise KeyboardInterrupt


@contextmanager
def until_interrupted() -> Iterator[Input]:
    """The first Ctrl-C ends the input, and the work on what has come goes on."""
    source = Input()
    main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGINT, source.stop) if main else None
    try:
        yield source
    finally:
        if before is not None:
            signal.signal(signal.SIGINT, before)
