"""The `progress` argument, and the sign of life of a command that may take long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fastfuse.model.checks import InputError, show

Progress = bool | Callable[[int, int], None]

_PATIENCE = 1.0  # seconds
_listener: ContextVar[Callable[[int, int], None] | None] = ContextVar("listener", default=None)


@contextmanager
def reporter(progress: Progress, total: int, label: str) -> Iterator[Callable[[int], None]]:
    """A function to call with each further amount done."""
    done = 0
    if callable(progress):

        def advance(amount: int) -> None:
            nonlocal done
            done += amount
            progress(done, total)

        yield advance
    elif progress not in (True, False, None):
        raise InputError(f"progress must be True, False or a function; got {show(progress)}")
    elif not progress:
        yield lambda amount: None
    else:
        from rich.console import Console
        from rich.progress import Progress as Bars

        with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
            task = bars.add_task(label, total=total)
            yield lambda amount: bars.advance(task, amount)


@contextmanager
def waiting(label: str) -> Iterator[None]:
    """On a terminal, show a bar once the work has taken a second. `announce` fills it."""
    if not sys.stderr.isatty() or _listener.get():
        yield
        return
    from rich import progress
    from rich.console import Console

    columns = progress.TextColumn(label), progress.BarColumn(), progress.TimeElapsedColumn()
    bars = progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    task, timer = bars.add_task(label, total=None), threading.Timer(_PATIENCE, bars.start)
    token = _listener.set(lambda done, total: bars.update(task, completed=done, total=total))
    timer.start()
    try:
        yield
    finally:
        _listener.reset(token)
        timer.cancel()
        timer.join()
        if bars.live.is_started:
            bars.stop()


def announce(done: int, total: int) -> None:
    """Tell whoever is `waiting` how far the work has come."""
    if listener := _listener.get():
        listener(done, total)
