"""Where a command's result goes: a table or JSON on stdout, a file, a picture."""

import importlib.util
import operator
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.cells import cell_len

from fastfuse.io.files import check_target
from fastfuse.io.results import PICTURES, SUFFIXES, Row, to_json, write_rows
from fastfuse.model.checks import InputError

Columns = dict[str, Callable[[Row], str]]


def printable(text: str) -> str:
    """Text from a user's file, without the control characters that a terminal would obey."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def cell(key: str, style: str = ".4g") -> Callable[[Row], str]:
    """A column that shows one entry of each row."""
    return lambda row: "-" if row[key] is None else format(row[key], style)


def print_table(title: str, columns: Columns, rows: list[Row], notes: Sequence[str] = ()) -> None:
    """Print rows in full, also where the terminal is narrower than they are."""
    lines = [list(columns), *([printable(show(row)) for show in columns.values()] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]

    def aligned(cells: list[str]) -> str:
        gaps = [" " * (width - cell_len(text)) for text, width in zip(cells, widths, strict=True)]
        return " " + "  ".join([cells[0] + gaps[0], *map(operator.add, gaps[1:], cells[1:])])

    header, *body = map(aligned, lines)
    rule = " " + "─" * (cell_len(header) - 1)
    print(printable(title), "", header, rule, *body, "", *map(printable, notes), sep="\n")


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
        shown: list[Row] | None = None,
        **summary: Any,
    ) -> None:
        """Print the result and write it to `--out`. A failure of one does not cost the other.

        The printed table has only the rows `shown`, if those are given.
        """
        try:
            if self.json:
                sys.stdout.writelines(to_json(rows, summary))
            else:
                print_table(title, columns, shown or rows, notes)
        finally:
            if self.out and self.out.suffix.lower() in SUFFIXES:
                write_rows(self.out, rows, summary)
