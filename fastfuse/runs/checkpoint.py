"""Keeps a study's progress in a file, so that a killed run loses only its last seconds."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import FrameType

from fastfuse.model.checks import InputError, warn
from fastfuse.runs import stored
from fastfuse.runs.matching import Matcher
from fastfuse.runs.stored import Entry, Header, State

SAVE_SECONDS = 5.0
_COST = 0.01  # of the run's time; a file so large that saving would take more is saved less often
_MAX_UNPACKED = 8  # states, since a sweep's histograms are large until they are compressed
_OVERSIZE = 1.5  # the file is given up early if the jobs so far promise so many times the limit
_SAMPLE = 16  # jobs


def _doubt(held: Entry, wanted: Entry, matcher: Matcher) -> str | None:
    """Why it cannot be told whether counts are those of a user's rule, if it cannot."""
    ours, theirs = wanted["code"], held.get("code")
    if theirs is None:
        return "the release that began it kept no record of the code"
    if theirs["python"] != ours["python"]:
        return f"it was begun under another Python ({theirs['python']})"
    if matcher.same(ours, theirs) and not ours["whole"]:
        return "the rule uses native code or objects that cannot be compared"
    return None


class Checkpoint:
    """The state of each job. Without a path, it forgets what it is given."""

    def __init__(self, path: Path | None, header: Header, entries: list[Entry]) -> None:
        self.path, self.header, self.entries = path, header, entries
        self._unpacked: dict[int, State] = {}
        self._due = 0.0
        self._sizes: dict[int, int] = {}
        self._bytes = 0  # the sum of `_sizes`, those of the packed counts
        self._failing = False

    def resume(self, header: Header, entries: list[Entry]) -> None:
        """Take over the contents of the file, unless that would lose or mix anything."""
        reason, matcher, pairs = self.header.difference(header), self.header.matcher(header), []
        if not reason:
            for entry, ours in zip(entries, matcher.partners(entries, self.entries), strict=True):
                if ours is None:
                    reason = f"another rule, grid or request (it holds {entry['key']})"
                    break
                pairs.append((entry, ours))
        if not reason and header.shard != self.header.shard:
            reason = "another shard ({}/{})".format(*header.shard)
        if not reason and header.shard[1] > 1 and header.trials != self.header.trials:
            reason = f"a sharded run of {header.trials:,} trials, which cannot be changed"
        if reason:
            raise InputError(
                f"{self.path} is from {reason}. It was left as it is; name another file"
            )
        for entry, ours in pairs:
            if self.header.trials and entry.get("end", 0) > self.header.trials:
                raise InputError(
                    f"{self.path} already holds {entry['end']:,} trials; ask for at least so many"
                )
            if "code" in ours and "counts" in entry:
                self._verify(entry, ours, matcher)
            ours.update(entry | ours)
        if matcher.digests:  # the record of a rule's code stays, and with it its digest
            scenario = self.header.scenario | {"digests": matcher.digests}
            self.header = replace(self.header, scenario=scenario)

    def _verify(self, held: Entry, wanted: Entry, matcher: Matcher) -> None:
        """Counts keep the record that they were begun with, so a doubt about them stays."""
        name = wanted["point"]["rule"]
        with stored.intact(self.path or Path()):
            doubt = _doubt(held, wanted, matcher)
        if doubt:
            warn(
                f"the rule {name!r} in {self.path} cannot be verified: {doubt}. The run resumes; "
                "if the rule has changed, its result is wrong, so name another file"
            )
        elif not matcher.same(wanted["code"], held["code"]):
            raise InputError(
                f"{self.path} is from another rule: the code of {name!r}, or a value or function "
                "that it uses, has changed. It was left as it is; name another file"
            )
        del wanted["code"]

    def get(self, job: int) -> State | None:
        """What the file held for a job."""
        return stored.decode(self.entries[job], self.path) if self.path else None

    def put(self, job: int, state: State) -> None:
        """Record progress, and save it if that is due."""
        if self.path:
            self._unpacked[job] = state
            if time.monotonic() >= self._due:
                self._save_or_warn()
            elif len(self._unpacked) > _MAX_UNPACKED:
                self._pack()
            self._check_size()

    def _pack(self) -> None:
        for job, state in self._unpacked.items():
            self.entries[job].update(stored.encode(state))
            size = len(self.entries[job].get("counts", {}).get("data", ""))
            self._bytes += size - self._sizes.get(job, 0)
            self._sizes[job] = size
        self._unpacked.clear()

    def _check_size(self) -> None:
        jobs = len(self._sizes)
        expected = self._bytes / jobs * len(self.entries) if jobs >= _SAMPLE else 0
        if expected > _OVERSIZE * stored.MAX_BYTES or self._bytes > 0.9 * stored.MAX_BYTES:
            raise InputError(
                f"{self.path} would grow to about {expected / 2**30:.2g} GiB, past the limit of "
                f"{stored.MAX_BYTES / 2**30:.2g}; split the grid"
            )

    def save(self) -> None:
        """Write the file."""
        if self.path:
            started = time.monotonic()
            try:
                self._pack()
                stored.write(self.path, self.header, self.entries)
            finally:
                self._due = started + max(SAVE_SECONDS, (time.monotonic() - started) / _COST)

    def _save_or_warn(self, last: bool = False) -> None:
        """A full disk does not cost a run its result."""
        failed_before, self._failing = self._failing, False
        try:
            self.save()
        except OSError as error:
            self._failing = True
            if last and self.header.shard[1] > 1:  # a part is all the result there is
                raise
            if last or not failed_before:
                outlook = "" if last else ", and the run goes on"
                warn(f"{error.strerror}. The file keeps its last save{outlook}")

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Save now, to find out early that it works, and at the end, however that comes."""
        with _deferred_sigterm(self.path is not None):
            self.save()
            try:
                yield
            finally:
                self._save_or_warn(last=True)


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
