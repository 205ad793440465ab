"""The `lrt` term of each sensor as a piecewise quintic, which the kernels can evaluate."""

from dataclasses import dataclass

import numpy as np

from fastfuse.laws.piecewise import fit
from fastfuse.laws.ragged import ranges, starts
from fastfuse.laws.statistic import NEGLIGIBLE, Statistic
from fastfuse.model.checks import Floats, Ints

_DEGREE = 5
# A curve's error, relative to how far the term moves over the sensor's range of reports.
_TOLERANCE = 1e-9
_EXACT_CELLS = 64  # a quantizer with so few cells in reach gets a constant piece for each
_BATCH = 256  # sensors at a time, to bound memory

Pieces = tuple[Ints, Floats]  # each piece's owner, and its row: left, 1/width, coefficients


@dataclass(frozen=True)
class Curves:
    """The arrays of the native `ff_curves`."""

    start: Ints
    pieces: Floats

    @classmethod
    def of(cls, parts: list[Pieces]) -> "Curves":
        """Sort pieces into curves. Owners count from 0, and none is skipped."""
        owner = np.concatenate([np.empty(0, np.int64), *(part[0] for part in parts)])
        rows = np.concatenate([np.empty((0, _DEGREE + 3)), *(part[1] for part in parts)])
        return cls(starts(np.bincount(owner)), rows[np.lexsort((rows[:, 0], owner))])


def _constants(owner: Ints, left: Floats, values: Floats) -> Pieces:
    rows = np.zeros((owner.size, _DEGREE + 3))
    rows[:, 0], rows[:, 2] = left, values
    return owner, rows


def _smooth(statistic: Statistic, sensors: Ints, owner: Ints, low: Floats, high: Floats) -> Pieces:
    """Fit the term between two reports, starting from knots wherever it may turn."""
    sensor = sensors[owner]
    half = statistic.quantizer.step[sensor] / 2
    turns = [low, high]
    if not statistic.quantizer.exact:
        # The term bends where an end of the report's cell crosses the bulk of either law.
        for law in statistic.laws:
            for energy in law.energy.support(sensor, NEGLIGIBLE):
                turns += [energy - half, energy + half]
        turns.append(half)

    def term(index: Ints, report: Floats) -> list[Floats]:
        place = statistic.quantizer.place_of(sensors[index], report)
        return [statistic.term.at(sensors[index], place)]

    found = fit(
        term,
        owner,
        np.clip(turns, low, high),
        _DEGREE,
        lambda moves: _TOLERANCE * moves,
    )
    width = found.right - found.left
    scale = np.divide(1, width, out=np.zeros(width.size), where=width > 0)
    return found.owner, np.column_stack([found.left, scale, found.powers(0, 1)[:, 0]])


def _quantized(statistic: Statistic, sensors: Ints, owner: Ints, hypothesis: int) -> list[Pieces]:
    sensor, level = sensors[owner], statistic.quantizer.report
    first, last = statistic.laws[hypothesis].reach(sensor, NEGLIGIBLE, NEGLIGIBLE)
    many = last - first >= _EXACT_CELLS
    few, few_codes = ranges(first[~many], last[~many])
    # The end cells are unbounded, so their ratios are not on the curve of the inner ones.
    steps = np.concatenate([owner[~many][few], owner[many], owner[many]])
    codes = np.concatenate([few_codes, first[many], last[many]])
    values = statistic.term.at(sensors[steps], codes)
    inner = level(sensor, first + 0.5)[many], level(sensor, last - 0.5)[many]
    return [
        _constants(steps, level(sensors[steps], codes - 0.5), values),
        _smooth(statistic, sensors, owner[many], *inner),
    ]


def fit_curves(statistic: Statistic, sensors: Ints, hypothesis: int) -> Curves:
    """A curve for each of `sensors`, over the reports that `hypothesis` can give."""
    parts: list[Pieces] = []
    for first in range(0, sensors.size, _BATCH):
        owner = np.arange(first, min(first + _BATCH, sensors.size))
        if statistic.quantizer.discrete:
            parts += _quantized(statistic, sensors, owner, hypothesis)
        else:
            low, high = statistic.laws[hypothesis].energy.support(sensors[owner], NEGLIGIBLE)
            half = statistic.quantizer.step[sensors[owner]] / 2
            parts.append(_smooth(statistic, sensors, owner, low - half, high + half))
    return Curves.of(parts)
