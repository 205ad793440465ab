"""The ROC that a run's counts show, with 95% confidence intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainccinv, betaincinv

from fastfuse.model.criteria import histogram_resolution
from fastfuse.model.roc import Cuts, Rates, Roc, Step, Tests, Under
from fastfuse.numerics.arrays import TINY, Bools, Floats, Ints
from fastfuse.numerics.bounds import Bounds
from fastfuse.simulation.grid import WEIGHT_PARTS, FineGrid, Tally, VoteGrid, WeightedGrid
from fastfuse.simulation.plan import placing_law

_EACH_SIDE = 0.025  # of a 95% interval
_WEIGHTED_RESOLUTION = 0.02  # a greater share of the smaller tail in one bin is an atom of S


def clopper_pearson(events: NDArray[Any], trials: int) -> Bounds:
    """A binomial rate with its exact interval, whose ends are quantiles of two beta laws."""
    some, not_all = events > 0, events < trials
    low = betaincinv(np.where(some, events, 1), trials - events + 1, _EACH_SIDE)
    high = betainccinv(events + 1, np.where(not_all, trials - events, 1), _EACH_SIDE)
    return Bounds.of(np.where(some, low, 0), events / trials, np.where(not_all, high, 1))


def _weighted_rate(total: Floats, squares: Floats, trials: int) -> Bounds:
    """The mean of the weights of the trials in a tail, from their sum and the sum of their squares.

    The interval is that of a binomial count of hits of one weight with the same mean and variance.
    A trial in the tail can weigh up to about 1, and such trials may be too rare to have been drawn
    beside many light ones. So where the squares add up to less than one such trial, the interval
    reaches at least as far up as that of no hit at all.

    Weights are summed in whole parts. Where that leaves a variance below 0, the rounding is added.
    """
    rounding = np.where(squares < total**2 / trials, 0.5 * trials / WEIGHT_PARTS, 0)
    squares = squares + rounding
    weight = np.where(squares > 0, squares / np.maximum(total, TINY), 1)
    weight = np.maximum(weight, total / trials)
    low, _, high = clopper_pearson(np.minimum(total / weight, trials), trials).rows * weight
    estimate, unseen = total / trials, clopper_pearson(np.zeros(1), trials).high
    high = np.maximum(high, np.where(squares - rounding < 1, estimate + unseen, 0))
    low, estimate, high = np.sort([low, estimate, high], axis=0)
    return Bounds.of(np.maximum(low - rounding / trials, 0), estimate, high + rounding / trials)


def _from_each_bin_on(counts: NDArray[Any]) -> NDArray[Any]:
    """The sums from each bin on, along the last axis, and then 0."""
    sums = np.zeros((*counts.shape[:-1], counts.shape[-1] + 1), counts.dtype)
    np.cumsum(counts[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return sums


def _lowest_cuts(
    above: Floats, occupied: Bools, rates: Floats, edge: Callable[[Ints], Floats]
) -> tuple[Ints, Floats]:
    """For each rate, the lowest cut that keeps to it, and a threshold with the same counts.

    `above` is the rate at each cut, and `edge` gives its threshold. The threshold moves on to the
    middle of the empty bins that follow, away from any value that S took under any law.
    """
    cut = 1 + np.minimum(np.searchsorted(-above[1:-1], -rates), occupied.size - 2)
    taken = np.flatnonzero(occupied)
    next_taken = np.r_[taken, 0][np.searchsorted(taken, cut)]
    return cut, (edge(cut) + edge(np.maximum(next_taken, cut))) / 2


class _Sampled(Roc):
    """A cut is the index of the first bin in which the test fires."""

    trials: int

    def __init__(self, tally: Tally, method: str, seed: int) -> None:
        self.method, self.trials, self.seed = method, tally.end - tally.start, seed


class _Counted(_Sampled):
    """Plain trials. `fired` has the trials [law, cut] that pass each cut."""

    def __init__(self, tally: Tally, method: str, seed: int) -> None:
        super().__init__(tally, method, seed)
        self.fired = self._fired(tally.counts)

    @staticmethod
    def _fired(counts: Ints) -> Ints:
        return _from_each_bin_on(counts)

    def _row(self, under: Under) -> int:
        return placing_law(len(self.fired)) if under == Under.DESIGNED_NULL else int(under)

    def above(self, under: Under, cuts: Cuts) -> Floats:
        return np.asarray(self.fired[self._row(under), cuts] / self.trials)

    def rates(self, tests: Tests) -> Rates:
        """A randomised test counts its share of the trials on the tie, so no coin is thrown."""
        upper, lower = self.fired[:2, tests.cut], self.fired[:2, tests.lower_cut]
        alarms, detections = upper + tests.tie * (lower - upper)
        events = alarms, detections, self.trials - detections
        return Rates(tests, *(clopper_pearson(each, self.trials) for each in events))


class _AtThresholds(_Counted):
    """Counts in the bins between the thresholds that were asked for."""

    def cuts_at(self, thresholds: Floats) -> Cuts:
        return np.searchsorted(np.unique(thresholds), thresholds) + 1


class _InFineBins(_Counted):
    """Counts in bins so fine that any rate can be placed among them."""

    def __init__(self, tally: Tally, grid: FineGrid, method: str, seed: int) -> None:
        super().__init__(tally, method, seed)
        self.grid, self.occupied = grid, tally.counts.any(axis=0)

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        grid, fired = self.grid, self.fired[self._row(under)]
        # The last bin is unbounded, so beyond it there is one more cut, which nothing passes.
        above, occupied = np.r_[fired, 0] / self.trials, np.r_[self.occupied, False]
        cut, threshold = _lowest_cuts(above, occupied, rates, grid.edge)
        threshold, tie_threshold = np.where(cut == grid.size, np.inf, [threshold, grid.edge(cut)])
        resolution = 0.0 if grid.ties else histogram_resolution(rates, self.trials)
        return Step(threshold, cut, cut - 1, tie_threshold, resolution)


class _OfVotes(_Counted):
    """Counts at local thresholds that were solved for before the run. A cut is the index of one."""

    def __init__(self, tally: Tally, grid: VoteGrid, method: str, seed: int) -> None:
        super().__init__(tally, method, seed)
        self.levels = grid.levels

    @staticmethod
    def _fired(counts: Ints) -> Ints:
        return counts[:, 1].reshape(2, -1)

    def cuts_at(self, thresholds: Floats) -> Cuts:
        return np.arange(thresholds.size)

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        return Step.continuous(self.levels, np.arange(rates.size))


class _Weighted(_Sampled):
    """Importance sampling. Each test has trials and bins of its own, so cuts come one for each."""

    def __init__(self, tally: Tally, grid: WeightedGrid, method: str, seed: int) -> None:
        super().__init__(tally, method, seed)
        self.grid, self.points = grid, np.arange(len(grid.edges))
        self.occupied = np.asarray(tally.counts[:, :, 0].any(axis=1))
        # [point, law, power − 1, cut]: the sums over the tail that was weighed.
        upper = _from_each_bin_on(tally.counts)
        lower = _from_each_bin_on(tally.counts[..., ::-1])[..., ::-1]
        self.sums = np.where(grid.sides[..., None, None] > 0, upper, lower) / WEIGHT_PARTS

    def _law(self, under: Under) -> int:
        return placing_law(self.grid.sides.shape[1]) if under == Under.DESIGNED_NULL else int(under)

    def _above_every_cut(self, under: Under) -> Floats:
        law = self._law(under)
        tail = self.sums[:, law, 0] / self.trials * self.grid.scales[:, law, None]
        return np.where(self.grid.sides[:, law, None] > 0, tail, 1 - tail)

    def above(self, under: Under, cuts: Cuts) -> Floats:
        return np.asarray(self._above_every_cut(under)[self.points, cuts])

    def cuts_at(self, thresholds: Floats) -> Cuts:
        return np.ones(thresholds.size, np.int64)  # each has its threshold as its only edge

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        grid, above = self.grid, self._above_every_cut(under)
        if grid.levels is not None:
            return Step.continuous(grid.levels, self.cuts_at(rates))
        cut, threshold = np.empty(rates.size, np.int64), np.empty(rates.size)
        for point in self.points:
            edge, own = np.r_[-np.inf, grid.edges[point]].take, slice(point, point + 1)
            cut[own], threshold[own] = _lowest_cuts(
                above[point], self.occupied[point], rates[own], edge
            )
        found = (cut > 1) & (above[self.points, cut] <= rates)
        resolution = 0.0 if grid.ties else _WEIGHTED_RESOLUTION * np.minimum(rates, 1 - rates)
        tie_threshold = grid.edges[self.points, cut - 1]
        return Step(threshold, cut, np.maximum(cut - 1, 1), tie_threshold, resolution, found)

    def _above_and_below(self, tests: Tests, law: int) -> tuple[Bounds, Bounds]:
        at_cut, at_lower = (
            self.sums[self.points, law, :, c].T for c in (tests.cut, tests.lower_cut)
        )
        total, squares = tests.mixed(at_cut, at_lower)
        scaled = _weighted_rate(total, squares, self.trials)
        weighed = Bounds(np.minimum(scaled.rows * self.grid.scales[:, law], 1))
        other, is_upper = weighed.complement(), self.grid.sides[:, law] > 0
        return weighed.where(is_upper, other), other.where(is_upper, weighed)

    def rates(self, tests: Tests) -> Rates:
        pfa, _ = self._above_and_below(tests, Under.NULL)
        return Rates(tests, pfa, *self._above_and_below(tests, Under.SIGNAL))


def roc_of(tally: Tally, method: str, seed: int) -> Roc:
    """What a tally shows. It serves its own criterion, and in fine bins any that asks for rates."""
    grid = tally.grid
    if isinstance(grid, FineGrid):
        return _InFineBins(tally, grid, method, seed)
    if isinstance(grid, VoteGrid):
        return _OfVotes(tally, grid, method, seed)
    if isinstance(grid, WeightedGrid):
        return _Weighted(tally, grid, method, seed)
    return _AtThresholds(tally, method, seed)
