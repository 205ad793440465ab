"""The package's searches for a root: of many functions at once, and over whole numbers."""

from collections.abc import Callable

import numpy as np

from fastfuse.numerics.arrays import Floats

_MAX_STEPS = 200  # bisection alone narrows a bracket by 2⁻⁵⁰ in a quarter of them
_PATIENCE = 4  # secant steps that may pass without the bracket being halved


def crossing(
    excess: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float = 1e-12
) -> Floats:
    """Where each of many rising functions crosses 0, between its `low` and its `high`.

    The result is a point at which `excess` is within `tolerance` of 0 or jumps past it. Without
    one it is the nearer end. The method is Anderson and Björck's regula falsi (BIT 13, 1973),
    with a bisection whenever that is slow. SciPy's searches take one function at a time before
    version 1.15, and the set-up of its later one costs more than a whole search does here.
    """
    # The bracket has two ends: the latest point, and the one that was kept from before.
    kept, latest = np.array(low, np.float64), np.array(high, np.float64)
    at_kept, at_latest = excess(kept), excess(latest)
    root = np.where(at_kept >= 0, kept, latest)
    searching = (at_kept < 0) & (at_latest > 0)
    earlier_width = latest - kept
    for step in range(1, _MAX_STEPS):
        if not searching.any():
            break
        with np.errstate(all="ignore"):
            share = at_latest / (at_latest - at_kept)
            usable = (share > 0) & (share < 1)
            if step % _PATIENCE == 0:
                usable &= ~(np.abs(latest - kept) > np.abs(earlier_width) / 2)
                earlier_width = latest - kept
            root = np.where(
                searching, latest + np.where(usable, share, 0.5) * (kept - latest), root
            )
        at_root = excess(root)
        searching &= (np.abs(at_root) > tolerance) & (root != kept) & (root != latest)
        with np.errstate(all="ignore"):
            # An end that is kept again counts for less, which draws the next point towards it.
            same_side, shrink = (at_root > 0) == (at_latest > 0), 1 - at_root / at_latest
            at_kept = np.where(same_side, at_kept * np.where(shrink > 0, shrink, 0.5), at_latest)
        kept, latest, at_latest = np.where(same_side, kept, latest), root, at_root
    return root


def inverse_interpolation(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """For each column, the x at y = 0 of the polynomial through its points, by Neville's scheme.

    The size of the scheme's last correction comes with it, as an estimate of the error.
    """
    previous = x
    with np.errstate(all="ignore"):
        for order in range(1, len(y)):
            previous = x
            x = (y[order:] * x[:-1] - y[:-order] * x[1:]) / (y[order:] - y[:-order])
        return x[0], np.abs(previous - x[0]).max(axis=0)


def least_index(excess: Callable[[int], float], start: int, step: int, limits: range) -> int | None:
    """A whole number whose `excess` is positive, just after one whose excess is not.

    Steps that double lead from `start` to a bracket. The Illinois rule then narrows it: interpolate
    linearly, and halve the weight of an end that stays twice. The result is None if the excess is
    still negative at the end of `limits`, and their start if it is positive there. `excess` must
    never be 0.
    """
    low = high = start
    while excess(high) < 0:
        if high == limits[-1]:
            return None
        low, high, step = high, min(high + step, limits[-1]), 2 * step
    while excess(low) > 0:
        if low == limits[0]:
            return low
        low, high, step = max(low - step, limits[0]), low, 2 * step
    deficit, surplus, last_moved = -excess(low), excess(high), None
    while high - low > 1:
        index = low + round((high - low) * deficit / (deficit + surplus))
        index = min(max(index, low + 1), high - 1)
        if (found := excess(index)) > 0:
            deficit /= 2 if last_moved == "high" else 1
            high, surplus, last_moved = index, found, "high"
        else:
            surplus /= 2 if last_moved == "low" else 1
            low, deficit, last_moved = index, -found, "low"
    return high
