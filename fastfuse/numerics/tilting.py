"""Exponential tilting, which makes a far tail of a sum S the body of another law.

The law tilted by θ is that of S weighed by exp(θS − K(θ)), where K(θ) = ln E exp(θS) is the
cumulant function. Its mean is K′(θ) and its variance K″(θ). The θ at which that mean is a level t
is the saddlepoint. It gives Chernoff's bound, P(S ≥ t) ≤ exp(K(θ) − θt), its least value.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastfuse.numerics.roots import bracketed_newton

# Stands for a deviation of 0. A distance divided by it twice is still a finite number.
LEAST_DEVIATION = 1e-150


class Cumulants(NamedTuple):
    """K(θ), and the mean and the standard deviation of the law tilted by θ."""

    theta: float
    log_mgf: float
    mean: float
    deviation: float

    def log_chernoff(self, level: float) -> float:
        """ln of Chernoff's bound on P(S ≥ level), which holds for any θ ≥ 0."""
        return self.log_mgf - self.theta * level


def find_tilt(
    cumulants: Callable[[float], Cumulants],
    shortfall: Callable[[Cumulants], float | None],
    growth: float,
    start: float = 0.0,
    pole: float = math.inf,
) -> Cumulants:
    """The cumulants at a θ from 0 to `pole` that `shortfall` accepts, by Newton's method.

    Args:
        shortfall: By how many deviations the tilted mean should still rise, or None to accept it.
            The mean's slope in θ is the variance, so Newton's step is this over the deviation.
        growth: A step up is at most the larger of `growth`·θ and one over the deviation. Rare,
            large values can take all the weight long before the tilt has moved the others.
    """
    found: Cumulants

    def step_from(theta: float) -> float | None:
        nonlocal found
        found = cumulants(theta)
        if (deviations := shortfall(found)) is None or (deviations < 0 and theta == 0):
            return None
        if found.deviation == 0:  # all the weight is on one value, which only less tilt can change
            return None if deviations > 0 else -theta
        with np.errstate(over="ignore"):  # an infinite step is cut short, or leaves the bracket
            return min(deviations / found.deviation, max(growth * theta, 1 / found.deviation))

    bracketed_newton(step_from, start, 0.0, pole)
    return found
