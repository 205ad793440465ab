"""An ensemble in a table: a row for each draw, and a column of power gains for each sensor."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fastfuse.io import labels
from fastfuse.io.cells import counts_from, is_number, squeezed
from fastfuse.io.sheet import Sheet, read_sheet
from fastfuse.io.summaries import refuse_labelled_summaries, refuse_summaries, warn_of_summaries
from fastfuse.io.units import METRES, PARTS, split_unit
from fastfuse.model.checks import InputError, show, warn
from fastfuse.model.fading import MAX_GAIN
from fastfuse.numerics.arrays import Floats

_FAR_ABOVE = 10  # times all later rows; a first row of such whole numbers may be names
_DECIBELS = re.compile(r"(?<![a-z])(db|decibel)", re.IGNORECASE)


def _with_header(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """Take a first row of numbers for the header, if they name or count the sensors."""
    sheet = labels.with_numbered_header(sheet)
    if sheet.header or len(sheet.rows) < 2:
        return sheet
    columns = [sheet.columns[column] for column in labels.filled_columns(sheet)]
    first = [cells[0] for cells in columns]
    named = names and set(map(labels.comparable, names)) <= set(map(labels.comparable, first))
    if named or labels.starts_as_pandas_does(sheet):
        return sheet.below_first_row()
    if len(first) < 2 or len(set(first)) < len(first) or not all(map(str.isdecimal, first)):
        return sheet
    below = list(zip(*columns, strict=True))[1:]
    only_whole_row = not any(all(map(str.isdigit, row)) for row in below)
    if only_whole_row and len(first) > 2 and counts_from(first, 0):
        return sheet.below_first_row()
    numbers = sorted(map(int, first))
    # Two gains are consecutive whole numbers by chance too often, but seldom 0 and 1.
    consecutive = numbers[-1] - numbers[0] == len(first) - 1 and (len(first) > 2 or not numbers[0])
    gains = (float(cell.replace(",", ".")) for row in below for cell in row if is_number(cell))
    if (only_whole_row and consecutive) or numbers[0] > _FAR_ABOVE * max(gains, default=0):
        warn(
            f"{sheet.path}, row {sheet.rows[0].number} is read as gains, but may number the "
            "sensors; if it does, give them those names in the scenario"
        )
    return sheet


def _name_and_unit(heading: str, known: set[str]) -> tuple[str, str | None]:
    """A sensor may be named "mast 10 m", or even "DB"."""
    name, unit = split_unit(heading)
    if labels.comparable(heading) in known or unit in (*METRES, "degrees"):
        return heading, None
    return name, unit


def _refuse_transposed(sheet: Sheet, column: int, known: set[str]) -> None:
    cells = sheet.columns[column]
    named = set(map(labels.comparable, cells)) == known and not counts_from(cells, 0, 1)
    if named or squeezed(sheet.headings[column]).startswith(("sensor", "node")):
        raise InputError(
            f"{sheet.path}: {sheet.name(column)} names a sensor in each row, but an ensemble has "
            "a column for each sensor; transpose the table"
        )


def _check_units(sheet: Sheet, units: dict[int, str | None]) -> None:
    in_decibels = "db" in units.values()
    for column, unit in units.items():
        if unit == "dbm":
            raise InputError(
                f"{sheet.path}: {sheet.name(column)} is a level of power, and no gain; subtract "
                "the level at which the SNR holds, and head it (dB)"
            )
        if unit is None and in_decibels:
            raise InputError(
                f"{sheet.path}: {sheet.name(column)} has no unit, beside columns in dB; head it "
                "(dB) or (linear)"
            )
    if not any(units.values()):
        for row in filter(None, [*sheet.titles, sheet.header]):
            if _DECIBELS.search(" ".join(row.cells)):
                warn(
                    f"{sheet.path}, row {row.number} speaks of dB, but the gains are read as "
                    "linear; head each column (dB) or (linear)"
                )


def _linear(sheet: Sheet, column: int, values: Floats, unit: str | None) -> Floats:
    if unit == "db":
        # A loss in dB is a gain of the opposite sign.
        lost = re.search("loss|attenuation", squeezed(sheet.headings[column]))
        with np.errstate(over="ignore"):
            values = 10 ** ((-values if lost else values) / 10)
    elif unit in PARTS:
        values = values / PARTS[unit]
    if (bad := np.flatnonzero((values < 0) | (values > MAX_GAIN))).size:
        raise InputError(
            f"{sheet.place(sheet.rows[bad[0]], column + 1)}: gains must be between 0 and "
            f"{MAX_GAIN:g}, or in a column headed (dB); got {show(values[bad[0]])}"
        )
    return values


def read_ensemble(path: Path, names: Sequence[str]) -> Floats:
    """Linear gains [row, sensor]. Headings that are the sensors' `names` give the order."""
    known = set(map(labels.comparable, names))

    def is_name(heading: str) -> bool:
        return labels.comparable(_name_and_unit(heading, known)[0]) in known

    sheet = _with_header(read_sheet(path, "draw", is_name if names else None), names)
    headings = [_name_and_unit(heading, known) for heading in sheet.headings]
    indices = [at for at in labels.label_columns(sheet) if not is_name(sheet.headings[at])]
    columns = [column for column in labels.filled_columns(sheet) if column not in indices]
    if not columns:
        raise InputError(f"{path} has no column of gains")
    order = labels.order_by_names(sheet, [headings[at][0] for at in columns], names, "column")
    if order is not None:
        columns = [columns[place] for place in order]
    else:
        labels.warn_of_other_order(sheet, names)
        if indices:
            _refuse_transposed(sheet, indices[0], known)
        else:
            labels.warn_of_counting(sheet, columns[0], "gains")

    index = indices[0] if indices else None
    refuse_labelled_summaries(sheet, index)
    values = {column: sheet.numbers(column) for column in columns}
    sheet.check_decimal_marks(columns)
    refuse_summaries(sheet, values, index)
    warn_of_summaries(sheet, values)
    units = {column: headings[column][1] for column in columns}
    _check_units(sheet, units)
    return np.column_stack([_linear(sheet, at, values[at], units[at]) for at in columns])
