"""Where a command's result goes: a table or JSON on stdout, a file, a picture."""

import importlib.util
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fastfuse.io.files import check_target
from fastfuse.io.results import PICTURES, SUFFIXES, Row, to_json, write_rows
from fastfuse.model.checks import InputError

Columns = dict[str, Callable[[Row], str]]


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def cell(key: str, style: str = ".4g") -> Callable[[Row], str]:
    """A column that shows one entry of each row."""
    return lambda row: "-" if row[key] is None else format(row[key], style)


def print_table(title: str, columns: Columns, rows: list[Row], notes: Sequence[str] = ()) -> None:
    """Print rows in full, also where the terminal is narrower than they are."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, name in enumerate(columns):
        table.add_column(name, justify="right" if index else "left", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(show(row))) for show in columns.values()))
    console = Console(highlight=False, markup=False, emoji=False, width=10_000)
    console.print(printable(title))
    console.print(table)
    for note in notes:
        console.print(printable(note))


def need(package: str, extra: str, purpose: str) -> None:
    """Refuse early where an extra is missing."""
    if importlib.util.find_spec(package) is None:
        raise InputError(f"{purpose} needs {package}, the extra {extra!r}: pip install {package}")


@dataclass(frozen=True)
class Output:
    """The output flags. They are checked on creation, before any work could be lost."""

    json: bool
    out: Path | None
    plot: Path | None
    inputs: Sequence[Path]
    suffixes: Sequence[str] = tuple(SUFFIXES)

    def __post_init__(self) -> None:
        for flag, path, known in (
            ("--out", self.out, self.suffixes),
            ("--plot", self.plot, PICTURES),
        ):
            if path is not None:
                if path.suffix.lower() not in known:
                    raise InputError(f"{flag} must end in {' or '.join(known)}; got {path}")
                check_target(flag, path, self.inputs)
        if self.plot:
            need("matplotlib", "plot", "--plot")

    def emit(
        self,
        title: str,
        columns: Columns,
        rows: list[Row],
        notes: Sequence[str] = (),
        **summary: Any,
    ) -> None:
        """Print the result and write it to `--out`. A failure of one does not cost the other."""
        try:
            if self.json:
                sys.stdout.writelines(to_json(rows, summary))
            else:
                print_table(title, columns, rows, notes)
        finally:
            if self.out and self.out.suffix.lower() in SUFFIXES:
                write_rows(self.out, rows, summary)
