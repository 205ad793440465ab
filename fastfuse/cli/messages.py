"""How a command's warnings and errors reach the user."""

import functools
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from fastfuse.cli.output import printable
from fastfuse.model.checks import FastfuseWarning, InputError

# An argument is the subject of a message, after a sweep's point if there is one. A message that
# starts with a file's name is about that file's keys.
_SUBJECT = re.compile(r"^((?:at [^:]*: )?)(\w+)(?= (?:must|may|is|has|needs|cannot)\b)")
_SETTING = re.compile(r"(?<![\w-])(\w+)=(?=\S)")
_SEEDS = "rng must be None, a non-negative whole seed or a NumPy Generator"


def in_flags(message: str, typed: dict[str, str]) -> str:
    """A message about Python's arguments, with the flags that were typed for them."""
    message = message.replace(_SEEDS, "seed must be a whole number, 0 or more")
    message = message.replace(
        "give the network snr or snr_db", "give --snr-db, or a scenario with it"
    )
    message = _SUBJECT.sub(lambda m: m[1] + typed.get(m[2], m[2]), message)
    if re.search(r"\bat \w+=", message):  # a sweep's point, in the names of its columns
        return message
    return _SETTING.sub(lambda m: f"{typed[m[1]]} " if m[1] in typed else m[0], message)


@contextmanager
def one_line_messages(typed: dict[str, str]) -> Iterator[None]:
    """Show each warning once, and an error as one line. `typed` maps arguments to flags."""

    @functools.cache
    def say(kind: str, message: str) -> None:
        print(f"{kind}: {printable(in_flags(message, typed))}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", FastfuseWarning)
        warnings.showwarning = lambda message, *_, **__: say("warning", str(message))
        try:
            yield
        except BrokenPipeError:
            raise
        except KeyboardInterrupt:
            raise typer.Exit(130) from None
        except InputError as error:
            say("error", str(error))
            raise typer.Exit(2) from None
        except OSError as error:
            say("error", str(error).removeprefix(f"[Errno {error.errno}] "))
            raise typer.Exit(1) from None
