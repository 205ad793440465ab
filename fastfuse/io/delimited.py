"""Splits text into rows of cells, and finds the delimiter and the header among them."""

import csv
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from fastfuse.io.cells import is_comment, is_number, is_value, tidy
from fastfuse.io.columns import is_guarded
from fastfuse.io.units import is_unit
from fastfuse.model.checks import InputError

_DELIMITERS = ";\t,| "  # a lone column may hold decimal commas, so the comma is not first
_HEADER_WITHIN = 500  # rows


class Row(NamedTuple):
    """`number` is the row's in a spreadsheet."""

    number: int
    cells: list[str]

    @property
    def commented(self) -> bool:
        """Whether it starts with #."""
        return is_comment(self.cells[0])

    @property
    def width(self) -> int:
        """The cells up to the last that is not blank."""
        return next(n for n in range(len(self.cells), 0, -1) if tidy(self.cells[n - 1]))

    @property
    def values(self) -> int:
        """How many cells are numbers, or stand for missing ones."""
        return sum(map(is_value, self.cells))

    @property
    def only_units(self) -> bool:
        """Whether it gives the units of the headings above it."""
        return all(is_unit(cell) or tidy(cell) in ("", "-") for cell in self.cells)


Heads = dict[str, list[Row]]  # the first rows of a file, as each delimiter splits them


def split_rows(lines: list[str], delimiter: str, path: Path | None = None) -> Iterator[Row]:
    """The rows that are not blank. With a path to name, what cannot be read is an error."""
    number, starts_row = 0, True

    def prepared() -> Iterator[str]:
        nonlocal starts_row
        for line in lines:
            if starts_row and line.lstrip().startswith("#") and line.count('"') % 2:
                line = line.replace('"', "")  # in a comment, a quote opens nothing
            if delimiter == " ":
                line = re.sub(r"(?<=\S)\s+#\s.*", "", tidy(line.replace("\t", " ")))
                line = re.sub(r"^[#%]+\s*", "#", line)  # MATLAB's comments start with %
                line = re.sub(r" +(?=[(\[]\S+[)\]])", "", line)  # a unit stays with its heading
            starts_row = False
            yield line + "\n"

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            starts_row = True
            if any(map(tidy, cells)):
                yield Row(number, cells)
    except csv.Error as error:
        if path:
            raise InputError(f"{path}, row {number + 1}: {error}") from None


def _named_header(heads: Heads, knows: Callable[[str], object]) -> tuple[str, Row] | None:
    """The row that names the most known columns, and the delimiter of the rows below it."""

    def fit(delimiter: str, header: Row) -> int:
        """How many numbers the first row below has, if it has as many cells."""
        below = (r for r in heads[delimiter] if r.number > header.number and not r.commented)
        cells = next((r.cells for r in below if not r.only_units), [])
        return sum(map(is_number, cells)) if len(cells) == len(header.cells) else 0

    candidates = []
    for own, rows in heads.items():
        for row in rows:
            if any(map(is_number, row.cells)) and not any(map(is_guarded, row.cells)):
                continue
            if not (known := sum(bool(knows(cell)) for cell in row.cells)):
                continue
            fits = {d: fit(d, row) for d in (own + _DELIMITERS if row.commented else own)}
            delimiter = max(fits, key=fits.__getitem__)
            if fits[delimiter] or own != " ":  # else it is a title, which has spaces too
                # Of equals, the first row, or the last comment.
                order = row.number if row.commented else -row.number
                rank = not row.commented, known, order
                candidates.append((rank, delimiter, row))
    return max(candidates, key=lambda candidate: candidate[0])[1:] if candidates else None


def _delimiter_of_numbers(heads: Heads) -> str:
    """The one that finds the most numbers in the fewest cells: in the last row, or else above."""

    def score(delimiter: str) -> tuple[int, ...]:
        if not (rows := [row for row in heads[delimiter] if not row.commented]):
            return ()
        last = rows[-1]
        return last.values, -last.width, sum(r.values for r in rows[-2:] if r.values == r.width)

    return max(heads, key=score)


def _header_above_numbers(heads: Heads, delimiter: str) -> Row | None:
    """The last row of words above the numbers that is as wide as they are."""
    rows = [row for row in heads[delimiter] if not row.commented and not row.only_units]
    # A title may hold a number too, but then a row of words follows it.
    pairs = zip(rows, rows[1:] + rows[-1:], strict=True)
    first = next((row for row, after in pairs if row.values and after.values), None)
    if first is None:
        return None
    above = [row for row in rows if row.number < first.number and not row.values]
    if not above or above[-1].width < first.width:
        delimiters = delimiter.strip(" ") + _DELIMITERS  # a space may only follow a comma
        comments = (row for own in delimiters for row in heads[own] if row.commented)
        above = [row for row in comments if row.number == first.number - 1]
        return next((row for row in above if row.width == first.width), None)
    return above[-1] if delimiter != " " or above[-1].width == first.width else None


def find_layout(lines: list[str], knows: Callable[[str], object] | None) -> tuple[str, Row | None]:
    """The delimiter and the header: by the headings that the caller `knows`, or by the numbers.

    A comment is the header only where no other row is. `np.savetxt` writes one, and does not
    give it the delimiter of the numbers.
    """
    heads = {d: list(itertools.islice(split_rows(lines, d), _HEADER_WITHIN)) for d in _DELIMITERS}
    if knows and (found := _named_header(heads, knows)):
        return found
    delimiter = _delimiter_of_numbers(heads)
    return delimiter, _header_above_numbers(heads, delimiter)
