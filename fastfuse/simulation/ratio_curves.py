"""The `lrt` term of each sensor as a curve of its report, for the native sampler to evaluate."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from fastfuse.laws.families import LEVEL_ERROR
from fastfuse.laws.law import Law
from fastfuse.laws.system import System
from fastfuse.laws.term_laws import BATCH, NEGLIGIBLE
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.piecewise import between_knots
from fastfuse.numerics.ragged import ranges
from fastfuse.simulation.curves import CurvePieces, Curves, quintics, steps

# A curve's error, relative to how far the term moves over the sensor's range of reports.
_TOLERANCE = 1e-9
# A mixture's range may be millions of times its bulk. So it is cut into stretches, each of which
# ends so many times as far from the noise's bulk as it starts, and has a tolerance of its own.
_STRETCH = 4.0
# Its curve may also be off by this much, or by this share of a move of less than 1. That is about
# the precision of the draws, and fewer pieces are quicker to find and to read.
_MIXTURE_TOLERANCE = 2e-7
_FEW_CODES = 64  # a quantizer with no more codes in reach gets a constant piece for each
# A mixture's curves are most of a short run's set-up. Those for H1 span nearly all of H0's reports,
# so one fit serves both, and is kept for as long as its system.
_OF_BOTH_HYPOTHESES = WeakKeyDictionary[System, Curves]()


def _between_reports(
    system: System, sensors: Ints, owner: Ints, low: Floats, high: Floats
) -> CurvePieces:
    """Fit the terms of `sensors[owner]` from the report `low` to `high`."""
    sensor, law = sensors[owner], system.laws[0]
    observed = [system.observation.law(hypothesis) for hypothesis in (0, 1)]
    knots, half_step = [low, high], system.encoder.step[sensor] / 2
    if half_step.any():
        # The term bends where an end of the report's cell crosses an end of a support, or 0.
        for end in (end for each in observed for end in each.support(sensor, NEGLIGIBLE)):
            knots += [end - half_step, end + half_step]
        knots.append(half_step)

    def term(owner: Ints, report: Floats) -> list[Floats]:
        return [system.term.at(sensors[owner], law.outcome(sensors[owner], report))]

    if all(each.chi_square() for each in observed) and not system.term.roughness:
        return quintics(term, owner, np.clip(knots, low, high), lambda moves: _TOLERANCE * moves)

    middle, deviation = observed[0].bulk(sensor)
    stretches = int(np.log(np.max(high / deviation, initial=1)) / np.log(_STRETCH)) + 1
    distances = [deviation * _STRETCH**k for k in range(stretches)]
    knots += [middle + sign * distance for distance in distances for sign in (-1, 1)]
    stretch_owner, left, right = between_knots(owner, np.clip(knots, low, high))

    def tolerance(moves: Floats) -> Floats:
        """No fit can better the error of the tables themselves."""
        return LEVEL_ERROR + _TOLERANCE * moves + _MIXTURE_TOLERANCE * np.minimum(moves, 1)

    stretch, pieces = quintics(
        lambda stretch, report: term(stretch_owner[stretch], report),
        np.arange(stretch_owner.size),
        np.stack([left, right]),
        tolerance,
    )
    return CurvePieces(stretch_owner[stretch], pieces)


def _of_codes(system: System, sensors: Ints, owner: Ints, hypothesis: int) -> list[CurvePieces]:
    """Constants for few codes, and a fit through many."""
    sensor, law = sensors[owner], system.laws[hypothesis]
    first, last = law.support(sensor, NEGLIGIBLE)
    many = last - first >= _FEW_CODES
    index, few_codes = ranges(first[~many], last[~many])
    # The end cells are unbounded, so their ratios are not on the curve of the inner ones.
    whose = np.concatenate([owner[~many][index], owner[many], owner[many]])
    codes = np.concatenate([few_codes, first[many], last[many]])
    left, terms = law.value(sensors[whose], codes - 0.5), system.term.at(sensors[whose], codes)
    low, high = law.value(sensor, first + 0.5), law.value(sensor, last - 0.5)
    inner = _between_reports(system, sensors, owner[many], low[many], high[many])
    return [steps(whose, left, terms), inner]


def _batches(sensors: Ints) -> list[Ints]:
    return np.split(np.arange(sensors.size), range(BATCH, sensors.size, BATCH))


def _of_values(system: System, sensors: Ints, laws: Sequence[Law]) -> Curves:
    """Curves over all the reports that any of some continuous `laws` can give."""
    parts = []
    for owner in _batches(sensors):
        sensor = sensors[owner]
        ends = [law.value(sensor, end) for law in laws for end in law.support(sensor, NEGLIGIBLE)]
        low, high = np.min(ends, axis=0), np.max(ends, axis=0)
        parts.append(_between_reports(system, sensors, owner, low, high))
    return Curves.of(parts)


def ratio_curves(system: System, sensors: Ints, hypothesis: int) -> Curves:
    """A curve for each of `sensors`, over the reports that `hypothesis` can give."""
    law = system.laws[hypothesis]
    if law.discrete.all():
        batches = [_of_codes(system, sensors, owner, hypothesis) for owner in _batches(sensors)]
        return Curves.of([part for batch in batches for part in batch])
    if not (system.term.roughness and np.array_equal(sensors, system.active)):
        return _of_values(system, sensors, [law])
    if system not in _OF_BOTH_HYPOTHESES:
        _OF_BOTH_HYPOTHESES[system] = _of_values(system, sensors, system.laws)
    return _OF_BOTH_HYPOTHESES[system]
