"""Finds where rising functions cross zero, many at a time."""

from collections.abc import Callable

import numpy as np

from fastfuse.numerics.arrays import Floats

_MAX_STEPS = 200


def crossing(
    excess: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float = 1e-12
) -> Floats:
    """Where `excess` is within `tolerance` of 0, or jumps past it; else the nearer end.

    It is Anderson and Björck's secant rule, with a bisection whenever that is slow.
    """
    kept, last = np.array(low, np.float64), np.array(high, np.float64)
    at_kept, at_last = excess(kept), excess(last)
    found, open_ = np.where(at_kept >= 0, kept, last), (at_kept < 0) & (at_last > 0)
    width = last - kept
    for step in range(1, _MAX_STEPS):
        if not open_.any():
            break
        with np.errstate(all="ignore"):
            share = at_last / (at_last - at_kept)
            slow = step % 4 == 0 and np.abs(last - kept) > np.abs(width) / 2
            share = np.where((share > 0) & (share < 1) & ~np.asarray(slow), share, 0.5)
            width = last - kept if step % 4 == 0 else width
            found = np.where(open_, last + share * (kept - last), found)
        at_found = excess(found)
        open_ &= (np.abs(at_found) > tolerance) & (found != kept) & (found != last)
        with np.errstate(all="ignore"):
            same, shrink = (at_found > 0) == (at_last > 0), 1 - at_found / at_last
            at_kept = np.where(same, at_kept * np.where(shrink > 0, shrink, 0.5), at_last)
        kept, last, at_last = np.where(same, kept, last), found, at_found
    return found


def interpolated(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Where each column's x is for y = 0, by Neville's scheme; and the size of its last step."""
    last = x
    with np.errstate(all="ignore"):
        for order in range(1, len(y)):
            last, x = x, (y[order:] * x[:-1] - y[:-order] * x[1:]) / (y[order:] - y[:-order])
        return x[0], np.abs(last - x[0]).max(axis=0)
