"""The `progress` argument."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fastfuse.model.checks import InputError, show

Progress = bool | Callable[[int, int], None]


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
