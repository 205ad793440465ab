"""Piecewise quintics, which the kernels can evaluate, and the `lrt` term of a sensor as one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fastfuse.laws.statistic import NEGLIGIBLE, Statistic
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.piecewise import fit
from fastfuse.numerics.ragged import ranges, starts

_DEGREE = 5
# A curve's error, relative to how far the term moves over the sensor's range of reports.
_TOLERANCE = 1e-9
# A mixture's range may be millions of times its bulk. Its error is that of its tables, plus the
# share over a stretch that ends so many times as far from the mean noise energy as it starts.
_MIXED_NOISE, _STRETCH = 1e-8, 4.0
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


def constants(owner: Ints, left: Floats, values: Floats) -> Pieces:
    """Steps, each from its `left` on."""
    rows = np.zeros((owner.size, _DEGREE + 3))
    rows[:, 0], rows[:, 2] = left, values
    return owner, rows


def quintics(
    function: Callable[[Ints, Floats], list[Floats]],
    owner: Ints,
    knots: Floats,
    tolerance: Callable[[Floats], Floats],
) -> Pieces:
    """The pieces of one function, from the arguments of `fit`."""
    found = fit(function, owner, knots, _DEGREE, tolerance)
    width = found.right - found.left
    scale = np.divide(1, width, out=np.zeros(width.size), where=width > 0)
    return found.owner, np.column_stack([found.left, scale, found.powers(0, 1)[:, 0]])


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

    if all(law.energy.chi_square() for law in statistic.laws):
        return quintics(term, owner, np.clip(turns, low, high), lambda moves: _TOLERANCE * moves)
    null = statistic.laws[0].energy
    middle = null.middle(sensor)
    deviation = middle * np.sqrt(2 / null.dof[sensor])
    stretches = np.log(np.max(high / deviation, initial=1)) / np.log(_STRETCH)
    distances = [deviation * _STRETCH**k for k in range(int(stretches) + 1)]
    turns += [middle + side * distance for distance in distances for side in (-1, 1)]
    knots = np.sort(np.clip(turns, low, high), axis=0)
    wide = knots[1:] > knots[:-1]
    wide[0] |= knots[0] == knots[-1]
    whose = np.broadcast_to(owner, wide.shape)[wide]
    stretch, rows = quintics(
        lambda index, report: term(whose[index], report),
        np.arange(whose.size),
        np.stack([knots[:-1][wide], knots[1:][wide]]),
        lambda moves: _MIXED_NOISE + _TOLERANCE * moves,
    )
    return whose[stretch], rows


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
        constants(steps, level(sensors[steps], codes - 0.5), values),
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
