"""The `lrt` term of each sensor as a piecewise quintic, which the kernels can evaluate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from fastfuse.model.checks import Floats, Ints
from fastfuse.model.ragged import ranges, starts
from fastfuse.model.statistic import NEGLIGIBLE, Statistic

_DEGREE = 5
# A curve's error, relative to how far the term moves over the sensor's range of reports.
_TOLERANCE = 1e-9
_NOISE = 1e-13  # of the log-densities whose difference is being fitted
_MAX_HALVINGS = 40  # only a singular point needs so many, and its piece is then 1e-12 wide
_MAX_OPEN = 128  # a curve with more pieces to halve at once is following rounding noise
_EXACT_CELLS = 64  # a quantizer with so few cells in reach gets a constant piece for each
_BATCH = 256  # sensors at a time, to bound memory

# Seven Chebyshev points fit degree six, and the last coefficient is the error of degree five.
_POINTS = chebyshev.chebpts1(_DEGREE + 2)
_NODES = (_POINTS + 1) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE + 1))
_TO_POWERS = np.array(
    [
        np.pad(
            chebyshev.Chebyshev.basis(k, [0, 1]).convert(kind=polynomial.Polynomial).coef,
            (0, _DEGREE - k),
        )
        for k in range(_DEGREE + 1)
    ]
)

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


def _fit(
    function: Callable[[Ints, Floats], Floats], owner: Ints, left: Floats, right: Floats
) -> list[Pieces]:
    """Halve the given pieces until a quintic matches `function(owner, x)` on each."""
    parts: list[Pieces] = []
    tolerance = np.zeros(owner.max(initial=0) + 1)
    for halvings in range(_MAX_HALVINGS + 1):
        if owner.size == 0:
            break
        width = right - left
        values = function(owner[:, None], left[:, None] + width[:, None] * _NODES)
        if halvings == 0:
            np.maximum.at(tolerance, owner, _TOLERANCE * np.ptp(values, axis=1))
        series = np.einsum("kn,pn->pk", _TO_CHEBYSHEV, values - values[:, :1])
        # The nodes themselves are rounded, which a narrow piece far from 0 shows as noise.
        grain = np.spacing(np.abs(left) + width) / np.maximum(width, 1e-300)
        noise = _NOISE * (1 + np.abs(values[:, 0])) + 8 * grain * np.ptp(values, axis=1)
        done = (np.abs(series[:, -1]) <= tolerance[owner] + noise) | (halvings == _MAX_HALVINGS)
        done |= np.bincount(owner, ~done)[owner] > _MAX_OPEN
        powers = np.einsum("pk,kc->pc", series[done, :-1], _TO_POWERS)
        powers[:, 0] += values[done, 0]
        scale = np.divide(1, width, out=np.zeros(width.size), where=width > 0)
        parts.append((owner[done], np.column_stack([left[done], scale[done], powers])))
        owner, left, right = owner[~done], left[~done], right[~done]
        middle = (left + right) / 2
        owner, left, right = np.tile(owner, 2), np.r_[left, middle], np.r_[middle, right]
    return parts


def _smooth(
    statistic: Statistic, sensors: Ints, owner: Ints, low: Floats, high: Floats
) -> list[Pieces]:
    """Fit the term between two reports, starting from knots wherever it may turn."""
    sensor = sensors[owner]
    half = statistic.reporting.step[sensor] / 2
    turns = [low, high]
    if statistic.reporting.kind != "none":
        # The term bends where an end of the report's cell crosses the bulk of either law.
        for hypothesis in (0, 1):
            for energy in statistic.energy_range(sensor, hypothesis, NEGLIGIBLE):
                turns += [energy - half, energy + half]
        turns.append(half)
    knots = np.sort(np.clip(turns, low, high), axis=0)
    wanted = knots[1:] > knots[:-1]
    wanted[0] |= low == high
    return _fit(
        lambda index, report: statistic.term(sensors[index], report),
        np.broadcast_to(owner, wanted.shape)[wanted],
        knots[:-1][wanted],
        knots[1:][wanted],
    )


def _quantized(statistic: Statistic, sensors: Ints, owner: Ints, hypothesis: int) -> list[Pieces]:
    sensor, level = sensors[owner], statistic.reporting.level
    first, last = statistic.code_range(sensor, hypothesis, NEGLIGIBLE)
    many = last - first >= _EXACT_CELLS
    few, few_codes = ranges(first[~many], last[~many])
    # The end cells are unbounded, so their ratios are not on the curve of the inner ones.
    steps = np.concatenate([owner[~many][few], owner[many], owner[many]])
    codes = np.concatenate([few_codes, first[many], last[many]])
    values = statistic.cell_term(sensors[steps], codes)
    inner = level(sensor, first + 0.5)[many], level(sensor, last - 0.5)[many]
    return [
        _constants(steps, level(sensors[steps], codes - 0.5), values),
        *_smooth(statistic, sensors, owner[many], *inner),
    ]


def fit_curves(statistic: Statistic, sensors: Ints, hypothesis: int) -> Curves:
    """A curve for each of `sensors`, over the reports that `hypothesis` can give."""
    parts: list[Pieces] = []
    for first in range(0, sensors.size, _BATCH):
        owner = np.arange(first, min(first + _BATCH, sensors.size))
        if statistic.reporting.kind == "uniform":
            parts += _quantized(statistic, sensors, owner, hypothesis)
        else:
            low, high = statistic.energy_range(sensors[owner], hypothesis, NEGLIGIBLE)
            half = statistic.reporting.step[sensors[owner]] / 2
            parts += _smooth(statistic, sensors, owner, low - half, high + half)
    return Curves.of(parts)
