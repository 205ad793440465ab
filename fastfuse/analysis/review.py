"""Warns where a result is not what was asked for."""

import numpy as np

from fastfuse.model.checks import warn
from fastfuse.model.performance import Performance, Request

_FLOOR = 1e-50  # the laws of fading and unknown noise reach no further


def warn_if_loose(rtol: float, result: Performance, floor: float = _FLOOR) -> None:
    """Warn of the first pair of bounds above `floor` that lie further apart than `rtol`."""
    for name in ("pfa", "pd", "pmiss"):
        low, high = np.reshape(getattr(result, f"{name}_interval") or (0, 0), (2, -1))
        if (loose := np.flatnonzero(high > np.maximum(low * (1 + rtol), floor))).size:
            warn(
                f"rtol={rtol:g} was not met within the limits on work: {name} is only known to "
                f"lie between {low[loose[0]]:.6g} and {high[loose[0]]:.6g}. Raise rtol, or move "
                "a threshold that lies on a likely value of the statistic"
            )
            return


def review(
    request: Request, result: Performance, rtol: float, as_designed: bool, floor: float = _FLOOR
) -> None:
    """`warn_if_loose`, and warn of a randomised test that falls short of its Pfa."""
    warn_if_loose(rtol, result, floor)
    short = np.ravel(result.pfa) < request.values * (1 - rtol)
    if request.randomize and as_designed and short.any():
        warn(
            "randomize could not meet pfa: the statistic has too many close values there "
            "to tell apart, so the threshold steps over them. The rates are those of that test"
        )


def warn_if_far(request: Request, result: Performance, rule: object) -> None:
    """Warn of thresholds so far outside the range of S that they are on another scale."""
    rates = np.array([result.pfa, result.pd])
    where = "{} every trial" if result.trials else "far {} the range"
    for side, beyond in (("above", rates < 1e-30), ("below", rates == 1)):
        if not request.by_pfa and beyond.all():
            warn(
                f"threshold={request.values[0]:g} lies {where.format(side)} of the statistic of "
                f"rule {str(rule)!r}, with a signal and without. A threshold is on its rule's "
                "scale: 'linear-equal' adds plain energies, and pfa finds one for any rule"
            )
