"""The one reader of tables in text: of sensors, of an ensemble's gains and of points."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fastfuse.io.cells import is_number, is_value, tidy
from fastfuse.io.columns import is_guarded
from fastfuse.io.delimited import Row, find_layout, split_rows
from fastfuse.io.text import read_text
from fastfuse.io.units import is_unit, split_unit
from fastfuse.model.checks import MAX_SENSORS, InputError, show, warn
from fastfuse.numerics.arrays import Floats

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Sheet:
    """Rows of equal length. A column is known by its position, counted from 0.

    Attributes:
        noun: What a row stands for, in messages.
        titles: The rows above the table, comments included.
    """

    path: Path
    noun: str
    delimiter: str
    titles: list[Row]
    header: Row | None
    rows: list[Row]

    @cached_property
    def headings(self) -> list[str]:
        """Blank, where there is no header."""
        if self.header is None:
            return [""] * len(self.columns)
        first, *others = map(tidy, self.header.cells)
        return [first.lstrip("# "), *others]

    @cached_property
    def columns(self) -> list[list[str]]:
        """The tidy cells, [column][row]."""
        cells = (row.cells for row in self.rows)
        return [list(map(tidy, column)) for column in zip(*cells, strict=True)]

    def below_first_row(self) -> "Sheet":
        """With the first row as its header."""
        return replace(self, header=self.rows[0], rows=self.rows[1:])

    def name(self, column: int) -> str:
        """A column, for a message."""
        return show(self.headings[column]) if self.headings[column] else f"column {column + 1}"

    def numbers(self, column: int, label: str = "", cells: list[str] | None = None) -> Floats:
        """The values of a column, or of `cells` in its stead. `label` names it in an error."""
        cells = cells or self.columns[column]
        for row, cell in zip(self.rows, cells, strict=True):
            if not is_number(cell):
                problem = f"{show(cell)} is not a number" if cell else "no value"
                raise InputError(f"{self.place(row, label or column + 1)}: {problem}")
        return np.array([float(cell.replace(",", ".")) for cell in cells])

    def check_decimal_marks(self, columns: Iterable[int], labels: Iterable[str] = ()) -> None:
        """Refuse columns in which a point or a comma might group thousands."""
        points, commas = [], []
        for column, label in itertools.zip_longest(columns, labels):
            for row, cell in zip(self.rows, self.columns[column], strict=True):
                if "." in cell:
                    points.append((row, label or column + 1, cell))
                if "," in cell:
                    commas.append((row, label or column + 1, cell))
        if points and commas:
            row, place, cell = min(points, commas, key=len)[0]
            raise InputError(
                f"{self.place(row, place)}: {cell!r} has another decimal mark than the rest of "
                "the table"
            )
        # Semicolons come with decimal commas, and other delimiters with points.
        foreign = points if self.delimiter == ";" else commas
        if foreign and len(self.columns) > 1 and all(_THOUSANDS.fullmatch(f[2]) for f in foreign):
            row, place, cell = foreign[0]
            raise InputError(
                f"{self.place(row, place)}: {cell!r} may be a decimal or group thousands; write "
                f"{cell}0 for a decimal"
            )

    def place(self, row: Row, column: str | int) -> str:
        """A cell, for a message."""
        return f"{self.path}, row {row.number}, column {column}"


def _holds_data(row: Row, header: Row) -> bool:
    """Whether a row has numbers where the table surely does. Its first cell may be a name."""
    if len(row.cells) != len(header.cells):
        return False
    pairs = zip(row.cells, header.cells, strict=True)
    values = [cell for cell, heading in pairs if is_guarded(heading)]
    if not values:
        values = row.cells[1:] if len(row.cells) > 2 else row.cells
    return all(map(is_number, values))


def _without_comments(rows: list[Row], header: Row | None, path: Path, noun: str) -> list[Row]:
    """Rows may be named #1, #2 and so on, but then they all are."""
    kept = [row for row in rows if not row.commented]
    numbered = [row for row in rows if re.match(r"#\d", tidy(row.cells[0]))]
    numbered = [row for row in numbered if header and _holds_data(row, header)]
    if numbered and kept and not any(tidy(row.cells[0])[:1].isdigit() for row in kept):
        warn(f"{path}, row {numbered[0].number} starts with #, so it is a comment and no {noun}")
    return kept or numbered


def _is_title(row: Row, header: Row | None) -> bool:
    """Without a header, the table starts at the first row that is not mostly words."""
    if header:
        return row.number < header.number
    filled = sum(bool(tidy(cell)) for cell in row.cells)
    return row.commented or (2 * row.values < filled and not is_value(row.cells[0]))


def _with_units(header: Row, units: Row) -> Row:
    cells = []
    for heading, unit in zip(header.cells, units.cells + [""] * len(header.cells), strict=False):
        new = is_unit(unit) and split_unit(unit)[1] != split_unit(heading)[1]
        cells.append(f"{heading} ({unit.strip(' ()[]')})" if new else heading)
    return Row(header.number, cells)


def _check_widths(rows: list[Row], header: Row | None, delimiter: str, path: Path) -> None:
    first = header or rows[0]
    count, width = len(first.cells), first.width
    for row in rows:
        place = f"{path}, row {row.number}"
        if header is None and row.width != width:
            raise InputError(f"{place}: {row.width} cells, after rows of {width}")
        # A cell right of the last heading may be the second half of a split decimal.
        if row.width > width:
            raise InputError(f"{place}, column {width + 1}: more cells than the header has")
        if delimiter == " " and len(row.cells) < count:
            raise InputError(f"{place}: fewer cells than the header has")
        if any("\n" in cell and cell.count(delimiter) >= count - 1 for cell in row.cells):
            raise InputError(f"{place}: a quote is not closed, and hides later rows")


def read_sheet(path: Path, noun: str, knows: Callable[[str], object] | None = None) -> Sheet:
    """A table with a row for each `noun`. Headings that the caller `knows` mark its header."""
    lines = read_text(path).split("\n")
    delimiter, header = find_layout(lines, knows)
    titles: list[Row] = []
    rows: list[Row] = []
    uncommented = 0
    for row in split_rows(lines, delimiter, path):
        if not rows and _is_title(row, header):
            if header and not row.commented and _holds_data(row, header):
                raise InputError(f"{path}, row {row.number}: a {noun} stands above the header")
            titles.append(row)
        elif header is None or row.number > header.number:
            rows.append(row)
            uncommented += not row.commented
        if uncommented > MAX_SENSORS:
            raise InputError(f"{path} has more than the limit of {MAX_SENSORS:,} {noun}s")
    rows = _without_comments(rows, header, path, noun)
    if header and rows and rows[0].only_units and any(map(is_unit, rows[0].cells)):
        header = _with_units(header, rows.pop(0))
    if not rows:
        lack = f"{noun}s below its header in row {header.number}" if header else "rows of numbers"
        raise InputError(f"{path} has no {lack}")
    _check_widths(rows, header, delimiter, path)
    count = len((header or rows[0]).cells)
    rows = [Row(number, (cells + [""] * count)[:count]) for number, cells in rows]
    return Sheet(path, noun, delimiter, titles, header, rows)
