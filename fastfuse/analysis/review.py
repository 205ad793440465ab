"""Warns where an exact result is less precise than was asked for, or is not the test asked for."""

import numpy as np

from fastfuse.model.checks import warn
from fastfuse.model.criteria import Criterion, Expected
from fastfuse.model.performance import Performance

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
    criterion: Criterion,
    result: Performance,
    rule: str,
    rtol: float,
    as_designed: bool,
    floor: float = _FLOOR,
) -> None:
    """All warnings about an analysis. Only a detector that is `as_designed` need meet its Pfa."""
    warn_if_loose(rtol, result, floor)
    shortfall = rtol if as_designed else None
    criterion.warn_after(result, Expected(rule, shortfall, bounded=as_designed))
