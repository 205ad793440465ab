"""Averages rates over the fading that sensors share. Given that, they are independent."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fastfuse.analysis.enumeration import SIGNS
from fastfuse.io.progress import announce
from fastfuse.laws.energy import Gains
from fastfuse.laws.gains import LogLaw, laws_by_sensor
from fastfuse.numerics.arrays import Floats
from fastfuse.numerics.quadrature import lobatto
from fastfuse.numerics.threads import yield_if_stopped

_NODES = 9
_MAX_PANELS = 200

# [above or not, (low, estimate, high), threshold] for independent sensors, given a floor.
Rates = Callable[[Gains, float], Floats]


def _integral(rates: Callable[[float], Floats], law: LogLaw, rtol: float, floor: float) -> Floats:
    """∫ rates(G) over a law of ln G. The bounds include the error, and the ends left out."""
    nodes, to_series = lobatto(_NODES)
    at = cache(lambda y: rates(float(np.exp(y))))

    def panel(left: float, right: float) -> tuple[float, float, Floats, Floats]:
        y = left * (1 - nodes) + right * nodes
        weights = (right - left) * np.exp(law.table(0, y))
        series = np.tensordot(to_series * weights, [at(each) for each in y.tolist()], 1)
        # The rule is exact to twice the degree, so the last coefficients overstate its error.
        return left, right, series[0], np.abs(series[-2:, :, 1]).sum(axis=0) / 2

    low, high = law.reach(floor / 4)
    knots = np.unique(
        np.clip(law.middle + law.width * np.array([-np.inf, -3, 0, 3, np.inf]), low, high)
    )
    panels = list(map(panel, knots[:-1], knots[1:]))
    while True:
        total, errors = np.sum([p[2] for p in panels], axis=0), np.array([p[3] for p in panels])
        shares = (errors / np.maximum(rtol * total[:, 1], floor)).reshape(len(panels), -1)
        if shares.sum(axis=0).max() <= 1 or len(panels) >= _MAX_PANELS:
            break
        left, right, *_ = panels.pop(int(shares.max(axis=1).argmax()))
        panels += [panel(left, (left + right) / 2), panel((left + right) / 2, right)]
    error = errors.sum(axis=0) + law.error * total[:, 1] + floor / 2
    return np.asarray(total + error[:, None] * SIGNS)


def _mean(rates: Rates, gains: Gains, dof: Floats, rtol: float, floor: float) -> Floats:
    yield_if_stopped()
    if gains.independent:
        return rates(gains, floor)
    if len(gains.rows) > 1:
        rows, count = [], len(gains.rows)
        for row in range(count):
            announce(row, count)
            rows.append(_mean(rates, gains.at_row(row), dof, rtol, floor))
        return np.asarray(np.mean(rows, axis=0))
    law = laws_by_sensor(gains.common, None, dof)[0][0]

    def given(gain: float) -> Floats:
        return _mean(rates, gains.at_common(gain), dof, rtol, floor)

    likely = law.weights > floor / max(law.weights.size, 1)
    total = (law.lost + law.weights[~likely].sum()) * np.array([[0], [0], [1]])
    total = total + sum(
        w * given(g) for g, w in zip(law.values[likely], law.weights[likely], strict=True)
    )
    if law.smooth:
        total = total + (1 - law.weights.sum()) * _integral(given, law.smooth, rtol, floor)
    return np.asarray(total)


def averaged(rates: Rates, gains: Gains, dof: Floats, rtol: float, least: float) -> Floats:
    """The mean of `rates`, with `rtol` for the quadrature's error on either side.

    Only the mean needs a relative precision, so each value is asked for down to a floor.
    """
    if gains.independent:
        return rates(gains, least)
    floor = max(1e-6 * rtol, least)
    while True:
        mean = np.clip(_mean(rates, gains, dof, rtol, floor), 0, 1)
        smallest = float(mean[:, 1].min())
        if 10 * floor <= rtol * smallest or floor <= max(least, 1e-55):
            break
        floor = max(rtol * smallest / 100 if smallest > floor else 0, floor**2, least, 1e-55)
    return np.where(mean[:, 1:2] < 0.5, mean, 1 - mean[::-1, ::-1])
