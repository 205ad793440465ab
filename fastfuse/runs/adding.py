"""Adds the counts of two parts, whose grids may have been rounded by different CPUs."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastfuse.model.checks import InputError, warn
from fastfuse.numerics.arrays import Ints
from fastfuse.runs.matching import ROUNDING, THRESHOLD_ROUNDING, close
from fastfuse.simulation.grid import AnyGrid, FineGrid, Tally, ThresholdGrid, VoteGrid, WeightedGrid

# How far the edges of a histogram may move, as a share of its scale. That has some thousands of
# bins, so an edge moves by a few hundredths of one at most.
_SHIFT = 1e-5


def _same_place(ours: AnyGrid, theirs: AnyGrid) -> bool:
    """Whether two grids of the same job count the same events."""
    if isinstance(ours, FineGrid) and isinstance(theirs, FineGrid):
        return (
            (ours.laws, ours.ties) == (theirs.laws, theirs.ties)
            and close(ours.unit, theirs.unit, _SHIFT)
            and close(ours.center, theirs.center, THRESHOLD_ROUNDING, _SHIFT * ours.unit)
        )
    if isinstance(ours, WeightedGrid) and isinstance(theirs, WeightedGrid):
        if ours.ties != theirs.ties or not np.array_equal(ours.sides, theirs.sides):
            return False
        if ours.levels is not None and theirs.levels is not None:
            return close(ours.levels, theirs.levels, ROUNDING)
        window = np.ptp(ours.edges, axis=1, keepdims=True)
        # A lone edge is the request's threshold, and the requests agree.
        return ours.shape == theirs.shape and (
            not window.any() or close(ours.edges, theirs.edges, THRESHOLD_ROUNDING, _SHIFT * window)
        )
    if isinstance(ours, VoteGrid) and isinstance(theirs, VoteGrid):
        return close(ours.levels, theirs.levels, ROUNDING)
    # These edges are the request's thresholds too.
    return isinstance(ours, ThresholdGrid) and type(theirs) is type(ours)


def _coarsened(counts: NDArray[Any], cell_bins: Ints, fewer: Ints) -> NDArray[Any]:
    """The counts in `fewer` bins to each cell, which must divide `cell_bins`."""
    widths = np.repeat(cell_bins // fewer, fewer)
    return np.add.reduceat(counts, np.cumsum(widths) - widths, axis=1)


def added(total: Tally, part: Tally, path: Path) -> Tally:
    """The counts of both, on the grid of `total` as far as the part in `path` allows."""
    grid, other, ours, theirs = total.grid, part.grid, total.counts, part.counts
    if not _same_place(grid, other):
        raise InputError(
            f"{path} was counted on another histogram; run it again with the versions of "
            "fastfuse, NumPy and SciPy that made the other parts"
        )
    if isinstance(grid, WeightedGrid) and isinstance(other, WeightedGrid):
        # The sums are of weight/scale and of its square.
        ratio = other.scales / grid.scales
        theirs = theirs * np.stack([ratio, ratio**2], axis=-1)[..., None]
    if isinstance(grid, FineGrid) and isinstance(other, FineGrid):
        shared = np.gcd(grid.cell_bins, other.cell_bins)
        if (grid.cell_bins != other.cell_bins).any():
            warn(
                f"{path} cuts some cells of the histogram into other bins. Only the edges that all "
                "parts share are kept, so a requested pfa may be met less closely"
            )
            ours = _coarsened(ours, grid.cell_bins, shared)
            theirs = _coarsened(theirs, other.cell_bins, shared)
            grid = replace(grid, cell_bins=shared)
    trials = total.end - total.start + part.end - part.start
    return Tally(grid, ours + theirs, 0, trials)
