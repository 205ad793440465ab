"""Bounds where the sensors share something random.

Fading leaves the noise alone, so a test keeps its Pfa whatever the shared gains are, and its Pd is
the mean of those that it has with each. Given them, the sensors are independent. So the mean of
their bounds is a bound, and it stays one if gains are rounded up, a few cases standing for all.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastfuse.laws.energy import Energies
from fastfuse.laws.gains import GainLaw
from fastfuse.laws.law import Law
from fastfuse.laws.sharing import Gains
from fastfuse.model.fading import MAX_GAIN, NEPERS
from fastfuse.model.network import Network
from fastfuse.model.noise import UncertainNoise
from fastfuse.numerics.arrays import Floats

_CASES = 16


def _row_cases(rows: Floats, count: int) -> list[tuple[float, Floats]]:
    """The share and the greatest gains of groups of rows that are alike."""
    groups = [rows]
    while len(groups) < count:
        excess = [(group.max(axis=0) - group).sum(axis=0) for group in groups]
        worst = int(np.argmax([each.sum() for each in excess]))
        if not excess[worst].any():
            break
        group = groups.pop(worst)
        column = group[:, np.argmax(excess[worst])]
        high = column > min(column.mean(), np.nextafter(column.max(), 0))
        groups += [part for part in (group[high], group[~high]) if part.size]
    return [(len(group) / len(rows), group.max(axis=0)) for group in groups]


def _gain_cases(law: GainLaw, count: int) -> list[tuple[float, float]]:
    """The share and the greatest value of about equally likely stretches of a gain."""
    values, passed = law.values, np.cumsum(law.weights)
    if law.density:
        logs = np.linspace(*law.density.support(1e-3 / count), 256)
        rest = 1 - law.weights.sum()
        values, passed = np.exp(logs), 1 - rest * np.exp(law.density.log_tails(logs)[1])
    shares = np.r_[np.arange(1, count) / count, 1 - 0.1 / count]
    steps = np.unique(np.minimum(np.searchsorted(passed, shares), passed.size - 1))
    below = passed[steps] * (1 - 1e-6)  # what is not sure to lie under a step goes to the next
    return list(zip(np.diff(below, prepend=0).tolist(), values[steps].tolist(), strict=True))


def cases(net: Network) -> Iterator[tuple[float, tuple[Law, Law]]]:
    """Probabilities, and independent sensors that are at least as good as the real ones then.

    The rest of the probability has no bound but 1.
    """
    gains = Gains.of(net)
    if isinstance(net.noise, UncertainNoise):
        # More gain need not be better when L is not monotone. Knowing the noise to be at its
        # least is. Nothing is claimed for the worst case, whose two laws differ without a signal.
        if net.noise.worst_case:
            return
        gains = replace(gains, rows=gains.rows * np.exp(NEPERS * np.asarray(net.noise.db)))
        net = net.replace(noise=None)
    rows = _row_cases(gains.rows, math.isqrt(_CASES) if gains.common else _CASES)
    steps = [(1.0, 1.0)]
    if law := Energies(net, gains).common_gain():
        steps = _gain_cases(law, _CASES // len(rows))
    null = Energies(net, gains).law(0)
    for share, row in rows:
        for chance, gain in steps:
            if gain * row.max() <= MAX_GAIN:
                known = replace(gains, rows=gain * row[None], common=())
                yield share * chance, (null, Energies(net, known).law(1))
