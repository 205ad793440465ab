"""A plain array in a file: an ensemble's gains, or a list of points."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.columns import tidy
from fastfuse.io.delimited import is_number
from fastfuse.io.text import read_text
from fastfuse.model.checks import InputError, show
from fastfuse.model.fading import MAX_GAINS

Line = tuple[int, list[str]]  # a row's number, and its cells
# A spreadsheet's errors, such as #DIV/0!, start like a comment.
_COMMENT = re.compile(r'"?#(?!N/A|NV\b|[A-Z/0]+[!?])')


def _npy(path: Path) -> Any:
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if array.size > MAX_GAINS:
        raise InputError(f"{path} may have at most {MAX_GAINS:,} entries; got {array.shape}")
    return np.array(array)


def _lines(path: Path) -> list[Line]:
    lines = [
        (number, tidy(line) if line.count("\t") == 0 else line)
        for number, line in enumerate(read_text(path).split("\n"), 1)
        if re.search(r"\w", line) and not _COMMENT.match(tidy(line))
    ]
    last = "\n".join(line.strip() for _, line in lines[-2:])
    delimiter = next((mark for mark in ";\t|," if mark in last), " ")
    if re.search(r"\d,\d+ +\d", last):  # decimal commas between spaces
        delimiter = " "
    try:
        rows = [
            (number, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            for number, line in lines
        ]
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    cleaned = [(number, [tidy(cell) for cell in cells]) for number, cells in rows]
    for _, cells in cleaned:
        while cells and not cells[-1]:
            cells.pop()
    return cleaned


def _header(lines: list[Line]) -> list[str]:
    """Take the headings, and any title above them, off the lines."""
    header: list[str] = []
    while lines and not any(is_number(c) or re.match("(?i)nan$|#", c) for c in lines[0][1]):
        header = lines.pop(0)[1]
    if len(lines) > 1 and not header:
        # pandas numbers the columns, and leaves the heading of its index empty.
        first = lines[0][1]
        numbers = first if first[0] else first[1:]
        counted = len(numbers) > 1 and numbers == list(map(str, range(len(numbers))))
        if counted and not (first[0] and all(map(str.isdigit, lines[1][1]))):
            header = lines.pop(0)[1]
    return header


def read_matrix(path: Path, headings: list[str] | None = None) -> Any:
    """A `.npy` file, or rows of numbers. Columns with the `headings` are put in their order."""
    if path.suffix.lower() == ".npy":
        return _npy(path)
    lines = _lines(path)
    header = _header(lines)
    if not lines:
        raise InputError(f"{path} has no rows of numbers")
    width = len(lines[0][1])
    indexed = len(header) == width and not header[0]
    for number, cells in lines:
        if len(cells) != width:
            raise InputError(f"{path}, row {number}: {len(cells)} cells, after rows of {width}")
        for column, cell in enumerate(cells[indexed:], 1 + indexed):
            if not is_number(cell):
                problem = f"{show(cell)} is not a number" if cell else "no value"
                raise InputError(f"{path}, row {number}, column {column}: {problem}")
    array = np.array([[float(c.replace(",", ".")) for c in row[indexed:]] for _, row in lines])
    found, wanted = ([name.casefold() for name in names] for names in (header, headings or []))
    found = found[indexed:]
    if len(set(found)) == array.shape[1] and sorted(found) == sorted(wanted):
        return array[:, [found.index(name) for name in wanted]]
    return array
