"""The exact engine: true rates with numerical bounds, by whichever solver suits the system."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fastfuse.analysis.averaging import averaged
from fastfuse.analysis.enumeration import listed
from fastfuse.analysis.inversion.solver import Inversion
from fastfuse.analysis.lone import Lone, is_lone
from fastfuse.analysis.lone_curve import LoneCurve
from fastfuse.analysis.solver import Solver
from fastfuse.analysis.voting import VoteCount
from fastfuse.io.progress import announce
from fastfuse.kernels.machine import thread_count
from fastfuse.laws.cases import Cases
from fastfuse.laws.gains import GainLaw
from fastfuse.laws.rules import KOutOfMVote
from fastfuse.laws.system import System
from fastfuse.model.roc import Cuts, Rates, Roc, Step, Tests, Under
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.bounds import Bounds, Tails
from fastfuse.numerics.threads import yield_if_stopped

DEFAULT_RTOL = 0.02
FLOOR = 1e-250  # a smaller probability may be given as 0

# Under a common gain, rtol is shared: so much for the bounds at each gain, and so much for the
# quadrature's error on each side of their mean.
_SHARE_OF_VALUES, _SHARE_OF_QUADRATURE = 0.6, 0.125
_ROWS_IN_AN_INTEGRAL = (
    4  # of a map under a common gain. They share its nodes, and each needs others
)
_UNINFORMATIVE = 0.5  # an estimate whose bounds are further apart than this is given as NaN


def _falling(rates: Bounds, order: Ints) -> Bounds:
    """Rates that never rise in an order, as true ones do. Neighbours may have had other tilts."""
    ordered = rates.take(order)
    low = np.maximum.accumulate(ordered.low[..., ::-1], axis=-1)[..., ::-1]
    high = np.minimum.accumulate(ordered.high, axis=-1)
    estimate = np.minimum.accumulate(np.clip(ordered.estimate, low, high), axis=-1)
    return Bounds.of(low, estimate, high).take(np.argsort(order))


def _as_reported(rates: Bounds) -> Bounds:
    low, estimate, high = rates.rows
    estimate = np.where(high - low > _UNINFORMATIVE, np.nan, estimate.clip(low, high))
    return Bounds.of(low, estimate, high)


def tidied(tests: Tests, pfa: Bounds, detections: Tails) -> Rates:
    """The rates, made monotone in the strictness of the tests. One that is a guess becomes NaN."""
    pd, pmiss = detections.above, detections.below
    if tests.threshold.size > 1:
        stricter = np.lexsort((-tests.tie, tests.threshold))
        pfa, pd = _falling(pfa, stricter), _falling(pd, stricter)
        pmiss = _falling(pmiss, stricter[::-1])
    return Rates(tests, _as_reported(pfa), _as_reported(pd), _as_reported(pmiss))


def _cuts_in_use(tests: Tests) -> Floats:
    """Every test's cut, and then the lower cuts of the randomised ones."""
    return np.concatenate([tests.cut, tests.lower_cut[tests.tie > 0]])


def _of_tests(tests: Tests, at_cuts: Bounds) -> Bounds:
    """A rate of the tests, from its values at their `_cuts_in_use`."""
    count, randomised = tests.tie.size, tests.tie > 0
    if not randomised.any():
        return at_cuts
    upper, lower = at_cuts.rows[..., :count], at_cuts.rows[..., :count].copy()
    lower[..., randomised] = at_cuts.rows[..., count:]
    return Bounds(tests.mixed(upper, lower))


class ExactRoc(Roc):
    """The true ROC of a system. A cut is a threshold, raised clear of rounding."""

    method = "exact"
    rounding = 1e-7

    def __init__(
        self, system: System, rtol: float = DEFAULT_RTOL, threads: int | None = None
    ) -> None:
        self.system, self.rtol, self.threads = system, rtol, thread_count(threads)
        self._solvers: dict[Under, Solver] = {}
        # The rows of P(S > t) by law and cut, since choosing a test works most of them out.
        self._known: dict[tuple[Under, float], Floats] = {}

    def _new_solver(self, cases: Cases, rtol: float, floor: float) -> Solver:
        """The cheapest that serves."""
        system = cases.system
        if isinstance(system.rule, KOutOfMVote):
            return VoteCount(cases, system.rule)
        if is_lone(system):
            return Lone(cases) if system.term.rises else LoneCurve(cases)
        used_in = None if system is self.system else self.system
        return listed(cases, used_in) or Inversion(cases, rtol, floor, self.threads)

    @cached_property
    def _common_gain(self) -> GainLaw | None:
        return self.system.observation.common_gain()

    def _plainest(self, under: Under) -> Under:
        as_designed = under == Under.DESIGNED_NULL and self.system.assumed is None
        return Under.NULL if as_designed else under

    def _solver(self, under: Under) -> Solver:
        if under not in self._solvers:
            system = self.system.designed if under == Under.DESIGNED_NULL else self.system
            signal = under == Under.SIGNAL
            assert system.observation.independent or not signal, "`detections` serves shared fading"
            self._solvers[under] = self._new_solver(Cases.under(system, signal), self.rtol, FLOOR)
        return self._solvers[under]

    def _remember(self, under: Under, cuts: Floats, above: Bounds) -> None:
        self._known.update(zip(((under, cut) for cut in cuts.tolist()), above.rows.T, strict=True))

    def _above(self, under: Under, cuts: Floats) -> Bounds:
        under, keys = self._plainest(under), cuts.tolist()
        if new := [cut for cut in keys if (under, cut) not in self._known]:
            self._remember(under, np.array(new), self._solver(under).tails(np.array(new)).above)
        return Bounds(np.array([self._known[under, cut] for cut in keys]).T)

    def cuts_at(self, thresholds: Floats) -> Cuts:
        return self.system.untied(thresholds)

    def step(self, under: Under, rates: Floats, randomize: bool) -> Step:
        under = self._plainest(under)
        threshold, lower, above = self._solver(under).crossing(rates, randomize)
        cut = self.cuts_at(threshold)
        if above is not None:
            self._remember(under, cut, above)
        return Step(threshold, cut, self.cuts_at(lower), threshold)

    def above(self, under: Under, cuts: Cuts) -> Floats:
        return self._above(under, cuts).estimate

    def false_alarms(self, tests: Tests) -> Bounds:
        """The Pfa of some tests."""
        return _of_tests(tests, self._above(Under.NULL, _cuts_in_use(tests)))

    def _given(self, cuts: Floats, rows: Ints, gains: Floats, floor: float) -> Iterator[Floats]:
        """[case, (above, below), bound, cut] in batches of cases, each a row and a common gain."""
        has_gain, size = self._common_gain is not None, Cases.at_once(self.system)
        rtol = _SHARE_OF_VALUES * self.rtol if has_gain else self.rtol
        for start in range(0, rows.size, size):
            yield_if_stopped()
            cases = Cases.given(
                self.system, rows[start : start + size], gains[start : start + size]
            )
            found = self._new_solver(cases, rtol, floor).tails(cuts)
            tails = np.array([found.above.rows, found.below.rows])
            yield tails.reshape(2, 3, cases.count, -1).transpose(2, 0, 1, 3)

    def _mean_over_rows(self, cuts: Floats, gains: Floats, floor: float) -> Floats:
        """[gain, (above, below), bound, cut]."""
        rows, done = self.system.observation.rows, 0
        gain, row = np.divmod(np.arange(gains.size * rows), rows)
        total = np.zeros((gains.size, 2, 3, cuts.size))
        for tails in self._given(cuts, row, gains[gain], floor):
            np.add.at(total, gain[done : done + len(tails)], tails)
            announce(done := done + len(tails), gain.size)
        return total / rows

    def detections(self, tests: Tests) -> Tails:
        """The Pd and the miss probability."""
        cuts, rtol = _cuts_in_use(tests), _SHARE_OF_QUADRATURE * self.rtol
        if self.system.observation.independent:
            found = self._solver(Under.SIGNAL).tails(cuts)
        else:
            found = averaged(partial(self._mean_over_rows, cuts), self._common_gain, rtol, FLOOR)
        return Tails(_of_tests(tests, found.above), _of_tests(tests, found.below))

    def detections_by_row(self, tests: Tests, floor: float) -> Iterator[Tails]:
        """The same given each row of gains, in batches of rows. The bounds are [row, test]."""
        cuts, rows = _cuts_in_use(tests), np.arange(self.system.observation.rows)

        def of_tests(above: Floats, below: Floats) -> Tails:
            return Tails(_of_tests(tests, Bounds(above)), _of_tests(tests, Bounds(below)))

        def side_by_side(some: Ints, gains: Floats, floor: float) -> Floats:
            """[gain, (above, below), bound, row and cut]."""
            cases = np.tile(some, gains.size), gains.repeat(some.size)
            tails = np.concatenate([*self._given(cuts, *cases, floor)])
            tails = tails.reshape(gains.size, some.size, 2, 3, -1).transpose(0, 2, 3, 1, 4)
            return tails.reshape(gains.size, 2, 3, -1)

        if self._common_gain is None:
            for tails in self._given(cuts, rows, np.ones(rows.size), floor):
                yield of_tests(*tails.transpose(1, 2, 0, 3))
            return
        rtol = _SHARE_OF_QUADRATURE * self.rtol
        for some in np.array_split(rows, -(-rows.size // _ROWS_IN_AN_INTEGRAL)):
            found = averaged(partial(side_by_side, some), self._common_gain, rtol, floor)
            yield of_tests(*(b.rows.reshape(3, some.size, -1) for b in (found.above, found.below)))

    def _may_raise(self, cuts: Floats, raised: Floats) -> bool:
        """Whether a continuous S keeps its false-alarm rates at cuts that were raised under H1.

        What is too close to resolve on the scale of a strong signal can be most of the law of H0.
        """
        if self.system.discrete or (raised <= cuts).all():
            return True
        before, after = (self.above(Under.DESIGNED_NULL, each) for each in (cuts, raised))
        return bool((before - after <= self.rtol * np.minimum(before, 1 - before)).all())

    def rates(self, tests: Tests) -> Rates:
        if tests.movable and self.system.observation.independent:
            cut, detections = self._solver(Under.SIGNAL).tails_near(tests.cut)
            if self._may_raise(tests.cut, cut):
                threshold = np.where(cut > tests.cut, cut, tests.threshold)
                raised = replace(tests, threshold=threshold, cut=cut)
                return tidied(raised, self.false_alarms(raised), detections)
        return tidied(tests, self.false_alarms(tests), self.detections(tests))

    def reach(self) -> tuple[float, float]:
        """The least and the greatest Pfa that the designer can aim at.

        Where sensors apply the threshold, errors on their links keep it from 0 and from 1.
        """
        if not self.system.rule.threshold_is_local:
            return 0.0, 1.0
        floor, ceiling = self.above(Under.DESIGNED_NULL, np.array([np.inf, -np.inf])).tolist()
        return floor, ceiling
