"""The exact engine: true rates with numerical bounds, by whichever solver suits the system."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastfuse.analysis.enumeration import listed
from fastfuse.analysis.inversion.solver import Inversion
from fastfuse.analysis.lone import Lone, is_lone
from fastfuse.analysis.lone_curve import LoneCurve
from fastfuse.analysis.shared_fading import SharedFading
from fastfuse.analysis.solver import Solver
from fastfuse.analysis.voting import VoteCount
from fastfuse.kernels.machine import thread_count
from fastfuse.laws.cases import Cases
from fastfuse.laws.rules import KOutOfMVote
from fastfuse.laws.system import System
from fastfuse.model.roc import Cuts, Rates, Roc, Step, Tests, Under
from fastfuse.numerics.arrays import Floats, Ints
from fastfuse.numerics.bounds import Bounds, Tails

DEFAULT_RTOL = 0.02
FLOOR = 1e-250  # a smaller probability may be given as 0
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


def _both_of_tests(tests: Tests, at_cuts: Tails) -> Tails:
    return Tails(_of_tests(tests, at_cuts.above), _of_tests(tests, at_cuts.below))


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

    def _shared(self, tests: Tests) -> SharedFading:
        return SharedFading(self.system, _cuts_in_use(tests), self.rtol, self._new_solver)

    def detections(self, tests: Tests) -> Tails:
        """The Pd and the miss probability."""
        if self.system.observation.independent:
            return _both_of_tests(tests, self._solver(Under.SIGNAL).tails(_cuts_in_use(tests)))
        return _both_of_tests(tests, self._shared(tests).mean(FLOOR))

    def detections_by_row(self, tests: Tests, floor: float) -> Iterator[Tails]:
        """The same given each row of gains, in batches of rows. The bounds are [row, test]."""
        return (_both_of_tests(tests, found) for found in self._shared(tests).by_row(floor))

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
