"""True rates with numerical bounds, by whichever solver suits the statistic."""

from functools import cached_property
from typing import Protocol

import numpy as np

from fastfuse.analysis.averaging import averaged
from fastfuse.analysis.enumeration import listed
from fastfuse.analysis.lone import Lone
from fastfuse.analysis.tails import Tails
from fastfuse.kernels.machine import thread_count
from fastfuse.laws.energy import Gains
from fastfuse.laws.statistic import Statistic
from fastfuse.model.performance import Performance, Request
from fastfuse.numerics.arrays import Floats, Ints

DEFAULT_RTOL = 0.02
FLOOR = 1e-250  # a smaller probability may be given as 0


class Solver(Protocol):
    """The law of S, for independent sensors. Rates come as rows: low, estimate and high."""

    def thresholds(self, pfa: Floats, randomize: bool) -> tuple[Floats, Floats, Floats]:
        """The thresholds for some rates, those one value of S lower, and the rates reached."""

    def rates(self, threshold: Floats, movable: bool = False) -> tuple[Floats, Floats]:
        """The thresholds, and the rates above them and not above them.

        A `movable` threshold may be raised over a likely value that cannot be resolved.
        """


def _falling(rates: Floats, order: Ints) -> Floats:
    """Rates made monotone: different tilts may have served neighbours."""
    low, estimate, high = rates[:, order]
    low, high = np.maximum.accumulate(low[::-1])[::-1], np.minimum.accumulate(high)
    result = np.empty_like(rates)
    result[:, order] = low, np.minimum.accumulate(np.clip(estimate, low, high)), high
    return result


def met(request: Request, pfa: Floats) -> Floats:
    """The rates, with an estimate that differs from the request by rounding alone made equal."""
    close = request.by_pfa & (np.abs(pfa[1] - request.values) < 1e-7 * request.values)
    return np.array(
        [pfa[0], np.where(close, np.clip(request.values, pfa[0], pfa[2]), pfa[1]), pfa[2]]
    )


class Exact:
    """The rates of one statistic.

    `designed` is the same detector in the network that its designer assumed, if that is another.
    """

    def __init__(
        self,
        statistic: Statistic,
        rtol: float = DEFAULT_RTOL,
        threads: int | None = None,
        designed: Statistic | None = None,
    ) -> None:
        self.statistic, self.rtol, self.threads = statistic, rtol, thread_count(threads)
        self.designed, self.gains = designed or statistic, statistic.gains
        self.warn_if_saturated = statistic.warn_if_saturated

    def _solver(self, statistic: Statistic, hypothesis: int, rtol: float, floor: float) -> Solver:
        if Lone.suits(statistic):
            return Lone(statistic, hypothesis)
        return listed(statistic, hypothesis) or Tails(
            statistic, hypothesis, rtol, floor, self.threads
        )

    @cached_property
    def _null(self) -> Solver:
        return self._solver(self.statistic, 0, self.rtol, FLOOR)

    def test(self, request: Request) -> tuple[Floats, Floats]:
        """The tests of a request, and their false-alarm rates.

        A test is a column: its threshold, the one a value of S lower, and the chance of that one.
        """
        if not request.by_pfa:
            test = np.array([request.values, request.values, np.zeros(request.values.size)])
            return test, self._alarms(test)
        same = self.designed is self.statistic
        planner = self._null if same else self._solver(self.designed, 0, self.rtol, FLOOR)
        threshold, under, pfa = planner.thresholds(request.values, request.randomize)
        test = np.array([threshold, threshold, np.zeros(threshold.size)])
        if request.randomize and (tied := under < threshold).any():
            more = planner.rates(under[tied])[1][0] - pfa[:, tied]
            tie = np.clip((request.values[tied] - pfa[1, tied]) / np.maximum(more[1], 1e-300), 0, 1)
            test[1:, tied], pfa[:, tied] = (under[tied], tie), pfa[:, tied] + tie * more
        if not same:
            return test, self._alarms(test)
        return test, met(request, pfa)

    def _levels(self, test: Floats) -> Floats:
        return self.statistic.untied(np.concatenate([test[0], test[1, test[2] > 0]]))

    @staticmethod
    def _mixed(test: Floats, rates: Floats) -> Floats:
        """The rates of tests, from those at their `_levels`."""
        mixed, tie = rates[..., : test.shape[1]].copy(), test[2, test[2] > 0]
        mixed[..., test[2] > 0] *= 1 - tie
        mixed[..., test[2] > 0] += tie * rates[..., test.shape[1] :]
        return mixed

    def _alarms(self, test: Floats) -> Floats:
        return self._mixed(test, self._null.rates(self._levels(test))[1][0])

    def detections(self, test: Floats, gains: Gains, floor: float = FLOOR) -> Floats:
        """The rates of detection and of a miss, once the fading is known to be `gains`."""
        levels = self._levels(test)
        rtol = 0.6 * self.rtol if gains.common else self.rtol

        def rates(known: Gains, floor: float) -> Floats:
            return self._solver(self.statistic.given(known), 1, rtol, floor).rates(levels)[1]

        dof = self.statistic.laws[0].energy.dof
        return self._mixed(test, averaged(rates, gains, dof, self.rtol / 8, floor))

    def performance(self, request: Request) -> Performance:
        """All rates."""
        test, pfa = self.test(request)
        if not self.gains.independent:
            return answer(request, test, monotone(test, pfa, self.detections(test, self.gains)))
        levels, movable = self._levels(test), request.by_pfa and not test[2].any()
        moved, rates = self._solver(self.statistic, 1, self.rtol, FLOOR).rates(levels, movable)
        if (stepped := moved > levels).any():
            test[:2, stepped] = moved[stepped]
            pfa[:, stepped] = self._alarms(test[:, stepped])
        return answer(request, test, monotone(test, pfa, self._mixed(test, rates)))


def monotone(test: Floats, pfa: Floats, detections: Floats) -> Floats:
    """[(pfa, pd, pmiss), (low, estimate, high), test], in the order that the tests imply."""
    rates = np.array([pfa, *detections])
    if test.shape[1] == 1:
        return rates
    order = np.lexsort((-test[2], test[0]))
    return np.array(list(map(_falling, rates, (order, order, order[::-1]))))


def answer(request: Request, test: Floats, rates: Floats) -> Performance:
    """The result of tests, from `monotone` rates. An estimate whose bounds say nothing is NaN."""
    low, estimate, high = rates.transpose(1, 0, 2)
    estimate = np.where(high - low > 0.5, np.nan, np.clip(estimate, low, high))
    return request.answer(
        "exact", test[0], tuple(estimate), list(zip(low, high, strict=True)), test[2]
    )
