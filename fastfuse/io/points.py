"""Places in a table: a row for each sensor or source, with its x, y and perhaps z."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastfuse.io import labels
from fastfuse.io.cells import is_number, words
from fastfuse.io.columns import key_of
from fastfuse.io.sheet import Sheet, read_sheet
from fastfuse.io.summaries import refuse_labelled_summaries, refuse_summaries
from fastfuse.io.units import METRES, split_unit
from fastfuse.model.checks import InputError, warn
from fastfuse.numerics.arrays import Floats

_AXES = {
    "x": {"x", "east", "easting"},
    "y": {"y", "north", "northing"},
    "z": {"z", "h", "up", "height", "alt", "altitude", "elevation", "depth"},
}
_ANGLES = {"lat", "latitude", "lon", "long", "lng", "longitude"}


class Points(NamedTuple):
    """Coordinates [point, axis], and their unit if the file names one."""

    places: Floats
    unit: str | None


def in_one_unit(sheet: Sheet, lengths: dict[int, Floats]) -> tuple[list[Floats], str | None]:
    """Columns of lengths in the first unit that their headings name, and that unit."""
    units = {column: split_unit(sheet.headings[column])[1] for column in lengths}
    common = next((unit for unit in units.values() if unit), None)
    converted = []
    for column, unit in units.items():
        place = f"{sheet.path}: {sheet.name(column)}"
        if unit and unit not in METRES:
            raise InputError(f"{place} must be a length, in one of: {', '.join(METRES)}")
        if unit is None and {*units.values()} - {None, "m"}:
            warn(f"{place} has no unit, and is taken to be in {common}")
        converted.append(lengths[column] * ratio(unit, common))
    return converted, common


def ratio(unit: str | None, wanted: str | None) -> float:
    """What turns lengths in `unit` into the `wanted` one. A length with no unit is in that."""
    return METRES[unit] / METRES[wanted] if unit and wanted else 1.0


def _is_axis(heading: str) -> bool:
    return key_of(heading) in _AXES


def _named_axes(sheet: Sheet) -> dict[str, int]:
    """The column of each axis. A heading such as "x (m)" wins over one such as "x error"."""
    found = {}
    for axis, spellings in _AXES.items():
        headings = list(enumerate(sheet.headings))
        columns = [at for at, heading in headings if key_of(heading) == axis]
        columns = columns or [at for at, heading in headings if spellings & set(words(heading))]
        if len(columns) > 1:
            both = " and ".join(map(sheet.name, columns[:2]))
            raise InputError(f"{sheet.path}: {both} may each be {axis}; keep one of them")
        if columns:
            found[axis] = columns[0]
    return found


def _coordinates(sheet: Sheet, indices: list[int]) -> list[int]:
    """The columns of x, y and perhaps z: by their headings, or else in the order of the file."""
    columns = [column for column in labels.filled_columns(sheet) if column not in indices]
    axes = _named_axes(sheet)
    if "x" in axes and "y" in axes:
        # The other columns of a sensor table are no surprise.
        spare = [at for at in columns if at not in axes.values() and not key_of(sheet.headings[at])]
        if spare := [at for at in spare if any(map(is_number, sheet.columns[at]))]:
            warn(f"{sheet.path}: these columns are ignored: {', '.join(map(sheet.name, spare))}")
        return list(axes.values())
    for column in columns:
        if _ANGLES & set(words(sheet.headings[column])):
            raise InputError(
                f"{sheet.path}: {sheet.name(column)} is an angle; project the places onto a "
                "plane, and head the columns x and y"
            )
    others = [at for at in columns if key_of(sheet.headings[at]) not in (None, *_AXES)]
    if len(columns) not in (2, 3) or others or axes.get("y") == columns[0]:
        raise InputError(
            f"{sheet.path} must have the columns x, y and perhaps z; it has "
            f"{', '.join(map(sheet.name, columns[:6])) or 'no numbers'}"
        )
    if len(columns) == 3 and not indices:
        labels.warn_of_counting(sheet, columns[0], "x")
    labels.warn_of_other_order(sheet, "xyz"[: len(columns)])
    return columns


def read_points(path: Path, names: Sequence[str] = ()) -> Points:
    """The places in a table. A column of the sensors' `names` gives the order of the rows."""
    sheet = labels.with_numbered_header(read_sheet(path, "point", _is_axis))
    if labels.starts_as_pandas_does(sheet):
        warn(
            f"{path}, row {sheet.rows[0].number} is taken for pandas's numbering of the columns, "
            "and no point; head the columns x and y to be sure"
        )
        sheet = sheet.below_first_row()
    indices = labels.label_columns(sheet)
    columns = _coordinates(sheet, indices)
    index = labels.name_column(sheet)
    if index is None and indices:
        index = indices[0]
    refuse_labelled_summaries(sheet, index)
    values = {column: sheet.numbers(column) for column in columns}
    sheet.check_decimal_marks(columns)
    refuse_summaries(sheet, values, index)
    lengths, unit = in_one_unit(sheet, values)
    places = np.column_stack(lengths)
    if index is not None:
        order = labels.order_by_names(sheet, sheet.columns[index], names, "row")
        places = places if order is None else places[order]
    return Points(places, unit)
