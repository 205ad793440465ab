"""Warns where a simulation is less precise than was asked for, or than it seems."""

import numpy as np

from fastfuse.model.checks import warn
from fastfuse.model.criteria import FEWEST_EVENTS
from fastfuse.model.performance import Performance

_LEAST_DOUBLE = 1e-320  # as a distance, it makes the share of a rate of 0 infinite, and not NaN


def looseness(result: Performance) -> float:
    """The furthest that an interval of pfa or pd reaches from its estimate, as a share of that."""
    rates = np.ravel([result.pfa, result.pd])
    intervals = np.array([result.pfa_interval, result.pd_interval])
    low, high = intervals[:, 0].ravel(), intervals[:, 1].ravel()
    reach = np.maximum(np.maximum(high - rates, rates - low), _LEAST_DOUBLE)
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.max(reach / rates))


def warn_if_imprecise(result: Performance, rtol: float, cap: int) -> None:
    """Warn of a run that reached its `cap` on trials before it reached `rtol`."""
    if (reached := looseness(result)) > rtol:
        warn(
            f"rtol={rtol:g} was not reached within trials={cap:,}: an interval is still "
            f"±{reached:.2g} of its rate. Raise trials, or change the method"
        )


def warn_if_untilted(result: Performance) -> None:
    """Warn where the plain H1 trials of an importance run saw too few of the rarer outcome."""
    events = np.min(np.minimum(result.pd, result.pmiss)) * (result.trials or 1)
    if events < FEWEST_EVENTS:
        warn(
            "with shared fading or several rows of gains, importance sampling tilts only H0, and "
            f"the rarer of detection and miss was seen {events:.0f} times; use the exact method"
        )
