"""Keeps a study's progress in a file, so that a killed run loses only its last seconds."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType

from fastfuse.model.checks import InputError
from fastfuse.runs import stored
from fastfuse.runs.stored import Entry, Header, State

SAVE_SECONDS = 5.0
_COST = 0.01  # of the run's time; a file so large that saving would take more is saved less often
_MAX_UNPACKED = 8  # states, since a sweep's histograms are large until they are compressed


class Checkpoint:
    """The state of each job. Without a path, it forgets what it is given."""

    def __init__(self, path: Path | None, header: Header, entries: list[Entry]) -> None:
        self.path, self.header, self.entries = path, header, entries
        self._unpacked: dict[int, State] = {}
        self._due = 0.0

    def resume(self, header: Header, entries: list[Entry]) -> None:
        """Take over the contents of the file, unless that would lose or mix anything."""
        wanted = {entry["key"]: entry for entry in self.entries}
        reason = self.header.difference(header)
        if not reason and (extra := [e["key"] for e in entries if e["key"] not in wanted]):
            reason = f"another rule, grid or request (it holds {extra[0]})"
        if not reason and header.shard != self.header.shard:
            reason = "another shard ({}/{})".format(*header.shard)
        if not reason and header.shard[1] > 1 and header.trials != self.header.trials:
            reason = f"a sharded run of {header.trials:,} trials, which cannot be changed"
        if reason:
            raise InputError(
                f"{self.path} is from {reason}. It was left as it is; name another file"
            )
        for entry in entries:
            if self.header.trials and entry.get("end", 0) > self.header.trials:
                raise InputError(
                    f"{self.path} already holds {entry['end']:,} trials; ask for at least so many"
                )
            wanted[entry["key"]].update(entry | wanted[entry["key"]])

    def get(self, job: int) -> State | None:
        """What the file held for a job."""
        return stored.decode(self.entries[job], self.path) if self.path else None

    def put(self, job: int, state: State) -> None:
        """Record progress, and save it if that is due."""
        if self.path:
            self._unpacked[job] = state
            if time.monotonic() >= self._due:
                self.save()
            elif len(self._unpacked) > _MAX_UNPACKED:
                self._pack()

    def _pack(self) -> None:
        for job, state in self._unpacked.items():
            self.entries[job].update(stored.encode(state))
        self._unpacked.clear()

    def save(self) -> None:
        """Write the file."""
        if self.path:
            started = time.monotonic()
            self._pack()
            stored.write(self.path, self.header, self.entries)
            self._due = started + max(SAVE_SECONDS, (time.monotonic() - started) / _COST)

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save now, to find out early that it works, and at the end, however that comes."""
        with _deferred_sigterm(self.path is not None):
            self.save()
            try:
                yield
            finally:
                self.save()


class _Terminated(BaseException):
    pass


@contextmanager
def _deferred_sigterm(wanted: bool) -> Iterator[None]:
    """Unwind on SIGTERM, and only then let it do what it would have done."""
    previous = signal.getsignal(signal.SIGTERM)
    main = threading.current_thread() is threading.main_thread()
    if not (wanted and main) or previous in (None, signal.SIG_IGN):
        yield
        return

    def unwind(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_IGN)  # schedulers may send it twice
        raise _Terminated

    signal.signal(signal.SIGTERM, unwind)
    try:
        try:
            yield
        finally:
            signal.signal(signal.SIGTERM, previous)
    except _Terminated:
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM) from None
