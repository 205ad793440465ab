"""The `progress` argument."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastfuse.model.checks import InputError, show

Progress = bool | Callable[[int, int], None]


@contextmanager
def reporter(progress: Progress, total: int, label: str) -> Iterator[Callable[[int], None]]:
    """A function to call with the amount done."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif progress not in (True, False, None):
        raise InputError(f"progress must be True, False or a function; got {show(progress)}")
    elif not progress:
        yield lambda done: None
    else:
        from rich.console import Console
        from rich.progress import Progress as Bars

        with Bars(console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
            task = bars.add_task(label, total=total)
            yield lambda done: bars.update(task, completed=done)
