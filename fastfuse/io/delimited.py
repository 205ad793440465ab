"""Finds the header and the rows of a sensor table, whatever separates its cells."""

import csv
import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fastfuse.io.columns import COLUMNS, is_guarded, key_of, tidy
from fastfuse.model.checks import MAX_SENSORS, InputError, warn

NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)

_DELIMITERS = ";\t,| "  # a lone column may hold decimal commas, so the comma is not first
_HEADER_WITHIN = 100  # rows


class Row(NamedTuple):
    """`number` is the row's in a spreadsheet."""

    number: int
    cells: list[str]

    @property
    def commented(self) -> bool:
        """Whether it starts with #."""
        return tidy(self.cells[0]).startswith("#")


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return NUMBER.fullmatch(tidy(cell)) is not None


def _rows(lines: list[str], delimiter: str, path: Path | None = None) -> Iterator[Row]:
    """The rows that are not blank. With a path to name, what cannot be read is an error."""
    number, starts_row = 0, True

    def prepared() -> Iterator[str]:
        nonlocal starts_row
        for line in lines:
            if starts_row and line.lstrip().startswith("#") and line.count('"') % 2:
                line = line.replace('"', "")  # in a comment, a quote opens nothing
            if delimiter == " ":
                line = re.sub(r"(?<=\S)\s+#\s.*", "", tidy(line.replace("\t", " ")))
                line = re.sub(r"^#+\s*", "#", line)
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


def _find_header(lines: list[str], path: Path) -> tuple[str, Row]:
    """The row that names the most known columns, and the delimiter of the rows below it.

    A comment is the header only where no other row is. `np.savetxt` writes one, and does not
    give it the delimiter of the numbers.
    """
    heads = {d: list(itertools.islice(_rows(lines, d), _HEADER_WITHIN)) for d in _DELIMITERS}

    def fit(delimiter: str, header: Row) -> int:
        """How many numbers the first row below has, if it has as many cells."""
        below = (r for r in heads[delimiter] if r.number > header.number and not r.commented)
        cells = next(below, Row(0, [])).cells
        return sum(map(is_number, cells)) if len(cells) == len(header.cells) else 0

    candidates = []
    for own, rows in heads.items():
        for row in rows:
            known = sum(key_of(cell) is not None for cell in row.cells)
            if not known or (
                any(map(is_number, row.cells)) and not any(map(is_guarded, row.cells))
            ):
                continue
            fits = {d: fit(d, row) for d in (own + _DELIMITERS if row.commented else own)}
            delimiter = max(fits, key=fits.__getitem__)
            if fits[delimiter] or own != " ":  # else it is a title, which has spaces too
                # Of equals, the first row, or the last comment.
                order = row.number if row.commented else -row.number
                rank = not row.commented, known, order
                candidates.append((rank, delimiter, row))
    if not candidates:
        raise InputError(f"{path} has no header row that names one of: {', '.join(COLUMNS)}")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _holds_a_sensor(row: Row, header: Row) -> bool:
    pairs = zip(row.cells, header.cells, strict=False)
    values = [cell for cell, heading in pairs if is_guarded(heading)]
    return len(row.cells) == len(header.cells) and bool(values) and all(map(is_number, values))


def _without_comments(rows: list[Row], header: Row, path: Path) -> list[Row]:
    """Sensors may be named #1, #2 and so on, but then they all are."""
    kept = [row for row in rows if not row.commented]
    numbered = [
        row for row in rows if re.match(r"#\d", tidy(row.cells[0])) and _holds_a_sensor(row, header)
    ]
    if numbered and kept and not any(tidy(row.cells[0])[:1].isdigit() for row in kept):
        warn(f"{path}, row {numbered[0].number} starts with #, so it is a comment and no sensor")
    return kept or numbered


def read_rows(text: str, path: Path) -> tuple[str, Row, list[Row]]:
    """The delimiter, the header, and the rows below it, each with as many cells."""
    lines = text.split("\n")
    delimiter, header = _find_header(lines, path)
    count = len(header.cells)
    # A cell right of the last heading may be the second half of a split decimal.
    width = max(index for index, cell in enumerate(header.cells, 1) if tidy(cell))
    rows: list[Row] = []
    uncommented = 0
    for row in _rows(lines, delimiter, path):
        if row.number > header.number:
            rows.append(row)
            uncommented += not row.commented
        elif not row.commented and _holds_a_sensor(row, header):
            raise InputError(f"{path}, row {row.number}: a sensor stands above the header")
        if uncommented > MAX_SENSORS:
            raise InputError(f"{path} has more than the limit of {MAX_SENSORS:,} sensors")
    rows = _without_comments(rows, header, path)
    for number, cells in rows:
        place = f"{path}, row {number}"
        if any(map(tidy, cells[width:])):
            raise InputError(f"{place}, column {width + 1}: more cells than the header has")
        if delimiter == " " and len(cells) < count:
            raise InputError(f"{place}: fewer cells than the header has")
        if any(cell.count("\n") and cell.count(delimiter) >= count - 1 for cell in cells):
            raise InputError(f"{place}: a quote is not closed, and hides later rows")
    if not rows:
        raise InputError(f"{path} has no sensors below its header in row {header.number}")
    return delimiter, header, [Row(n, (cells + [""] * count)[:count]) for n, cells in rows]
