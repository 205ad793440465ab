"""Rates and confidence intervals from the counts of a run."""

import numpy as np
from scipy.special import betainccinv, betaincinv

from fastfuse.model.checks import Floats, Ints, warn
from fastfuse.model.performance import Performance, Request
from fastfuse.simulation.grid import FineGrid, Grid

_MIN_FALSE_ALARMS = 100  # with fewer, the threshold's Pfa is uncertain by more than 20%


def clopper_pearson(events: Ints, trials: int) -> tuple[Floats, Floats]:
    """The exact 95% interval of a binomial rate."""
    low = betaincinv(np.maximum(events, 1), trials - events + 1, 0.025)
    high = betainccinv(events + 1, np.maximum(trials - events, 1), 0.025)
    return np.where(events > 0, low, 0.0), np.where(events < trials, high, 1.0)


def _choose(grid: FineGrid, above: Ints, pfa: Floats) -> tuple[Ints, Floats]:
    """For each rate, the lowest edge that keeps to it, and a threshold with the same counts."""
    trials = above[0, 0]
    index = np.maximum(np.searchsorted(-above[0] / trials, -pfa), 1)
    # Move to the middle of the empty bins that follow, away from any value that S took.
    both = above.sum(axis=0)
    last = np.searchsorted(-both, -both[index], side="right") - 1
    last = np.where(both[index] > 0, last, index)
    threshold = (grid.edge(index) + grid.edge(last)) / 2
    return index, np.where(index < grid.size, threshold, np.inf)


def estimate(grid: Grid, counts: Ints, request: Request, method: str, seed: int) -> Performance:
    """Answer `request` from the two histograms."""
    above = np.zeros((2, grid.size + 1), np.int64)
    above[:, :-1] = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1]
    trials = int(above[0, 0])
    if isinstance(grid, FineGrid):
        index, threshold = _choose(grid, above, request.values)
    else:
        threshold = request.values
        index = np.searchsorted(np.unique(threshold), threshold) + 1
    alarms, detections = above[:, index]
    events = alarms, detections, trials - detections
    return request.answer(
        method,
        threshold,
        (events[0] / trials, events[1] / trials, events[2] / trials),
        [clopper_pearson(count, trials) for count in events],
        trials=trials,
        seed=seed,
    )


def warn_if_unresolved(request: Request, result: Performance, trials: int) -> None:
    """Warn where a continuous statistic is too concentrated for the histogram to hit a Pfa."""
    wanted, reached = request.values, np.ravel(result.pfa)
    if request.by_pfa:
        allowed = np.maximum(0.005 * wanted, np.sqrt(wanted * (1 - wanted) / trials))
        missed = np.flatnonzero(wanted - reached > allowed + 1 / trials)
        if missed.size:
            warn(
                f"pfa={wanted[missed[0]]:g} was asked for and {reached[missed[0]]:g} reached: the "
                "statistic is nearly constant there, as when the quantization noise dwarfs the "
                "energies. Lower half_range, or give a threshold"
            )


def warn_if_few_trials(request: Request, trials: int) -> None:
    """Warn where a run is too short to place the threshold of the smallest Pfa."""
    least = request.values.min()
    if request.by_pfa and least * trials < _MIN_FALSE_ALARMS * (1 - 1e-9):
        warn(
            f"trials={trials:,} gives only about {least * trials:.2g} false alarms at "
            f"pfa={least:g}, too few to place the threshold; raise trials to "
            f"{_MIN_FALSE_ALARMS / least:.2g} or more"
        )
