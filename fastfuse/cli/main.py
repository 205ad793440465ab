"""The `fastfuse` program: its commands, and how errors and warnings reach the user."""

import functools
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from fastfuse import __version__
from fastfuse.cli.allocate import allocate
from fastfuse.cli.analyze import analyze
from fastfuse.cli.design import design
from fastfuse.cli.detect import detect
from fastfuse.cli.example import example
from fastfuse.cli.figures import figures
from fastfuse.cli.info import info
from fastfuse.cli.least import least
from fastfuse.cli.merge import merge
from fastfuse.cli.output import printable
from fastfuse.cli.simulate import simulate
from fastfuse.cli.sweep import sweep
from fastfuse.model.checks import FastfuseWarning, InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


def _with_messages(command: Callable[..., None]) -> Callable[..., None]:
    """Show each warning once, and an error as one line."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        @functools.cache
        def say(kind: str, message: str) -> None:
            print(f"{kind}: {printable(message)}", file=sys.stderr)

        with warnings.catch_warnings():
            warnings.simplefilter("always", FastfuseWarning)
            warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
            try:
                command(**arguments)
            except BrokenPipeError:
                raise
            except KeyboardInterrupt:
                raise typer.Exit(130) from None
            except (InputError, OSError) as error:
                say("error", str(error))
                raise typer.Exit(2 if isinstance(error, InputError) else 1) from None

    return run


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fastfuse {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Fast, true detection performance of quantized sensor fusion."""


for _command in (
    simulate,
    analyze,
    least,
    allocate,
    design,
    sweep,
    merge,
    detect,
    figures,
    example,
    info,
):
    app.command()(_with_messages(_command))


def main() -> None:
    """Run the program."""
    app(prog_name="fastfuse")
