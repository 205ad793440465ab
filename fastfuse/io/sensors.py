"""Sensor tables, as spreadsheets save them: a row a sensor, and a column a scenario's key."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.cells import counts_from, is_number, squeezed, words
from fastfuse.io.columns import COLUMNS, NAMES, is_guarded, key_of
from fastfuse.io.labels import name_column
from fastfuse.io.points import in_one_unit
from fastfuse.io.sheet import Sheet, read_sheet
from fastfuse.io.summaries import refuse_labelled_summaries, refuse_summaries, warn_of_summaries
from fastfuse.io.units import METRES, PARTS, split_unit
from fastfuse.model.checks import InputError, show, warn
from fastfuse.numerics.arrays import Floats

_SWITCHES = {"true": "1", "yes": "1", "complex": "1", "false": "0", "no": "0", "real": "0"}


@dataclass(frozen=True)
class SensorTable:
    """The known columns of a table, where each sensor came from, and the unit of its lengths."""

    path: Path
    columns: dict[str, list[float]]
    rows: list[int]
    names: list[str] | None
    unit: str | None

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


def _check_header(sheet: Sheet, number: int, chosen: dict[str, int], given: set[str]) -> None:
    guarded = [key_of(heading) for heading in sheet.headings if is_guarded(heading)]
    # A heading with a unit gives its key only if its column can be read.
    have = {*chosen, *given, *(key_of(h) for h in sheet.headings if not split_unit(h)[1])}
    have |= {"snr", "snr_db"} if have & {"snr", "snr_db"} else set()
    missing = [key for key, column in COLUMNS.items() if column.guarded and key not in have]
    for heading in sheet.headings:
        key, place = key_of(heading), f"{sheet.path}, row {number}, column {show(heading)}"
        if is_guarded(heading) and guarded.count(key) > 1:
            raise InputError(f"{place}: {key} appears twice")
        if is_guarded(heading) and key in given:
            raise InputError(f"{place}: {key} is in the scenario too; keep one of them")
        spelled = "_".join(words(heading))
        alike = [name for name in missing if spelled.startswith(name)]
        alike = difflib.get_close_matches(spelled, missing, n=1, cutoff=0.8) or alike
        if alike and (key is None or key in missing):
            raise InputError(f"{place}: did you mean {alike[0]!r}? If not, rename the column")


def _unit(sheet: Sheet, column: int, key: str) -> str | None:
    """That of the heading, or the percent sign that a spreadsheet puts in each cell."""
    unit = split_unit(sheet.headings[column])[1]
    if any(cell.endswith("%") for cell in sheet.columns[column]) and unit is None:
        unit = "%"
    return unit if unit in COLUMNS[key].units else None


def _bare(sheet: Sheet, column: int, key: str) -> list[str]:
    """A column's cells, with digits for true and false, and with no percent signs."""
    cells = sheet.columns[column]
    if COLUMNS[key].switch:
        return [_SWITCHES.get(cell.casefold(), cell) for cell in cells]
    if _unit(sheet, column, key) == "%":
        return [cell.removesuffix("%").rstrip() for cell in cells]
    return cells


def _numbers(sheet: Sheet, column: int, key: str) -> Floats:
    """As they are written, whatever their unit."""
    values = sheet.numbers(column, key, _bare(sheet, column, key))
    if _unit(sheet, column, key) == "%" and split_unit(sheet.headings[column])[1] is None:
        for row, cell, value in zip(sheet.rows, sheet.columns[column], values, strict=True):
            if value and not cell.endswith("%"):
                raise InputError(f"{sheet.place(row, key)}: {cell} lacks the % that others have")
    return values


def _converted(values: Floats, unit: str | None, key: str) -> Floats:
    if unit == "db":
        with np.errstate(over="ignore"):
            return np.asarray(10 ** (values / COLUMNS[key].decibels))
    return values / PARTS.get(unit or "", 1)


def _is_usable(sheet: Sheet, column: int, key: str) -> bool:
    """An "n" may number the rows, "complex" may name buildings, and a "loss" may be in dB."""
    cells, kind = _bare(sheet, column, key), COLUMNS[key]
    numbers = np.array([float(cell.replace(",", ".")) for cell in cells if is_number(cell)])
    if kind.shared and not kind.switch and len(cells) > 1 and counts_from(cells, 0, 1):
        return False
    if kind.chance and _unit(sheet, column, key) is None:
        return numbers.size > 0 and 2 * int(np.sum((numbers < 0) | (numbers > 1))) <= len(cells)
    return numbers.size > 0


def _choose(sheet: Sheet, given: set[str]) -> dict[str, int]:
    """The position of each column to read. A key's very name wins over its other headings."""
    chosen: dict[str, int] = {}
    for column, heading in sorted(enumerate(sheet.headings), key=lambda c: not is_guarded(c[1])):
        key = key_of(heading)
        if key is None or key in chosen or key in given:
            continue
        rivalled = key in ("snr", "snr_db") and {"snr", "snr_db"} & {*chosen, *given}
        if is_guarded(heading) or (not rivalled and _is_usable(sheet, column, key)):
            chosen[key] = column
    return chosen


def _why_unread(key: str | None, given: set[str]) -> str:
    if key in given:
        return " (the scenario overrides it)"
    if key and COLUMNS[key].table == "model":
        return " (no fading or noise of the scenario lacks it)"
    return " (it holds no probabilities)" if key and COLUMNS[key].chance else ""


def _warn_of_unread(sheet: Sheet, read: set[int], given: set[str]) -> None:
    unread = []
    for column, (heading, cells) in enumerate(zip(sheet.headings, sheet.columns, strict=True)):
        key = key_of(heading)
        numbers = sum(map(is_number, cells))
        numeric = numbers and 2 * numbers >= sum(map(bool, cells))
        label = squeezed(heading) in NAMES or (not column and counts_from(cells, 0, 1))
        if column not in read and ((key and any(cells)) or (numeric and not label)):
            unread.append(sheet.name(column) + _why_unread(key, given))
    if unread:
        warn(
            f"{sheet.path}: these columns are ignored: {', '.join(unread)}. Those that fastfuse "
            f"reads are {', '.join(COLUMNS)}"
        )


def read_sensors(path: Path, given: set[str], wanted: Collection[str] = ()) -> SensorTable:
    """Read a table. The scenario sets the keys `given`, and its models lack those `wanted`."""
    sheet = read_sheet(path, "sensor", key_of)
    if sheet.header is None or not any(map(key_of, sheet.headings)):
        raise InputError(f"{path} has no header row that names one of: {', '.join(COLUMNS)}")
    idle = {key for key, column in COLUMNS.items() if column.table == "model" and key not in wanted}
    chosen = _choose(sheet, given | idle)
    _check_header(sheet, sheet.header.number, chosen, given)
    names = name_column(sheet)
    refuse_labelled_summaries(sheet, names)
    written = {key: _numbers(sheet, column, key) for key, column in chosen.items()}
    sheet.check_decimal_marks(chosen.values(), chosen)
    varying = {chosen[key]: written[key] for key in chosen if not COLUMNS[key].shared}
    refuse_summaries(sheet, varying, names)
    warn_of_summaries(sheet, varying)
    _warn_of_unread(sheet, {*chosen.values()}, given)

    values = {key: _converted(written[key], _unit(sheet, chosen[key], key), key) for key in chosen}
    lengths = [key for key in COLUMNS if key in chosen and COLUMNS[key].units == METRES]
    converted, unit = in_one_unit(sheet, {chosen[key]: values[key] for key in lengths})
    values.update(zip(lengths, converted, strict=True))
    labels = None if names is None else [row.cells[names].strip() for row in sheet.rows]
    columns = {key: column.tolist() for key, column in values.items()}
    return SensorTable(path, columns, [row.number for row in sheet.rows], labels, unit)
