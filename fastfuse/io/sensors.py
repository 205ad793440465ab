"""Sensor tables, as spreadsheets save them: a row a sensor, and a column a network key."""

import csv
import difflib
import io
import itertools
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fastfuse.io.text import read_text
from fastfuse.model.checks import MAX_SENSORS, InputError, show

COLUMNS = ["noise_var", "snr", "snr_db", "gain", "channel_noise", "samples", "complex_samples"]

_NAME_COLUMNS = ["name", "sensor_name", "label", "sensor", "id"]
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "median", "grand_total"}
_DELIMITERS = ";\t,|"  # a lone column may hold decimal commas, so the comma is not first
_HEADER_WITHIN = 100  # rows
_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Row = tuple[int, list[str]]  # the row's number in a spreadsheet, and its cells


@dataclass(frozen=True)
class SensorTable:
    """The known columns of a table, and where each sensor came from."""

    path: Path
    columns: dict[str, list[float]]
    rows: list[int]
    names: list[str] | None

    def place(self, sensor: int, column: str) -> str:
        """A cell, for a message."""
        return f"{self.path}, row {self.rows[sensor]}, column {column}"


def _plain(cell: str) -> str:
    cell = unicodedata.normalize("NFKC", cell)
    return re.sub("[\u200b\ufeff]", "", re.sub("[\u2212\u2013]", "-", cell)).strip()


def _key(cell: str) -> str:
    """'SNR (dB)' is snr_db, and so is 'snrDB'."""
    key = re.sub(r"[\W_]+", "_", _plain(cell).casefold()).strip("_")
    return next((name for name in COLUMNS if name.replace("_", "") == key.replace("_", "")), key)


def _rows(text: str, delimiter: str, path: Path, strict: bool) -> Iterator[Row]:
    number = 0
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(reader, 1):
            if any(map(_plain, cells)):
                yield number, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"{path}, row {number + 1}: {error}") from None


def _find_header(text: str, path: Path) -> tuple[str, Row]:
    """The delimiter and the row that name the most known columns."""
    candidates = [
        (sum(_key(cell) in COLUMNS for cell in row[1]), delimiter, row)
        for delimiter in _DELIMITERS
        for row in itertools.islice(_rows(text, delimiter, path, False), _HEADER_WITHIN)
    ]
    known, delimiter, row = max(candidates, key=lambda c: c[0], default=(0, "", (0, [])))
    if not known:
        raise InputError(f"{path} has no header row that names one of: {', '.join(COLUMNS)}")
    return delimiter, row


def _check_header(keys: list[str], header: Row, path: Path, given: set[str]) -> None:
    have = {*keys, *given}
    have |= {"snr", "snr_db"} if have & {"snr", "snr_db"} else set()
    missing = [name for name in COLUMNS if name not in have]
    for key, cell in zip(keys, header[1], strict=True):
        place = f"{path}, row {header[0]}, column {show(cell)}"
        if key in COLUMNS and keys.count(key) > 1:
            raise InputError(f"{place}: {key} appears twice")
        if key in COLUMNS and key in given:
            raise InputError(f"{place}: {key} is in the scenario too; keep one of them")
        alike = [name for name in missing if key.startswith(name)]
        alike = difflib.get_close_matches(key, missing, n=1, cutoff=0.8) or alike
        if key not in COLUMNS and alike:
            raise InputError(f"{place}: did you mean {alike[0]!r}? If not, rename the column")


def _check_decimal_marks(cells: dict[str, str], delimiter: str) -> None:
    """Refuse a table in which a point or a comma might group thousands."""
    points, commas = ({k: v for k, v in cells.items() if mark in v} for mark in ".,")
    if points and commas:
        place, cell = next(iter(min(points, commas, key=len).items()))
        raise InputError(f"{place}: {cell!r} has another decimal mark than the rest of the table")
    # Semicolons come with decimal commas, and other delimiters with points.
    foreign = points if delimiter == ";" else commas
    if foreign and all(_THOUSANDS.fullmatch(cell) for cell in foreign.values()):
        place, cell = next(iter(foreign.items()))
        raise InputError(
            f"{place}: {cell!r} may be a decimal or group thousands; write {cell}0 for a decimal"
        )


def _number(place: str, cell: str, key: str) -> float:
    if key == "complex_samples" and cell.casefold() in ("true", "false"):
        return float(cell.casefold() == "true")
    if not _NUMBER.fullmatch(cell):
        raise InputError(f"{place}: " + (f"{show(cell)} is not a number" if cell else "no value"))
    return float(cell.replace(",", "."))


def read_sensors(path: Path, given: set[str]) -> SensorTable:
    """Read a table. `given` are the keys that the scenario itself sets."""
    text = read_text(path)
    delimiter, header = _find_header(text, path)
    keys = [_key(cell) for cell in header[1]]
    _check_header(keys, header, path, given)

    # A cell right of the last heading may be the second half of a split decimal.
    width = max(index for index, key in enumerate(keys, 1) if key)
    body: list[Row] = []
    for number, cells in _rows(text, delimiter, path, True):
        if number < header[0] and len(cells) == len(keys):
            known = [_plain(c) for c, key in zip(cells, keys, strict=True) if key in COLUMNS]
            if all(map(_NUMBER.fullmatch, known)):
                raise InputError(f"{path}, row {number}: a sensor stands above the header")
        if number <= header[0] or (cells[0].startswith("#") and not any(cells[1:])):
            continue
        if any(map(_plain, cells[width:])):
            raise InputError(
                f"{path}, row {number}, column {width + 1}: more cells than the header has"
            )
        if any(cell.count("\n") and cell.count(delimiter) >= len(keys) - 1 for cell in cells):
            raise InputError(f"{path}, row {number}: a quote is not closed, and hides later rows")
        if _key(cells[0]) in _SUMMARIES:
            raise InputError(f"{path}, row {number}: {show(cells[0])} is no sensor; remove the row")
        if len(body) == MAX_SENSORS:
            raise InputError(f"{path} has more than the limit of {MAX_SENSORS:,} sensors")
        body.append((number, cells + [""] * (len(keys) - len(cells))))
    if not body:
        raise InputError(f"{path} has no sensors below its header in row {header[0]}")

    names = next((keys.index(key) for key in _NAME_COLUMNS if key in keys), None)
    labels = None if names is None else [cells[names].strip() for _, cells in body]
    table = SensorTable(path, {}, [number for number, _ in body], labels)
    seen: dict[str, str] = {}
    for index, key in enumerate(keys):
        if key in COLUMNS:
            column = {table.place(i, key): _plain(row[1][index]) for i, row in enumerate(body)}
            table.columns[key] = [_number(place, cell, key) for place, cell in column.items()]
            seen |= column
    _check_decimal_marks(seen, delimiter)
    return table
