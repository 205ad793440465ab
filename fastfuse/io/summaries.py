"""Tells a spreadsheet's row of totals or means from its data, by its label and its numbers."""

from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from fastfuse.io.cells import words
from fastfuse.io.delimited import Row
from fastfuse.io.sheet import Sheet
from fastfuse.model.checks import InputError, show, warn
from fastfuse.numerics.arrays import Floats

_TOTALS = {"total", "totals", "subtotal", "sum", "sums", "summe", "gesamt", "somme", "totale", "σ"}
_MEANS = {"mean", "means", "average", "averages", "avg", "median", "mittelwert", "moyenne"}
_SPREADS = {"std", "stdev", "stddev", "deviation", "minimum", "maximum"}
_SUMMARIES = _TOTALS | _MEANS | _SPREADS
_NAMES_TOO = {"min", "max", "all", "overall", "summary", "media"}
_FILLERS = {"grand", "overall", "of", "all", "the", "sensors", "value", "values", "standard", "dev"}
_LAST = 3  # rows, among which a summary is looked for by its numbers alone
_TELLING_DIGITS = 3  # fewer agree by chance too often


Statistic = Callable[[Floats], Any]


def _digits_in_common(cell: str, others: Floats, statistic: Statistic) -> int | None:
    """How many digits of a cell show a statistic of the other rows; None if it is not that."""
    shown = Decimal(cell.rstrip("% ").replace(",", "."))
    _, digits, exponent = shown.as_tuple()
    if not isinstance(exponent, int) or not np.isfinite(np.append(others, float(shown))).all():
        return None
    rounding = 0.5 * 10.0 ** min(exponent, 0) + 1e-9 * abs(float(shown))
    if abs(statistic(others) - float(shown)) > rounding:
        return None
    return len(digits) if others.min() < others.max() else 0


def _agreeing_digits(
    sheet: Sheet, values: dict[int, Floats], index: int, *statistics: Statistic
) -> int:
    """How many digits of a row show statistics of the others; 0 unless all of its columns do."""
    total = 0
    for column, own in values.items():
        others = own[:index] if index else own[1:]
        found = (_digits_in_common(sheet.columns[column][index], others, s) for s in statistics)
        if not (digits := [count for count in found if count is not None]):
            return 0
        total += max(digits)
    return total


def _ends(sheet: Sheet) -> list[int]:
    """The rows in which a summary may stand. It takes two others to sum up."""
    count = len(sheet.rows)
    return [*range(max(count - _LAST, 2), count), 0] if count > 2 else []


def _no_data(sheet: Sheet, row: Row, label: str) -> InputError:
    return InputError(
        f"{sheet.path}, row {row.number}: {show(label)} is no {sheet.noun}; remove the row"
    )


def refuse_labelled_summaries(sheet: Sheet, names: int | None) -> None:
    """Refuse a row whose name or first cell says nothing but "Total", "Mean value" or the like."""
    for row in sheet.rows:
        for label in {row.cells[0], row.cells[names or 0]}:
            said = set(words(label))
            if said & _SUMMARIES and said <= _SUMMARIES | _FILLERS:
                raise _no_data(sheet, row, label)


def refuse_summaries(sheet: Sheet, values: dict[int, Floats], names: int | None) -> None:
    """Refuse a first or last row whose numbers sum up the others, if its label bears that out.

    `values` are the numbers of the columns that are read, and `names` is the column of labels.
    """
    unnamed = [] if names is None else [i for i, c in enumerate(sheet.columns[names]) if not c]
    for index in _ends(sheet):
        row = sheet.rows[index]
        for label in row.cells:
            said = set(words(label))
            extremes = [pick for pick in (min, max) if pick.__name__ in said]
            if said & (_SUMMARIES | _NAMES_TOO) and _agreeing_digits(
                sheet, values, index, np.sum, np.mean, np.median, *extremes
            ):
                raise _no_data(sheet, row, label)
        stands_out = index in unnamed and len(unnamed) <= min(_LAST, len(sheet.rows) - 2)
        if stands_out and _agreeing_digits(sheet, values, index, np.sum, np.mean):
            raise InputError(
                f"{sheet.path}, row {row.number} has no name, and the totals or means of the other "
                f"rows; remove the row, or name it if it is a {sheet.noun}"
            )


def warn_of_summaries(sheet: Sheet, values: dict[int, Floats]) -> None:
    """Numbers may agree by chance, so with no label to bear them out they get only a warning."""
    for index in _ends(sheet):
        if _agreeing_digits(sheet, values, index, np.sum, np.mean) >= _TELLING_DIGITS:
            warn(
                f"{sheet.path}, row {sheet.rows[index].number} counts as a {sheet.noun}, but has "
                "the totals or means of the other rows; remove it if it is none"
            )
