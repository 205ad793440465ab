"""Rates and confidence intervals from the counts of a run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainccinv, betaincinv

from fastfuse.model.checks import warn
from fastfuse.model.performance import Performance, Request
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.simulation.grid import WEIGHT_PARTS, AnyGrid, FineGrid, Grid, VoteGrid, WeightedGrid

_MIN_FALSE_ALARMS = 100  # with fewer, the threshold's Pfa is uncertain by more than 20%
_IMPORTANCE_RESOLUTION = 0.02  # a greater share of the Pfa in one weighted bin is an atom


@dataclass(frozen=True)
class Tally:
    """The counts of the trials from `start` to `end`."""

    grid: AnyGrid
    counts: NDArray[Any]
    start: int
    end: int


def _rates(events: NDArray[Any], trials: int) -> Floats:
    """Rows low, estimate and high of a binomial rate: Clopper and Pearson's 95% interval."""
    low = betaincinv(np.where(events > 0, events, 1), trials - events + 1, 0.025)
    high = betainccinv(events + 1, np.where(events < trials, trials - events, 1), 0.025)
    return np.stack(
        [np.where(events > 0, low, 0), events / trials, np.where(events < trials, high, 1)]
    )


def _choose(
    alarms: Floats, occupied: Any, pfa: Floats, edge: Callable[[Ints], Floats]
) -> tuple[Ints, Floats]:
    """For each rate, the lowest edge that keeps to it, and a threshold with the same counts.

    `alarms` is the rate above each edge, and `occupied` tells the bins above them that S took.
    """
    index = np.minimum(np.searchsorted(-alarms, -pfa), alarms.size - 1)
    # Move to the middle of the empty bins that follow, away from any value that S took.
    taken = np.r_[np.flatnonzero(occupied), -1]
    last = np.maximum(taken[np.searchsorted(taken[:-1], index)], index)
    return index, (edge(index) + edge(last)) / 2


def _above(counts: NDArray[Any]) -> NDArray[Any]:
    """The sums from each bin on."""
    return np.cumsum(counts[..., ::-1], axis=-1)[..., ::-1]


def _resolution(pfa: Floats, trials: int) -> Floats:
    """How far below a request the histogram of a continuous S may stay."""
    return np.asarray(np.maximum(0.005 * pfa, np.sqrt(pfa * (1 - pfa) / trials)) + 1 / trials)


def _tie(pfa: Floats, reached: Floats, next_rate: Floats, unless_within: Floats) -> Floats:
    """The share of the step to the next rate that a randomised test needs to meet `pfa`."""
    step = next_rate - reached
    share = np.divide(pfa - reached, step, out=np.zeros(pfa.size), where=step > 0)
    return np.where(pfa - reached > unless_within, np.clip(share, 0, 1), 0.0)


def _decided(alarms: NDArray[Any], detections: NDArray[Any], trials: int) -> list[Floats]:
    """The `_rates` of false alarms, detections and misses."""
    return [_rates(k, trials) for k in (alarms, detections, trials - detections)]


def _counted(grid: Grid, counts: Ints, trials: int, request: Request) -> list[Floats]:
    """The thresholds, the probabilities on a tie, and what is `_decided`."""
    above, tie = np.pad(_above(counts)[:, 1:], ((0, 0), (0, 1))), np.zeros(request.values.size)
    if isinstance(grid, FineGrid):
        null, occupied = 0 if grid.laws == 2 else 2, counts[:, 1:].any(axis=0)
        index, threshold = _choose(
            above[null] / trials, occupied, request.values, lambda i: grid.edge(i + 1)
        )
        if request.randomize:
            reached, within = above[null, index], _resolution(request.values, trials)
            rates = reached / trials, (reached + counts[null, index]) / trials
            tie = _tie(request.values, *rates, within * (not grid.ties))
            # Just above the tie, so that no value that is too rare to be seen lies between.
            threshold = np.where(tie > 0, grid.edge(index + 1), threshold)
        threshold[index == grid.size - 1] = np.inf
    else:
        threshold = request.values
        index = np.searchsorted(np.unique(threshold), threshold)
    alarms, detections = above[:2, index] + tie * counts[:2, index]
    return [threshold, tie, *_decided(alarms, detections, trials)]


def _weighed(
    grid: WeightedGrid, sums: Floats, trials: int, request: Request, point: int
) -> list[Floats]:
    """`_counted`, for one point of importance sampling."""
    edges, sides, scales = grid.edges[point], grid.sides[point], grid.scales[point]
    tails = [
        (_above(own)[:, 1:] if side > 0 else np.cumsum(own, axis=1)[:, :-1]) / WEIGHT_PARTS
        for own, side in zip(sums, sides, strict=True)
    ]
    index, tie = np.zeros(1, np.int64), np.zeros(1)
    threshold = (request.values if grid.levels is None else grid.levels)[[point]]
    if request.by_pfa and grid.levels is None:
        pfa, null = threshold, 0 if len(sides) == 2 else 2
        near = tails[null][0] / trials * scales[null]
        alarms = near if sides[null] > 0 else 1 - near
        index, threshold = _choose(alarms, sums[:, 0, 1:].any(axis=0), pfa, edges.take)
        if request.randomize:
            steps = alarms[index], alarms[np.maximum(index - 1, 0)]
            tie = _tie(pfa, *steps, _IMPORTANCE_RESOLUTION * pfa * (not grid.ties))
            threshold = np.where(tie > 0, edges[index], threshold)
    rates = []
    for tail, side, scale in zip(tails[:2], sides, scales, strict=False):
        total, squares = (1 - tie) * tail[:, index] + tie * tail[:, index - 1]
        # A binomial count of hits of this one weight has the same mean and variance.
        weight = np.where(squares > 0, squares / np.maximum(total, 1e-300), 1)
        weight = np.maximum(weight, total / trials)
        near = _rates(np.minimum(total / weight, trials), trials) * weight
        near[1] = total / trials
        near = np.minimum(np.sort(near, axis=0) * scale, 1)
        rates.append((near, 1 - near[::-1])[::side])
    return [threshold, tie, rates[0][0], *rates[1]]


def estimate(tally: Tally, request: Request, method: str, seed: int) -> Performance:
    """Answer `request` from a tally."""
    grid, trials = tally.grid, tally.end - tally.start
    if isinstance(grid, WeightedGrid):
        points = [_weighed(grid, sums, trials, request, i) for i, sums in enumerate(tally.counts)]
        threshold, tie, pfa, pd, pmiss = map(np.hstack, zip(*points, strict=True))
    elif isinstance(grid, VoteGrid):
        threshold, tie = grid.levels, np.zeros(grid.levels.size)
        alarms, detections = tally.counts[:, 1].reshape(2, -1)
        pfa, pd, pmiss = _decided(alarms, detections, trials)
    else:
        threshold, tie, pfa, pd, pmiss = _counted(grid, tally.counts, trials, request)
    intervals = [(rates[0], rates[2]) for rates in (pfa, pd, pmiss)]
    return request.answer(
        method, threshold, (pfa[1], pd[1], pmiss[1]), intervals, tie, trials=trials, seed=seed
    )


def looseness(result: Performance) -> float:
    """The furthest that an interval of pfa or pd reaches from its estimate, as a share of that."""
    rates = np.ravel([result.pfa, result.pd])
    intervals = np.array([result.pfa_interval, result.pd_interval])
    low, high = intervals[:, 0].ravel(), intervals[:, 1].ravel()
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.max(np.maximum(high - rates, np.maximum(rates - low, 1e-320)) / rates))


def warn_if_unresolved(request: Request, result: Performance) -> None:
    """Warn where a continuous statistic is too concentrated for the histogram to hit a Pfa."""
    wanted, reached, trials = request.values, np.ravel(result.pfa), result.trials or 1
    if request.by_pfa:
        missed = np.flatnonzero(wanted - reached > _resolution(wanted, trials))
        if missed.size:
            warn(
                f"pfa={wanted[missed[0]]:g} was asked for and {reached[missed[0]]:g} reached: the "
                "statistic is nearly constant there, as when the quantization noise dwarfs the "
                "energies or all reports are lost. Lower half_range, randomize, or give a threshold"
            )


def warn_if_few_trials(request: Request, trials: int) -> None:
    """Warn where a run is too short to place the threshold of the smallest Pfa."""
    least = request.values.min()
    if request.by_pfa and least * trials < _MIN_FALSE_ALARMS * (1 - 1e-9):
        warn(
            f"trials={trials:,} gives only about {least * trials:.2g} false alarms at "
            f"pfa={least:g}, too few to place the threshold; raise trials to "
            f"{_MIN_FALSE_ALARMS / least:.2g} or more, or use the importance or the exact method"
        )


def warn_if_untilted(result: Performance) -> None:
    """Warn where the plain H1 trials of an importance run saw too few of the rarer outcome."""
    events = np.min(np.minimum(result.pd, result.pmiss)) * (result.trials or 1)
    if events < _MIN_FALSE_ALARMS:
        warn(
            "with shared fading or several rows of gains, importance sampling tilts only H0, and "
            f"the rarer of detection and miss was seen {events:.0f} times; use the exact method"
        )
