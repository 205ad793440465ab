"""Tells a spreadsheet's row of totals or means from a sensor, by its label and its numbers."""

from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from fastfuse.io.columns import tidy, words
from fastfuse.io.delimited import Row
from fastfuse.model.checks import InputError, show, warn

_TOTALS = {"total", "totals", "subtotal", "sum", "sums", "summe", "gesamt", "somme", "totale", "σ"}
_MEANS = {"mean", "means", "average", "averages", "avg", "median", "mittelwert", "moyenne"}
_SPREADS = {"std", "stdev", "stddev", "deviation", "minimum", "maximum"}
_SUMMARIES = _TOTALS | _MEANS | _SPREADS
_NAMES_TOO = {"min", "max", "all", "overall", "summary", "media"}
_FILLERS = {"grand", "overall", "of", "all", "the", "sensors", "value", "values", "standard", "dev"}
_LAST = 3  # rows, among which a summary is looked for by its numbers alone
_TELLING_DIGITS = 3  # fewer agree by chance too often


def _digits_in_common(
    cell: str, others: list[float], statistic: Callable[[list[float]], Any]
) -> int | None:
    """How many digits of a cell show a statistic of the other rows; None if it is not that."""
    shown = Decimal(tidy(cell).replace(",", "."))
    _, digits, exponent = shown.as_tuple()
    if not isinstance(exponent, int) or not np.isfinite([float(shown), *others]).all():
        return None
    rounding = 0.5 * 10.0 ** min(exponent, 0) + 1e-9 * abs(float(shown))
    if abs(statistic(others) - float(shown)) > rounding:
        return None
    return len(digits) if min(others) < max(others) else 0


def _agrees(digits: list[int | None], least: int) -> bool:
    return None not in digits and sum(filter(None, digits)) >= least


def _no_sensor(path: Path, row: Row, label: str) -> InputError:
    return InputError(f"{path}, row {row.number}: {show(label)} is no sensor; remove the row")


def refuse_labelled_summaries(path: Path, rows: list[Row], names: int | None) -> None:
    """Refuse a row whose name or first cell says nothing but "Total", "Mean value" or the like."""
    for row in rows:
        for label in {row.cells[0], row.cells[names or 0]}:
            said = set(words(label))
            if said & _SUMMARIES and said <= _SUMMARIES | _FILLERS:
                raise _no_sensor(path, row, label)


def refuse_summaries(
    path: Path, rows: list[Row], values: dict[int, list[float]], names: int | None
) -> None:
    """Refuse a first or last row whose numbers sum up the others, if its label bears that out.

    Numbers may agree by chance, so alone they get a warning. `values` are those of the per-sensor
    columns, by position, and `names` is a position.
    """

    def agreement(index: int, *statistics: Callable[[list[float]], Any]) -> list[int | None]:
        found = []
        for place, column in values.items():
            others = column[:index] or column[1:]
            digits = (_digits_in_common(rows[index].cells[place], others, s) for s in statistics)
            found.append(max((d for d in digits if d is not None), default=None))
        return found

    if len(rows) < 3:
        return
    unnamed = [] if names is None else [row for row in rows if not tidy(row.cells[names])]
    for index in [*range(max(len(rows) - _LAST, 2), len(rows)), 0]:
        row = rows[index]
        for label in row.cells:
            said = set(words(label))
            extremes = [pick for pick in (min, max) if pick.__name__ in said]
            if said & (_SUMMARIES | _NAMES_TOO) and _agrees(
                agreement(index, np.sum, np.mean, np.median, *extremes), 1
            ):
                raise _no_sensor(path, row, label)
        found = agreement(index, np.sum, np.mean)
        if row in unnamed and len(unnamed) <= min(_LAST, len(rows) - 2) and _agrees(found, 1):
            raise InputError(
                f"{path}, row {row.number} has no name, and the totals or means of the other "
                "rows; remove the row, or name it if it is a sensor"
            )
        if _agrees(found, _TELLING_DIGITS):
            warn(
                f"{path}, row {row.number} counts as a sensor, but has the totals or means of the "
                "other rows; remove it if it is none"
            )
