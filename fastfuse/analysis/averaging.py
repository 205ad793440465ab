"""Averages the tails of S over the fading that sensors share. Given that, they are independent.

P(S > t) = E P(S > t | row, common gain), and likewise for its bounds.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from fastfuse.io.progress import announce
from fastfuse.laws.gains import GainLaw
from fastfuse.laws.log_gain import LogLaw
from fastfuse.laws.observation import Observation
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.bounds import OUTWARDS, Bounds, Tails
from fastfuse.numerics.quadrature import lobatto
from fastfuse.numerics.threads import yield_if_stopped

_NODES = 9  # of a panel. Each costs a whole evaluation, and the bounds need few digits
_MAX_PANELS = 200
_FIRST_KNOTS = np.array([-np.inf, -3, 0, 3, np.inf])  # in widths from the middle of the law of ln G
_FIRST_FLOOR = 1e-6  # times rtol. It serves every rate from about 1e-5 up
_LOWEST_FLOOR = 1e-55  # the tables of gains reach little further

# The tails for independent sensors. Those under the floor that it is given may come out as 0.
TailsGiven = Callable[[Observation, float], Tails]
# Within this module, tails are arrays [(above, below), (low, estimate, high), threshold], so that
# they can be added.
_ESTIMATE = 1
_UPPER_BOUND = np.array([[0], [0], [1]])


class _Panel(NamedTuple):
    left: float
    right: float
    integral: Floats
    error: Floats  # [(above, below), threshold]


def _integral(given: Callable[[float], Floats], law: LogLaw, rtol: float, floor: float) -> Floats:
    """∫ given(G) over a law of ln G, by adaptive Gauss–Lobatto quadrature.

    The bounds include the quadrature's error, and the ends of the law that are left out.
    """
    nodes, to_series = lobatto(_NODES)
    at = cache(lambda y: given(float(np.exp(y))))  # neighbouring panels share an end

    def panel(left: float, right: float) -> _Panel:
        y = left * (1 - nodes) + right * nodes
        weights = (right - left) * np.exp(law.logpdf(y))
        series = np.tensordot(to_series * weights, [at(each) for each in y.tolist()], 1)
        # The rule is exact to twice the degree, so the last two coefficients overstate its error.
        return _Panel(left, right, series[0], np.abs(series[-2:, :, _ESTIMATE]).sum(axis=0) / 2)

    knots = np.unique(np.clip(law.middle + law.width * _FIRST_KNOTS, *law.support(floor / 4)))
    panels = list(map(panel, knots[:-1], knots[1:]))
    while True:
        total = np.sum([each.integral for each in panels], axis=0)
        errors = np.array([each.error for each in panels])
        allowed = np.maximum(rtol * total[:, _ESTIMATE], floor)
        shares = (errors / allowed).reshape(len(panels), -1)
        if shares.sum(axis=0).max() <= 1 or len(panels) >= _MAX_PANELS:
            break
        worst = panels.pop(int(shares.max(axis=1).argmax()))
        middle = (worst.left + worst.right) / 2
        panels += [panel(worst.left, middle), panel(middle, worst.right)]
    error = errors.sum(axis=0) + law.error * total[:, _ESTIMATE] + floor / 2
    return np.asarray(total + error[:, None] * OUTWARDS)


def _over_gain(given: Callable[[float], Floats], law: GainLaw, rtol: float, floor: float) -> Floats:
    """The mean of given(G) over the atoms and the density of G. Rare atoms only raise the bound."""
    likely = law.weights > floor / max(law.weights.size, 1)
    total = (law.left_out + law.weights[~likely].sum()) * _UPPER_BOUND
    for gain, weight in zip(law.values[likely], law.weights[likely], strict=True):
        total = total + weight * given(gain)
    if law.density:
        total = total + (1 - law.weights.sum()) * _integral(given, law.density, rtol, floor)
    return np.asarray(total)


def _mean(tails: TailsGiven, observation: Observation, rtol: float, floor: float) -> Floats:
    """The mean over the rows, and within each row over the common gain."""
    yield_if_stopped()
    if observation.independent:
        found = tails(observation, floor)
        return np.array([found.above.rows, found.below.rows])
    if observation.rows > 1:
        by_row = []
        for row in range(observation.rows):
            announce(row, observation.rows)
            by_row.append(_mean(tails, observation.at_row(row), rtol, floor))
        return np.asarray(np.mean(by_row, axis=0))
    law = observation.common_gain()
    assert law is not None, "sensors that share no row and no gain are independent"

    def given(gain: float) -> Floats:
        return _mean(tails, observation.at_common_gain(gain), rtol, floor)

    return _over_gain(given, law, rtol, floor)


def averaged(tails: TailsGiven, observation: Observation, rtol: float, least: float) -> Tails:
    """The mean of `tails`, with `rtol` for the quadrature's error on either side.

    Only the mean needs a relative precision, so each value is asked for down to a floor. If the
    mean turns out to be near that floor, all is done again with a lower one, down to `least`.
    """
    if observation.independent:
        return tails(observation, least)
    lowest, floor = max(least, _LOWEST_FLOOR), max(_FIRST_FLOOR * rtol, least)
    while True:
        mean = np.clip(_mean(tails, observation, rtol, floor), 0, 1)
        smallest = float(mean[:, _ESTIMATE].min())
        if 10 * floor <= rtol * smallest or floor <= lowest:
            return Tails(Bounds(mean[0]), Bounds(mean[1])).from_smaller()
        # A mean above the floor says what is needed. One below it says nothing, so the floor is
        # squared.
        needed = rtol * smallest / 100 if smallest > floor else 0
        floor = max(needed, floor**2, lowest)
