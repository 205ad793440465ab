"""Sensor tables, as spreadsheets save them: a row a sensor, and a column a scenario's key."""

import difflib
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastfuse.io.columns import COLUMNS, NAMES, is_guarded, key_of, squeezed, tidy, words
from fastfuse.io.delimited import Row, is_number, read_rows
from fastfuse.io.summaries import refuse_labelled_summaries, refuse_summaries
from fastfuse.io.text import read_text
from fastfuse.model.checks import InputError, show, warn

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SWITCHES = {"true": 1.0, "yes": 1.0, "complex": 1.0, "false": 0.0, "no": 0.0, "real": 0.0}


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

    def keys_of(self, table: str) -> dict[str, Any]:
        """What the columns add to one table of the scenario."""
        return {key: self._value(key) for key in self.columns if COLUMNS[key].table == table}

    def _value(self, key: str) -> Any:
        values = self.columns[key]
        if not COLUMNS[key].shared:
            return values
        for sensor, value in enumerate(values):
            if value != values[0]:
                raise InputError(
                    f"{self.place(sensor, key)}: all sensors must share one value; "
                    f"got {value:g} after {values[0]:g}"
                )
        return bool(values[0]) if COLUMNS[key].switch and values[0] in (0, 1) else values[0]


def _check_header(header: Row, path: Path, given: set[str]) -> None:
    guarded = [key_of(cell) for cell in header.cells if is_guarded(cell)]
    have = {*map(key_of, header.cells), *given}
    have |= {"snr", "snr_db"} if have & {"snr", "snr_db"} else set()
    missing = [key for key, column in COLUMNS.items() if column.guarded and key not in have]
    for cell in header.cells:
        key, place = key_of(cell), f"{path}, row {header.number}, column {show(cell)}"
        if is_guarded(cell) and guarded.count(key) > 1:
            raise InputError(f"{place}: {key} appears twice")
        if is_guarded(cell) and key in given:
            raise InputError(f"{place}: {key} is in the scenario too; keep one of them")
        heading = "_".join(words(cell))
        alike = [name for name in missing if heading.startswith(name)]
        alike = difflib.get_close_matches(heading, missing, n=1, cutoff=0.8) or alike
        if key is None and alike:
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


def _number(cell: str, key: str) -> float | None:
    if COLUMNS[key].switch and cell.casefold() in _SWITCHES:
        return _SWITCHES[cell.casefold()]
    return float(cell.replace(",", ".")) if is_number(cell) else None


def _counts_rows(cells: list[str]) -> bool:
    return any(cells == [str(first + i) for i in range(len(cells))] for first in (0, 1))


def _mostly_chances(cells: list[str], key: str) -> bool:
    """A "loss" may as well be a cable's, in dB."""
    return 2 * sum(0 <= (_number(cell, key) or 0) <= 1 for cell in cells) >= len(cells)


def _choose(header: Row, cells: list[list[str]], given: set[str]) -> dict[str, int]:
    """The position of each column to read. A key's very name wins over its other headings."""
    chosen: dict[str, int] = {}
    for place, heading in sorted(enumerate(header.cells), key=lambda c: not is_guarded(c[1])):
        key = key_of(heading)
        if key is None or key in chosen or key in given:
            continue
        if key in ("snr", "snr_db") and {"snr", "snr_db"} & {*chosen, *given}:
            usable = False
        else:
            # "n" may number the rows, and "complex" may name buildings.
            numbering = COLUMNS[key].shared and len(cells[place]) > 1 and _counts_rows(cells[place])
            usable = any(_number(cell, key) is not None for cell in cells[place])
            usable &= COLUMNS[key].switch or not numbering
            usable &= not COLUMNS[key].chance or _mostly_chances(cells[place], key)
        if usable or is_guarded(heading):
            chosen[key] = place
    return chosen


def _why_unread(key: str | None, given: set[str]) -> str:
    if key in given:
        return " (the scenario overrides it)"
    if key and COLUMNS[key].table == "model":
        return " (no fading or noise of the scenario lacks it)"
    return " (it holds no probabilities)" if key and COLUMNS[key].chance else ""


def _warn_of_unread(
    path: Path, header: Row, cells: list[list[str]], read: set[int], given: set[str]
) -> None:
    unread = []
    for place, heading in enumerate(header.cells):
        key = key_of(heading)
        numbers = sum(is_number(cell) for cell in cells[place])
        numeric = numbers and 2 * numbers >= sum(map(bool, cells[place]))
        label = squeezed(heading) in NAMES or (not place and _counts_rows(cells[place]))
        if place not in read and ((key and any(cells[place])) or (numeric and not label)):
            name = show(tidy(heading)) if tidy(heading) else f"column {place + 1}"
            unread.append(name + _why_unread(key, given))
    if unread:
        warn(
            f"{path}: these columns are ignored: {', '.join(unread)}. Those that fastfuse reads "
            f"are {', '.join(COLUMNS)}"
        )


def read_sensors(path: Path, given: set[str], wanted: Collection[str] = ()) -> SensorTable:
    """Read a table. The scenario sets the keys `given`, and its models lack those `wanted`."""
    delimiter, header, rows = read_rows(read_text(path), path)
    _check_header(header, path, given)
    cells = [[tidy(row.cells[place]) for row in rows] for place in range(len(header.cells))]
    idle = {key for key, column in COLUMNS.items() if column.table == "model" and key not in wanted}
    chosen = _choose(header, cells, given | idle)
    headings = [squeezed(cell) for cell in header.cells]
    names = next((headings.index(name) for name in NAMES if name in headings), None)
    labels = None if names is None else [row.cells[names].strip() for row in rows]
    table = SensorTable(path, {}, [row.number for row in rows], labels)

    refuse_labelled_summaries(path, rows, names)
    seen: dict[str, str] = {}
    for key, place in chosen.items():
        table.columns[key] = []
        for sensor, cell in enumerate(cells[place]):
            if (value := _number(cell, key)) is None:
                problem = f"{show(cell)} is not a number" if cell else "no value"
                raise InputError(f"{table.place(sensor, key)}: {problem}")
            table.columns[key].append(value)
            seen[table.place(sensor, key)] = cell
    _check_decimal_marks(seen, delimiter)
    varying = {p: table.columns[key] for key, p in chosen.items() if not COLUMNS[key].shared}
    refuse_summaries(path, rows, varying, names)
    _warn_of_unread(path, header, cells, {*chosen.values()}, given)
    return table
